"""Line up the bins of an expected histogram with those of the data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.binning.axes import edge_array, in_range, same_bins, without_flow
from histgof.adapters.binning.cells import Numbers
from histgof.binned import Axis
from histgof.errors import InputError

FLOAT32_ROUNDING = 2.0**-22
# Edges may differ by rounding, but never by more than this share of a bin.
LEAST_SLACK, _MOST_SLACK = 1e-5, 1e-2

Called = tuple[str, str]  # what messages call their side and ours
_OF_GOF = ("p0", "the data")


Order: TypeAlias = slice | list[int]  # where our bins are among theirs
_EDGES_AT_ONCE = 2**16


def align(
    cells: Floats, theirs: Sequence[Axis], ours: Sequence[Axis], called: Called = _OF_GOF
) -> Floats:
    """Reorder and trim the trailing dimensions of `cells`, from the axes `theirs` to `ours`.

    Where no bin moves, the result is a view.
    """
    return reordered(cells, bin_orders(theirs, ours, called))


def bin_orders(
    theirs: Sequence[Axis], ours: Sequence[Axis], called: Called = _OF_GOF
) -> list[Order]:
    """The first half of `align`, for several arrays on the same axes."""
    orders: list[Order] = []
    for number, (their, our) in enumerate(zip(theirs, ours, strict=True)):
        if their is our:
            orders.append(slice(None))
        else:
            name = f"axis {our.title or number!r}" if len(ours) > 1 else "the axis"
            orders.append(_bin_order(their, our, name, called))
    return orders


def reordered(cells: Numbers, orders: list[Order]) -> Numbers:
    """The second half of `align`."""
    for number, order in enumerate(reversed(orders)):
        cells = cells[(..., order, *[slice(None)] * number)]
    return cells


def swap_notes(
    theirs: Sequence[Axis], ours: Sequence[Axis], called: Called = _OF_GOF
) -> tuple[str, ...]:
    """Point out axes with the same titles in another order, which is seldom meant."""
    if len(ours) == 1:
        return ()
    their, our = [axis.title for axis in theirs], [axis.title for axis in ours]
    if their == our or sorted(their) != sorted(our) or not all(our):
        return ()
    return (
        (
            f"The axes are {', '.join(map(repr, their))} in {called[0]} but "
            f"{', '.join(map(repr, our))} in {called[1]}, and were matched by position. "
            "To match them by name, reorder them with project."
        ),
    )


def label_order(
    theirs: Sequence[str], ours: Sequence[str], name: str, called: Called = _OF_GOF
) -> list[int]:
    """The place of each of our labels among theirs, which must be the same set."""
    if tuple(theirs) == tuple(ours):
        return list(range(len(ours)))
    place, wanted = {label: i for i, label in enumerate(theirs)}, set(ours)
    if len(place) < len(theirs) or len(wanted) < len(ours):
        raise InputError(
            f"Labels repeat on {name}, so {called[0]} cannot be matched. Make them unique."
        )
    if called != _OF_GOF and (odd := sorted(wanted ^ set(theirs))):
        raise InputError(
            f"Only {called[odd[0] in wanted]} has the category {odd[0]!r} on {name}. "
            "Give both the same categories."
        )
    if missing := [label for label in ours if label not in place]:
        raise InputError(
            f"p0 has no category {missing[0]!r} on {name}. Add it, with 0 if nothing is expected."
        )
    if extra := [label for label in theirs if label not in wanted]:
        raise InputError(
            f"p0 has the category {extra[0]!r}, which the data lack on {name}. Add it to the "
            "data's axis if no such event was seen, or remove it from p0."
        )
    return [place[label] for label in ours]


def _bin_order(theirs: Axis, ours: Axis, name: str, called: Called) -> Order:
    their, our = without_flow(theirs), without_flow(ours)
    moved = None
    if not same_bins(their, our):
        if their.ordered or our.ordered:
            _check_edges(their, our, name, called)
        else:
            moved = label_order(their.labels or (), our.labels or (), name, called)
    if ours.underflow > theirs.underflow or ours.overflow > theirs.overflow:
        raise InputError(
            f"The data's flow bins are tested, but p0 lacks one on {name}. "
            "Give p0 the same flow bins, or leave flow out."
        )
    inner = in_range(theirs)
    if moved is None:
        return slice(inner.start - ours.underflow, inner.stop + ours.overflow)
    return [0] * ours.underflow + [inner.start + i for i in moved] + [inner.stop] * ours.overflow


def _check_edges(theirs: Axis, ours: Axis, name: str, called: Called) -> None:
    by_position = ", or pass p0 as an array to match bins by position" * (called == _OF_GOF)
    remedy = f"Give both the same binning{by_position}."
    if not (theirs.ordered and ours.ordered) or len(theirs) != len(ours):
        raise InputError(
            f"The binning of {name} differs: {called[0]} has {_describe(theirs)} and {called[1]} "
            f"{_describe(ours)}. {remedy}"
        )
    a, b = edge_array(theirs), edge_array(ours)
    for start in range(0, len(b), _EDGES_AT_ONCE):
        if (differs := _differing(a, b, start)).size:
            i = differs[0]
            raise InputError(
                f"The binning of {name} differs: edge {i} is {a[i]:.10g} in {called[0]} and "
                f"{b[i]:.10g} in {called[1]}. {remedy}"
            )


@np.errstate(all="ignore")
def _differing(a: Floats, b: Floats, start: int) -> Numbers:
    """Which of a block of edges differ by more than rounding."""
    block = slice(start, start + _EDGES_AT_ONCE)
    # Libraries mostly differ in the last digit, which is settled without each edge's own slack.
    around = b[max(start - 1, 0) : block.stop + 1]
    widths, gaps = np.abs(around[1:] - around[:-1]), np.abs(a[block] - b[block])
    if gaps.max() <= LEAST_SLACK * widths.min() < np.inf:
        return np.empty(0, dtype=int)
    narrower = np.fmin(np.append(widths, np.inf), np.append(np.inf, widths))
    narrower = narrower[min(start, 1) :][: len(gaps)]
    size = np.abs(b[block])
    narrower = np.where(np.isfinite(narrower), narrower, size)
    slack = np.clip(FLOAT32_ROUNDING * size, LEAST_SLACK * narrower, _MOST_SLACK * narrower)
    return start + np.flatnonzero((a[block] != b[block]) & ~((gaps <= slack) & np.isfinite(size)))


def _describe(axis: Axis) -> str:
    if not axis.ordered:
        return f"{len(axis)} categories"
    edges = edge_array(axis)
    return f"{len(axis)} bins with edges from {edges[0]:g} to {edges[-1]:g}"
