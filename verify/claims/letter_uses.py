"""What each letter of a claim serves as: an index, an exponent, a rate, a model's order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from ...symbolic.core.algebra import SERIES
from ...symbolic.core.formula import Definition, Formula, names_in
from ...symbolic.core.quantities import Covariance, Expectation, v

_Names = frozenset[str]
# For each variable of a definition or a sum, the claim's letters that it stands for.
_Bound = Mapping[str, _Names]
# Followed through the definitions like a letter, it marks what depends on a discount factor.
_RANDOM = "~"
_COEFFICIENTS = {"phi", "theta"}
_LAGGED = {*_COEFFICIENTS, "psi", "zeta", "autocovariance", "eps", "y", "Y"}


@dataclass
class Uses:
    """The letters in each role, followed through the claim's definitions."""

    # Must be whole: a time, a subscript, a limit, or a power of what may be negative or random.
    index: set[str] = field(default_factory=set)
    exponent: set[str] = field(default_factory=set)
    # A time in a model in continuous time, and a limit of an integral.
    real_time: set[str] = field(default_factory=set)
    integral_limit: set[str] = field(default_factory=set)
    # A divisor inside a power, as the m of (1 + i/m)^m.
    frequency: set[str] = field(default_factory=set)
    # The x of 1 + x, and of 1 - x, in a power, a divisor or a logarithm.
    one_plus: set[str] = field(default_factory=set)
    one_minus: set[str] = field(default_factory=set)
    # A subscript or a limit of the model's coefficients, and of any of its lagged sequences.
    counts_coefficients: set[str] = field(default_factory=set)
    counts_lags: set[str] = field(default_factory=set)
    in_moment: set[str] = field(default_factory=set)
    in_case: set[str] = field(default_factory=set)
    # Letters that are compared with one another, or added up in a power of the model's own.
    same_kind: set[_Names] = field(default_factory=set)


class _Walk:
    """A pass over an expression and its definitions, which records the role of each letter."""

    def __init__(
        self, definitions: Iterable[Definition], sequences: _Names, processes: _Names
    ) -> None:
        self.processes = processes
        self.definitions, self.sequences = {d.name: d for d in definitions}, sequences
        self.uses = Uses()
        self.entered: set[tuple[object, ...]] = set()
        self.results: dict[tuple[object, ...], _Names] = {}

    def call(self, node: sp.Basic, bound: _Bound) -> tuple[Definition, dict[str, _Names]] | None:
        name = node.name if isinstance(node, sp.Symbol | AppliedUndef) else ""
        definition = self.definitions.get(name)
        if not definition or len(definition.variables) != len(node.args):
            return None
        if node.is_Symbol and name in bound:
            return None
        pairs = zip(definition.variables, node.args, strict=True)
        return definition, {own.name: self.letters(given, bound) for own, given in pairs}

    def letters(self, node: sp.Basic, bound: _Bound) -> _Names:
        """The letters that reach the value by arithmetic, not as a subscript or in a condition."""
        if called := self.call(node, bound):
            key = (called[0].name, *called[1].values())
            if key not in self.results:
                self.results[key] = frozenset()
                self.results[key] = self.letters(called[0].body, called[1])
            return self.results[key]
        if node.is_Symbol:
            return bound.get(node.name, frozenset({node.name}))
        if isinstance(node, v | Expectation | Covariance | AppliedUndef):
            return frozenset({_RANDOM} if isinstance(node, v) else ())
        if isinstance(node, SERIES):
            return self.letters(node.function, {**bound, node.limits[0][0].name: frozenset()})
        parts = [case.expr for case in node.args] if node.is_Piecewise else node.args
        return frozenset().union(*(self.letters(part, bound) for part in parts))

    def reached(self, node: sp.Basic) -> set[str]:
        """The names in it and in the definitions that it needs."""
        formula = Formula.of(node, self.definitions.values())
        return names_in(sp.Tuple(node, *(d.body for d in formula.definitions)))

    def certain(self, parts: Iterable[sp.Basic], bound: _Bound, place: str) -> _Names:
        found = frozenset[str]().union(*(self.letters(part, bound) for part in parts))
        if _RANDOM in found:
            raise InputError(
                f"v(...) stands in {place}; what is inside a moment must be a polynomial in "
                "discount factors"
            )
        return found

    def index(self, letters: _Names, of: set[str]) -> None:
        of = of & self.sequences
        self.uses.index |= letters
        self.uses.counts_coefficients |= letters if of & _COEFFICIENTS else set()
        self.uses.counts_lags |= letters if of & _LAGGED else set()

    def offset_from_one(self, base: sp.Expr, bound: _Bound) -> None:
        for factor in sp.Mul.make_args(base):
            constant, rest = factor.as_coeff_Add()
            if constant == 1 and len(own := self.letters(rest, bound)) == 1:
                is_less = rest.could_extract_minus_sign()
                (self.uses.one_minus if is_less else self.uses.one_plus).update(own)

    def power(self, node: sp.Pow, bound: _Bound) -> None:
        letters = self.certain([node.exp], bound, "an exponent")
        base = self.letters(node.base, bound)
        self.offset_from_one(node.base, bound)
        if node.exp.is_number:
            return
        self.uses.exponent |= letters
        is_coefficient = str(node.base).rstrip("0123456789") in _COEFFICIENTS
        if is_coefficient or "M" in names_in(node.base):
            self.terms(node.exp, bound)
        if _RANDOM in base or node.base.is_negative or is_coefficient:
            self.uses.index |= letters
        for divisor in node.atoms(sp.Pow):
            if divisor.base.is_Symbol and divisor.exp == -1:
                self.uses.frequency |= self.letters(divisor.base, bound)

    def visit(self, node: sp.Basic, bound: _Bound, in_moment: bool, recurs: bool) -> None:
        uses, parts = self.uses, node.args
        if called := self.call(node, bound):
            definition, own = called
            if (key := (definition.name, in_moment, *own.values())) not in self.entered:
                self.entered.add(key)
                again = bool(own) and definition.name in self.reached(definition.body)
                self.visit(definition.body, own, in_moment, again)
        elif node.is_Symbol:
            uses.in_moment |= self.letters(node, bound) if in_moment else set()
        elif isinstance(node, SERIES):
            index, *limits = parts = node.limits[0]
            ends, within = self.certain(limits, bound, "a limit"), self.reached(node.function)
            is_random = _RANDOM in self.letters(node.function, bound) or node.function.has(v)
            if not isinstance(node, sp.Integral) or (is_random and not self.processes):
                self.index(ends, within)
            else:
                (uses.real_time if is_random else uses.integral_limit).update(ends)
            self.visit(node.function, {**bound, index.name: frozenset()}, in_moment, recurs)
            parts = tuple(limits)
        elif isinstance(node, Expectation | Covariance):
            in_moment = True
        elif node.is_Pow:
            self.power(node, bound)
        elif node.is_Relational:
            letters = self.certain(parts, bound, "a comparison")
            # A recursion must count down to its start.
            uses.index |= letters if recurs and node.free_symbols <= _symbols(bound) else set()
            self.terms(node.lhs - node.rhs, bound)
        elif node.is_Piecewise:
            uses.in_case.update(*(self.letters(case.cond, bound) for case in parts))
        elif isinstance(node, sp.Function | sp.Max | sp.Min):
            name = type(node).__name__
            letters = self.certain(parts, bound, f"{name.lower() if name[1:] else name}(...)")
            if name in self.processes:
                uses.real_time |= letters
            elif isinstance(node, v) or name in self.sequences:
                self.index(letters, {name})
            elif isinstance(node, sp.exp):
                uses.exponent |= letters
            elif isinstance(node, sp.log):
                self.offset_from_one(parts[0], bound)
        for part in parts:
            self.visit(part, bound, in_moment, recurs)

    def terms(self, total: sp.Expr, bound: _Bound) -> None:
        bare = (k for k, c in total.as_coefficients_dict().items() if k.is_Symbol and c.is_Integer)
        self.uses.same_kind.add(frozenset().union(*(self.letters(term, bound) for term in bare)))


def _symbols(names: Iterable[str]) -> set[sp.Symbol]:
    return {sp.Symbol(name) for name in names}


@lru_cache(maxsize=4_096)
def uses_in(formula: Formula, sequences: _Names, processes: _Names = frozenset()) -> Uses:
    """The roles in which a formula uses its letters.

    ``sequences`` names the functions whose arguments are whole numbers, other than the
    ``processes``, which run in continuous time. The result is shared, and must not be changed.
    A discount factor where no moment can be taken of it is refused.
    """
    walk = _Walk(formula.definitions, sequences, processes)
    walk.visit(formula.value, {}, False, False)
    return walk.uses
