"""The jobs, as functions. Each imports its machinery when called, to keep start-up quick."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .files import Access, files_read, outside_note, write_files
from .results.code import Code, target_named
from .results.derived import Derived

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .models.model import Model
    from .numeric.fitting.result import Fit
    from .numeric.valuation.result import Valuation
    from .results.report import Report


def derive(
    what: str | Path | Mapping[str, Any],
    model: str | Model | None = None,
    *,
    start: str | None = None,
    noise: str = "normal",
    given: str | None = None,
    order: int | None = None,
) -> Derived:
    """Derive a named result or a moment of discount factors, and check every step.

    Parameters
    ----------
    what : str, Path or mapping
        A name from `catalogue`; a moment such as ``"Var[v(t)]"``; or your own chain of steps, as
        a .toml file or a dictionary.
    model : str or Model, optional
        The interest model, such as ``"AR(1)"``. A moment's default is iid.
    start : {"stationary", "known"}, optional
        Whether the past is drawn from the stationary law (the default, if there is one) or given.
    noise : str, default "normal"
        The law of the shocks: normal, gamma, laplace, uniform, generic, or ``"M(x) = ..."``.
    given : str, optional
        A condition, such as ``"0 < s < t"``.
    order : int, optional
        The size, for a named derivation that takes one.

    Returns
    -------
    Derived
        The results, and the steps with their evidence.

    Raises
    ------
    InputError
        If the request cannot be read, or the model does not allow it.
    CheckFailed
        If a derived step disagrees with its reference.

    Examples
    --------
    >>> from annuitas import Model, derive
    >>> derive("E[v(t)]", "iid").result
    exp(-mu*t + sigma**2*t/2)
    >>> derive("ma-constants", Model("MA(1)"), noise="generic")["C1"].result
    M(-1)*M(theta1)/M(theta1 - 1)
    """
    return checked_derivation({}, what, model, start, noise, given, order)


def _name(model: object) -> object:
    """A `Model` as its name. Anything else is left for its reader to accept or refuse."""
    from .models.model import Model

    return model.name if isinstance(model, Model) else model


def checked_derivation(
    at: Mapping[str, Any],
    what: str | Path | Mapping[str, Any],
    model: str | Model | None,
    start: str | None,
    noise: str,
    given: str | None,
    order: int | None,
) -> Derived:
    """`derive`, but first refusing bad values in ``at``, where the result is to be evaluated."""
    from .symbolic.derivations import requests
    from .symbolic.evaluation import values
    from .symbolic.evaluation.points import read_point
    from .verify.steps.obligations import confirm

    settings = {"model": _name(model), "start": start, "given": given, "order": order}
    settings["noise"] = None if noise == "normal" else noise
    if not isinstance(what, str) or what.lower().endswith(".toml"):
        from .documents.provenance import digest
        from .verify.claims.user_steps import checked_steps

        if isinstance(what, Mapping):
            what = {**what, "model": _name(what.get("model"))}
        chain = checked_steps(what, settings)
        is_file = not isinstance(what, Mapping) and Path(what).is_file()
        steps = digest(Path(str(what))) if is_file else "as given"
        return Derived(chain, chain.title, {**settings, "steps": steps})
    requests.check_model_values(what, model, start, noise, at)
    derivation = requests.derive(what, model, start, noise, given, order)
    if at:
        outputs = values.answerable(derivation, derivation.outputs, at)
        whole = requests.within_periods(what, derivation, at)[1]
        read_point(derivation.domain, whole, values.inputs(outputs, derivation.domain))
    return Derived(confirm(derivation), what, settings)


def generate(
    what: str,
    model: str | Model | None = None,
    *,
    to: str = "python",
    name: str | None = None,
    start: str | None = None,
    noise: str = "normal",
    given: str | None = None,
    order: int | None = None,
    domain: str | Sequence[str] | None = None,
    unverified: bool = False,
    plain: bool = False,
    gradient: bool = False,
    tolerance: float | None = None,
) -> Code:
    """Derive a formula, write code for it, and certify the code against the derivation.

    Parameters
    ----------
    what : str
        A name from `catalogue`, a moment such as ``"Var[v(t)]"``, or your own formula,
        which may be in LaTeX.
    model : str or Model, optional
        The interest model, such as ``"AR(1)"``. A moment's default is iid.
    to : {"python", "mpmath", "c", "r", "excel"}, default "python"
        The language.
    name : str, optional
        The function's name. By default it is made from ``what``.
    start, noise, given, order : optional
        As for `derive`.
    domain : str or sequence of str, optional
        Ranges, such as ``"0 <= i <= 1, n = 1..100"``. Your own formula needs one for each symbol.
    unverified : bool, default False
        Allow code that cannot be run because gcc, R or LibreOffice is not installed.
    plain : bool, default False
        Write one stable form in ordinary doubles, which refuses the points that need more.
    gradient : bool, default False
        Add the derivative by each real argument x, as the result ``d_x``.
    tolerance : float, optional
        The relative error to allow, from 1e-14 to 0.01, in place of 1e-12.

    Returns
    -------
    Code
        The code and its certificate. Python code can be called.

    Raises
    ------
    InputError
        If the request cannot be read, or the model does not allow it.
    CheckFailed
        If the code disagrees with the derivation.

    Examples
    --------
    >>> from annuitas import generate
    >>> variance = generate("Var[v(t)]", "iid")
    >>> f"{variance(mu=0.05, sigma=1e-9, t=10):.12e}"
    '3.678794411714e-18'
    """
    from .symbolic.derivations.requests import is_user_defined

    target_named(to)
    if not (model or start or given or order or noise != "normal") and is_user_defined(what):
        from .codegen.rewrites.user_formula import user_defined_formula

        formula = Derived(user_defined_formula(what, domain), what, {"domain": domain})
        return formula.generate(
            to, name, unverified=unverified, plain=plain, gradient=gradient, tolerance=tolerance
        )
    derived = derive(what, model, start=start, noise=noise, given=given, order=order)
    return derived.generate(
        to,
        name,
        domain=domain,
        unverified=unverified,
        plain=plain,
        gradient=gradient,
        tolerance=tolerance,
    )


def value(
    study: str | Path | Mapping[str, Any],
    *,
    verify: bool = False,
    report: str | Path | None = None,
    fragment: bool = False,
    export: str | Path | None = None,
    confine: bool = False,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Valuation:
    r"""Value the policies, cash flows, triangle, perpetuity or office of a study.

    Parameters
    ----------
    study : str, Path or mapping
        A TOML file, or its tables as a dictionary, in which the ``model`` may be a `Model`.
    verify : bool, default False
        Compute the figures again by an independent reference, for `Valuation.verification`.
    report : str or Path, optional
        A .tex, .pdf, .html or .md file to write.
    fragment : bool, default False
        Write the .tex report to ``\input``.
    export : str or Path, optional
        A .csv, .xlsx or .parquet file for the tables of `Valuation.to_frame`. A workbook holds them
        all; otherwise the later ones go beside it, as NAME.cashflows.csv and NAME.figures.csv.
    confine : bool, default False
        Refuse files outside the study's folder, or for a dictionary the working folder.
    executor : concurrent.futures.Executor, optional
        Where to run a simulation.
    progress : callable, optional
        A simulation calls it with the paths done and the paths in all.

    Returns
    -------
    Valuation
        The figures, each with its method and its error.

    Raises
    ------
    InputError
        If the study, or a file that it names, is wrong.

    Examples
    --------
    >>> from annuitas import value
    >>> interest = {"model": "arima", "mean": 0.05, "sigma": 0.1}
    >>> round(value({"interest": interest, "cashflows": {"amounts": [50] * 9 + [1000]}}).sd, 2)
    263.52
    """
    from .documents import export as exporting
    from .documents.provenance import admit_named
    from .inputs.study.reading import study_from
    from .inputs.tables.toml_file import read_toml
    from .numeric.valuation.study import value_study

    if report is not None:
        from .documents.writing import check_format

        check_format(Path(report), fragment)
    if export is not None:
        exporting.check_name(Path(export))
    path = None if isinstance(study, Mapping) else Path(study)
    tables = study if isinstance(study, Mapping) else read_toml(Path(study))
    access = Access(path.parent if path else Path(), confine)
    with access.applied() if path or confine else nullcontext(), files_read() as inputs:
        if report is not None and (path or confine):
            admit_named(tables, access)
        read = study_from(tables, access.folder)
    inputs += filter(None, [path])
    files = {} if export is None else exporting.destinations(Path(export), read, inputs)
    valuation = value_study(read, None, executor, progress)
    if access.outside:
        notes = (*valuation.notes, outside_note(access.outside))
        valuation = replace(valuation, notes=notes, outside_files=tuple(access.outside))
    if verify:
        from .verify.valuations import comparison as valuations

        valuation = valuations.verified(read, valuation)
    exported = exporting.contents(valuation, files) if files else {}
    if report is not None:
        from .documents.valuations import document
        from .documents.writing import write_document

        write_document(document(valuation, read, tables, path), Path(report), fragment)
    write_files(exported)
    return valuation


def show(
    source: Any,
    kind: str | None = None,
    *,
    cumulative: bool | None = None,
    select_rows: str | None = None,
    **choices: Any,
) -> dict[str, Any]:
    """Read a file or a table as a study would, and say what it holds.

    Parameters
    ----------
    source : str, Path, pandas object or array_like
        A file, ``"soa:NUMBER"``, or the table itself.
    kind : str, optional
        What to read it as: "mortality", "policies", "triangle", "rates", "curve", "cashflows" or
        "scenarios". By default that is told from its headings and values.
    cumulative : bool, optional
        Whether a triangle is cumulative or incremental.
    select_rows : {"issue age", "attained age"}, optional
        How a select table lists its rates.
    **choices
        A study's keys for a file, such as ``sheet``, ``sex``, ``unit`` and ``columns``; for a
        curve also ``date``, ``quote``, ``compounding`` and ``extrapolation``.

    Returns
    -------
    dict
        Its ``kind``, its content, and ``notes`` on each guess that was made.

    Examples
    --------
    >>> from annuitas import show
    >>> show("soa:517")["q"]["40"]
    0.00232
    """
    from .results.reading import shown

    return shown(source, kind, cumulative, select_rows, choices)


def fit(
    rates: Any,
    model: str | Model = "auto",
    *,
    quote: str | None = None,
    first: int | None = None,
    last: int | None = None,
    sampling: str | None = None,
    **choices: Any,
) -> Fit:
    """Fit an interest model to a history of rates or returns, by maximum likelihood.

    Parameters
    ----------
    rates : str, Path or pandas object
        The history, with its dates or years.
    model : str or Model, default "auto"
        Such as ``"AR(1)"``, ``"AR(1)-ARCH"``, ``"vasicek"`` or ``"cir"``. "auto" takes the ARMA
        model of least BIC, with p and q up to 2.
    quote : {"rate", "semiannual", "force", "return", "log return"}, optional
        What each value is.
    first, last : int, optional
        The first and the last year to use.
    sampling : {"point", "average"}, optional
        For vasicek and cir, whether each value is the rate at a date or its average over a period.
    **choices
        A study's keys for a file, such as ``sheet``, ``column`` and ``unit``.

    Returns
    -------
    Fit
        The estimates and diagnostics, and the ``interest`` table for a study.

    Examples
    --------
    >>> import pandas as pd
    >>> from annuitas import fit
    >>> rates = pd.Series([3.0, 5.0, 4.0] * 4, index=range(2001, 2013))
    >>> round(fit(rates, "iid", quote="force", unit="percent").interest["mean"], 4)
    0.04
    """
    from .numeric.fitting.history import fit_history

    request = {"model": _name(model), "quote": quote, "first": first, "last": last}
    return fit_history(rates, {**request, "sampling": sampling, **choices})


def check(
    *papers: str | Path,
    claim: str | Sequence[str] = (),
    model: str | Model | None = None,
    given: str | None = None,
    at: Mapping[str, Any] | None = None,
    where: Mapping[str, str] | None = None,
    draft: bool = False,
    only: str | Sequence[str] = (),
    confine: bool = False,
    processes: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Check the numbers and formulas that papers print.

    Parameters
    ----------
    *papers : str or Path
        Bundled papers by name, claims files, or LaTeX manuscripts (.tex). With none, and no
        ``claim``, every bundled paper.
    claim : str or sequence of str, optional
        An equation or inequality to check, in plain notation or in LaTeX.
    model, given, at, where : optional
        For ``claim``: its model, its conditions, the values of its symbols, and definitions.
    draft : bool, default False
        Check nothing, and list the displays of a manuscript that have no comment yet.
    only : str or sequence of str, optional
        The ids of the claims or tables to check.
    confine : bool, default False
        Refuse files outside a claims file's own folder.
    processes : int or None, default 1
        How many to use; None suits the number to the work. With more than one, a script needs
        ``if __name__ == "__main__"``.
    progress : callable, optional
        It is called with the claims done and the claims in all.

    Returns
    -------
    Report
        A finding on each claim. A refuted claim raises nothing.

    Raises
    ------
    InputError
        If a claims file is wrong.

    Examples
    --------
    >>> from annuitas import check
    >>> report = check("frees-1990", only="eq-3.13")
    >>> report.claims, report.passed
    ((<Finding eq-3.13: refuted>,), True)
    >>> check(claim="E[v(t)] = exp(-t*(mu - sigma^2/2))", model="iid").claims
    (<Finding claim: confirmed>,)
    """
    from .documents.provenance import admit_named
    from .results.report import Report
    from .verify.papers.checking import findings_of, read_papers

    keys = {"model": model and [_name(model)], "given": given, "at": at, "where": where}
    read = read_papers(papers, [claim] if isinstance(claim, str) else claim, keys, draft, confine)
    if draft:
        return Report((), read)
    for paper in read:
        admit_named(paper.studies, paper.access)
    wanted, names = [only] if isinstance(only, str) else only, [paper.name for paper in read]
    read = tuple(
        replace(
            paper,
            name=paper.name if names.count(paper.name) == 1 else str(paper.path),
            omitted=() if wanted else paper.omitted,
        )
        for paper in read
    )
    with ExitStack() as stack:
        for paper in read:
            stack.enter_context(paper.access.redacting())
        return Report(findings_of(read, wanted, processes, progress), read)


def catalogue(tables: str | None = None) -> dict[str, dict[str, str]]:
    """List what can be asked for by name.

    Parameters
    ----------
    tables : str, optional
        Words to look for in the titles of the Society of Actuaries' tables.

    Returns
    -------
    dict
        A line on each of the ``derivations``, ``models``, ``noises`` and ``papers``; or the
        ``tables`` that were found.

    Examples
    --------
    >>> from annuitas import catalogue
    >>> catalogue()["models"]["constant"]
    'one fixed force or effective rate'
    """
    if tables is not None:
        from .inputs.readers.xtbml import soa_titles

        return {"tables": soa_titles(tables.split())}
    from .models.equations import named_texts
    from .models.model import families
    from .symbolic.derivations.catalogue import DERIVATIONS
    from .symbolic.models.noise import NOISES, Noise
    from .verify.claims.file_format import bundled, read_paper

    models = {}
    for name, family in families().items():
        models[name] = family.summary
        models |= {form: f"{name}, for --model" for form in family.forms if form != name}
    for name, text in named_texts().items():
        summary, *statements = text.splitlines()
        models[name] = f"{summary.removeprefix('# ')}: {'; '.join(statements)}"
    return {
        "derivations": {name: entry.summary for name, entry in DERIVATIONS.items()},
        "models": models,
        "noises": {name: Noise(name).words for name in NOISES},
        "papers": {name: read_paper(path).title for name, path in bundled().items()},
    }
