"""A hash of a histogram's bins and contents. It is stored in files, so it must never change."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters import read_cells
from histgof.adapters.binning.axes import in_range, without_flow
from histgof.adapters.binning.cells import Cells, FillRecord
from histgof.binned import Axis, Binned

# Edges are rounded to about a millionth of a bin, since libraries differ in the last digits.
_EDGE_BITS = 20
# The rounding step jumps at powers of two. This factor moves common widths such as 0.25 off them.
_OFF_ROUND = 1.37


@dataclass(frozen=True)
class Grid:
    """A histogram in ROOT's layout: the arrays have underflow and overflow bins on every axis."""

    axes: tuple[Axis, ...]
    sumw: Floats
    sumw2: Floats | None
    record: FillRecord | None
    title: str

    @staticmethod
    def of(h: Any) -> Grid:
        """Read a histogram object or a `Binned`. Flow bins that it lacks are zero."""
        cells = cells_of(h)
        missing = [(int(not axis.underflow), int(not axis.overflow)) for axis in cells.axes]
        return Grid(
            tuple(map(without_flow, cells.axes)),
            np.pad(cells.sumw, missing),
            None if cells.sumw2 is None else np.pad(cells.sumw2, missing),
            cells.record or _counted_fills(cells),
            cells.title,
        )


def _counted_fills(cells: Cells) -> FillRecord | None:
    """ROOT's totals for a format that counts the fills of each bin, as YODA does."""
    if cells.fills is None:
        return None
    inner = tuple(map(in_range, cells.axes))
    return FillRecord(cells.fills.sum(), cells.sumw[inner].sum(), cells.variances[inner].sum())


def cells_of(h: Any) -> Cells:
    """As `read_cells`, but also for a `Binned`, whose bins are numbered if it has no axes."""
    if not isinstance(h, Binned):
        return read_cells(h)
    shape, axes = h.batch_shape + h.shape, h.batch_axes + h.axes
    if len(axes) != len(shape):
        axes = tuple(Axis(tuple(range(bins + 1))) for bins in shape)
    record = None
    if h.n is not None and not h.batch_shape:
        record = FillRecord(float(h.n), h.sumw.sum(), h.sumw2.sum())
    return Cells(h.sumw.reshape(shape), h.sumw2.reshape(shape), axes, record=record)


def digest(h: Any) -> str:
    """SHA-256 of the edges or labels, sums of weights and sums of squared weights of `h`."""
    grid = Grid.of(h)
    state = hashlib.sha256(json.dumps([binning(axis) for axis in grid.axes]).encode())
    for values in (grid.sumw, grid.sumw if grid.sumw2 is None else grid.sumw2):
        # Adding zero turns -0 into 0; NaN has many bit patterns too.
        state.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
    return f"sha256:{state.hexdigest()}"


def digest_of_bytes(data: bytes) -> str:
    """SHA-256 of a serialised object that holds no sums of weights, such as a profile."""
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


def binning(axis: Axis) -> dict[str, list[str]]:
    """What identifies the bins of an axis, whichever library holds it."""
    if axis.edges is None:
        return {"labels": list(axis.labels or ())}
    edges = np.array(axis.edges, dtype=np.float64)
    with np.errstate(all="ignore"):
        widths = np.diff(edges)
        narrower = np.fmin(np.append(widths, np.inf), np.append(np.inf, widths))
        step = np.ldexp(1.0, np.frexp(narrower * _OFF_ROUND)[1] - _EDGE_BITS)
        rounded = np.where(np.isfinite(narrower), np.rint(edges / step) * step, edges) + 0.0
    return {"edges": [edge.hex() for edge in rounded.tolist()]}
