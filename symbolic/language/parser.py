"""Users' formulas, read by a grammar of our own. Nothing in the text is ever executed."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from fractions import Fraction
from typing import NoReturn

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError, shorten, suggestion
from ..core import functions
from ..core.algebra import cases, conjuncts, relation, series
from ..core.limits import MAX_EXPONENT, MAX_NESTING, MAX_NUMBER_DIGITS, MAX_TEXT
from ..core.quantities import Covariance, Expectation

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[A-Za-z][A-Za-z0-9_]*(?:\.[A-Za-z0-9_]+)*"
_OPERATOR = r"\*\*|<=|>=|==|!=|[-+*/^()\[\],<>=|]"
_COMPARISONS = ("<", "<=", ">", ">=", "==", "=", "!=")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*"} | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_MOMENTS = {"E": 1, "Var": 1, "Cov": 2}
_SERIES = {"sum": sp.Sum, "prod": sp.Product, "integral": sp.Integral}

Function = tuple[int, Callable[..., sp.Expr]]
FUNCTIONS: dict[str, Function] = {
    name: (entry.arity, entry.build)
    for name, entry in functions.FUNCTIONS.items()
    if entry.in_grammar
}


@dataclass(frozen=True)
class Scope:
    """The names that a text may use. ``other`` is asked about any name that is not listed.

    With ``open_cases``, ``if(test, a)`` is allowed, and has no value where the test fails. With
    ``lists``, an unknown function is a list. A moment may be given anything but the first shocks
    only if ``functions`` has ``|``, which takes the moment's builder, its arguments and the givens.
    """

    values: Mapping[str, sp.Expr] = field(default_factory=dict)
    functions: Mapping[str, Function] = field(default_factory=dict)
    other: Callable[[str], sp.Expr | None] = lambda name: None
    hyphenated: tuple[str, ...] = ()
    open_cases: bool = False
    lists: bool = False


def parse_number(text: str, what: str) -> Fraction:
    """The exact value of a decimal or a fraction. ``what`` names it in an error."""
    written = text.translate(_TYPOGRAPHY).strip()
    if not re.fullmatch(rf"[-+]?(?:{_NUMBER}|[0-9]+/0*[1-9][0-9]*)", written[:2000]):
        raise InputError(f"{what}: '{shorten(text)}' is not a number")
    digits, _, exponent = written.lower().partition("e")
    if len(written) > MAX_NUMBER_DIGITS or abs(int(exponent or 0)) > MAX_NUMBER_DIGITS:
        raise InputError(f"{what}: '{shorten(digits)}' has more than {MAX_NUMBER_DIGITS} digits")
    return Fraction(written)


def tokens_of(text: str, hyphenated: Sequence[str]) -> list[tuple[str, int]]:
    """The tokens of the text, each with the position of its first character."""
    words = [re.escape(word) + r"\b(?:\.\w+)?" for word in hyphenated]
    pattern = "|".join([*words, _NUMBER, _NAME, _OPERATOR, r"\S"])
    return [(found.group(), found.start()) for found in re.finditer(pattern, text)]


def parse(text: str, scope: Scope) -> sp.Expr | Boolean:
    """The text as a SymPy expression or comparison."""
    reader = _Reader(text, scope)
    result = reader.condition(separators=("and", ","))
    if reader.next:
        hint = "; write * for a product" if re.match(r"[\w(.]", reader.next) else ""
        reader.fail(f"unexpected '{shorten(reader.next, 20)}'", hint)
    if result.has(sp.zoo, sp.nan):
        raise InputError(f"'{shorten(text)}' divides by zero or takes log(0)")
    return result


def is_condition(parsed: sp.Basic) -> bool:
    return not isinstance(parsed, sp.Expr)


def parse_expression(text: str, scope: Scope) -> sp.Expr:
    result = parse(text, scope)
    if is_condition(result):
        raise InputError(f"'{shorten(text)}' is a comparison where an expression is needed")
    return result


def parse_condition(text: str, scope: Scope) -> Boolean:
    result = parse(text, scope)
    if not is_condition(result):
        raise InputError(f"'{shorten(text)}' is not a condition such as 0 < s < t")
    return result


class _Reader:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, scope: Scope) -> None:
        if len(text) > MAX_TEXT:
            raise InputError(f"the expression is longer than {MAX_TEXT:,} characters")
        self.text, self.scope = text.translate(_TYPOGRAPHY), scope
        self.tokens = tokens_of(self.text, scope.hyphenated)
        self.position = 0
        self.depth = 0
        self.bound: list[str] = []

    @property
    def next(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def fail(self, problem: str, hint: str = "", back: int = 0) -> NoReturn:
        at = self.position - back
        place = f"character {self.tokens[at][1] + 1}" if at < len(self.tokens) else "the end"
        raise InputError(f"{problem} at {place} of '{shorten(self.text)}'{hint}")

    def take(self, *wanted: str) -> str:
        token = self.next
        if token not in wanted:
            return ""
        self.position += 1
        return token

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.fail(f"expected '{token}'")

    def condition(self, separators: tuple[str, ...] = ("and",)) -> sp.Expr | Boolean:
        parts = [self.comparison()]
        while is_condition(parts[0]) and self.take(*separators):
            parts.append(self.comparison())
            if not is_condition(parts[-1]):
                self.fail("expected a comparison")
        return parts[0] if len(parts) == 1 else sp.And(*parts)

    def comparison(self) -> sp.Expr | Boolean:
        left = self.sum()
        links = []
        while operator := self.take(*_COMPARISONS):
            right = self.sum()
            if (left - right).has(sp.zoo, sp.nan):
                self.fail("division by zero", back=1)
            links.append(relation(left, "==" if operator == "=" else operator, right))
            left = right
        return sp.And(*links) if links else left

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        result = self.signed()
        while operator := self.take("*", "/"):
            factor = self.signed()
            result = self.sized(result * factor if operator == "*" else result / factor)
        return result

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"more than {MAX_NESTING} levels of nesting")
        sign = self.take("-", "+")
        result = self.signed() if sign else self.power()
        self.depth -= 1
        return -result if sign == "-" else result

    def power(self) -> sp.Expr:
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.signed()
        inner = [power.exp for power in base.atoms(sp.Pow) if power.exp.is_Rational]
        reach = max(map(abs, [1, *inner])) * max(map(abs, [1, *exponent.atoms(sp.Rational)]))
        if reach > MAX_EXPONENT:
            self.fail(f"an exponent above {MAX_EXPONENT:,}", back=1)
        return self.sized(base**exponent)

    def sized(self, value: sp.Expr) -> sp.Expr:
        """Refuse a constant before it grows too long to compute with."""
        factor = value.as_coeff_Mul()[0]
        bits = max(abs(factor.p), factor.q).bit_length() if factor.is_Rational else 0
        too_long = bits > 7 * MAX_NUMBER_DIGITS
        if not too_long and not value.is_Atom and value.is_number:
            estimate = value.evalf(5)
            if estimate.is_real is False and not value.has(sp.zoo):
                self.fail("a value that is not real", back=1)
            too_long = estimate.is_Float and abs(sp.log(abs(estimate))) > 3 * MAX_NUMBER_DIGITS
        if too_long or value.has(sp.I):
            self.fail("a number too long" if too_long else "a value that is not real", back=1)
        return value

    def atom(self) -> sp.Expr:
        token = self.next
        if self.take("("):
            inner = self.sum()
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            self.position += 1
            return sp.Rational(parse_number(token, "in the expression"))
        if not re.match("[A-Za-z]", token):
            self.fail(f"unexpected '{shorten(token)}'" if token else "expected a value")
        self.position += 1
        if token in _MOMENTS and self.next in ("[", "("):
            return self.moment(token)
        if self.next == "(":
            return self.call(token)
        return self.value(token)

    def value(self, name: str) -> sp.Expr:
        if name in self.bound:
            return sp.Symbol(name)
        known = {"pi": sp.pi, "e": sp.E, **self.scope.values}
        found = known[name] if name in known else self.scope.other(name)
        if found is None:
            self.fail(f"unknown name '{shorten(name)}'", suggestion(name, [*known, *_MOMENTS]), 1)
        return found

    def arguments(
        self, name: str, count: int, or_one: bool = False, or_more: bool = False
    ) -> list[sp.Expr]:
        found = [self.sum()]
        while self.take(","):
            found.append(self.sum())
        is_allowed = (or_one and len(found) == 1) or (or_more and len(found) > count)
        if len(found) != count and not is_allowed:
            self.fail(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(found)},")
        if any(argument.has(sp.zoo, sp.nan) for argument in found):
            self.fail("division by zero", back=1)
        return found

    def moment(self, name: str) -> sp.Expr:
        closing = "]" if self.take("[", "(") == "[" else ")"
        bodies = self.arguments(name, _MOMENTS[name])
        known, start = 0, self.position

        def build(*own: sp.Expr) -> sp.Expr:
            return Expectation(own[0], known) if name == "E" else Covariance(own[0], own[-1], known)

        while self.take("," if known else "|") and self.take(f"eps{known + 1}"):
            known += 1
        if "|" in self.scope.functions and self.next != closing:
            known, self.position = 0, start
        elif self.tokens[self.position - 1][0] in ",|":
            self.expect(f"eps{known + 1}")
        found = self.given(build, bodies)
        self.expect(closing)
        return found

    def given(self, build: Callable[..., sp.Expr], arguments: list[sp.Expr]) -> sp.Expr:
        """A statistic of the arguments, given whatever follows a bar."""
        items: list[sp.Basic] = []
        while "|" in self.scope.functions and self.take(*([",", "and"] if items else "|")):
            items += conjuncts(item) if is_condition(item := self.comparison()) else [item]
            if not items or item is sp.false:
                self.fail("what is given must be random", back=1)
        return self.scope.functions["|"][1](build, arguments, items) if items else build(*arguments)

    def call(self, name: str) -> sp.Expr:
        known = {**FUNCTIONS, **self.scope.functions}
        if self.scope.lists and name not in (*known, *_SERIES, "if"):
            is_misspelt = name[2:] and get_close_matches(name.lower(), [*known, *_SERIES], 1, 0.75)
            known |= {} if is_misspelt else {name: (1, sp.Function(name))}
        if name not in (*known, *_SERIES, "if"):
            hint = suggestion(name, [*known, *_SERIES])
            self.fail(f"unknown function '{shorten(name)}'", hint, back=1)
        self.expect("(")
        if name in _SERIES:
            result = self.series(name)
        elif name == "if":
            tests = [self.condition()]
            while self.take("or"):
                tests.append(self.condition())
            if not all(map(is_condition, tests)):
                self.fail("if takes a comparison first")
            test = sp.Or(*tests)
            self.expect(",")
            values = self.arguments("if, after its comparison,", 2, self.scope.open_cases)
            result = cases(zip(values, (test, sp.true), strict=False))
        else:
            count, build = known[name]
            is_listed = name in FUNCTIONS and name not in self.scope.functions
            or_more = name == "diff" or (is_listed and functions.FUNCTIONS[name].takes_more)
            result = self.sized(self.given(build, self.arguments(name, count, or_more=or_more)))
        self.expect(")")
        return result

    def series(self, name: str) -> sp.Expr:
        """``sum(term, index, first, last)``: the index is named after the term that uses it."""
        depth, index = 0, ""
        for at, (token, _) in enumerate(self.tokens[self.position : -1], self.position):
            depth += (token in "([") - (token in ")]")
            if depth < 0 or (token == "," and depth == 0):
                index = self.tokens[at + 1][0] if depth == 0 else ""
                break
        if not re.fullmatch(r"[A-Za-z]\w*", index):
            self.fail(f"expected {name}(term, index, first, last)")
        self.bound.append(index)
        term = self.sum()
        self.bound.pop()
        for token in (",", index, ","):
            self.expect(token)
        first, last = self.arguments(f"{name}, after its index,", 2)
        return series(_SERIES[name], term, sp.Symbol(index), first, last)
