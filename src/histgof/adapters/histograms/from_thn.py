"""ROOT's histograms of any dimension, THn and THnSparse, through uproot or PyROOT."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof._util.limits import check_bins
from histgof.adapters.binning.cells import Cells, FillRecord
from histgof.adapters.histograms.from_root import (
    RootAxis,
    class_name,
    is_uproot,
    pyroot_axis,
    root_cells,
    uproot_axis,
)
from histgof.errors import InputError

# A THnSparse with so few bins takes less memory as an array than a typical TH3.
_MOST_BINS_TO_LAY_OUT = 10**6
_STORAGE = {"C": "int8", "S": "int16", "I": "int32", "F": "float32"}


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


def read_thn(h: Any) -> Cells:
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
    return root_cells(values, squares, filled.axes, filled.stored_as, record, name=filled.name)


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
    stored_as = _STORAGE.get(stored_type[:1].upper(), "float64")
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


_Contents = tuple[Indices, Floats, Floats | None]


def _uproot_dense(h: Any, axes: list[RootAxis]) -> _Contents:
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


def _uproot_sparse(h: Any, axes: list[RootAxis]) -> _Contents:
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


def _pyroot_contents(h: Any) -> _Contents:
    count = h.GetNbins()  # of a THnSparse, only the filled ones
    indices = np.zeros((count, dimensions(h)), dtype=np.int32)
    values = np.array([h.GetBinContent(i, indices[i]) for i in range(count)])
    has_squares = h.GetCalculateErrors()
    squares = np.array([h.GetBinError2(i) for i in range(count)]) if has_squares else None
    return indices.astype(np.intp), values, squares
