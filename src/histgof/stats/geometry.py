"""What the tests use of the bins' positions, which are flattened in C order, and their windows.

All ranges of m bins would be m²/2 windows. But a wide window hardly changes when an edge moves by
one bin, so wide windows can start and stop on a coarser grid. That leaves a fixed number of
windows for each bin. In several dimensions a window is a box, with one such range on each axis.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, Indices
from histgof.stats.rows import row_dot

# Finer windows gain little power for their time. The keys are the number of ordered axes.
_WIDTHS_PER_OCTAVE = {1: 4, 2: 2}  # otherwise 1
_MOST_FINE_BINS = 2**12  # larger histograms get 1 as well
_MOST_AT_ONCE = 2**16
_MOST_BY_MATRIX = 64  # up to so many bins, a product with a matrix of 0 and 1 is the fastest sum
_CLEARLY_LESS = 1 - 1e-6  # rounding must not decide between two equal halves


def trend_terms(p: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...]) -> Floats:
    """The terms 1, log p, and x and x² of each ordered axis, as (histograms, terms, bins).

    Each but the first is centred, and x runs from -1 to 1.
    """
    axes = spatial_axes(shape, ordered)
    terms = np.ones((len(p), 2 + 2 * len(axes), p.shape[1]))
    log_p = np.log(np.where(p > 0, p, 1.0))
    terms[:, 1] = log_p - row_dot(p, log_p)
    for place, axis in enumerate(axes, start=1):
        x = 2 * positions(shape, axis) / (shape[axis] - 1) - 1
        terms[:, 2 * place], terms[:, 2 * place + 1] = x, x * x - 1 / 3
    return terms


def merging_order(
    p: NDArray[np.floating], shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> Indices | None:
    """The bins in an order in which consecutive ones may be merged; None if they are in it.

    Ordered axes are walked in Z order, one category after another, so that a run of bins is
    a compact patch. Bare categories are sorted by p, so that the rare ones join each other.
    """
    spatial = spatial_axes(shape, ordered)
    if not spatial:
        return np.argsort(p, axis=-1, kind="stable")
    if len(shape) == 1:
        return None
    # A bin's place in Z order interleaves the bits of its indices along the ordered axes.
    positions = [np.arange(size) for size in shape]
    digits = [np.zeros_like(position) for position in positions]
    worth = 1
    for bit in range(max(shape).bit_length()):
        for axis in spatial:
            if (shape[axis] - 1) >> bit:
                digits[axis] += worth * ((positions[axis] >> bit) & 1)
                worth *= 2
    for axis, is_ordered in enumerate(ordered):
        if not is_ordered:
            digits[axis] += worth * positions[axis]
            worth *= shape[axis]
    return np.broadcast_to(np.argsort(sum(np.ix_(*digits)), axis=None), p.shape)


def spatial_axes(shape: tuple[int, ...], ordered: tuple[bool, ...]) -> list[int]:
    """The axes along which a bin has neighbours."""
    return [axis for axis, size in enumerate(shape) if ordered[axis] and size > 1]


def positions(shape: tuple[int, ...], axis: int) -> Indices:
    """Each bin's index along one axis."""
    return np.arange(math.prod(shape)) // math.prod(shape[axis + 1 :]) % shape[axis]


def window_mask(
    shape: tuple[int, ...], start: Indices, stop: Indices, ignored: int | None = None
) -> Bools:
    """The bins within each histogram's window, which may be extended over one whole axis."""
    inside = np.ones((len(start), 1), dtype=bool)
    for axis in range(len(shape)):
        if axis != ignored:
            index = positions(shape, axis)
            inside = inside & (index >= start[:, axis, None]) & (index < stop[:, axis, None])
    return inside


def bounding_boxes(marked: Bools, shape: tuple[int, ...]) -> Indices:
    """The start and the stop of each row's marked bins, as (histograms, 2, axes)."""
    lines = [sum_onto_axis(marked.astype(float), shape, axis) > 0 for axis in range(len(shape))]
    ends = [(line.argmax(1), line.shape[1] - line[:, ::-1].argmax(1)) for line in lines]
    return np.array(ends).T


def lesser_side(
    contents: Floats,
    shape: tuple[int, ...],
    ordered: tuple[bool, ...],
    start: Indices,
    stop: Indices,
) -> tuple[Indices, Indices, Bools]:
    """Each window, or the rest of the histogram if that is a window with less content.

    With a fitted total, an excess in the one is a deficit in the other. `contents` are the observed
    and the expected ones. Both must be less, or a hot first bin would be called a loss of all the
    others. Also says which windows were swapped.
    """
    inside, contents = window_mask(shape, start, stop), np.abs(contents)
    rest = ~inside & contents.any(0)
    other_start, other_stop = bounding_boxes(rest, shape).swapaxes(0, 1)
    is_window = rest.any(1) & ~(window_mask(shape, other_start, other_stop) & inside).any(1)
    is_window &= (np.array(ordered) | (other_stop - other_start <= stop - start)).all(1)
    is_less = np.vecdot(contents, rest) < _CLEARLY_LESS * np.vecdot(contents, inside)
    swapped = is_window & is_less.all(0)
    start, stop = np.where(swapped[:, None], [other_start, other_stop], [start, stop])
    return start, stop, swapped


def sum_onto_axis(values: Floats, shape: tuple[int, ...], axis: int) -> Floats:
    """From (..., bins) to (..., bins of one axis), by summing over the other axes."""
    if len(shape) == 1:
        return values
    grid = values.reshape(*values.shape[:-1], math.prod(shape[:axis]), shape[axis], -1)
    return np.asarray(grid.sum((-3, -1)))


def largest_nearby(
    values: Floats, known: Bools, shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> Floats:
    """The largest value among each bin and the nearest `known` bins before and after it."""
    largest, given = values.copy(), np.where(known, values, -np.inf)
    for axis in spatial_axes(shape, ordered):
        lines = (-1, shape[axis], math.prod(shape[axis + 1 :]))
        for way in 1, -1:
            raised, source = (x.reshape(lines)[:, ::way] for x in (largest, given))
            index = np.where(source > -np.inf, np.arange(shape[axis])[:, None], 0)
            last = np.take_along_axis(source, np.maximum.accumulate(index, axis=1), axis=1)
            raised[:, 1:] = np.maximum(raised[:, 1:], last[:, :-1])
    return largest


class WindowWidth(NamedTuple):
    """The windows of `cells` consecutive cells, where each cell is `step` bins."""

    step: int
    cells: int

    def count(self, bins: int) -> int:
        """How many of these windows an axis has. Its last cell may be short."""
        return -(-bins // self.step) - self.cells + 1


@dataclass(frozen=True)
class AxisRanges:
    """The ranges along one axis, from the narrowest to the widest."""

    bins: int
    widths: tuple[WindowWidth, ...]

    @classmethod
    def of(cls, bins: int, per_octave: int, *, ordered: bool) -> AxisRanges:
        """Single bins, runs of up to half the bins if they have an order, and the whole axis."""
        widest = (bins + 1) // 2 if ordered else 1
        steps = [2**level for level in range((bins - 1).bit_length() + 1)]
        widths = [
            WindowWidth(step, cells)
            for step in steps
            for cells in range(1 if step == 1 else per_octave + 1, 2 * per_octave + 1)
            if step * cells <= widest
        ]
        return cls(bins, tuple(dict.fromkeys([*widths, WindowWidth(steps[-1], 1)])))

    @cached_property
    def count(self) -> int:
        """How many ranges there are."""
        return sum(width.count(self.bins) for width in self.widths)

    @cached_property
    def edges(self) -> Indices:
        """Four rows: each range's start and stop, and those that leave out its outermost cells."""
        by_width = []
        for step, cells in self.widths:
            start = step * np.arange(WindowWidth(step, cells).count(self.bins))
            by_width.append(start + step * np.array([[0], [cells], [1], [cells - 1]]))
        return np.asarray(np.minimum(np.concatenate(by_width, axis=1), self.bins))

    def sums(self, values: Floats) -> Floats:
        """The sum over each range, along the last dimension of `values`."""
        if self.bins > _MOST_BY_MATRIX:
            return self._added(values)
        # One product for each row, so that not even the rounding depends on the batch.
        return (values[..., None, :] @ self._matrix)[..., 0, :]

    @cached_property
    def _matrix(self) -> Floats:
        return self._added(np.eye(self.bins))

    def _added(self, values: Floats) -> Floats:
        """Cells are added, since differences of a running sum would lose a far tail to rounding."""
        of_ranges = np.empty_like(values, shape=(*values.shape[:-1], self.count))
        done, level = 0, 1
        for step, cells in self.widths:
            while level < step:
                pairs = values[..., ::2].copy(order="K")
                pairs[..., : values.shape[-1] // 2] += values[..., 1::2]
                values, level = pairs, 2 * level
            count = values.shape[-1] - cells + 1
            sums = of_ranges[..., done : done + count]
            sums[...] = values[..., :count]
            for first in range(1, cells):
                sums += values[..., first : first + count]
            done += count
        return of_ranges

    def split(self) -> list[AxisRanges]:
        """The same ranges, in lots of about one for each bin."""
        before = itertools.accumulate(width.count(self.bins) for width in self.widths)
        lots = [(count - 2) // self.bins for count in before]
        return [
            AxisRanges(self.bins, tuple(width for _, width in members))
            for _, members in itertools.groupby(zip(lots, self.widths, strict=True), lambda x: x[0])
        ]


@dataclass(frozen=True)
class WindowGrid:
    """The windows of a histogram, numbered so that on each axis the narrow ones come first.

    Examples
    --------
    >>> grid = WindowGrid.of((3,), (True,))
    >>> grid.sums(np.array([1.0, 2.0, 4.0]))
    array([1., 2., 4., 3., 6., 7.])
    >>> grid.bounds(np.array([4]))
    (array([[1]]), array([[3]]))
    """

    axes: tuple[AxisRanges, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], ordered: tuple[bool, ...]) -> WindowGrid:
        """The windows for axes of these lengths. Flow bins count as the outermost bins."""
        if math.prod(shape) > _MOST_FINE_BINS:
            return _grid(shape, ordered, 1)
        return _remembered_grid(shape, ordered, _WIDTHS_PER_OCTAVE.get(sum(ordered), 1))

    @property
    def count(self) -> int:
        """How many windows there are."""
        return math.prod(axis.count for axis in self.axes)

    def sums(self, values: Floats) -> Floats:
        """From (..., bins), with the bins flattened in C order, to (..., windows)."""
        batch = values.shape[:-1]
        summed = values.reshape(-1, *(axis.bins for axis in self.axes))
        for place, axis in enumerate(self.axes, start=1):
            summed = axis.sums(summed.swapaxes(place, -1)).swapaxes(place, -1)
        return summed.reshape(*batch, -1)

    def bounds(self, windows: Indices) -> tuple[Indices, Indices]:
        """The start and the stop of the windows with these numbers, each as (windows, axes)."""
        places = np.unravel_index(windows, [axis.count for axis in self.axes])
        edges = [axis.edges[:2, place] for axis, place in zip(self.axes, places, strict=True)]
        start, stop = np.stack(edges, axis=-1)
        return start, stop

    def in_lots(self) -> Iterator[WindowGrid]:
        """The same windows, in lots whose sums take no more memory than the bins."""
        if self.count <= _MOST_AT_ONCE:
            return iter([self])
        return map(WindowGrid, itertools.product(*(axis.split() for axis in self.axes)))


def _grid(shape: tuple[int, ...], ordered: tuple[bool, ...], per_octave: int) -> WindowGrid:
    axes = zip(shape, ordered, strict=True)
    return WindowGrid(tuple(AxisRanges.of(bins, per_octave, ordered=x) for bins, x in axes))


_remembered_grid = lru_cache(64)(_grid)
