"""What stands in for the law of the discount factors where no formula gives their moments."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..simulation.engine import Randomness
from ..simulation.paths import Paths
from .scenarios import ScenarioLaw

_CHUNK, _MOST_CHUNKS, _MOST_CELLS = 4_096, 16, 8_000_000


class SampledLaw(ScenarioLaw):
    """A fixed sample of paths. It prices net premiums, and guides a study's own simulation.

    A simulated moment has a standard error only up to the ``highest_order``.
    """

    is_sampled = True

    def __init__(self, paths: Paths, horizon: int, highest_order: float = math.inf) -> None:
        chunks = int(np.clip(_MOST_CELLS // (_CHUNK * (horizon + 1)), 1, _MOST_CHUNKS))
        randomness = Randomness(np.random.default_rng(0), sobol=False)
        factors = np.hstack([paths.draw(randomness, _CHUNK) for _ in range(chunks)])
        super().__init__(np.full(chunks * _CHUNK, 1 / (chunks * _CHUNK)), factors)
        self.method, self.highest_order = f"a sample of {chunks * _CHUNK:,} paths", highest_order

    @cached_property
    def mean_error(self) -> Array:
        """The relative standard error of each mean."""
        return np.asarray(self._departures.std(axis=1) / math.sqrt(len(self.weights)))
