"""From any histogram to `Binned`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, real_array
from histgof.adapters.binning.axes import category_axis, has_flow
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import Layout, Over, axis_numbers, lay_out
from histgof.adapters.binning.rearranging import transformed
from histgof.adapters.histograms.entries import recorded_events
from histgof.adapters.histograms.from_numpy import is_numpy_histogram, refuse_ambiguous_pair
from histgof.adapters.histograms.read import holds_samples, is_histogram, read_cells
from histgof.adapters.histograms.saturation import check_storage
from histgof.adapters.histograms.squares import checked_squares
from histgof.binned import Axis, Binned
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity, Text

# A histogram that has been read, but whose batch axes have not been chosen yet.
Source: TypeAlias = Binned | Cells


def to_binned(
    h: object, *, n: ArrayLike | None = None, flow: bool = False, over: Over = None
) -> Binned:
    """Copy a histogram's sums of weights and of squared weights into a `Binned`.

    Parameters
    ----------
    h
        A histogram from hist, boost-histogram, uproot, PyROOT or another UHI library,
        NumPy's ``(counts, edges)``, an array of counts whose last axis is bins, or a `Binned`.
    n
        Number of events in the tested bins, one for each row of a batch.
        Left out, ROOT's fEntries is used if it can be that number.
    flow
        Whether underflow and overflow count as bins.
    over
        Names or numbers of the axes to batch along. Their flow bins do not become rows.
    """
    source = read_source(h, flow=flow)
    if isinstance(source, Cells):
        return binned_from_cells(source, n=n, flow=flow, over=over)
    if flow and not has_flow(source.axes):
        raise InputError(
            Text(
                "`flow=True`, but this array or Binned has no flow bins. Leave `flow` out, or "
                "pass the histogram itself."
            )
        )
    data = source if over is None else _batched(source, over)
    return data if n is None else replace(data, n=real_array(n, "n", copy=None), n_source="")


def read_source(h: object, *, flow: bool, name: str = "h") -> Source:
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
        return read_cells(h)
    if isinstance(h, str | bytes) or not (hasattr(h, "__len__") or np.isscalar(h)):
        raise InputTypeError(
            f"{name} is a {type(h).__name__}. Give a histogram from hist, boost-histogram, uproot "
            "or ROOT, NumPy's (counts, edges), an array of counts, or Binned(sumw, sumw2)."
        )
    if holds_samples(h):
        raise InputTypeError(
            f"{name} holds several histograms. Test them one by one, or put them on a category "
            "axis and name it in over."
        )
    refuse_ambiguous_pair(h, name)
    return Binned(real_array(h, name, copy=None))  # type: ignore[arg-type]


def all_axes(source: Source) -> tuple[Axis | None, ...]:
    """The axes in the order in which `over` numbers them. A bare array has None for each."""
    if isinstance(source, Cells):
        return source.axes
    return (*(source.batch_axes or [None] * len(source.batch_shape)), *(source.axes or [None]))


def axis_names(source: Source) -> list[tuple[str, ...]]:
    """The names by which `over` may pick each axis."""
    if isinstance(source, Cells) and source.names:
        return list(source.names)
    return [() if axis is None else (axis.title,) for axis in all_axes(source)]


@np.errstate(all="ignore")
def binned_from_cells(
    cells: Cells, *, n: ArrayLike | None = None, flow: bool = False, over: Over = None
) -> Binned:
    """Cut the tested bins out of `cells`, and check that they are sums of weights."""
    layout = lay_out(cells.axes, axis_numbers(over, axis_names(cells)), flow=flow)
    sumw, outside = layout.arrange(cells.values), layout.left_out(cells.values)
    stored = None if cells.squares is None else layout.arrange(cells.squares)
    storage_notes = check_storage(cells.stored_as, sumw, stored, layout.axes)
    sumw2, square_notes = checked_squares(cells, layout.axes, sumw, stored, outside)
    n_source = ""
    if n is None:
        n, n_source = recorded_events(cells, layout, sumw, sumw2)
    return Binned(
        sumw,
        sumw2,
        n,
        axes=layout.axes,
        batch_axes=layout.batch_axes,
        n_source=n_source,
        notes=(
            *cells.notes,
            *square_notes,
            *storage_notes,
            *_flow_notes(layout, sumw, outside, flow),
        ),
    )


def _flow_notes(layout: Layout, sumw: Floats, outside: Floats, flow: bool) -> list[Note]:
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
        notes.append(Note("flow-left-out", Severity.REMARK, template, amount=amount))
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
