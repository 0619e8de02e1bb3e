"""From any histogram to Binned."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof.adapters.binning.axes import category_axis, has_flow
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import Layout, Over, axis_numbers, lay_out
from histgof.adapters.histograms.entries import recorded_events
from histgof.adapters.histograms.from_numpy import is_numpy_histogram, refuse_ambiguous_pair
from histgof.adapters.histograms.read import is_histogram, reader_of
from histgof.adapters.histograms.saturation import check_storage
from histgof.adapters.histograms.squares import refuse_broken, tested_squares
from histgof.binned import Binned, adopt
from histgof.errors import InputError, InputTypeError

_TRUTH_VALUES = (bool, np.bool_)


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
    return binned_from(take_in(h, flow=flow), n=n, flow=flow, over=over)


def take_in(h: object, *, flow: bool, name: str = "h") -> Binned | Cells:
    """Read `h` as far as is possible without knowing which axes are the batch."""
    if not isinstance(flow, _TRUTH_VALUES):
        raise InputTypeError(f"flow is {flow!r}. Give True or False.")
    if isinstance(h, Binned):
        return h
    if (read := reader_of(h)) is None:
        return _from_array(h, name)
    if flow and is_numpy_histogram(h):
        raise InputError("flow=True, but NumPy histograms have no flow bins. Leave flow out.")
    return read(h)


def binned_from(source: Binned | Cells, *, n: ArrayLike | None, flow: bool, over: Over) -> Binned:
    """Finish what `take_in` began."""
    if isinstance(source, Binned):
        return _from_binned(source, n, flow, over)
    return binned_from_cells(source, n=n, flow=flow, over=over)


def _from_array(h: object, name: str) -> Binned:
    if isinstance(h, str | bytes) or not (hasattr(h, "__len__") or np.isscalar(h)):
        raise InputTypeError(
            f"{name} is a {type(h).__name__}. Give a histogram from hist, boost-histogram, uproot "
            "or ROOT, NumPy's (counts, edges), an array of counts, or Binned(sumw, sumw2)."
        )
    if type(h).__name__ == "Stack" or (isinstance(h, list | tuple) and any(map(is_histogram, h))):
        raise InputTypeError(
            f"{name} holds several histograms. Test them one by one, or put them on a category "
            "axis and name it in over."
        )
    refuse_ambiguous_pair(h, name)
    return adopt(as_floats(h, name))  # type: ignore[arg-type]


@np.errstate(all="ignore")  # the contents are used before `Binned` has vouched for them
def binned_from_cells(
    cells: Cells, *, n: ArrayLike | None = None, flow: bool = False, over: Over = None
) -> Binned:
    """`to_binned` of the histogram that `cells` were read from."""
    layout = lay_out(cells.axes, axis_numbers(over, cells.names), flow=flow)
    sumw, *squares = layout.arrange_all(cells.sums)
    stored, outside = squares[0] if squares else None, layout.left_out(cells.values)
    storage_notes = check_storage(cells.stored_as, sumw, stored, layout.axes)
    try:
        sumw2, square_notes = tested_squares(cells, layout, sumw, stored, outside)
        n_source = ""
        if n is None:
            n, n_source = recorded_events(cells, layout, sumw, sumw2, outside)
        flow_notes = _flow_notes(layout, sumw, outside, flow)
        return adopt(
            sumw,
            sumw2,
            n,
            axes=layout.axes,
            batch_axes=layout.batch_axes,
            n_source=n_source,
            notes=(*cells.notes, *square_notes, *storage_notes, *flow_notes),
        )
    except InputError:
        # Sound contents are thus scanned once, and broken ones get their library's own remedy.
        refuse_broken(sumw, stored, layout.axes)
        raise


def _flow_notes(layout: Layout, sumw: Floats, outside: Floats, flow: bool) -> list[str]:
    notes = []
    if flow and not has_flow(layout.axes):
        notes.append("flow=True changes nothing: the tested axes have no flow bins.")
    if np.count_nonzero(outside):
        left_out = float(np.abs(outside).sum())
        share = 100 * (left_out / (left_out + float(np.abs(sumw).sum())))
        amount = f"{share:.3g}% of the content" if math.isfinite(share) else "non-finite content"
        notes.append(
            f"The flow bins of the batch axes hold {amount} and belong to no row."
            if flow
            else f"The flow bins hold {amount} and are left out; flow=True tests them too."
        )
    return notes


def _from_binned(data: Binned, n: ArrayLike | None, flow: bool, over: Over) -> Binned:
    if flow and not has_flow(data.axes):
        raise InputError(
            "flow=True, but this array or Binned has no flow bins. Leave flow out, or pass the "
            "histogram itself."
        )
    if over is not None:
        data = _batched(data, over)
    if n is None:
        return data
    return adopt(
        data.sumw, data.sumw2, n, axes=data.axes, batch_axes=data.batch_axes, notes=data.notes
    )


def _batched(data: Binned, over: Over) -> Binned:
    """`data` with `over` as its batch, where axes are numbered batch first, as in its arrays."""
    rows = len(data.batch_shape)
    leading = data.batch_axes or tuple(
        category_axis(range(size), "", underflow=False, overflow=False) for size in data.batch_shape
    )
    names = [(axis.title,) for axis in (*leading, *data.axes)] + [("",)] * (not data.axes)
    batch = axis_numbers(over, names)
    if batch == tuple(range(rows)):
        return data
    if not data.axes or batch[:rows] != tuple(range(rows)) or has_flow(data.axes):
        raise InputError(
            f"over={over!r} cannot be applied: an array or Binned has its bins last, and its "
            f"{rows} leading axes are already the batch. Transpose the array, or pass over along "
            "with the histogram itself."
        )
    layout = lay_out((*leading, *data.axes), batch, flow=False)
    shape = data.batch_shape + data.shape
    return adopt(
        layout.arrange(data.sumw.reshape(shape)),
        layout.arrange(data.sumw2.reshape(shape)),
        axes=layout.axes,
        batch_axes=layout.batch_axes,
        n_source=data.n_source if data.n is None else "n counts the events of all rows together",
        notes=data.notes,
    )
