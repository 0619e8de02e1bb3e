"""Masks of bins, in which True leaves a bin out. None stands for a mask that leaves out nothing."""

from __future__ import annotations

import functools
from contextlib import suppress
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, real_array
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text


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
