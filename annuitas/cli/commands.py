"""The commands, with their options. Each imports what it needs, to keep ``--help`` quick."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from .. import api
from ..codegen.backends import ENDINGS, TARGETS
from ..errors import InputError, shorten, suggestion
from ..files import check_destination, write_text
from ..version import __version__
from .file_options import FILE_OPTIONS, SHOW_OPTIONS, Option
from .progress_line import ProgressLine

_json = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
_PATH = click.Path(path_type=Path, readable=False)
_report = click.option("--report", type=_PATH, help="Write a .tex, .pdf, .html or .md file.")
_fragment = click.option("--fragment", is_flag=True, help="Write the .tex file to be \\input.")
_confine = click.option(
    "--confine", is_flag=True, help="Refuse to read files outside the given file's folder."
)
_QUANTITIES = """\b
Quantities, of the discount factor v(t) and of any sequence of the model:
  E Var SD Skew Kurt [X], Cov Corr [X, Y], E[X | eps1]
  sum(k*v(k), k, 1, n), prod(...), to a number, a letter, a lifetime or oo
  annuity(n), annuity_due(n), accumulation(n), accumulation_due(n)
  P[X > x], Quantile[X, p], E[max(X - x, 0)], where the law of X is known
  limit(Q, t, oo), diff(Q, mu), series(Q, sigma, 4), of a quantity Q

\b
A model defines the force y(t), the effective rate i(t) or the short rate r,
in statements that are separated by new lines or semicolons:
  1 + i(t) ~ LogNormal(mean = 1.06, sd = 0.08)
  eps(t) ~ Normal(0, sigma); y(t) = mu + phi*(y(t-1) - mu) + eps(t); y(0) = y0
  i(t) ~ Moments(j, s); F(t) = (1 + i(t))*(F(t-1) + 1); F(0) = 0
  dr = a*(b - r)*dt + sigma*dW; r(0) = r0
  y(t) = delta; K ~ Lifetime(q)

\b
Laws: Normal(mean, sd), LogNormal(mu, sigma), Uniform(a, b), Gamma(shape, scale),
  Laplace(mean, sd), Poisson(m), Bernoulli(p), Discrete(4%: 0.4, 8%: 0.6),
  Markov([[1 - p, p], [q, 1 - q]]), and Moments(mean, sd), which is any law.
  i(t) ~ LAW is drawn afresh each period, and i ~ LAW once for all time.
"""


def _request(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that say what is to be derived, and under which model."""
    options = [
        click.argument("what"),
        click.option(
            "--model",
            metavar="NAME|TEXT|FILE.model",
            help="A name from `annuitas list models`, such as iid, AR(1), ARIMA(2,1,1) or "
            "lognormal; equations, such as 'i(t) ~ Moments(j, s)'; or a file of them.",
        ),
        click.option("--start", help="stationary (the default, where one exists) or known."),
        click.option(
            "--noise",
            default="normal",
            help="normal, gamma, laplace, uniform, generic, or 'M(x) = ...'.",
        ),
        click.option("--given", help="A condition, such as '0 < s < t'."),
        click.option("--order", "--periods", type=int, help="For a derivation that takes a size."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _line() -> ProgressLine:
    line: ProgressLine = click.get_current_context().obj
    return line


def _show(as_json: bool, data: Callable[[], Any], text: Callable[[], str]) -> None:
    shown = json.dumps(data(), indent=2, allow_nan=False) if as_json else text()
    _line().close()
    print(shown)


def _check_document(path: Path | None, fragment: bool, *also: str) -> None:
    if path:
        from ..documents.writing import check_format

        check_format(path, fragment, also)
    elif fragment:
        raise InputError("--fragment needs a .tex file to write")


def _overflows(text: str) -> bool:
    """Whether it runs past the screen. A pipe is taken to have a tall one."""
    columns, lines = shutil.get_terminal_size((120, 50))
    return sum(1 + len(line) // columns for line in text.splitlines()) > lines


def _assignments(texts: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, number = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"'{shorten(text)}' is not NAME=VALUE")
        if name in found:
            raise InputError(f"{shorten(name)} is given twice")
        found[name] = number
    return found


def _exact(values: Mapping[str, str]) -> dict[str, Any]:
    """Values as a claims file has them when they are exact. Commas part the entries of a list."""
    from ..symbolic.language.parser import parse_number

    def exact(name: str, text: str) -> int | float:
        number = parse_number(text.removesuffix("%"), name) / (100 if text.endswith("%") else 1)
        if abs(number) > 1e300:
            raise InputError(f"{shorten(name)} is too large")
        return int(number) if number.denominator == 1 else float(number)

    return {
        name: [exact(name, own) for own in text.split(",")] if "," in text else exact(name, text)
        for name, text in values.items()
    }


def _file_choices(options: dict[str, Option]) -> Callable[..., Any]:
    """Add the options that say what to read, where a file can be read in several ways."""

    def add(command: Callable[..., None]) -> Callable[..., None]:
        for name, (words, metavar) in reversed(options.items()):
            flag = f"--{name.replace('_', '-')}"
            command = click.option(flag, help=words, metavar=metavar, multiple=bool(metavar))(
                command
            )
        return command

    return add


def _given(choices: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were used. Pairs such as A=B become a table."""
    paired = [name for name, option in SHOW_OPTIONS.items() if "=" in (option.metavar or "")]
    return {
        name: _assignments(choice) if name in paired else choice
        for name, choice in choices.items()
        if choice not in (None, ())
    }


class PipeClosed(Exception):
    """A ``BrokenPipeError``, hidden from Click, which would exit with a failed check's status."""


class _Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except BrokenPipeError:
            raise PipeClosed from None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise PipeClosed from None


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="annuitas %(version)s")
@click.pass_context
def app(context: click.Context) -> None:
    """Derive, generate and check actuarial formulas under stochastic interest."""
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command()
@click.argument("papers", nargs=-1, metavar="[PAPER | CLAIMS.toml | MANUSCRIPT.tex]...")
@click.option("--claim", multiple=True, metavar="EQUATION", help="Check this, plain or in LaTeX.")
@click.option("--model", metavar="NAME|TEXT|FILE.model", help="The model of --claim.")
@click.option("--given", help="A condition of --claim, such as '0 < s < t'.")
@click.option("--at", multiple=True, metavar="NAME=VALUE...", help="Exact values for --claim.")
@click.option("--where", multiple=True, metavar="NAME=FORMULA", help="A definition for --claim.")
@click.option("--draft", is_flag=True, help="List a manuscript's displays that have no comment.")
@click.option("--detail", is_flag=True, help="Show each discrepancy in full.")
@click.option(
    "--all", "everything", is_flag=True, help="Show every claim, and what is not checked."
)
@click.option("--only", multiple=True, metavar="ID", help="Check this claim or table, in full.")
@_report
@_fragment
@_confine
@click.option("--processes", type=int, help="How many to use. The default suits the work.")
@_json
def check(
    papers: tuple[str, ...],
    at: tuple[str, ...],
    where: tuple[str, ...],
    detail: bool,
    everything: bool,
    report: Path | None,
    fragment: bool,
    as_json: bool,
    **choices: Any,
) -> int:
    """Check a manuscript, one equation, or published results: by default, every bundled paper.

    In a LaTeX manuscript, a comment says what the next equation or tabular is:

    \b
      % annuitas: model = "iid", quantity = "E[v(t)]"

    A claims file is TOML, such as:

    \b
      [[claim]]
      id = "eq-7"
      model = "iid"
      quantity = "E[v(t)]"
      printed = "exp(-t*(mu - sigma^2/2))"
    """
    from ..documents import audit_text

    _check_document(report, fragment)
    _line().begin("Checking claims")
    # Like derive, --at takes several values.
    values = [word for word in papers if at and "=" in word]
    choices |= {"at": _exact(_assignments([*at, *values])), "where": _assignments(where)}
    found = api.check(*(p for p in papers if p not in values), progress=_line().count, **choices)
    if report:
        found.write(report, fragment=fragment)
    everything = (everything or bool(choices["only"])) and not choices["draft"]
    detail = detail and not choices["draft"]

    def text() -> str:
        body = audit_text.in_detail(found, everything) if detail or everything else str(found)
        return body + f"\nWrote {report}." * bool(report)

    _show(as_json, found.to_dict, text)
    return 0 if found.passed else 1


@app.command(epilog=_QUANTITIES)
@_request
@click.argument("more", nargs=-1, metavar="")
@click.option("--at", multiple=True, metavar="NAME=VALUE...", help="Evaluate at exact decimals.")
@click.option("--digits", default=20, help="Significant digits of the value.")
@click.option("-o", "--output", type=_PATH, help="Write a .tex, .pdf, .html, .md or .txt file.")
@_fragment
@click.option("--steps", is_flag=True, help="Show the steps even if they run past the screen.")
@click.option("--brief", is_flag=True, help="Give the result and its assumptions, without steps.")
@_json
def derive(
    more: tuple[str, ...],
    at: tuple[str, ...],
    digits: int,
    output: Path | None,
    fragment: bool,
    steps: bool,
    brief: bool,
    as_json: bool,
    **request: Any,
) -> int:
    """Derive a formula, with evidence for each step.

    WHAT is a name from `annuitas list`, a quantity such as 'Var[v(t)]', or a .toml file of your
    own steps.
    """
    if more and not at:
        raise InputError(f"unexpected '{shorten(more[0])}'; put the expression in quotes")
    if steps and brief:
        raise InputError("give --steps or --brief, and not both")
    given = _assignments([*at, *more])
    _check_document(output, fragment, ".txt")
    _line().begin("Deriving")
    derived, point = api.checked_derivation(given, **request)._for(given)
    from ..documents import terminal
    from ..documents.derivation_text import worked_text
    from ..symbolic.evaluation.values import is_constant
    from ..symbolic.printing.views import evidence_text

    _line().begin("Evaluating" if point else "Writing")
    is_number = derived.passed and is_constant(derived._derivation)
    found = derived.values(point, digits) if point or is_number else {}
    values = {name: terminal.decimal(number, digits) for name, number in found.items()}
    if output:
        derived.write(output, point, digits, fragment=fragment, brief=brief)

    def data() -> dict[str, Any]:
        first = next(iter(derived.results))
        numbers = {
            "value": values.get(first),
            "values": values,
            "coefficients": [v for name, v in values.items() if name.startswith("coefficient")],
        }
        return derived.to_dict() | {key: found for key, found in numbers.items() if found}

    def text() -> str:
        parts = [derived._text(brief=True)]
        if not derived.passed or steps or not (brief or output or _overflows(str(derived))):
            parts = [str(derived)]
        elif not brief:
            parts.append(evidence_text(derived._derivation) + " --steps shows them." * (not output))
        parts += [f"Wrote {output}."] * bool(output)
        if point and not brief:
            parts.append(worked_text(derived._derivation, point, digits))
        if values:
            parts.append("\n".join(f"    {name} = {number}" for name, number in values.items()))
        return "\n\n".join(parts)

    _show(as_json, data, text)
    return int(not derived.passed)


@app.command(epilog=_QUANTITIES)
@_request
@click.option("--to", help=f"One of {', '.join(TARGETS)}. By default the file's ending decides.")
@click.option(
    "--domain", multiple=True, help="Ranges, as in '0 <= i <= 1, 1 <= n <= 100, n integer'."
)
@click.option(
    "--unverified", is_flag=True, help="Write it even if its tool is not there to run it."
)
@click.option("--plain", is_flag=True, help="One short form in ordinary doubles.")
@click.option("--tolerance", type=float, help="The relative error to allow, in place of 1e-12.")
@click.option("--gradient", is_flag=True, help="Add the derivatives by the real arguments.")
@click.option("--name", help="The function's name.")
@click.option("-o", "--output", type=_PATH, required=True, help="The file to write.")
@_json
def generate(output: Path, as_json: bool, **request: Any) -> None:
    """Write certified code for a formula.

    WHAT is a name from `annuitas list`, a quantity such as 'Var[v(t)]', or your own formula with
    its --domain. The formula may be in LaTeX.
    """
    from ..documents import terminal

    check_destination(output)
    if request["to"] is None:
        request["to"] = ENDINGS.get(output.suffix.lower(), "python")
    _line().begin("Generating")
    code = api.generate(**request)
    code.write(output)
    _show(
        as_json,
        code.to_dict,
        lambda: terminal.code(code.name, code.arguments, code.certificate, output),
    )


@app.command()
@click.argument("study", type=_PATH, metavar="STUDY.toml")
@click.option(
    "--verify",
    is_flag=True,
    help="Compute the figures again by an independent reference, and list those not checked.",
)
@click.option("--detail", is_flag=True, help="List every figure with its method and its error.")
@_confine
@click.option("--scheduler", metavar="ADDRESS", help="Simulate on this Dask scheduler.")
@_report
@_fragment
@click.option(
    "--export",
    type=_PATH,
    help="Write policies, cash flows and figures to .csv, .xlsx or .parquet.",
)
@_json
def value(study: Path, scheduler: str | None, detail: bool, as_json: bool, **choices: Any) -> int:
    """Value the policies, cash flows, triangle, perpetuity or office of a study.

    A study is TOML, such as:

    \b
      [interest]
      model = "arima"
      mean = 0.05
      sigma = 0.01
      [cashflows]
      amounts = [50, 50, 1050]
    """
    from ..documents import export, terminal
    from .cluster import dask_executor

    _check_document(report := choices["report"], choices["fragment"])
    _line().begin("Valuing")
    with dask_executor(scheduler) as executor:
        valuation = api.value(study, executor=executor, progress=_line().count, **choices)
    text = terminal.valuation_in_detail if detail else terminal.valuation
    tables = [*valuation._tables, "figures"]
    exported = export.files_for(choices["export"], tables).values() if choices["export"] else ()
    written = ", ".join(map(str, dict.fromkeys(filter(None, [report, *exported]))))
    _show(
        as_json,
        valuation.to_dict,
        lambda: text(valuation) + f"\n\nWrote {written}." * bool(written),
    )
    return int(any(found.verdict != "confirmed" for found in valuation.verification))


@app.command()
@click.argument("file")
@click.option(
    "--as", "kind", help="mortality, policies, triangle, rates, curve, cashflows or scenarios."
)
@_file_choices(SHOW_OPTIONS)
@click.option("--cumulative/--incremental", default=None, help="Of a triangle.")
@_json
def show(file: str, as_json: bool, **choices: Any) -> None:
    """Show how a file, or soa:NUMBER, is read."""
    from ..documents import curve_text, terminal

    _line().begin("Reading")
    found = api.show(file, **_given(choices))
    text = curve_text.side_by_side if found["kind"] == "curve" else terminal.shown
    _show(as_json, lambda: found, lambda: text(found))


@app.command()
@click.argument("rates", type=_PATH)
@click.option(
    "--model",
    default="auto",
    help="auto, iid, AR(1), ARIMA(1,1,1), AR(1)-ARCH, ..., vasicek or cir.",
)
@click.option("--quote", help="What a value is: rate, semiannual, force, return or 'log return'.")
@click.option("--first", type=int, help="The first year to use.")
@click.option("--last", type=int, help="The last year to use.")
@click.option("--sampling", help="For vasicek and cir, what a value is: point or average.")
@_file_choices(FILE_OPTIONS)
@click.option("-o", "--output", type=_PATH, help="Also write the [interest] table to this file.")
@_json
def fit(output: Path | None, as_json: bool, **request: Any) -> None:
    """Fit an interest model to a history of rates. What it prints is the start of a study."""
    if output:
        check_destination(output)
    _line().begin("Fitting")
    found = api.fit(**_given(request))
    if output:
        if output.exists() and output.samefile(request["rates"]):
            raise InputError("the output would overwrite the rates")
        write_text(output, f"{found}\n")
    _show(as_json, found.to_dict, found.__str__)


@app.command("list")
@click.argument("words", nargs=-1, metavar="[SECTION... | tables WORD...]")
@_json
def list_command(words: tuple[str, ...], as_json: bool) -> None:
    """List the derivations, models and papers, or find SOA tables by name.

    A derivation is shown with its default model and its symbols, and a model with its equations.
    """
    from . import listing

    _line().begin("Listing")
    if words[:1] == ("tables",):
        sections = api.catalogue(" ".join(words[1:]))
    else:
        sections = api.catalogue()
        for word in set(words) - set(sections):
            raise InputError(
                f"cannot list '{shorten(word)}'{suggestion(word, [*sections, 'tables'])}"
            )
        sections = {name: sections[name] for name in words} or sections
    more = listing.details(sections)
    data = {**sections, "details": more} if more else sections
    _show(as_json, lambda: data, lambda: listing.text(sections))
