"""The two-sample `robust` test."""

from __future__ import annotations

import numpy as np

from histgof.binned import ROUNDING, Floats
from histgof.stats.outcome import Details, Finding, Outcome
from histgof.stats.robust.excess import PENALTY, with_bound
from histgof.stats.robust.geometry import merging_path
from histgof.stats.robust.merging import GROUP_EVENTS, Groups, merge
from histgof.stats.robust.statistic import chi2_of_moments
from histgof.stats.rows import ratio, row_sum
from histgof.stats.two_sample.balance import Balance, Side, balance
from histgof.stats.two_sample.pair import Pair
from histgof.stats.weight_scales import POOLING_COST, magnitude

# A group should hold this many events of both sides, and more where the odds are uneven.
EVEN_EVENTS = 7.0
SKEW_EVENTS = 6.0
LUMPINESS = 0.6  # below the 1 that counts have, since cancelling weights hide events
SEARCH_EVENTS = 40.0
FEWEST_EVENTS = 10
_AGREEMENT = 1e-20


def robust(pair: Pair) -> Outcome:
    """Sum the squared differences over groups of bins, and match a χ² law to three moments."""
    found = balance(pair).at(pair.ratio)
    needed = EVEN_EVENTS + SKEW_EVENTS * (found.odds - 1) ** 2 / found.odds
    groups = _merged(found, pair, needed)
    statistic, ndf = _matched_chi2(found, groups, fitted=int(pair.ratio is None))
    bound = _excess_bound(found, _merged(found, pair, SEARCH_EVENTS))
    statistic, log_pvalue = with_bound(statistic, ndf, bound)

    def details() -> Details:
        merged = np.count_nonzero(groups.add(found.variance), axis=1) < pair.a.bins
        fewest = np.minimum(*(row_sum(_size(x) / x.scale) for x in (found.a, found.b)))[:, 0]
        return Details(
            ratio(found.difference, np.sqrt(found.variance)),
            doubts=(Finding(fewest < FEWEST_EVENTS * (1 - ROUNDING), _FEW),),
            remarks=(Finding(merged, _MERGED),),
        )

    return Outcome(statistic, ndf, found.ratio, details, log_pvalue=log_pvalue)


def _merged(found: Balance, pair: Pair, needed: Floats | float) -> Groups:
    filling = GROUP_EVENTS * found.events / needed
    # Rounded, so that the last digits cannot decide the order of equally filled categories.
    rank = filling.astype(np.float32)
    return merge(filling, lambda: merging_path(rank, pair.a.shape, pair.a.ordered))


def _matched_chi2(found: Balance, groups: Groups, fitted: int) -> tuple[Floats, Floats]:
    add, odds = groups.add, found.odds
    variance, difference = add(found.variance), add(found.difference)
    centred = row_sum(ratio(difference**2 - add(found.observed), variance)) + fitted

    step = np.sqrt(ratio(found.variance, found.events))
    skewness2 = ratio(add(found.variance * step * (odds - 1) / np.sqrt(odds)), variance) ** 2
    skewness2 = ratio(skewness2, variance)
    lump = LUMPINESS * ratio(ratio(add(found.variance * step**2), variance), variance)
    own_a, own_b = _own_scale(found.a), _own_scale(found.b)
    misfit = ratio(add(found.variance * (own_a + own_b) / (own_a / odds + own_b * odds)), variance)

    count = row_sum(variance > 0)
    free = np.maximum(count - fitted, 1) / count
    inflation = 1 + POOLING_COST / row_sum(found.events / (2 + odds + 1 / odds))
    second = free * inflation * row_sum(2 * misfit**2 * (1 - lump))
    shape = 8 * np.maximum(1 - 2 * lump, 0.1) + 4 * skewness2
    third = free * inflation**2 * row_sum(shape * misfit**3 * (1 - lump))

    statistic, ndf = chi2_of_moments(centred, second, third)
    statistic[row_sum(ratio(difference**2, variance)) < _AGREEMENT] = 0
    return statistic[:, 0], ndf[:, 0]


def _excess_bound(found: Balance, groups: Groups) -> Floats:
    """Log of a bound that catches content where the fuller side has none, which merging hides."""
    variance = np.maximum(groups.add(found.variance), groups.add(found.observed))
    worst = ratio(groups.add(found.difference) ** 2, variance).max(axis=1)
    return np.asarray(np.log(2 * PENALTY * np.count_nonzero(variance, axis=1)) - worst / 2)


def _size(side: Side) -> Floats:
    return magnitude(side.sumw, side.sumw2)


def _own_scale(side: Side) -> Floats:
    """Each bin's own φ, freed of the bias that it has in sparse bins."""
    relative = ratio(side.sumw2, _size(side)) / side.scale
    weight = _size(side) / (_size(side) + 3 * side.scale)
    relative *= row_sum(weight) / row_sum(weight * relative)
    return side.scale * np.where(side.sumw2 > 0, relative, 1.0)


_MERGED = "Bins that hold few events were merged with others for the test."
_FEW = (
    f"One histogram has under {FEWEST_EVENTS} effective events in all, too few for this p-value "
    "to be accurate. For counts, toys give an exact one."
)
