"""The papers' rule for a bin with no events: borrow from the nearest filled bins."""

from __future__ import annotations

import numpy as np

from histgof.binned import Bools, Floats


def fill_from_neighbours(
    values: Floats, known: Bools, shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> Floats:
    """Give each unknown bin the mean of the nearest known bin on each side, along every axis.

    Along an axis of categories all known bins are equally near. A bin with nothing known on
    any line through it takes its value from those filled in the round before.
    """
    grid = values.reshape(-1, *shape)
    have = known.reshape(grid.shape)
    for _ in shape:
        if have.all():
            break
        summed, found = np.zeros(grid.shape), np.zeros(grid.shape)
        for axis, in_order in enumerate(ordered, start=1):
            sides = _both_sides(grid, have, axis) if in_order else [_line_mean(grid, have, axis)]
            for value, exists in sides:
                summed += np.where(exists, value, 0.0)
                found += exists
        grid = np.where(have, grid, summed / np.maximum(found, 1))
        have = have | (found > 0)
    return grid.reshape(values.shape)


def _both_sides(grid: Floats, have: Bools, axis: int) -> list[tuple[Floats, Bools]]:
    value, exists = _last_known(np.flip(grid, axis), np.flip(have, axis), axis)
    return [_last_known(grid, have, axis), (np.flip(value, axis), np.flip(exists, axis))]


def _last_known(grid: Floats, have: Bools, axis: int) -> tuple[Floats, Bools]:
    position = np.arange(grid.shape[axis]).reshape(-1, *[1] * (grid.ndim - axis - 1))
    last = np.maximum.accumulate(np.where(have, position, -1), axis)
    return np.take_along_axis(grid, last, axis), last >= 0


def _line_mean(grid: Floats, have: Bools, axis: int) -> tuple[Floats, Bools]:
    count = have.sum(axis, keepdims=True)
    return grid.sum(axis, where=have, keepdims=True) / np.maximum(count, 1), count > 0
