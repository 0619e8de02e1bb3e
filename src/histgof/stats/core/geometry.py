"""What the tests use of the bins' positions: terms for a regression, and an order to merge in."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats, Indices
from histgof.stats.core.rows import row_dot


def trend_terms(p: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...]) -> Floats:
    """The terms 1, log p, and x and x² of each ordered axis, as (histograms, terms, bins).

    Each but the first is centred, and x runs from -1 to 1.
    """
    log_p = np.log(np.where(p > 0, p, 1.0))
    terms = [np.ones(1), log_p - row_dot(p, log_p)]
    for axis in _spatial(shape, ordered):
        index = np.indices(shape, sparse=True)[axis]
        x = np.broadcast_to(2 * index / (shape[axis] - 1) - 1, shape).ravel()
        terms += [x, x * x - 1 / 3]
    return np.stack(np.broadcast_arrays(*terms), axis=1)


def merging_order(
    p: NDArray[np.floating], shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> Indices | None:
    """The bins in an order in which consecutive ones may be merged; None if they are in it.

    Ordered axes are walked in Z order, one category after another, so that a run of bins is
    a compact patch. Bare categories are sorted by p, so that the rare ones join each other.
    """
    spatial = _spatial(shape, ordered)
    if not spatial:
        return np.argsort(p, axis=-1, kind="stable")
    if len(shape) == 1:
        return None
    # A bin's place in Z order interleaves the bits of its indices along the ordered axes.
    positions = [np.arange(size) for size in shape]
    digits = [np.zeros_like(position) for position in positions]
    worth = 1
    for bit in range(max(shape).bit_length()):
        for axis in spatial:
            if (shape[axis] - 1) >> bit:
                digits[axis] += worth * ((positions[axis] >> bit) & 1)
                worth *= 2
    for axis, is_ordered in enumerate(ordered):
        if not is_ordered:
            digits[axis] += worth * positions[axis]
            worth *= shape[axis]
    return np.broadcast_to(np.argsort(sum(np.ix_(*digits)), axis=None), p.shape)


def _spatial(shape: tuple[int, ...], ordered: tuple[bool, ...]) -> list[int]:
    return [axis for axis, size in enumerate(shape) if ordered[axis] and size > 1]
