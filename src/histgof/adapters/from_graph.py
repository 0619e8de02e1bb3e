"""Graphs and tables, which have one point or row for each bin.

Experiments often keep observed counts as a graph, to draw them with Poisson intervals. Any other
graph can only be an expectation, since its errors may be anything.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof._util.limits import check_bins
from histgof.adapters.axes import category_axis, edge_array, in_range, ordered_axis, without_flow
from histgof.adapters.from_root import class_name, is_uproot
from histgof.adapters.raw import RawHistogram
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

# The members that hold the errors to the left, to the right, below and above.
_ERROR_MEMBERS = {
    "TGraph": (),
    "TGraphErrors": ("EX", "EX", "EY", "EY"),
    "TGraphAsymmErrors": ("EXlow", "EXhigh", "EYlow", "EYhigh"),
}
_ROUNDING = 1e-3
_NOT_COUNTS = Text(
    "This graph does not hold counts with Poisson errors, and other errors are not taken for sums "
    "of squared weights. Test the histogram that it was made from, or give the graph as `p0`."
)
_MISSING_POINTS = Note(
    "missing-points",
    Severity.DOUBT,
    "The graph has no point in some bins, so they were left out. That is right for blinded bins. "
    "If they are empty, add points at 0, or the test misses that deficit.",
)

# The lower and the upper edge of each row on one axis, or else its label.
Bounds = tuple[Floats, Floats] | list[str]

_SAME_EDGE = 1e-2  # in units of the narrowest bin, since edges are often rounded


@dataclass(frozen=True)
class _Points:
    name: str
    x: Floats
    y: Floats
    left: Floats
    right: Floats
    down: Floats
    up: Floats


def is_graph(h: Any) -> bool:
    """Whether `h` is one of the three classes of graph."""
    return class_name(h) in _ERROR_MEMBERS


def read_graph(h: Any) -> RawHistogram:
    """A graph on the bins that its x errors span, or else that its points are the centres of."""
    points = _points(h)
    low, high = points.x - points.left, points.x + points.right
    gaps, narrowest = np.sort(low)[1:] - np.sort(high)[:-1], min(high - low)
    # x errors may be left out, or shortened for the look of the plot.
    if narrowest <= 0 or (gaps.size and (gaps > _ROUNDING * narrowest).all()):
        low, high = bounds_around(points.x)
    (axis,) = grid_of_rows([(low, high)], points.y[:, None]).axes
    return _on_axis(points, axis, np.zeros(len(axis), dtype=bool))


def read_graph_on(h: Any, axis: Axis, is_empty: Bools) -> RawHistogram:
    """A graph on the bins of a histogram. It needs no point where the histogram `is_empty`."""
    return _on_axis(_points(h), without_flow(axis), is_empty[in_range(axis)])


def _points(h: Any) -> _Points:
    members = ("X", "Y", *_ERROR_MEMBERS[class_name(h)])
    if is_uproot(h):
        name = h.member("fName")
        arrays = [np.array(h.member(f"f{member}"), dtype=float) for member in members]
    else:
        name, count = h.GetName(), h.GetN()
        pointers = [getattr(h, f"Get{member}")() for member in members]
        arrays = [np.array([pointer[i] for i in range(count)]) for pointer in pointers]
    if not arrays[0].size:
        raise InputError("This graph has no points. Give one for each bin.")
    if not np.isfinite(arrays[0]).all():
        raise InputError("This graph has a point whose x is not finite. Remove it.")
    return _Points(str(name), *arrays, *[np.zeros_like(arrays[0])] * (6 - len(arrays)))


def _on_axis(points: _Points, axis: Axis, is_empty: Bools) -> RawHistogram:
    edges = edge_array(axis)
    bins = np.searchsorted(edges, points.x, side="right") - 1
    inside = (bins >= 0) & (bins < len(axis))
    bins = bins.clip(0, len(axis) - 1)
    widths = np.diff(edges)[bins]
    reach = np.maximum(
        edges[bins] - (points.x - points.left), points.x + points.right - edges[bins + 1]
    )
    shared = np.bincount(bins[inside], minlength=len(axis))[bins] > 1
    # Combine pads short channels with empty points, which may lie beyond the axis.
    if (stray := np.where(inside, shared | (reach > 10 * _ROUNDING * widths), points.y != 0)).any():
        raise InputError(
            f"The graph's point at x = {points.x[stray][0]:.10g} has no bin to itself among the "
            f"{len(axis)} from {edges[0]:.10g} to {edges[-1]:.10g}. Give both the same binning."
        )

    not_events = None
    if _are_counts(points, np.ones_like(widths)):
        squares = points.y
    elif _are_counts(points, widths):
        squares = points.y / widths  # counts per unit width, for which `density` is the remedy
    else:
        squares, not_events = ((points.down + points.up) / 2) ** 2, _NOT_COUNTS
    sums, missing = np.zeros((2, len(axis))), ~is_empty
    sums[:, bins[inside]], missing[bins[inside]] = (points.y[inside], squares[inside]), False
    return RawHistogram(
        sums[0],
        sums[1],
        (axis,),
        name=points.name,
        mask=missing,
        not_events=not_events,
        notes=(_MISSING_POINTS,) * bool(missing.any()),
    )


def _are_counts(points: _Points, scale: Floats) -> bool:
    """Whether the scaled values are whole numbers with Poisson errors."""
    n, down, up = points.y * scale, points.down * scale, points.up * scale
    if not ((n >= 0) & (np.isclose(n, np.rint(n), rtol=1e-6, atol=_ROUNDING))).all():
        return False
    # The usual intervals lie between ±√n and Garwood's, which for n = 0 reaches up to 1.84.
    root = np.sqrt(n)
    down_fits = (0.8 * root <= down) & (down <= 1.01 * root)
    return bool((down_fits & (0.99 * root <= up) & (up <= 1.01 * root + 1.85)).all())


class GridOfRows(NamedTuple):
    """Each column of a table in the shape of the axes. Bins without a row hold zeros."""

    axes: tuple[Axis, ...]
    columns: Floats
    missing: Bools


def grid_of_rows(bounds: Sequence[Bounds], table: Floats, titles: Sequence[str] = ()) -> GridOfRows:
    """Put the rows of `table` in their bins. A gap between two bins becomes a missing bin."""
    titled = zip(bounds, titles or [""] * len(bounds), strict=True)
    axes, indices = zip(*(_axis_of_rows(*pair) for pair in titled), strict=True)
    shape = tuple(map(len, axes))
    check_bins("It", [math.prod(shape)])
    columns, missing = np.zeros((table.shape[1], *shape)), np.ones(shape, dtype=bool)
    columns[:, *indices], missing[indices] = table.T, False
    if missing.size - missing.sum() < len(table):
        raise InputError("It has several values for one bin. Keep one row for each bin.")
    return GridOfRows(axes, columns, missing)


def bounds_around(centres: Floats) -> tuple[Floats, Floats]:
    """The bins that evenly spaced points are the centres of."""
    steps = np.diff(np.unique(centres))
    if not steps.size or not np.allclose(steps, steps.mean(), rtol=_SAME_EDGE / 10, atol=0):
        raise InputError(
            "Its points are not evenly spaced, and do not show the edges of their bins. "
            "Give them x errors that reach to those edges."
        )
    return centres - steps.mean() / 2, centres + steps.mean() / 2


def _axis_of_rows(bounds: Bounds, title: str) -> tuple[Axis, Indices]:
    """The axis, and the bin of each row on it."""
    if isinstance(bounds, list):
        numbers = {label: i for i, label in enumerate(dict.fromkeys(bounds))}
        axis = category_axis(numbers, title, underflow=False, overflow=False)
        return axis, np.array([numbers[label] for label in bounds])
    low, high = bounds
    if not (low.size and (low < high).all()):
        raise InputError("It has a bin without a width. Give each a lower and a higher edge.")
    edges = np.unique([low, high])
    edges = edges[np.r_[True, np.diff(edges) >= _SAME_EDGE * (high - low).min()]]
    first, last = (np.searchsorted(edges, x, side="right") - 1 for x in (low, high))
    if (overlapping := last != first + 1).any():
        at = np.argmax(overlapping)
        raise InputError(
            f"Its bin from {low[at]:.10g} to {high[at]:.10g} overlaps another, or the bins form "
            "no grid. Keep only bins that lie side by side."
        )
    return ordered_axis(edges, title, underflow=False, overflow=False), first
