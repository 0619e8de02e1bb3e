"""Arrays of floats, and how to make them from what users give."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histgof._util.limits import check_bins
from histgof.errors import InputError, InputTypeError

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]
Sums = tuple[Floats, Floats, Floats]  # W and V by row and bin, and n by row

# Wide enough for contents that were stored as float32.
ROUNDING = 1e-6

_MOST_DIMENSIONS = 32  # NumPy broadcasts no more


def as_floats(values: ArrayLike, name: str) -> Floats:
    """A read-only float64 copy of `values`, or an error that names the argument."""
    array = real_array(values, name, copy=True)
    array.setflags(write=False)
    return array


def real_array(values: ArrayLike, name: str, *, copy: bool | None) -> Floats:
    """As `as_floats`, but writable, and with `copy=None` a copy only if one is needed."""
    rows = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x) for x in rows):
        raise InputError(f"{name} has masked entries. Fill them, or slice those bins away.")
    try:
        raw = np.asarray(values)
        if raw.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"got {raw.dtype}")
        if raw.ndim > _MOST_DIMENSIONS:
            raise TypeError(f"got {raw.ndim} dimensions")
        check_bins(name, raw.shape)
        if raw.itemsize > 8:
            with np.errstate(over="ignore"):  # a long double beyond the range becomes infinite
                raw = raw.astype(np.float64)
        return np.array(raw, dtype=np.float64, order="C", copy=copy)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputTypeError(
            f"{name} must be real numbers in a regular array, "
            f"and this {type(values).__name__} is not ({error})."
        ) from None


def is_whole(values: Floats) -> Bools:
    """Where `values` are integers, but for rounding."""
    return np.abs(values - np.rint(values)) <= ROUNDING * np.abs(values)


def no_count(values: Floats) -> Bools:
    """Where `values` cannot be numbers of events."""
    return (values < 0) | ~is_whole(values)
