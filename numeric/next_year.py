"""Next year's reserve, and its value discounted to now, as random variables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from ..errors import NotComputable
from . import approximations, moments
from .discount import Array, Estimate, InterestModel, RandomValue
from .figures import Figure

NOTE = (
    "Next year's reserve is for every policy surviving the year, before the premiums and after "
    "the year-end payments of that date."
)


def _attempt(compute: Callable[[], Figure]) -> Figure:
    try:
        return compute()
    except NotComputable as error:
        return Figure.missing(str(error))


def _approximation(
    name: str, shape: dict[str, Figure], probability: float, exact: Figure
) -> Figure:
    mean, sd, skewness, kurtosis = (shape[k].value for k in ("mean", "sd", "skewness", "kurtosis"))
    if mean is None or sd is None or skewness is None or (kurtosis is None and name == "pearson"):
        return Figure.missing("the moments that it needs are not")
    if name == "pearson" and kurtosis is not None:
        value = mean + sd * approximations.pearson(probability, skewness, kurtosis)
    else:
        value = mean + sd * approximations.normal_power(probability, skewness)
    if exact.value is None:
        return Figure(value, "an approximation from the moments, of unknown error")
    return Figure.of(
        value, "an approximation from the moments", abs(value - exact.value) + (exact.error or 0)
    )


def _described(value: RandomValue, probabilities: Iterable[float]) -> dict[str, Figure]:
    shape = moments.summary(value.mean, value.variance, value.cumulant, value.method)
    exact = {p: _attempt(partial(value.quantile, p)) for p in probabilities}
    found = {**shape, **{f"quantiles.{p}": figure for p, figure in exact.items()}}
    for name in ("pearson", "normal_power"):
        for p, figure in exact.items():
            found[f"{name}.{p}"] = _attempt(partial(_approximation, name, shape, p, figure))
    return found


def next_year_figures(
    model: InterestModel,
    amounts: Array,
    reserve_now: Estimate,
    probabilities: Iterable[float],
    confidence: float,
) -> dict[str, Figure]:
    """``amounts`` are the expected losses from time 1, as seen then."""
    wanted = sorted({*probabilities, confidence})
    found = {
        f"next_year.{name}.{path}": figure
        for name, value in zip(("reserve", "discounted"), model.next_year(amounts), strict=True)
        for path, figure in _described(value, wanted).items()
    }
    needed = found[f"next_year.discounted.quantiles.{confidence}"]
    if needed.value is not None:
        method = f"the {confidence} quantile of the discounted reserve, less the mean"
        needed = Figure.of(
            needed.value - reserve_now.value, method, (needed.error or 0) + reserve_now.error
        )
    return found | {"next_year.addition": needed}
