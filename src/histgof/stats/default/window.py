"""The search for the most discrepant window."""

from __future__ import annotations

import numpy as np
from scipy import special

from histgof._util.arrays import Floats, Indices
from histgof._util.threads import cut
from histgof.stats.core.differences import Differences
from histgof.stats.core.geometry import spatial_axes, sum_onto_axis, window_mask
from histgof.stats.core.outcome import Windows
from histgof.stats.core.windows import WindowGrid
from histgof.stats.default.combination import Part
from histgof.stats.default.window_pvalues import global_log_pvalue, local_log_pvalues
from histgof.stats.default.window_terms import Terms, WindowModel

REFINED_BELOW = 0.01  # the global p-value from which a window's edges are placed to the bin
_TIE = 1e-6  # rounding must not decide between windows that are equally discrepant
_AT_ONCE = 2**14  # so many windows stay in the processor's cache


def scan(found: Differences) -> tuple[Part, Windows]:
    """Find and judge the window with the largest likelihood ratio.

    The statistic is its local significance, with the sign of the difference.
    """
    grid, model = WindowGrid.of(found.shape, found.ordered), WindowModel.of(found)
    step, search = max(_AT_ONCE // grid.count, 1), _best if grid.count < _AT_ONCE else _best_of_many
    blocks = [search(model.take(rows), grid) for rows in cut(len(found.scale), step)]
    start, stop, *terms = (np.concatenate(pieces, -1) for pieces in zip(*blocks, strict=True))
    start, stop, sign = start.T, stop.T, np.sign(terms[0])
    local, middle = local_log_pvalues(Terms(*terms), is_comparison=found.is_comparison)
    overall = global_log_pvalue(found, grid, middle)

    if (rows := overall < np.log(REFINED_BELOW)).any() and spatial_axes(found.shape, found.ordered):
        start[rows], stop[rows], best = _refined(
            model.take(rows), found, start[rows], stop[rows], sign[rows, None]
        )
        local[rows], middle = local_log_pvalues(best, is_comparison=found.is_comparison)
        # To count both signs of every possible box as trials is cautious, but may now give less.
        trials = 2 * np.prod([bins * (bins + 1) / 2 for bins in found.shape])
        overall[rows] = np.minimum(overall[rows], middle + np.log(trials))

    part = Part.of(sign * np.maximum(-special.ndtri_exp(local), 0), np.maximum(overall, local))
    inside = window_mask(found.shape, start, stop)
    return part, Windows(
        start=start,
        stop=stop,
        observed=np.vecdot(found.observed, inside),
        expected=np.vecdot(found.expected, inside),
        log_local_pvalue=np.minimum(local, part.log_pvalue),
        log_global_pvalue=part.log_pvalue,
    )


def _best(model: WindowModel, grid: WindowGrid) -> tuple[Indices | Floats, ...]:
    """The start, the stop and the `Terms` of each histogram's best window, with histograms last."""
    best, terms = _most_discrepant(model, grid.sums(model.values))
    start, stop = grid.bounds(best)
    return start.T, stop.T, *terms


def _best_of_many(model: WindowModel, grid: WindowGrid) -> tuple[Indices | Floats, ...]:
    """The same for one large histogram. Windows that cannot beat the best so far are skipped."""
    found: tuple[Indices | Floats, ...] = ()
    to_beat = -1.0
    for lot in grid.in_lots():
        sums = lot.sums(model.values)
        for first in range(0, lot.count, _AT_ONCE):
            bounds = model.most_half_deviance(sums[..., first : first + _AT_ONCE])
            if (hopeful := first + np.flatnonzero(~(bounds <= to_beat))).size:
                best, terms = _most_discrepant(model, sums[..., hopeful])
                if terms.half_deviance[0] > to_beat:
                    start, stop = lot.bounds(hopeful[best])
                    found, to_beat = (start.T, stop.T, *terms), terms.half_deviance[0] * (1 + _TIE)
        del sums
    return found


def _most_discrepant(
    model: WindowModel, sums: Floats, sign: Floats | None = None
) -> tuple[Indices, Terms]:
    """Among windows that are as discrepant, the one with fewer events wins, and then the first."""
    terms = model.terms(sums)
    scores = terms.half_deviance * (1 - 100 * _TIE * model.share(sums))
    if sign is not None:
        scores *= terms.difference * sign > 0
    best = (scores >= (1 - _TIE) * scores.max(1, keepdims=True)).argmax(1)
    return best, terms.at(np.arange(len(best)), best)


def _refined(
    model: WindowModel, found: Differences, start: Indices, stop: Indices, sign: Floats
) -> tuple[Indices, Indices, Terms]:
    """Move each edge in turn to where the window is most discrepant, with the other edges fixed."""
    shape = found.shape
    for axis in spatial_axes(shape, found.ordered) * 2:
        across = window_mask(shape, start, stop, ignored=axis)
        line, index = sum_onto_axis(model.values * across, shape, axis), np.arange(shape[axis])
        onwards = line * (index >= start[:, axis, None])
        stop[:, axis] = 1 + _most_discrepant(model, onwards.cumsum(-1), sign)[0]
        backwards = (line * (index < stop[:, axis, None]))[..., ::-1]
        best, terms = _most_discrepant(model, backwards.cumsum(-1), sign)
        start[:, axis] = shape[axis] - 1 - best
    return start, stop, terms
