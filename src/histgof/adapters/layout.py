"""Choose the bins that are tested, and the axes that become the rows of a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from histgof._util.arrays import Bools, Floats, as_mask, broadcasts
from histgof._util.limits import check_bins
from histgof.adapters.axes import edge_array, in_range, is_monotonic, without_flow
from histgof.adapters.raw import Numbers
from histgof.binned import Axis, immutable
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text

Over: TypeAlias = int | str | Sequence[int | str] | None


@dataclass(frozen=True)
class BinLayout:
    """How an array with one dimension for each axis becomes one of shape (batch..., bins)."""

    keep: tuple[slice, ...]  # the tested bins of each axis
    batch: tuple[int, ...]  # the numbers of the batch axes
    axes: tuple[Axis, ...]
    batch_axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an arranged array."""
        return (*map(len, self.batch_axes), math.prod(map(len, self.axes)))

    def arrange(self, cells: Numbers) -> Floats:
        """An immutable float64 copy of the tested cells, batch axes first and bins flattened."""
        tested = np.moveaxis(cells[self.keep], self.batch, range(len(self.batch)))
        return immutable(np.ascontiguousarray(tested, dtype=float)).reshape(self.shape)

    def left_out(self, cells: Numbers) -> Floats:
        """The cells that are not tested, as a flat array."""
        slabs = [
            cells[(*self.keep[:number], side)].ravel()
            for number, keep in enumerate(self.keep)
            for side in (slice(keep.start), slice(keep.stop, None))
        ]
        return np.concatenate(slabs, dtype=float)


def lay_out(axes: tuple[Axis, ...], batch: tuple[int, ...], *, flow: bool) -> BinLayout:
    """Batch along the axes numbered in `batch`, whose flow bins never become rows."""
    keep, kept = [], []
    for number, axis in enumerate(axes):
        inner = without_flow(axis)
        _check_axis(number, inner)
        with_flow = flow and number not in batch
        keep.append(slice(0, len(axis)) if with_flow else in_range(axis))
        kept.append(axis if with_flow else inner)
    tested = tuple(axis for number, axis in enumerate(kept) if number not in batch)
    layout = BinLayout(tuple(keep), batch, tested, tuple(kept[number] for number in batch))
    check_bins("The histogram", layout.shape)
    return layout


def flat_mask(mask: Any, axes: tuple[Axis, ...], shape: tuple[int, ...]) -> Bools | None:
    """A user's mask for arrays of `shape`. It may have the histogram's shape, or lack flow bins."""
    if mask is None:
        return None
    mask = np.asarray(mask)
    own, inner = tuple(map(len, axes)), tuple(len(without_flow(axis)) for axis in axes)
    rows = mask.shape[: max(mask.ndim - len(axes), 0)]
    if axes and broadcasts(rows, shape[:-1]) and mask.shape[len(rows) :] in (own, inner):
        if mask.shape[len(rows) :] != own:
            flow = [(int(axis.underflow), int(axis.overflow)) for axis in axes]
            mask = np.pad(mask, [(0, 0)] * len(rows) + flow)
        mask = mask.reshape(*rows, -1)
    elif len(axes) > 1 and mask.shape[-1:] != shape[-1:]:
        template = "`mask` has shape {given}, but the bins {shape}. Give one value for each bin."
        raise InputError(Text(template, given=mask.shape, shape=own))
    checked = as_mask(mask, shape)
    if checked.all():
        raise InputError(Text("`mask` leaves out every bin. True means that a bin is not tested."))
    return checked


def axis_numbers(over: Over, names: Sequence[Sequence[str]]) -> tuple[int, ...]:
    """The numbers of the axes that `over` picks, in its order, given the names of each axis."""
    numbers = tuple(axis_number(wanted, names) for wanted in listed(over))
    if len(set(numbers)) < len(numbers):
        raise InputError(
            Text("`over`={over!r} picks the same axis twice. Give each axis once.", over=over)
        )
    if len(numbers) == len(names):
        raise InputError(
            Text("`over`={over!r} picks every axis. Leave at least one to be tested.", over=over)
        )
    return numbers


def listed(over: Any) -> list[Any]:
    """The names and numbers in `over`, which may also be a single one or None."""
    if isinstance(over, np.ndarray) and over.dtype.kind in "iuUO":
        over = over.tolist()
    if isinstance(over, Sequence) and not isinstance(over, str):
        return list(over)
    return [] if over is None else [over]


def axis_number(wanted: object, names: Sequence[Sequence[str]]) -> int:
    """The number of the one axis that has this name, or this number."""
    if isinstance(wanted, str):
        found = [i for i, aliases in enumerate(names) if wanted and wanted in aliases]
    elif isinstance(wanted, int | np.integer) and not isinstance(wanted, bool):
        found = [int(wanted) % len(names)] if -len(names) <= wanted < len(names) else []
    else:
        raise InputTypeError(
            Text("`over` holds {wanted!r}. Give the names or numbers of axes.", wanted=wanted)
        )
    if len(found) == 1:
        return found[0]
    choices = (
        " or ".join([str(i), *(repr(name) for name in dict.fromkeys(aliases) if name)])
        for i, aliases in enumerate(names)
    )
    raise InputError(
        Text(
            "`over`={wanted!r} {fault}. Choose from: {choices}.",
            wanted=wanted,
            fault="fits several axes" if found else "is no axis of this histogram",
            choices="; ".join(choices),
        )
    )


def _check_axis(number: int, axis: Axis) -> None:
    if not len(axis):
        raise InputError(f"Axis {number} has no bins. Fill the histogram first.")
    if not is_monotonic(axis):
        edges = edge_array(axis)
        raise InputError(
            f"The edges of axis {number}, from {edges[0]:g} to {edges[-1]:g}, do not increase. "
            "Give the axis a range; for ROOT's automatic range, call BufferEmpty(1) first."
        )
