"""Arithmetic along the bins, which are the last axis.

A batch is (rows, bins), and a value for each row is a column. One histogram may be a plain vector;
its values are then scalars, which cost NumPy a tenth of the time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, everywhere

_SHORT = 64  # `sum` spends more on starting a row than on adding so few
_LONG = 8192  # for more, BLAS starts threads of its own
_ONES = [np.ones(size) for size in range(_SHORT)]
_BOOL = np.dtype(bool)


def row_sum(values: Floats | Bools) -> Floats:
    """The sum over bins."""
    total: Any
    if values.dtype == _BOOL:
        if values.ndim == 1:
            total = np.float64(np.count_nonzero(values))
            return total  # type: ignore[no-any-return]
        values = values.astype(np.float64)
    if values.ndim == 1:
        total = values.dot(_ONES[values.size]) if values.size < _SHORT else np.add.reduce(values)
    elif values.shape[1] < _SHORT:
        total = np.einsum("rb->r", values)[:, None]
    else:
        total = np.add.reduce(values, 1, keepdims=True)
    return total  # type: ignore[no-any-return]


def row_dot(x: Floats, y: Floats) -> Floats:
    """The sum over bins of the product."""
    total: Any
    if x.ndim == y.ndim == 1 and x.size <= _LONG:
        total = x.dot(y)
    elif x.shape[-1] <= _LONG:
        total = np.vecdot(x, y)[:, None]
    else:
        total = np.einsum("...b,...b->...", x, y)
        total = total[:, None] if total.ndim else total
    return total  # type: ignore[no-any-return]


def row_max(values: Floats) -> Floats:
    """The largest value, or NaN if there is one."""
    if values.ndim == 1:
        return values[values.argmax()]  # type: ignore[no-any-return]
    return np.maximum.reduce(values, 1, keepdims=True)


def row_min(values: Floats) -> Floats:
    """The least value, or NaN if there is one."""
    if values.ndim == 1:
        return values[values.argmin()]  # type: ignore[no-any-return]
    return np.minimum.reduce(values, 1, keepdims=True)


def divide(top: Floats, bottom: Floats, where: Bools, otherwise: float = 0.0) -> Floats:
    """The quotient in the marked places, and `otherwise` in the rest."""
    if everywhere(where):
        return top / bottom
    with np.errstate(all="ignore"):
        return np.where(where, top / bottom, otherwise)


def ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """The quotient where `bottom` is positive, and `otherwise` elsewhere."""
    return divide(top, bottom, bottom > 0, otherwise)
