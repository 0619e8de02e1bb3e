"""Merging of sparse bins into groups, by the effective events expected in them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from histgof._util.arrays import Floats, Indices, everywhere, least
from histgof.stats.core.pieces import binwise
from histgof.stats.core.rows import ratio, row_max, row_sum

GROUP_EVENTS = 4.0
GROWTH = 0.4  # a bias in each group adds up as √groups, so many groups must each hold more
_SLACK = 1e-9  # rounding must not decide on which side of a threshold a round number falls
_MOST_PADDED = 2**15  # longer rows are tested one by one


class Groups:
    """The group of every bin; None if each stays alone.

    Rows are padded with empty groups, to one for each bin: so not even the rounding of their
    sums depends on the other rows.
    """

    def __init__(self, index: Indices | None) -> None:
        self.index = self._slots = index
        if index is not None and index.ndim == 2:
            bins = index.shape[1]
            self._width = max(int(index.max()) + 1, bins if bins <= _MOST_PADDED else 0)
            starts = self._width * np.arange(len(index))[:, None]
            self._slots = (index + starts if len(index) > 1 else index).ravel()

    def add(self, values: Floats) -> Floats:
        """Sum a value of each bin over each group."""
        if self._slots is None:
            return values
        if values.ndim == 1:
            return np.bincount(self._slots, values)  # type: ignore[return-value]
        sums = np.bincount(self._slots, values.ravel(), len(values) * self._width)
        return sums.reshape(len(values), -1)  # type: ignore[return-value]

    def add_each(self, values: Iterable[Floats]) -> list[Floats]:
        """`add` of each, letting go of one before summing the next."""
        sums = list(values)
        del values
        for place in range(len(sums)):
            sums[place] = self.add(sums[place])
        return sums

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each bin the value of its group."""
        if self._slots is None:
            return values
        return values.take(self._slots).reshape(*values.shape[:-1], -1)


def merge(events: Floats, path: Callable[[], Indices | None]) -> Groups:
    """Cut `path` into runs that each expect enough `events`; a bin with enough stays alone."""
    if least(events) > max(GROUP_EVENTS, GROWTH * math.sqrt(events.shape[-1])):
        return Groups(None)
    count = row_sum(np.minimum(events, GROUP_EVENTS)) / GROUP_EVENTS
    target = np.maximum(GROUP_EVENTS, GROWTH * np.sqrt(count))
    # However few the events, a shape needs two groups.
    beside_largest = row_sum(events) - row_max(events)
    share = _shares(events, np.minimum(target, beside_largest / 2))
    if everywhere(share == 1):
        return Groups(None)

    order = path()
    if order is None:
        return Groups(_runs(share))
    index = np.empty(share.shape, dtype=np.intp)
    np.put_along_axis(index, order, _runs(np.take_along_axis(share, order, axis=-1)), axis=-1)
    return Groups(index)


@binwise
def _shares(events: Floats, needed: Floats) -> Floats:
    share = ratio(events, needed, otherwise=1.0) * (events > 0)
    share[~(share <= 0.5 + _SLACK)] = 1  # NaN too: a row out of range must not stop the others
    return share


def _runs(share: Floats) -> Indices:
    before = share.cumsum(-1)
    before -= share
    before += _SLACK
    runs = Groups(before.astype(np.intp))
    del before
    stands_alone = runs.add(share) > 0.5 - _SLACK  # a short run joins the one before it
    stands_alone[..., 0] = True
    return runs.spread(stands_alone.cumsum(-1) - 1)
