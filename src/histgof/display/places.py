"""Rows of a batch and places in a histogram, in words: SR, between 340 and 360 GeV."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Sequence

import numpy as np

from histgof.binned import Axis, Binned
from histgof.display.labels import readable, split_unit
from histgof.errors import InputError, InputTypeError

Row = tuple[int, ...]

Ranges = Sequence[tuple[int, int]]  # a (start, stop) for each axis, counting tested flow bins

_MOST_CATEGORIES = 3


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


def place(axes: Sequence[Axis], bins: Ranges) -> str:
    """Where a block of bins lies.

    >>> mass = Axis((300, 320, 340, 360, math.inf), title="m [GeV]", overflow=True)
    >>> place([mass], [(2, 3)]), place([mass], [(3, 4)])
    ('between 340 and 360 GeV', 'in the overflow, above 360 GeV')
    >>> place([mass, Axis(labels=("e", "mu"), title="lepton")], [(0, 2), (1, 2)])
    "for m between 300 and 340 GeV, lepton in 'mu'"
    """
    if len(bins) == 1:
        return along(axes[0] if axes else None, *bins[0])
    limited = [
        f"{axis_name(axes, i)} {along(axis, *bins[i])}"
        for i, axis in enumerate(axes)
        if tuple(bins[i]) != (0, len(axis))
    ]
    return "for " + ", ".join(limited) if limited else "in the whole histogram"


def axis_name(axes: Sequence[Axis], index: int) -> str:
    """What an axis shows, without its unit; or else x, y or z."""
    axis = axes[index]
    fallback = "xyz"[index] if index < 3 else f"axis {index}"
    return readable(split_unit(axis.title)[0] or axis.name) or fallback


def along(axis: Axis | None, start: int, stop: int) -> str:
    """A range of bins on one axis. None stands for bins of unknown edges."""
    if axis is None:
        return f"in bin {start}" if stop == start + 1 else f"in bins {start} to {stop - 1}"
    if axis.edges is None:
        names = [f"'{label}'" for label in (axis.labels or ())[start:stop]]
        few = len(names) <= _MOST_CATEGORIES
        return "in " + (", ".join(names) if few else f"{names[0]} to {names[-1]}")
    low, high = axis.edges[start], axis.edges[stop]
    if math.isfinite(low) and math.isfinite(high):
        return f"between {_edge(axis.edges, start)} and {edge_with_unit(axis, stop)}"
    alone = stop == start + 1
    if math.isfinite(low):
        return (
            "in the overflow, " * (alone and axis.overflow) + f"above {edge_with_unit(axis, start)}"
        )
    if math.isfinite(high):
        return (
            "in the underflow, " * (alone and axis.underflow)
            + f"below {edge_with_unit(axis, stop)}"
        )
    return "over the whole range"


def edge_with_unit(axis: Axis | None, index: int) -> str:
    """The lower edge of a bin, as in "340 GeV"."""
    if axis is None or axis.edges is None:
        return f"bin {index}"
    return f"{_edge(axis.edges, index)} {readable(split_unit(axis.title)[1])}".rstrip()


def _edge(edges: Sequence[float], index: int) -> str:
    """An edge to three digits of the bins beside it, which drops the noise of floating point."""
    edge = edges[index]
    gaps = [abs(other - edge) for other in edges[max(index - 1, 0) : index + 2]]
    width = min((gap for gap in gaps if 0 < gap < math.inf), default=0)
    if width and abs(edge) < 1e300:  # rounding a larger one can overflow
        edge = round(edge, 2 - math.floor(math.log10(width * 0.999)))
    return f"{edge:z.12g}"
