"""The weight scale φ = E[w²] / E[w], which makes φ μ the variance of a bin that expects μ."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.fitting.region import Region

# Windows are tried that hold this many effective events.
_WINDOW_EVENTS = (400, 100, 25, 6)
# Narrower windows are noisier, and must promise this much more information to be chosen.
_GAIN = 1.1


def weight_scales(sumw: Floats, sumw2: Floats, region: Region) -> Floats:
    """Estimate each bin's φ from the bins around it, but never from the bin itself.

    A bin's own V/W is correlated with its residual, and would bias a fit that weights the bin by
    it. An error in these estimates costs precision, but causes no bias.
    """
    best = overall = np.full(sumw.shape, sumw2.sum() / sumw.sum())
    windows = _windows(region.on_grid(sumw), region.on_grid(sumw2))
    windows = [(w[region.kept], v[region.kept]) for w, v in windows]
    for events in _WINDOW_EVENTS:
        scales = overall
        for w, v in reversed(windows):
            enough = (w > 0) & (v > 0) & (w * w >= events * v)
            scales = np.divide(v, w, out=scales.copy(), where=enough)
        if _information(sumw, sumw2, scales) > _GAIN * _information(sumw, sumw2, best):
            best = scales
    return best


def _windows(sumw: Floats, sumw2: Floats) -> list[tuple[Floats, Floats]]:
    """W and V of each bin's neighbours, in ever larger boxes."""
    reaches = np.unique(np.rint(1.5 ** np.arange(np.log(max(sumw.shape)) / np.log(1.5))))
    return [(_around(sumw, int(reach)), _around(sumw2, int(reach))) for reach in reaches]


def _around(grid: Floats, reach: int) -> Floats:
    """The sum over the bins within `reach` of each bin along every axis, without that bin."""
    around = np.zeros_like(grid)
    for axis in range(grid.ndim):
        lines = np.moveaxis(around + grid, axis, 0)
        sides = _before(lines, reach) + _before(lines[::-1], reach)[::-1]
        around = around + np.moveaxis(sides, 0, axis)
    return around.ravel()


def _before(values: Floats, reach: int) -> Floats:
    """The sum of the `reach` values before each, from runs that double in length.

    It only adds: differences of running sums would lose the far end of a steep spectrum.
    """
    sums, runs, covered = np.zeros_like(values), values.copy(), 0
    for length in (1 << bit for bit in range(reach.bit_length())):
        if reach & length:
            sums[covered + 1 :] += runs[: -covered - 1]
            covered += length
        runs[length:] = runs[length:] + runs[:-length]
    return sums


def _information(sumw: Floats, sumw2: Floats, scales: Floats) -> float:
    """The effective events of a fit that uses these scales. The true φ maximises it."""
    return float((2 * sumw / scales - sumw2 / scales**2).sum())
