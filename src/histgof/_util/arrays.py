"""Arrays of floats and masks of bins, and how to make them from what users give.

In a mask, True leaves a bin out. None stands for a mask that leaves out nothing.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histgof._util.limits import check_bins
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text

T = TypeVar("T")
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


def split_mask(values: Any, name: str) -> tuple[Floats, Bools | None]:
    """The numbers in an array, and which of them are masked if it is a masked array."""
    if isinstance(values, list | tuple) and any(isinstance(x, np.ma.MaskedArray) for x in values):
        with suppress(ValueError):  # real_array says what is wrong with rows of unequal length
            values = np.ma.stack(values)
    if not isinstance(values, np.ma.MaskedArray):
        return real_array(values, name, copy=None), None
    return real_array(values.data, name, copy=None), either(np.ma.getmaskarray(values))


def as_mask(mask: Any, shape: tuple[int, ...]) -> Bools:
    """Check that `mask` holds a truth value for each bin of `shape`, for all rows or for each."""
    given = np.asarray(mask)
    if given.dtype != bool:
        template = "`mask` holds {kind} values. Give True for each bin to leave out, else False."
        raise InputTypeError(Text(template, kind=given.dtype))
    if given.shape[-1:] != shape[-1:] or not broadcasts(given.shape, shape):
        template = "`mask` has shape {given}, but the bins {shape}. Give one value for each bin."
        raise InputError(Text(template, given=given.shape, shape=shape))
    return given


def broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    """Whether an array of `shape` broadcasts to `target`."""
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def either(*masks: Bools | None) -> Bools | None:
    """The bins that any of the masks leaves out, or None if there are none."""
    given = [mask for mask in masks if mask is not None and mask.any()]
    return functools.reduce(np.logical_or, given) if given else None


def zeroed(values: Floats, mask: Bools | None) -> Floats:
    """`values` with 0 in the masked bins."""
    return values if mask is None else np.where(mask, 0.0, values)


def places_by_key(keys: Iterable[T]) -> dict[T, list[int]]:
    """The places at which each key occurs."""
    places: dict[T, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return places
