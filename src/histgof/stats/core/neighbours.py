"""The papers' rule for a bin with no events: borrow from the nearest filled bins."""

from __future__ import annotations

import math

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices


def fill_from_neighbours(
    values: Floats, known: Bools, shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> None:
    """Give each unknown bin the mean of the nearest known bin on each side, along every axis.

    Along an axis of categories all known bins are equally near. A bin with nothing known on
    any line through it takes its value from those filled in the round before.
    """
    holes = np.flatnonzero(~known)
    values.put(holes, 0.0)
    for _ in shape:
        if not holes.size:
            break
        summed, found = np.zeros((2, holes.size))
        for axis, in_order in enumerate(ordered):
            along = _both_sides if in_order else _line_mean
            for value, exists in along(values, holes, shape[axis], math.prod(shape[axis + 1 :])):
                summed += np.where(exists, value, 0.0)
                found += exists
        values.put(holes, summed / np.maximum(found, 1))
        holes = holes[found == 0]


def _both_sides(
    values: Floats, holes: Indices, size: int, stride: int
) -> list[tuple[Floats, Bools]]:
    """The known values at the two ends of the gap that each hole lies in."""
    position = holes // stride % size
    order = np.argsort(holes - position * stride, kind="stable") if stride > 1 else slice(None)
    holes, position = holes[order], position[order]
    opens = np.append(True, (np.diff(holes) != stride) | (position[1:] == 0))
    first = np.flatnonzero(opens)
    last = np.append(first[1:], holes.size) - 1
    gap = np.empty_like(holes)
    gap[order] = opens.cumsum() - 1
    return [
        (values.take(holes[end] + step, mode="clip")[gap], (position[end] != edge)[gap])
        for end, step, edge in ((first, -stride, 0), (last, stride, size - 1))
    ]


def _line_mean(
    values: Floats, holes: Indices, size: int, stride: int
) -> list[tuple[Floats, Bools]]:
    line = holes // (size * stride) * stride + holes % stride
    count = size - np.bincount(line)[line]
    sums = values.reshape(-1, size, stride).sum(1).take(line)
    return [(sums / np.maximum(count, 1), count > 0)]
