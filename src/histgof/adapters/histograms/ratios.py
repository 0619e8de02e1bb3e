"""Recognise ratios and efficiencies that are kept in an ordinary histogram.

A test of shapes would call an efficiency of 90% compatible with one of 45%.
"""

from __future__ import annotations

import re

import numpy as np

from histgof._util.arrays import Floats, is_whole, no_count
from histgof.adapters.binning.axes import in_range
from histgof.adapters.binning.cells import Cells, Numbers
from histgof.notes import Note, Severity, Text

_REMEDY = (
    "Test the histograms that it was made from; a TEfficiency keeps both. "
    "To take the contents as sums of weights all the same, pass `Binned(sumw, sumw2)`."
)
_RATIO_TITLE = re.compile(r"(?i)\b(efficiency|ratio|purity|data\s*/\s*(mc|sim|pred))")
_ENOUGH_BINS = 1000  # of a large histogram, this many filled bins settle the question


def ratio_refusal(reason: str) -> Text:
    """Why a histogram that is known to hold ratios is not tested."""
    return Text(
        f"The histogram holds ratios or averages, not events: {{reason}}. {_REMEDY}", reason=reason
    )


@np.errstate(all="ignore")
def ratio_proof(cells: Cells) -> Text | None:
    """Why the contents cannot be sums of weights, if that is certain."""
    if cells.not_events is not None or cells.squares is None:
        return cells.not_events
    inner = tuple(map(in_range, cells.axes))
    values, variances = _filled(cells.values[inner], cells.squares[inner])
    # Counts times a weight for each bin, as after normalising or dividing by the widths, can fit
    # the formulas too. W²/V is then that count.
    if is_whole(values**2 / variances).all():
        return None
    if _are_ratios_of_counts(values, variances, -1) or _are_ratios_of_counts(values, variances, 1):
        return ratio_refusal("its errors are those of one count divided by another")
    return None


def ratio_notes(cells: Cells, sumw: Floats, sumw2: Floats | None) -> list[Note]:
    """A doubt, if the contents may be ratios of weighted histograms."""
    titled = _RATIO_TITLE.search(cells.quantity)
    if sumw2 is None or not (titled or sumw.mean() < 5):
        return []
    filled = _filled(sumw, sumw2)
    if not no_count(filled[0]).any():
        return []
    if titled:
        reason = f"its contents are titled {cells.quantity!r}"
    elif _are_ratios_of_counts(*filled, -1):
        reason = "its errors are those of an efficiency"
    elif _has_binomial_errors(cells, sumw, sumw2):
        reason = "its contents lie between 0 and 1, with errors too small for its number of entries"
    elif _is_level_with_uneven_errors(*filled):
        reason = "its contents stay near 1 while their errors vary widely"
    else:
        return []
    template = f"The histogram may hold ratios, not events: {{reason}}. {_REMEDY}"
    return [Note("maybe-ratios", Severity.DOUBT, template, reason=reason)]


def _filled(values: Numbers, variances: Numbers) -> tuple[Floats, Floats]:
    first = np.unravel_index(np.flatnonzero(values > 0)[:_ENOUGH_BINS], values.shape)
    values, variances = values[first].astype(float), variances[first]
    usable = (variances > 0) & np.isfinite(values + variances)
    return values[usable], variances[usable]


def _are_ratios_of_counts(ratio: Floats, variance: Floats, sign: int) -> bool:
    """Whether solving for the two counts gives whole numbers in every bin, by no coincidence.

    R = k/N has the variance R (1 - R) / N if the errors are binomial (`sign` is -1), and
    R (1 + R) / N if k and N are independent (+1).
    """
    total = ratio * (1 + sign * ratio) / variance
    counts = np.concatenate([total, ratio * total])
    if ratio.size < 3 or not 0.5 < counts.min() <= counts.max() < 2**40:
        return False
    normalised = abs(ratio.sum() - 1) < 1e-5
    # Small whole numbers also come about with weights such as 1, -1 and 1/2.
    evidence = np.log10(total[~is_whole(2 * ratio) | (total > 50)]).sum()
    return bool(np.abs(counts - np.rint(counts)).max() < 0.01 and evidence > 4 and not normalised)


def _is_level_with_uneven_errors(values: Floats, variances: Floats) -> bool:
    """Bins of events with like contents have like errors. A ratio's follow the spectrum instead."""
    if (
        values.size < 5
        or not 0.3 < np.median(values) < 2
        or np.median(variances / values**2) > 0.03
    ):
        return False
    return bool(np.log(variances).std() > 3 * np.log(values).std() + 0.5)


def _has_binomial_errors(cells: Cells, sumw: Floats, sumw2: Floats) -> bool:
    """ROOT's Divide with "B" keeps the denominator's fEntries, and recomputes the other totals."""
    record = cells.record
    if record is None or not record.entries.is_integer() or sumw.min() < 0 or sumw.max() > 1:
        return False
    if sumw.sum() <= 1 + 1e-5 or not np.isclose(record.sumw, sumw.sum(), rtol=1e-9, atol=0):
        return False
    if record.entries in (cells.values.size, sumw.size):  # as SetBinContent leaves it
        return False
    filled = sumw2 > 0
    trials = (sumw[filled] * (1 - sumw[filled]) / sumw2[filled]).sum()
    fewest_fills = (sumw[filled] ** 2 / sumw2[filled]).sum()
    return bool(fewest_fills > 1.001 * record.entries >= trials)
