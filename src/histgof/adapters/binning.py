"""Whether two histograms have the same bins, and how to bring them into one order.

This is the one rule for every test. Axes are paired by name and else by position. Edges must agree
to rounding, and categories are matched by their labels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices, either
from histgof._util.limits import check_bins
from histgof._util.row_notes import moved, restricted
from histgof.adapters.axes import (
    as_read,
    category_axis,
    edge_array,
    identical_bins,
    in_range,
    without_flow,
)
from histgof.adapters.raw import Numbers, RawHistogram
from histgof.binned import Axis, Binned
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text, as_note

_AxisPair = tuple[int | None, int | None]  # an axis's number on each side; None where it is lacking

# Two edges are the same if they differ by no more than float32 rounding. That tolerance is kept
# between these two fractions of the bin width.
FLOAT32_ROUNDING = 2.0**-22
LEAST_SLACK, _MOST_SLACK = 1e-5, 1e-2

# For each bin of a common axis, its index on a histogram's own axis, or -1 if it is not there.
BinPick: TypeAlias = slice | Indices
_ALL: BinPick = slice(None)

NOT_COUNTED = "the events in the bins that are not masked were not counted"


class SideNames(NamedTuple):
    """What messages call two histograms, and whether the second is the hypothesis of the first."""

    first: str
    second: str
    is_hypothesis: bool = False


def find_axis(wanted: Axis, axes: Sequence[Axis | None]) -> int | None:
    """The number of the one axis that is called what `wanted` is called.

    Names decide where both axes have one. Otherwise titles do, which is all that ROOT files keep.
    """

    def is_namesake(axis: Axis) -> bool:
        if wanted.name and axis.name:
            return wanted.name == axis.name
        return bool({wanted.name, wanted.title} & {axis.name, axis.title} - {""})

    namesakes = [i for i, axis in enumerate(axes) if axis is not None and is_namesake(axis)]
    return namesakes[0] if len(namesakes) == 1 else None


def pair_axes(
    first: Sequence[Axis], second: Sequence[Axis], sides: SideNames, *, batch: bool
) -> tuple[list[_AxisPair], tuple[Note, ...]]:
    """Pair axes by name, and those that remain by position, counted from the end.

    Only batch axes may be left without a partner. The pairs are in the order of the first side,
    unless it lacks some of the axes of the second.
    """
    partners = {
        i: j
        for i, axis in enumerate(first)
        if (j := find_axis(axis, second)) is not None and find_axis(second[j], first) == i
    }
    ours = [i for i in range(len(first)) if i not in partners]
    theirs = [j for j in range(len(second)) if j not in partners.values()]
    # Where one side has more axes, its order cannot say which of them is the odd one.
    names_decide = bool(partners) and not batch and len(ours) != len(theirs)
    by_name = len(partners)
    renamed = []
    for i, j in zip(ours[::-1], theirs[::-1], strict=False):
        both_named = first[i].name and second[j].name
        if not (both_named and names_decide):
            partners[i] = j
            renamed += [i] if both_named else []

    pairs: list[_AxisPair] = [(i, partners.get(i)) for i in range(len(first))]
    pairs += [(None, j) for j in range(len(second)) if j not in partners.values()]
    if len(partners) == len(first) < len(second):
        pairs.sort(key=lambda pair: pair[1] or 0)
    if batch:
        return pairs, ()
    if len(partners) < len(pairs):
        raise _left_over(first, second, pairs, sides)
    if renamed:
        template = "The axes are named {ours} in {first} but {theirs} in {second}, "
        template += "and {left_over}were paired by position."
    elif any(i != j for i, j in pairs):
        template = "The axes are {ours} in {first} but {theirs} in {second}, "
        template += "and were paired by name."
    else:
        return pairs, ()
    # An order that differs in titles alone, as between ROOT files, is more likely a surprise.
    expected = not renamed and all(axis.name for axis in (*first, *second))
    note = Note(
        "paired-axes",
        Severity.DETAIL if expected else Severity.REMARK,
        template,
        ours=", ".join(_called(first, i) for i in range(len(first))),
        theirs=", ".join(_called(second, j) for j in range(len(second))),
        left_over="those whose names differ " * bool(by_name),
        **sides._asdict(),
    )
    return pairs, (note,)


def _called(axes: Sequence[Axis], number: int) -> str:
    return repr(axes[number].name or axes[number].title or number)


def _left_over(
    first: Sequence[Axis], second: Sequence[Axis], pairs: list[_AxisPair], sides: SideNames
) -> InputError:
    ours = [_called(first, i) for i, j in pairs if j is None and i is not None]
    theirs = [_called(second, j) for i, j in pairs if i is None and j is not None]
    template = "The histograms differ in their dimensions."
    template += " The axis {ours} of {first} has no partner in {second}." * bool(ours)
    template += " The axis {theirs} of {second} has no partner in {first}." * bool(theirs)
    template += " Sum over such an axis, pick one of its bins, batch along it with `over`, "
    template += "or give the axes that belong together the same name."
    return InputError(
        Text(template, ours=" and ".join(ours), theirs=" and ".join(theirs), **sides._asdict())
    )


class Rearrangement(NamedTuple):
    """How to bring the arrays of one histogram onto the common axes."""

    sources: Sequence[int | None]  # for each common axis, the histogram's own, if it has one
    picks: Sequence[BinPick]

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


class AxisMatch(NamedTuple):
    """The common axes of two histograms, and how each histogram is brought onto them."""

    axes: tuple[Axis, ...]
    first: Rearrangement
    second: Rearrangement
    first_notes: tuple[Note, ...]
    second_notes: tuple[Note, ...]


def match_axes(
    first: Sequence[Axis], second: Sequence[Axis], sides: SideNames, *, batch: bool = False
) -> AxisMatch:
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
    return AxisMatch(
        tuple(axes),
        Rearrangement([i for i, _ in pairs], first_picks),
        Rearrangement([j for _, j in pairs], second_picks),
        first_notes,
        second_notes,
    )


def _match_bins(
    first: Axis, second: Axis, name: str, sides: SideNames
) -> tuple[Axis, BinPick, BinPick]:
    """The common axis, and where its bins lie on the first and on the second."""
    if identical_bins(first, second):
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


def _common_labels(first: Axis, second: Axis, name: str, sides: SideNames) -> list[str]:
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


def _growth_notes(common: Axis, pick: BinPick, side: str) -> tuple[Note, ...]:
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


def _check_flow_bins(first: Axis, second: Axis, name: str, sides: SideNames) -> None:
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


def _check_edges(first: Axis, second: Axis, name: str, sides: SideNames) -> None:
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


def matched(a: Binned, b: Binned, sides: SideNames) -> tuple[Binned, Binned]:
    """Both histograms with the same bins and the same rows, in the order that `a` has them.

    A single hypothesis for a whole batch stays single, since its arrays broadcast as they are.
    """
    a, b = _with_common_axes(a, b, sides)
    if b.batch_shape or not sides.is_hypothesis:
        a, b = _with_common_rows(a, b, sides)
    # The rows of a batch may mask different bins, which a single hypothesis has to keep.
    return masked(a, b.mask), masked(b, a.mask) if a.batch_shape == b.batch_shape else b


def on_same_bins(
    a: RawHistogram, b: RawHistogram, sides: SideNames
) -> tuple[RawHistogram, RawHistogram]:
    """As `matched`, for two that are not yet checked. They keep the notes that they had."""
    if len(a.axes) == len(b.axes) == 1 and identical_bins(a.axes[0], b.axes[0]):
        return a, b
    match = match_axes(a.axes, b.axes, sides)
    return a.with_bins(match.axes, match.first.apply), b.with_bins(match.axes, match.second.apply)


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


def noting(data: Binned, notes: Sequence[Note]) -> Binned:
    """`data` with these notes too."""
    return replace(data, notes=(*data.notes, *notes)) if notes else data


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


def by_rows(rows: Bools, marked: Binned, others: Binned) -> Binned:
    """The marked rows of one reading of a histogram, and the other rows of another."""
    n = np.where(
        rows, np.nan if marked.n is None else marked.n, np.nan if others.n is None else others.n
    )

    def n_source(row: int) -> Note:
        return as_note((marked if rows.flat[row] else others).n_source).for_row(row)[0]

    return replace(
        others,
        sumw=np.where(rows[..., None], marked.sumw, others.sumw),
        sumw2=np.where(rows[..., None], marked.sumw2, others.sumw2),
        n=None if np.isnan(n).all() else n,
        n_source=as_note(others.n_source).in_rows(range(rows.size), n_source),
        notes=(*restricted(marked.notes, rows), *restricted(others.notes, ~rows)),
    )


def _with_common_axes(a: Binned, b: Binned, sides: SideNames) -> tuple[Binned, Binned]:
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


def _with_common_rows(a: Binned, b: Binned, sides: SideNames) -> tuple[Binned, Binned]:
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

    old = np.arange(1, math.prod(data.batch_shape) + 1).reshape(data.batch_shape)
    origin = np.broadcast_to(move.apply(old), shape) - 1  # -1 for a row that was added

    return transformed(
        data,
        lambda bins: np.broadcast_to(move.apply(bins), shape_with_bins),
        n=None if data.n is None else move.apply(data.n),
        batch_axes=axes,
        notes=(*moved(data.notes, origin, old.size), *notes),
    )
