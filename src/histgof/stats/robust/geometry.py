"""What the test uses of the bins' positions: terms for a trend, and a path to merge along."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Floats
from histgof.stats.robust.rows import row_sum


def trend_terms(p: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...]) -> Floats:
    """(rows, terms, bins): a constant, log p, and x and x² for each ordered axis."""
    log_p = np.log(np.where(p > 0, p, 1.0))
    terms = [np.ones_like(p), log_p - row_sum(p * log_p)]
    for index, size, is_ordered in zip(np.indices(shape), shape, ordered, strict=True):
        if is_ordered and size > 1:
            x = 2 * index.ravel() / (size - 1) - 1
            terms += [x, x**2 - 1 / 3]
    return np.stack(np.broadcast_arrays(*terms), axis=1)


def merging_path(p: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...]) -> NDArray[np.intp]:
    """(rows, bins): the bins in an order in which consecutive ones may be merged.

    Ordered axes are walked in Z order, one category after another, so that a run of bins is
    a compact patch. Bare categories are sorted by p, so that the rare ones join each other.
    """
    axes = list(zip(np.indices(shape).reshape(len(shape), -1), shape, ordered, strict=True))
    spatial = [index for index, size, is_ordered in axes if is_ordered and size > 1]
    if not spatial:
        return np.argsort(p, axis=-1, kind="stable")
    bits = [(index >> bit) & 1 for bit in range(max(shape).bit_length()) for index in spatial]
    categories = [index for index, _, is_ordered in axes if not is_ordered]
    return np.broadcast_to(np.lexsort(bits + categories), p.shape)
