"""Work out, from their axes alone, which bin of one histogram is which bin of another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof.adapters.binning.axes import (
    as_read,
    category_axis,
    edge_array,
    in_range,
    same_bins,
    without_flow,
)
from histgof.adapters.binning.cells import Numbers
from histgof.adapters.binning.pairing import Sides, pair_axes
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

# Two edges are the same if they differ by no more than float32 rounding. That tolerance is kept
# between these two fractions of the bin width.
FLOAT32_ROUNDING = 2.0**-22
LEAST_SLACK, _MOST_SLACK = 1e-5, 1e-2

# For each bin of a common axis, its index on a histogram's own axis, or -1 if it is not there.
Pick: TypeAlias = slice | Indices
_ALL: Pick = slice(None)


class Rearrangement(NamedTuple):
    """How to bring the arrays of one histogram onto the common axes."""

    sources: Sequence[int | None]  # for each common axis, the histogram's own, if it has one
    picks: Sequence[Pick]

    @property
    def changes_nothing(self) -> bool:
        """Whether the histogram's own axes and bins are already the common ones."""
        in_order = list(self.sources) == list(range(len(self.sources)))
        return in_order and all(pick is _ALL for pick in self.picks)

    def apply(self, cells: Numbers, first: int = 0) -> Numbers:
        """Rearrange the dimensions from `first` on. An axis that is lacking gets length 1."""
        own = [first + source for source in self.sources if source is not None]
        cells = np.moveaxis(cells, own, range(first, first + len(own)))
        for dimension, (source, pick) in enumerate(zip(*self, strict=True), first):
            before: tuple[Any, ...] = (_ALL,) * dimension
            cells = cells[(*before, None if source is None else pick)]
            if not isinstance(pick, slice):
                cells[(*before, pick < 0)] = 0
        return cells


class Match(NamedTuple):
    """The common axes of two histograms, and how each histogram is brought onto them."""

    axes: tuple[Axis, ...]
    first: Rearrangement
    second: Rearrangement
    first_notes: tuple[Note, ...]
    second_notes: tuple[Note, ...]


def match_axes(
    first: Sequence[Axis], second: Sequence[Axis], sides: Sides, *, batch: bool = False
) -> Match:
    """Match two histograms' axes and bins, in the order of the first, or raise an `InputError`.

    With `batch`, these are batch axes, and either side may lack some of the other's.
    """
    pairs, second_notes = pair_axes(first, second, sides, batch=batch)
    axes, first_picks, second_picks = [], [], []
    first_notes: tuple[Note, ...] = ()
    for i, j in pairs:
        if i is None or j is None:
            axis = first[i] if i is not None else second[j or 0]
            ours = theirs = _ALL
        else:
            axis = first[i]
            name = (
                f"axis {axis.name or axis.title or i!r}" if len(pairs) > 1 or batch else "the axis"
            )
            axis, ours, theirs = _match_bins(axis, second[j], name, sides)
            first_notes += _growth_notes(axis, ours, sides.first)
            second_notes += _growth_notes(axis, theirs, sides.second)
        axes.append(axis)
        first_picks.append(ours)
        second_picks.append(theirs)
    return Match(
        tuple(axes),
        Rearrangement([i for i, _ in pairs], first_picks),
        Rearrangement([j for _, j in pairs], second_picks),
        first_notes,
        second_notes,
    )


def _match_bins(first: Axis, second: Axis, name: str, sides: Sides) -> tuple[Axis, Pick, Pick]:
    """The common axis, and where its bins lie on the first and on the second."""
    if same_bins(first, second):
        return first, _ALL, _ALL
    ours, theirs = without_flow(first), without_flow(second)
    if ours.ordered or theirs.ordered:
        _check_edges(ours, theirs, name, sides)
    _check_flow_bins(first, second, name, sides)
    if ours.ordered or ours.labels == theirs.labels:
        inner = in_range(second)
        return first, _ALL, slice(inner.start - first.underflow, inner.stop + first.overflow)

    labels = _common_labels(ours, theirs, name, sides)
    common = category_axis(
        labels,
        first.title,
        underflow=first.underflow,
        overflow=first.overflow,
        name=first.name,
        grows=as_read(first).grows,
    )
    places = ({label: i for i, label in enumerate(axis.labels or ())} for axis in (first, second))
    our_pick, their_pick = (
        np.array([place.get(label, -1) for label in common.labels or ()]) for place in places
    )
    return (
        (first, _ALL, their_pick) if len(common) == len(first) else (common, our_pick, their_pick)
    )


def _common_labels(first: Axis, second: Axis, name: str, sides: Sides) -> list[str]:
    """The categories of both axes. Only a growing axis may lack one, for want of such events."""
    ours, theirs = dict.fromkeys(first.labels or ()), dict.fromkeys(second.labels or ())
    fields = {"name": name, **sides._asdict()}
    if len(ours) < len(first) or len(theirs) < len(second):
        template = "Labels repeat on {name}, so {second} cannot be matched. Make them unique."
        raise InputError(Text(template, **fields))
    only_ours = [label for label in ours if label not in theirs]
    only_theirs = [label for label in theirs if label not in ours]
    if only_ours and not as_read(second).grows:
        template = (
            "{second} has no category {label!r} on {name}. Add it, with 0 if nothing is expected."
            if sides.is_hypothesis
            else "Only {first} has the category {label!r} on {name}. Give both the same categories."
        )
        raise InputError(Text(template, label=only_ours[0], **fields))
    if only_theirs and not as_read(first).grows:
        template = (
            "{second} has the category {label!r}, which the data lack on {name}. Add it to the "
            "data's axis if no such event was seen, or remove it from {second}."
            if sides.is_hypothesis
            else "Only {second} has the category {label!r} on {name}. "
            "Give both the same categories."
        )
        raise InputError(Text(template, label=only_theirs[0], **fields))
    return [*ours, *only_theirs]


def _growth_notes(common: Axis, pick: Pick, side: str) -> tuple[Note, ...]:
    """Name the added categories, since a growing axis also loses some when others are picked."""
    if isinstance(pick, slice) or not (added := np.flatnonzero(pick < 0)).size:
        return ()
    note = Note(
        "grown-categories",
        Severity.REMARK,
        "Categories missing from a growing axis of {side} were taken as empty: {label!r}{more}.",
        side=side,
        label=(common.labels or ())[added[0]],
        more=f" and {added.size - 1} more" if added.size > 1 else "",
    )
    return (note,)


def _check_flow_bins(first: Axis, second: Axis, name: str, sides: Sides) -> None:
    """Refuse different flow bins. Those of a hypothesis may go untested, though."""
    if not sides.is_hypothesis:
        if (first.underflow, first.overflow) != (second.underflow, second.overflow):
            template = "{first} and {second} have different flow bins. Leave `flow` out."
            raise InputError(Text(template, **sides._asdict()))
    elif first.underflow > second.underflow or first.overflow > second.overflow:
        template = (
            "The data's flow bins are tested, but {second} lacks one on {name}. "
            "Give {second} the same flow bins, or leave `flow` out."
        )
        raise InputError(Text(template, name=name, **sides._asdict()))


def _check_edges(first: Axis, second: Axis, name: str, sides: Sides) -> None:
    if not (first.ordered and second.ordered) or len(first) != len(second):
        fault = "{second} has {theirs} and {first} {ours}"
        fields = {"ours": _describe(first), "theirs": _describe(second)}
    else:
        ours, theirs = edge_array(first), edge_array(second)
        if (same := _same_edges(ours, theirs)).all():
            return
        i = int(same.argmin())
        fault = "edge {i} is {theirs} in {second} and {ours} in {first}"
        fields = {"i": str(i), "ours": f"{ours[i]:.10g}", "theirs": f"{theirs[i]:.10g}"}
    template = f"The binning of {{name}} differs: {fault}. Give both the same binning"
    if sides.is_hypothesis:
        template += ", or pass `p0` as an array to match bins by position."
    else:
        template = f"{{first}} and {{second}} do not match. {template}."
    raise InputError(Text(template, name=name, **fields, **sides._asdict()))


@np.errstate(all="ignore")
def _same_edges(ours: Floats, theirs: Floats) -> Bools:
    widths = np.abs(np.diff(ours))
    narrower = np.fmin(np.append(widths, np.inf), np.append(np.inf, widths))
    size = np.abs(ours)
    narrower = np.where(np.isfinite(narrower), narrower, size)
    slack = np.clip(FLOAT32_ROUNDING * size, LEAST_SLACK * narrower, _MOST_SLACK * narrower)
    return np.asarray((ours == theirs) | ((np.abs(ours - theirs) <= slack) & np.isfinite(size)))


def _describe(axis: Axis) -> str:
    if not axis.ordered:
        return f"{len(axis)} categories"
    edges = edge_array(axis)
    return f"{len(axis)} bins with edges from {edges[0]:g} to {edges[-1]:g}"
