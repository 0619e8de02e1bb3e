"""The two-sample `robust` test."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import ROUNDING, Floats
from histgof.stats.core.outcome import Details, Finding, Outcome
from histgof.stats.core.pieces import binwise, summed
from histgof.stats.core.rows import ratio, row_dot, row_max, row_sum
from histgof.stats.core.weight_scales import POOLING_COST
from histgof.stats.robust.excess import PENALTY, with_bound
from histgof.stats.robust.geometry import merging_path
from histgof.stats.robust.merging import GROUP_EVENTS, Groups, merge
from histgof.stats.robust.statistic import chi2_of_moments
from histgof.stats.two_sample.balance import Balance, balance
from histgof.stats.two_sample.pair import Pair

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
    groups = _merged(found, pair, EVEN_EVENTS, SKEW_EVENTS)
    statistic, ndf = _matched_chi2(found, groups, fitted=int(pair.ratio is None))
    bound = _excess_bound(found, _merged(found, pair, SEARCH_EVENTS, 0.0))
    statistic, log_pvalue = with_bound(statistic, ndf, bound)

    def details() -> Details:
        merged = np.count_nonzero(groups.add(found.variance), axis=1) < pair.a.bins
        fewest = np.minimum(*(row_sum(x.size / x.scale) for x in (found.a, found.b)))[:, 0]
        return Details(
            ratio(found.difference, np.sqrt(found.variance)),
            doubts=(Finding(fewest < FEWEST_EVENTS * (1 - ROUNDING), _FEW),),
            remarks=(Finding(merged, _MERGED),),
        )

    return Outcome(statistic, ndf, found.ratio, details, log_pvalue=log_pvalue)


def _merged(found: Balance, pair: Pair, even: float, skew: float) -> Groups:
    filling = _filling(found, even, skew)
    # Rounded, so that the last digits cannot decide the order of equally filled categories.
    return merge(
        filling, lambda: merging_path(filling.astype(np.float32), pair.a.shape, pair.a.ordered)
    )


@binwise
def _filling(found: Balance, even: float, skew: float) -> Floats:
    needed = even + skew * (found.odds - 1) ** 2 / found.odds if skew else even
    return GROUP_EVENTS * found.events / needed


def _matched_chi2(found: Balance, groups: Groups, fitted: int) -> tuple[Floats, Floats]:
    pooled, *biases = _pooling_sums(found)
    sums = groups.add_each(_moments(found, biases[0] / biases[1], biases[2] / biases[3]))
    count, squares, apart, second, third = _over_groups(*sums)
    free = np.maximum(count - fitted, 1) / count
    inflation = 1 + POOLING_COST / pooled
    second, third = free * inflation * second, free * inflation**2 * third
    statistic, ndf = chi2_of_moments(squares + fitted, second, third)
    statistic[apart < _AGREEMENT] = 0
    return statistic[:, 0], ndf[:, 0]


@summed
def _pooling_sums(found: Balance) -> tuple[Floats, ...]:
    """The events behind the pooled scales, and each side's bias of φ in sparse bins as a ratio."""
    sums = [row_sum(found.events / (2 + found.odds + 1 / found.odds))]
    for side in found.a, found.b:
        weight = side.size / (side.size + 3 * side.scale)
        sums += row_sum(weight), row_dot(weight, side.own_scale / side.scale)
    return tuple(sums)


@binwise
def _moments(found: Balance, unbias_a: Floats, unbias_b: Floats) -> tuple[Floats, ...]:
    variance, odds = found.variance, found.odds
    step = np.sqrt(ratio(variance, found.events))
    own_a, own_b = (
        np.where(side.sumw2 > 0, side.own_scale * factor, side.scale)
        for side, factor in ((found.a, unbias_a), (found.b, unbias_b))
    )
    return (
        *_differences(found),
        variance * step * (odds - 1) / np.sqrt(odds),
        variance * step**2,
        variance * (own_a + own_b) / (own_a / odds + own_b * odds),
    )


@binwise
def _differences(found: Balance) -> tuple[Floats, Floats, Floats]:
    return found.variance, found.difference, found.observed


@summed
def _over_groups(
    variance: Floats, difference: Floats, observed: Floats, skew: Floats, lump: Floats,
    misfit: Floats,
) -> tuple[Floats, ...]:  # fmt: skip
    skewness2 = ratio(ratio(skew, variance) ** 2, variance)
    lump = LUMPINESS * ratio(ratio(lump, variance), variance)
    misfit = ratio(misfit, variance)
    second = misfit * misfit * (1 - lump)
    shape = 8 * np.maximum(1 - 2 * lump, 0.1) + 4 * skewness2
    return (
        row_sum(variance > 0),
        row_sum(ratio(difference**2 - observed, variance)),
        row_sum(ratio(difference**2, variance)),
        2 * row_sum(second),
        row_dot(shape * misfit, second),
    )


def _excess_bound(found: Balance, groups: Groups) -> Floats:
    """Log of a bound that catches content where the fuller side has none, which merging hides."""
    pooled, difference, observed = groups.add_each(_differences(found))
    variance = np.maximum(pooled, observed)
    worst = row_max(ratio(difference**2, variance))
    return (np.log(2 * PENALTY * row_sum(variance != 0)) - worst / 2)[:, 0]


_MERGED = "Bins that hold few events were merged with others for the test."
_FEW = (
    f"One histogram has under {FEWEST_EVENTS} effective events in all, too few for this p-value "
    "to be accurate. For counts, toys give an exact one."
)
