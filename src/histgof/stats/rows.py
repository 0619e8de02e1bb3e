"""Arithmetic on batches, whose shape is (histograms, bins).

Sums over the bins come back as columns, so that they broadcast against the batch.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats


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
