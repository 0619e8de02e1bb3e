"""Check that a histogram is what it seems: sums of weights, with known errors.

Its storage may have spoiled the contents, its Sumw2 may be missing, it may hold ratios, and its
fEntries need not be the number of events.
"""

from __future__ import annotations

import math
import re

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats, is_whole, no_count
from histgof.adapters.axes import in_range, without_flow
from histgof.adapters.binning import row_note
from histgof.adapters.layout import BinLayout
from histgof.adapters.per_width import are_counts_per_width, volumes
from histgof.adapters.raw import BadBinsError, FillRecord, Numbers, RawHistogram
from histgof.binned import Axis, locate
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

_FLOAT32_LAST_COUNT = 2.0**24
# Adding n equal weights in float32 can be off by a fraction 3e-8 n, and the statistical error is
# 1/√n. The drift can matter from the first number of entries on, and usually does from the second.
_DRIFT_POSSIBLE, _DRIFT_LIKELY = 5e4, 5e5
_REFILL = "Refill it as a TH1D, or with Weight storage in hist."

_MISSING = "The histogram has no sums of squared weights"
_SUMW2_REMEDY = "Use Weight storage in hist, or call Sumw2() in ROOT before filling"
_IF_COUNTS = "If the contents are counts after all, pass them as `(counts, edges)`."
_PER_WIDTH = "The contents look like counts divided by the bin widths: if so, give `density=True`."
_NORMALISED = (
    " The contents are normalised to 1. If they came from counts, pass those, or for a density give"
    " `density=True` and the number of events as `n`."
)

# Content without an error is harmless below this fraction of a typical weight. Templates often
# have such tiny values in place of empty bins.
_NEGLIGIBLE = 0.1

# How unlikely it must be that true counts share a factor, to mention it or to refuse them.
_SUSPICIOUS = 1e-3
_CONCLUSIVE = 1e-5

_RATIO_REMEDY = (
    "Test the histograms that it was made from; a TEfficiency keeps both. "
    "To take the contents as sums of weights all the same, pass `Binned(sumw, sumw2)`."
)
_RATIO_TITLE = re.compile(r"(?i)\b(efficiency|ratio|purity|data\s*/\s*(mc|sim|pred))")
_ENOUGH_BINS = 1000  # of a large histogram, this many filled bins settle the question


@np.errstate(all="ignore")
def check_storage(
    cells: RawHistogram, sumw: Floats, sumw2: Floats | None, axes: tuple[Axis, ...]
) -> list[Note]:
    """Refuse contents that their storage has spoiled, and note those that it may have."""
    stored_as = "float32" if _was_float32(sumw, sumw2) else cells.stored_as

    def fault(bad: Bools, what: str) -> str:
        return (
            f"The content of {locate(bad, axes)}, {sumw[bad][0]:.10g}, {what} {stored_as} storage."
        )

    def refuse_saturated(bad: Bools) -> None:
        if bad.any():
            raise BadBinsError(bad, fault(bad, "has saturated its"), _REFILL)

    if "int" in stored_as:
        refuse_saturated(np.abs(sumw) >= np.iinfo(stored_as).max)
        if sumw2 is not None and (cut := np.isfinite(sumw2) & (sumw2 > 0) & ~is_whole(sumw2)).any():
            raise InputError(f"{fault(cut, 'is a sum of weights truncated by')} {_REFILL}")
    if stored_as != "float32":
        return []
    refuse_saturated(sumw == _FLOAT32_LAST_COUNT)
    if sumw2 is None:
        return []
    entries = np.where((sumw2 > 0) & ~np.isclose(sumw2, np.abs(sumw)), sumw**2 / sumw2, 0)
    if not entries.max() > _DRIFT_POSSIBLE:
        return []
    # A float32 sum stalls at a power of two, once a weight is under half its last digit.
    refuse_saturated((entries > _DRIFT_LIKELY) & (np.abs(np.frexp(sumw)[0]) == 0.5))
    return _drift_notes(cells, (sumw2 / sumw)[entries > 100], entries, axes)


def _was_float32(sumw: Floats, sumw2: Floats | None) -> bool:
    """Whether float64 contents came from a TH1F, whose squares alone have more digits."""

    def fit(values: Floats) -> bool:
        return bool((values.astype(np.float32) == values).all())

    return sumw2 is not None and fit(sumw) and not fit(sumw2) and not is_whole(sumw).all()


def _drift_notes(
    cells: RawHistogram, weights: Floats, entries: Floats, axes: tuple[Axis, ...]
) -> list[Note]:
    """Judge the drift from ROOT's totals, or else from how the weights V/W of full bins spread."""
    spread = np.ptp(weights) / np.abs(weights).max()
    if _totals_confirm(cells) or (weights.size > 1 and spread < 1e-5):
        return []  # the second case is a histogram of counts that was scaled after filling
    likely = entries.max() > _DRIFT_LIKELY and 0 < spread < 0.3
    note = Note(
        "float32-drift",
        Severity.DOUBT if likely else Severity.REMARK,
        "The contents are float32, and {bin} has {entries:.2g} effective entries. If it "
        "was filled in one go, rounding may exceed its statistical error: prefer a TH1D.",
        bin=locate(entries == entries.max(), axes),
        entries=entries.max(),
    )
    return [note]


def _totals_confirm(cells: RawHistogram) -> bool:
    """Check the contents against fTsumw, which ROOT adds up in double precision while filling."""
    if (record := cells.record) is None or cells.squares is None:
        return False
    inner = tuple(map(in_range, cells.axes))
    total, variance = (float(x[inner].sum(dtype=float)) for x in (cells.values, cells.squares))
    # The totals say nothing if the bins were edited since, or if they were recomputed from them.
    describes_bins = math.isclose(record.sumw2, variance, rel_tol=1e-6)
    if not describes_bins or math.isclose(record.sumw, total, rel_tol=1e-12):
        return False
    if abs(total - record.sumw) > 0.5 * math.sqrt(variance):
        raise InputError(
            f"The bins add up to {total:.8g}, but the weights that were filled to "
            f"{record.sumw:.8g} (fTsumw). Rounding in float32 storage has moved the contents by "
            f"as much as their statistical error, or more. {_REFILL}"
        )
    return True


def checked_squares(
    cells: RawHistogram, axes: tuple[Axis, ...], sumw: Floats, sumw2: Floats | None, outside: Floats
) -> tuple[Floats | None, list[Note]]:
    """The tested bins' sums of squared weights, or None for counts; and notes."""
    refuse_non_finite(sumw, axes)
    if sumw2 is None or (not sumw2.any() and sumw.any()):
        if (weighted := no_count(sumw)).any():
            fault = f"and {sumw[weighted][0]:.10g} in {locate(weighted, axes)} is no count"
            template = f"{_MISSING}, {{fault}}. {_SUMW2_REMEDY}, or pass `Binned(sumw, sumw2)`."
            if are_counts_per_width(sumw, axes):
                template = f"{_MISSING}, {{fault}}. {_PER_WIDTH}"
            elif np.isclose([sumw.sum(), (sumw * volumes(axes)).sum()], 1).any():
                template += _NORMALISED
            raise InputError(Text(template, fault=fault))
        return None, _check_counts(cells, sumw, outside)
    if (broken := ~np.isfinite(sumw2) | (sumw2 < 0)).any():
        fault = (
            f"The sum of squared weights (Sumw2) is {sumw2[broken][0]:g} in "
            f"{locate(broken, axes)}, so its error is unknown."
        )
        raise BadBinsError(broken, fault, Text(f"Refill the histogram. {_IF_COUNTS}"))
    return sumw2, _errorless_notes(sumw, sumw2, axes)


def _errorless_notes(sumw: Floats, sumw2: Floats, axes: tuple[Axis, ...]) -> list[Note]:
    if not (errorless := (sumw2 == 0) & (sumw != 0)).any():
        return []
    others = np.where(errorless, 0, np.abs(sumw)).sum(-1, keepdims=True)
    typical_weight = np.nan_to_num(sumw2.sum(-1, keepdims=True) / others)
    sizeable = errorless & (np.abs(sumw) > _NEGLIGIBLE * typical_weight)
    template = (
        "Bins with content but no error cannot come from filling: {count} found, first {bin}."
    )
    if not sizeable.any():
        where = locate(errorless, axes)
        return [Note("errorless-bins", Severity.DETAIL, template, count=errorless.sum(), bin=where)]
    template += (
        " Their fluctuations are unknown, so the p-value cannot be trusted. Restore the errors, "
        "leave those bins out with `mask`, or give an exact curve as `p0`."
    )
    where = locate(sizeable, axes)
    note = Note("errorless-bins", Severity.DOUBT, template, count=sizeable.sum(), bin=where)
    return [row_note(note, sizeable.any(-1))]


def refuse_non_finite(sumw: Floats, axes: tuple[Axis, ...]) -> None:
    """Refuse contents that are NaN or infinite."""
    if (broken := ~np.isfinite(sumw)).any():
        fault = f"The histogram holds {sumw[broken][0]:g} in {locate(broken, axes)}."
        remedy = "Contents must be finite: check the weights filled in, or use `mask`."
        raise BadBinsError(broken, fault, Text(remedy))


def _check_counts(cells: RawHistogram, sumw: Floats, outside: Floats) -> list[Note]:
    """Refuse whole numbers that show signs of weights, and say so where counts are only assumed."""
    if (sign := _sign_of_weights(cells, outside)) is not None:
        raise InputError(
            Text(f"{_MISSING}, yet {{sign}}. {_SUMW2_REMEDY}. {_IF_COUNTS}", sign=sign)
        )
    if cells.record is None and not cells.maybe_weighted:
        return []

    factor, chance = _common_factor(sumw)
    shared = f"every bin is a multiple of {factor}, as if filled with that weight"
    from_file = cells.record is not None
    typed_in = factor % 5 == 0  # people pick round numbers
    if (cells.maybe_weighted and chance < _SUSPICIOUS) or (
        from_file and chance < _CONCLUSIVE and not typed_in
    ):
        raise InputError(
            Text(f"{_MISSING}, and {{sign}}. {_SUMW2_REMEDY}. {_IF_COUNTS}", sign=shared)
        )

    if cells.maybe_weighted:
        doubt = "it was added, scaled or filled with weights"
    elif cells.record and not math.isclose(
        cells.record.entries, cells.values.sum(dtype=float), rel_tol=1e-6
    ):
        doubt = f"its fEntries, {cells.record.entries:.10g}, is not the sum of its contents"
    elif from_file and chance < _SUSPICIOUS:
        doubt = shared
    else:
        return []
    template = (
        f"{_MISSING}, and {{doubt}}. Its contents are whole numbers and are assumed to be "
        f"counts. If they are weighted the test is wrong: u{_SUMW2_REMEDY[1:]}."
    )
    return [Note("counts-assumed", Severity.REMARK, template, doubt=doubt)]


def _sign_of_weights(cells: RawHistogram, outside: Floats) -> str | None:
    finite = outside[np.isfinite(outside)]
    if (weighted := no_count(finite)).any():
        return f"a flow bin holds {finite[weighted][0]:.10g}, which is no count"
    if (record := cells.record) is None or not record.sumw or not record.sumw2:
        return None
    if not math.isfinite(record.sumw + record.sumw2):  # a bad bin, which is reported by itself
        return None
    if math.isclose(record.sumw2, record.sumw, rel_tol=1e-5):
        return None
    # For contents that were set, old ROOT stored the sum of their squares.
    inner = cells.values[tuple(map(in_range, cells.axes))]
    if math.isclose(record.sumw2, np.square(inner, dtype=float).sum(), rel_tol=1e-5):
        return None
    return (
        f"ROOT's totals show weights (fTsumw is {record.sumw:.6g} and fTsumw2 {record.sumw2:.6g})"
    )


def _common_factor(counts: Floats) -> tuple[int, float]:
    """The greatest common divisor, and the chance that true counts would all share it."""
    filled = counts[(counts > 0) & (counts < 2**53)]
    if np.gcd.reduce(np.rint(filled[:100]).astype(np.int64)) == 1:  # spares sorting a large batch
        return 1, 1.0
    distinct = np.unique(np.rint(filled)).astype(np.int64)
    if len(distinct) < 3:
        return 1, 1.0
    factor = int(np.gcd.reduce(distinct))
    return factor, float(factor) ** (1 - len(distinct))


def ratio_refusal(reason: str) -> Text:
    """Why a histogram that is known to hold ratios is not tested."""
    return Text(
        f"The histogram holds ratios or averages, not events: {{reason}}. {_RATIO_REMEDY}",
        reason=reason,
    )


@np.errstate(all="ignore")
def ratio_proof(cells: RawHistogram) -> Text | None:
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


def ratio_notes(cells: RawHistogram, sumw: Floats, sumw2: Floats | None) -> list[Note]:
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
    template = f"The histogram may hold ratios, not events: {{reason}}. {_RATIO_REMEDY}"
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


def _has_binomial_errors(cells: RawHistogram, sumw: Floats, sumw2: Floats) -> bool:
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


def recorded_events(
    cells: RawHistogram, layout: BinLayout, sumw: Floats, sumw2: Floats | None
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
        fault = _why_not_fills(record, cells, sumw, sumw if sumw2 is None else sumw2)
    return (None, f"fEntries ({entries:.10g}) {fault}") if fault else (entries, "fEntries")


def _why_not_fills(
    record: FillRecord, cells: RawHistogram, sumw: Floats, sumw2: Floats
) -> str | None:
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
