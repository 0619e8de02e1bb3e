"""Find the rows that hold counts, and a unit of weight for every row."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats, anywhere, everywhere, extremes
from histgof.stats.core.pieces import binwise
from histgof.stats.core.rows import divide, row_sum

# While every row's V lies within this factor of 1, no formula comes near the end of the range.
_HARMLESS = 2.0**80
_PROBES = 4


def in_units(sumw: Floats, sumw2: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """W and V in each row's unit, that unit, and which rows are counts, or perhaps empty."""
    unit = np.ones(len(sumw))
    if sumw is sumw2:
        return sumw, sumw, unit, np.ones(len(sumw), bool)
    counts = _may_be_counts(sumw, sumw2)
    if anywhere(counts):
        if _are_plain_counts(sumw, sumw2):
            return sumw, sumw, unit, counts
        rows = slice(None) if everywhere(counts) else np.flatnonzero(counts)
        weight = common_weight(sumw[rows], sumw2[rows])
        counts[rows], unit[rows] = weight > 0, np.where(weight > 0, weight, 1.0)

    overall = row_sum(sumw2)[:, 0]
    least, most = extremes(overall)
    if least >= 1 / _HARMLESS and most <= _HARMLESS and not anywhere(counts):
        return sumw, sumw2, unit, counts
    if anywhere(extreme := ~counts & ((overall > _HARMLESS) | (overall < 1 / _HARMLESS))):
        unit[extreme] = power_of_two(sumw2[extreme])
    w = sumw / unit[:, None]
    if everywhere(counts):
        return np.rint(w, out=w), w, unit, counts
    v = sumw2 / unit[:, None]
    v /= unit[:, None]
    w[counts] = v[counts] = np.rint(w[counts])
    return w, v, unit, counts


def power_of_two(sumw2: Floats) -> Floats:
    """For each row, the first that exceeds its largest √V."""
    return np.ldexp(1.0, np.frexp(np.sqrt(np.maximum.reduce(sumw2, 1)))[1])  # type: ignore[no-any-return]


def _may_be_counts(sumw: Floats, sumw2: Floats) -> Bools:
    """Rule out most weighted rows from a few bins: counts have a whole W²/V, whatever the unit."""
    rows, bins = sumw.shape
    ruled_out = np.zeros(rows, dtype=bool)
    with np.errstate(all="ignore"):
        for probe in range(0, bins, bins // _PROBES + 1):
            events = sumw[:, probe] / sumw2[:, probe] * sumw[:, probe]
            ruled_out |= np.abs(events - np.rint(events)) > 4 * ROUNDING * events
            if everywhere(ruled_out):
                break
    return ~ruled_out


def _are_plain_counts(sumw: Floats, sumw2: Floats) -> bool:
    return everywhere(np.rint(sumw) == sumw2) and everywhere(sumw == sumw2)


def common_weight(sumw: Floats, sumw2: Floats) -> Floats:
    """Each row's weight where it holds counts times one positive constant, and 0 elsewhere."""
    fullest = np.arange(len(sumw)), sumw.argmax(1)
    w, v = sumw[fullest], sumw2[fullest]
    usable = (w > 0) & (v > 0)
    weight = divide(v, w, usable, otherwise=1.0)
    fits = _whole_multiples(sumw, sumw2, weight[:, None]).all(1)
    weight = np.where(np.abs(weight - 1) <= ROUNDING, 1.0, weight)
    return np.where(usable & fits, weight, 0.0)


@binwise
def _whole_multiples(sumw: Floats, sumw2: Floats, weight: Floats) -> Bools:
    events = sumw / weight
    whole = np.rint(events)
    slack = ROUNDING * whole
    return (np.abs(events - whole) <= slack) & (np.abs(sumw2 / weight / weight - whole) <= slack)
