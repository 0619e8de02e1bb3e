"""Recognise unweighted histograms, and choose a unit of weight for every histogram."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.core.rows import divide, row_sum

# While a histogram's ΣV lies within this factor of 1, no formula overflows or underflows.
_SAFE_RANGE = 2.0**80


def in_units(sumw: Floats, sumw2: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """W and V in each histogram's unit, that unit, and which histograms are unweighted."""
    weight = common_weight(sumw, sumw2)
    is_unweighted = weight > 0
    unit = np.where(is_unweighted, weight, 1.0)
    variance = row_sum(sumw2)[:, 0]
    extreme = ~is_unweighted & ((variance > _SAFE_RANGE) | (variance < 1 / _SAFE_RANGE))
    if not (is_unweighted.any() or extreme.any()):
        return sumw, sumw2, unit, is_unweighted
    unit[extreme] = power_of_two(sumw2[extreme])
    column, counts = unit[:, None], is_unweighted[:, None]
    sumw = np.where(counts, np.rint(sumw / column), sumw / column)
    return sumw, np.where(counts, sumw, sumw2 / column / column), unit, is_unweighted


def power_of_two(sumw2: Floats) -> Floats:
    """For each histogram, the first power of two above its largest √V. Scaling by it is exact."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.sqrt(sumw2.max(1)))[1]))


@np.errstate(all="ignore")
def common_weight(sumw: Floats, sumw2: Floats) -> Floats:
    """The weight of each histogram whose events all share one positive weight; 0 for the others."""
    content, variance = row_sum(sumw)[:, 0], row_sum(sumw2)[:, 0]
    weight = divide(variance, content, (content > 0) & (variance > 0), otherwise=np.nan)
    # The first bin alone rules out nearly every weighted histogram.
    rows = _are_counts(sumw[:, 0], sumw2[:, 0], weight)
    rows[rows] = _are_counts(sumw[rows], sumw2[rows], weight[rows, None]).all(1)
    return np.where(rows, np.where(np.abs(weight - 1) <= ROUNDING, 1.0, weight), 0.0)


def _are_counts(sumw: Floats, sumw2: Floats, weight: Floats) -> Bools:
    """Where W and V are those of a whole number of events of this weight."""
    events = sumw / weight
    whole = np.rint(events)
    slack = ROUNDING * whole
    return (np.abs(events - whole) <= slack) & (np.abs(sumw2 / weight / weight - whole) <= slack)
