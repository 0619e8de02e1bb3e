"""Test many separate histograms, or pairs, in stacks of one shape, which is many times faster.

Each gets the result that `gof` or `compare` gives it alone. So the histograms of a stack must agree
in all that a batch has only once, but they may differ in their edges, titles, names and ROOT's
totals. Those that have no like, or that would be refused, get None: the caller then tests them
alone, which also gives the exact refusal.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import is_whole, places_by_key
from histgof._util.frozen import altered
from histgof.adapters.axes import ReadAxis, as_read, category_axis, edge_array, without_flow
from histgof.adapters.contents import RATIO_TITLE
from histgof.adapters.from_functions import takes_edges_by_row
from histgof.adapters.from_graph import is_graph
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.per_width import PER_WIDTH_TITLE
from histgof.adapters.raw import BadRowsError, FillRecord, RawHistogram
from histgof.binned import Axis, Binned
from histgof.inference.comparison import compare
from histgof.inference.goodness import prepare_inputs, result_of
from histgof.notes import Severity, as_note
from histgof.result.fields import row_of
from histgof.result.result import Result
from histgof.stats.methods import METHODS

Histograms = tuple[RawHistogram, ...]  # one for `gof`, and two for `compare`
# From a stack for each side: their result, or else a number for each row that sorts them further.
StackTest = Callable[..., Result | NDArray[Any]]

STACK_AXIS = "(stack)"  # the name to give as `over`
_MOST_BINS = 2**14  # a larger histogram takes longer to test than to prepare


def gof_each(
    histograms: Sequence[RawHistogram],
    p0: Any,
    *,
    method: str,
    reading: ReadingOptions,
    **exact: Any,
) -> list[Result | None]:
    """`gof` of each histogram, without toys. `exact` are its options for an exact hypothesis."""
    any_edges = takes_edges_by_row(p0) or isinstance(p0, np.ndarray | list)

    def key(raw: RawHistogram) -> Hashable | None:
        # The points of a graph are matched to each histogram, and an array may have rows.
        alone = is_graph(p0) or (isinstance(p0, np.ndarray) and p0.ndim > len(raw.axes))
        return None if alone else stack_key(raw, any_edges=any_edges)

    @np.errstate(all="ignore")
    def test(stack: RawHistogram) -> Result | NDArray[Any]:
        inputs = prepare_inputs(stack, p0, replace(reading, over=STACK_AXIS), **exact)
        # A batch names one published test, and that for counts is another.
        sorts = inputs.sample.is_unweighted + 2 * inputs.sample.is_empty
        return result_of(METHODS[method], inputs) if (sorts == sorts[0]).all() else sorts

    results = _in_stacks(test, [(raw,) for raw in histograms], [*map(key, histograms)])
    # Alone, a histogram without a p-value has only some of the estimates.
    return [None if x and x.status == "untestable" and x.estimates else x for x in results]


def compare_each(
    pairs: Sequence[Histograms], *, method: str, ratio: float | None, reading: ReadingOptions
) -> list[Result | None]:
    """`compare` of each pair, whose two histograms must match in their bins."""
    test = partial(
        compare,
        method=method,
        ratio=ratio,
        flow=reading.flow,
        density=reading.density,
        over=STACK_AXIS,
    )
    return _in_stacks(test, pairs, [_pair_key(a, b) for a, b in pairs])


def _pair_key(a: RawHistogram, b: RawHistogram) -> Hashable | None:
    # Titles pair the axes, and only that tells which edges were found to match.
    in_order = len(a.axes) == 1 or all(
        x.title == y.title for x, y in zip(a.axes, b.axes, strict=True)
    )
    keys = stack_key(a, any_edges=in_order), stack_key(b, any_edges=in_order)
    # Notes call the two sides by their names, if those differ.
    return None if None in keys else (keys, a.name != b.name and (a.name, b.name))


def _in_stacks(
    test: StackTest, items: Sequence[Histograms], keys: Sequence[Hashable | None]
) -> list[Result | None]:
    results: list[Result | None] = [None] * len(items)
    groups = places_by_key(keys)
    groups.pop(None, None)
    waiting = list(groups.values())
    while waiting:
        if len(places := waiting.pop()) < 2:
            continue
        try:
            answer = test(*map(stacked, zip(*(items[place] for place in places), strict=True)))
        except BadRowsError as error:
            if len(error.rows) == len(places):  # and not those of the hypothesis
                waiting.append(list(compress(places, ~error.rows)))
            continue
        except Exception:  # noqa: BLE001, S112 (alone, only those that cause it are blamed for it)
            continue
        if isinstance(answer, Result):
            for row, place in enumerate(places):
                results[place] = _own_result(row_of(answer, (row,)), *items[place])
        else:
            waiting += [list(compress(places, answer == sort)) for sort in np.unique(answer)]
    return results


def _own_result(row: Result, raw: RawHistogram, other: RawHistogram | None = None) -> Result | None:
    if row.status == "untestable" and as_note(row.notes[0]).severity is Severity.REFUSAL:
        return None
    return altered(row, data=as_its_own(row.data, raw), label=other.name if other else row.label)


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
