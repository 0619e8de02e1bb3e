"""Which cells are tested, and which axes become the batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.limits import check_bins
from histgof.adapters.binning.axes import as_read, edge_array, in_range, without_flow
from histgof.adapters.binning.cells import Numbers, copied
from histgof.binned import Axis
from histgof.errors import InputError, InputTypeError

Over: TypeAlias = int | str | Sequence[int | str] | None


@dataclass(slots=True)
class Layout:
    """A way to cut an array of cells down to (batch..., flat bins)."""

    keep: tuple[slice, ...]
    outside: list[tuple[slice, ...]]  # the rest: one slab for each axis that loses its flow bins
    batch: tuple[int, ...]
    axes: tuple[Axis, ...]
    batch_axes: tuple[Axis, ...]
    shape: tuple[int, ...]

    def arrange(self, cells: Numbers) -> Floats:
        """A float64 copy of the tested cells, batch axes first and the bins flattened."""
        return self.arrange_all([cells])[0]

    def arrange_all(self, arrays: list[Numbers]) -> list[Floats]:
        """`arrange` of each array."""
        kept = [cells[self.keep] for cells in arrays]
        if self.batch:
            kept = [np.moveaxis(cells, self.batch, range(len(self.batch))) for cells in kept]
        copies = copied(kept)
        return copies if len(self.axes) == 1 else [cells.reshape(self.shape) for cells in copies]

    def left_out(self, cells: Numbers) -> Floats:
        """The cells that are not tested."""
        if len(self.outside) == 1:
            return cells[self.outside[0]].astype(float).ravel()
        return np.concatenate([[], *(cells[slab].ravel() for slab in self.outside)], dtype=float)


def lay_out(axes: tuple[Axis, ...], batch: tuple[int, ...], *, flow: bool) -> Layout:
    """Batch along the axes numbered in `batch`, whose flow bins never become rows."""
    keep: tuple[slice, ...] = ()
    outside, kept = [], []
    for number, axis in enumerate(axes):
        inner = without_flow(axis)
        _check_axis(number, inner)
        if inner is axis or (flow and number not in batch):
            kept.append(axis)
            keep += (slice(None),)
        else:
            kept.append(inner)
            last = len(axis) - 1
            ends = slice(0 if axis.underflow else last, None if axis.overflow else 1, last)
            outside.append((*keep, ends))
            keep += (in_range(axis),)
    rows: tuple[Axis, ...] = ()
    if batch:
        rows = tuple(kept[i] for i in batch)
        kept = [axis for i, axis in enumerate(kept) if i not in batch]
    shape = (*map(len, rows), math.prod(map(len, kept)))
    check_bins("The histogram", shape)
    return Layout(keep, outside, batch, tuple(kept), rows, shape)


def axis_numbers(over: Over, names: Sequence[Sequence[str]]) -> tuple[int, ...]:
    """The axes that `over` picks, in its order, given the names of each axis."""
    if over is None:
        return ()
    given: Any = over
    if isinstance(given, np.ndarray) and given.dtype.kind in "iuUO":
        given = given.tolist()
    wanted = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    numbers = tuple(_axis_number(one, names) for one in wanted)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"over={over!r} picks the same axis twice. Give each axis once.")
    if len(numbers) == len(names):
        raise InputError(f"over={over!r} picks every axis. Leave at least one to be tested.")
    return numbers


def _axis_number(wanted: object, names: Sequence[Sequence[str]]) -> int:
    if isinstance(wanted, str):
        found = [i for i, aliases in enumerate(names) if wanted and wanted in aliases]
    elif isinstance(wanted, int | np.integer) and not isinstance(wanted, bool):
        found = [int(wanted) % len(names)] if -len(names) <= wanted < len(names) else []
    else:
        raise InputTypeError(f"over holds {wanted!r}. Give the names or numbers of axes.")
    if len(found) != 1:
        choices = "; ".join(
            " or ".join([str(i), *(repr(name) for name in dict.fromkeys(aliases) if name)])
            for i, aliases in enumerate(names)
        )
        fault = "fits several axes" if found else "is no axis of this histogram"
        raise InputError(f"over={wanted!r} {fault}. Choose from: {choices}.")
    return found[0]


def _check_axis(number: int, inner: Axis) -> None:
    if not len(inner):
        raise InputError(f"Axis {number} has no bins. Fill the histogram first.")
    if not as_read(inner).monotonic:
        edges = edge_array(inner)
        raise InputError(
            f"The edges of axis {number}, from {edges[0]:g} to {edges[-1]:g}, do not increase. "
            "Give the axis a range; for ROOT's automatic range, call BufferEmpty(1) first."
        )
