"""A histogram as its library stores it, before anything is checked or left out."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from histgof.binned import Axis, Floats


class ClosedAxis(Axis):
    """An axis whose last bin includes its upper edge, as in NumPy."""


@dataclass(frozen=True)
class FillRecord:
    """ROOT's running totals: fEntries, and the in-range fTsumw and fTsumw2."""

    entries: float
    sumw: float
    sumw2: float


@dataclass(frozen=True, eq=False)
class Cells:
    """Every cell of a histogram, flow included, with one array dimension for each axis."""

    sumw: Floats
    sumw2: Floats | None
    axes: tuple[Axis, ...]
    names: tuple[tuple[str, ...], ...]  # what `over` may call each axis
    stored_as: str = "float64"
    record: FillRecord | None = None
    maybe_weighted: bool = False  # the library itself does not vouch that these are counts
    notes: tuple[str, ...] = ()


def ordered_axis(
    edges: Iterable[float], title: str, *, underflow: bool, overflow: bool, closed: bool = False
) -> Axis:
    """An axis with an infinite edge added for each flow bin."""
    inner = tuple(np.fromiter(edges, float).tolist())
    far = -math.inf if inner[-1] < inner[0] else math.inf
    outer = (-far,) * underflow + inner + (far,) * overflow
    return (ClosedAxis if closed else Axis)(outer, None, title, underflow, overflow)


def category_axis(labels: Iterable[object], title: str, *, underflow: bool, overflow: bool) -> Axis:
    """An axis with a label added for each flow bin."""
    outer = ("(underflow)",) * underflow + tuple(map(str, labels)) + ("(overflow)",) * overflow
    return Axis(None, outer, title, underflow, overflow)


def in_range(axis: Axis) -> slice:
    """The bins of `axis` that are not flow bins."""
    return slice(int(axis.underflow), len(axis) - axis.overflow)


def without_flow(axis: Axis) -> Axis:
    """`axis` with its flow bins cut off."""
    keep = in_range(axis)
    if axis.edges is not None:
        return type(axis)(edges=axis.edges[keep.start : keep.stop + 1], title=axis.title)
    return Axis(labels=(axis.labels or ())[keep], title=axis.title)


def has_flow(axes: Iterable[Axis]) -> bool:
    """Whether any of the axes has a flow bin."""
    return any(axis.underflow or axis.overflow for axis in axes)


def bounds(axis: Axis) -> tuple[Floats, Floats]:
    """The lower and upper end of each bin of an ordered axis, which may run downwards."""
    edges = np.array(axis.edges, dtype=float)
    return np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
