"""What ``value`` returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, shorten, suggestion
from ..core.figures import Figure
from ..distributions.distribution import Distribution
from .convergence import Convergence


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
