"""Decide whether a histogram's sums of squared weights are known, and what they are."""

from __future__ import annotations

import math

import numpy as np

from histgof.adapters.cells import Cells, in_range
from histgof.adapters.layout import Layout
from histgof.binned import ROUNDING, Floats, locate
from histgof.errors import InputError

_REMEDY = "Use Weight storage in hist, or call Sumw2() in ROOT before filling"
_IF_COUNTS = "If the contents are counts after all, pass them as (counts, edges)."

# How unlikely it must be that true counts share a factor, to mention it or to refuse them.
_SUSPICIOUS = 1e-3
_CONCLUSIVE = 1e-5


def tested_squares(cells: Cells, layout: Layout) -> tuple[Floats | None, list[str]]:
    """The tested bins' sums of squared weights, or None for counts; and notes."""
    sumw = layout.arrange(cells.sumw)
    sumw2 = None if cells.sumw2 is None else layout.arrange(cells.sumw2)
    if sumw2 is None or (sumw.any() and not sumw2.any()):
        return None, _vet_counts(cells, sumw, layout)
    if (broken := ~np.isfinite(sumw2) | (sumw2 < 0)).any():
        raise InputError(
            f"The sum of squared weights (Sumw2) is {sumw2[broken][0]:g} in "
            f"{locate(broken, layout.axes)}, so its error is unknown. Refill the histogram. "
            + _IF_COUNTS
        )
    if (exact := (sumw != 0) & (sumw2 == 0)).any():
        return sumw2, [
            (
                f"Bins with content but no error cannot come from filling: {exact.sum()} found, "
                f"first {locate(exact, layout.axes)}."
            )
        ]
    return sumw2, []


def is_whole(values: Floats | float) -> np.typing.NDArray[np.bool_]:
    """Where `values` are integers, but for rounding."""
    return np.asarray(np.abs(values - np.rint(values)) <= ROUNDING * np.abs(values))


def _vet_counts(cells: Cells, sumw: Floats, layout: Layout) -> list[str]:
    """Refuse contents that show signs of weights; say so where counts are only assumed."""
    missing = "The histogram has no sums of squared weights"
    if (weighted := (sumw < 0) | ~is_whole(sumw)).any():
        raise InputError(
            f"{missing}, and {sumw[weighted][0]:.10g} in {locate(weighted, layout.axes)} is no "
            f"count. {_REMEDY}, or pass Binned(sumw, sumw2)."
        )
    if (sign := _sign_of_weights(cells)) is not None:
        raise InputError(f"{missing}, yet {sign}. {_REMEDY}. {_IF_COUNTS}")

    factor, chance = _common_factor(sumw)
    shared = f"every bin is a multiple of {factor}, as if filled with that weight"
    from_file = cells.record is not None
    typed_in = factor % 5 == 0  # people pick round numbers
    if (cells.maybe_weighted and chance < _SUSPICIOUS) or (
        from_file and chance < _CONCLUSIVE and not typed_in
    ):
        raise InputError(f"{missing}, and {shared}. {_REMEDY}. {_IF_COUNTS}")

    if cells.maybe_weighted:
        doubt = "it was added, scaled or filled with weights"
    elif cells.record and not math.isclose(cells.record.entries, cells.sumw.sum(), rel_tol=1e-6):
        doubt = f"its fEntries, {cells.record.entries:.10g}, is not the sum of its contents"
    elif from_file and chance < _SUSPICIOUS:
        doubt = shared
    else:
        return []
    return [
        (
            f"{missing}, and {doubt}. Its contents are whole numbers and are assumed to be counts. "
            f"If they are weighted the test is wrong: {_REMEDY[0].lower()}{_REMEDY[1:]}."
        )
    ]


def _sign_of_weights(cells: Cells) -> str | None:
    finite = cells.sumw[np.isfinite(cells.sumw)]
    if (weighted := (finite < 0) | ~is_whole(finite)).any():
        return f"a flow bin holds {finite[weighted][0]:.10g}, which is no count"
    if (record := cells.record) is None or not record.sumw or not record.sumw2:
        return None
    inner = cells.sumw[tuple(map(in_range, cells.axes))]
    # For contents that were set, old ROOT stored the sum of their squares.
    innocent = record.sumw, float(np.square(inner).sum())
    if any(math.isclose(record.sumw2, total, rel_tol=1e-5) for total in innocent):
        return None
    return (
        f"ROOT's totals show weights (fTsumw is {record.sumw:.6g} and fTsumw2 {record.sumw2:.6g})"
    )


def _common_factor(counts: Floats) -> tuple[int, float]:
    """The greatest common divisor, and the chance that true counts would all share it."""
    distinct = np.unique(np.rint(counts[(counts > 0) & (counts < 2**53)])).astype(np.int64)
    if len(distinct) < 3:
        return 1, 1.0
    factor = int(np.gcd.reduce(distinct))
    return factor, float(factor) ** (1 - len(distinct))
