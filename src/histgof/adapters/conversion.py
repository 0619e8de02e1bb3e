"""From any histogram to `Binned`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, Floats, either, real_array, split_mask, zeroed
from histgof.adapters.axes import category_axis, has_flow
from histgof.adapters.binning import NOT_COUNTED, find_axis, masked, transformed
from histgof.adapters.contents import (
    check_storage,
    checked_squares,
    ratio_notes,
    ratio_proof,
    recorded_events,
)
from histgof.adapters.from_uhi import is_numpy_histogram, refuse_ambiguous_pair
from histgof.adapters.layout import (
    BinLayout,
    Over,
    axis_number,
    axis_numbers,
    flat_mask,
    lay_out,
    listed,
)
from histgof.adapters.per_width import WIDTH_CODES, per_width_notes, times_widths
from histgof.adapters.raw import RawHistogram
from histgof.adapters.readers import is_histogram, members_of, read_raw
from histgof.binned import Axis, Binned, truth
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity, Text

# A histogram that has been read, but whose batch axes have not been chosen yet.
RawOrBinned: TypeAlias = Binned | RawHistogram

_NOTEWORTHY_FLOW = 0.1  # per cent of the content


def to_binned(
    h: object,
    *,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Over = None,
    density: bool = False,
    mask: ArrayLike | None = None,
) -> Binned:
    """Copy a histogram's sums of weights and of squared weights into a `Binned`.

    `gof`, `compare` and `fit` do this themselves. Call it to see what they would test, or to
    apply `density` to one histogram among several.

    Parameters
    ----------
    h
        A histogram from hist, boost-histogram, uproot, PyROOT or another UHI library,
        NumPy's ``(counts, edges)``, an array of counts whose last axis is bins, or a `Binned`.
        The counts may be a masked array.
    n
        The number of events in the tested bins, one for each row of a batch.
        If it is left out, ROOT's fEntries is used where it can be that number.
    flow
        Whether underflow and overflow count as bins.
    over
        Names or numbers of the axes to batch along. Their flow bins do not become rows.
    density
        Whether `h` holds contents per unit of bin width (or area, or volume). The contents are
        then multiplied by the widths, and their variances by the squared widths.
    mask
        True for each bin to leave out, in the shape of the tested bins, or with one such array
        for each row.

    Raises
    ------
    InputError
        If the contents are not sums of weights: if the errors are unknown, for example, or if the
        histogram holds ratios.

    Examples
    --------
    >>> to_binned(([12.0, 4.5, 0.75], [0, 1, 3, 7]), density=True).sumw
    array([12.,  9.,  3.])
    """
    source, density = read_source(h, flow=flow), truth(density, "density")
    if isinstance(source, RawHistogram):
        return binned_from_raw(source, n=n, flow=flow, over=over, density=density, mask=mask)
    if flow and not has_flow(source.axes):
        raise InputError(
            Text(
                "`flow=True`, but this array or Binned has no flow bins. Leave `flow` out, or "
                "pass the histogram itself."
            )
        )
    data = source if over is None else _batched(source, over)
    data = masked(data, flat_mask(mask, data.axes, data.sumw.shape))
    if density:
        data = undivided(data)
    elif data.axes and not any(note.code in WIDTH_CODES for note in data.notes):
        doubts = per_width_notes(data.sumw, _squares(data), data.axes)
        data = replace(data, notes=(*data.notes, *doubts)) if doubts else data
    return data if n is None else replace(data, n=real_array(n, "n", copy=None), n_source="")


def read_source(h: object, *, flow: bool, name: str = "h") -> RawOrBinned:
    """Read `h` as far as is possible without knowing which axes are the batch."""
    if not isinstance(flow, bool | np.bool_):
        raise InputTypeError(Text("`flow` is {flow!r}. Give True or False.", flow=flow))
    if isinstance(h, Binned):
        return h
    if flow and is_numpy_histogram(h):
        raise InputError(
            Text("`flow=True`, but NumPy histograms have no flow bins. Leave `flow` out.")
        )
    if is_histogram(h):
        return read_raw(h)
    if isinstance(h, str | bytes) or not (hasattr(h, "__len__") or np.isscalar(h)):
        raise InputTypeError(
            f"{name} is a {type(h).__name__}. Give a histogram from hist, boost-histogram, uproot "
            "or ROOT, NumPy's (counts, edges), an array of counts, or Binned(sumw, sumw2)."
        )
    if members_of(h):
        template = (
            "{name} holds several histograms. Test them one by one, or put them on a category "
            "axis and name it in `over`."
        )
        raise InputTypeError(Text(template, name=name))
    refuse_ambiguous_pair(h, name)
    values, mask = split_mask(h, name)
    return Binned(values, mask=mask)


def all_axes(source: RawOrBinned) -> tuple[Axis | None, ...]:
    """The axes in the order in which `over` numbers them. A bare array has None for each."""
    if isinstance(source, RawHistogram):
        return source.axes
    return (*(source.batch_axes or [None] * len(source.batch_shape)), *(source.axes or [None]))


def axis_names(source: RawOrBinned) -> list[tuple[str, ...]]:
    """The names by which `over` may pick each axis."""
    if isinstance(source, RawHistogram) and source.names:
        return list(source.names)
    return [() if axis is None else (axis.name, axis.title) for axis in all_axes(source)]


class TestedBins(NamedTuple):
    """The tested bins of a histogram before their contents are checked. Masked bins hold 0."""

    layout: BinLayout
    sumw: Floats
    sumw2: Floats | None
    mask: Bools | None


def layout_of(cells: RawHistogram, *, flow: bool, over: Over) -> BinLayout:
    """Which of the cells are tested, and which axes are the batch."""
    return lay_out(cells.axes, axis_numbers(over, axis_names(cells)), flow=flow)


def select_bins(cells: RawHistogram, *, flow: bool, over: Over, mask: Any = None) -> TestedBins:
    """Cut the tested bins out of `cells`."""
    layout = layout_of(cells, flow=flow, over=over)
    left_out = either(
        flat_mask(mask, layout.axes, layout.shape),
        None if cells.mask is None else layout.arrange(cells.mask) > 0,
    )
    sumw = zeroed(layout.arrange(cells.values), left_out)
    sumw2 = None if cells.squares is None else zeroed(layout.arrange(cells.squares), left_out)
    return TestedBins(layout, sumw, sumw2, left_out)


@np.errstate(all="ignore")
def binned_from_raw(
    cells: RawHistogram,
    *,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Over = None,
    density: bool = False,
    mask: Any = None,
) -> Binned:
    """The tested bins of `cells`, after checking that they hold sums of weights."""
    if (proof := ratio_proof(cells)) is not None:
        raise InputError(proof)
    layout, sumw, sumw2, left_out = select_bins(cells, flow=flow, over=over, mask=mask)
    axes, outside = layout.axes, layout.left_out(cells.values)
    notes = [*cells.notes, *check_storage(cells, sumw, sumw2, axes)]
    notes += _flow_notes(layout, sumw, outside, flow)
    if density:
        sumw, sumw2, left_alone = times_widths(sumw, sumw2, axes, layout.batch_axes)
        # ROOT's totals and the flow bins still describe the contents per width.
        cells, outside = replace(cells, record=None, maybe_weighted=False), np.empty(0)
        notes += left_alone
        if sumw2 is None and n is not None and np.allclose(sumw.sum(-1), 1):  # NumPy's density
            sumw = sumw * real_array(n, "n", copy=None)[..., None]
    sumw2, square_notes = checked_squares(cells, axes, sumw, sumw2, outside)
    notes += square_notes + ratio_notes(cells, sumw, sumw2)
    if not density:
        notes += per_width_notes(sumw, sumw2, axes, cells.quantity)
    n_source = ""
    if n is None and left_out is not None:
        n_source = NOT_COUNTED
    elif n is None:
        n, n_source = recorded_events(cells, layout, sumw, sumw2)
    return Binned(
        sumw,
        sumw2,
        n,
        axes=axes,
        batch_axes=layout.batch_axes,
        n_source=n_source,
        notes=tuple(notes),
        name=cells.name,
        mask=left_out,
    )


def _squares(data: Binned) -> Floats | None:
    """The sums of squared weights, or None where they were only assumed to be the contents."""
    return None if data.sumw2 is data.sumw else data.sumw2


def undivided(data: Binned) -> Binned:
    """`data`, which holds contents per width, multiplied by the widths."""
    sumw, sumw2, notes = times_widths(data.sumw, _squares(data), data.axes, data.batch_axes)
    notes = [note for note in data.notes if note.code not in WIDTH_CODES] + notes
    samples = tuple(map(undivided, data.samples))
    sumw2 = sumw if sumw2 is None else sumw2
    return replace(data, sumw=sumw, sumw2=sumw2, notes=tuple(notes), samples=samples)


def _flow_notes(layout: BinLayout, sumw: Floats, outside: Floats, flow: bool) -> list[Note]:
    notes = []
    if flow and not has_flow(layout.axes):
        template = "`flow=True` changes nothing: the tested axes have no flow bins."
        notes.append(Note("no-flow-bins", Severity.REMARK, template))
    if outside.any():
        left_out = float(np.abs(outside).sum())
        share = 100 * (left_out / (left_out + float(np.abs(sumw).sum())))
        amount = f"{share:.3g}% of the content" if math.isfinite(share) else "non-finite content"
        template = (
            "The flow bins of the batch axes hold {amount} and belong to no row."
            if flow
            else "The flow bins hold {amount} and are left out; `flow=True` tests them too."
        )
        severity = Severity.DETAIL if share < _NOTEWORTHY_FLOW else Severity.REMARK
        notes.append(Note("flow-left-out", severity, template, amount=amount))
    return notes


def _batched(data: Binned, over: Over) -> Binned:
    """`data` with the axes of `over` as its batch."""
    rows = len(data.batch_shape)
    batch = axis_numbers(over, axis_names(data))
    if batch == tuple(range(rows)):
        return data
    if not data.axes or batch[:rows] != tuple(range(rows)) or has_flow(data.axes):
        raise InputError(
            Text(
                "`over`={over!r} cannot be applied: an array or Binned has its bins last, and its "
                "{rows} leading axes are already the batch. Transpose the array, or pass `over` "
                "along with the histogram itself.",
                over=over,
                rows=rows,
            )
        )
    leading = data.batch_axes or tuple(category_axis(range(size)) for size in data.batch_shape)
    layout = lay_out((*leading, *data.axes), batch, flow=False)
    return transformed(
        data,
        lambda bins: layout.arrange(bins.reshape(data.batch_shape + data.shape)),
        n=None,
        n_source=data.n_source if data.n is None else "n counts the events of all rows together",
        axes=layout.axes,
        batch_axes=layout.batch_axes,
    )


class BatchAxis(NamedTuple):
    """One axis to batch along, as the first histogram that has it knows it."""

    asked_as: Any  # the name or number in `over`; None if the histogram came as a batch
    source: RawOrBinned
    number: int

    @property
    def axis(self) -> Axis | None:
        """The axis, unless the histogram is a bare array."""
        return all_axes(self.source)[self.number]


def batch_axes(sources: Sequence[RawOrBinned], over: Over) -> list[BatchAxis]:
    """The axes that `over` picks. Its numbers refer to the first of the sources."""
    if over is None:
        batches = (x for x in sources if isinstance(x, Binned) and x.batch_axes)
        return [BatchAxis(None, x, i) for x in [*batches][:1] for i in range(len(x.batch_axes))]
    found = []
    for asked in listed(over):
        source = next((x for x in sources if _has_name(x, asked)), sources[0])
        found.append(BatchAxis(asked, source, axis_number(asked, axis_names(source))))
    return found


def own_over(source: RawOrBinned, wanted: Sequence[BatchAxis]) -> Over:
    """What to pass as `over` for one of the sources: those of the `wanted` axes that it has."""
    if (
        isinstance(source, Binned)
        and source.batch_axes
        and all(x.source is not source for x in wanted)
    ):
        return None
    if all(x.source is source and x.asked_as is not None for x in wanted):
        return [x.asked_as for x in wanted] or None  # as it was typed, for the sake of messages
    numbers = (_own_number(source, x) for x in wanted)
    return [number for number in numbers if number is not None] or None


def _own_number(source: RawOrBinned, wanted: BatchAxis) -> int | None:
    if source is wanted.source:
        return wanted.number
    axes = all_axes(source)
    if wanted.axis is not None and (number := find_axis(wanted.axis, axes)) is not None:
        return number
    if wanted.asked_as is None or len(axes) != len(all_axes(wanted.source)):
        return None
    if _has_name(source, wanted.asked_as):
        return axis_number(wanted.asked_as, axis_names(source))
    nameless = not any(map(any, axis_names(source)))
    return wanted.number if nameless or not isinstance(wanted.asked_as, str) else None


def _has_name(source: RawOrBinned, name: object) -> bool:
    return isinstance(name, str) and any(name in names for names in axis_names(source))
