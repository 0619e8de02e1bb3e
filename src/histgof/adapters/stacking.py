"""Stack separate histograms into one batch, which is checked and tested many times faster.

Each row of the stack then gives what that histogram gives alone. So the histograms must agree in
all that a batch has only once, but they may differ in their edges, titles, names and ROOT's totals.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import is_whole
from histgof._util.frozen import altered
from histgof.adapters.axes import ReadAxis, as_read, category_axis, edge_array, without_flow
from histgof.adapters.contents import RATIO_TITLE
from histgof.adapters.per_width import PER_WIDTH_TITLE
from histgof.adapters.raw import FillRecord, RawHistogram
from histgof.binned import Axis, Binned

STACK_AXIS = "(stack)"  # the name to give as `over`
_MOST_BINS = 2**14  # a larger histogram takes longer to test than to prepare


def stack_key(raw: RawHistogram, *, any_edges: bool) -> Hashable | None:
    """What the histograms of a stack have in common; None for one that is better tested alone.

    Without `any_edges` their axes must be alike in all that matches them to those of another.
    """
    if raw.mask is not None or raw.not_events or raw.values.size > _MOST_BINS:
        return None
    if raw.fills is not None and not is_whole(raw.fills).all():
        return None
    # The title of the contents matters only where it raises a doubt.
    telling = PER_WIDTH_TITLE.search(raw.quantity) or RATIO_TITLE.search(raw.quantity)
    return (
        tuple(
            _axis_key(as_read(x), any_edges, titled=len(raw.axes) > 1 and not any_edges)
            for x in raw.axes
        ),
        raw.stored_as,
        raw.maybe_weighted,
        raw.notes,
        bool(telling) and raw.quantity,
        (raw.squares is None, raw.record is None, raw.fills is None),
    )


def _axis_key(axis: ReadAxis, any_edges: bool, *, titled: bool) -> Hashable:
    common = axis.underflow, axis.overflow, axis.name, axis.closed, axis.grows, axis.circular
    if axis.points is None:
        return common, axis.labels, titled and axis.title
    edges_may_differ = any_edges and not axis.circular and axis.points[0] < axis.points[-1]
    bins = len(axis.points) if edges_may_differ else axis.points.tobytes()
    return (
        common,
        bins,
        titled and axis.title,
        axis.integer_bins is None or axis.integer_bins.tobytes(),
    )


def stacked(histograms: Sequence[RawHistogram]) -> RawHistogram:
    """Histograms of one `stack_key` as one, whose first axis runs over them."""
    first = histograms[0]
    arrays: dict[str, Any] = {
        name: np.array([getattr(raw, name) for raw in histograms], dtype=float)
        for name in ("values", "squares", "fills")
        if getattr(first, name) is not None
    }
    axes = (_stacked_axis(own) for own in zip(*(raw.axes for raw in histograms), strict=True))
    return replace(
        first,
        axes=(category_axis(range(len(histograms)), name=STACK_AXIS), *axes),
        names=(),
        record=first.record and FillRecord(*np.array([raw.record for raw in histograms]).T),
        is_stack=True,
        **arrays,
    )


def _stacked_axis(axes: Sequence[Axis]) -> Axis:
    first = as_read(axes[0])
    if not first.ordered:
        return first
    edges = np.array([edge_array(axis) for axis in axes])
    if (edges == edges[0]).all():
        return first
    flow = first.underflow, first.overflow
    return ReadAxis(edges[0], (), first.title, *flow, first.name, row_edges=edges, **first.traits)


def as_its_own(row: Binned, raw: RawHistogram) -> Binned:
    """One row of a stack, with the name and the axes of the histogram that it came from."""
    axes = tuple(
        (own if len(own) == len(common) else without_flow(own))
        if common.ordered
        else altered(as_read(common), title=own.title)  # a hypothesis may have added categories
        for own, common in zip(raw.axes, row.axes, strict=True)
    )
    return altered(row, axes=axes, name=raw.name)
