"""Sums of weights in many toys, where each event picks one of the events that were given."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.lookup import Counts, indices
from histgof.stats.toys.weights import Law

# Weights are fetched in runs that fit the cache. Their indices are small and are drawn for many
# runs at once, since threads wait for each other between calls to NumPy.
_FETCHED_AT_ONCE, _PICKED_AT_ONCE = 2**17, 2**20


def resampled_sums(laws: Sequence[Law], counts: Counts, rng: np.random.Generator) -> Floats:
    """Σw and Σw², stacked, of so many events in each cell. Give one law, or one for each row."""
    filled = np.flatnonzero(counts)
    edges = np.append(0, counts.ravel()[filled]).cumsum()
    rows = filled.searchsorted(np.arange(len(laws) + 1) * (counts.size // len(laws)))
    found = np.empty(filled.size, np.complex128)
    for law, (first, last) in zip(laws, pairwise(rows), strict=True):
        for low, high in _runs(edges, first, last, _PICKED_AT_ONCE):
            picked = indices(law.events.size, int(edges[high] - edges[low]), rng)
            for a, b in _runs(edges, low, high, _FETCHED_AT_ONCE):
                own = picked[edges[a] - edges[low] : edges[b] - edges[low]]
                fetched = law.events.take(own, mode="wrap")
                # With out=, reduceat would hold up the other threads.
                found[a:b] = np.add.reduceat(fetched, edges[a:b] - edges[a])
    sums = np.zeros((2, counts.size))
    sums[0][filled], sums[1][filled] = found.real, found.imag
    return sums.reshape(2, *counts.shape)


def _runs(edges: Counts, first: int, last: int, events: int) -> pairwise[tuple[int, int]]:
    """Cut the cells from `first` to `last` into runs of about so many events."""
    cuts = edges.searchsorted(np.arange(edges[first], edges[last], events))
    return pairwise(sorted({*cuts.tolist(), last}))
