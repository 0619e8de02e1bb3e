"""Draw weighted histograms: a few directly, and many from tables that are prepared once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats, Sums
from histgof._util.threads import cut, keep_freed_memory
from histgof.stats.counting import count, counter
from histgof.stats.lookup import MOST_LAWS
from histgof.stats.resampling import resampled_sums
from histgof.stats.toys.weights import UNIT_WEIGHT, Law

MOST_EVENTS = 1e18  # NumPy's generators count in 64 bits

# These constants choose how toys are drawn, so changing one changes the numbers that a seed gives.
# Preparing tables takes as long as so many direct draws, and so many more for each cell.
_PREPARATION, _PREPARATION_PER_CELL = 30_000, 50
# So many events are resampled in the time of one direct draw.
_RESAMPLED_PER_DRAW = 30
_MOST_COUNTED_VALUES = 32
_MOST_RESAMPLED_IN_A_BIN = 2**22
# What one step holds in memory, and how many events it takes before Ctrl-C is heard.
_STEP_BINS, _STEP_CELLS, _STEP_EVENTS = 2**18, 2**21, 2**24


@dataclass(frozen=True)
class Source:
    """One row's null model: `rates` events in each bin, weighted by `scales` times a law."""

    rates: Floats
    scales: Floats
    laws: list[Law]  # one for all bins, or one for each
    fixed_n: int | None

    def draw(self, toys: int, rng: np.random.Generator) -> Sums:
        """So many histograms, drawn directly."""
        counts = count(self.rates, self.fixed_n, toys, rng)
        if len(self.laws) == 1:
            sums = self.laws[0].sums(counts, rng)
        else:
            sums = np.stack([law.sums(counts[:, i], rng) for i, law in enumerate(self.laws)], -1)
        return sums[0] * self.scales, sums[1] * self.scales**2, counts.sum(1).astype(np.float64)

    def tabulated(self, toys: int) -> Tabulated | None:
        """The same model in tables, if that is the faster way to so many toys."""
        values = [law.values.size for law in self.laws]
        direct = np.clip(self.rates, 1, values).sum()
        width = max(values)
        resampled = all(law.repeats is not None for law in self.laws) and (
            width > _MOST_COUNTED_VALUES or width * self.rates.size >= MOST_LAWS
        )
        cells = self.rates.size * (1 if resampled else width)
        if cells >= MOST_LAWS or toys * direct < _PREPARATION + _PREPARATION_PER_CELL * cells:
            return None
        if resampled and (
            self.rates.sum() > _RESAMPLED_PER_DRAW * direct
            or self.rates.max() > _MOST_RESAMPLED_IN_A_BIN
        ):
            return None
        return Tabulated(self, resampled=resampled)


class Tabulated:
    """A source for many toys, which counts the events of each bin and value of the weight.

    Laws of many values are `resampled`: events are counted by bin, and then pick their weights.
    """

    def __init__(self, source: Source, *, resampled: bool) -> None:
        keep_freed_memory()
        self._source, bins = source, source.rates.size
        self._resampled = resampled
        values, shares = _padded([UNIT_WEIGHT] if resampled else source.laws)
        weights = np.broadcast_to(source.scales, bins)[:, None] * values
        self._powers = np.stack([weights, weights**2])  # by power, bin and value
        rates = (source.rates[:, None] * shares).ravel()
        self._count = counter(rates, source.fixed_n)
        events = rates.sum() if resampled else 1
        step = min(_STEP_BINS / bins, _STEP_CELLS / rates.size, _STEP_EVENTS / max(events, 1))
        self.step = max(int(step), 1)  # toys that are best drawn at once

    def draw(self, toys: int, rng: np.random.Generator) -> Sums:
        """So many histograms. They follow the same law as those of `Source.draw`."""
        source, bins = self._source, self._source.rates.size
        sums, n = np.empty((2, bins, toys)), np.empty(toys)
        for rows in cut(toys, self.step):
            part = sums[..., rows]
            counts = self._count(part.shape[-1], rng)
            n[rows] = counts.sum(0, dtype=counts.dtype)
            if self._resampled:
                np.multiply(self._powers, resampled_sums(source.laws, counts, rng), out=part)
            elif len(counts) == bins:
                np.multiply(self._powers, counts, out=part)
            else:
                by_value = counts.astype(np.float64).reshape(bins, -1, part.shape[-1])
                np.matmul(self._powers.swapaxes(0, 1), by_value, out=part.swapaxes(0, 1))
        return sums[0].T, sums[1].T, n


def _padded(laws: list[Law]) -> tuple[Floats, Floats]:
    """The values and the probabilities, with a row for each law."""
    values, shares = np.zeros((2, len(laws), max(law.values.size for law in laws)))
    for i, law in enumerate(laws):
        values[i, : law.values.size], shares[i, : law.values.size] = law.values, law.probabilities
    return values, shares
