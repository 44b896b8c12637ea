"""Reserves under ARCH interest by the series or by simulation, beside the exact values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ...errors import NotComputable
from ...models.arch import Arch
from ..core.discount import Array
from ..core.figures import Figure
from ..core.lognormal import TOLERANCE
from ..simulation.engine import Simulator
from .arch import EXPLODES, ArchModel
from .arch_simulation import simulated_mean


def _partial_sums(models: list[ArchModel], amounts: Array) -> Array:
    """[model, order]: the series so far. The models differ only in their past."""
    from ..generated import arch as kernels

    first, horizon = models[0], len(amounts) - 1
    last = np.array([model.last_shock for model in models])[:, None]
    try:
        found = kernels.arch_coefficients(
            first.delta0, last, first.equation.loadings(horizon), np.arange(horizon + 1)
        )
    except kernels.DomainError as error:
        raise NotComputable(f"it is outside the domain of the series: {error}") from None
    linear = np.array([amounts * model.linear.discount(horizon).mean for model in models])
    terms = [
        np.sum(linear * c, axis=1) * first.delta1**k for k, c in enumerate([1.0, *found.values()])
    ]
    return np.cumsum(terms, axis=0).T


def _series_figure(sums: Array, order: int, exact: Figure) -> Figure:
    if exact.value is None:
        return Figure.missing(f"{EXPLODES}, so no series stands for it")
    value, precision = float(sums[order]), 1e3 * TOLERANCE * float(np.abs(sums[: order + 1]).max())
    method = f"the series in delta1 to order {order}; the error is from the exact value"
    return replace(
        Figure.of(value, method, abs(value - exact.value) + (exact.error or 0)), precision=precision
    )


def _advice(sums: Array, order: int, exact: float) -> str:
    errors = np.abs(sums - exact)
    best = int(np.argmin(errors))
    trend = "worse" if errors[order + 1] > errors[order] else "better"
    return (
        f"The series is asymptotic. For the mean, order {order + 1} would be {trend} than order "
        f"{order}; of orders 0 to {len(sums) - 1} the best is {best}, with an error of "
        f"{errors[best]:.1e}."
    )


def by_other_method(
    table: Arch,
    model: ArchModel,
    exact: Mapping[str, Figure],
    now: Array,
    later: Array | None,
    levels: tuple[float, ...],
    simulator: Simulator,
) -> tuple[dict[str, Figure], list[str]]:
    """The mean, and next year's reserve at given shocks. ``now`` and ``later`` are expected
    losses."""
    shocks = [model.first_deviation * NormalDist().inv_cdf(level) for level in levels]
    groups = [(["mean"], [model], now)]
    if later is not None and levels:
        paths = [f"next_year.given_shock.{level}" for level in levels]
        groups.append((paths, [model.after([shock]) for shock in shocks], later))
    found: dict[str, Figure] = {}
    notes = [
        f"The {table.method} gives the mean and the reserves at given shocks; all else is exact."
    ]
    for paths, models, amounts in groups:
        if table.method == "simulation":
            for path, start in zip(paths, models, strict=True):
                # A sample never meets the paths that make a value explode.
                explodes = exact[path].value is None
                found[path] = exact[path] if explodes else simulated_mean(start, amounts, simulator)
            continue
        try:
            sums = _partial_sums(models, amounts)
        except NotComputable as error:
            found |= dict.fromkeys(paths, Figure.missing(str(error)))
            continue
        found |= {
            p: _series_figure(row, table.order, exact[p])
            for p, row in zip(paths, sums, strict=True)
        }
        if paths == ["mean"] and exact["mean"].value is not None:
            notes.append(_advice(sums[0], table.order, exact["mean"].value))
    return found | {"exact_mean": exact["mean"]}, notes
