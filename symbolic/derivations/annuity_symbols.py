"""A closed form in powers of rates, written in annuities certain at those rates."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from ..calculus.linear_systems import Names
from ..core.algebra import cases, relation
from ..core.derivation import Step, result_step
from ..core.formula import Definition
from ..core.quantities import Covariance, Expectation, quantity
from ..language.quantities import ANNUITIES

_AT_A_RATE = r"_{\overline{#1}|#2}"
# For each random annuity: its symbol at a fixed rate; the rate that a factor r a period stands
# for; and the sum of the powers of r that it is, from the power 0 or 1.
_CERTAIN = {
    "annuity": (quantity("a_certain", f"a{_AT_A_RATE}"), -1, 1),
    "annuity_due": (quantity("a_due_certain", rf"\ddot{{a}}{_AT_A_RATE}"), -1, 0),
    "accumulation": (quantity("s_certain", f"s{_AT_A_RATE}"), 1, 0),
    "accumulation_due": (quantity("s_due_certain", rf"\ddot{{s}}{_AT_A_RATE}"), 1, 1),
}


def in_annuity_symbols(step: Step, names: Names) -> Iterator[Step]:
    """For a moment of one level annuity whose closed form is a polynomial in powers of rates."""
    annuities = step.left.atoms(*ANNUITIES.values())
    if len(annuities) != 1 or not isinstance(step.left, Expectation | Covariance):
        return
    ((annuity,), value) = annuities, step.right
    *special, (closed, _) = [x.args for x in value.args] if value.is_Piecewise else [(value, True)]
    (symbol, direction, first), term = _CERTAIN[annuity.name], annuity.args[0]
    powers = [x for x in closed.atoms(sp.Pow, sp.exp) if x.has(term) and x.as_base_exp()[1] == term]
    holders = {x: sp.Dummy() for x in sorted(powers, key=sp.default_sort_key)}
    if (
        not 0 < len(powers) <= 4
        or closed.xreplace(holders).has(term)
        or closed.has(sp.Sum, sp.Piecewise)
    ):
        return
    rates = {x: x.as_base_exp()[0] for x in holders}
    sums = {x: 1 + own * (rates[x] - 1) / rates[x] ** first for x, own in holders.items()}
    polynomial = closed.xreplace(sums).as_poly(*holders.values())
    if polynomial is None:
        return
    bodies = {d.head: d.body for d in names.definitions}
    interest = [names.constant("j", bodies.get(r, r) ** direction - 1, 0) for r in rates.values()]
    terms = []
    for degrees, coefficient in polynomial.terms():
        own = names.constant("b", _in_rates(coefficient, names, set(rates.values())), 2)
        terms.append(
            own * sp.Mul(*(symbol(term, j) ** k for j, k in zip(interest, degrees, strict=True)))
        )
    n, j = names.two_times
    total = (
        ((1 + j) ** (direction * n) - 1) * direction / j * (1 + j) ** int(first == (direction > 0))
    )
    names.definitions.append(
        Definition(symbol(n, j), cases([(n, relation(j, "==", 0)), (total, True)]))
    )
    tests = (test for _, either in special for test in sp.Or.make_args(either))
    apart = [names.written_out(test.negated) for test in tests if test.rhs != 1 or test.has(term)]
    yield result_step(
        step.left,
        sp.Add(*terms),
        "In annuities certain, at the derived rates:",
        *step.conditions,
        *apart,
    )


def _in_rates(coefficient: sp.Expr, names: Names, rates: set[sp.Expr]) -> sp.Expr:
    """With every name but the rates written out, which lets it cancel."""
    bodies = {d.head: d.body for d in names.definitions if not d.variables and d.head not in rates}
    while coefficient.free_symbols & set(bodies):
        coefficient = coefficient.xreplace(bodies)
    return sp.factor(coefficient)
