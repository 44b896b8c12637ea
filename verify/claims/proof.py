"""Where the engine has a closed form for a claim's quantity, try to prove the printed one equal."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError
from ...symbolic.calculus.expectation import derive_moments
from ...symbolic.core.algebra import conjuncts, substitute
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Definition, Formula, names_in, unroller
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.language.plain import plain
from ...symbolic.language.query import Query
from ...symbolic.models.arima import Arima
from .reading import Reading

# Expansion is attempted only on what is certain to stay small.
_MAX_OPERATIONS = 400
_MAX_DEGREE = 8


def derived(reading: Reading, expr: sp.Expr) -> Formula | None:
    """The engine's own formula for an expression in moments and named results, if it has one."""
    definitions = reading.formula(expr).definitions
    if "moments" not in reading.model.family.abilities or not all(map(_is_plain, definitions)):
        return None
    # The engine takes every letter of a condition for a whole number, and has names of its own.
    letters = reading.letters(expr)
    unfit = {name for name, letter in letters.items() if letter.parameter.kind != "integer"}
    unfit |= {*reading.read, *(p.name for p in reading.ranges.parameters if p.kind != "integer")}
    given = tuple(test for test in reading.given if not names_in(test) & unfit)
    try:
        written = unroller(definitions)(expr)
        if not written.has(Expectation, Covariance):
            return Formula.of(written, reading.model.shock_definitions)
        formula = _moments(reading.model, written, given)
        is_captured = names_in(written) & {definition.name for definition in formula.definitions}
        return None if is_captured - {"M"} else formula
    except (InputError, RecursionError):
        return None


@lru_cache(maxsize=256)
def _moments(model: Arima, expr: sp.Expr, given: tuple[Boolean, ...]) -> Formula:
    return derive_moments("", model, {"": Query.of(expr)}, given).outputs[0].formula


def _is_plain(definition: Definition) -> bool:
    return not definition.body.has(sp.Sum, sp.Product, sp.Piecewise)


def _closed(reading: Reading, expr: sp.Expr) -> sp.Expr | None:
    named = {
        name: formula for name, formula in reading.outputs.items() if expr.has(sp.Symbol(name))
    }
    formula = None if expr.has(sp.Sum, sp.Product) else derived(reading, expr)
    if formula is None or not all(f.is_closed for f in (formula, *named.values())):
        return None
    results = {sp.Symbol(name): own.written_out() for name, own in named.items()}
    closed = substitute(formula.written_out(), results)
    defined = {s: reading.formula(s) for s in map(sp.Symbol, reading.defined_in(expr))}
    if not all(own.is_closed for own in defined.values()):
        return None
    return substitute(closed, {s: own.written_out()[0] for s, own in defined.items()})


def short_form(reading: Reading, expr: sp.Expr) -> sp.Expr | None:
    closed = _closed(reading, expr)
    short = closed is not None and closed != expr and sp.count_ops(closed) < _MAX_OPERATIONS
    return closed if short else None


def derived_form(reading: Reading, expr: sp.Expr) -> str | None:
    closed = short_form(reading, expr)
    return None if closed is None else plain(closed)


def _degree(expr: sp.Basic) -> int:
    if expr.is_Pow:
        return _degree(expr.base) * int(max([1, *map(abs, expr.exp.atoms(sp.Rational))]) + 0.999)
    if expr.is_Add:
        return max(1, *map(_degree, expr.args))
    return (sum if expr.is_Mul else max)([0, *map(_degree, expr.args)])


def _is_safely_split(base: sp.Expr, domain: Domain) -> bool:
    """log(a b) = log a + log b, and (a^2)^(1/2) = a, only where a and b are not negative."""
    if not (base.is_Mul or base.is_Pow):
        return True
    positive = {p.symbol for p in domain.parameters if p.low >= 0}
    return all(
        factor in positive
        or factor.is_positive
        or isinstance(factor, sp.exp)
        or getattr(factor, "name", "") == "M"
        for factor in (part.base if part.is_Pow else part for part in sp.Mul.make_args(base))
    )


def _equal(left: sp.Expr, right: sp.Expr, domain: Domain) -> bool:
    both = sp.Tuple(left, right)
    if (
        both.has(sp.Piecewise)
        or sp.count_ops(both) > _MAX_OPERATIONS
        or _degree(both) > _MAX_DEGREE
    ):
        return bool(left == right)
    if sp.expand(left - right) == 0 or (
        not both.atoms(sp.Function) and sp.cancel(sp.expand(left - right)) == 0
    ):
        return True
    # Expansion may turn a sum into a product, which would then be split.
    both = sp.Tuple(left, right, sp.expand(left), sp.expand(right))
    bases = [p.base for p in both.atoms(sp.Pow) if not p.exp.is_Integer]
    bases += [logarithm.args[0] for logarithm in both.atoms(sp.log)]
    if not all(_is_safely_split(base, domain) for base in bases):
        return False
    logs = sp.expand_log(sp.log(left) - sp.log(right), force=True)
    return bool(sp.cancel(sp.expand(logs, force=True)) == 0)


def _solved(condition: Boolean) -> dict[sp.Symbol, sp.Expr]:
    return {t.lhs: t.rhs for t in conjuncts(condition) if isinstance(t, sp.Eq) and t.lhs.is_Symbol}


def proves(reading: Reading, quantity: sp.Expr, printed: sp.Expr) -> bool:
    if reading.bodies(quantity, printed).has(sp.Integral):
        return False
    true, claimed = _closed(reading, quantity), _closed(reading, printed)
    if true is None or claimed is None:
        return False
    branches = (
        [pair.args for pair in true.args] if isinstance(true, sp.Piecewise) else [(true, sp.true)]
    )
    for value, condition in branches:
        known = _solved(sp.And(condition, *reading.given))
        sides = sp.Tuple(value, claimed)
        for _ in known:
            sides = substitute(sides, known)
        if sides.has(sp.nan, sp.zoo) or not _equal(
            sides[0], sides[1], reading.domain(quantity, printed)
        ):
            return False
    return True
