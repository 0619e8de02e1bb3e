"""Bring two histograms onto the same bins and the same rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.limits import check_bins
from histgof.adapters.binning.cells import Numbers
from histgof.adapters.binning.matching import Rearrangement, match_axes
from histgof.adapters.binning.pairing import Sides
from histgof.binned import Axis, Binned
from histgof.errors import InputError
from histgof.notes import Note, Text


def matched(a: Binned, b: Binned, sides: Sides) -> tuple[Binned, Binned]:
    """Both histograms with the same bins and the same rows, in the order that `a` has them.

    A single hypothesis for a whole batch stays single, since its arrays broadcast as they are.
    """
    a, b = _same_bins(a, b, sides)
    if sides.is_hypothesis and not b.batch_shape:
        return a, b
    return _same_rows(a, b, sides)


def transformed(data: Binned, change: Callable[[Numbers], Numbers], **fields: Any) -> Binned:
    """`data` with `change` applied to each of its arrays of bins, and with other `fields`."""
    sumw = change(data.sumw)
    sumw2 = sumw if data.sumw2 is data.sumw else change(data.sumw2)
    return replace(data, sumw=sumw, sumw2=sumw2, **fields)


def _same_bins(a: Binned, b: Binned, sides: Sides) -> tuple[Binned, Binned]:
    if not (a.axes and b.axes):
        if a.sumw.shape[-1] != b.sumw.shape[-1]:
            template = "{first} has bins of shape {a} and {second} {b}. Give both the same binning."
            raise InputError(Text(template, a=a.shape, b=b.shape, **sides._asdict()))
        axes = a.axes or b.axes
        return (a if a.axes == axes else replace(a, axes=axes)), (
            b if b.axes == axes else replace(b, axes=axes)
        )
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
    return transformed(
        data,
        lambda bins: np.broadcast_to(move.apply(bins), shape_with_bins),
        n=None if data.n is None else move.apply(data.n),
        batch_axes=axes,
        notes=data.notes + notes,
    )
