"""Random whole numbers from 16 random bits each, with their exact probabilities."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats

Counts = NDArray[np.int64]

# Probabilities are whole multiples of 2**-50, which leaves room in 64 bits to number the laws.
_PRECISION = 50
MOST_LAWS = 2**12
_TABLE = 2**18  # slots for all laws together: a megabyte
_UNSETTLED = -1


class Lookup:
    """Discrete laws, each drawn by inverting its distribution function.

    The first bits of a uniform number pick a slot of a table, which nearly always settles the
    outcome. Only for a slot that two outcomes share are the other bits drawn.
    """

    def __init__(self, outcomes: Counts, chances: Floats, sizes: Counts) -> None:
        """The laws follow each other, with `sizes` outcomes each, none of them negative."""
        starts = sizes.cumsum() - sizes
        totals = np.add.reduceat(chances, starts).repeat(sizes)
        masses = np.rint(chances / totals * 2.0**_PRECISION).astype(np.int64)
        # What rounding leaves over goes to each law's likeliest outcome.
        likeliest = np.flatnonzero(masses == np.maximum.reduceat(masses, starts).repeat(sizes))
        left_over = 2**_PRECISION - np.add.reduceat(masses, starts)
        masses[likeliest[likeliest.searchsorted(starts)]] += left_over
        self._outcomes, self._ends = outcomes[masses > 0], masses[masses > 0].cumsum()

        self._bits = min(max((_TABLE // sizes.size).bit_length() - 1, 8), 13)
        self._offsets = np.arange(sizes.size)[:, None] << self._bits
        slots, within = np.divmod(self._ends, 2 ** (_PRECISION - self._bits))
        self._table = self._outcomes.astype(np.int32).repeat(np.diff(slots, prepend=0))
        self._table[slots[within > 0]] = _UNSETTLED

    def draw(self, size: int, rng: np.random.Generator) -> NDArray[np.int32]:
        """So many outcomes of each law, in one row for each."""
        laws, rest = len(self._offsets), _PRECISION - self._bits
        leading = _words(laws * size, np.uint16, rng) >> (16 - self._bits)
        slots = (leading.reshape(laws, size) + self._offsets).ravel()
        drawn = self._table.take(slots, mode="wrap")  # the mode with the least checking
        unsettled = np.flatnonzero(drawn == _UNSETTLED)
        following = _words(unsettled.size, np.uint64, rng) >> (64 - rest)
        uniform = (slots[unsettled] << rest) + following.view(np.int64)
        drawn[unsettled] = self._outcomes[self._ends.searchsorted(uniform, "right")]
        return drawn.reshape(laws, size)


def indices(below: int, size: int, rng: np.random.Generator) -> NDArray[np.integer]:
    """Uniform whole numbers from 0, as `rng.integers` gives in twice the time."""
    if not 1 < below < 2**28:
        return rng.integers(below, size=size)
    kind = np.uint16 if below < 2**12 else np.uint32
    drawn = _words(size, kind, rng) // ((np.iinfo(kind).max + 1) // below)
    beyond = np.flatnonzero(drawn >= below)
    drawn[beyond] = rng.integers(below, size=beyond.size)
    return drawn


def _words(size: int, kind: type[np.integer], rng: np.random.Generator) -> NDArray[np.integer]:
    """Random words, several from each number that the generator makes."""
    numbers = -(-size * np.dtype(kind).itemsize // 8)
    # The raw numbers are the same and cost less to ask for, but not all generators fill 64 bits.
    if isinstance(rng.bit_generator, np.random.PCG64):
        return rng.bit_generator.random_raw(numbers).view(kind)[:size]
    return rng.integers(2**64, size=numbers, dtype=np.uint64).view(kind)[:size]
