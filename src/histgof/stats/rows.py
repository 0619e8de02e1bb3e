"""Arithmetic on batches, whose shape is (histograms, bins).

Sums over the bins come back as columns, so that they broadcast against the batch.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices


def row_sum(values: Floats | Bools) -> Floats:
    """The sum over the bins."""
    # On short rows, einsum is several times as fast as sum.
    return np.asarray(np.einsum("...b->...", values.astype(np.float64, copy=False))[..., None])


def row_dot(x: Floats, y: Floats) -> Floats:
    """The sum of x y over the bins."""
    return np.asarray(np.vecdot(x, y)[..., None])


def row_count(marked: Bools) -> Floats:
    """How many bins are marked, as a plain vector."""
    return np.full(len(marked), float(marked.shape[1])) if marked.all() else row_sum(marked)[:, 0]


def row_max(values: Floats) -> Floats:
    """The largest value over the bins."""
    return np.asarray(values.max(-1, keepdims=True))


def divide(top: Floats | float, bottom: Floats, where: Bools, otherwise: float = 0.0) -> Floats:
    """The quotient in the marked places, and `otherwise` in the rest."""
    if where.all():
        return top / bottom
    with np.errstate(all="ignore"):
        return np.where(where, top / bottom, otherwise)


def quotient(top: Floats | float, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """The quotient where `bottom` is positive, and `otherwise` elsewhere."""
    return divide(top, bottom, bottom > 0, otherwise)


def median_of(values: Floats, valid: Bools) -> Floats:
    """The median of each row's valid entries; NaN where there are none."""
    # Replacing the others by as many -inf as +inf leaves the middle where it was.
    padding = np.where(np.cumsum(~valid, 1) % 2 == 1, np.inf, -np.inf)
    bins, count = values.shape[1], valid.sum(1)
    first = (bins - count) // 2
    low, high = first + (count - 1) // 2, first + count // 2
    middle = np.clip(np.arange(bins // 2 - 2, bins // 2 + 1), 0, None)
    arranged = np.partition(np.where(valid, values, padding), middle, 1)
    return np.where(count > 0, (in_bin(arranged, low) + in_bin(arranged, high)) / 2, np.nan)


def in_bin(values: Floats, k: Indices) -> Floats:
    """Each row's value in its own bin k."""
    return np.take_along_axis(values, k[:, None], 1)[:, 0]
