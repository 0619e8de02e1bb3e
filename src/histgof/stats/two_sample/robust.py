"""The `robust` test of two histograms."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.caution import POOLING_COST
from histgof.stats.core.differences import Differences
from histgof.stats.core.geometry import merging_order
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.rows import quotient, row_dot, row_sum
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.robust.excess import PENALTY, with_bound
from histgof.stats.robust.merging import GROUP_EVENTS, MERGED, Groups, merge_sparse_bins
from histgof.stats.robust.statistic import CHI2_CAUTION, chi2_of_moments
from histgof.stats.two_sample.differences import differences
from histgof.stats.two_sample.pair import Pair
from histgof.stats.two_sample.scaling import Scaled, ScaledPair, scale_pair

# A group should hold this many events of both histograms, and more where the odds are uneven.
EVEN_EVENTS = 7.0
SKEW_EVENTS = 6.0
DISCRETENESS = 0.6  # below the 1 that counts have, since cancelling weights hide events
SEARCH_EVENTS = 40.0
_IDENTICAL = 1e-20


def robust(pair: Pair) -> Outcome:
    """Test each pair. Neither histogram may be empty."""
    scaled = scale_pair(pair)
    bound = _excess_bound(scaled, _merged(scaled, pair, SEARCH_EVENTS))
    return with_bound(robust_chi2(pair, scaled, differences(pair, scaled)), bound)


def robust_chi2(pair: Pair, scaled: ScaledPair, found: Differences) -> Outcome:
    """Sum the squared differences over groups of bins, and match a χ² to three moments."""
    groups = _merged(scaled, pair, EVEN_EVENTS + SKEW_EVENTS * (scaled.odds - 1) ** 2 / scaled.odds)
    statistic, ndf = _matched_chi2(scaled, found, groups)
    merged = np.count_nonzero(groups.sum(scaled.variance), axis=1) < pair.a.bins
    return found.outcome(statistic, ndf, chi2_logsf(statistic, ndf), MERGED.at(merged))


def _merged(scaled: ScaledPair, pair: Pair, needed: Floats | float) -> Groups:
    """Groups that each hold about the `needed` events."""
    filling = GROUP_EVENTS * scaled.events / needed
    # Rounded, so that the last digits cannot decide the order of equally filled categories.
    return merge_sparse_bins(
        filling, lambda: merging_order(filling.astype(np.float32), pair.a.shape, pair.a.ordered)
    )


def _matched_chi2(scaled: ScaledPair, found: Differences, groups: Groups) -> tuple[Floats, Floats]:
    """Σ (d² - V) / σ² over the groups, with the moments that it has given the pooled events."""
    odds, each = scaled.odds, scaled.variance
    variance, difference = groups.sum(each), groups.sum(scaled.difference)
    step = np.sqrt(quotient(each, scaled.events))  # what one event adds to the difference
    own_a, own_b = _own_scale(scaled.a), _own_scale(scaled.b)

    sides = found.bins.sides
    missed_a, missed_b = map(groups.sum, (sides.cautious - sides.variance) / scaled.weight**2)
    cautious = variance + CHI2_CAUTION * np.where(difference < 0, missed_a, missed_b)
    third_moment = groups.sum(each * step * (odds - 1) / np.sqrt(odds))
    skewness2 = quotient(quotient(third_moment, variance) ** 2, variance)
    discreteness = DISCRETENESS * quotient(quotient(groups.sum(each * step**2), variance), variance)
    # The true variance over the one used, if the bins' own φ were right.
    misfit = quotient(groups.sum(each * (own_a + own_b) / (own_a / odds + own_b * odds)), variance)
    second = misfit**2 * (1 - discreteness)
    third = (8 * np.maximum(1 - 2 * discreteness, 0.1) + 4 * skewness2) * misfit * second

    count, fitted = row_sum(variance > 0), int(found.fits_total)
    free = np.maximum(count - fitted, 1) / count
    inflation = 1 + POOLING_COST / row_sum(scaled.events / (2 + odds + 1 / odds))
    squares = row_sum(quotient(difference**2 - groups.sum(scaled.observed_variance), cautious))
    statistic, ndf = chi2_of_moments(
        squares + fitted,
        free * inflation * 2 * row_sum(second),
        free * inflation**2 * row_sum(third),
    )
    statistic[quotient(difference**2, variance).sum(1) < _IDENTICAL] = 0
    return statistic, ndf


def _own_scale(x: Scaled) -> Floats:
    """Each bin's own φ, less the bias that it has in sparse bins."""
    own, weight = quotient(x.sumw2, x.size), x.size / (x.size + 3 * x.scale)
    return np.where(x.sumw2 > 0, own * (row_sum(weight) / row_dot(weight, own / x.scale)), x.scale)


def _excess_bound(scaled: ScaledPair, groups: Groups) -> Floats:
    """A bound on log p for content where the fuller histogram has none, which merging hides."""
    variance = np.maximum(groups.sum(scaled.variance), groups.sum(scaled.observed_variance))
    worst = quotient(groups.sum(scaled.difference) ** 2, variance).max(1)
    return np.asarray(np.log(2 * PENALTY * (variance != 0).sum(1)) - worst / 2)
