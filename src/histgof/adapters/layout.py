"""Which bins of a histogram are tested, and which of its axes become the rows of a batch."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histgof._util.arrays import Bools, Floats, as_mask, broadcasts, either, zeroed
from histgof._util.limits import check_bins
from histgof._util.row_notes import ByRow
from histgof.adapters.axes import edge_array, in_range, is_monotonic, without_flow
from histgof.adapters.binning import find_axis
from histgof.adapters.raw import Numbers, RawHistogram
from histgof.binned import Axis, Binned, bin_name, immutable, locate, truth
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text

Over: TypeAlias = int | str | Sequence[int | str] | None
# A histogram that has been read, but whose batch axes have not been chosen yet.
RawOrBinned: TypeAlias = Binned | RawHistogram


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """How a histogram is to be read: the arguments of these names that every test takes."""

    flow: bool = False
    over: Over = None
    density: bool = False
    mask: Any = None
    n: ArrayLike | None = None

    def __post_init__(self) -> None:
        vars(self).update(flow=truth(self.flow, "flow"), density=truth(self.density, "density"))


AS_STORED = ReadingOptions()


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
        tested = self._rows_first(cells[self.keep])
        return immutable(np.ascontiguousarray(tested, dtype=float)).reshape(self.shape)

    def left_out(self, cells: Numbers) -> Floats:
        """The cells of each row that are not tested, as (rows, cells)."""
        rows = [
            keep if number in self.batch else slice(None) for number, keep in enumerate(self.keep)
        ]
        tested = [number for number in range(cells.ndim) if number not in self.batch]
        slabs = [self._rows_first(slab) for slab in self._slabs(cells, rows, tested)]
        count = math.prod(self.shape[:-1])
        return np.hstack([slab.reshape(count, -1) for slab in slabs], dtype=float)

    def in_no_row(self, cells: Numbers) -> Floats:
        """The flow bins of the batch axes, as a flat array."""
        slabs = self._slabs(cells, [slice(None)] * cells.ndim, self.batch)
        return np.concatenate([[], *(slab.ravel() for slab in slabs)])

    def _rows_first(self, cells: Numbers) -> Numbers:
        return np.moveaxis(cells, self.batch, range(len(self.batch)))

    def _slabs(self, cells: Numbers, within: list[slice], axes: Sequence[int]) -> Iterator[Numbers]:
        """Each cell `within` these ranges that is not kept along one of the `axes`."""
        for number in axes:
            keep = self.keep[number]
            for side in (slice(keep.start), slice(keep.stop, None)):
                yield cells[(*within[:number], side, *within[number + 1 :])]
            within[number] = keep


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


@dataclass(frozen=True, eq=False)
class TestedBins:
    """The tested bins of `raw` before their contents are checked, as (rows, bins).

    A single histogram is one row. Masked bins hold 0, and `mask` has the shape of the layout.
    """

    raw: RawHistogram
    layout: BinLayout
    sumw: Floats
    sumw2: Floats | None
    mask: Bools | None

    @classmethod
    def of(cls, raw: RawHistogram, options: ReadingOptions) -> TestedBins:
        """Cut them out."""
        layout = layout_of(raw, options)
        left_out = either(
            flat_mask(options.mask, layout.axes, layout.shape),
            None if raw.mask is None else layout.arrange(raw.mask) > 0,
        )

        def rows(cells: Numbers) -> Floats:
            return zeroed(layout.arrange(cells), left_out).reshape(-1, layout.shape[-1])

        squares = None if raw.squares is None else rows(raw.squares)
        return cls(raw, layout, rows(raw.values), squares, left_out)

    def shaped(self, rows: NDArray[Any]) -> NDArray[Any]:
        """An array of (rows, bins) in the shape of the batch."""
        return rows.reshape(self.layout.shape)

    def locate(self, where: Bools) -> str:
        """The first marked bin, with its row."""
        return locate(self.shaped(where), self.layout.axes)

    def first_of_each_row(self, where: Bools) -> ByRow:
        """The first marked bin of each row, as the field of a note."""
        return ByRow(where.argmax(1), lambda index: bin_name(int(index), self.layout.axes))


def layout_of(raw: RawHistogram, options: ReadingOptions) -> BinLayout:
    """Which of the cells are tested, and which axes are the batch."""
    return lay_out(raw.axes, axis_numbers(options.over, axis_names(raw)), flow=options.flow)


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
        numbers = [i for i, aliases in enumerate(names) if wanted and wanted in aliases]
    elif isinstance(wanted, int | np.integer) and not isinstance(wanted, bool):
        numbers = [int(wanted) % len(names)] if -len(names) <= wanted < len(names) else []
    else:
        raise InputTypeError(
            Text("`over` holds {wanted!r}. Give the names or numbers of axes.", wanted=wanted)
        )
    if len(numbers) == 1:
        return numbers[0]
    choices = (
        " or ".join([str(i), *(repr(name) for name in dict.fromkeys(aliases) if name)])
        for i, aliases in enumerate(names)
    )
    raise InputError(
        Text(
            "`over`={wanted!r} {fault}. Choose from: {choices}.",
            wanted=wanted,
            fault="fits several axes" if numbers else "is no axis of this histogram",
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


def all_axes(source: RawOrBinned) -> tuple[Axis | None, ...]:
    """The axes in the order in which `over` numbers them. A bare array has None for each."""
    if isinstance(source, RawHistogram):
        return source.axes
    return (*(source.batch_axes or [None] * len(source.batch_shape)), *(source.axes or [None]))


def axis_names(source: RawOrBinned) -> list[tuple[str, ...]]:
    """The names by which `over` may pick each axis."""
    if isinstance(source, RawHistogram) and source.names:
        return list(source.names)
    return [() if axis is None else (axis.name, axis.title) for axis in all_axes(source)]


class BatchAxis(NamedTuple):
    """One axis to batch along, as the first histogram that has it knows it."""

    asked_as: Any  # the name or number in `over`; None if the histogram came as a batch
    source: RawOrBinned
    number: int

    @property
    def axis(self) -> Axis | None:
        """The axis, unless the histogram is a bare array."""
        return all_axes(self.source)[self.number]


def batch_axes(sources: Sequence[RawOrBinned], over: Over) -> list[BatchAxis]:
    """The axes that `over` picks. Its numbers refer to the first of the sources."""
    if over is None:
        batches = (x for x in sources if isinstance(x, Binned) and x.batch_axes)
        return [BatchAxis(None, x, i) for x in [*batches][:1] for i in range(len(x.batch_axes))]
    wanted = []
    for asked in listed(over):
        source = next((x for x in sources if _has_name(x, asked)), sources[0])
        wanted.append(BatchAxis(asked, source, axis_number(asked, axis_names(source))))
    return wanted


def own_over(source: RawOrBinned, wanted: Sequence[BatchAxis]) -> Over:
    """What to pass as `over` for one of the sources: those of the `wanted` axes that it has."""
    if (
        isinstance(source, Binned)
        and source.batch_axes
        and all(x.source is not source for x in wanted)
    ):
        return None
    if all(x.source is source and x.asked_as is not None for x in wanted):
        return [x.asked_as for x in wanted] or None  # as it was typed, for the sake of messages
    numbers = (_own_number(source, x) for x in wanted)
    return [number for number in numbers if number is not None] or None


def _own_number(source: RawOrBinned, wanted: BatchAxis) -> int | None:
    if source is wanted.source:
        return wanted.number
    axes = all_axes(source)
    if wanted.axis is not None and (number := find_axis(wanted.axis, axes)) is not None:
        return number
    if wanted.asked_as is None or len(axes) != len(all_axes(wanted.source)):
        return None
    if _has_name(source, wanted.asked_as):
        return axis_number(wanted.asked_as, axis_names(source))
    nameless = not any(map(any, axis_names(source)))
    return wanted.number if nameless or not isinstance(wanted.asked_as, str) else None


def _has_name(source: RawOrBinned, name: object) -> bool:
    return isinstance(name, str) and any(name in names for names in axis_names(source))
