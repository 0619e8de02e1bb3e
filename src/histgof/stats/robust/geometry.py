"""What the test uses of the bins' positions: terms for a trend, and a path to merge along."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats, Indices, everywhere
from histgof.stats.core.pieces import PIECE
from histgof.stats.core.rows import row_dot


def trend_terms(
    p: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...], *, spare: int = 0
) -> Floats:
    """(terms, bins) for each row: 1, log p, x and x² for each ordered axis, and `spare` unset."""
    axes = _spatial(shape, ordered)
    terms = np.empty((*p.shape[:-1], 2 + 2 * len(axes) + spare, p.shape[-1]))
    terms[..., 0, :] = 1
    allowed = p > 0
    log_p = np.log(p if everywhere(allowed) else np.where(allowed, p, 1.0), out=terms[..., 1, :])
    log_p -= row_dot(p, log_p)
    for place, axis in enumerate(axes, start=1):
        size = shape[axis]
        pair = terms[..., 2 * place : 2 * place + 2, :]
        if len(shape) > 1:
            after = int(np.prod(shape[axis + 1 :]))
            grid = pair.reshape(*pair.shape[:-1], -1, size, after)
            grid[...] = _position_terms(size)[:, None, :, None]
        elif size <= PIECE:
            pair[...] = _remembered_terms(size)
        else:
            pair[...] = _position_terms(size)
    return terms


def _position_terms(size: int) -> Floats:
    terms = np.empty((2, size))
    x, square = terms
    np.divide(np.arange(0.0, 2 * size, 2), size - 1, out=x)
    x -= 1
    np.square(x, out=square)
    square -= 1 / 3
    return terms


_remembered_terms = lru_cache(32)(_position_terms)


def merging_path(
    p: NDArray[np.floating], shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> Indices | None:
    """The bins in an order in which consecutive ones may be merged; None if they are in it.

    Ordered axes are walked in Z order, one category after another, so that a run of bins is
    a compact patch. Bare categories are sorted by p, so that the rare ones join each other.
    """
    spatial = _spatial(shape, ordered)
    if not spatial:
        return np.argsort(p, axis=-1, kind="stable")
    if len(shape) == 1:
        return None
    # Each axis gives its digits of a bin's place: the ordered ones take turns, bit by bit.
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


def _spatial(shape: tuple[int, ...], ordered: tuple[bool, ...]) -> list[int]:
    return [axis for axis, size in enumerate(shape) if ordered[axis] and size > 1]
