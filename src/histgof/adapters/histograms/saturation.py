"""Contents that a narrow storage type has capped, truncated or rounded."""

from __future__ import annotations

import math

import numpy as np

from histgof._util.arrays import Bools, Floats, is_whole
from histgof.adapters.binning.axes import in_range
from histgof.adapters.binning.cells import BadBinsError, Cells
from histgof.binned import Axis, locate
from histgof.errors import InputError
from histgof.notes import Note, Severity

_FLOAT32_LAST_COUNT = 2.0**24
# Adding n equal weights in float32 can be off by a fraction 3e-8 n, and the statistical error is
# 1/√n. The drift can matter from the first number of entries on, and usually does from the second.
_DRIFT_POSSIBLE, _DRIFT_LIKELY = 5e4, 5e5
_REFILL = "Refill it as a TH1D, or with Weight storage in hist."


@np.errstate(all="ignore")
def check_storage(
    cells: Cells, sumw: Floats, sumw2: Floats | None, axes: tuple[Axis, ...]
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
    cells: Cells, weights: Floats, entries: Floats, axes: tuple[Axis, ...]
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


def _totals_confirm(cells: Cells) -> bool:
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
