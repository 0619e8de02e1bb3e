"""Arrays of floats: making them from what users give, and quick looks at their values."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histgof._util.limits import check_bins
from histgof._util.threads import cut, in_threads, keep_freed_memory
from histgof.errors import InputError, InputTypeError

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]
Sums = tuple[Floats, Floats, Floats]  # W and V by row and bin, and n by row

# Wide enough for contents that were stored as float32.
ROUNDING = 1e-6

_FEW = 2**12
_MOST_DIMENSIONS = 32  # NumPy broadcasts no more
_PIECE = 2**18
_INFINITY_BITS = np.float64(np.inf).view(np.uint64)


def as_floats(values: ArrayLike, name: str) -> Floats:
    """A read-only float64 copy of `values`, or an error that names the argument."""
    array = real_array(values, name, copy=True)
    array.setflags(write=False)
    return array


def real_array(values: ArrayLike, name: str, *, copy: bool | None) -> Floats:
    """As `as_floats`, but writable, and with `copy=None` a copy only if one is needed."""
    if hasattr(values, "mask") and np.ma.is_masked(values):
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


def everywhere(mask: Bools) -> bool:
    """`mask.all()`, which takes five times as long on a few values."""
    return 0 not in mask.tobytes() if mask.size < _FEW else bool(mask.all())


def anywhere(mask: Bools) -> bool:
    """`mask.any()`, likewise."""
    return 1 in mask.tobytes() if mask.size < _FEW else bool(mask.any())


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the largest value; NaN if there is one."""
    most = values.item(values.argmax()) if values.size < _FEW else float(values.max())
    return least(values), most


def least(values: Floats) -> float:
    """The least value; NaN if there is one."""
    return values.item(values.argmin()) if values.size < _FEW else float(values.min())


def is_whole(values: Floats) -> Bools:
    """Where `values` are integers, but for rounding."""
    return np.abs(values - np.rint(values)) <= ROUNDING * np.abs(values)


def no_count(values: Floats) -> Bools:
    """Where `values` cannot be numbers of events."""
    return (values < 0) | ~is_whole(values)


def screened(
    values: Floats, passes: Callable[[Floats], bool], *, copy: bool
) -> tuple[Floats, bool]:
    """`values` read-only, and whether they pass. Each piece is checked while it is in the cache."""
    if values.size <= _PIECE:
        kept = values.copy() if copy else values
        sound = passes(kept)
    else:
        keep_freed_memory()
        kept = np.empty_like(values) if copy else values
        source, target = values.reshape(-1), kept.reshape(-1)

        def screen(at: slice) -> bool:
            if copy:
                target[at] = source[at]
            return passes(target[at])

        sound = all(in_threads(screen, cut(values.size, _PIECE)))
    kept.setflags(write=False)
    return kept, sound


def surely_finite(values: Floats) -> bool:
    """A screen in one pass. Like the two below, it may fail sound values, but passes no others."""
    if values.size < _FEW:
        return everywhere(np.isfinite(values))
    return math.isfinite(np.einsum("i->", values.reshape(-1)))


def surely_squares(values: Floats) -> bool:
    """Finite and not negative: as bits, all else comes after infinity."""
    bits = values.view(np.uint64)
    return bool((bits.item(bits.argmax()) if bits.size < _FEW else bits.max()) < _INFINITY_BITS)


def surely_counts(values: Floats) -> bool:
    """Whole, finite and not negative."""
    return surely_squares(values) and everywhere(np.rint(values) == values)
