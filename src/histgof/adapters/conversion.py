"""From any histogram to `Binned`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, Floats, either, real_array, split_mask
from histgof._util.row_notes import ByRow, moved, of_row, restricted, rows_with, worded_on_rows
from histgof.adapters.axes import category_axis, has_flow
from histgof.adapters.binning import NOT_COUNTED, masked, noting, transformed
from histgof.adapters.contents import (
    ROOT_ERRORS,
    checked_squares,
    ratio_notes,
    ratio_refusals,
    recorded_events,
    root_error_notes,
    storage_notes,
)
from histgof.adapters.from_uhi import is_numpy_histogram, refuse_ambiguous_pair
from histgof.adapters.layout import (
    Over,
    RawOrBinned,
    ReadingOptions,
    TestedBins,
    axis_names,
    axis_numbers,
    flat_mask,
    lay_out,
)
from histgof.adapters.per_width import WIDTH_CODES, per_width_notes, times_widths
from histgof.adapters.raw import BadRowsError, RawHistogram
from histgof.adapters.readers import is_histogram, members_of, read_raw
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity, Text, as_note

FLOW_CODE = "flow-left-out"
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
    return read_binned(h, ReadingOptions(n=n, flow=flow, over=over, density=density, mask=mask))


def read_binned(h: object, options: ReadingOptions) -> Binned:
    """`to_binned`, given its options."""
    source = read_source(h, flow=options.flow, mask=options.mask)
    if isinstance(source, RawHistogram):
        return _checked(source, options)
    if options.flow and not has_flow(source.axes):
        raise InputError(
            Text(
                "`flow=True`, but this array or Binned has no flow bins. Leave `flow` out, or "
                "pass the histogram itself."
            )
        )
    data = source if options.over is None else _batched(source, options.over)
    data = masked(data, flat_mask(options.mask, data.axes, data.sumw.shape))
    if options.density:
        data = undivided(data)
    elif data.axes and not any(note.code in WIDTH_CODES for note in data.notes):
        data = noting(data, per_width_notes(data.sumw, _squares(data), data.axes))
    if data.sumw2 is not data.sumw and not any(x.code == ROOT_ERRORS.code for x in data.notes):
        data = noting(data, root_error_notes(data.sumw, data.sumw2))
    if options.n is None:
        return data
    return replace(data, n=real_array(options.n, "n", copy=None), n_source="")


def read_source(h: object, *, flow: bool, name: str = "h", mask: Any = None) -> RawOrBinned:
    """Read `h` as far as is possible without knowing which axes are the batch.

    A plain array is checked at once, so it needs the `mask` of bins that may hold anything.
    """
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
    values, own_mask = split_mask(h, name)
    if mask is not None and values.ndim and not np.isfinite(values).all():
        own_mask = either(own_mask, flat_mask(mask, (), values.shape))
    return Binned(values, mask=own_mask)


@np.errstate(all="ignore")
def _checked(raw: RawHistogram, options: ReadingOptions) -> Binned:
    """The tested bins, after checking for each row that they hold sums of weights.

    A row that does not is marked by a note, which keeps it from being tested. If every row is,
    as for a single histogram, that note is raised.
    """
    if raw.not_events is not None:
        raise InputError(raw.not_events)
    bins, n = TestedBins.of(raw, options), options.n
    notes = [*_unless_all_refused(ratio_refusals(bins), bins), *raw.notes, *storage_notes(bins)]
    notes += _flow_notes(bins, flow=options.flow)
    if options.density:
        bins, left_alone = _times_widths(bins, n)
        notes += left_alone
    bins, assumed, square_notes = checked_squares(bins, has_flow_bins=not options.density)
    notes += square_notes + ratio_notes(bins)
    if bins.sumw2 is not None:
        notes += restricted(root_error_notes(bins.sumw, bins.sumw2), ~assumed)
    if not options.density:
        notes += _per_width_notes(bins, assumed)
    n_source = ""
    if n is None and bins.mask is not None:
        n_source = NOT_COUNTED
    elif n is None:
        n, n_source = recorded_events(bins)
    return Binned(
        bins.shaped(bins.sumw),
        None if bins.sumw2 is None else bins.shaped(bins.sumw2),
        n,
        axes=bins.layout.axes,
        batch_axes=bins.layout.batch_axes,
        n_source=n_source,
        notes=tuple(_unless_all_refused(notes, bins)),
        name=raw.name,
        mask=bins.mask,
    )


def _unless_all_refused(notes: list[Note], bins: TestedBins) -> list[Note]:
    refusals = [note for note in notes if note.severity is Severity.REFUSAL]
    if refusals and (rows := rows_with(refusals, len(bins.sumw))).all():
        raise BadRowsError(rows, of_row(refusals, 0)[0])
    return notes


def _times_widths(bins: TestedBins, n: ArrayLike | None) -> tuple[TestedBins, list[Note]]:
    sumw, sumw2, notes = times_widths(
        bins.shaped(bins.sumw),
        None if bins.sumw2 is None else bins.shaped(bins.sumw2),
        bins.layout.axes,
        bins.layout.batch_axes,
    )
    if sumw2 is None and n is not None and np.allclose(sumw.sum(-1), 1):  # NumPy's density
        sumw = sumw * real_array(n, "n", copy=None)[..., None]
    return replace(
        bins,
        # ROOT's totals still describe the contents per width.
        raw=replace(bins.raw, record=None, maybe_weighted=False),
        sumw=sumw.reshape(bins.sumw.shape),
        sumw2=None if sumw2 is None else sumw2.reshape(bins.sumw.shape),
    ), notes


def _per_width_notes(bins: TestedBins, assumed: Bools) -> list[Note]:
    """Rows whose squares are only `assumed` to be their contents have no errors to judge by."""
    notes = []
    for rows, squares in (assumed, None), (~assumed, bins.sumw2):
        if rows.any():
            of_all = per_width_notes(bins.sumw, squares, bins.layout.axes, bins.raw.quantity)
            notes += restricted(of_all, rows)
    return notes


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


def _flow_notes(bins: TestedBins, *, flow: bool) -> list[Note]:
    """Say how much of the content is not tested."""
    notes, layout = [], bins.layout
    if flow and not has_flow(layout.axes):
        template = "`flow=True` changes nothing: the tested axes have no flow bins."
        notes.append(Note("no-flow-bins", Severity.REMARK, template))
    outside = np.abs(layout.left_out(bins.raw.values)).sum(1)
    beside = np.abs(layout.in_no_row(bins.raw.values)).sum()
    if not (outside.any() or beside):
        return notes
    whole = outside + np.abs(bins.sumw).sum(1)
    shares = 100 * (outside / whole)
    template = "The flow bins hold {amount} and are left out; `flow=True` tests them too."
    slight, amount = shares < _NOTEWORTHY_FLOW, ByRow(shares, _amount)
    for rows, severity in (~slight, Severity.REMARK), (slight, Severity.DETAIL):
        notes += worded_on_rows(rows & (outside != 0), FLOW_CODE, severity, template, amount=amount)
    if beside:
        share = 100 * (beside / (beside + whole.sum()))
        severity = Severity.DETAIL if share < _NOTEWORTHY_FLOW else Severity.REMARK
        template = "The flow bins of the batch axes hold {amount} and belong to no row."
        notes.append(Note(FLOW_CODE, severity, template, amount=_amount(share)).in_rows([]))
    return notes


def with_flow_advice_if(
    can_test_flow: Callable[[], bool], notes: Iterable[str]
) -> tuple[Note, ...]:
    """The notes, with the advice to test the flow bins only if that can be done."""
    given = tuple(map(as_note, notes))
    if not any(note.code == FLOW_CODE for note in given) or can_test_flow():
        return given
    return tuple(note.without_advice() if note.code == FLOW_CODE else note for note in given)


def _amount(percent: float) -> str:
    return f"{percent:.3g}% of the content" if math.isfinite(percent) else "non-finite content"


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
    count = math.prod(data.batch_shape)
    origin = np.arange(count).repeat(math.prod(layout.shape[rows:-1]))
    return transformed(
        data,
        lambda bins: layout.arrange(bins.reshape(data.batch_shape + data.shape)),
        n=None,
        n_source=data.n_source if data.n is None else "n counts the events of all rows together",
        axes=layout.axes,
        batch_axes=layout.batch_axes,
        notes=tuple(moved(data.notes, origin, count)),
    )
