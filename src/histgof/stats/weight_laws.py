"""How the weights of simulated events are distributed, and sums of such weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Floats

Counts = NDArray[np.int64]

# The most numbers that one draw holds in memory.
BLOCK = 2**18
_LOGNORMAL_POINTS = 21


@dataclass(frozen=True)
class Law:
    """A weight that takes each of `values` with its probability."""

    values: Floats
    probabilities: Floats

    @classmethod
    def of(cls, weights: Floats) -> Law:
        """Resampling from these event weights."""
        values, repeats = np.unique(weights, return_counts=True)
        return cls(values, repeats / weights.size)

    @classmethod
    def lognormal(cls, spread: float) -> Law:
        """A lognormal law with E[w²]/E[w]² = `spread`, on Gauss-Hermite points."""
        if spread <= 1:
            return cls(np.ones(1), np.ones(1))
        points, masses = np.polynomial.hermite_e.hermegauss(_LOGNORMAL_POINTS)
        return cls(np.exp(np.sqrt(np.log(spread)) * points), masses / masses.sum())

    def moment(self, order: int) -> float:
        """The mean of the weight to this power."""
        return float(self.probabilities @ self.values**order)

    def sums(self, counts: Counts, rng: np.random.Generator) -> Floats:
        """Σw and Σw², stacked, of so many events in each cell."""
        events = counts.ravel()
        powers = np.stack([self.values, self.values**2])
        sums = np.zeros((2, events.size))
        # A cell costs the lesser of its events and the law's values.
        crowded = events >= self.values.size
        for cells in _blocks(np.flatnonzero(crowded), np.full(crowded.sum(), self.values.size)):
            sums[:, cells] = powers @ rng.multinomial(events[cells], self.probabilities).T
        for cells in _blocks(np.flatnonzero(~crowded), events[~crowded]):
            owner = np.repeat(np.arange(cells.size), events[cells])
            drawn = rng.choice(self.values.size, owner.size, p=self.probabilities)
            sums[:, cells] = [np.bincount(owner, power[drawn], cells.size) for power in powers]
        return sums.reshape(2, *counts.shape)


def _blocks(cells: NDArray[np.intp], costs: Counts) -> list[NDArray[np.intp]]:
    return np.split(cells, np.flatnonzero(np.diff(np.cumsum(costs) // BLOCK)) + 1)
