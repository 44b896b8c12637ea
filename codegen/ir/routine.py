"""What a back end is given: results, their definitions, arguments and conditions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...symbolic.core.algebra import largest
from ...symbolic.core.domain import Domain, Parameter
from ...symbolic.core.formula import Definition, Formula

SMALLEST = 1e-280
SERIES_TERMS = sp.Symbol("SERIES_TERMS")
_Ranges = Mapping[sp.Symbol, tuple[Sequence[sp.Expr], Sequence[sp.Expr]]]


@dataclass(frozen=True)
class Routine:
    """One function to generate, as SymPy expressions.

    ``results`` maps each result's name to its value. A ``bounded`` one refuses large exponents.
    ``checks`` are further tests with their refusals, and no sequence is needed unless ``loops_if``.
    """

    name: str
    summary: str
    results: Mapping[str, sp.Expr]
    definitions: tuple[Definition, ...]
    domain: Domain
    bounded: bool = False
    checks: tuple[tuple[Boolean, str], ...] = ()
    loops_if: Boolean = sp.true
    # Whether it may hold solutions of differential equations, which have stable forms of their own.
    in_continuous_time: bool = False
    # How deeply the sums nest that stand for integrals.
    integrals: int = 0
    # The digits of the values against which it is certified.
    reference_digits: int = 50
    # Forms for plain doubles, which are tried first. Each leaves to the next the points where it
    # gives NaN.
    plain: tuple[Routine, ...] = ()
    # Set for such a form. Unless it is 0, the code bounds its own relative error as it runs, and
    # gives NaN where the bound is above this.
    error_limit: float | None = None
    # Whether derivatives are among the results.
    has_gradient: bool = False
    # The paragraphs with which the file opens: the model, the formula and the command.
    about: tuple[str, ...] = ()
    # The error that a user allows, in place of the arithmetic's own tolerance.
    tolerance: float | None = None
    # A smaller result may have the error that is allowed at this size.
    smallest: float = SMALLEST
    # Valuations run it, so it keeps its fastest form, and states what a screen finds against that.
    is_kernel: bool = False

    @property
    def arguments(self) -> list[Parameter]:
        """The parameters that a caller gives. The length of a list is read off the list."""
        lengths = {parameter.length for parameter in self.domain.parameters}
        return [p for p in self.domain.parameters if p.name not in lengths]

    @property
    def formula(self) -> Formula:
        return Formula(sp.Tuple(*self.results.values()), self.definitions)

    @property
    def cancellation_checks(self) -> list[tuple[sp.Basic, str]]:
        """For each result, a test that its terms leave enough digits, and the refusal."""
        sizes = (
            (sp.Add(*(sp.Abs(term, evaluate=False) for term in sp.Add.make_args(value))), value)
            for value in self.results.values()
        )
        words = "the terms cancel to less than 1e-17 of their size"
        return [
            (sp.Le(size, 10**17 * sp.Abs(v, evaluate=False), evaluate=False), words)
            for size, v in sizes
        ]

    @cached_property
    def last_indices(self) -> dict[str, list[sp.Expr]]:
        """For each sequence, expressions whose largest is the last index that is ever read."""
        by_name = {definition.name: definition for definition in self.definitions}
        found: dict[str, list[sp.Expr]] = {d.name: [] for d in self.definitions}

        def visit(node: sp.Basic, ranges: _Ranges, within: str) -> None:
            if isinstance(node, sp.Sum | sp.Product):
                index, first, last = node.limits[0]
                last = SERIES_TERMS if last is sp.oo else last
                span = (list(_bounds(first, ranges, -1)), list(_bounds(last, ranges, 1)))
                return visit(node.function, {**ranges, index: span}, within)
            if isinstance(node, AppliedUndef) and node.name in by_name and node.name != within:
                if by_name[node.name].first is None:
                    visit(by_name[node.name].at(*node.args), ranges, within)
                else:
                    found[node.name] += _bounds(node.args[0], ranges, 1)
            if node.is_Symbol and node.name in by_name.keys() - seen:
                seen.add(node.name)
                visit(by_name[node.name].body, {}, "")
            for argument in node.args:
                visit(argument, ranges, within)

        seen: set[str] = set()
        visit(sp.Tuple(self.formula.value, *(test for test, _ in self.checks)), {}, "")
        sequences = [d for d in reversed(self.definitions) if d.first is not None]
        for sequence in sequences:
            most = largest(found[sequence.name] or [sequence.first])
            found[sequence.name] = sorted(
                most.args if isinstance(most, sp.Max) else [most], key=str
            )
            span = ([sequence.first], found[sequence.name])
            visit(sequence.body, {sequence.variables[0]: span}, sequence.name)
        return {sequence.name: found[sequence.name] for sequence in sequences}


def _bounds(index: sp.Expr, ranges: _Ranges, sign: int) -> Iterator[sp.Expr]:
    """Candidates for the index's largest (sign 1) or smallest (-1) value over the ranges."""
    if index in ranges:
        yield from ranges[index][sign > 0]
    elif isinstance(index, sp.Abs):
        for side in (index.args[0], -index.args[0]) if sign > 0 else (sp.S.Zero,):
            yield from _bounds(side, ranges, sign)
    elif isinstance(index, sp.Max | sp.Min):
        for argument in index.args:
            yield from _bounds(argument, ranges, sign)
    elif index.is_Add:
        first, rest = index.as_two_terms()
        others = list(_bounds(rest, ranges, sign))
        yield from (a + b for a in _bounds(first, ranges, sign) for b in others)
    elif index.is_Mul:
        factor, rest = index.as_coeff_Mul()
        yield from (factor * b for b in _bounds(rest, ranges, sign if factor > 0 else -sign))
    else:
        yield index
