"""Draw weighted histograms: the weights of simulated events, and their sums in each bin."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats, Indices, Sums

MOST_DRAWN = 2**18  # the most random numbers that one draw holds in memory
_LOGNORMAL_POINTS = 21

_BITS_DRAWN_FROM = 36  # of the 53 that a float has
MOST_EVENTS = 1e18  # NumPy's generators count in 64 bits


@dataclass(frozen=True)
class WeightDistribution:
    """A weight that takes each of `values` with its probability."""

    values: Floats
    probabilities: Floats

    @classmethod
    def of(cls, weights: Floats) -> WeightDistribution:
        """The empirical distribution of these event weights."""
        values, repeats = np.unique(weights, return_counts=True)
        return cls(values, repeats / weights.size)

    @classmethod
    def lognormal(cls, spread: float) -> WeightDistribution:
        """A lognormal distribution with E[w²]/E[w]² = `spread`, on Gauss-Hermite points.

        Where the spread is not known, all weights are 1.
        """
        if not 1 < spread < np.inf:
            return UNIT_WEIGHT
        points, masses = np.polynomial.hermite_e.hermegauss(_LOGNORMAL_POINTS)
        return cls(np.exp(np.sqrt(np.log(spread)) * points), masses / masses.sum())

    @cached_property
    def _shares(self) -> Floats:
        return shares_of(self.probabilities)

    def moment(self, order: int) -> float:
        """The mean of the weight to this power."""
        return float(self.probabilities @ self.values**order)

    def draw_sums(self, counts: NDArray[np.int64], rng: np.random.Generator) -> Floats:
        """Σw and Σw², stacked, for bins that hold these numbers of events."""
        powers = np.stack([self.values, self.values**2])
        if self.values.size == 1:
            return np.asarray(np.multiply.outer(powers[:, 0], counts))
        events = counts.ravel()
        sums = np.zeros((2, events.size))
        # A full bin draws how often each value occurs, and a sparse one draws each event.
        full = events >= self.values.size
        for bins in _in_portions(np.flatnonzero(full), np.full(full.sum(), self.values.size)):
            sums[:, bins] = powers @ rng.multinomial(events[bins], self._shares).T
        for bins in _in_portions(np.flatnonzero(~full), events[~full]):
            bin_of_event = np.repeat(np.arange(bins.size), events[bins])
            drawn = rng.choice(self.values.size, bin_of_event.size, p=self._shares)
            sums[:, bins] = [np.bincount(bin_of_event, x[drawn], bins.size) for x in powers]
        return sums.reshape(2, *counts.shape)


UNIT_WEIGHT = WeightDistribution(np.ones(1), np.ones(1))


def repeatable(values: Floats) -> Floats:
    """Rates or probabilities without their last bits, which differ between processors.

    NumPy's generators choose their algorithm by thresholds such as p = 0.5, so one bit can change
    every later draw of a seed.
    """
    fraction, exponent = np.frexp(values)
    digits = np.rint(np.ldexp(fraction, _BITS_DRAWN_FROM))
    return np.asarray(np.ldexp(digits, exponent - _BITS_DRAWN_FROM))


def shares_of(rates: Floats) -> Floats:
    """The rates as probabilities that are the same on every processor."""
    rounded = repeatable(rates)
    return rounded / math.fsum(rounded)


def _in_portions(bins: Indices, draws: NDArray[np.int64]) -> list[Indices]:
    return np.split(bins, np.flatnonzero(np.diff(np.cumsum(draws) // MOST_DRAWN)) + 1)


@dataclass(frozen=True)
class ToySource:
    """A model of one histogram: `rates` events in each bin, weighted by `scales` times a draw.

    `weights` holds one distribution for all bins, or one for each. The number of events is
    Poisson, unless it is `fixed_n`.
    """

    rates: Floats
    scales: Floats
    weights: list[WeightDistribution]
    fixed_n: int | None = None

    def draw(self, toys: int, rng: np.random.Generator) -> Sums:
        """W, V and the number of events of so many histograms."""
        if self.fixed_n is None:
            counts = rng.poisson(repeatable(self.rates), (toys, self.rates.size))
        else:
            counts = rng.multinomial(self.fixed_n, shares_of(self.rates), toys)
        if len(self.weights) == 1:
            sums = self.weights[0].draw_sums(counts, rng)
        else:
            each = [weight.draw_sums(counts[:, i], rng) for i, weight in enumerate(self.weights)]
            sums = np.stack(each, axis=-1)
        return sums[0] * self.scales, sums[1] * self.scales**2, counts.sum(1).astype(np.float64)
