"""From a history of rates to an ``[interest]`` table, with the evidence for it."""

from __future__ import annotations

import itertools
import json
import textwrap
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, NotComputable, shorten
from ...inputs.readers.rates import Quote, read_history, yearly_forces
from ...inputs.study.interest import read_interest
from ...inputs.tables.reader import Choices
from ...inputs.tables.source import Source
from ...inputs.tables.toml_file import Whole, validated
from ...models.arch import Arch
from ...models.arima import Arima, is_stationary
from ...models.model import Model, forms
from ..core.arrays import Array

if TYPE_CHECKING:
    from .estimation import Estimated

_FEWEST_YEARS, _YEARS_A_PARAMETER, _HIGHEST_ORDER = 10, 3, 12
_TESTS = {
    "autocorrelation": "Ljung-Box, on the residuals",
    "arch": "Ljung-Box, on their sizes",
    "normality": "Jarque-Bera",
}


class _Request(Choices):
    model: str
    quote: Quote | None
    first: Whole | None
    last: Whole | None


@dataclass(frozen=True)
class _Orders:
    p: int = 0
    d: int = 0
    q: int = 0
    is_arch: bool = False

    @staticmethod
    def parse(text: str) -> _Orders:
        try:
            model = Model(text)
        except InputError:
            model = None
        if not (model and model.orders and "fit" in model.abilities):
            kinds = ", ".join(forms("fit"))
            raise InputError(f"cannot fit '{shorten(text)}'; choose auto, {kinds}")
        orders = model.orders
        if max(orders.values(), default=0) > _HIGHEST_ORDER or orders.get("d", 0) > 2:
            raise InputError(f"to fit, p and q may be at most {_HIGHEST_ORDER}, and d at most 2")
        return _Orders(
            orders.get("p", 0), orders.get("d", 0), orders.get("q", 0), model.family == Arch.model
        )

    @property
    def name(self) -> str:
        family = Arch if self.is_arch else Arima
        return family.written({"p": self.p, "d": self.d, "q": self.q})

    @property
    def parameters(self) -> list[str]:
        lags = [
            f"{n}{k + 1}" for n, order in (("phi", self.p), ("theta", self.q)) for k in range(order)
        ]
        return ["mean", *lags, *(("delta0", "delta1") if self.is_arch else ("sigma",))]

    def fitted(self, forces: Array) -> Estimated:
        from . import estimation

        series, needed = np.diff(forces, self.d), _YEARS_A_PARAMETER * len(self.parameters)
        if len(series) < max(needed, _FEWEST_YEARS):
            raise InputError(
                f"{self.name} needs {max(needed, _FEWEST_YEARS) + self.d} whole years, and there "
                f"are {len(forces)}"
            )
        if series.std() < 1e-12:
            raise InputError("the yearly forces do not vary, so there is nothing to fit")
        with np.errstate(all="ignore"):
            return (estimation.arch if self.is_arch else estimation.arma)(series, self.p, self.q)

    def bic(self, found: Estimated) -> float:
        return float(len(self.parameters) * np.log(len(found.residuals)) - 2 * found.log_likelihood)


@dataclass(frozen=True)
class Fit:
    """``estimates`` have a ``value`` and a ``standard_error``; ``diagnostics`` are p-values;
    ``compared`` has the BIC of each model tried. As text it is the start of a study."""

    model: str
    interest: dict[str, Any]
    estimates: dict[str, dict[str, float | None]]
    diagnostics: dict[str, float]
    log_likelihood: float
    compared: dict[str, float]
    forces: dict[str, float]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"notes": list(self.notes)}

    def __str__(self) -> str:
        years = list(self.forces)
        lines = [
            f"{self.model}, fitted to {len(years)} yearly forces, {years[0]} to {years[-1]}",
            "",
        ]
        lines.append(f"{'':8}{'estimate':>12}{'standard error':>16}")
        for name, found in self.estimates.items():
            error = "-" if found["standard_error"] is None else f"{found['standard_error']:.2g}"
            lines.append(f"{name:8}{found['value']:12.5g}{error:>16}")
        lines += ["", *(f"p = {p:.3f} for {k} ({_TESTS[k]})" for k, p in self.diagnostics.items())]
        ranked = ", ".join(f"{name} {bic:.1f}" for name, bic in self.compared.items())
        said = (f"Log likelihood {self.log_likelihood:.2f}. BIC: {ranked}.", *self.notes)
        lines += ["", *(line for note in said for line in textwrap.wrap(shorten(note, 2_000), 96))]
        table = (f"{key} = {json.dumps(value)}" for key, value in self.interest.items())
        return "\n".join([*(f"# {line}".rstrip() for line in lines), "", "[interest]", *table])


def _table(orders: _Orders, found: Estimated, forces: Array) -> dict[str, Any]:
    p, q, values = orders.p, orders.q, found.values.tolist()
    spread = dict(zip(orders.parameters[p + q + 1 :], values[p + q + 1 :], strict=True))
    table = {
        "model": "arch" if orders.is_arch else "arima",
        "mean": values[0],
        "ar": values[1 : p + 1],
        "theta": values[p + 1 : p + q + 1],
        "d": orders.d,
        **spread,
        "past_rates": forces[len(forces) - p - orders.d :].tolist(),
        "past_shocks": found.shocks[len(found.shocks) - max(q, orders.is_arch) :].tolist(),
    }
    table = {key: value for key, value in table.items() if value != [] and (key != "d" or value)}
    read_interest(table, "the fitted model")
    return table


def _diagnosed(
    orders: _Orders, found: Estimated, forces: Array
) -> tuple[dict[str, float], list[str]]:
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import adfuller

    residuals, used = found.residuals, orders.p + orders.q
    lags = max(min(10, len(residuals) // 5), used + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chances = {
            "autocorrelation": acorr_ljungbox(residuals, [lags], model_df=used).iloc[0, 1],
            "arch": acorr_ljungbox(np.abs(residuals), [lags]).iloc[0, 1],
            "normality": jarque_bera(residuals)[1],
        }
        wanders = not orders.d and adfuller(forces, maxlag=1, autolag=None)[1] > 0.1
    advice = {
        "The residuals are autocorrelated: try a higher order.": chances["autocorrelation"] < 0.05,
        "Large shocks come in spells: an ARCH model allows for some of that.": chances["arch"]
        < 0.05,
        "The residuals are not normal, so far quantiles will be off.": chances["normality"] < 0.05,
        "A unit root is not rejected (Dickey-Fuller), so the mean is poorly known.": wanders,
        "The autoregression is explosive, so forecasts run away.": not is_stationary(
            tuple(found.values[1 : orders.p + 1].tolist())
        ),
        "The mean is that of the differences: a drift that never ends.": orders.d,
        "The estimate is at an edge, or the likelihood is flat: no standard errors.": np.isnan(
            found.errors
        ).any(),
    }
    tested = {name: float(p) for name, p in chances.items() if np.isfinite(p)}
    return tested, [words for words, applies in advice.items() if applies]


def fit_history(rates: Any, given: Mapping[str, Any]) -> Fit:
    request = validated(_Request, given, "")
    is_auto = request.model.strip().lower() == "auto"
    first = _Orders() if is_auto else _Orders.parse(request.model)
    history = read_history(Source(rates, Path(), request, "rates"))
    by_year, how = yearly_forces(history, request.quote, request.first, request.last)
    forces = np.array(list(by_year.values()))
    fits = {first: first.fitted(forces)}
    for p, q in list(itertools.product(range(3), repeat=2))[1:] if is_auto else ():
        with suppress(InputError, NotComputable):
            fits[_Orders(p, 0, q)] = _Orders(p, 0, q).fitted(forces)
    ranked = sorted(fits, key=lambda orders: orders.bic(fits[orders]))
    best, found = ranked[0], fits[ranked[0]]
    diagnostics, advice = _diagnosed(best, found, forces)
    estimates = {
        name: {
            "value": float(value),
            "standard_error": float(error) if np.isfinite(error) else None,
        }
        for name, value, error in zip(best.parameters, found.values, found.errors, strict=True)
    }
    return Fit(
        best.name,
        _table(best, found, forces),
        estimates,
        diagnostics,
        found.log_likelihood,
        {orders.name: orders.bic(fits[orders]) for orders in ranked},
        {str(year): force for year, force in by_year.items()},
        (*history.notes, *how, *advice),
    )
