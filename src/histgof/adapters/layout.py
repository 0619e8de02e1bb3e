"""Which cells are tested, and which axes become the batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from histgof.adapters.cells import bounds, in_range, without_flow
from histgof.binned import Axis, Floats
from histgof.errors import InputError, InputTypeError

Over: TypeAlias = int | str | Sequence[int | str] | None


@dataclass(frozen=True)
class Layout:
    """A way to cut an array of cells down to (batch..., flat bins)."""

    keep: tuple[slice, ...]
    batch: tuple[int, ...]
    axes: tuple[Axis, ...]
    batch_axes: tuple[Axis, ...]

    def arrange(self, cells: Floats) -> Floats:
        """The tested cells, batch axes first and the bins flattened."""
        moved = np.moveaxis(cells[self.keep], self.batch, range(len(self.batch)))
        return moved.reshape(*map(len, self.batch_axes), math.prod(map(len, self.axes)))

    def left_out(self, cells: Floats) -> Floats:
        """The cells that are not tested."""
        outside = np.ones(cells.shape, dtype=bool)
        outside[self.keep] = False
        return cells[outside]


def lay_out(axes: tuple[Axis, ...], batch: tuple[int, ...], *, flow: bool) -> Layout:
    """Batch along the axes numbered in `batch`, whose flow bins never become rows."""
    whole = [flow and i not in batch for i in range(len(axes))]
    kept = [axis if whole[i] else without_flow(axis) for i, axis in enumerate(axes)]
    for number, axis in enumerate(kept):
        _check_axis(number, axis)
    return Layout(
        tuple(slice(None) if whole[i] else in_range(axis) for i, axis in enumerate(axes)),
        batch,
        tuple(axis for i, axis in enumerate(kept) if i not in batch),
        tuple(kept[i] for i in batch),
    )


def axis_numbers(over: Over, names: Sequence[Sequence[str]]) -> tuple[int, ...]:
    """The axes that `over` picks, in its order, given the names of each axis."""
    if over is None:
        return ()
    several = isinstance(over, Sequence | np.ndarray) and not isinstance(over, str)
    wanted: Sequence[object] = over if several else [over]  # type: ignore[assignment]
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


def _check_axis(number: int, axis: Axis) -> None:
    if not len(without_flow(axis)):
        raise InputError(f"Axis {number} has no bins. Fill the histogram first.")
    if axis.ordered:
        inner = without_flow(axis)
        edges, (lower, upper) = np.array(inner.edges), bounds(inner)
        monotonic = (edges[:-1] == lower).all() or (edges[:-1] == upper).all()
        if not monotonic or edges[0] == edges[-1]:
            raise InputError(
                f"The edges of axis {number}, from {edges[0]:g} to {edges[-1]:g}, do not increase. "
                "Give the axis a range; for ROOT's automatic range, call BufferEmpty(1) first."
            )
