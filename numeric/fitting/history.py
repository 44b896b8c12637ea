"""From a history of rates to an ``[interest]`` table, with the evidence for it."""

from __future__ import annotations

import itertools
import json
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from ... import notebook
from ...errors import InputError, NotComputable, shorten
from ...inputs.readers.rates import Quote, read_history, yearly_forces
from ...inputs.study.interest import read_interest
from ...inputs.tables.reader import Choices
from ...inputs.tables.source import Source
from ...inputs.tables.toml_file import Whole, validated
from ...models.arima import is_stationary
from ...models.declaration import Interest, located
from ...models.model import Model, declaration, forms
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
class _Candidate:
    """A model to fit: its family, and the orders of its ARIMA equation."""

    family: type[Interest]
    p: int
    d: int
    q: int

    @staticmethod
    def named(text: str) -> _Candidate:
        try:
            model = Model(text)
        except InputError:
            model = None
        if not (model and model.orders and "fit" in model.abilities):
            kinds = ", ".join(forms("fit"))
            raise InputError(f"cannot fit '{shorten(text)}'; choose auto, {kinds}")
        p, d, q = (model.orders[letter] for letter in "pdq")
        if max(p, q) > _HIGHEST_ORDER or d > 2:
            raise InputError(f"to fit, p and q may be at most {_HIGHEST_ORDER}, and d at most 2")
        return _Candidate(declaration(model), p, d, q)

    @property
    def name(self) -> str:
        return self.family.written({"p": self.p, "d": self.d, "q": self.q})

    @property
    def parameters(self) -> list[str]:
        lags = [
            f"{n}{k + 1}" for n, order in (("phi", self.p), ("theta", self.q)) for k in range(order)
        ]
        return ["mean", *lags, *self.family.shock_parameters]

    def fitted(self, forces: Array) -> Estimated:
        series, needed = np.diff(forces, self.d), _YEARS_A_PARAMETER * len(self.parameters)
        if len(series) < max(needed, _FEWEST_YEARS):
            raise InputError(
                f"{self.name} needs {max(needed, _FEWEST_YEARS) + self.d} whole years, and there "
                f"are {len(forces)}"
            )
        if series.std() < 1e-12:
            raise InputError("the yearly forces do not vary, so there is nothing to fit")
        estimator: Callable[[Array, int, int], Estimated] = located(self.family.estimator)
        with np.errstate(all="ignore"):
            return estimator(series, self.p, self.q)

    def bic(self, found: Estimated) -> float:
        return float(len(self.parameters) * np.log(len(found.residuals)) - 2 * found.log_likelihood)


class _Estimate(TypedDict):
    value: float
    standard_error: float | None


@dataclass(frozen=True)
class Fit:
    """An interest model fitted to a history, as `fit` returns it.

    ``print`` shows it as the start of a study.

    Attributes
    ----------
    model : str
        The model's name, such as "AR(1)".
    interest : dict
        The ``[interest]`` table for a study, which starts from the end of the history.
    estimates : dict
        The ``value`` and the ``standard_error`` of each parameter.
    diagnostics : dict of str to float
        The p-values of tests on the residuals: ``autocorrelation``, ``arch`` and ``normality``.
    log_likelihood : float
        Its maximum.
    compared : dict of str to float
        The BIC of each model that was tried, the best first.
    forces : dict of str to float
        The force of interest in each year of the history.
    notes : tuple of str
        How the history was read, and doubts about the fit.

    Examples
    --------
    >>> import pandas as pd
    >>> from annuitas import fit
    >>> rates = pd.Series([3.0, 5.0, 4.0] * 4, index=range(2001, 2013))
    >>> fit(rates, "iid", quote="force", unit="percent")
    <Fit of iid to 12 years: mean 0.04, sigma 0.008165>
    """

    model: str
    interest: dict[str, Any]
    estimates: dict[str, _Estimate]
    diagnostics: dict[str, float]
    log_likelihood: float
    compared: dict[str, float]
    forces: dict[str, float]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Describe the fit as ``annuitas fit --json`` does.

        Returns
        -------
        dict
            Its attributes.

        Examples
        --------
        >>> import pandas as pd
        >>> from annuitas import fit
        >>> rates = pd.Series([3.0, 5.0, 4.0] * 4, index=range(2001, 2013))
        >>> fit(rates, "iid", quote="force", unit="percent").to_dict()["model"]
        'iid'
        """
        return asdict(self) | {"notes": list(self.notes)}

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {found['value']:.4g}" for name, found in self.estimates.items())
        return f"<Fit of {self.model} to {len(self.forces)} years: {shorten(values, 120)}>"

    def _repr_html_(self) -> str:
        headings = ("Parameter", "Estimate", "Standard error")
        notes = [*self._tests(), self._ranking(), *self.notes]
        return notebook.table(self._title(), headings, self._rows(), (1, 2), notes)

    def __str__(self) -> str:
        rows = [("", "estimate", "standard error"), *self._rows()]
        lines = [self._title(), "", *(f"{name:8}{x:>12}{error:>16}" for name, x, error in rows)]
        lines += ["", *self._tests()]
        said = (self._ranking(), *self.notes)
        lines += ["", *(line for note in said for line in textwrap.wrap(shorten(note, 2_000), 96))]
        table = (f"{key} = {json.dumps(value)}" for key, value in self.interest.items())
        return "\n".join([*(f"# {line}".rstrip() for line in lines), "", "[interest]", *table])

    def _title(self) -> str:
        years = list(self.forces)
        return f"{self.model}, fitted to {len(years)} yearly forces, {years[0]} to {years[-1]}"

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        for name, found in self.estimates.items():
            error = "-" if found["standard_error"] is None else f"{found['standard_error']:.2g}"
            yield name, f"{found['value']:.5g}", error

    def _tests(self) -> list[str]:
        return [f"p = {p:.3f} for {name} ({_TESTS[name]})" for name, p in self.diagnostics.items()]

    def _ranking(self) -> str:
        ranked = ", ".join(f"{name} {bic:.1f}" for name, bic in self.compared.items())
        return f"Log likelihood {self.log_likelihood:.2f}. BIC: {ranked}."


def _table(model: _Candidate, found: Estimated, forces: Array) -> dict[str, Any]:
    """The ``[interest]`` table of the fitted model, with the end of the history as its past."""
    p, q, values = model.p, model.q, found.values.tolist()
    spread = dict(zip(model.parameters[p + q + 1 :], values[p + q + 1 :], strict=True))
    table = {
        "model": model.family.model,
        "mean": values[0],
        "ar": values[1 : p + 1],
        "theta": values[p + 1 : p + q + 1],
        "d": model.d,
        **spread,
        "past_rates": forces[len(forces) - p - model.d :].tolist(),
        "past_shocks": found.shocks[
            len(found.shocks) - max(q, model.family.variance_lags) :
        ].tolist(),
    }
    table = {key: value for key, value in table.items() if value != [] and (key != "d" or value)}
    read_interest(table, "the fitted model")
    return table


def _diagnosed(
    model: _Candidate, found: Estimated, forces: Array
) -> tuple[dict[str, float], list[str]]:
    """The p-values of the tests on the residuals, and advice on what they and the fit show."""
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import adfuller

    residuals, used = found.residuals, model.p + model.q
    lags = max(min(10, len(residuals) // 5), used + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chances = {
            "autocorrelation": acorr_ljungbox(residuals, [lags], model_df=used).iloc[0, 1],
            "arch": acorr_ljungbox(np.abs(residuals), [lags]).iloc[0, 1],
            "normality": jarque_bera(residuals)[1],
        }
        wanders = not model.d and adfuller(forces, maxlag=1, autolag=None)[1] > 0.1
    advice = {
        "The residuals are autocorrelated: try a higher order.": chances["autocorrelation"] < 0.05,
        "Large shocks come in spells: an ARCH model allows for some of that.": chances["arch"]
        < 0.05,
        "The residuals are not normal, so far quantiles will be off.": chances["normality"] < 0.05,
        "A unit root is not rejected (Dickey-Fuller), so the mean is poorly known.": wanders,
        "The autoregression is explosive, so forecasts run away.": not is_stationary(
            tuple(found.values[1 : model.p + 1].tolist())
        ),
        "The mean is that of the differences: a drift that never ends.": model.d,
        "The estimate is at an edge, or the likelihood is flat: no standard errors.": np.isnan(
            found.errors
        ).any(),
    }
    tested = {name: float(p) for name, p in chances.items() if np.isfinite(p)}
    return tested, [words for words, applies in advice.items() if applies]


def fit_history(rates: Any, given: Mapping[str, Any]) -> Fit:
    """Fit the model that is asked for; for "auto", the ARMA model of least BIC up to (2, 2)."""
    request = validated(_Request, given, "")
    is_auto = request.model.strip().lower() == "auto"
    first = _Candidate.named("iid" if is_auto else request.model)
    history = read_history(Source(rates, Path(), request, "rates"))
    by_year, how = yearly_forces(history, request.quote, request.first, request.last)
    forces = np.array(list(by_year.values()))
    fits = {first: first.fitted(forces)}
    for p, q in list(itertools.product(range(3), repeat=2))[1:] if is_auto else ():
        candidate = replace(first, p=p, q=q)
        with suppress(InputError, NotComputable):
            fits[candidate] = candidate.fitted(forces)
    ranked = sorted(fits, key=lambda model: model.bic(fits[model]))
    best, found = ranked[0], fits[ranked[0]]
    diagnostics, advice = _diagnosed(best, found, forces)
    estimates: dict[str, _Estimate] = {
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
        {model.name: model.bic(fits[model]) for model in ranked},
        {str(year): force for year, force in by_year.items()},
        (*history.notes, *how, *advice),
    )
