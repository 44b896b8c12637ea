"""A number with its evidence, or the plain statement that it could not be had."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, shorten, suggestion

if TYPE_CHECKING:
    from .convergence import Convergence
    from .distribution import Distribution

OVERFLOWS = "it overflows floating point"


@dataclass(frozen=True)
class Figure:
    """``error`` bounds the numerical error. With no ``value``, ``method`` says why.

    For an approximation, ``precision`` is the error in the approximation itself. A simulated figure
    has its standard error, and an ``interval`` of 95% confidence.
    """

    value: float | None
    method: str
    error: float | None = None
    precision: float | None = None
    interval: tuple[float, float] | None = None

    @staticmethod
    def of(value: float, method: str, error: float, failure: str = OVERFLOWS) -> Figure:
        if not (math.isfinite(value) and math.isfinite(error)):
            return Figure.missing(failure)
        return Figure(float(value), method, float(error))

    @staticmethod
    def missing(reason: str) -> Figure:
        return Figure(None, f"not available: {reason}")

    def widened(self, bias: float) -> Figure:
        """Allowing for one more approximation, which may move the value this far."""
        if self.value is None or not bias:
            return self
        if not math.isfinite(bias):
            return Figure.missing("its error has no bound")
        bias = float(bias)
        ends = self.interval and (self.interval[0] - bias, self.interval[1] + bias)
        return replace(self, error=(self.error or 0) + bias, interval=ends)

    def scaled(self, factor: float) -> Figure:
        if self.value is None:
            return self
        ends = self.interval and (self.interval[0] * factor, self.interval[1] * factor)
        error = (self.error or 0) * factor
        return replace(self, value=self.value * factor, error=error, precision=None, interval=ends)


@dataclass(frozen=True)
class Valuation:
    """The figures of a study by path, such as ``"variance.interest"``."""

    figures: Mapping[str, Figure]
    notes: tuple[str, ...] = ()
    series: Mapping[str, list[float | None]] = field(default_factory=dict)
    convergence: Convergence | None = None
    verification: tuple[Any, ...] = ()
    _distribution: Callable[[], Distribution] | None = field(default=None, repr=False)
    # The figures that ``--verify`` did not check, each with the reason.
    not_checked: Mapping[str, str] = field(default_factory=dict)
    # The files that were read from outside the study's folder.
    outside_files: tuple[str, ...] = ()

    @staticmethod
    def of(
        figures: Mapping[str, Figure],
        notes: Iterable[str],
        series: Mapping[str, Any],
        convergence: Convergence | None,
        distribution: Callable[[], Distribution],
    ) -> Valuation:
        listed = {
            k: [x if math.isfinite(x) else None for x in v.tolist()] for k, v in series.items()
        }
        return Valuation(figures, tuple(notes), listed, convergence, (), distribution)

    @cached_property
    def distribution(self) -> Distribution:
        """Of the loss. If the study asks for no quantiles, it is computed on first use."""
        assert self._distribution
        with np.errstate(all="ignore"):
            return self._distribution()

    def __getitem__(self, path: str) -> float | None:
        return self.figure(path).value

    def figure(self, path: str) -> Figure:
        if path not in self.figures:
            raise InputError(f"no figure '{shorten(path)}'{suggestion(path, self.figures)}")
        return self.figures[path]

    @property
    def mean(self) -> float | None:
        return self["mean"]

    @property
    def sd(self) -> float | None:
        return self["sd"]

    @property
    def skewness(self) -> float | None:
        return self["skewness"]

    @property
    def kurtosis(self) -> float | None:
        return self["kurtosis"]

    def to_dict(self) -> dict[str, Any]:
        tree: dict[str, Any] = {}
        values = {path: figure.value for path, figure in self.figures.items()}
        for path, value in {**values, **self.series}.items():
            *branches, leaf = _steps(path)
            node = tree
            for branch in branches:
                node = node.setdefault(branch, {})
            node[leaf] = value
        evidence = {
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
        return {"quantiles": {}, **tree, "figures": evidence, "notes": list(self.notes)}


def _steps(path: str) -> list[str]:
    """A probability, such as the 0.95 in ``quantiles.0.95``, is one step."""
    words = path.split(".")
    named = next((k for k, word in enumerate(words) if word[0] in "-0123456789"), len(words))
    return [*words[:named], *([".".join(words[named:])] if words[named:] else [])]
