"""Axes as the readers make them, and what is asked of any axis."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Axis

# Up to this many bins, what is worked out for an axis is small enough to keep for the next call.
SHORT = 2000


class ReadAxis(Axis):
    """An `Axis` that makes its tuple of edges or labels only if that is asked for.

    The tuple takes four times the memory of an array, and longer to make than a test to run.
    The axis equals a plain one with the same fields: `closed` and `grows` are not compared.
    """

    points: Floats | None  # the edges
    categories: Sequence[object]  # the labels, not yet text
    closed: bool  # the last bin includes its upper edge, as in NumPy
    grows: bool  # filling adds categories, so one that is absent had no events

    def __init__(
        self,
        edges: Any = None,
        labels: Sequence[object] = (),
        title: str = "",
        underflow: bool = False,
        overflow: bool = False,
        *,
        closed: bool = False,
        grows: bool = False,
    ) -> None:
        vars(self).update(
            points=None if edges is None else np.asarray(edges, dtype=float),
            categories=labels,
            title=title,
            underflow=underflow,
            overflow=overflow,
            closed=closed,
            grows=grows,
        )

    @functools.cached_property
    def edges(self) -> tuple[float, ...] | None:
        """The edges, flow bins included."""
        return None if self.points is None else tuple(self.points.tolist())

    @functools.cached_property
    def labels(self) -> tuple[str, ...] | None:
        """The labels, flow bins included."""
        return tuple(map(str, self.categories)) if self.points is None else None

    @property
    def ordered(self) -> bool:
        """Whether neighbouring bins are neighbours in space."""
        return self.points is not None

    @functools.cached_property
    def inner(self) -> ReadAxis:
        """The same axis with its flow bins cut off."""
        keep = in_range(self)
        if self.points is None:
            return ReadAxis(None, self.categories[keep], self.title, grows=self.grows)
        return ReadAxis(self.points[keep.start : keep.stop + 1], (), self.title, closed=self.closed)

    @functools.cached_property
    def monotonic(self) -> bool:
        """Whether the edges run one way, and span a range."""
        if (points := self.points) is None:
            return True
        rising = points if points[0] < points[-1] else points[::-1]
        in_order = np.count_nonzero(rising[:-1] <= rising[1:]) == len(self)
        return bool(in_order and rising[0] < rising[-1])

    def __len__(self) -> int:
        return len(self.categories) if self.points is None else len(self.points) - 1

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Axis):
            return self is other
        return self.title == other.title and same_bins(self, other)

    __hash__ = Axis.__hash__

    def __repr__(self) -> str:
        return repr(Axis(self.edges, self.labels, self.title, self.underflow, self.overflow))


def as_read(axis: Axis) -> ReadAxis:
    """`axis` itself, unless a user made it or it was loaded from a stored result."""
    if isinstance(axis, ReadAxis):
        return axis
    return ReadAxis(axis.edges, tuple(axis.labels or ()), axis.title, axis.underflow, axis.overflow)


def ordered_axis(
    edges: Floats, title: str, *, underflow: bool, overflow: bool, closed: bool = False
) -> ReadAxis:
    """An axis with an infinite edge added for each flow bin."""
    if len(edges) <= SHORT:
        return _shared_axis(edges.tobytes(), title, underflow, overflow, closed)
    return _new_axis(edges, title, underflow, overflow, closed)


@functools.lru_cache(maxsize=256)
def _shared_axis(edges: bytes, title: str, under: bool, over: bool, closed: bool) -> ReadAxis:
    """Histograms with one binning get one axis, which is checked once and matches at a glance."""
    return _new_axis(np.frombuffer(edges), title, under, over, closed)


def _new_axis(edges: Floats, title: str, under: bool, over: bool, closed: bool) -> ReadAxis:
    far = -math.inf if edges[-1] < edges[0] else math.inf
    points = np.concatenate([[-far] * under, edges, [far] * over])
    points.flags.writeable = False
    return ReadAxis(points, (), title, under, over, closed=closed)


def category_axis(
    labels: Iterable[object], title: str, *, underflow: bool, overflow: bool, grows: bool = False
) -> ReadAxis:
    """An axis with a label added for each flow bin."""
    outer = (*["(underflow)"] * underflow, *labels, *["(overflow)"] * overflow)
    return ReadAxis(None, outer, title, underflow, overflow, grows=grows)


def same_bins(a: Axis, b: Axis) -> bool:
    """Whether two axes have exactly the same edges or labels, and the same flow bins."""
    if a is b:
        return True
    if (a.underflow, a.overflow, a.ordered, len(a)) != (b.underflow, b.overflow, b.ordered, len(b)):
        return False
    a, b = as_read(a), as_read(b)
    if a.points is not None:
        return not np.count_nonzero(a.points != b.points)
    return a.categories == b.categories or a.labels == b.labels


def in_range(axis: Axis) -> slice:
    """The bins of `axis` that are not flow bins."""
    return slice(int(axis.underflow), len(axis) - axis.overflow)


def without_flow(axis: Axis) -> Axis:
    """`axis` with its flow bins cut off."""
    return as_read(axis).inner if axis.underflow or axis.overflow else axis


def has_flow(axes: Iterable[Axis]) -> bool:
    """Whether any of the axes has a flow bin."""
    return any(axis.underflow or axis.overflow for axis in axes)


def edge_array(axis: Axis) -> Floats:
    """The edges of an ordered axis."""
    return np.asarray(as_read(axis).points)


def bounds(axis: Axis) -> tuple[Floats, Floats]:
    """The lower and upper end of each bin of an ordered axis, which may run downwards."""
    edges = edge_array(axis)
    return np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
