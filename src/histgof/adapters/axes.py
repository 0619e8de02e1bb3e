"""The axes that the readers make, and what other code needs to know about any axis."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.binned import Axis, immutable


class ReadAxis(Axis):
    """An `Axis` that was read from a histogram, and remembers how that axis is filled.

    It keeps its edges as an array, since a tuple of a million edges is slow to make and large.
    It equals a plain `Axis` with the same fields: the traits below are not compared.
    """

    points: Floats | None  # the edges
    categories: Sequence[object]  # the labels, not yet converted to text
    closed = False  # the last bin includes its upper edge, as in NumPy
    grows = False  # filling adds categories, so a category that is absent had no events
    circular = False  # filling wraps values around
    integer_bins: Indices | None = None  # where the axis fills the integer nearest each edge
    row_edges: Floats | None = None  # in a stack whose histograms differ in them, those of each

    def __init__(
        self,
        edges: Any = None,
        labels: Sequence[object] = (),
        title: str = "",
        underflow: bool = False,
        overflow: bool = False,
        name: str = "",
        **traits: Any,
    ) -> None:
        vars(self).update(
            points=None if edges is None else immutable(np.asarray(edges, dtype=float)),
            categories=labels,
            title=title,
            underflow=underflow,
            overflow=overflow,
            name=name,
            **traits,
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
        """Whether the axis has edges rather than categories."""
        return self.points is not None

    @functools.cached_property
    def inner(self) -> ReadAxis:
        """The same axis with its flow bins cut off."""
        keep = in_range(self)
        edges = slice(keep.start, keep.stop + 1)
        return ReadAxis(
            None if self.points is None else self.points[edges],
            self.categories[keep],
            self.title,
            name=self.name,
            row_edges=None if self.row_edges is None else self.row_edges[:, edges],
            **self.traits,
        )

    @property
    def traits(self) -> dict[str, Any]:
        """How the axis is filled."""
        names = "closed", "grows", "circular", "integer_bins"
        return {name: getattr(self, name) for name in names}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "inner"}

    def __len__(self) -> int:
        return len(self.categories) if self.points is None else len(self.points) - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Axis) and self.title == other.title and identical_bins(self, other)

    __hash__ = Axis.__hash__

    def __repr__(self) -> str:
        return repr(Axis(self.edges, self.labels, self.title, self.underflow, self.overflow))


def as_read(axis: Axis) -> ReadAxis:
    """Any axis as a `ReadAxis`. Plain ones come from users and from stored results."""
    if isinstance(axis, ReadAxis):
        return axis
    labels = tuple(axis.labels or ())
    return ReadAxis(axis.edges, labels, axis.title, axis.underflow, axis.overflow, axis.name)


def ordered_axis(
    edges: Floats, title: str = "", *, underflow: bool = False, overflow: bool = False, **rest: Any
) -> ReadAxis:
    """An axis with these edges, and an infinite edge added for each flow bin."""
    far = -math.inf if edges[-1] < edges[0] else math.inf
    points = np.concatenate([[-far] * underflow, edges, [far] * overflow])
    return ReadAxis(points, (), title, underflow, overflow, **rest)


def category_axis(
    labels: Iterable[object],
    title: str = "",
    *,
    underflow: bool = False,
    overflow: bool = False,
    **rest: Any,
) -> ReadAxis:
    """An axis with these labels, and a label added for each flow bin."""
    categories = (*["(underflow)"] * underflow, *labels, *["(overflow)"] * overflow)
    return ReadAxis(None, categories, title, underflow, overflow, **rest)


def own_name(name: str) -> str:
    """The name of an axis, unless it is the one that ROOT gives to every axis in that place."""
    return "" if name in ("xaxis", "yaxis", "zaxis") else name


def without_flow(axis: Axis) -> Axis:
    """`axis` with its flow bins cut off."""
    return as_read(axis).inner if axis.underflow or axis.overflow else axis


def identical_bins(a: Axis, b: Axis) -> bool:
    """Whether two axes are equal to the last digit. `binning` has the rule for those that match."""
    if a is b:
        return True
    if (a.underflow, a.overflow, a.ordered) != (b.underflow, b.overflow, b.ordered):
        return False
    return np.array_equal(edge_array(a), edge_array(b)) if a.ordered else a.labels == b.labels


def is_monotonic(axis: Axis) -> bool:
    """Whether the edges, if there are any, all rise or all fall, and span a range."""
    if not axis.ordered:
        return True
    edges = edges_by_row(axis)
    rising = edges if edges.flat[0] < edges.flat[edges.shape[-1] - 1] else edges[..., ::-1]
    spans = (rising[..., 0] < rising[..., -1]).all()
    return bool(spans and (rising[..., :-1] <= rising[..., 1:]).all())


def in_range(axis: Axis) -> slice:
    """The bins of `axis` that are not flow bins."""
    return slice(int(axis.underflow), len(axis) - axis.overflow)


def has_flow(axes: Iterable[Axis]) -> bool:
    """Whether any of the axes has a flow bin."""
    return any(axis.underflow or axis.overflow for axis in axes)


@np.errstate(all="ignore")
def bin_widths(axis: Axis) -> Floats:
    """The width of each bin, which is 1 for a category and infinite for an ordered flow bin."""
    return np.abs(np.diff(edges_by_row(axis))) if axis.ordered else np.ones(len(axis))


def edge_array(axis: Axis) -> Floats:
    """The edges of an ordered axis."""
    return np.asarray(axis.points if isinstance(axis, ReadAxis) else axis.edges)


def edges_by_row(axis: Axis) -> Floats:
    """The same, but with a row for each histogram of a stack if their edges differ."""
    own = axis.row_edges if isinstance(axis, ReadAxis) else None
    return edge_array(axis) if own is None else own
