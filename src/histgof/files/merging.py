"""Merge the neighbouring bins of a huge histogram, to test it or to draw it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.adapters.axes import edge_array, identical_bins, in_range
from histgof.adapters.raw import Numbers, RawHistogram
from histgof.binned import Axis
from histgof.notes import Note, Severity

# The default test takes about 500 bytes a bin, so this many stay well under 2 GB.
_MOST_TESTED_BINS = 2**21
# So few of the merged bins may be filled that merging hardly ever joins two events.
_MERGED_BINS, _MOST_FILLED = 2**20, 2**17


def group_starts(axes: Sequence[Axis], most: int) -> list[Indices]:
    """For each axis, the first bin of each group, for about `most` groups. Flow bins stay apart."""
    bins = np.array([*map(len, axes)])
    widths = np.ones_like(bins)
    while np.ceil(bins / widths).prod() > most:
        widths[np.argmax(bins / widths)] *= 2
    starts = []
    for axis, width in zip(axes, widths, strict=True):
        inner = in_range(axis)
        every = np.r_[0, inner.start : inner.stop : width, inner.stop]
        starts.append(np.unique(every[every < len(axis)]))
    return starts


def merged(combine: np.ufunc, cells: Numbers, starts: list[Indices]) -> Floats:
    """The cells of each group combined, along the last dimensions of `cells`."""
    for dimension, at in enumerate(starts, -len(starts)):
        cells = combine.reduceat(cells, at, dimension, dtype=float)
    return cells


def is_huge_and_nearly_empty(a: RawHistogram, b: RawHistogram) -> bool:
    """Whether two histograms on the same edges are better tested on merged bins."""
    if a.values.size <= _MOST_TESTED_BINS or a.values.shape != b.values.shape:
        return False
    same_edges = all(
        x.ordered and identical_bins(x, y) for x, y in zip(a.axes, b.axes, strict=True)
    )
    filled = np.count_nonzero(a.values) + np.count_nonzero(b.values)
    return bool(same_edges and filled <= _MOST_FILLED and a.mask is None and b.mask is None)


def on_merged_bins(raw: RawHistogram) -> RawHistogram:
    """The same histogram with about a million bins, and a note that says so."""
    starts = group_starts(raw.axes, _MERGED_BINS)
    axes = tuple(
        Axis(edge_array(x)[[*at, -1]].tolist(), None, x.title, x.underflow, x.overflow, x.name)
        for x, at in zip(raw.axes, starts, strict=True)
    )
    note = Note(
        "merged-for-memory",
        Severity.REMARK,
        "It is nearly empty, so its {bins:,} bins were merged into {groups:,} to save memory.",
        bins=raw.values.size,
        groups=math.prod(map(len, axes)),
    )
    return replace(
        raw,
        values=merged(np.add, raw.values, starts),
        squares=None if raw.squares is None else merged(np.add, raw.squares, starts),
        axes=axes,
        stored_as="float64",
        fills=None,
        notes=(*raw.notes, note),
    )
