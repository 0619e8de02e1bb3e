"""How the weights of simulated events are distributed, and sums of such weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats, Indices
from histgof.stats.lookup import Counts

# The most numbers that one draw holds in memory.
BLOCK = 2**18
_LOGNORMAL_POINTS = 21


@dataclass(frozen=True)
class Law:
    """A weight that takes each of `values` with its probability."""

    values: Floats
    probabilities: Floats
    repeats: Counts | None = None  # how often each value occurs, in a law of given events

    @classmethod
    def of(cls, weights: Floats) -> Law:
        """Resampling from these event weights."""
        values, repeats = np.unique(weights, return_counts=True)
        return cls(values, repeats / weights.size, repeats)

    @classmethod
    def lognormal(cls, spread: float) -> Law:
        """A lognormal law with E[w²]/E[w]² = `spread`, on Gauss-Hermite points.

        Where the spread is not known, all weights are 1.
        """
        if not 1 < spread < np.inf:
            return UNIT_WEIGHT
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

    @cached_property
    def events(self) -> NDArray[np.complex128]:
        """Each given event as w + i w², so that one pass fetches both and one adds both."""
        pairs = self.values + 1j * self.values**2
        return pairs if self.repeats is None else pairs.repeat(self.repeats)


UNIT_WEIGHT = Law(np.ones(1), np.ones(1))


def _blocks(cells: Indices, costs: Counts) -> list[Indices]:
    return np.split(cells, np.flatnonzero(np.diff(np.cumsum(costs) // BLOCK)) + 1)
