"""Merge sparse bins into groups, by the effective events expected in them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, Indices
from histgof.notes import Severity
from histgof.stats.outcome import Finding
from histgof.stats.rows import quotient, row_max, row_sum

# Both are calibrated: smaller groups are too far from Gaussian, and larger ones lose power.
GROUP_EVENTS = 4.0  # the effective events that a group should expect
GROWTH = 0.4  # times √groups, if that is more: a bias in each group adds up as √groups

_SLACK = 1e-9  # rounding must not decide on which side of a threshold a round number falls

MERGED = Finding(
    "merged-bins",
    Severity.DETAIL,
    "Bins that expect few events were merged with others for the test.",
)


@dataclass(frozen=True)
class BinGroups:
    """The number of the group that each bin belongs to; None if each bin stays alone."""

    index: Indices | None

    @cached_property
    def _flat(self) -> tuple[Indices, int]:
        """Each bin's group within the whole batch, and the groups that a histogram has room for.

        With room for one group a bin, not even the rounding of a row's sums depends on other rows.
        """
        assert self.index is not None
        rows, bins = self.index.shape
        room = max(int(self.index.max()) + 1, bins)
        return (self.index + room * np.arange(rows)[:, None]).ravel(), room

    def take(self, rows: Bools) -> BinGroups:
        """Those of the marked histograms."""
        return self if self.index is None else BinGroups(self.index[rows])

    def sum(self, values: Floats) -> Floats:
        """Add a value of each bin over each group."""
        if self.index is None:
            return values
        flat, room = self._flat
        sums = np.bincount(flat, values.ravel(), len(values) * room)
        return np.asarray(sums, dtype=np.float64).reshape(len(values), room)

    def to_bins(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each bin the value of its group."""
        return values if self.index is None else values.take(self._flat[0]).reshape(len(values), -1)


UNMERGED = BinGroups(None)


def merge_sparse_bins(events: Floats, order: Callable[[], Indices | None]) -> BinGroups:
    """Group consecutive bins, in this `order`, until each group expects enough `events`."""
    groups = row_sum(np.minimum(events, GROUP_EVENTS)) / GROUP_EVENTS
    needed = np.maximum(GROUP_EVENTS, GROWTH * np.sqrt(groups))
    # However few the events, a shape needs two groups.
    needed = np.minimum(needed, (row_sum(events) - row_max(events)) / 2)
    share = quotient(events, needed, otherwise=1.0) * (events > 0)
    share[~(share <= 0.5 + _SLACK)] = 1  # NaN too: a row out of range must not stop the others
    if (share == 1).all():
        return UNMERGED
    if (path := order()) is None:
        return BinGroups(_runs(share))
    index = np.empty(share.shape, dtype=np.intp)
    np.put_along_axis(index, path, _runs(np.take_along_axis(share, path, axis=1)), axis=1)
    return BinGroups(index)


def _runs(share: Floats) -> Indices:
    """Number the runs of bins whose shares add up to 1. One under half joins the run before it."""
    runs = BinGroups((share.cumsum(1) - share + _SLACK).astype(np.intp))
    stands_alone = runs.sum(share) > 0.5 - _SLACK
    stands_alone[:, 0] = True
    return runs.to_bins(stands_alone.cumsum(1) - 1)
