"""Naming and choosing the histograms of a batch."""

from __future__ import annotations

import reprlib

import numpy as np

from histgof.binned import Axis, Binned
from histgof.errors import InputError, InputTypeError

Row = tuple[int, ...]


def bin_label(axis: Axis, index: int) -> str:
    """A bin by its category, or by the interval it covers."""
    if axis.edges is None:
        return (axis.labels or ())[index]
    return f"[{axis.edges[index]:.8g}, {axis.edges[index + 1]:.8g})"


def row_name(data: Binned, row: Row) -> str:
    """A row by its bins on the batch axes, or by its index where there are none."""
    names = map(bin_label, data.batch_axes, row) if data.batch_axes else map(str, row)
    return ", ".join(names)


def find_row(data: Binned, row: object) -> Row:
    """The index of the row that a user gave as an index or label for each batch axis."""
    batch = data.batch_shape
    if not batch:
        if row is not None:
            raise InputError(f"row is {row!r}, but this result is no batch. Leave row out.")
        return ()
    if row is None and max(batch) == 1:
        return (0,) * len(batch)
    keys = row if isinstance(row, tuple) else (row,)
    if row is None or len(keys) != len(batch):
        example = 0 if len(batch) == 1 else (0,) * len(batch)
        raise InputError(
            f"row is {row!r}, and this result is a batch of shape {batch}. "
            f"Give an index or label for each batch axis, such as row={example}."
        )
    labels = [axis.labels or () for axis in data.batch_axes] or [()] * len(batch)
    return tuple(map(_position, keys, batch, labels))


def _position(key: object, size: int, labels: tuple[str, ...]) -> int:
    if isinstance(key, str):
        if key in labels:
            return labels.index(key)
    elif isinstance(key, int | np.integer):
        if -size <= key < size:
            return int(key) % size
    else:
        raise InputTypeError(f"row has {key!r}. Give a whole number or a label.")
    choices = f", or one of {reprlib.repr(list(labels))}" if labels else ""
    raise InputError(f"There is no row {key!r}. Give an index from 0 to {size - 1}{choices}.")
