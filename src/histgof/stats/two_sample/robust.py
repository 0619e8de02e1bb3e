"""The two-sample `robust` test."""

from __future__ import annotations

import numpy as np

from histgof.binned import Floats
from histgof.stats.robust.geometry import merging_path
from histgof.stats.robust.merging import GROUP_EVENTS, Groups, merge
from histgof.stats.robust.rows import ratio, row_sum
from histgof.stats.sample import Finding, Outcome
from histgof.stats.tails import chi2_logsf
from histgof.stats.two_sample.balance import Balance, Side, balance
from histgof.stats.two_sample.pair import Pair
from histgof.stats.weight_scales import magnitude

EVEN_EVENTS = 6.0
SKEW_EVENTS = 3.0
SK = 1.0
K4 = 1.0
MIX = 0.0
K3 = 2.0
REFIT = 1
_AGREEMENT = 1e-20


def robust(pair: Pair) -> Outcome:
    """Sum the squared differences over groups of bins, and match a χ² law to three moments."""
    found = balance(pair)
    if pair.ratio is not None:
        found = found.shifted((pair.ratio / found.ratio)[:, None])
    groups = _groups(found, pair)
    if pair.ratio is None:
        for _ in range(REFIT):
            found = _refitted(found, groups)
    statistic, ndf, count = _matched(found, groups, fitted=int(pair.ratio is None))
    return Outcome(
        statistic,
        ndf,
        found.ratio,
        ratio(found.difference, np.sqrt(found.variance)),
        log_pvalue=chi2_logsf(statistic, ndf),
        remarks=(Finding(count < pair.a.bins, _MERGED),),
    )


def _groups(found: Balance, pair: Pair) -> Groups:
    needed = EVEN_EVENTS + SKEW_EVENTS * (found.odds - 1) ** 2 / found.odds
    filling = GROUP_EVENTS * found.events / needed
    return merge(filling, merging_path(filling, pair.a.shape, pair.a.ordered))


def _refitted(found: Balance, groups: Groups) -> Balance:
    """Fit a/b by least squares, so that one heavy event cannot shift all the other groups."""
    weight = groups.spread(ratio(groups.add(found.mean), groups.add(found.variance)))
    return found.shifted(found.a.level(weight) / found.b.level(weight))


def _matched(found: Balance, groups: Groups, fitted: int) -> tuple[Floats, Floats, Floats]:
    add = groups.add
    variance, difference = add(found.variance), add(found.difference)
    count = row_sum(variance > 0)
    free = np.maximum(count - fitted, 1)
    step2 = ratio(found.variance, found.events)
    third = found.variance * np.sqrt(step2 / found.odds) * (found.odds - 1)
    skew2 = ratio(add(third) ** 2, variance**3)
    lump = np.minimum(K4 * ratio(add(found.variance * step2), variance**2), 0.9)
    own_a, own_b = _own_scale(found.a), _own_scale(found.b)
    own = (own_a + own_b) / (own_a / found.odds + own_b * found.odds)
    misfit = ratio(add(found.variance * own), variance)
    observed = add(found.observed)
    centred = (
        row_sum(ratio(difference**2 - observed, variance + MIX * (observed - variance))) + fitted
    )
    second = 2 * free / count * row_sum(misfit**2 * (1 - lump))
    third = (
        free
        / count
        * row_sum(misfit**3 * (1 - lump) * (8 * np.maximum(1 - K3 * lump, 0.1) + 4 * SK * skew2))
    )
    ndf = np.maximum(8 * second**3 / third**2, 0.5)
    statistic = np.maximum(ndf + centred * np.sqrt(2 * ndf / second), 0)
    statistic[row_sum(ratio(difference**2, variance)) < _AGREEMENT] = 0
    return statistic[:, 0], ndf[:, 0], count[:, 0]


def _size(side: Side) -> Floats:
    return magnitude(side.sumw, side.sumw2)


def _own_scale(side: Side) -> Floats:
    return np.where(side.sumw2 > 0, ratio(side.sumw2, _size(side)), side.scale)


_MERGED = "Bins that hold few events were merged with others for the test."
