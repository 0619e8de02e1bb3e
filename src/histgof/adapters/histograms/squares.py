"""Decide whether a histogram's sums of squared weights are known, and what they are."""

from __future__ import annotations

import math

import numpy as np

from histgof._util.arrays import Floats, no_count
from histgof.adapters.binning.axes import in_range
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import Layout
from histgof.binned import Axis, locate
from histgof.errors import InputError

_MISSING = "The histogram has no sums of squared weights"
_REMEDY = "Use Weight storage in hist, or call Sumw2() in ROOT before filling"
_IF_COUNTS = "If the contents are counts after all, pass them as (counts, edges)."

# How unlikely it must be that true counts share a factor, to mention it or to refuse them.
_SUSPICIOUS = 1e-3
_CONCLUSIVE = 1e-5


def tested_squares(
    cells: Cells, layout: Layout, sumw: Floats, sumw2: Floats | None, outside: Floats
) -> tuple[Floats | None, list[str]]:
    """The tested bins' sums of squared weights, or None for counts; and notes."""
    if sumw2 is None:
        return None, _vet_counts(cells, sumw, outside)
    errorless = sumw2 == 0
    if not np.count_nonzero(errorless):
        return sumw2, []
    exact = errorless & (sumw != 0)
    if not (found := np.count_nonzero(exact)):
        return sumw2, []
    if errorless.all():
        return None, _vet_counts(cells, sumw, outside)
    return sumw2, [
        (
            f"Bins with content but no error cannot come from filling: {found} found, "
            f"first {locate(exact, layout.axes)}."
        )
    ]


def refuse_broken(sumw: Floats, sumw2: Floats | None, axes: tuple[Axis, ...]) -> None:
    """Refuse what `Binned` refuses, in words that suit a histogram object."""
    if (broken := ~np.isfinite(sumw)).any():
        raise InputError(
            f"The histogram holds {sumw[broken][0]:g} in {locate(broken, axes)}. "
            "Contents must be finite: check the weights filled in."
        ) from None
    if sumw2 is None or not sumw2.any():
        if (weighted := no_count(sumw)).any():
            raise InputError(
                f"{_MISSING}, and {sumw[weighted][0]:.10g} in {locate(weighted, axes)} is no "
                f"count. {_REMEDY}, or pass Binned(sumw, sumw2)."
            ) from None
    elif (broken := ~np.isfinite(sumw2) | (sumw2 < 0)).any():
        raise InputError(
            f"The sum of squared weights (Sumw2) is {sumw2[broken][0]:g} in "
            f"{locate(broken, axes)}, so its error is unknown. Refill the histogram. {_IF_COUNTS}"
        ) from None


def _vet_counts(cells: Cells, sumw: Floats, outside: Floats) -> list[str]:
    """Refuse contents that show signs of weights; say so where counts are only assumed."""
    if (sign := _sign_of_weights(cells, outside)) is not None:
        raise InputError(f"{_MISSING}, yet {sign}. {_REMEDY}. {_IF_COUNTS}")
    if cells.record is None and not cells.maybe_weighted:
        return []

    factor, chance = _common_factor(sumw)
    shared = f"every bin is a multiple of {factor}, as if filled with that weight"
    from_file = cells.record is not None
    typed_in = factor % 5 == 0  # people pick round numbers
    if (cells.maybe_weighted and chance < _SUSPICIOUS) or (
        from_file and chance < _CONCLUSIVE and not typed_in
    ):
        raise InputError(f"{_MISSING}, and {shared}. {_REMEDY}. {_IF_COUNTS}")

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
    return [
        (
            f"{_MISSING}, and {doubt}. Its contents are whole numbers and are assumed to be "
            f"counts. If they are weighted the test is wrong: {_REMEDY[0].lower()}{_REMEDY[1:]}."
        )
    ]


def _sign_of_weights(cells: Cells, outside: Floats) -> str | None:
    if np.count_nonzero(outside) and np.count_nonzero(np.abs(np.rint(outside)) != outside):
        finite = outside[np.isfinite(outside)]
        if (weighted := no_count(finite)).any():
            return f"a flow bin holds {finite[weighted][0]:.10g}, which is no count"
    if (record := cells.record) is None or not record.sumw or not record.sumw2:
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
    flat = counts.ravel()
    glimpse = flat[:: len(flat) // 32 + 1].tolist()
    if math.gcd(*[round(count) for count in glimpse if 0 < count < 2**53]) == 1:
        return 1, 1.0
    distinct = np.unique(np.rint(counts[(counts > 0) & (counts < 2**53)])).astype(np.int64)
    if len(distinct) < 3:
        return 1, 1.0
    factor = int(np.gcd.reduce(distinct))
    return factor, float(factor) ** (1 - len(distinct))
