"""Arrange a table with one row for each bin, such as the points of a graph, on axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof._util.limits import check_bins
from histgof.adapters.binning.axes import category_axis, ordered_axis
from histgof.binned import Axis
from histgof.errors import InputError

# The lower and the upper edge of each row on one axis, or else its label.
Bounds = tuple[Floats, Floats] | list[str]

_SAME_EDGE = 1e-2  # in units of the narrowest bin, since edges are often rounded


class Grid(NamedTuple):
    """Each column of a table in the shape of the axes. Bins without a row hold zeros."""

    axes: tuple[Axis, ...]
    columns: Floats
    missing: Bools


def grid_of_rows(bounds: Sequence[Bounds], table: Floats, titles: Sequence[str] = ()) -> Grid:
    """Put the rows of `table` in their bins. A gap between two bins becomes a missing bin."""
    titled = zip(bounds, titles or [""] * len(bounds), strict=True)
    axes, indices = zip(*(_axis_of_rows(*pair) for pair in titled), strict=True)
    shape = tuple(map(len, axes))
    check_bins("It", [math.prod(shape)])
    columns, missing = np.zeros((table.shape[1], *shape)), np.ones(shape, dtype=bool)
    columns[:, *indices], missing[indices] = table.T, False
    if missing.size - missing.sum() < len(table):
        raise InputError("It has several values for one bin. Keep one row for each bin.")
    return Grid(axes, columns, missing)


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
