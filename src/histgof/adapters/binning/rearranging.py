"""Bring two histograms onto the same bins and the same rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools
from histgof._util.limits import check_bins
from histgof._util.masks import either
from histgof.adapters.binning.cells import Numbers
from histgof.adapters.binning.matching import Rearrangement, match_axes
from histgof.adapters.binning.pairing import Sides, find_axis
from histgof.binned import Axis, Binned
from histgof.errors import InputError
from histgof.notes import Note, Text

NOT_COUNTED = "the events in the bins that are not masked were not counted"


def matched(a: Binned, b: Binned, sides: Sides) -> tuple[Binned, Binned]:
    """Both histograms with the same bins and the same rows, in the order that `a` has them.

    A single hypothesis for a whole batch stays single, since its arrays broadcast as they are.
    """
    a, b = _same_bins(a, b, sides)
    if b.batch_shape or not sides.is_hypothesis:
        a, b = _same_rows(a, b, sides)
    # The rows of a batch may mask different bins, which a single hypothesis has to keep.
    return masked(a, b.mask), masked(b, a.mask) if a.batch_shape == b.batch_shape else b


def crossed(a: Binned, b: Binned, order: Sequence[Axis | None]) -> Binned:
    """`a`, repeated along the batch axes of `b` if each has one of `order` that the other lacks."""
    sources = [None if axis is None else find_axis(axis, a.batch_axes) for axis in order]
    others = [axis for axis in b.batch_axes if find_axis(axis, a.batch_axes) is None]
    longest = max(len(a.batch_shape), len(b.batch_shape))
    if len(order) <= longest or sources.count(None) != len(others):
        return a
    axes = tuple(others.pop(0) if source is None else a.batch_axes[source] for source in sources)
    move = Rearrangement(sources, [slice(None)] * len(axes))
    return _on_rows(a, tuple(map(len, axes)), axes, move, ())


def masked(data: Binned, mask: Bools | None) -> Binned:
    """`data` with these bins left out too."""
    union = either(data.mask, mask)
    if union is None or (data.mask is not None and (union == data.mask).all()):
        return data
    return replace(data, mask=union, n=None, n_source=NOT_COUNTED)


def transformed(data: Binned, change: Callable[[Numbers], Numbers], **fields: Any) -> Binned:
    """`data` with `change` applied to each of its arrays of bins, and with other `fields`."""
    sumw = change(data.sumw)
    geometry = {name: fields[name] for name in ("axes", "batch_axes") if name in fields}
    return replace(
        data,
        sumw=sumw,
        sumw2=sumw if data.sumw2 is data.sumw else change(data.sumw2),
        mask=None if data.mask is None else change(data.mask).astype(bool),
        samples=tuple(transformed(x, change, n=None, **geometry) for x in data.samples),
        **fields,
    )


def row_note(note: Note, rows: Bools) -> Note:
    """`note`, for the rows of a batch that it is true of."""
    return note if rows.all() else note.only_in(np.flatnonzero(rows))


def _same_bins(a: Binned, b: Binned, sides: Sides) -> tuple[Binned, Binned]:
    if not (a.axes and b.axes):
        if a.sumw.shape[-1] != b.sumw.shape[-1]:
            template = "{first} has bins of shape {a} and {second} {b}. Give both the same binning."
            raise InputError(Text(template, a=a.shape, b=b.shape, **sides._asdict()))
        a, b = (x if x.axes else replace(x, axes=a.axes or b.axes) for x in (a, b))
        return a, b
    match = match_axes(a.axes, b.axes, sides)
    return (
        _on_axes(a, match.axes, match.first, match.first_notes),
        _on_axes(b, match.axes, match.second, match.second_notes),
    )


def _on_axes(
    data: Binned, axes: tuple[Axis, ...], move: Rearrangement, notes: tuple[Note, ...]
) -> Binned:
    if move.changes_nothing and data.axes == axes and not notes:
        return data
    rows = data.batch_shape

    def change(bins: Numbers) -> Numbers:
        return move.apply(bins.reshape(rows + data.shape), len(rows)).reshape(*rows, -1)

    return transformed(data, change, axes=axes, notes=data.notes + notes)


def _same_rows(a: Binned, b: Binned, sides: Sides) -> tuple[Binned, Binned]:
    if a.batch_axes and b.batch_axes:
        match = match_axes(a.batch_axes, b.batch_axes, sides, batch=True)
        shape = tuple(map(len, match.axes))
        return (
            _on_rows(a, shape, match.axes, match.first, match.first_notes),
            _on_rows(b, shape, match.axes, match.second, match.second_notes),
        )
    # Rows without axes of their own broadcast by position, as in NumPy.
    try:
        shape = np.broadcast_shapes(a.batch_shape, b.batch_shape)
    except ValueError:
        template = (
            "{first} is a batch of shape {a} and {second} of {b}. "
            "Give both the same rows, or one of them a single histogram."
        )
        raise InputError(
            Text(template, a=a.batch_shape, b=b.batch_shape, **sides._asdict())
        ) from None
    axes = next((x.batch_axes for x in (a, b) if x.batch_axes and x.batch_shape == shape), ())
    stay = Rearrangement((), ())
    return _on_rows(a, shape, axes, stay, ()), _on_rows(b, shape, axes, stay, ())


def _on_rows(
    data: Binned,
    shape: tuple[int, ...],
    axes: tuple[Axis, ...],
    move: Rearrangement,
    notes: tuple[Note, ...],
) -> Binned:
    if move.changes_nothing and (data.batch_shape, data.batch_axes) == (shape, axes) and not notes:
        return data
    shape_with_bins = (*shape, data.sumw.shape[-1])
    check_bins("The batch of both histograms", shape_with_bins)

    def with_moved_rows(note: Note) -> list[Note]:
        old = np.arange(1, math.prod(data.batch_shape) + 1).reshape(data.batch_shape)
        origin = np.broadcast_to(move.apply(old), shape) - 1  # -1 for a row that was added
        return [row_note(case, np.isin(origin, rows)) for rows, case in note.cases] or [note]

    return transformed(
        data,
        lambda bins: np.broadcast_to(move.apply(bins), shape_with_bins),
        n=None if data.n is None else move.apply(data.n),
        batch_axes=axes,
        notes=(*(moved for note in data.notes for moved in with_moved_rows(note)), *notes),
    )
