"""What the tests use of the bins' positions. The bins of a histogram are flattened in C order."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, Indices
from histgof.stats.rows import row_dot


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
            found, source = (x.reshape(lines)[:, ::way] for x in (largest, given))
            index = np.where(source > -np.inf, np.arange(shape[axis])[:, None], 0)
            last = np.take_along_axis(source, np.maximum.accumulate(index, axis=1), axis=1)
            found[:, 1:] = np.maximum(found[:, 1:], last[:, :-1])
    return largest
