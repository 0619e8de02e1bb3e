"""Decide whether ROOT's fEntries is the number of events in the tested bins."""

from __future__ import annotations

import math

import numpy as np

from histgof._util.arrays import ROUNDING, Floats, is_whole
from histgof.adapters.binning.axes import without_flow
from histgof.adapters.binning.cells import Cells, FillRecord
from histgof.adapters.binning.layout import Layout


def recorded_events(
    cells: Cells, layout: Layout, sumw: Floats, sumw2: Floats | None
) -> tuple[Floats | float | None, str]:
    """The number of events and its source, or None and the reason."""
    if cells.fills is not None and is_whole(fills := layout.arrange(cells.fills).sum(-1)).all():
        return np.rint(fills), "numEntries"
    if (record := cells.record) is None:
        return None, "the histogram does not record its number of fills"
    entries = record.entries
    fault: str | None
    if layout.batch:
        fault = "counts the fills of all rows together"
    elif entries < 0 or not entries.is_integer():
        fault = "is not a whole number of fills"
    elif any(x is not None and layout.left_out(x).any() for x in (cells.values, cells.squares)):
        fault = "includes fills in the flow bins, which are not tested"
    else:
        fault = _fault(record, cells, sumw, sumw if sumw2 is None else sumw2)
    return (None, f"fEntries ({entries:.10g}) {fault}") if fault else (entries, "fEntries")


def _fault(record: FillRecord, cells: Cells, sumw: Floats, sumw2: Floats) -> str | None:
    """Why a whole fEntries is not the number of fills, when every fill is in a tested bin."""
    entries = record.entries
    filled = sumw2 != 0
    if sumw[~filled].any():
        return "is no fill count, since some bins have content but no error"
    # By Cauchy-Schwarz a bin took at least W²/V fills, and just that many if its weights are equal.
    fewest = float((sumw[filled] / sumw2[filled]) @ sumw[filled])
    slack = 1e-4 if cells.stored_as == "float32" else ROUNDING
    if entries < fewest * (1 - slack):
        return f"is below {fewest:.6g}, the fewest fills that could give these bins"
    if entries <= fewest * (1 + slack):
        return None
    if (np.abs(sumw - sumw2) <= ROUNDING * sumw2).all():
        return "is not the sum of the counts"
    total = float(sumw.sum())
    if math.isclose(entries, total, rel_tol=ROUNDING):
        return "is the sum of weights, which uproot writes in place of the number of fills"
    if entries in (cells.values.size, math.prod([len(without_flow(x)) for x in cells.axes])):
        return "is the number of bins, as left by SetBinContent"
    if record.sumw == 0 and total != 0:
        return "also counts calls of SetBinContent"
    # uproot writes the sum of weights for all three totals, and scaling keeps this relation.
    if math.isclose(record.sumw * record.sumw, entries * record.sumw2, rel_tol=1e-12) and fewest:
        return "is an effective number of entries or an earlier sum of weights"
    return None
