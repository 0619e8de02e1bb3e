"""What numpy.histogram, histogram2d and histogramdd return."""

from __future__ import annotations

from typing import Any

import numpy as np

from histgof._util.arrays import as_floats
from histgof._util.masks import split_mask
from histgof.adapters.binning.axes import ordered_axis
from histgof.adapters.binning.cells import Cells, as_numbers
from histgof.errors import InputError


def is_numpy_histogram(h: object) -> bool:
    """Whether `h` is contents followed by edges, rather than the rows of a batch."""
    if not isinstance(h, tuple | list) or len(h) < 2:
        return False
    try:
        contents = np.shape(h[0])
        return bool(contents) and [np.shape(e) for e in _edges(h)] == [(m + 1,) for m in contents]
    except (TypeError, ValueError):
        return False


def read_numpy(h: Any) -> Cells:
    """The cells of (contents, edges), (contents, xedges, yedges) or (contents, [edges, ...])."""
    axes = tuple(ordered_axis(as_floats(edges, "edges"), closed=True) for edges in _edges(h))
    if isinstance(h[0], np.ma.MaskedArray):
        values, mask = split_mask(h[0], "The histogram's contents")
        return Cells(values, None, axes, mask=mask)
    return Cells(as_numbers(h[0], "The histogram's contents"), None, axes)


def refuse_ambiguous_pair(h: object, name: str) -> None:
    """Refuse a tuple of two arrays, which would silently become a batch of two."""
    if isinstance(h, tuple) and len(h) == 2 and all(map(np.iterable, h)):
        raise InputError(
            f"{name} is a pair of arrays that do not fit together as a histogram. "
            "(counts, edges) needs one more edge than counts; for weights pass "
            "Binned(sumw, sumw2); for a batch pass one 2D array."
        )


def _edges(h: Any) -> Any:
    nested = len(h) == 2 and isinstance(h[1], tuple | list) and len(h[1]) and np.ndim(h[1][0])
    return h[1] if nested else h[1:]
