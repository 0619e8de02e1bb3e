"""The numbers from which the browser draws one object, thinned out if it has too many bins."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.adapters.axes import edge_array, ordered_axis
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.binned import Axis
from histgof.display.labels import readable
from histgof.display.text import format_number
from histgof.files.merging import group_starts, merged
from histgof.inference.bin_by_bin import measurement
from histgof.result import Result
from histgof.result.sentences import notable_window

_MOST_POINTS, _MOST_CELLS = 1000, 25_000  # in a spectrum, and in a map
_INFINITE_PULL = 99


def plot_of_pair(a: RawHistogram, b: RawHistogram, result: Result | None) -> str:
    """An object of two files, on the same bins."""
    return _plot_data(a.kind, a.axes, a.sums, b.sums, result)


def plot_of_result(result: Result) -> str:
    """A histogram and its expectation. Nothing is drawn in masked bins."""
    data, errors = result.data, result.expected_errors
    observed = np.array([data.sumw, data.sumw2])
    if data.mask is not None:
        observed[:, data.mask] = np.nan
    expected = np.array([result.expected, 0 * result.expected if errors is None else errors**2])
    axes = data.axes or (ordered_axis(np.arange(data.sumw.size + 1.0)),)
    tested = None if result.status == "untestable" else result
    return _plot_data(ObjectKind.HISTOGRAM, axes, observed, expected, tested)


@np.errstate(all="ignore")
def _plot_data(
    kind: ObjectKind, axes: tuple[Axis, ...], a: Floats, b: Floats, result: Result | None
) -> str:
    """JSON, which the page keeps as text, so that the browser parses only what it shows."""
    window = notable_window(result) if result and len(axes) <= 3 else None
    if len(axes) > 3:
        axes = (ordered_axis(np.arange(a[0].size + 1.0), "Bin number"),)
    a, b = (sums.reshape(-1, *map(len, axes)) for sums in (a, b))
    starts = group_starts(axes, _MOST_POINTS if len(axes) == 1 else _MOST_CELLS)
    edges = [*map(_drawn_edges, axes)]
    scale = float(result.estimates.get("ratio", 1.0)) if result else 1.0
    counts = kind is ObjectKind.HISTOGRAM and np.array_equal(a[0], a[1], equal_nan=True)
    plot: dict[str, Any] = {
        "axes": [*map(_axis, axes, edges, starts)],
        "quantity": "Events" if counts else kind.value,
        "contents": kind is ObjectKind.HISTOGRAM,
        "bLabel": "B" if math.isclose(scale, 1) else f"B × {format_number(scale, 4)}",
        "merged": math.prod(map(len, starts)) < a[0].size,
        "a": _series(kind, a, starts, 1.0),
        "b": _series(kind, b, starts, scale),
    }
    if result:
        pulls = result.residuals.reshape(a.shape[1:])
        high, low = (merged(extreme, pulls, starts) for extreme in (np.fmax, np.fmin))
        largest = np.where(high >= -low, high, low)
        infinite = np.copysign(_INFINITE_PULL, largest)
        plot["pulls"] = _rounded(np.where(np.isinf(largest), infinite, largest), 3)
    if window:
        plot["window"] = [
            _rounded(np.clip(covered, drawn.min(), drawn.max()), 12)
            for covered, drawn in zip(window.edges, edges, strict=True)
        ]
    return json.dumps(plot, separators=(",", ":"), allow_nan=False)


def _series(kind: ObjectKind, sums: Floats, starts: list[Indices], scale: float) -> dict[str, Any]:
    sums = merged(np.add, sums, starts)
    if kind is ObjectKind.HISTOGRAM:
        values, errors = scale * sums[0], abs(scale) * np.sqrt(sums[1])
        low, high, digits = values - errors, values + errors, 5
    else:
        measured = measurement(kind, sums)
        # A mean can be far larger than its changes from bin to bin.
        values, (low, high), digits = measured.value, measured.interval, 10
    series = {"values": values} | ({"low": low, "high": high} if len(starts) == 1 else {})
    return {part: _rounded(numbers, digits) for part, numbers in series.items()}


def _drawn_edges(axis: Axis) -> Floats:
    """Finite edges: a category is one unit wide, and a flow bin as wide as the average bin."""
    if not axis.ordered:
        return np.arange(len(axis) + 1.0)
    edges = edge_array(axis)
    finite = edges[np.isfinite(edges)]
    width = np.ptp(finite) / max(len(finite) - 1, 1) or 1.0
    return np.clip(edges, finite.min() - width, finite.max() + width)


def _axis(axis: Axis, edges: Floats, starts: Indices) -> dict[str, Any]:
    drawn = {"title": readable(axis.title), "edges": _rounded(edges[[*starts, -1]], 12)}
    if labels := axis.labels:
        return drawn | {"labels": [readable(labels[start]) for start in starts]}
    ends = " (the end bins are underflow and overflow)" * axis.overflow
    return drawn | {"title": readable(axis.title) + ends}


def _rounded(values: Floats, digits: int) -> list[float | None]:
    # Rounding can itself overflow, so it comes before the check.
    rounded = (x and float(f"{x:.{digits}g}") for x in values.ravel().tolist())
    return [(x or 0) if math.isfinite(x) else None for x in rounded]
