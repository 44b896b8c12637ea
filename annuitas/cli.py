"""The command line. Exit status: 0 done, 1 a failed check or no number, 2 bad input."""

import gc
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from . import __version__, api, terminal
from .errors import CheckFailed, InputError, NotComputable, shorten
from .files import check_destination

app = typer.Typer(
    help="Derive, generate and check actuarial formulas under stochastic interest.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

What = Annotated[
    str,
    typer.Argument(
        metavar="WHAT", help="A name from `annuitas list`, or a moment such as 'Var[v(t)]'."
    ),
]
Model = Annotated[str | None, typer.Option(help="iid, AR(1), MA(2), ARMA(1,1), ARIMA(2,1,1), ...")]
Start = Annotated[
    str | None, typer.Option(help="stationary (the default, where one exists) or known.")
]
Noise = Annotated[str, typer.Option(help="normal, gamma, laplace, uniform or generic.")]
Given = Annotated[str | None, typer.Option(help="A condition, such as '0 < s < t'.")]
Order = Annotated[int | None, typer.Option(help="The order, for a derivation that takes one.")]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]


def _show(as_json: bool, data: Callable[[], Any], text: Callable[[], str]) -> None:
    print(json.dumps(data(), indent=2, allow_nan=False) if as_json else text())


def _assignments(texts: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, number = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"'{shorten(text)}' is not NAME=VALUE")
        if name in found:
            raise InputError(f"{shorten(name)} is given twice")
        found[name] = number
    return found


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"annuitas {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def check(
    papers: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PAPER | CLAIMS.toml]...", help="With none, every bundled paper."),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Show every claim.")] = False,
    as_json: Json = False,
) -> None:
    """Check published results."""
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True, markup=False).status("Checking") as status:
            from rich.text import Text

            report = api.check(
                *papers or (), progress=lambda f: status.update(Text(f"{f.paper} {shorten(f.id)}"))
            )
    else:
        report = api.check(*papers or ())
    _show(as_json, report.to_dict, lambda: terminal.report(report, everything))
    raise typer.Exit(0 if report.passed else 1)


@app.command(context_settings={"allow_extra_args": True})
def derive(
    context: typer.Context,
    what: What,
    model: Model = None,
    start: Start = None,
    noise: Noise = "normal",
    given: Given = None,
    order: Order = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE...", help="Evaluate at exact decimals.")
    ] = None,
    digits: Annotated[int, typer.Option(help="Significant digits of the value.")] = 20,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a .tex or .txt file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Derive a formula, with evidence for each step."""
    if context.args and not at:
        raise InputError(f"unexpected '{shorten(context.args[0])}'; put the expression in quotes")
    point = _assignments([*(at or ()), *context.args])
    derived = api.derive(what, model, start=start, noise=noise, given=given, order=order)
    found = derived.values(point, digits) if point else {}
    values = {name: terminal.decimal(number, digits) for name, number in found.items()}
    if output:
        derived.write(output)

    def data() -> dict[str, Any]:
        numbers = {"value": next(iter(values.values())), "values": values} if values else {}
        return {**derived.to_dict(), **numbers}

    def text() -> str:
        body = f"{derived!r}\n\nWrote {output}." if output else str(derived)
        where = ", ".join(f"{name} = {number}" for name, number in point.items())
        numbers = [f"    {name} = {number}" for name, number in values.items()]
        return "\n".join([body, *(["", f"At {where}", *numbers] if values else [])])

    _show(as_json, data, text)


@app.command()
def generate(
    what: What,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    to: Annotated[str, typer.Option(help="python or mpmath.")] = "python",
    name: Annotated[str | None, typer.Option(help="The function's name.")] = None,
    model: Model = None,
    start: Start = None,
    noise: Noise = "normal",
    given: Given = None,
    order: Order = None,
    as_json: Json = False,
) -> None:
    """Write certified code for a formula."""
    check_destination(output)
    code = api.generate(
        what, model, to=to, name=name, start=start, noise=noise, given=given, order=order
    )
    code.write(output)
    _show(as_json, code.to_dict, lambda: terminal.code(code, output))


@app.command()
def value(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml")], as_json: Json = False
) -> None:
    """Value the policies or cash flows of a study."""
    valuation = api.value(study)
    _show(as_json, valuation.to_dict, lambda: terminal.valuation(valuation))


@app.command("list")
def list_command(as_json: Json = False) -> None:
    """List the derivations, models and papers."""
    sections = api.catalogue()
    _show(as_json, lambda: sections, lambda: terminal.listing(sections))


def run(arguments: list[str]) -> int:
    """Run a command, and turn each expected failure into one line and a status."""
    try:
        return int(app(arguments, prog_name="annuitas", standalone_mode=False) or 0)
    except InputError as error:
        message, status = str(error), 2
    except (CheckFailed, NotComputable) as error:
        message, status = str(error), 1
    except (typer.Abort, KeyboardInterrupt):
        message, status = "interrupted", 130
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        message, status = error.format_message(), 2
    print(f"error: {shorten(message, 1_000)}", file=sys.stderr)
    return status


def main() -> None:
    # SymPy makes many long-lived objects and few cycles; frequent collection only slows a command.
    gc.set_threshold(1_000_000)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    gc.freeze()
    sys.exit(status)
