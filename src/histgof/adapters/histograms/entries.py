"""Decide whether ROOT's fEntries is the number of events in the tested bins."""

from __future__ import annotations

import math

import numpy as np

from histgof._util.arrays import ROUNDING, Floats
from histgof.adapters.binning.axes import without_flow
from histgof.adapters.binning.cells import Cells, FillRecord
from histgof.adapters.binning.layout import Layout


def recorded_events(
    cells: Cells, layout: Layout, sumw: Floats, sumw2: Floats | None, outside: Floats
) -> tuple[float | None, str]:
    """The number of events and its source, or None and the reason."""
    if (record := cells.record) is None:
        return None, "the histogram does not record its number of fills"
    entries = record.entries
    fault: str | None
    if layout.batch:
        fault = "counts the fills of all rows together"
    elif entries < 0 or not entries.is_integer():
        fault = "is not a whole number of fills"
    elif np.count_nonzero(outside) or (
        cells.squares is not None and np.count_nonzero(layout.left_out(cells.squares))
    ):
        fault = "includes fills in the flow bins, which are not tested"
    else:
        fault = _fault(record, cells, sumw, sumw if sumw2 is None else sumw2)
    return (None, f"fEntries ({entries:.10g}) {fault}") if fault else (entries, "fEntries")


def _fault(record: FillRecord, cells: Cells, sumw: Floats, sumw2: Floats) -> str | None:
    """What speaks against a whole fEntries, when all the content is in the tested bins."""
    entries = record.entries
    # By Cauchy-Schwarz a bin took at least W²/V fills, and just that many if its weights are equal.
    inverse_weights = sumw / sumw2
    if np.count_nonzero(empty := sumw2 == 0):
        if np.count_nonzero(sumw[empty]):
            return "is no fill count, since some bins have content but no error"
        inverse_weights[empty] = 0
    fewest = float(inverse_weights.dot(sumw))
    slack = 1e-4 if cells.stored_as == "float32" else ROUNDING
    if entries < fewest * (1 - slack):
        return f"is below {fewest:.6g}, the fewest fills that could give these bins"
    if entries <= fewest * (1 + slack):
        return None
    if not np.count_nonzero(np.abs(sumw - sumw2) > ROUNDING * sumw2):
        return "is not the sum of the counts"
    total = float(sumw.sum())
    if math.isclose(entries, total, rel_tol=ROUNDING):
        return "is the sum of weights, which uproot writes in place of the number of fills"
    if entries in (cells.values.size, math.prod([len(without_flow(x)) for x in cells.axes])):
        return "is the number of bins, as left by SetBinContent"
    if record.sumw == 0 and total != 0:
        return "also counts calls of SetBinContent"
    # Scaling in ROOT keeps this trace of uproot, whose three totals are all the sum of weights.
    if math.isclose(record.sumw * record.sumw, entries * record.sumw2, rel_tol=1e-12) and fewest:
        return "is an effective number of entries or an earlier sum of weights"
    return None
