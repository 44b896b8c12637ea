"""Results as text for a terminal."""

from __future__ import annotations

import math
import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import shorten
from ..numeric.core.figures import error_text, evidence, rounded
from . import valuation_summary as summary

if TYPE_CHECKING:
    from ..codegen.certify.certificate import Certificate
    from ..numeric.valuation.convergence import Convergence
    from ..numeric.valuation.result import Valuation


def paragraph(text: str, indent: int) -> str:
    width = min(max(shutil.get_terminal_size().columns, 60), 110)
    margin = " " * indent
    return textwrap.fill(
        shorten(text, 2_000),
        width,
        initial_indent=margin,
        subsequent_indent=margin,
        # A path or a figure's name stays in one piece.
        break_long_words=False,
        break_on_hyphens=False,
    )


def decimal(value: Any, digits: int) -> str:
    import mpmath

    return str(mpmath.nstr(value, digits, strip_zeros=False)).rstrip(".") if value else "0"


def convergence(found: Convergence) -> Iterator[str]:
    yield f"Convergence: {found.verdict}; {found.reason}."
    words = {True: "finite", False: "infinite", None: "not known"}
    listed = (f"order {order} {words[state]}" for order, state in found.finite_moments.items())
    yield f"Moments of the limit: {', '.join(listed)}."
    bases = {"guide": "by Cairns's guide", "mean": "for the mean", "paths": "on nearly all paths"}
    years = [f"{n:,} {bases[name]}" for name, n in found.horizon.items() if n is not None]
    if years:
        yield f"Years needed for a tolerance of {found.tolerance:g}: {', '.join(years)}."


def _table(section: summary.Section) -> str:
    lines = [f"  {row}" for row in ("", *section.rows)]
    for column in section.columns:
        cells = [row.get(column, summary.Cell()) for row in section.rows.values()]
        tails = [f"{f' ± {c.margin}' * bool(c.margin)} {c.marks}".rstrip() for c in cells]
        tail = max(map(len, tails))
        texts = [f"{cell.value}{after:{tail}}" for cell, after in zip(cells, tails, strict=True)]
        texts.insert(0, column.ljust(min(len(column) + tail, max(map(len, texts)))))
        left, right = max(map(len, lines)), max(map(len, texts))
        lines = [f"{a:{left}}   {b:>{right}}" for a, b in zip(lines, texts, strict=True)]
    notes = (paragraph(note, 2) for note in section.footnotes)
    return "\n".join([section.title, *filter(None, map(str.rstrip, lines)), *notes])


def _list(name: str, values: Sequence[float | None]) -> str:
    shown = ("n/a" if value is None else summary.number(value) for value in values[:6])
    more = f"; ... ({len(values):,} in all)" * (len(values) > 6)
    missing = f"; {values.count(None):,} not available" * (None in values[6:])
    return paragraph(f"{summary.in_words(name)}: {'; '.join(shown)}{more}{missing}", 0)


def valuation(found: Valuation) -> str:
    """The figures in words, with all that qualifies them."""
    lists = [(name, v) for name, v in found.series.items() if not summary.is_by_policy(name)]
    blocks = [
        *map(_table, [*summary.sections(found), *summary.by_policy(found, 10)]),
        "\n".join(_list(*named) for named in lists),
        "\n".join(paragraph(s, 0) for s in convergence(found.convergence))
        if found.convergence
        else "",
        "\n".join(paragraph(line, 0) for line in summary.verdicts(found)),
        "\n".join(paragraph(note, 0) for note in found.notes),
        "--detail gives each figure's method and error, and --json every list in full.",
    ]
    return "\n\n".join(filter(None, blocks))


def valuation_in_detail(found: Valuation) -> str:
    width = max(map(len, found.figures))
    lines = [f"{'':{width}}  {'value':>18}  {'error':>7}  method"]
    for path, figure in found.figures.items():
        error = error_text(figure)
        lines.append(f"{path:{width}}  {rounded(figure):>18}  {error:>7}  {evidence(figure)}")
    if found.convergence:
        lines += ["", *(paragraph(line, 0) for line in convergence(found.convergence))]
    lines += ["", "By the independent reference:"] * bool(found.verification or found.not_checked)
    for check in found.verification:
        lines.append(
            paragraph(
                f"{check.verdict}: {check.figure} {shorten(check.value or '', 40)}; {check.detail}",
                2,
            )
        )
    for reason in dict.fromkeys(found.not_checked.values()):
        paths = ", ".join(path for path, why in found.not_checked.items() if why == reason)
        lines.append(paragraph(f"not checked: {paths}; {reason}", 2))
    for name, series in found.series.items():
        shown = ", ".join("-" if item is None else f"{item:.6g}" for item in series[:8])
        more = f", ... ({len(series):,} in all; --json gives them)" if series[8:] else ""
        lines += ["", paragraph(f"{name}: {shown}{more}", 0)]
    return "\n".join(
        [*lines, *(["", *(paragraph(note, 0) for note in found.notes)] if found.notes else [])]
    )


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_brief(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_brief, value[:12])) + ", ..." * (len(value) > 12)
    return "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def shown(found: Mapping[str, Any]) -> str:
    """What ``show`` found. A long list is thinned to its ends and some entries between."""
    lines = []
    for name, value in found.items():
        items = (
            list(value.items() if isinstance(value, dict) else enumerate(value, 1))
            if isinstance(value, dict | list)
            else None
        )
        if name == "notes":
            continue
        if items is None:
            lines.append(f"{name}: {_brief(value)}")
            continue
        step = 10 ** math.ceil(math.log10(max(len(items), 16) / 16))
        lines.append(
            f"{name}:" + f" (every {step}th of {len(items):,}; --json gives all)" * (step > 1)
        )
        picked = [*items[:-1:step], *items[-1:]]
        lines += [f"  {shorten(key):>10}  {shorten(_brief(item), 150)}" for key, item in picked]
    return "\n".join(
        [*lines, *[""] * bool(found["notes"]), *(paragraph(n, 0) for n in found["notes"])]
    )


def code(name: str, arguments: Sequence[str], certificate: Certificate, path: object) -> str:
    if not certificate.verified:
        return f"Wrote {name} to {path}, marked UNVERIFIED: it was never run. Run its self-test."
    loss = f"{certificate.loss_as_typed}\n" if certificate.as_typed else ""
    limits = (x for x in certificate.domain["conditions"] if x.endswith(" in size"))
    loss += "".join(f"A limit of its own: {words}.\n" for words in limits)
    for words in certificate.domain["conditions"]:
        if share := re.search(r"\(([0-9.e+]+% of the points tried .*) failed\)", words):
            loss += f"It refuses a point where its error bound is too large: {share[1]}.\n"
    return (
        f"Wrote {name}({', '.join(arguments)}) to {path}.\n"
        f"Certified in {certificate.arithmetic}: {certificate.tested}.\n"
        f"Worst {certificate.measure}: {certificate.worst_error:.1e} "
        f"(tolerance {certificate.tolerance:g}).\n"
        f"{loss}The file states its domain, and has a self-test."
    )


def listing(sections: Mapping[str, Mapping[str, str]]) -> str:
    width = max((len(name) for entries in sections.values() for name in entries), default=0)
    if not width:
        return "Nothing has those words in its title."
    return "\n\n".join(
        "\n".join(
            [title.capitalize(), *(f"  {k:{width}}  {words}" for k, words in entries.items())]
        )
        for title, entries in sections.items()
    )
