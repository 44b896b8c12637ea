"""Closed forms through the roots of an autoregression of order at most 2.

The general form divides by differences of roots. Each pattern of roots that makes such a
difference vanish is derived afresh, which gives the limit of the general form there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..core.algebra import Case, cases, conjuncts, relation, substitute
from ..core.formula import Definition, unroller
from ..core.proofs import Proof, induction
from ..core.quantities import (
    autocovariance,
    constant,
    covariance,
    forecast,
    mean,
    mu,
    n,
    psi,
    s,
    sigma,
    t,
    variance,
    zeta,
)
from ..models.arima import Arima
from .geometric import Element, Geometric, factored, impulse_response, key_expr
from .recurrences import ZERO, definitions, psi_weights

r1, r2 = constant("r1", "r_1"), constant("r2", "r_2")
modulus, angle = constant("rho", r"\rho"), constant("omega", r"\omega")
_Closed = tuple[sp.Expr, list[Any]]


def has_closed_moments(model: Arima) -> bool:
    order = model.p + model.d
    return model.noise.is_normal and order > 0 and model.q <= order and order + model.q <= 2


def root_definitions(model: Arima) -> tuple[Definition, ...]:
    if model.p != 2:
        return ()
    phi1, phi2 = model.phi
    spread = sp.sqrt(phi1**2 + 4 * phi2)
    return (
        Definition(r1, (phi1 + spread) / 2),
        Definition(r2, (phi1 - spread) / 2),
        Definition(modulus, sp.sqrt(-phi2)),
        Definition(angle, sp.acos(phi1 / (2 * modulus))),
    )


def _root_patterns(model: Arima) -> list[tuple[sp.Expr, ...]]:
    """The patterns of autoregressive roots that may need a case of their own, from the most
    special to the general one."""
    one = sp.S.One
    if model.p == 0:
        return [()]
    phi1 = model.phi[0]
    if model.p == 1:
        return [(phi1,)] if model.stationary else [(one,), (-one,), (phi1,)]
    inside = [(phi1 / 2, phi1 / 2), (r1, r2)]
    points = [(one, one), (-one, -one), (one, -one)]
    on_circle = [(one, phi1 - 1), (-one, phi1 + 1), (r1, 1 / r1)]
    return inside if model.stationary else [*points, *on_circle, *inside]


@dataclass(frozen=True)
class _Pattern:
    """Closed forms of a model's weights and moments, for one pattern of autoregressive roots."""

    model: Arima
    roots: tuple[sp.Expr, ...]

    @cached_property
    def field(self) -> Any:
        symbols = sorted(sp.Tuple(*self.roots).free_symbols, key=str)
        return sp.field([*symbols, *self.model.theta] or [r1], sp.ZZ)[0]

    def element(self, value: sp.Expr) -> Element:
        return self.field.from_expr(value)

    @cached_property
    def coefficients(self) -> dict[sp.Symbol, sp.Expr]:
        """The phi of an autoregression with these roots."""
        by_order = [sp.Add(*self.roots), -sp.Mul(*self.roots)]
        return dict(zip(self.model.phi, map(sp.expand, by_order), strict=False))

    @property
    def condition(self) -> Boolean:
        fixed = [(c, e) for c, e in self.coefficients.items() if c != e and not e.has(r1)]
        return sp.And(*(relation(symbol, "==", value) for symbol, value in fixed))

    @cached_property
    def response(self) -> Geometric:
        return impulse_response([*map(self.element, self.roots), *[self.field.one] * self.model.d])

    @cached_property
    def accumulated_response(self) -> Geometric:
        return self.response.summed().shifted(1)

    def averaged(self, sequence: Geometric, offset: int = 0) -> Geometric:
        """The moving average applied to the sequence, read from n + offset."""
        found = sequence.shifted(offset)
        for lag, theta in enumerate(self.model.theta, 1):
            found = found - sequence.shifted(offset - lag).scaled(self.element(theta))
        return found

    @cached_property
    def zeta(self) -> Geometric:
        return self.averaged(self.accumulated_response)

    def psi(self) -> _Closed:
        later = self.averaged(self.response, self.model.q)
        return later.as_expr(n - self.model.q), later.denominators()

    def mean(self) -> _Closed:
        """The mean of the accumulated force. Each known value acts on the model as a run of
        shocks in the first periods."""
        model = self.model
        known = {**model.past_rates}
        shocks = model.past_shocks

        def forcing(time: int) -> sp.Expr:
            value = model.next_force(
                lambda k: known.get(k, ZERO), lambda k: shocks.get(k, ZERO), sp.Integer(time), ZERO
            )
            return sp.expand(substitute(value, self.coefficients))

        forcings = [forcing(time) for time in range(1, model.p + model.d + 1)]
        parts = []
        for symbol in (*known.values(), *shocks.values()):
            terms = (
                self.accumulated_response.shifted(-time).scaled(self.element(value.coeff(symbol)))
                for time, value in enumerate(forcings, 1)
            )
            centred = symbol - mu if model.d == 0 and symbol in known.values() else symbol
            parts.append((centred, sum(terms, Geometric(self.field))))
        if model.d:
            drift = self.element(1 - sp.Add(*self.coefficients.values()))
            parts.append((mu, self.accumulated_response.summed().scaled(drift)))
        return _combined(parts, n, ZERO if model.d else n * mu)

    def variance(self) -> _Closed:
        found = (self.zeta * self.zeta).summed()
        if self.model.stationary:
            fading = self.zeta.transient()
            parts = [(Geometric.power(*key), f) for key, f in fading.separated().items()]
            parts.append((Geometric.power(self.field.one), fading.scaled(-1)))
            for a, (first, of_first) in enumerate(parts):
                for b, (second, of_second) in enumerate(parts[: a + 1]):
                    weight = (of_first * of_second).limit_sum() * (1 if a == b else 2)
                    found = found + (first * second).scaled(weight)
        return _combined([(sigma**2, found)], n)

    def covariance(self) -> _Closed:
        parts = self.zeta.separated().items()
        value, below = _combined(
            [(key_expr(k, t - s), (self.zeta * f).summed()) for k, f in parts], s
        )
        return sigma**2 * value, below


def _combined(
    parts: Iterable[tuple[sp.Expr, Geometric]], index: sp.Symbol, start: sp.Expr = ZERO
) -> _Closed:
    value, below = start, []
    for factor, sequence in parts:
        value += factor * sequence.as_expr(index)
        below += sequence.denominators()
    return value, below


@cache
def _pattern(model: Arima, roots: tuple[sp.Expr, ...]) -> _Pattern:
    return _Pattern(model, roots)


def _with_limits(model: Arima, derive: Callable[[_Pattern], _Closed]) -> list[Case]:
    """The cases of a closed form. A pattern of roots gets one of its own only where the case
    that would cover it divides by zero."""
    kept: list[tuple[_Pattern, _Closed]] = []
    for roots in reversed(_root_patterns(model)):
        pattern = _pattern(model, roots)
        moved = {**pattern.coefficients, **dict(zip((r1, r2), roots, strict=False))}
        covering = (
            denominators
            for wider, (_, denominators) in kept
            if all(_vanishes(e.lhs - e.rhs, moved) for e in conjuncts(wider.condition))
        )
        if not kept or any(_vanishes(d.as_expr(), moved) for d in set(next(covering))):
            kept.insert(0, (pattern, derive(pattern)))
    return [(value, pattern.condition) for pattern, (value, _) in kept]


def _vanishes(polynomial: sp.Expr, values: dict[sp.Symbol, sp.Expr]) -> bool:
    return bool(sp.expand(polynomial.xreplace(values)) == 0)


@cache
def moment_definition(model: Arima, name: str) -> Definition:
    """The closed form of ``mean`` or ``variance``, or of ``covariance`` for s <= t."""
    if model.stationary and name == "mean":
        return Definition(mean(n), n * mu)
    if model.stationary and name == "covariance":
        return Definition(covariance(s, t), (variance(s) + variance(t) - variance(t - s)) / 2)
    head = {"mean": mean(n), "variance": variance(n), "covariance": covariance(s, t)}[name]
    return Definition(head, cases(_with_limits(model, getattr(_Pattern, name))))


def _oscillating(model: Arima) -> sp.Expr:
    """The psi-weights at complex conjugate roots, written with a modulus and an angle."""
    response = _pattern(model, (r1, r2)).response
    lag = sp.Dummy()
    # Each term is c r^lag with c = +-r / (r1 - r2), and r1 - r2 = 2 i rho sin(omega).
    turns = {r1: angle, r2: -angle}
    value = ZERO
    for (base, _), coefficient in response.terms.items():
        sign = factored(coefficient / base) * (r1 - r2)
        phase = (lag + 1) * turns[base.as_expr()]
        value += sp.cancel(sign) * (sp.cos(phase) + sp.I * sp.sin(phase))
    real = modulus**lag * sp.factor_terms(value) / (2 * sp.I * sp.sin(angle))
    weights = [1, *(-theta for theta in model.theta)]
    return sp.Add(*(weight * real.xreplace({lag: n - k}) for k, weight in enumerate(weights)))


def psi_definition(model: Arima) -> Definition:
    """The psi-weights in closed form, for p at most 2."""
    unroll = unroller([psi_weights(model)], sp.expand)
    explicit = range(model.q + model.has_finite_memory)
    branches: list[Case] = [(unroll(psi(k)), relation(n, "==", k)) for k in explicit]
    if model.has_finite_memory:
        return Definition(psi(n), cases([*branches, (ZERO, True)]))
    *limits, general = _with_limits(model, _Pattern.psi)
    if model.p == 2 and model.d == 0:
        discriminant = model.phi[0] ** 2 + 4 * model.phi[1]
        limits.append((_oscillating(model), relation(discriminant, "<", 0)))
    return Definition(psi(n), cases([*branches, *limits, general]))


def _in_roots(model: Arima, value: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """The coefficients in terms of those roots that the value is written in."""
    if value.has(angle):
        return dict(zip(model.phi, (2 * modulus * sp.cos(angle), -(modulus**2)), strict=True))
    if value.has(r2):
        return dict(zip(model.phi, (r1 + r2, -r1 * r2), strict=True))
    return {model.phi[0]: r1 + 1 / r1} if value.has(r1) else {}


def _lemmas(model: Arima, name: str, case: Boolean) -> dict[sp.FunctionClass, sp.Expr]:
    """Forms of the sequences that a recurrence uses. The induction proves them along with it."""
    if name == "mean":
        known = [(rate, relation(n, "==", time)) for time, rate in model.past_rates.items()]
        return {forecast: cases([*known, (mean(n) - mean(n - 1), True)])}
    if name == "variance" and model.stationary:
        bend = (variance(n + 1) - 2 * variance(n) + variance(n - 1)) / 2
        return {autocovariance: cases([(variance(1), relation(n, "==", 0)), (bend, True)])}
    if name == "variance":
        *special, general = (_pattern(model, roots) for roots in _root_patterns(model))
        pattern = next((pattern for pattern in special if pattern.condition == case), general)
        return {zeta: pattern.zeta.as_expr(n), psi: zeta(n) - zeta(n - 1)}
    return {}


def solves_recurrence(model: Arima) -> Proof:
    """A proof by induction that a closed form, in each case, solves its defining recurrence."""

    def residuals(left: sp.Expr, right: sp.Expr) -> Iterator[sp.Expr]:
        shown = substitute(right, {left.args[0]: n})
        branches = [p.args for p in shown.args] if shown.is_Piecewise else [(shown, sp.true)]
        first_terms = [branch for branch in branches if branch[1].has(n)]
        roots = {root.head: root.body for root in root_definitions(model)}
        predictors = {d.head: d.body for d in model.predictors[1]}
        for value, condition in branches[len(first_terms) :]:
            fixed = {e.lhs: e.rhs for e in conjuncts(condition) if isinstance(e, sp.Eq)}
            claims = {left.func: cases([*first_terms, (value, True)])}
            claims |= _lemmas(model, left.name, condition)
            recurrences = [d for d in definitions(model) if d.head.func in claims]
            by_roots = _in_roots(model, value)
            for phi, written in by_roots.items():
                gap = (phi - written).as_numer_denom()[0]
                yield gap.xreplace(roots).xreplace(roots).xreplace(fixed)
            for residual in induction(claims, recurrences):
                in_roots = residual.xreplace(predictors).xreplace(fixed).xreplace(by_roots)
                yield in_roots.rewrite([sp.sin, sp.cos], sp.exp) if value.has(angle) else in_roots

    return residuals
