"""How a claim's own letters are taken: whole or real, over what range, or as a model's order."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...symbolic.core.algebra import relation
from ...symbolic.core.domain import CERTIFIED_HORIZON, Condition, Parameter, time_parameter
from .letter_uses import Uses

ORDERS = ("p", "d", "q")
SHOCKS = tuple(f"eps{k}" for k in range(1, 10))
# Where its use leaves a letter in doubt, the customs of the field decide.
COUNT = re.compile(r"[kmnKN][0-9]?")
TIME = re.compile(r"[kmnstKNT][0-9]?")
_NOT_NEGATIVE = re.compile(r"[ntNT][0-9]?")
_RATE = re.compile(r"[gijr][0-9]?")
_USUAL_RATES, _USUAL_TIMES = (0.01, 0.15), (0.0, 10.0)
_LONGEST_SPAN = 150


@dataclass(frozen=True)
class _End:
    """One end of a letter's stated range."""

    value: sp.Expr
    included: bool


@dataclass(frozen=True)
class Letter:
    """A letter of a claim, with the kind and the range that it is given.

    ``conditions`` are the limits that the user did not state, and ``words`` say how it was taken.
    It ``is_bounded_below`` if the user stated its least value.
    """

    parameter: Parameter
    words: str
    conditions: tuple[Condition, ...] = ()
    is_bounded_below: bool = True


def _stated_ends(name: str, given: Iterable[Boolean]) -> tuple[_End | None, _End | None]:
    lows, highs = [], []
    for test in given:
        if test.is_Relational and test.rel_op not in ("==", "!="):
            if test.gts == sp.Symbol(name) and test.lts.is_number:
                lows.append(_End(test.lts, "=" in test.rel_op))
            elif test.lts == sp.Symbol(name) and test.gts.is_number:
                highs.append(_End(test.gts, "=" in test.rel_op))
    return (
        max(lows, key=lambda end: (float(end.value), not end.included), default=None),
        min(highs, key=lambda end: (float(end.value), end.included), default=None),
    )


def _range_words(low: _End | None, high: _End | None) -> str:
    words = [f"{'from' if low.included else 'above'} {float(low.value):g}"] if low else []
    words += [f"{'up to' if high.included else 'below'} {float(high.value):g}"] if high else []
    return f", {' and '.join(words)}".replace(" and up to", " up to") if words else ""


def _calls_for_fractions(low: _End | None, high: _End | None) -> bool:
    """Whether a range, such as 0 < n < 2 or n >= 1/2, makes no sense for a whole number."""
    if any(end and not end.value.is_Integer for end in (low, high)):
        return True
    is_open = bool(low and high and not low.included and not high.included)
    return bool(high and high.value - (low.value if low else 0) <= 1 + is_open)


def whole_letters(uses: Uses, given: Sequence[Boolean], in_periods: bool) -> set[str]:
    """The letters that stand for whole numbers.

    With ``in_periods`` the claim is about a model in discrete time, so its times are whole.
    """
    whole = set(uses.index)
    for name in (uses.exponent | uses.frequency) - uses.real_time - uses.integral_limit:
        counts = (TIME if in_periods else COUNT).fullmatch(name)
        if counts and not _calls_for_fractions(*_stated_ends(name, given)):
            whole.add(name)
    # In s = t + 1 or t = 2 k, one whole letter makes the others whole.
    for test in [test for test in given if isinstance(test, sp.Eq)] * 2:
        terms = (test.lhs - test.rhs).as_coefficients_dict()
        if all(c.is_Integer and (term == 1 or term.is_Symbol) for term, c in terms.items()):
            names = {symbol.name for symbol in test.free_symbols}
            whole |= names if names & whole else set()
    return whole


def _whole(name: str, uses: Uses, given: Sequence[Boolean]) -> Letter:
    least = int(name in uses.frequency)
    low, high = _stated_ends(name, given)
    if not low or low.value < least:
        low = _End(sp.Integer(least), True)
    parameter = replace(time_parameter(name), low=least, usual=(least, 7))
    return Letter(parameter, f"whole{_range_words(low, high)}")


def _real(name: str, uses: Uses, given: Sequence[Boolean]) -> Letter:
    """A real letter in its stated range, or else in the one that its name and use suggest."""
    (low, high), symbol, tests = _stated_ends(name, given), sp.Symbol(name), []
    is_stated = low is not None
    if not low and (not high or high.value > 0):
        if _NOT_NEGATIVE.fullmatch(name) or name == "v" or name in uses.real_time:
            low = _End(sp.S.Zero, name != "v")
        elif _RATE.fullmatch(name) and name in uses.one_plus:
            low = _End(sp.S.NegativeOne, False)
        tests += [relation(symbol, ">=" if low.included else ">", low.value)] if low else []
    if not high and name == "d" and name in uses.one_minus and (not low or low.value < 1):
        high = _End(sp.S.One, False)
        tests.append(relation(symbol, "<", 1))
    least, most = float(low.value) if low else -math.inf, float(high.value) if high else math.inf
    usual = _USUAL_TIMES if TIME.fullmatch(name) or name in uses.real_time else _USUAL_RATES
    if is_stated and high:
        usual = (least, most)
    elif least > usual[0] or most < usual[1]:
        usual = (least, least + 1) if least > usual[0] else (max(most - 1, least), most)
    reach = CERTIFIED_HORIZON * max(1, *map(abs, usual))
    if name in uses.real_time | uses.integral_limit:
        reach = max(_LONGEST_SPAN, *map(abs, usual))
    marks = tuple(mark for mark in (0, 1, -1) if least <= mark <= most)
    words = f"real{_range_words(low, high)}"
    return Letter(
        Parameter(name, "real", max(least, -reach), min(most, reach), usual, marks),
        words,
        tuple(Condition(test, f"{name} is taken as {words}") for test in tests),
        is_stated,
    )


def free_letter(name: str, is_whole: bool, uses: Uses, given: Sequence[Boolean]) -> Letter:
    if name in SHOCKS:
        return Letter(Parameter(name, "real", -1, 1, (-0.05, 0.05)), "real, as the model allows")
    return (_whole if is_whole else _real)(name, uses, given)


def could_count(value: Any) -> bool:
    return type(value) is int and 0 <= value <= CERTIFIED_HORIZON


def fixed_letter(name: str, value: Any, uses: Uses) -> Letter:
    """A letter that has a value. Its kind decides only which slips are sought in it."""
    is_time = TIME.fullmatch(name) or name in ("x", "h")
    counts = (type(value) is int and name in uses.index) or (is_time and could_count(value))
    parameter = time_parameter(name) if counts else Parameter(name, "real", -1, 1, (-0.05, 0.05))
    return Letter(parameter, "fixed")


def declared_words(parameter: Parameter) -> str:
    kind = "whole" if parameter.kind == "integer" else "real"
    return f"{kind}, from {parameter.low:g} up to {parameter.high:g}"


def plain_orders(uses: Uses, candidates: Collection[str], present: Collection[str]) -> set[str]:
    """Those of p, d and q that count a model's lags. ``present`` has the orders that are not 0."""
    beside_a_time = {
        name for group in uses.same_kind if (group & uses.index) - set(ORDERS) for name in group
    }
    lags = (uses.counts_lags | (beside_a_time - uses.in_moment)) & set(present)
    found = (uses.counts_coefficients | lags) & set(candidates)
    # One of them as an order settles the others where they count something.
    return found and found | ((uses.index | uses.in_case) & set(candidates))
