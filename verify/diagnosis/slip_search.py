"""Which of the usual slips, alone or in pairs, would account for a refuted claim."""

from __future__ import annotations

import copy
import itertools
import math
import operator
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import CheckFailed, InputError
from ...symbolic.derivations.catalogue import DERIVATIONS
from ...symbolic.evaluation.evaluate import real, to_mp
from ..claims.formulas import counterexample, links, right_side
from ..claims.numbers import Number, show, truncates_to
from ..claims.points import points_for
from ..claims.printed import Printed
from ..claims.reading import Reading
from ..claims.studies import put
from ..claims.verdicts import Explanation, Hint, Search
from .slips import (
    EARLIER,
    OF_A_WHOLE_FORMULA,
    QUANTITY,
    RESULT,
    Edits,
    Slip,
    Texts,
    in_inputs,
    in_result,
    in_timing,
)

# The share of the gap that counts as nearly all. Among many pairs, some come close by chance.
_NEARLY = {1: 0.9, 2: 0.995}
_MOST_SHOWN = 3
# The number of fits to be expected by chance, from which a fit says little.
_BY_CHANCE = 0.05
_MOST_SINGLES = 400
_PAIRS_OF_FORMULAS, _PAIRS_OF_STUDIES = 600, 20


@dataclass(frozen=True)
class _Outcome:
    """At each point tried, the two sides that should agree."""

    sides: tuple[tuple[Any, Any], ...]
    shown: str
    reproduces: bool

    @property
    def gaps(self) -> list[float]:
        return [float(a - b) for a, b in self.sides]

    @property
    def ratios(self) -> list[float]:
        return [float(a / b) if b else math.nan for a, b in self.sides]


class _Searcher:
    """Tries slips, alone and in pairs, until a deadline.

    ``unit`` is the width of the values that fit a printed number, and 0 for a formula.
    """

    def __init__(self, trial: Callable[[Edits], _Outcome], seconds: float, unit: float = 0) -> None:
        self.trial, self.unit, self.deadline = trial, unit, time.monotonic() + seconds
        self.base = trial({})
        self.scales = [float(max(abs(a), abs(b))) or 1.0 for a, b in self.base.sides]
        self.tried, self.complete = 0, True
        self.slip_of: dict[Explanation, Slip] = {}

    def size(self, gaps: Iterable[float]) -> float:
        sizes = [abs(gap) / scale for gap, scale in zip(gaps, self.scales, strict=True)]
        return math.inf if any(map(math.isnan, sizes)) else max(sizes)

    def outcomes(self, slips: Iterable[Slip]) -> Iterator[tuple[Slip, _Outcome]]:
        for slip in slips:
            if time.monotonic() > self.deadline and any(len(place) > 1 for place in slip.edits):
                self.complete = False
                continue
            # An altered claim need not be valid, or have a value.
            with suppress(InputError, CheckFailed, ArithmeticError, ValueError):
                outcome = self.trial(slip.edits)
                if math.isfinite(self.size(outcome.gaps)):
                    self.tried += 1
                    yield slip, outcome

    def promising(self, singles: list[tuple[Slip, _Outcome]]) -> list[tuple[float, Slip]]:
        """Pairs, the best first, with the gap that is left if their effects add or multiply."""
        base_gaps, base_ratios = self.base.gaps, self.base.ratios
        effects = [(s, o.gaps, o.ratios) for s, o in singles if o.sides != self.base.sides]
        ranked = []
        for (a, *first), (b, *second) in itertools.combinations(effects, 2):
            if a.goes_with(b):
                added = (x + y - z for x, y, z in zip(first[0], second[0], base_gaps, strict=True))
                ratios = zip(first[1], second[1], base_ratios, strict=True)
                multiplied = max(abs(x * y / z - 1) if z and x * y else 1 for x, y, z in ratios)
                ranked.append((min(self.size(added), multiplied), a, b))
        return [(size, a & b) for size, a, b in sorted(ranked, key=lambda entry: entry[0])]

    def explanations(
        self, found: list[tuple[Slip, _Outcome]], count: int, sizes: list[float]
    ) -> list[Explanation]:
        """The slips that close the gap, or nearly.

        ``sizes`` are the gaps that all the slips tried leave. The more of them are small, the
        likelier it is that one fits by chance.
        """
        distinct: dict[object, Explanation] = {}
        gap = self.size(self.base.gaps) or 1
        crowd = len({f"{size:.9g}" for size in sizes if size < gap}) - 1
        for slip, outcome in found:
            share = 1 - self.size(outcome.gaps) / gap
            # A formula that is still false explains nothing, however near it comes.
            if outcome.reproduces or (self.unit and share >= _NEARLY[count]):
                window = max(self.unit / 2 / self.scales[0] / gap, 1 - share)
                by_chance = bool(self.unit) and max(crowd, 1) * window >= _BY_CHANCE
                cause = Explanation(
                    slip.words, outcome.shown, share, outcome.reproduces, False, by_chance
                )
                self.slip_of[cause] = slip
                distinct.setdefault(tuple(f"{gap:.12f}" for gap in outcome.gaps), cause)
        return list(distinct.values())

    def again(self, slips: list[Slip], hint: Hint) -> list[Explanation]:
        """The slip that explained another cell of the table."""
        own = [slip for slip in slips if hint.issuperset(slip.steps)]
        own += [a & b for a, b in itertools.combinations(own, 2) if a.goes_with(b)]
        found = list(self.outcomes(slip for slip in own if hint == set(slip.steps)))
        return [cause for cause in self.explanations(found, 1, []) if cause.reproduces]

    def search(self, slips: Iterable[Slip], pairs: int, hint: Hint) -> Search:
        """Try the hint, then each slip alone, and then the most promising ``pairs``."""
        distinct = {repr(sorted(s.edits.items(), key=repr)): s for s in reversed(list(slips))}
        listed = list(reversed(distinct.values()))
        if hint and (causes := self.again(listed, hint)):
            return Search(tuple(causes[:_MOST_SHOWN]), self.tried, True)
        alone = [slip for slip in listed if not slip.is_pair]
        self.complete = len(alone) <= _MOST_SINGLES
        singles = list(self.outcomes(alone[:_MOST_SINGLES]))
        causes = self.explanations(singles, 1, [self.size(outcome.gaps) for _, outcome in singles])
        if not any(cause.reproduces for cause in causes):
            ranked = self.promising(singles)
            # A slip in the result costs nothing more to try with another.
            free = [s for _, s in ranked if any(len(place) == 1 for place in s.edits)]
            costly = [s for _, s in ranked if all(len(place) > 1 for place in s.edits)]
            on_one_input = [slip for slip in listed if slip.is_pair]
            tried = list(self.outcomes([*costly[:pairs], *on_one_input[:pairs], *free]))
            found = self.explanations(tried, 2, [size for size, _ in ranked])
            causes += [cause for cause in found if cause.reproduces or not cause.by_chance]
        exact = sorted((c for c in causes if c.reproduces), key=lambda c: self.slip_of[c].rarity)
        near = sorted((c for c in causes if not c.reproduces), key=lambda cause: -cause.share)
        sure = [cause for cause in near if not cause.by_chance and exact and exact[0].by_chance]
        shown = tuple((sure + exact or near)[:_MOST_SHOWN])
        fits = (self.slip_of[c].steps for c in shown if c.reproduces and not c.by_chance)
        return Search(shown, self.tried, self.complete, frozenset(next(fits, ())))


def _text_slips(reading: Reading, texts: Texts, *expressions: sp.Expr) -> Iterator[Slip]:
    parameters = reading.domain(*expressions).parameters
    # A time that may be a fraction can still be off by one.
    times = {name for name in reading.uses(*expressions).exponent if re.fullmatch("[ntT]", name)}
    reals = {p.name for p in parameters if p.kind != "integer"} - times
    return texts.slips(reals, {*reading.texts, *reading.orders})


def for_number(number: Number, printed: Printed, seconds: float, hint: Hint) -> Search:
    """Search for slips in the inputs, the formula or the result that give the printed number."""
    reading, claim = number.reading, number.reading.claim
    texts = Texts({"": reading.plain(claim.quantity or "")}, list(DERIVATIONS))
    true = number.value()[0]
    values: dict[str, Any] = {repr({}): true}

    def value(edits: Edits) -> Any:
        inputs = copy.deepcopy({"at": {"": claim.at}, "study": number.tables})
        for place, new in edits.items():
            if place[0] in inputs:
                put(inputs, place, new)
        altered = reading.altered(at=inputs["at"][""])
        quantity = edits.get(QUANTITY) or texts.edited(edits).get("", texts.texts[""])
        expr = altered.expression(quantity)
        trial = Number(altered, number.studies, expr, number.digits)
        trial.tables = inputs["study"]
        return trial.value()[0]

    # Inputs that were rounded for print leave the result this much play.
    low, high = number.span(true)
    play = (high - low) / 2 / (abs(true) or 1)

    def trial(edits: Edits) -> _Outcome:
        inputs = {place: new for place, new in edits.items() if len(place) > 1}
        if repr(inputs) not in values:
            values[repr(inputs)] = value(inputs)
        found = mp.mpf(edits.get(RESULT, mp.mpf)(values[repr(inputs)]))
        meant = edits.get(("printed",), printed)
        fits = abs(found - to_mp(meant.value)) <= to_mp(meant.unit) / 2 + play * abs(found)
        fits = bool(fits) or truncates_to(found, meant)
        return _Outcome(((found, to_mp(meant.value)),), show(found, meant), fits)

    indices = [p.name for p in reading.domain(number.expr).parameters if p.kind == "integer"]
    used = {name: claim.at[name] for name in sorted(reading.needed(number.expr) & set(claim.at))}
    slips = [
        *in_inputs(used, ("at", ""), indices),
        *in_result(texts.texts[""], claim.printed, true),
        *in_timing(texts.texts[""], reading.texts),
    ]
    for study, tables in number.tables.items():
        for slip in in_inputs(tables, ("study", study), ()):
            # The first amount then falls due now, and adds to the mean or a quantile.
            if slip.steps == (EARLIER,) and re.fullmatch(r"mean|quantiles[.0-9]+", texts.texts[""]):
                first = float(tables.get("cashflows", {}).get("amounts", [0])[0])
                slip = replace(slip, edits={**slip.edits, RESULT: partial(operator.add, first)})
            slips.append(slip)
    # The inputs have their own slips, so only these are sought in the text of the quantity.
    slips += (s for s in _text_slips(reading, texts, number.expr) if s.is_local_indexing)
    pairs = _PAIRS_OF_STUDIES if number.tables else _PAIRS_OF_FORMULAS
    unit = 1.5 * float(printed.unit) + 2 * float(play * abs(true))
    return _Searcher(trial, seconds, unit).search(slips, pairs, hint)


def for_formula(reading: Reading, printed: str, seconds: float, hint: Hint) -> Search:
    """Search for slips in the printed formula, and in the definitions that only it uses."""
    claimed = links(reading, printed)
    is_equation = [link[1] for link in claimed] == ["=="]
    failure = counterexample(reading, claimed)[1] if is_equation else None
    if failure is None:
        return Search((), 0, True)
    true, _, stated = claimed[0]
    own = set(reading.formula(stated).definitions) - set(reading.formula(true).definitions)
    definitions = {d.name: reading.plain(*reading.texts[d.name][::-1]) for d in own}
    texts = Texts(
        {"": right_side(reading, printed), **dict(sorted(definitions.items()))}, [*DERIVATIONS]
    )
    points = [failure.point]
    ordinary = itertools.islice(points_for(reading, [true, stated], True), 3)

    @cache
    def truth(read: Reading, side: sp.Expr, number: int) -> Any:
        return real(read.evaluator(points[number])(side))

    def trial(edits: Edits) -> _Outcome:
        changed = texts.edited(edits)
        text = changed.pop("", texts.texts[""])
        heads = {name: reading.head(name) for name in changed}
        where = reading.claim.where | {heads[name]: body for name, body in changed.items()}
        altered = reading.altered(where=where) if changed else reading
        altered = altered.altered(quantity=edits[QUANTITY]) if QUANTITY in edits else altered
        (link,) = links(altered, text)
        sides = tuple(
            (
                real(altered.evaluator(point)(link[2])),
                truth(altered if QUANTITY in edits else reading, link[0], number),
            )
            for number, point in enumerate(points)
        )
        close = all(abs(a - b) <= 1e-25 * max(abs(b), 1e-9) for a, b in sides)
        shown = [text] * (text != texts.texts[""]) + [f"{heads[n]} = {changed[n]}" for n in changed]
        shown += [f"{edits[QUANTITY]} = {text}"] if QUANTITY in edits else []
        # Any equation can be made true by emptying it.
        holds = close and any(a for a, _ in sides) and counterexample(altered, [link])[1] is None
        return _Outcome(sides, "; ".join(shown), holds)

    with mp.workdps(45):
        points += [point for point in ordinary if point != failure.point]
        try:
            searcher = _Searcher(trial, seconds)
        except ArithmeticError:
            return Search((), 0, True)
        slips = [
            *_text_slips(reading, texts, true, stated),
            *OF_A_WHOLE_FORMULA * bool(reading.claim.quantity),
            *in_timing(reading.plain(reading.claim.quantity or ""), reading.texts),
        ]
        if not (reading.claim.quantity or reading.formula(true).definitions):
            # With both sides in the text, that is a change of variable and mends nothing.
            is_algebra = not reading.consults_model(true, stated)
            slips = [s for s in slips if not (is_algebra and " throughout" in s.words)]
        return searcher.search(slips, _PAIRS_OF_FORMULAS, hint)
