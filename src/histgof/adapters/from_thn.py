"""ROOT's histograms of any dimension, THn and THnSparse, and two of them on their filled bins.

In many dimensions most filled bins hold a single event, and no test of such bins one by one could
see a shifted distribution. So for a pair, well-filled bins are kept, and the others are grouped
into boxes by repeated cuts at the median (a k-d tree). The boxes depend only on the two histograms
pooled, and not on which of them an event belongs to, so they do not bias the test.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof._util.limits import check_bins
from histgof.adapters.axes import category_axis, ordered_axis
from histgof.adapters.binning import SideNames, match_axes
from histgof.adapters.from_root import (
    RootAxis,
    class_name,
    is_uproot,
    pyroot_axis,
    root_histogram,
    uproot_axis,
)
from histgof.adapters.raw import FillRecord, RawHistogram
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.notes import Note, Severity

# A THnSparse with so few bins takes less memory as an array than a typical TH3.
_MOST_BINS_TO_LAY_OUT = 10**6
_THN_STORAGE = {"C": "int8", "S": "int16", "I": "int32", "F": "float32"}

_LEAST_EVENTS = 10  # that the smaller histogram expects in a box, or in a bin that stands alone


@dataclass(frozen=True, eq=False)
class FilledBins:
    """The bins of a THn or THnSparse that hold anything."""

    name: str
    axes: list[RootAxis]
    indices: Indices  # a row for each bin and a column for each axis; 0 is the underflow
    values: Floats
    squares: Floats | None
    entries: float
    stored_as: str


def is_thn(h: Any) -> bool:
    """Whether `h` is a THn or a THnSparse."""
    return class_name(h).startswith("THn")


def is_sparse(h: Any) -> bool:
    """Whether `h` is a THnSparse."""
    return class_name(h).startswith("THnSparse")


def dimensions(h: Any) -> int:
    """The number of axes of a THn or a THnSparse."""
    return int(h.member("fNdimensions") if is_uproot(h) else h.GetNdimensions())


def read_thn(h: Any) -> RawHistogram:
    """Every cell of a THn, or of a THnSparse that is small enough."""
    filled = filled_bins(h)
    shape = [len(axis.edges) + 1 for axis in filled.axes]
    if is_sparse(h) and (bins := math.prod(size - 2 for size in shape)) > _MOST_BINS_TO_LAY_OUT:
        raise InputError(
            f"This THnSparse has {bins:,} bins, of which {len(filled.values):,} are filled, and "
            "this test needs the empty ones too. Compare it with another THnSparse, or project it "
            "onto fewer axes."
        )
    check_bins("The histogram", [math.prod(shape)])

    def laid_out(contents: Floats) -> Floats:
        array = np.zeros(shape, order="F")
        array[tuple(filled.indices.T)] = contents
        return array

    values = laid_out(filled.values)
    squares = None if filled.squares is None else laid_out(filled.squares).ravel("F")
    record = fill_record(filled)
    return root_histogram(values, squares, filled.axes, filled.stored_as, record, name=filled.name)


def fill_record(filled: FilledBins) -> FillRecord:
    """The totals that a TH1 would keep. Those of a THn are missing, or include its flow bins."""
    inside = ~in_flow(filled.indices, filled.axes)
    squares = filled.values if filled.squares is None else filled.squares
    return FillRecord(filled.entries, filled.values[inside].sum(), squares[inside].sum())


def in_flow(indices: Indices, axes: list[RootAxis]) -> Any:
    """Whether each bin is an underflow or an overflow on any axis."""
    return ((indices == 0) | (indices == [len(axis.edges) for axis in axes])).any(axis=1)


def filled_bins(h: Any) -> FilledBins:
    """Read `h` without laying out the bins that it does not store."""
    stored_type = class_name(h).partition("<")[2].removeprefix("TArray")
    stored_as = _THN_STORAGE.get(stored_type[:1].upper(), "float64")
    if is_uproot(h):
        stored_axes = list(h.member("fAxes"))
        check_bins("An axis", [max(axis.member("fNbins") for axis in stored_axes)])
        axes = list(map(uproot_axis, stored_axes))
        read = _uproot_sparse if is_sparse(h) else _uproot_dense
        try:
            name, entries, contents = h.member("fName"), h.member("fEntries"), read(h, axes)
        except KeyError:
            raise InputError(
                f"This {class_name(h)} cannot be decoded, as its file does not describe the "
                "classes that hold its bins. Write it again with ROOT."
            ) from None
    else:
        axes = [pyroot_axis(h.GetAxis(i)) for i in range(dimensions(h))]
        name, entries, contents = h.GetName(), h.GetEntries(), _pyroot_contents(h)
    return FilledBins(str(name), axes, *contents, float(entries), stored_as)


_StoredBins = tuple[Indices, Floats, Floats | None]


def _uproot_dense(h: Any, axes: list[RootAxis]) -> _StoredBins:
    """The arrays of a THn have the last axis fastest, and are empty until the first fill."""
    values, squares = (
        np.asarray(h.member(name).member("fData"), dtype=float) for name in ("fArray", "fSumw2")
    )
    shape = [len(axis.edges) + 1 for axis in axes]
    if values.size not in (0, math.prod(shape)):
        raise InputError("This THn holds other bins than it declares. The file may be damaged.")
    has_squares = squares.size == values.size
    flat = np.flatnonzero((values != 0) | (squares != 0) if has_squares else values)
    indices = np.column_stack(np.unravel_index(flat, shape))
    return indices, values[flat], squares[flat] if has_squares else None


def _uproot_sparse(h: Any, axes: list[RootAxis]) -> _StoredBins:
    """A THnSparse keeps its filled bins in chunks, whose arrays have room for more."""
    indices, values, squares = [np.zeros((0, len(axes)), np.intp)], [np.zeros(0)], [np.zeros(0)]
    for chunk in h.member("fBinContent"):
        packed = np.asarray(chunk.member("fCoordinates")).view(np.uint8)
        packed = packed.reshape(-1, chunk.member("fSingleCoordinateSize"))
        indices.append(_unpack_coordinates(packed, axes))
        values.append(np.asarray(chunk.member("fContent")[: len(packed)], dtype=float))
        if (stored := chunk.member("fSumw2")) is not None:
            squares.append(np.asarray(stored[: len(packed)], dtype=float))
    has_squares = len(squares) == len(values)
    return (
        np.concatenate(indices),
        np.concatenate(values),
        np.concatenate(squares) if has_squares else None,
    )


def _unpack_coordinates(packed: Any, axes: list[RootAxis]) -> Indices:
    """Each row holds one bin's indices bit by bit, with the first axis in the lowest bits."""
    bits = np.unpackbits(packed, axis=1, bitorder="little")
    sizes = [len(axis.edges) + 1 for axis in axes]
    fields = np.split(bits, np.cumsum([size.bit_length() for size in sizes]), axis=1)[:-1]
    indices = np.column_stack([field @ (1 << np.arange(field.shape[1])) for field in fields])
    if (indices >= sizes).any():
        raise InputError("This THnSparse has bins beyond its axes. The file may be damaged.")
    return indices


def _pyroot_contents(h: Any) -> _StoredBins:
    count = h.GetNbins()  # of a THnSparse, only the filled ones
    indices = np.zeros((count, dimensions(h)), dtype=np.int32)
    values = np.array([h.GetBinContent(i, indices[i]) for i in range(count)])
    has_squares = h.GetCalculateErrors()
    squares = np.array([h.GetBinError2(i) for i in range(count)]) if has_squares else None
    return indices.astype(np.intp), values, squares


def on_filled_bins(a: Any, b: Any, *, flow: bool) -> tuple[RawHistogram, RawHistogram]:
    """Both on one axis of categories. Without `flow`, its overflow has all their flow bins."""
    ours = filled_bins(a)
    sides, axes = (ours, _in_order_of(ours, filled_bins(b))), ours.axes
    indices, places = _union(sides)
    tested = np.flatnonzero(flow | ~in_flow(indices, axes))
    events = _expected_events(sides, places, len(indices), tested)
    alone, sparse = tested[events[tested] >= _LEAST_EVENTS], tested[events[tested] < _LEAST_EVENTS]
    boxes = list(_boxes(indices, events, sparse))
    labels = [_label(axes, indices[i], indices[i]) for i in alone]
    labels += [
        "sparse bins in " + _label(axes, indices[box].min(0), indices[box].max(0)) for box in boxes
    ]
    labels = labels or ["no filled bin"]
    category = np.full(len(indices), len(labels))
    category[alone] = np.arange(len(alone))
    for number, box in enumerate(boxes, len(alone)):
        category[box] = number

    template = "The histograms were compared on the {filled:,} bins that either has filled."
    if boxes:
        template += " Of those, {sparse:,} hold few events, and were grouped into {boxes:,} boxes."
    note = Note(
        "filled-bins",
        Severity.REMARK,
        template,
        filled=len(tested),
        sparse=len(sparse),
        boxes=len(boxes),
    )
    axis = category_axis(labels, "", underflow=False, overflow=True)

    def cells(side: FilledBins, place: Indices, notes: tuple[Note, ...]) -> RawHistogram:
        values = np.bincount(category[place], side.values, len(axis))
        squares = (
            None if side.squares is None else np.bincount(category[place], side.squares, len(axis))
        )
        record = fill_record(side)
        return RawHistogram(values, squares, (axis,), record=record, name=side.name, notes=notes)

    return cells(sides[0], places[0], (note,)), cells(sides[1], places[1], ())


def _in_order_of(ours: FilledBins, theirs: FilledBins) -> FilledBins:
    """`theirs` with its axes and categories in our order, or an error if the bins differ."""

    def as_axis(axis: RootAxis) -> Axis:
        bins = range(1, len(axis.edges))
        options: dict[str, Any] = {"name": axis.name, "underflow": True, "overflow": True}
        if not axis.labels:
            return ordered_axis(axis.edges, axis.title, **options)
        labels = (axis.labels.get(number, f"bin {number}") for number in bins)
        return category_axis(labels, axis.title, **options)

    if len(ours.axes) != len(theirs.axes):
        raise InputError(
            f"One histogram has {len(ours.axes)} axes and the other {len(theirs.axes)}. "
            "Project one of them."
        )
    first, second = ([*map(as_axis, side.axes)] for side in (ours, theirs))
    move = match_axes(first, second, SideNames("a", "b")).second
    columns = [
        np.argsort(np.arange(len(second[source or 0]))[pick])[theirs.indices[:, source]]
        for source, pick in zip(*move, strict=True)
    ]
    return replace(theirs, axes=ours.axes, indices=np.column_stack(columns))


def _union(sides: tuple[FilledBins, FilledBins]) -> tuple[Indices, list[Indices]]:
    """The bins that either has, and where the bins of each are among them."""
    both = np.concatenate([side.indices for side in sides])
    order = np.lexsort(both.T[::-1])
    both = both[order]
    is_new = np.ones(len(both), dtype=bool)
    is_new[1:] = (both[1:] != both[:-1]).any(axis=1)
    places = np.empty(len(both), dtype=np.intp)
    places[order] = np.cumsum(is_new) - 1
    return both[is_new], np.split(places, [len(sides[0].indices)])


def _expected_events(
    sides: tuple[FilledBins, FilledBins], places: list[Indices], size: int, tested: Indices
) -> Floats:
    """The effective events that the smaller histogram expects in each bin, if both agree."""
    effective = []
    for side, place in zip(sides, places, strict=True):
        squares = np.abs(side.values) if side.squares is None else side.squares
        with np.errstate(all="ignore"):
            events = np.nan_to_num(side.values**2 / squares, posinf=0)
        effective.append(np.bincount(place, events, size))
    totals = [events[tested].sum() for events in effective]
    return np.asarray((effective[0] + effective[1]) * (min(totals) / (sum(totals) or 1)))


def _boxes(indices: Indices, events: Floats, members: Indices) -> Iterator[Indices]:
    """Split `members` into about 2 n^0.4 boxes for n events, Mann and Wald's rule for χ² tests."""
    least = max(_LEAST_EVENTS, events[members].sum() ** 0.6 / 3)
    dimensions = indices.shape[1]
    pending = deque([(members, np.zeros(dimensions, dtype=int))] if members.size else [])
    events_cut = np.zeros(dimensions)
    while pending:
        box, cuts = pending.popleft()
        # Try first the axes that this box was cut along least. There may be more axes than cuts
        # to a box, so of those prefer the one along which the fewest events were cut anywhere.
        for axis in np.lexsort((events_cut, cuts)):
            positions = indices[box, axis] - indices[box, axis].min()
            below = np.cumsum(np.bincount(positions, events[box]))
            smaller_part = np.minimum(below, below[-1] - below)
            if smaller_part.max() >= least:
                lower = positions <= smaller_part.argmax()
                more_cuts = cuts + (np.arange(dimensions) == axis)
                pending += [(box[~lower], more_cuts), (box[lower], more_cuts)]
                events_cut[axis] += below[-1]
                break
        else:
            yield box


def _label(axes: list[RootAxis], first: Indices, last: Indices) -> str:
    """Such as "pt 2 to 4, eta -1 to 0"."""
    parts = []
    for axis, low, high in zip(axes, first.tolist(), last.tolist(), strict=True):
        start = axis.edges[low - 1] if low else -np.inf
        stop = axis.edges[high] if high < len(axis.edges) else np.inf
        span = (
            axis.labels[low]
            if low == high and low in axis.labels
            else f"{start:.10g} to {stop:.10g}"
        )
        parts.append(f"{axis.title or axis.name} {span}")
    return ", ".join(parts)
