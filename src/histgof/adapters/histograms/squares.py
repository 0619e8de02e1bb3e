"""Decide whether a histogram's sums of squared weights are known, and what they are."""

from __future__ import annotations

import math

import numpy as np

from histgof._util.arrays import Floats, no_count
from histgof.adapters.binning.axes import in_range
from histgof.adapters.binning.cells import BadBinsError, Cells
from histgof.adapters.binning.rearranging import row_note
from histgof.adapters.histograms.per_width import are_counts_per_width, volumes
from histgof.binned import Axis, locate
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

_MISSING = "The histogram has no sums of squared weights"
_REMEDY = "Use Weight storage in hist, or call Sumw2() in ROOT before filling"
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


def checked_squares(
    cells: Cells, axes: tuple[Axis, ...], sumw: Floats, sumw2: Floats | None, outside: Floats
) -> tuple[Floats | None, list[Note]]:
    """The tested bins' sums of squared weights, or None for counts; and notes."""
    refuse_non_finite(sumw, axes)
    if sumw2 is None or (not sumw2.any() and sumw.any()):
        if (weighted := no_count(sumw)).any():
            fault = f"and {sumw[weighted][0]:.10g} in {locate(weighted, axes)} is no count"
            template = f"{_MISSING}, {{fault}}. {_REMEDY}, or pass `Binned(sumw, sumw2)`."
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


def _check_counts(cells: Cells, sumw: Floats, outside: Floats) -> list[Note]:
    """Refuse whole numbers that show signs of weights, and say so where counts are only assumed."""
    if (sign := _sign_of_weights(cells, outside)) is not None:
        raise InputError(Text(f"{_MISSING}, yet {{sign}}. {_REMEDY}. {_IF_COUNTS}", sign=sign))
    if cells.record is None and not cells.maybe_weighted:
        return []

    factor, chance = _common_factor(sumw)
    shared = f"every bin is a multiple of {factor}, as if filled with that weight"
    from_file = cells.record is not None
    typed_in = factor % 5 == 0  # people pick round numbers
    if (cells.maybe_weighted and chance < _SUSPICIOUS) or (
        from_file and chance < _CONCLUSIVE and not typed_in
    ):
        raise InputError(Text(f"{_MISSING}, and {{sign}}. {_REMEDY}. {_IF_COUNTS}", sign=shared))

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
        f"counts. If they are weighted the test is wrong: {_REMEDY[0].lower()}{_REMEDY[1:]}."
    )
    return [Note("counts-assumed", Severity.REMARK, template, doubt=doubt)]


def _sign_of_weights(cells: Cells, outside: Floats) -> str | None:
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
