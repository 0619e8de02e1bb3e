"""Decide whether ROOT's fEntries is the number of events in the tested bins."""

from __future__ import annotations

import math

import numpy as np

from histgof.adapters.cells import Cells, without_flow
from histgof.adapters.layout import Layout
from histgof.binned import ROUNDING, Floats


def recorded_events(
    cells: Cells, layout: Layout, sumw: Floats, sumw2: Floats
) -> tuple[float | None, str]:
    """The number of events and its source, or None and the reason."""
    if cells.record is None:
        return None, "the histogram does not record its number of fills"
    entries = cells.record.entries
    if (fault := _fault(entries, cells, layout, sumw, sumw2)) is not None:
        return None, f"fEntries ({entries:.10g}) {fault}"
    return entries, "fEntries"


def _fault(entries: float, cells: Cells, layout: Layout, sumw: Floats, sumw2: Floats) -> str | None:
    if layout.batch:
        return "counts the fills of all rows together"
    if not math.isfinite(entries) or entries < 0 or entries != round(entries):
        return "is not a whole number of fills"
    stored = [array for array in (cells.sumw, cells.sumw2) if array is not None]
    if any(layout.left_out(array).any() for array in stored):
        return "includes fills in the flow bins, which are not tested"
    filled = sumw2 > 0
    if sumw[~filled].any():
        return "is no fill count, since some bins have content but no error"

    # By Cauchy-Schwarz a bin took at least W²/V fills, and just that many if its weights are equal.
    fewest = float(np.sum(sumw[filled] / sumw2[filled] * sumw[filled]))
    slack = (1e-4 if cells.stored_as == "float32" else ROUNDING) * fewest
    if entries < fewest - slack:
        return f"is below {fewest:.6g}, the fewest fills that could give these bins"
    if entries <= fewest + slack:
        return None
    if np.allclose(sumw, sumw2, rtol=ROUNDING, atol=0):
        return "is not the sum of the counts"
    if math.isclose(entries, cells.sumw.sum(), rel_tol=ROUNDING):
        return "is the sum of weights, which uproot writes in place of the number of fills"
    if entries in (cells.sumw.size, math.prod(len(without_flow(axis)) for axis in cells.axes)):
        return "is the number of bins, as left by SetBinContent"
    if cells.record is not None and sumw.any():
        record = cells.record
        if record.sumw == 0 and sumw.sum() != 0:
            return "also counts calls of SetBinContent"
        # Scaling in ROOT keeps this trace of uproot, whose three totals are all the sum of weights.
        if math.isclose(record.sumw * record.sumw, entries * record.sumw2, rel_tol=1e-12):
            return "is an effective number of entries or an earlier sum of weights"
    return None
