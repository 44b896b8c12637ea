"""Mean values under ARCH interest by Lai and Frees's series in delta1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import NotComputable
from ..core.arrays import Array
from ..core.estimate import TOLERANCE
from ..core.figures import Figure
from ..generated.runtime import DomainError
from .arch_process import ArchProcess
from .arch_quadrature import EXPLODES


def _partial_sums(models: Sequence[ArchProcess], amounts: Array) -> Array:
    """The partial sums of the series by [model, order]. The models differ only in their past."""
    from ..generated import arch

    first, horizon = models[0], len(amounts) - 1
    last = np.array([model.last_shock for model in models])[:, None]
    try:
        found = arch.arch_coefficients(
            first.delta0, last, first.equation.loadings(horizon), np.arange(horizon + 1)
        )
    except DomainError as error:
        raise NotComputable(f"it is outside the domain of the series: {error}") from None
    linear = np.array([amounts * model.linear.discount(horizon).mean for model in models])
    terms = [
        np.sum(linear * c, axis=1) * first.delta1**k for k, c in enumerate([1.0, *found.values()])
    ]
    return np.cumsum(terms, axis=0).T


def _series_figure(sums: Array, order: int, exact: Figure) -> Figure:
    """The series to this order, with its distance from the exact value as its error."""
    if exact.value is None:
        return Figure.missing(f"{EXPLODES}, so no series stands for it")
    value, precision = float(sums[order]), 1e3 * TOLERANCE * float(np.abs(sums[: order + 1]).max())
    method = f"the series in delta1 to order {order}; the error is from the exact value"
    return replace(
        Figure.of(value, method, abs(value - exact.value) + (exact.error or 0)), precision=precision
    )


def _advice(sums: Array, order: int, exact: float) -> str:
    """A note on whether a higher order would be nearer to the exact value."""
    errors = np.abs(sums - exact)
    best = int(np.argmin(errors))
    trend = "worse" if errors[order + 1] > errors[order] else "better"
    return (
        f"The series is asymptotic. For the mean, order {order + 1} would be {trend} than order "
        f"{order}; of orders 0 to {len(sums) - 1} the best is {best}, with an error of "
        f"{errors[best]:.1e}."
    )


def series_figures(
    models: Sequence[ArchProcess], amounts: Array, order: int, exact: Sequence[Figure]
) -> tuple[list[Figure], str]:
    """The series for the amounts' mean value under each model, and advice on the first's order."""
    try:
        sums = _partial_sums(models, amounts)
    except NotComputable as error:
        return [Figure.missing(str(error))] * len(models), ""
    found = [_series_figure(row, order, figure) for row, figure in zip(sums, exact, strict=True)]
    return found, "" if exact[0].value is None else _advice(sums[0], order, exact[0].value)
