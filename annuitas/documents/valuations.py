"""A valuation as a document, with plots of its distribution, cash flows and risk."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import NotComputable, shorten
from ..inputs.study.reading import Study
from ..numeric.core.figures import error_text, rounded
from ..numeric.valuation.result import Valuation
from . import terminal
from . import valuation_summary as summary
from .elements import (
    Document,
    Element,
    Heading,
    Inline,
    Numeral,
    Paragraph,
    Plot,
    Strong,
    Table,
    Verbatim,
    record,
)
from .provenance import digest, settings

_DARK, _LIGHT, _MARK = "#1f4e79", "#9dc3e6", "#b4451f"
_BINS = 120
_MOST_YEARS, _MOST_POLICIES = 150, 40
_FROM_TIME_1 = ("payments", "surplus.matching_cashflows")


def _amounts(axis: Any) -> None:
    axis.set_major_formatter(lambda x, _: f"{x:,.10g}".replace("-", "\u2212"))
    axis.get_major_locator().set_params(nbins=6)


def _distribution(valuation: Valuation, time: float) -> Element:
    try:
        law = valuation.distribution
        low, lower, upper, nearer, high = law.ppf([0.001, 0.1, 0.9, 0.95, 0.999])
        if not np.isfinite([low, high]).all():
            raise NotComputable("its quantiles are not finite")
        if high - low <= 1e-9 * abs(high):
            return Paragraph("The value is all but certain, so its distribution is not drawn.")
        is_cut = high - upper > 50 * (upper - lower) > 0 and nearer - upper < 20 * (upper - lower)
        high = nearer if is_cut else high
        edges = np.linspace(low - (high - low) / 20, high + (high - low) / 20, _BINS + 1)
        chances = np.diff(law.cdf(edges))
    except NotComputable as error:
        return Paragraph(f"The distribution is not drawn: {error}.")
    asked = [path for path in valuation.figures if path.startswith("quantiles.")]
    marks = {"mean": valuation["mean"]}
    marks |= {f"{100 * float(path[10:]):g}% quantile": valuation[path] for path in asked[-4:]}

    def draw(axes: Any) -> None:
        axes.stairs(chances, edges, fill=True, color=_LIGHT)
        for (name, level), dashes in zip(
            marks.items(), ("-", "--", "-.", ":", (0, (8, 3))), strict=False
        ):
            if level is not None and edges[0] <= level <= edges[-1]:
                axes.axvline(level, color=_MARK, linestyle=dashes, linewidth=1, label=name)
        if axes.lines:
            axes.figure.legend(loc="outside upper center", ncols=5, frameon=False)
        label = f"Value at time {time:.6g}" if time else "Present value of the loss"
        axes.set(xlabel=label, ylabel="Probability")
        # Beside one likely value, the others would not be seen.
        if chances.max() > 0.6:
            axes.set(yscale="log", ylim=(1e-5, 1.5))
        _amounts(axes.xaxis)

    band, reach = edges[1] - edges[0], 95 if is_cut else 99.9
    wide = summary.number(band, 2 - math.floor(math.log10(band)))
    shown = f"in bands {wide} wide, up to about its {reach}% quantile"
    return Plot(
        "distribution", f"The distribution of the loss, {shown}. Method: {law.method}.", draw
    )


def _cashflows(valuation: Valuation, study: Study) -> Element:
    series: dict[str, Any] = dict(valuation.series)
    flows = series.get("expected.cashflows") or [0, *series.get("payments", study.amounts[1:])]
    if "expected.benefits" in series:
        flows = np.array(series["expected.benefits"], float) - np.array(
            series["expected.premiums"], float
        )
    elif not study.policies and not study.triangle:
        flows = study.amounts
    if study.perpetuity:
        return Paragraph("The payments go on for ever, so they are not drawn.")
    amounts = np.array(flows, float)

    def draw(axes: Any) -> None:
        times = np.arange(len(amounts))
        if study.between:
            times, sizes = np.array([*enumerate(amounts), *study.between]).T
            axes.vlines(times, 0, sizes, np.where(sizes < 0, _LIGHT, _DARK), linewidth=1.5)
        elif len(amounts) <= _MOST_YEARS:
            axes.bar(times, amounts, color=np.where(amounts < 0, _LIGHT, _DARK))
        else:
            axes.fill_between(times, amounts, step="mid", color=_DARK, linewidth=0)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(xlabel="Time", ylabel="Amount")
        axes.xaxis.get_major_locator().set_params(integer=not study.between)
        _amounts(axes.yaxis)

    what = "Expected benefits less premiums" if study.policies else "The cash flows"
    return Plot("cashflows", f"{what}, before discounting.", draw)


def _risk(valuation: Valuation) -> Element:
    paths = {name: f"variance.{name}" for name in ("mortality", "interest")}
    parts = {n: valuation.figures[p] for n, p in paths.items() if p in valuation.figures}
    values = [part.value for part in parts.values() if part.value is not None]
    if len(values) < 2 or sum(values) <= 0:
        return Paragraph("There is no split of the variance to draw.")

    def draw(axes: Any) -> None:
        shares = [100 * value / sum(values) for value in values]
        bars = axes.barh([name.title() for name in parts], shares, color=[_LIGHT, _DARK])
        axes.bar_label(bars, [f"{share:.1f}%" for share in shares], padding=3)
        axes.set(xlabel="Share of the variance (%)", xlim=(0, 110), xticks=range(0, 101, 20))
        axes.figure.set_figheight(1.3)

    return Plot("risk", "The variance of the loss, split by its source.", draw)


def _section(section: summary.Section) -> Iterator[Element]:
    def shown(cell: summary.Cell) -> Inline:
        margin = [" ± ", Numeral(cell.margin)] * bool(cell.margin)
        marks = Strong(cell.marks) if "REFUTED" in cell.marks else cell.marks
        return [Numeral(cell.value), *margin, *[" ", marks] * bool(marks)]

    columns = section.columns
    share = min(0.3, 0.72 / len(columns))
    yield Heading(section.title)
    yield Table(
        ("", *(column or "Value" for column in columns)),
        (1 - share * len(columns), *[-share] * len(columns)),
        [
            [name, *(shown(row.get(column, summary.Cell())) for column in columns)]
            for name, row in section.rows.items()
        ],
    )
    yield from map(Paragraph, section.footnotes)


def _lists(valuation: Valuation) -> Iterator[Element]:
    """Each list by time, as a table of five entries a row."""
    for name, values in valuation.series.items():
        if summary.is_by_policy(name) or not values:
            continue
        first, shown = int(name in _FROM_TIME_1), values[:_MOST_YEARS]
        places = summary.decimals_for(max((abs(value or 0) for value in shown), default=0))
        cells = ["n/a" if v is None else Numeral(summary.number(v, places)) for v in shown]
        rows = [[str(first + k), *[*cells, *[""] * 4][k : k + 5]] for k in range(0, len(cells), 5)]
        yield Heading(summary.in_words(name))
        yield Table(("Time", *(f"+{k}" for k in range(5))), (0.1, *[-0.18] * 5), rows)
        if values[_MOST_YEARS:]:
            yield Paragraph(f"The first {_MOST_YEARS} of {len(values):,}.")


def _figures(valuation: Valuation) -> Iterator[Element]:
    methods = list(dict.fromkeys(figure.method for figure in valuation.figures.values()))
    rows: list[list[Inline]] = []
    for path, figure in valuation.figures.items():
        ends = [Numeral(rounded(replace(figure, value=end))) for end in figure.interval or ()]
        value = "see method" if figure.value is None else Numeral(rounded(figure))
        interval = [ends[0], " to ", ends[1]] if ends else []
        rows.append(
            [
                summary.in_words(path),
                value,
                Numeral(error_text(figure)),
                interval,
                str(methods.index(figure.method) + 1),
            ]
        )
    if any(row[3] for row in rows):
        headings = ("Quantity", "Value", "Error", "95% interval", "Method")
        yield Table(headings, (0.28, -0.21, -0.12, -0.25, -0.14), rows)
    else:
        narrow = [[*row[:3], row[4]] for row in rows]
        yield Table(("Quantity", "Value", "Error", "Method"), (0.43, -0.26, -0.14, -0.17), narrow)
    listed = (
        f"({number}) {re.sub('^.', lambda c: c[0].upper(), m)}."
        for number, m in enumerate(methods, 1)
    )
    yield Paragraph(f"Methods: {' '.join(listed)}")
    yield Paragraph(
        "An error bounds the numerical error, before rounding for print; "
        "for a simulation it is the standard error."
    )


def document(
    valuation: Valuation, study: Study, tables: Mapping[str, Any], path: Path | None
) -> Document:
    """The report on a valuation. ``tables`` are the study as written, at ``path`` if in a file."""
    inputs = [(path.name, digest(path))] if path and path.is_file() else []
    inputs += settings(tables, path.parent if path else Path())
    stated = study.basis.interest.stated
    text = stated.pop("equations", "")
    model = [f"{key.replace('_', ' ')} {value}" for key, value in stated.items()]
    values = shorten(", ".join(model), 400)
    interest: Inline = f"Interest: {values}."
    if text:
        interest = [
            "Interest: ",
            Verbatim(shorten(text, 400)),
            f", with {values}" * bool(model),
            ".",
        ]
    time = study.valued_at
    with np.errstate(all="ignore"):
        drawn = [_distribution(valuation, time), _cashflows(valuation, study), _risk(valuation)]
    plots = enumerate((element for element in drawn if isinstance(element, Plot)), 1)
    answer, *others = summary.sections(valuation)
    quantiles = [section for section in others if section.title == "Quantiles"]
    others = [*others[len(quantiles) :], *summary.by_policy(valuation, _MOST_POLICIES)]
    warnings = [note for note in valuation.notes if "warning:" in note]
    elements: list[Element] = [
        *_section(answer),
        *map(Paragraph, summary.verdicts(valuation)),
        *(Paragraph(Strong(summary.capital(note))) for note in warnings),
        *(element for section in quantiles for element in _section(section)),
        *(replace(p, caption=f"Figure {k}. {p.caption}") for k, p in plots),
        *(element for section in others for element in _section(section)),
    ]
    if valuation.convergence:
        elements += [
            Heading("The long horizon"),
            Paragraph(" ".join(terminal.convergence(valuation.convergence))),
        ]
    elements += [Heading("Assumptions"), Paragraph(interest)]
    elements += [Paragraph(note) for note in valuation.notes if note not in warnings]
    elements += [*_lists(valuation), Heading("Methods and errors"), *_figures(valuation)]
    elements += [element for element in drawn if not isinstance(element, Plot)]
    if valuation.verification:
        rows = [
            [
                summary.in_words(found.figure),
                Verbatim(shorten(found.value or "", 40)),
                found.verdict,
                found.detail,
            ]
            for found in valuation.verification
        ]
        table = Table(("Quantity", "Value", "Verdict", "Evidence"), (0.25, 0.25, 0.12, 0.38), rows)
        elements += [Heading("By the independent reference"), table]
    elements += record(inputs, str(study.simulation.seed))
    return Document(f"Valuation of {path.name}" if path else "Valuation", elements)
