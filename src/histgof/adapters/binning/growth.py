"""A growing category axis lacks a category only because no such event was filled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from histgof.adapters.binning.axes import ReadAxis, category_axis, in_range, same_bins, without_flow
from histgof.adapters.binning.cells import Numbers
from histgof.binned import Axis, Binned, adopt


def grows(axis: Axis) -> bool:
    """Whether filling adds categories to `axis`."""
    return isinstance(axis, ReadAxis) and axis.grows


def grown_axes(axes: Sequence[Axis], others: Sequence[Axis]) -> tuple[Axis, ...]:
    """`axes`, of which those that grow gain the categories of `others`, paired from the end."""
    paired = min(len(axes), len(others))
    lead = len(axes) - paired
    return (*axes[:lead], *map(_grown_axis, axes[lead:], others[len(others) - paired :]))


def padded(cells: Numbers, axes: Sequence[Axis], grown: Sequence[Axis]) -> Numbers:
    """`cells` with zeros for the categories that `grown_axes` added."""
    for dimension, (old, new) in enumerate(zip(axes, grown, strict=True), -len(axes)):
        if new is not old:
            cells = np.insert(cells, [in_range(old).stop] * (len(new) - len(old)), 0, dimension)
    return cells


def growth_notes(name: str, axes: Sequence[Axis], grown: Sequence[Axis]) -> tuple[str, ...]:
    """Say what was added, since an axis also loses categories when some are picked from it."""
    notes = []
    for old, new in zip(axes, grown, strict=True):
        if new is not old:
            first, *more = (new.labels or ())[in_range(old).stop : in_range(new).stop]
            notes.append(
                f"Categories missing from a growing axis of {name} were taken as empty: {first!r}"
                + (f" and {len(more)} more." if more else ".")
            )
    return tuple(notes)


def grown_binned(data: Binned, others: Sequence[Axis], name: str) -> Binned:
    """`data` with an empty bin, or row, for each category of `others` that it never saw."""
    axes = data.batch_axes + data.axes
    grown = grown_axes(axes, others)
    if not (notes := growth_notes(name, axes, grown)):
        return data
    rows = grown[: len(data.batch_axes)]
    batch = tuple(map(len, rows)) or data.batch_shape
    sumw, sumw2 = (
        padded(x.reshape(data.batch_shape + data.shape), axes, grown).reshape(*batch, -1)
        for x in (data.sumw, data.sumw2)
    )
    return adopt(
        sumw,
        sumw2,
        None if data.n is None else padded(data.n, data.batch_axes, rows),
        axes=grown[len(rows) :],
        batch_axes=rows,
        n_source=data.n_source,
        notes=data.notes + notes,
    )


def _grown_axis(axis: Axis, other: Axis) -> Axis:
    if not grows(axis) or other.ordered or same_bins(axis, other):
        return axis
    own = without_flow(axis).labels or ()
    known = set(own)
    new = [label for label in without_flow(other).labels or () if label not in known]
    if not new:
        return axis
    return category_axis(
        (*own, *new), axis.title, underflow=axis.underflow, overflow=axis.overflow, grows=True
    )
