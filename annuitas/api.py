"""The jobs, as functions. Each imports its machinery when called, to keep start-up quick."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .files import Access, outside_note
from .report import Report
from .results import Code, Derived, target_named

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .numeric.fitting.history import Fit
    from .numeric.valuation.result import Valuation


def derive(
    what: str | Path | Mapping[str, Any],
    model: str | None = None,
    *,
    start: str | None = None,
    noise: str = "normal",
    given: str | None = None,
    order: int | None = None,
) -> Derived:
    """Derive a named result or a moment of discount factors, and check every step.

    >>> derive("E[v(t)]", "iid").result
    exp(-mu*t + sigma**2*t/2)
    >>> derive("ma-constants", "MA(1)", noise="generic")["C1"].result
    M(-1)*M(theta1)/M(theta1 - 1)

    ``what`` may also be your own chain of steps, as a .toml file or a dictionary.

    A moment need not exist:

    >>> derive("E[v(1)^2]", noise="laplace").value({"mu": 0.05, "sigma": 0.8})
    Traceback (most recent call last):
    annuitas.errors.NotComputable: the moment does not exist: M(-2.0) is infinite
    """
    return checked_derivation({}, what, model, start, noise, given, order)


def checked_derivation(
    at: Mapping[str, Any],
    what: str | Path | Mapping[str, Any],
    model: str | None,
    start: str | None,
    noise: str,
    given: str | None,
    order: int | None,
) -> Derived:
    """Values that the result will be asked for are refused before the work, if they are bad."""
    from .symbolic.derivations import requests
    from .symbolic.evaluation import values
    from .symbolic.evaluation.points import read_point
    from .verify.steps.obligations import confirm

    settings = {"model": model, "start": start, "given": given, "order": order}
    settings["noise"] = None if noise == "normal" else noise
    if not isinstance(what, str) or what.lower().endswith(".toml"):
        from .documents.provenance import digest
        from .verify.claims.user_steps import checked_steps

        own = checked_steps(what, settings)
        is_file = not isinstance(what, Mapping) and Path(what).is_file()
        steps = digest(Path(str(what))) if is_file else "as given"
        return Derived(own, own.title, {**settings, "steps": steps})
    requests.check_model_values(what, model, start, noise, at)
    derivation = requests.derive(what, model, start, noise, given, order)
    if at:
        outputs = values.answerable(derivation, derivation.outputs, at)
        read_point(derivation.domain, at, values.inputs(outputs, derivation.domain))
    return Derived(confirm(derivation), what, settings)


def generate(
    what: str,
    model: str | None = None,
    *,
    to: str = "python",
    name: str | None = None,
    start: str | None = None,
    noise: str = "normal",
    given: str | None = None,
    order: int | None = None,
    domain: str | Sequence[str] | None = None,
    unverified: bool = False,
) -> Code:
    """Derive, write code, and certify it against the derivation.

    ``what`` may also be a formula of your own, with the ``domain`` of each of its symbols.

    >>> variance = generate("Var[v(t)]", "iid")
    >>> f"{variance(mu=0.05, sigma=1e-9, t=10):.12e}"
    '3.678794411714e-18'
    """
    from .symbolic.derivations.requests import is_own_formula

    target_named(to)
    if not (model or start or given or order or noise != "normal") and is_own_formula(what):
        from .codegen.rewrites.user_formula import own_formula

        return Derived(own_formula(what, domain), what).generate(to, name, unverified=unverified)
    derived = derive(what, model, start=start, noise=noise, given=given, order=order)
    return derived.generate(to, name, domain=domain, unverified=unverified)


def value(
    study: str | Path | Mapping[str, Any],
    *,
    verify: bool = False,
    report: str | Path | None = None,
    fragment: bool = False,
    confine: bool = False,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Valuation:
    """Value a study: a file, or its tables as a dictionary. ``verify`` adds the independent route.

    ``report`` is a .tex, .pdf, .html or .md file to write; a ``fragment`` is LaTeX to input.
    A simulation runs on ``executor``, and tells ``progress`` the paths done and the paths in all.
    Files that the study reads outside its own folder are listed in ``outside_files``; ``confine``
    refuses them. A dictionary has no folder, so it is confined to the working folder.

    >>> interest = {"model": "arima", "mean": 0.05, "sigma": 0.1}
    >>> round(value({"interest": interest, "cashflows": {"amounts": [50] * 9 + [1000]}}).sd, 2)
    263.52
    """
    from .documents.provenance import admit_named
    from .inputs.study.reading import study_from
    from .inputs.tables.toml_file import read_toml
    from .numeric.valuation.study import value_study

    if report is not None:
        from .documents.writing import check_format

        check_format(Path(report), fragment)
    path = None if isinstance(study, Mapping) else Path(study)
    tables = study if isinstance(study, Mapping) else read_toml(Path(study))
    access = Access(path.parent if path else Path(), confine)
    with access.applied() if path or confine else nullcontext():
        if report is not None and (path or confine):
            admit_named(tables, access)
        read = study_from(tables, access.folder)
    valuation = value_study(read, None, executor, progress)
    if access.outside:
        notes = (*valuation.notes, outside_note(access.outside))
        valuation = replace(valuation, notes=notes, outside_files=tuple(access.outside))
    if verify:
        from .verify.valuations import comparison as valuations

        valuation = valuations.verified(read, valuation)
    if report is not None:
        from .documents.valuations import document
        from .documents.writing import write_document

        write_document(document(valuation, read, tables, path), Path(report), fragment)
    return valuation


def show(
    source: Any,
    kind: str | None = None,
    *,
    cumulative: bool | None = None,
    select_rows: str | None = None,
    **choices: Any,
) -> dict[str, Any]:
    """How a file or a pandas object reads: its ``kind``, the ``notes`` on it, and its content.

    ``choices`` are those of a study, such as ``sheet``, ``sex``, ``unit`` and ``columns``.

    >>> show("soa:517")["q"]["40"]
    0.00232
    """
    from .showing import shown

    return shown(source, kind, cumulative, select_rows, choices)


def fit(
    rates: Any,
    model: str = "auto",
    *,
    quote: str | None = None,
    first: int | None = None,
    last: int | None = None,
    **choices: Any,
) -> Fit:
    """Fit an interest model to a history of rates or returns. A study takes its ``interest``."""
    from .numeric.fitting.history import fit_history

    return fit_history(
        rates, {"model": model, "quote": quote, "first": first, "last": last, **choices}
    )


def check(
    *papers: str | Path,
    only: str | Sequence[str] = (),
    confine: bool = False,
    processes: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Check bundled papers by name, or claims files; with none, every bundled paper.

    ``only`` picks claims or tables by id. ``processes=None`` takes as many as pay, and like any
    number above 1 needs a script's ``if __name__ == "__main__"``. ``progress`` is told the claims
    done and the claims in all. ``confine`` refuses files outside a claims file's own folder, which
    are otherwise listed in ``outside_files``.

    >>> check("dhaene-1989", only="table-1").passed
    True
    """
    from .documents.provenance import admit_named
    from .verify.claims.file_format import bundled, locate, read_paper
    from .verify.papers.checking import findings_of

    read = tuple(read_paper(locate(name), confine) for name in dict.fromkeys(papers or bundled()))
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
    """The derivations, models, noises and papers; or the SOA tables with words in the title."""
    if tables is not None:
        from .inputs.readers.xtbml import soa_titles

        return {"tables": soa_titles(tables.split())}
    from .models.model import families, forms
    from .symbolic.derivations.catalogue import DERIVATIONS
    from .symbolic.models.noise import NOISES, Noise
    from .verify.claims.file_format import bundled, read_paper

    return {
        "derivations": {name: entry.summary for name, entry in DERIVATIONS.items()},
        "models": {
            **dict.fromkeys(forms(), "for --model"),
            **dict.fromkeys(families(), "for a study"),
        },
        "noises": {name: Noise(name).words for name in NOISES},
        "papers": {name: read_paper(path).title for name, path in bundled().items()},
    }
