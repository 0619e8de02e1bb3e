"""Compare two THn or THnSparse on the bins that either has filled.

In many dimensions most filled bins hold a single event, and no test of such bins one by one could
see a shifted distribution. So well-filled bins are kept, and the others are grouped into boxes by
repeated cuts at the median (a k-d tree). The boxes depend only on the two histograms pooled, and
not on which of them an event belongs to, so they do not bias the test.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.adapters.binning.axes import category_axis
from histgof.adapters.binning.cells import Cells
from histgof.adapters.histograms.from_root import RootAxis
from histgof.adapters.histograms.from_thn import FilledBins, fill_record, filled_bins, in_flow
from histgof.errors import InputError
from histgof.notes import Note, Severity

_LEAST_EVENTS = 10  # that the smaller histogram expects in a box, or in a bin that stands alone


def on_filled_bins(a: Any, b: Any, *, flow: bool) -> tuple[Cells, Cells]:
    """Both on one axis of categories. Without `flow`, its overflow has all their flow bins."""
    sides = filled_bins(a), filled_bins(b)
    axes = sides[0].axes
    _check_same_axes(axes, sides[1].axes)
    indices, places = _union(sides)
    tested = np.flatnonzero(flow | ~in_flow(indices, axes))
    events = _expected_events(sides, places, len(indices), tested)
    alone, sparse = tested[events[tested] >= _LEAST_EVENTS], tested[events[tested] < _LEAST_EVENTS]
    boxes = list(_boxes(indices, events, sparse))
    labels = [_label(axes, indices[i], indices[i]) for i in alone]
    labels += [
        "sparse bins in " + _label(axes, indices[box].min(0), indices[box].max(0)) for box in boxes
    ]
    labels = labels or ["no filled bin"]
    category = np.full(len(indices), len(labels))
    category[alone] = np.arange(len(alone))
    for number, box in enumerate(boxes, len(alone)):
        category[box] = number

    template = "The histograms were compared on the {filled:,} bins that either has filled."
    if boxes:
        template += " Of those, {sparse:,} hold few events, and were grouped into {boxes:,} boxes."
    note = Note(
        "filled-bins",
        Severity.REMARK,
        template,
        filled=len(tested),
        sparse=len(sparse),
        boxes=len(boxes),
    )
    axis = category_axis(labels, "", underflow=False, overflow=True)

    def cells(side: FilledBins, place: Indices, notes: tuple[Note, ...]) -> Cells:
        values = np.bincount(category[place], side.values, len(axis))
        squares = (
            None if side.squares is None else np.bincount(category[place], side.squares, len(axis))
        )
        record = fill_record(side)
        return Cells(values, squares, (axis,), record=record, name=side.name, notes=notes)

    return cells(sides[0], places[0], (note,)), cells(sides[1], places[1], ())


def _check_same_axes(ours: list[RootAxis], theirs: list[RootAxis]) -> None:
    if len(ours) != len(theirs):
        raise InputError(
            f"One histogram has {len(ours)} axes and the other {len(theirs)}. Project one of them."
        )
    for number, (x, y) in enumerate(zip(ours, theirs, strict=True)):
        same_edges = len(x.edges) == len(y.edges) and np.allclose(
            x.edges, y.edges, rtol=0, atol=1e-3 * np.diff(x.edges).min()
        )
        if not same_edges or x.labels != y.labels:
            raise InputError(f"The histograms differ on axis {number}. Give both the same binning.")


def _union(sides: tuple[FilledBins, FilledBins]) -> tuple[Indices, list[Indices]]:
    """The bins that either has, and where the bins of each are among them."""
    both = np.concatenate([side.indices for side in sides])
    order = np.lexsort(both.T[::-1])
    both = both[order]
    is_new = np.ones(len(both), dtype=bool)
    is_new[1:] = (both[1:] != both[:-1]).any(axis=1)
    places = np.empty(len(both), dtype=np.intp)
    places[order] = np.cumsum(is_new) - 1
    return both[is_new], np.split(places, [len(sides[0].indices)])


def _expected_events(
    sides: tuple[FilledBins, FilledBins], places: list[Indices], size: int, tested: Indices
) -> Floats:
    """The effective events that the smaller histogram expects in each bin, if both agree."""
    effective = []
    for side, place in zip(sides, places, strict=True):
        squares = np.abs(side.values) if side.squares is None else side.squares
        with np.errstate(all="ignore"):
            events = np.nan_to_num(side.values**2 / squares, posinf=0)
        effective.append(np.bincount(place, events, size))
    totals = [events[tested].sum() for events in effective]
    return np.asarray((effective[0] + effective[1]) * (min(totals) / (sum(totals) or 1)))


def _boxes(indices: Indices, events: Floats, members: Indices) -> Iterator[Indices]:
    """Split `members` into about 2 n^0.4 boxes for n events, Mann and Wald's rule for χ² tests."""
    least = max(_LEAST_EVENTS, events[members].sum() ** 0.6 / 3)
    dimensions = indices.shape[1]
    pending = deque([(members, np.zeros(dimensions, dtype=int))] if members.size else [])
    events_cut = np.zeros(dimensions)
    while pending:
        box, cuts = pending.popleft()
        # Try first the axes that this box was cut along least. There may be more axes than cuts
        # to a box, so of those prefer the one along which the fewest events were cut anywhere.
        for axis in np.lexsort((events_cut, cuts)):
            positions = indices[box, axis] - indices[box, axis].min()
            below = np.cumsum(np.bincount(positions, events[box]))
            smaller_part = np.minimum(below, below[-1] - below)
            if smaller_part.max() >= least:
                lower = positions <= smaller_part.argmax()
                more_cuts = cuts + (np.arange(dimensions) == axis)
                pending += [(box[~lower], more_cuts), (box[lower], more_cuts)]
                events_cut[axis] += below[-1]
                break
        else:
            yield box


def _label(axes: list[RootAxis], first: Indices, last: Indices) -> str:
    """Such as "pt 2 to 4, eta -1 to 0"."""
    parts = []
    for axis, low, high in zip(axes, first.tolist(), last.tolist(), strict=True):
        start = axis.edges[low - 1] if low else -np.inf
        stop = axis.edges[high] if high < len(axis.edges) else np.inf
        span = (
            axis.labels[low]
            if low == high and low in axis.labels
            else f"{start:.10g} to {stop:.10g}"
        )
        parts.append(f"{axis.title or axis.name} {span}")
    return ", ".join(parts)
