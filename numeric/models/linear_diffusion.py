"""Normal factors whose drift is linear in them: their transitions, and their long run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ..core.arrays import Array
from .gaussian import RANDOM_WALK, settled
from .gaussian_diffusion import Transitions
from .interface import LongRun
from .linear import VARYING

# Gauss-Legendre nodes in a piece of a step, and the most pieces.
_NODES, _MOST_PIECES = 12, 400_000
# A rate of decay below this is none within any horizon.
_STILL = 1e-9


def _joined(first: Transitions, second: Transitions) -> Transitions:
    carried = second.carried
    return Transitions(
        carried @ first.carried,
        np.einsum("nij,nj->ni", carried, first.mean) + second.mean,
        carried @ first.covariance @ carried.transpose(0, 2, 1) + second.covariance,
    )


@dataclass(frozen=True)
class LinearDiffusion:
    """d(state) = (``slopes`` @ state + ``drift``(t)) dt + noise with the ``covariance``(t).

    The first entry is the accumulated force. The functions are smooth between the ``kinks``.
    """

    slopes: Array
    drift: Callable[[Any], Array]
    covariance: Callable[[Any], Array]
    kinks: tuple[float, ...]
    varies: bool

    def _short(self, starts: Array, spans: Array) -> Transitions:
        """By variation of constants and Ito's isometry, each an integral over the span."""
        from scipy.linalg import expm

        nodes, rule = np.polynomial.legendre.leggauss(_NODES)
        lengths, places = np.unique(spans, return_inverse=True)
        left = np.outer(lengths, np.append((1 - nodes) / 2, 1))
        flows = expm(left[:, :, None, None] * self.slopes)[places]
        times, inner = starts[:, None] + np.outer(spans, (1 + nodes) / 2), flows[:, :-1]
        weights = np.outer(spans, rule / 2)
        spread = inner @ self.covariance(times) @ inner.transpose(0, 1, 3, 2)
        return Transitions(
            flows[:, -1],
            np.einsum("nk,nkij,nkj->ni", weights, inner, self.drift(times)),
            np.einsum("nk,nkij->nij", weights, spread),
        )

    def _halved(self, starts: Array, spans: Array, halvings: int) -> Transitions:
        """Each span from 2^halvings short pieces, which are alike unless the coefficients vary."""
        count = 2**halvings if self.varies else 1
        if count * len(spans) > _MOST_PIECES:
            raise InputError("the model's coefficients vary too quickly to be integrated")
        pieces = np.ldexp(spans, -halvings)
        begins = starts[:, None] + np.outer(pieces, np.arange(count))
        found = self._short(begins.ravel(), np.repeat(pieces, count))
        for _ in range(halvings):
            halves = [Transitions(*(x[k::2] for x in found)) for k in (0, 1)]
            found = _joined(*halves) if self.varies else _joined(found, found)
        return found

    def _settled(self, starts: Array, spans: Array) -> Transitions:
        """With the pieces halved until that changes nothing."""
        pace = np.abs(np.linalg.eigvals(self.slopes)).max() * spans.max(initial=0)
        halvings = max(int(np.frexp(pace)[1]), 0)
        found = self._halved(starts, spans, halvings)
        while self.varies:
            before, halvings = found, halvings + 1
            found = self._halved(starts, spans, halvings)
            pairs = zip(before[1:], found[1:], strict=True)
            if all(np.all(abs(a - b) <= 1e-13 * abs(b).max(axis=0, initial=0)) for a, b in pairs):
                break
        return found

    def transitions(self, times: Array) -> Transitions:
        cuts = np.union1d(times, [x for x in self.kinks if times[0] < x < times[-1]])
        found = self._settled(cuts[:-1], np.diff(cuts))
        for k in np.flatnonzero(~np.isin(cuts, times))[::-1]:
            whole = _joined(*(Transitions(*(x[j : j + 1] for x in found)) for j in (k - 1, k)))
            pairs = zip(found, whole, strict=True)
            found = Transitions(*(np.concatenate([x[: k - 1], y, x[k + 1 :]]) for x, y in pairs))
        return found

    def long_run(self, start: Array, trend: float | None) -> LongRun:
        """``trend`` is a constant force to add; None if that varies too."""
        if self.varies or trend is None:
            return VARYING
        # Only the factors that move the force count. One that never moves is a constant.
        drift, spread = self.drift(0.0), self.covariance(0.0)
        is_still = ~(self.slopes.any(axis=1) | (drift != 0) | spread.any(axis=1))
        drift, used = drift + self.slopes @ (start * is_still), np.arange(len(start)) == 0
        for _ in start:
            used |= self.slopes[used].any(axis=0) & ~is_still
        own = np.flatnonzero(used)[1:]
        inner = self.slopes[np.ix_(own, own)]
        if len(own) and np.linalg.eigvals(inner).real.max() > -_STILL:
            if not (inner.any() or drift[own].any()) and spread[own, own].any():
                return RANDOM_WALK
            return LongRun(None, reason="a factor does not revert, so the force is not ergodic")
        lasting = np.eye(len(start))[0]
        lasting[own] = -np.linalg.solve(inner.T, self.slopes[0, own])
        return settled(trend + lasting @ drift, float(max(lasting @ spread @ lasting, 0)) ** 0.5)
