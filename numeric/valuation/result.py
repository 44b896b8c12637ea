"""What ``value`` returns."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from ... import notebook
from ...errors import InputError, shorten, suggestion
from ..core.figures import Figure, error_text, evidence, rounded
from ..distributions.distribution import Distribution
from .convergence import Convergence
from .ledger import Tables

if TYPE_CHECKING:
    from pandas import DataFrame

_PROBABILITY = re.compile(r"probability\.(above|below)\.(-?[0-9]+\.?[0-9]*(?:e[-+]?[0-9]{1,2})?)")
_OF_POLICY = re.compile(r"(premiums|reserves)\.([0-9]{1,10})")
SeriesName = Literal[
    "expected.benefits",
    "expected.cashflows",
    "expected.premiums",
    "payments",
    "premiums",
    "reserves",
    "surplus.matching_cashflows",
]


@dataclass(frozen=True)
class Verification:
    """One figure of a valuation, compared with an independent reference.

    Attributes
    ----------
    figure : str
        The figure's path.
    verdict : str
        "confirmed", "refuted" or "undecided".
    value : str or None
        The reference's value, as text because it has more digits than a float.
    detail : str
        How far apart the two are and may be, or why they could not be compared.

    Examples
    --------
    >>> from annuitas import value
    >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
    >>> study = {"interest": interest, "cashflows": {"amounts": [5, 105]}}
    >>> value(study, verify=True).verification[0]
    <Verification of mean: confirmed>
    """

    figure: str
    verdict: str
    value: str | None
    detail: str

    def __repr__(self) -> str:
        return f"<Verification of {self.figure}: {self.verdict}>"

    def _repr_html_(self) -> str:
        return notebook.attributes(self, "figure verdict value detail")


@dataclass(frozen=True)
class Valuation:
    """The figures of a study, as `value` returns them.

    They describe the loss: the present value of benefits and cash flows, less premiums.

    Attributes
    ----------
    figures : mapping of str to Figure
        Each number with its evidence, by a path such as ``"variance.interest"``.
    series : mapping of str to list
        The lists, such as ``"reserves"`` by policy and ``"expected.cashflows"`` by year.
    notes : tuple of str
        The assumptions that were made, and warnings.
    convergence : Convergence or None
        For cash flows that do not end, whether their value converges.
    verification : tuple of Verification
        With ``verify=True``, the comparison of each figure with its reference.
    not_checked : mapping of str to str
        With ``verify=True``, the figures that have no reference, each with the reason.
    outside_files : tuple of str
        The files that were read from outside the study's folder.

    Examples
    --------
    >>> from annuitas import value
    >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
    >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
    >>> bond
    <Valuation: mean 100.7427619, sd 13.98144706; 6 figures>
    """

    figures: Mapping[str, Figure]
    notes: tuple[str, ...] = ()
    series: Mapping[str, list[float | None]] = field(default_factory=dict)
    convergence: Convergence | None = None
    verification: tuple[Verification, ...] = ()
    _distribution: Callable[[], Distribution] | None = field(default=None, repr=False)
    not_checked: Mapping[str, str] = field(default_factory=dict)
    outside_files: tuple[str, ...] = ()
    _probability: Callable[[str, float], Figure] | None = field(default=None, repr=False)
    _tables: Tables = field(default_factory=dict, repr=False)
    _of_policy: Callable[[str, int], Figure] | None = field(default=None, repr=False)

    @staticmethod
    def of(
        figures: Mapping[str, Figure],
        notes: Iterable[str],
        series: Mapping[str, Any],
        convergence: Convergence | None,
        distribution: Callable[[], Distribution],
    ) -> Valuation:
        """Assemble a valuation, as `value` does.

        Parameters
        ----------
        figures, notes, convergence
            As the attributes.
        series : mapping of str to ndarray
            They become lists, with None for an entry that is not finite.
        distribution : callable
            It computes the `Distribution`, when that is first asked for.

        Returns
        -------
        Valuation
            The result, not yet verified.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> bond.of({"mean": bond.figure("mean")}, [], {}, None, lambda: bond.distribution)
        <Valuation: mean 100.7427619; 1 figure>
        """
        listed = {
            k: [x if math.isfinite(x) else None for x in v.tolist()] for k, v in series.items()
        }
        return Valuation(figures, tuple(notes), listed, convergence, (), distribution)

    @cached_property
    def distribution(self) -> Distribution:
        """The distribution of the loss. If no quantiles were asked for, it is computed now.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> print(f"{bond.distribution.ppf(0.995):.2f}")
        142.49
        """
        assert self._distribution
        with np.errstate(all="ignore"):
            return self._distribution()

    @overload
    def __getitem__(self, path: SeriesName) -> list[float | None]: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, path: str) -> float | None: ...
    def __getitem__(self, path: str) -> float | list[float | None] | None:
        """Look up the value of a figure, or a series.

        Parameters
        ----------
        path : str
            A key of `figures` or of `series`.

        Returns
        -------
        float, list or None
            None for a figure that could not be had; its `Figure.method` says why.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> bond["variance.mortality"]
        0.0
        >>> policies = {"product": "bond", "term": [1, 2], "benefit": 100, "coupon": 5}
        >>> study = {"interest": interest, "policies": policies, "report": {"reserves": True}}
        >>> [round(reserve, 2) for reserve in value(study)["reserves"]]
        [100.38, 100.74]
        """
        return self.series[path] if path in self.series else self.figure(path).value

    def __contains__(self, path: object) -> bool:
        return path in self.figures or path in self.series

    def figure(self, path: str) -> Figure:
        """Look up a figure with its evidence.

        Parameters
        ----------
        path : str
            A key of `figures`. A probability, such as ``"probability.above.1.4"`` or
            ``"probability.below.100"``, is computed now if the study did not ask for it. So
            are ``"premiums.1"`` and ``"reserves.1"``, for one policy of the first row.

        Returns
        -------
        Figure
            Its value, method and error.

        Raises
        ------
        InputError
            If the study did not ask for it.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> bond.figure("sd").method
        'exact, from the lognormal moments'
        """
        if path in self.figures:
            return self.figures[path]
        if self._probability and (asked := _PROBABILITY.fullmatch(path)):
            with np.errstate(all="ignore"):
                return self._probability(asked[1], float(asked[2]))
        if self._of_policy and (asked := _OF_POLICY.fullmatch(path)):
            with np.errstate(all="ignore"):
                return self._of_policy(asked[1], int(asked[2]))
        is_by_policy, group = path in ("reserves", "premiums"), path.partition(".")[0]
        first = f", or {path}.1 for the first policy" * bool(is_by_policy and self._of_policy)
        if path in self.series:
            hint = f"; it is a series, so write valuation['{path}']{first}"
        elif is_by_policy:
            hint = f"; it needs policies, and reserves = true in [report]{first}"
        elif group in ("sensitivities", "quantiles", "next_year") and not any(
            name.startswith(group) for name in self.figures
        ):
            hint = f"; it needs the key {group} in [report]"
        else:
            hint = suggestion(path, [*self.figures, *self.series])
        raise InputError(f"no figure '{shorten(path)}'{hint}")

    @property
    def mean(self) -> float | None:
        """The mean of the loss, which is the reserve; None if it could not be had.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> round(bond.mean, 4)
        100.7428
        """
        return self["mean"]

    @property
    def sd(self) -> float | None:
        """The standard deviation of the loss; None if it could not be had.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> round(bond.sd, 4)
        13.9814
        """
        return self["sd"]

    @property
    def skewness(self) -> float | None:
        """The skewness of the loss; None if it could not be had.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> round(bond.skewness, 4)
        0.4239
        """
        return self["skewness"]

    @property
    def kurtosis(self) -> float | None:
        """The kurtosis of the loss, which is 3 for a normal law; None if it could not be had.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> round(bond.kurtosis, 4)
        3.3216
        """
        return self["kurtosis"]

    def to_frame(self, table: str = "figures") -> DataFrame:
        """Tabulate the figures, the policies or the cash flows, as ``--export`` does.

        Parameters
        ----------
        table : {"figures", "policies", "cashflows"}, default "figures"
            Which table.

        Returns
        -------
        pandas.DataFrame
            The figures have a row for each path, with its ``value``, ``error``, the ``low`` and
            ``high`` ends of a simulation's 95% interval, and ``method``; and its ``verdict``, if it
            was verified. The policies have ``id`` and ``count``, and the ``benefit``, ``premium``
            and ``reserve`` of one policy. The cash flows have ``time`` and the expected
            ``cashflow``, with its mean ``discount`` factor and its ``present_value``.

        Raises
        ------
        InputError
            If the study has no such table.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> bond.to_frame().loc[["mean", "sd"], "value"].round(2).to_dict()
        {'mean': 100.74, 'sd': 13.98}
        >>> bond.to_frame("cashflows")[["time", "cashflow"]].to_numpy().tolist()
        [[0.0, 0.0], [1.0, 5.0], [2.0, 105.0]]
        """
        import pandas as pd

        if table in self._tables:
            with np.errstate(all="ignore"):
                return pd.DataFrame(self._tables[table]()).replace([np.inf, -np.inf], np.nan)
        if table != "figures":
            known = ", ".join([*self._tables, "figures"])
            raise InputError(f"this study has no table '{shorten(table)}'; it has {known}")
        figures = self.figures.values()
        frame = pd.DataFrame(
            [(f.value, f.error, *(f.interval or (None, None))) for f in figures],
            index=pd.Index(list(self.figures), name="figure"),
            columns=["value", "error", "low", "high"],
            dtype=float,
        )
        frame["method"] = [figure.method for figure in figures]
        if verdicts := self._verdicts():
            frame["verdict"] = [verdicts.get(path) for path in self.figures]
        return frame

    def to_dict(self) -> dict[str, Any]:
        """Describe the valuation as ``annuitas value --json`` does.

        Returns
        -------
        dict
            The values and series, nested by their paths, and their evidence under ``figures``.

        Examples
        --------
        >>> from annuitas import value
        >>> interest = {"model": "iid", "mean": 0.05, "sigma": 0.1}
        >>> bond = value({"interest": interest, "cashflows": {"amounts": [5, 105]}})
        >>> list(bond.to_dict()["variance"])
        ['interest', 'mortality']
        """
        tree: dict[str, Any] = {}
        values = {path: figure.value for path, figure in self.figures.items()}
        for path, value in {**values, **self.series}.items():
            *branches, leaf = _steps(path)
            node = tree
            for branch in branches:
                node = node.setdefault(branch, {})
            node[leaf] = value
        methods = {
            path: {"method": f.method, "error": f.error}
            | ({"interval": list(f.interval)} if f.interval else {})
            for path, f in self.figures.items()
        }
        if self.convergence:
            tree["convergence"] = dict(vars(self.convergence))
        if self.verification:
            tree["verification"] = [vars(found) for found in self.verification]
            tree["not_checked"] = dict(self.not_checked)
        tree["outside_files"] = list(self.outside_files)
        return {"quantiles": {}, **tree, "figures": methods, "notes": list(self.notes)}

    def _verdicts(self) -> dict[str, str]:
        verdicts = {found.figure: found.verdict for found in self.verification}
        return dict.fromkeys(self.not_checked, "not checked") | verdicts

    def __repr__(self) -> str:
        headline = {path: self.figures[path] for path in ("mean", "sd") if path in self}
        moments = (
            f"{path} {'not available' if figure.value is None else rounded(figure)}"
            for path, figure in headline.items()
        )
        counts = [f"{len(self.figures)} figure{'s' * (len(self.figures) != 1)}"]
        if refuted := sum(found.verdict == "refuted" for found in self.verification):
            counts.append(f"{refuted} REFUTED")
        counts += ["see its notes"] * bool(self.notes)
        return f"<Valuation: {', '.join(moments)}; {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        verdicts, rows = self._verdicts(), []
        for path, figure in self.figures.items():
            verdict = [verdicts.get(path, "")] * bool(verdicts)
            rows.append([path, rounded(figure), error_text(figure), *verdict, evidence(figure)])
        headings = ["Figure", "Value", "Error", *["Reference"] * bool(verdicts), "Method"]
        notes = [f"Series: {', '.join(self.series)}."] * bool(self.series)
        if self.convergence:
            notes.append(f"Convergence: {self.convergence.verdict}; {self.convergence.reason}.")
        return notebook.table("Valuation", headings, rows, (1, 2), [*notes, *self.notes])


def _steps(path: str) -> list[str]:
    """The keys that a path nests under. A number, as in ``quantiles.0.95``, is one key."""
    words = path.split(".")
    named = next((k for k, word in enumerate(words) if word[0] in "-0123456789"), len(words))
    return [*words[:named], *([".".join(words[named:])] if words[named:] else [])]
