"""What a file comparison reads off the bins of two objects itself, without a test."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools
from histgof.adapters.axes import category_axis, in_range
from histgof.adapters.from_thn import filled_bins
from histgof.adapters.readers import Contents, Kind
from histgof.binned import locate
from histgof.inference.bin_by_bin import measurement
from histgof.stats.bin_by_bin import WELL_FILLED

__all__ = ["Contents", "Kind"]  # pickles of earlier versions look for them here


def is_well_filled(contents: Contents) -> bool:
    """Whether there are so many entries that a similar sample would not be empty by chance."""
    sumw, sumw2 = contents.sums[2:] if contents.kind is Kind.EFFICIENCY else contents.sums[:2]
    return bool(np.sum(sumw**2 / sumw2, where=sumw2 > 0) >= WELL_FILLED)


def flow_regions(contents: Contents, skipped: Bools) -> Contents:
    """Each axis merged into underflow, range and overflow: 3 regions in 1D and 9 in 2D.

    The middle region is the tested range, and sets the scale of a histogram. For a mean or an
    efficiency it has no such use, and is emptied.
    """
    sums = np.where(skipped, 0, contents.sums)
    for dimension, axis in enumerate(contents.axes, 1):
        inner = in_range(axis)
        parts = np.split(sums, [inner.start, inner.stop], dimension)
        sums = np.stack([part.sum(dimension) for part in parts], dimension)
    sums = sums.reshape(len(sums), -1)
    if contents.kind is not Kind.HISTOGRAM:
        sums[:, sums.shape[1] // 2] = 0
    return replace(contents, axes=(category_axis(range(sums.shape[1])),), sums=sums, names=())


def not_finite(contents: Contents) -> Bools:
    """The bins that hold NaN or infinity."""
    return np.asarray(~np.isfinite(contents.sums).all(0))


def defect_of_one_side(a: Contents, b: Contents, *, in_flow: bool) -> str:
    """A sentence if only one side has NaN or infinity in a bin or, `in_flow`, in a flow bin."""
    for side, own, other in ("A", a, b), ("B", b, a):
        alone = not_finite(own) & ~not_finite(other)
        if in_flow:
            alone[tuple(map(in_range, a.axes))] = False
        if alone.any():
            return f"{side} alone holds NaN or infinity in {locate(alone.ravel(), a.axes)}"
    return ""


def has_filled_flow(contents: Contents) -> bool:
    """Whether any flow bin has entries."""
    return bool(np.count_nonzero(contents.sums) > np.count_nonzero(contents.without_flow().sums))


def same_sparse_bins(a: Any, b: Any) -> bool:
    """Whether two THnSparse are equal bin by bin, and not only in the boxes that are tested."""
    tables = [np.column_stack([x.indices, x.values]) for x in map(filled_bins, (a, b))]
    first, second = (table[np.lexsort(table.T)] for table in tables)
    return np.array_equal(first, second, equal_nan=True)


@np.errstate(all="ignore")
def change_between(a: Contents, b: Contents) -> str:
    """Such as "3 of 40 bins changed, by at most 0.4%"."""
    x, y = (
        side.sums[0] if side.kind is Kind.HISTOGRAM else measurement(side.kind, side.sums).value
        for side in (a, b)
    )
    change = np.abs(x - y) / np.maximum(np.abs(x), np.abs(y))
    if not (changed := change[change > 0]).size:
        return "only its errors or its flow bins changed"
    return f"{changed.size} of {x.size} bins changed, by at most {100 * changed.max():.3g}%"
