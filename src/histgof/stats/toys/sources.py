"""Draw weighted histograms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats, Sums
from histgof.stats.toys.weights import WeightDistribution

MOST_EVENTS = 1e18  # NumPy's generators count in 64 bits


@dataclass(frozen=True)
class Source:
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
            counts = rng.poisson(self.rates, (toys, self.rates.size))
        else:
            counts = rng.multinomial(self.fixed_n, self.rates / self.rates.sum(), toys)
        if len(self.weights) == 1:
            sums = self.weights[0].draw_sums(counts, rng)
        else:
            each = [weight.draw_sums(counts[:, i], rng) for i, weight in enumerate(self.weights)]
            sums = np.stack(each, axis=-1)
        return sums[0] * self.scales, sums[1] * self.scales**2, counts.sum(1).astype(np.float64)
