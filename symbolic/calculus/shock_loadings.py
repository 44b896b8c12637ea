"""The expectation rule: collect each shock's loading, factor by independence, apply M."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import sympy as sp

from ..core.algebra import exp, largest, product, series
from ..core.formula import unroller
from ..core.quantities import Expectation, indexed_symbol, j, mean, mgf, mu, sigma, zeta
from ..language.query import Monomial, monomials_of
from ..models.arima import Arima
from ..models.noise import Noise
from . import recurrences
from .arrangements import Arrangement


@dataclass(frozen=True)
class ShockGroup:
    """Shocks whose loadings on the logarithm of each monomial have the same form.

    There are ``count`` with equal loadings, or so many for each j within ``limits``.
    """

    loadings: tuple[sp.Expr, ...]
    count: sp.Expr = sp.S.One
    limits: tuple[sp.Expr, sp.Expr] | None = None

    def summed(self, term: sp.Expr) -> sp.Expr:
        if self.limits is None or term == 0:
            return self.count * term
        return self.count * series(sp.Sum, term, j, *self.limits)

    def multiplied(self, factor: sp.Expr) -> sp.Expr:
        if self.limits is None:
            return factor**self.count
        return series(sp.Product, factor, j, *self.limits) ** self.count


@dataclass(frozen=True)
class ShockLoadings:
    """The logarithms of some monomials: a constant each, plus independent shocks."""

    constants: tuple[sp.Expr, ...]
    groups: tuple[ShockGroup, ...]
    noise: Noise

    def _over_groups(self, term: Callable[[tuple[sp.Expr, ...]], sp.Expr]) -> sp.Expr:
        if not self.noise.is_normal:
            return sp.Add(*(group.summed(term(group.loadings)) for group in self.groups))
        inner = (group.summed(term(group.loadings) / sigma**2) for group in self.groups)
        return sigma**2 * sp.factor_terms(sp.Add(*inner), sign=False, clear=True)

    def log_moment(self, *which: int) -> sp.Expr:
        """The logarithm of the mean of the product of the chosen monomials."""

        def term(loadings: tuple[sp.Expr, ...]) -> sp.Expr:
            loading = sp.Add(*(loadings[k] for k in which))
            return self.noise.log_mgf(_upright(loading) if self.noise.is_normal else loading)

        return sp.Add(*(self.constants[k] for k in which)) + self._over_groups(term)

    def log_dependence(self) -> sp.Expr:
        """log E[AB] - log E[A] - log E[B] for two monomials."""
        if self.noise.is_normal:
            return self._over_groups(lambda pair: self.noise.log_dependence(-pair[0], -pair[1]))
        return self._over_groups(lambda pair: self.noise.log_dependence(*pair))

    def moment(self, *which: int) -> sp.Expr:
        """The mean of the product of the chosen monomials, as a product of values of M."""
        factors = [exp(sp.Add(*(self.constants[k] for k in which)))]
        for group in self.groups:
            loading = sp.Add(*(group.loadings[k] for k in which))
            factors.append(group.multiplied(mgf(loading)) if loading != 0 else 1)
        return product(*factors)

    def covariance(self) -> sp.Expr:
        return self.moment(0, 1) - product(self.moment(0), self.moment(1))


def _upright(loading: sp.Expr) -> sp.Expr:
    """The loading or its negative, whichever reads better in an even function: 1 - theta, not
    theta - 1."""
    constant = loading.as_coeff_Add()[0]
    flip = constant < 0 if constant else loading.could_extract_minus_sign()
    return -loading if flip else loading


def _on_each(
    monomials: Sequence[Monomial], effect: Callable[[sp.Expr], sp.Expr]
) -> tuple[sp.Expr, ...]:
    """A change in each accumulated force, as a change in the logarithm of each monomial."""
    return tuple(-sp.Add(*(power * effect(time) for time, power in m)) for m in monomials)


def _given_shocks(
    model: Arima, monomials: Sequence[Monomial], known: int
) -> tuple[list[list[sp.Expr]], list[ShockGroup]]:
    """For each monomial, the constant in its logarithm and the loading of each known shock; and
    the shocks that are averaged over.

    A conditional mean in a monomial is a constant times an exponential of the shocks that it is
    given. The constant is a mean over shocks of its own, as if they were independent copies.
    """
    plain = [tuple(p for p in m if not isinstance(p[0], Expectation)) for m in monomials]
    inner = [(k, *p) for k, m in enumerate(monomials) for p in m if p not in plain[k]]
    depth = max([known, *(int(moment.args[-1]) for _, moment, _ in inner)])
    effects = [mean, *(lambda time, k=k: zeta(time - k) for k in range(1, depth + 1))]
    rows = [[_on_each([m], effect)[0] for effect in effects] for m in plain]
    open_times = [t for m in plain for t, _ in m if not (t.is_Integer and t <= depth)]
    future = _on_each(plain, lambda time: zeta(time - j) * int(time in open_times))
    groups = [ShockGroup(future, limits=(sp.Integer(depth + 1), largest(open_times or [0])))]
    if recurrences.past_horizon(model) >= 0:
        past = _on_each(plain, lambda time: zeta(time + j) - zeta(j))
        groups.append(ShockGroup(past, limits=(sp.S.Zero, recurrences.past_horizon(model))))
    for which, moment, power in inner:
        (own,), copies = _given_shocks(model, monomials_of(moment), int(moment.args[-1]))
        for k, loading in enumerate(own):
            rows[which][k] += power * loading
        for group in copies:
            loadings = tuple(group.loadings[0] * int(k == which) for k in range(len(rows)))
            groups.append(replace(group, loadings=loadings, count=group.count * power))
    groups += [ShockGroup(tuple(row[k] for row in rows)) for k in range(known + 1, depth + 1)]
    return [row[: known + 1] for row in rows], groups


def general_loadings(model: Arima, monomials: Sequence[Monomial], known: int) -> ShockLoadings:
    """The shocks' loadings on some monomials, for any model and any order of the times, given
    the first ``known`` shocks."""
    rows, groups = _given_shocks(model, monomials, known)
    seen = [sp.S.One, *(indexed_symbol("eps", k + 1) for k in range(known))]
    constants = tuple(sp.Add(*map(sp.Mul, row, seen)) for row in rows)
    return ShockLoadings(constants, tuple(groups), model.noise)


@cache
def _unroller(model: Arima) -> Callable[[sp.Expr], sp.Expr]:
    return unroller(recurrences.definitions(model))


def moving_average_loadings(
    model: Arima, monomials: Sequence[Monomial], order: Arrangement
) -> ShockLoadings:
    """The shocks' loadings on some monomials under a moving average, for one arrangement of the
    times.

    Widening a gap beyond q only adds shocks whose loading has settled, so the loadings are read
    off times that are at most q apart.
    """
    unroll, memory = _unroller(model), model.q
    used = {time for monomial in monomials for time, _ in monomial}
    near: dict[sp.Expr, int] = {}
    value: dict[sp.Expr, sp.Expr] = {}
    surplus: dict[sp.Expr, sp.Expr] = {}
    position, elapsed, gap, width = 0, sp.S.Zero, sp.S.Zero, 0
    for time, step in zip(order.times, order.gaps, strict=True):
        elapsed, gap = elapsed + step, gap + step
        width = min(width + (int(step) if step.is_Integer else memory), memory)
        if time in used:
            position += width
            near[time], value[time], surplus[time] = position, elapsed, gap - width
            gap, width = sp.S.Zero, 0

    def loading(lag: int) -> sp.Expr:
        return unroll(zeta(min(lag, memory)))

    counts: dict[tuple[sp.Expr, ...], sp.Expr] = {}

    def add(effects: dict[sp.Expr, sp.Expr], count: sp.Expr) -> None:
        loadings = tuple(map(_flat, _on_each(monomials, effects.__getitem__)))
        counts[loadings] = counts.get(loadings, 0) + count

    for when in range(1 - memory if model.stationary else 1, position + 1):
        add({time: loading(k - when) - loading(-when) for time, k in near.items()}, sp.S.One)
    for index, count in enumerate(surplus.values()):
        add({time: loading(memory) * int(k >= index) for k, time in enumerate(near)}, count)

    def expected(time: sp.Expr) -> sp.Expr:
        early = min(near[time], memory)
        return value[time] * mu + (unroll(mean(early)) - early * mu)

    groups = tuple(ShockGroup(key, count) for key, count in counts.items() if count != 0)
    return ShockLoadings(_on_each(monomials, expected), groups, model.noise)


def _flat(loading: sp.Expr) -> sp.Expr:
    return sp.expand_mul(loading) if any(a.has(sp.Add) for a in loading.args) else loading
