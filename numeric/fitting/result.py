"""What ``fit`` returns."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypedDict

import numpy as np

from ... import notebook
from ...errors import shorten
from ..core.arrays import Array
from .diagnostics import TESTS


class _Estimate(TypedDict):
    value: float
    standard_error: float | None


def estimates_of(names: Sequence[str], values: Array, errors: Array) -> dict[str, _Estimate]:
    return {
        name: {"value": float(x), "standard_error": float(error) if np.isfinite(error) else None}
        for name, x, error in zip(names, values, errors, strict=True)
    }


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
        The force of interest in each year of the history; for a short rate, at each of its dates.
    notes : tuple of str
        How the history was read, and doubts about the fit.
    sampling : {"point", "average"} or None
        For a short rate, whether the values were taken as point values or as averages.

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
    sampling: str | None = None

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
        count = f"{len(self.forces)} {'values' if self.sampling else 'years'}"
        return f"<Fit of {self.model} to {count}: {shorten(values, 120)}>"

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
        what = {"point": "point values", "average": "averages"}.get(
            self.sampling or "", "yearly forces"
        )
        return f"{self.model}, fitted to {len(years)} {what}, {years[0]} to {years[-1]}"

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        for name, found in self.estimates.items():
            error = "-" if found["standard_error"] is None else f"{found['standard_error']:.2g}"
            yield name, f"{found['value']:.5g}", error

    def _tests(self) -> list[str]:
        return [f"p = {p:.3f} for {name} ({TESTS[name]})" for name, p in self.diagnostics.items()]

    def _ranking(self) -> str:
        ranked = ", ".join(f"{name} {bic:.1f}" for name, bic in self.compared.items())
        return f"Log likelihood {self.log_likelihood:.2f}. BIC: {ranked}."
