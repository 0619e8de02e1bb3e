"""The Monte Carlo errors of the samples, as one parameter for each bin of each.

A content W counts as k = W/φ simulated events of weight φ. The parameter is the mean of that
Poisson count. So a bin without simulated events has an error too, and few events have a long tail.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from histgof._util.arrays import Bools, Floats
from histgof.binned import Binned
from histgof.stats.likelihood.description import BinParameter, Parameter

_ENOUGH_EVENTS = 10  # for V/W to be a fair estimate of φ
_BORROWED_EVENTS = 3  # the weight of the neighbours' φ against a bin's own events
_EVENTS_OF_AN_EDGE = 5
_MOST_EVENTS = 1e12  # more leave no error that floating point could follow


def monte_carlo_parameters(
    names: Sequence[str], sumw: Floats, sumw2: Floats, data: Binned
) -> list[BinParameter]:
    """The parameters of a channel, whose samples are the rows of `sumw` and `sumw2`."""
    uncertain = np.flatnonzero(sumw2.any(axis=1)).tolist()
    if not uncertain:
        return []
    places, apart = _places(data)
    found = [_weight_scales(sumw[i], sumw2[i], places, apart) for i in uncertain]
    lightest = np.min([scales for scales, _ in found], axis=0)
    parameters = []
    for i, (scales, absent) in zip(uncertain, found, strict=True):
        # Otherwise a sample with large weights could explain any excess, however far from it.
        scales = np.where(absent, lightest, scales)
        cells = zip(sumw[i].tolist(), sumw2[i].tolist(), scales.tolist(), strict=True)
        for at, (content, variance, scale) in enumerate(cells):
            name, events = f"{names[i]}[{at}]", content / scale
            if (content and not variance) or events > _MOST_EVENTS:
                continue
            if content < 0:
                shift = Parameter.standard_normal(name, np.inf)
                parameters.append(BinParameter(shift, at, 0.0, absolute={i: variance**0.5}))
                continue
            mean = Parameter(name, events, 0.0, 1e15, observed=events, tau=1.0)
            if events > 0.01:
                parameters.append(BinParameter(mean, at, events, relative={i: 1 / events}))
            else:  # the shape systematics of so little say nothing of what one event would add
                parameters.append(BinParameter(mean, at, events, absolute={i: scale}))
    return [x for x in parameters if data.mask is None or not data.mask[x.bin]]


def _places(data: Binned) -> tuple[Floats, float]:
    """The coordinates of the bins, and how far apart categories are: beyond any ordered bins."""
    apart = 2.0 * sum(data.shape)
    steps = [1.0 if axis.ordered else apart for axis in data.axes] or [1.0]
    return np.indices(data.shape).reshape(len(steps), -1).T * steps, apart


def _weight_scales(
    sumw: Floats, sumw2: Floats, places: Floats, apart: float
) -> tuple[Floats, Bools]:
    """φ in each bin of a sample, and the bins that lie well beyond the range of its events."""
    size, filled = np.abs(sumw), np.flatnonzero(sumw2)
    events = np.divide(size**2, sumw2, out=np.zeros_like(size), where=sumw2 > 0)
    scales = np.divide(sumw2, size, out=np.ones_like(size), where=size > 0)
    absent = np.zeros(len(size), dtype=bool)
    if not (sparse := np.flatnonzero(events < _ENOUGH_EVENTS)).size:
        return scales, absent

    ranks = list(range(1, min(2 * _ENOUGH_EVENTS, len(filled)) + 1))
    distances, nearest = KDTree(places[filled]).query(places[sparse], ranks)
    nearest = filled[nearest]
    gathered = events[nearest].cumsum(axis=1)
    pooled = gathered - events[nearest] < _ENOUGH_EVENTS
    squares, sizes = ((x[nearest] * pooled).sum(axis=1) for x in (sumw2, size))
    around = squares / np.where(sizes > 0, sizes, np.sqrt(squares))
    borrowed = _BORROWED_EVENTS * around
    scales[sparse] = (sumw2[sparse] + borrowed * around) / (size[sparse] + borrowed)

    # A gap is a sample's end if it is much wider than the room that its next few events take.
    gap = distances[:, 0]
    room = np.where(gathered >= _EVENTS_OF_AN_EDGE, distances, np.inf).min(axis=1) - gap
    absent[sparse] = (gap > 1 + 2 * room) & (gap < apart)
    return scales, absent
