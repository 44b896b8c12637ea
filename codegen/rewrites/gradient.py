"""The derivatives of results by their real arguments, as further results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from random import Random

import mpmath as mp
import sympy as sp

from ...errors import CheckFailed, InputError, NotComputable
from ...symbolic.calculus.derivatives import Derivatives
from ...symbolic.calculus.expectation import EXP_DIFFERENCE
from ...symbolic.calculus.linear_systems import Names
from ...symbolic.core.algebra import SERIES, cases, relation, rewrite
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Condition, Domain
from ...symbolic.core.formula import Definition, Formula
from ...symbolic.evaluation.evaluate import evaluate
from ...symbolic.evaluation.sampling import find, show_point
from ...symbolic.evaluation.values import inputs
from ...symbolic.language.plain import plain
from .stable import stabilised_to_the_edge

_STEP, _CHECKS, _MARGIN = Fraction(1, 10**8), 2, sp.Rational(1, 10**7)
_SLOPE = sp.Function("derivative")


def is_slope(output: Output, of: Output) -> bool:
    return bool(output.left.func == _SLOPE and output.left.args[0] == of.left)


class _Named(Derivatives):
    def new_name(self, own: Definition) -> str:
        return self.names.bare(f"d_{own.name}_d_{self.parameter.name}")


def _in_general(formula: Formula, reals: set[sp.Symbol]) -> Formula:
    """Without the limits that it takes at special values, whose slopes are not the formula's.

    A recurrence that stands in for a closed form there holds nearby too, and so stays.
    """

    def is_limit(value: sp.Expr, test: sp.Basic) -> bool:
        own = Formula.of(value, formula.definitions)
        is_looped = value.has(*SERIES) or any(d.first is not None for d in own.definitions)
        equalities = (x.free_symbols & reals for x in test.atoms(sp.Eq))
        is_special = all(isinstance(x, sp.Eq) for x in test.atoms(sp.Rel)) and any(equalities)
        return is_special and not is_looped

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.Piecewise):
            return None
        return cases((rewrite(x, rule), test) for x, test in node.args if not is_limit(x, test))

    reals = reals | {d.head for d in formula.definitions if not d.variables}
    reals |= set(EXP_DIFFERENCE.variables)
    definitions = (replace(d, body=rewrite(d.body, rule)) for d in formula.definitions)
    return Formula(rewrite(formula.value, rule), tuple(definitions))


def _slope(formula: Formula, by: sp.Symbol, domain: Domain) -> Formula:
    general = _in_general(
        formula,
        {by}
        | (
            {p.symbol for p in domain.parameters if p.kind == "real"}
            if not domain.is_fixed
            else set()
        ),
    )
    names = Names({d.name for d in general.definitions} | set(domain.names), set())
    names.definitions += general.definitions
    value = _Named(names, by)(general.value)
    return Formula.of(value, names.definitions)


def _check(slope: Output, output: Output, by: str, domain: Domain) -> None:
    """Against central differences of the result itself."""
    rng = Random(4)
    for point in filter(None, (find(domain, rng) for _ in range(_CHECKS))):
        step = _STEP * (abs(point[by]) or 1)
        with suppress(NotComputable), mp.workdps(25):
            above, below = (
                evaluate(output.formula, {**point, by: point[by] + x}, 20) for x in (step, -step)
            )
            found, width = evaluate(slope.formula, point, 12), 2 * mp.mpf(float(step))
            if not abs(above - below - found * width) <= 1e-6 * abs(found * width) + 1e-18 * abs(
                above
            ):
                raise CheckFailed(
                    f"the derivative by {by} differs from the slope at {show_point(point)}"
                )


def _stable(output: Output, slope: Formula, by: sp.Symbol, domain: Domain) -> tuple[Formula, ...]:
    if domain.is_fixed and not slope.definitions:
        return tuple(dict.fromkeys([slope, Formula(stabilised_to_the_edge(slope.value, domain))]))
    return tuple(_slope(form, by, domain) for form in output.stable_forms())


def for_gradient(domain: Domain) -> Domain:
    """The domain with wider margins, as a derivative loses twice as many digits near a pole."""

    def wider(margin: Condition) -> Condition:
        if not (isinstance(margin.test, sp.Ge) and margin.test.rhs.is_Rational):
            return margin
        least = max(margin.test.rhs, _MARGIN) if margin.test.rhs > 0 else margin.test.rhs
        test = relation(margin.test.lhs, ">=", least)
        return (
            margin
            if test == margin.test
            else replace(margin, test=test, words=f"the gradient needs {plain(test)}")
        )

    return replace(domain, margins=tuple(map(wider, domain.margins)))


def with_gradient(outputs: Sequence[Output], domain: Domain) -> list[Output]:
    """The results, then ``d_x`` for each real argument x; with several results, ``d_NAME_d_x``."""
    needed = inputs(outputs, domain)
    reals = [p for p in domain.parameters if p.kind == "real" and p.name in needed]
    if not reals:
        raise InputError("there is no real argument, so there is no gradient")
    found = list(outputs)
    for output in outputs:
        for p in reals:
            name = f"d_{output.name}_d_{p.name}" if len(outputs) > 1 else f"d_{p.name}"
            slope = _slope(output.formula, p.symbol, domain)
            stable = cache(partial(_stable, output, slope, p.symbol, domain))
            left = _SLOPE(output.left, p.symbol)
            found.append(replace(output, name=name, left=left, formula=slope, stable=stable))
            _check(found[-1], output, p.name, domain.restricted(needed))
    return found
