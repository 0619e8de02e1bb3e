"""Check that a histogram is what it seems: sums of weights, with known errors.

Its storage may have spoiled the contents, its Sumw2 may be missing, it may hold ratios, and its
fEntries need not be the number of events. Every row of a batch is judged on its own, as it would be
alone. Callers silence NumPy's floating-point warnings.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import ROUNDING, Bools, Floats, is_whole, no_count
from histgof._util.row_notes import ByRow, first_in_each_row, on_rows, restricted, worded_on_rows
from histgof.adapters.axes import in_range, without_flow
from histgof.adapters.layout import TestedBins
from histgof.adapters.per_width import volumes
from histgof.adapters.raw import BadBinsError, BadRowsError, FillRecord, Numbers, RawHistogram
from histgof.notes import Note, Severity, Text, as_note
from histgof.stats.rows import divide, in_bin, median_of, quotient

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
    " `density=True` and the number of events as `n`, if need be to `to_binned`."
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
RATIO_TITLE = re.compile(r"(?i)\b(efficiency|ratio|purity|data\s*/\s*(mc|sim|pred))")
_ENOUGH_BINS = 1000  # of a large histogram, this many filled bins settle the question


ROOT_ERRORS = Note(
    "root-errors",
    Severity.DOUBT,
    "The errors are √W, yet the contents W are no counts. If the events are weighted, their sums "
    "of squared weights were lost on the way, and the p-value is wrong: go back to the histogram "
    "that was filled. Only Asimov data rightly have such errors.",
)


def storage_notes(bins: TestedBins) -> list[Note]:
    """Refuse contents that a narrow storage type has spoiled, and note those that it may have."""
    sumw, sumw2, stored_as = bins.sumw, bins.sumw2, bins.raw.stored_as

    def fault(bad: Bools, what: str) -> str:
        return f"The content of {bins.locate(bad)}, {sumw[bad][0]:.10g}, {what} storage."

    def refuse_saturated(bad: Bools, storage: str) -> None:
        if bad.any():
            raise BadBinsError(
                bins.shaped(bad), fault(bad, f"has saturated its {storage}"), _REFILL
            )

    if "int" in stored_as:
        refuse_saturated(np.abs(sumw) >= np.iinfo(stored_as).max, stored_as)
        if sumw2 is not None and (cut := (sumw2 > 0) & _fractional(sumw2)).any():
            truncated = fault(cut, f"is a sum of weights truncated by {stored_as}")
            raise BadRowsError(np.asarray(cut.any(1)), f"{truncated} {_REFILL}")
    is_float32 = np.reshape(stored_as == "float32" or _was_float32(sumw, sumw2), (-1, 1))
    if not is_float32.any():
        return []
    refuse_saturated(is_float32 & (sumw == _FLOAT32_LAST_COUNT), "float32")
    if sumw2 is None:
        return []
    weighted = is_float32 & (sumw2 > 0) & ~np.isclose(sumw2, np.abs(sumw))
    entries = np.where(weighted, sumw**2 / sumw2, 0)
    if not (entries.max(1) > _DRIFT_POSSIBLE).any():
        return []
    # A float32 sum stalls at a power of two, once a weight is under half its last digit.
    refuse_saturated((entries > _DRIFT_LIKELY) & (np.abs(np.frexp(sumw)[0]) == 0.5), "float32")
    return _drift_notes(bins, sumw2 / sumw, entries)


def _was_float32(sumw: Floats, sumw2: Floats | None) -> Bools:
    """The rows of float64 contents that came from a TH1F, whose squares alone have more digits."""

    def fit(values: Floats) -> Bools:
        return np.asarray((values.astype(np.float32) == values).all(1))

    if sumw2 is None or not (rows := fit(sumw)).any():
        return np.zeros(len(sumw), dtype=bool)
    return rows & ~fit(sumw2) & ~is_whole(sumw).all(1)


def _drift_notes(bins: TestedBins, weights: Floats, entries: Floats) -> list[Note]:
    """Judge the drift from ROOT's totals, or else from how the weights V/W of full bins spread."""
    most, is_full = entries.max(1), entries > 100
    weights = np.where(is_full, weights, np.nan)
    spread = np.fmax.reduce(weights, 1) - np.fmin.reduce(weights, 1)
    spread /= np.fmax.reduce(np.abs(weights), 1)
    scaled_counts = (is_full.sum(1) > 1) & (spread < 1e-5)  # scaled after filling, so exact
    rows = most > _DRIFT_POSSIBLE
    rows &= ~_totals_confirm(bins.raw, rows) & ~scaled_counts
    likely = (most > _DRIFT_LIKELY) & (spread > 0) & (spread < 0.3)
    template = (
        "The contents are float32, and {bin} has {entries:.2g} effective entries. If it "
        "was filled in one go, rounding may exceed its statistical error: prefer a TH1D."
    )
    fields = {"bin": bins.first_of_each_row(entries == most[:, None]), "entries": ByRow(most)}
    return [
        *worded_on_rows(rows & likely, "float32-drift", Severity.DOUBT, template, **fields),
        *worded_on_rows(rows & ~likely, "float32-drift", Severity.REMARK, template, **fields),
    ]


def _totals_confirm(raw: RawHistogram, rows: Bools) -> Bools:
    """Check the contents against fTsumw, which ROOT adds up in double precision while filling."""
    if (record := raw.record) is None or raw.squares is None:
        return np.zeros_like(rows)
    total, variance = _sum_in_range(raw, raw.values), _sum_in_range(raw, raw.squares)
    # The totals say nothing if the bins were edited since, or if they were recomputed from them.
    telling = rows & _close(record.sumw2, variance, 1e-6) & ~_close(record.sumw, total, 1e-12)
    if (drifted := telling & (np.abs(total - record.sumw) > 0.5 * np.sqrt(variance))).any():
        in_bins, filled = (_first(x, drifted) for x in (total, record.sumw))
        raise BadRowsError(
            drifted,
            f"The bins add up to {in_bins:.8g}, but the weights that were filled to "
            f"{filled:.8g} (fTsumw). Rounding in float32 storage has moved the contents by "
            f"as much as their statistical error, or more. {_REFILL}",
        )
    return telling


def checked_squares(
    bins: TestedBins, *, has_flow_bins: bool
) -> tuple[TestedBins, Bools, list[Note]]:
    """The bins with their sums of squared weights, the rows that are taken for counts, and notes.

    The squares are None if all rows are. `has_flow_bins` says whether those are like the others.
    """
    refuse_non_finite(bins)
    sumw, sumw2 = bins.sumw, bins.sumw2
    if sumw2 is None or (not sumw2.any() and sumw.any()):
        every_row = np.ones(len(sumw), dtype=bool)
        for rows, template, fields in _signs_of_weights(bins, has_flow_bins=has_flow_bins):
            if rows.any():
                own = {
                    name: shown(_first(values, rows)) for name, (values, shown) in fields.items()
                }
                place = bins.locate(no_count(sumw) & rows[:, None])
                raise BadRowsError(rows & every_row, Text(template, **own | {"bin": place}))
        return replace(bins, sumw2=None), every_row, _assumed_counts(bins)
    if (broken := ~np.isfinite(sumw2) | (sumw2 < 0)).any():
        fault = (
            f"The sum of squared weights (Sumw2) is {sumw2[broken][0]:g} in "
            f"{bins.locate(broken)}, so its error is unknown."
        )
        raise BadBinsError(bins.shaped(broken), fault, Text(f"Refill the histogram. {_IF_COUNTS}"))
    notes, assumed = [], np.asarray(~sumw2.any(1) & sumw.any(1))
    if assumed.any():
        for rows, template, fields in _signs_of_weights(bins, has_flow_bins=has_flow_bins):
            notes += worded_on_rows(
                rows & assumed, "no-squares", Severity.REFUSAL, template, **fields
            )
        notes = first_in_each_row(notes + restricted(_assumed_counts(bins), assumed), len(sumw))
        sumw2 = np.where(assumed[:, None], np.abs(sumw), sumw2)
    return replace(bins, sumw2=sumw2), assumed, notes + _errorless_notes(bins, sumw2)


def refuse_non_finite(bins: TestedBins) -> None:
    """Refuse contents that are NaN or infinite."""
    if (broken := ~np.isfinite(bins.sumw)).any():
        fault = f"The histogram holds {bins.sumw[broken][0]:g} in {bins.locate(broken)}."
        remedy = "Contents must be finite: check the weights filled in, or use `mask`."
        raise BadBinsError(bins.shaped(broken), fault, Text(remedy))


def root_error_notes(sumw: Floats, sumw2: Floats) -> list[Note]:
    """A doubt about the rows whose errors are √W, although W cannot be a number of events."""
    sumw, sumw2 = (x.reshape(-1, x.shape[-1]) for x in (sumw, sumw2))
    # The fullest bin spares weighted histograms the look at every bin.
    content, square = (in_bin(x, sumw2.argmax(1)) for x in (sumw, sumw2))
    rows = (square > 0) & _close(np.abs(content), square, ROUNDING)
    rows[rows] = _close(np.abs(sumw[rows]), sumw2[rows], ROUNDING).all(1)
    if rows.any():
        factor, chance = _common_factors(sumw[rows])
        scaled = (chance < _CONCLUSIVE) & (factor % 5 != 0) & (factor != 2)  # or picked by hand
        rows[rows] = scaled | _fractional(sumw[rows]).any(1)
    return on_rows(rows, ROOT_ERRORS)


def _errorless_notes(bins: TestedBins, sumw2: Floats) -> list[Note]:
    if not (errorless := (sumw2 == 0) & (bins.sumw != 0)).any():
        return []
    others = np.where(errorless, 0, np.abs(bins.sumw)).sum(1, keepdims=True)
    typical_weight = np.nan_to_num(sumw2.sum(1, keepdims=True) / others)
    sizeable = errorless & (np.abs(bins.sumw) > _NEGLIGIBLE * typical_weight)

    def noted(where: Bools, severity: Severity, advice: str) -> list[Note]:
        return worded_on_rows(
            np.asarray(where.any(1)),
            "errorless-bins",
            severity,
            "Bins with content but no error cannot come from filling: {count} found, first {bin}."
            + advice,
            count=ByRow(where.sum(1)),
            bin=bins.first_of_each_row(where),
        )

    advice = (
        " Their fluctuations are unknown, so the p-value cannot be trusted. Restore the errors, "
        "leave those bins out with `mask`, or give an exact curve as `p0`."
    )
    harmless = errorless & ~sizeable.any(1, keepdims=True)
    return noted(sizeable, Severity.DOUBT, advice) + noted(harmless, Severity.DETAIL, "")


def _signs_of_weights(
    bins: TestedBins, *, has_flow_bins: bool
) -> Iterator[tuple[Bools, str, dict[str, ByRow]]]:
    """Why rows without sums of squared weights cannot be counts: the rows, and a refusal."""
    raw, sumw, rows = bins.raw, bins.sumw, np.arange(len(bins.sumw))
    if (weighted := no_count(sumw)).any():
        fault, marked = (
            f"{_MISSING}, and {{value:.10g}} in {{bin}} is no count.",
            np.asarray(weighted.any(1)),
        )
        fields = {"value": ByRow(sumw[rows, weighted.argmax(1)])}
        fields["bin"] = bins.first_of_each_row(weighted)
        volume = volumes(bins.layout.axes)
        per_width = ~no_count(np.nan_to_num(sumw * volume, posinf=0, neginf=0)).any(1)
        normalised = np.isclose([sumw.sum(1), (sumw * volume).sum(1)], 1).any(0)
        remedy = f"{_SUMW2_REMEDY}, or pass `Binned(sumw, sumw2)`."
        yield marked & per_width, f"{fault} {_PER_WIDTH}", fields
        yield marked & normalised, f"{fault} {remedy}{_NORMALISED}", fields
        yield marked, f"{fault} {remedy}", fields

    def yet(sign: str) -> str:
        return f"{_MISSING}, yet {sign}. {_SUMW2_REMEDY}. {_IF_COUNTS}"

    if has_flow_bins:
        for outside in bins.layout.left_out(raw.values), bins.layout.in_no_row(raw.values)[None]:
            if (weighted := np.isfinite(outside) & no_count(outside)).any():
                first = np.broadcast_to(in_bin(outside, weighted.argmax(1)), rows.shape)
                sign = "a flow bin holds {value:.10g}, which is no count"
                yield np.asarray(weighted.any(1)), yet(sign), {"value": ByRow(first)}
    if raw.record is not None:
        _, total, squares = (np.broadcast_to(x, rows.shape) for x in raw.record)
        # A bad bin is reported by itself.
        differ = (total != 0) & (squares != 0) & np.isfinite(total + squares)
        if (differ := differ & ~_close(squares, total, 1e-5)).any():
            # For contents that were set, old ROOT stored the sum of their squares.
            of_contents = _sum_in_range(raw, np.square(raw.values, dtype=float))
            sign = "ROOT's totals show weights (fTsumw is {total:.6g} and fTsumw2 {squares:.6g})"
            fields = {"total": ByRow(total), "squares": ByRow(squares)}
            yield differ & ~_close(squares, of_contents, 1e-5), yet(sign), fields


def _assumed_counts(bins: TestedBins) -> list[Note]:
    """Refuse whole numbers that share a factor, and say so where counts are only assumed."""
    raw = bins.raw
    if raw.record is None and not raw.maybe_weighted:
        return []
    factor, chance = _common_factors(bins.sumw)
    shared = "every bin is a multiple of {factor}, as if filled with that weight"
    fields = {"factor": ByRow(factor)}
    if raw.maybe_weighted:
        refused = chance < _SUSPICIOUS
        doubts = {"it was added, scaled or filled with weights": np.ones_like(refused)}
    else:
        assert raw.record is not None
        refused = (chance < _CONCLUSIVE) & (factor % 5 != 0)  # people pick round numbers
        entries = np.broadcast_to(raw.record.entries, refused.shape)
        fields["entries"] = ByRow(entries)
        differs = ~_close(entries, _sum_by_histogram(raw, raw.values), 1e-6)
        doubts = {"its fEntries, {entries:.10g}, is not the sum of its contents": differs}
        doubts[shared] = ~differs & (chance < _SUSPICIOUS)
    template = f"{_MISSING}, and {shared}. {_SUMW2_REMEDY}. {_IF_COUNTS}"
    notes = worded_on_rows(
        refused, "no-squares", Severity.REFUSAL, template, factor=fields["factor"]
    )
    for doubt, rows in doubts.items():
        template = (
            f"{_MISSING}, and {doubt}. Its contents are whole numbers and are assumed to be "
            f"counts. If they are weighted the test is wrong: u{_SUMW2_REMEDY[1:]}."
        )
        used = {name: field for name, field in fields.items() if f"{{{name}" in doubt}
        notes += worded_on_rows(
            rows & ~refused, "counts-assumed", Severity.REMARK, template, **used
        )
    return notes


def _common_factors(counts: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Each row's greatest common divisor, and the chance that true counts would all share it."""

    def whole(values: Floats) -> NDArray[np.int64]:
        return np.where((values > 0) & (values < 2**53), np.rint(values), 0).astype(np.int64)

    factor, chance = np.gcd.reduce(whole(counts[:, :100]), 1), np.ones(len(counts))
    if (rows := factor != 1).any():  # the first bins spare most rows the sorting
        ranked = np.sort(whole(counts[rows]))
        distinct = np.count_nonzero(np.diff(ranked, prepend=0), axis=1)
        factor[rows] = np.where(distinct < 3, 1, np.gcd.reduce(ranked, 1))
        chance[rows] = factor[rows] ** (1.0 - distinct)
    return factor, chance


def ratio_refusal(reason: str) -> Note:
    """Why a histogram that is known to hold ratios is not tested.

    A test of shapes would call an efficiency of 90% compatible with one of 45%.
    """
    template = f"The histogram holds ratios or averages, not events: {{reason}}. {_RATIO_REMEDY}"
    return Note("ratios", Severity.REFUSAL, template, reason=reason)


def ratio_refusals(bins: TestedBins) -> list[Note]:
    """A refusal of the rows that are certain to hold ratios of counts."""
    if bins.sumw2 is None:
        return []
    values, variances = _filled(bins.sumw, bins.sumw2)
    rows = _are_ratios_of_counts(values, variances, -1) | _are_ratios_of_counts(
        values, variances, 1
    )
    # Counts times a weight for each bin, as after normalising or dividing by the widths, can fit
    # the formulas too. W²/V is then that count.
    rows[rows] = _fractional(values[rows] ** 2 / variances[rows]).any(1)
    return on_rows(rows, ratio_refusal("its errors are those of one count divided by another"))


def ratio_notes(bins: TestedBins) -> list[Note]:
    """A doubt about the rows that may hold ratios of weighted histograms."""
    quantity = bins.raw.quantity
    titled = bool(RATIO_TITLE.search(quantity))
    if bins.sumw2 is None or not (rows := titled | (bins.sumw.mean(1) < 5)).any():
        return []
    values, variances = _filled(bins.sumw, bins.sumw2)
    rows &= _fractional(values).any(1)
    reasons = {
        f"its contents are titled {quantity!r}": np.asarray(titled),
        "its errors are those of an efficiency": _are_ratios_of_counts(values, variances, -1),
        "its contents lie between 0 and 1, with errors too small for its number of entries": (
            _has_binomial_errors(bins.raw, bins.sumw, bins.sumw2)
        ),
        "its contents stay near 1 while their errors vary widely": (
            _is_level_with_uneven_errors(values, variances)
        ),
    }
    notes, template = [], f"The histogram may hold ratios, not events: {{reason}}. {_RATIO_REMEDY}"
    for reason, applies in reasons.items():
        notes += worded_on_rows(
            rows & applies, "maybe-ratios", Severity.DOUBT, template, reason=reason
        )
        rows &= ~applies
    return notes


def _filled(values: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The first positive bins of each row. Bins that say nothing of ratios hold NaN."""
    if values.shape[1] > _ENOUGH_BINS:
        kept = np.zeros((2, len(values), _ENOUGH_BINS))
        for row, own in enumerate(values):
            first = np.flatnonzero(own > 0)[:_ENOUGH_BINS]
            kept[:, row, : len(first)] = own[first], variances[row, first]
        values, variances = kept
    usable = (values > 0) & (variances > 0) & np.isfinite(values + variances)
    return np.where(usable, values, np.nan), np.where(usable, variances, np.nan)


def _are_ratios_of_counts(ratio: Floats, variance: Floats, sign: int) -> Bools:
    """Where solving for the two counts gives whole numbers in every bin, by no coincidence.

    R = k/N has the variance R (1 - R) / N if the errors are binomial (`sign` is -1), and
    R (1 + R) / N if k and N are independent (+1).
    """

    def are_counts(values: Floats) -> Bools:
        off = (np.abs(values - np.rint(values)) >= 0.01) | (values <= 0.5) | (values >= 2**40)
        return np.asarray(~off.any(1))

    total = ratio * (1 + sign * ratio) / variance
    rows = are_counts(total)
    ratio, total = ratio[rows], total[rows]
    normalised = np.abs(np.nansum(ratio, 1) - 1) < 1e-5
    # Small whole numbers also come about with weights such as 1, -1 and 1/2.
    evidence = np.log10(total).sum(1, where=_fractional(2 * ratio) | (total > 50))
    enough = (np.count_nonzero(ratio > 0, axis=1) >= 3) & (evidence > 4)
    rows[rows] = are_counts(ratio * total) & enough & ~normalised
    return rows


def _is_level_with_uneven_errors(values: Floats, variances: Floats) -> Bools:
    """Bins of events with like contents have like errors. A ratio's follow the spectrum instead."""
    filled = values > 0
    count = filled.sum(1, keepdims=True)

    def spread(x: Floats) -> Floats:
        centred = x - x.sum(1, where=filled, keepdims=True) / count
        return np.asarray(np.sqrt((centred**2 / count).sum(1, where=filled)))

    rows = (count[:, 0] >= 5) & (spread(np.log(variances)) > 3 * spread(np.log(values)) + 0.5)
    if rows.any():
        level, noise = (median_of(x[rows], filled[rows]) for x in (values, variances / values**2))
        rows[rows] = (level > 0.3) & (level < 2) & (noise <= 0.03)
    return np.asarray(rows)


def _has_binomial_errors(raw: RawHistogram, sumw: Floats, sumw2: Floats) -> Bools:
    """ROOT's Divide with "B" keeps the denominator's fEntries, and recomputes the other totals."""
    if raw.record is None:
        return np.zeros(len(sumw), dtype=bool)
    entries, total = raw.record.entries, _sum_by_histogram(raw, sumw.sum(1))
    trials = _sum_by_histogram(raw, quotient(sumw * (1 - sumw), sumw2).sum(1))
    fewest_fills = _sum_by_histogram(raw, quotient(sumw**2, sumw2).sum(1))
    return np.asarray(
        (entries % 1 == 0)
        & (sumw.min(1) >= 0)
        & (sumw.max(1) <= 1)
        & (total > 1 + 1e-5)
        & _close(raw.record.sumw, total, 1e-9)
        & ~_is_number_of_bins(entries, raw, sumw.shape[1] if raw.is_stack else sumw.size)
        & (fewest_fills > 1.001 * entries)
        & (trials <= 1.001 * entries)
    )


def recorded_events(bins: TestedBins) -> tuple[Floats | None, str]:
    """The number of events in each row and its source, or None and the reason.

    The histograms of a stack may differ in that. Their n is then NaN where it is not known, and
    the source is a note with a wording for each row.
    """
    raw, layout = bins.raw, bins.layout
    if raw.fills is not None and is_whole(fills := layout.arrange(raw.fills).sum(-1)).all():
        return np.rint(fills), "numEntries"
    if raw.record is None:
        return None, "the histogram does not record its number of fills"
    if layout.batch and not raw.is_stack:
        return None, f"fEntries ({raw.record.entries:.10g}) counts the fills of all rows together"
    sumw, sumw2 = bins.sumw, bins.sumw if bins.sumw2 is None else bins.sumw2
    # By Cauchy-Schwarz a bin took at least W²/V fills, and just that many if its weights are equal.
    fewest = np.vecdot(divide(sumw, sumw2, sumw2 != 0), sumw)
    entries = np.broadcast_to(raw.record.entries, fewest.shape)
    faults = _why_not_fills(bins, raw.record, sumw2, fewest)
    wordings = [f"fEntries ({{0:.10g}}) {fault}" if fault else "fEntries" for fault, _ in faults]
    first = np.array([np.broadcast_to(rows, fewest.shape) for _, rows in faults]).argmax(0)
    is_count = np.array([not fault for fault, _ in faults])[first]

    def source(row: int) -> str:
        return wordings[int(first[row])].format(entries[row], fewest=fewest[row])

    n = np.where(is_count, entries, np.nan).reshape(layout.shape[:-1]) if is_count.any() else None
    if not raw.is_stack:
        return n, source(0)
    return n, as_note("fEntries").in_rows(range(len(first)), lambda row: as_note(source(row)))


def _why_not_fills(
    bins: TestedBins, record: FillRecord, sumw2: Floats, fewest: Floats
) -> list[tuple[str, Any]]:
    """What may be wrong with fEntries, and in which rows. The first that applies decides."""
    raw, sumw, entries = bins.raw, bins.sumw, np.asarray(record.entries)
    stored = [x for x in (raw.values, raw.squares) if x is not None]
    slack, total = 1e-4 if raw.stored_as == "float32" else ROUNDING, sumw.sum(1)
    in_range_bins = math.prod(len(without_flow(axis)) for axis in bins.layout.axes)
    return [
        ("is not a whole number of fills", (entries < 0) | (entries % 1 != 0)),
        (
            "includes fills in the flow bins, which are not tested",
            np.hstack([bins.layout.left_out(x) for x in stored]).any(1),
        ),
        (
            "is no fill count, since some bins have content but no error",
            ((sumw2 == 0) & (sumw != 0)).any(1),
        ),
        (
            "is below {fewest:.6g}, the fewest fills that could give these bins",
            entries < fewest * (1 - slack),
        ),
        ("", entries <= fewest * (1 + slack)),
        ("is not the sum of the counts", (np.abs(sumw - sumw2) <= ROUNDING * sumw2).all(1)),
        (
            "is the sum of weights, which uproot writes in place of the number of fills",
            _close(entries, total, ROUNDING),
        ),
        (
            "is the number of bins, as left by SetBinContent",
            _is_number_of_bins(entries, raw, in_range_bins),
        ),
        ("also counts calls of SetBinContent", (record.sumw == 0) & (total != 0)),
        # uproot writes the sum of weights for all three totals, and scaling keeps this relation.
        (
            "is an effective number of entries or an earlier sum of weights",
            _close(np.square(record.sumw), entries * record.sumw2, 1e-12) & (fewest != 0),
        ),
        ("", True),
    ]


def _is_number_of_bins(entries: Any, raw: RawHistogram, bins: int) -> Bools:
    """Where fEntries is as SetBinContent leaves it: these `bins`, or all cells of a histogram."""
    return np.asarray((entries == bins) | (entries == math.prod(raw.values.shape[raw.is_stack :])))


def _sum_by_histogram(raw: RawHistogram, cells: Numbers) -> Floats:
    """The sum over what one `FillRecord` describes: a histogram of a stack, or else all rows."""
    return np.asarray(cells.sum(tuple(range(raw.is_stack, cells.ndim)), dtype=float))


def _sum_in_range(raw: RawHistogram, cells: Numbers) -> Floats:
    return _sum_by_histogram(raw, cells[tuple(map(in_range, raw.axes))])


def _first(values: Any, rows: Bools) -> Any:
    """The value of the first marked row."""
    return np.broadcast_arrays(values, rows)[0][rows.argmax()]


def _close(x: Any, y: Any, tolerance: float) -> Bools:
    return np.asarray(np.abs(x - y) <= tolerance * np.maximum(np.abs(x), np.abs(y)))


def _fractional(values: Floats) -> Bools:
    """Where `values` are finite, and no whole numbers."""
    return np.abs(values - np.rint(values)) > ROUNDING * np.abs(values)
