"""Merging of sparse bins into groups, by the effective events expected in them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Floats
from histgof.stats.robust.rows import ratio, row_sum

GROUP_EVENTS = 4.0
GROWTH = 0.4  # a bias in each group adds up as √groups, so many groups must each hold more
_SLACK = 1e-9  # rounding must not decide on which side of a threshold a round number falls


@dataclass(frozen=True)
class Groups:
    """The group of every bin. Rows with fewer groups than others are padded with empty ones."""

    index: NDArray[np.intp]

    def add(self, values: Floats) -> Floats:
        """Sum a value of each bin over each group."""
        rows, width = len(self.index), int(self.index.max()) + 1
        slots = self.index + width * np.arange(rows)[:, None]
        sums = np.bincount(slots.ravel(), values.ravel(), rows * width)
        return np.asarray(sums, dtype=np.float64).reshape(rows, width)

    def spread(self, values: Floats) -> Floats:
        """Give each bin the value of its group."""
        return np.take_along_axis(values, self.index, axis=-1)


def merge(events: Floats, path: NDArray[np.intp]) -> Groups:
    """Cut `path` into runs that each expect enough `events`; a bin with enough stays alone."""
    events = np.take_along_axis(events, path, axis=-1)
    count = row_sum(np.minimum(events / GROUP_EVENTS, 1))
    target = np.maximum(GROUP_EVENTS, GROWTH * np.sqrt(count))
    # However few the events, a shape needs two groups.
    beside_largest = row_sum(events) - events.max(axis=-1, keepdims=True)
    share = ratio(events, np.minimum(target, beside_largest / 2), otherwise=1.0) * (events > 0)
    share[share > 0.5 + _SLACK] = 1

    runs = Groups((np.cumsum(share, axis=-1) - share + _SLACK).astype(np.intp))
    stands_alone = runs.add(share) > 0.5 - _SLACK  # a short run joins the one before it
    renumbered = np.cumsum(stands_alone, axis=-1) - 1
    index = np.empty(path.shape, dtype=np.intp)
    np.put_along_axis(index, path, np.take_along_axis(renumbered, runs.index, axis=-1), axis=-1)
    return Groups(index)
