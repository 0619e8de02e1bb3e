"""The χ² part, for one histogram and for two. On its own it is the method "robust".

The statistic is Σ (d² - V) / σ² over groups of bins, against the χ² distribution that has its
first three moments. Merging could hide two things, which are therefore looked for apart: events
where almost none are expected, and the fine structure within the groups.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.default.differences import BinSums, Differences, PartFigures, in_far_tail, is_far
from histgof.stats.default.merging import (
    GROUP_EVENTS,
    MERGED,
    UNMERGED,
    BinGroups,
    merge_sparse_bins,
)
from histgof.stats.default.one_sample import MergedBins, NullModel, fit_null_model
from histgof.stats.default.two_sample import (
    ScaledHistogram,
    ScaledPair,
    pair_differences,
    scale_pair,
)
from histgof.stats.default.weight_scales import CHI2_CAUTION, POOLING_COST, precision
from histgof.stats.geometry import merging_order
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.published.classic import pearson
from histgof.stats.rows import quotient, row_dot, row_sum
from histgof.stats.sample import Pair, Sample, cancelling
from histgof.stats.tails import chi2_logsf, chi2_with_logsf

LEAST_NDF = 0.5  # below this a χ² distribution piles up at zero, and its own mean is unlikely
NOISE_LIMIT = 5.0  # calibrated: the most that chance adds to the variance of log φ, times events
LEEWAY = 0.4  # calibrated: times ndf/χ², by which a term may exceed its significance squared

# The searches for events where almost none are expected.
DECADES = 8  # of expected events below 1 that are searched; lower ones join the last
PENALTY = 20.0  # by choice, each of the two searches may add a twentieth to the false rejections

# Two histograms. All but the last are calibrated.
EVEN_EVENTS = 7.0  # that a group should hold, of both together
SKEW_EVENTS = 6.0  # more for each unit of squared skewness, which uneven odds bring
SEARCH_EVENTS = 40.0  # that a group holds in the search for content where one side has none
DISCRETENESS = 0.6  # below the 1 that counts have, since cancelling weights hide events
LEAST_THIRD_MOMENT = 0.1  # the share of a group's Gaussian third moment that discreteness leaves
_IDENTICAL = 1e-20  # a χ² below this is the rounding of two equal histograms

# The fine structure. These only keep its formulas where they hold.
LEAST_FINE_NDF = 1.0  # with fewer, hardly any bin expects two events, and no χ² describes the sum
LEAST_FREE_SHARE = 0.1  # of its variance that fitted parameters leave
LEAST_SKEWNESS = 0.01  # two counts of even odds have none, which would make the ndf infinite


class MatchedChi2(NamedTuple):
    """A sum of `terms` that each have the mean 0, shifted and scaled to a χ² `statistic`."""

    statistic: Floats
    ndf: Floats
    terms: Floats

    @classmethod
    def of(cls, terms: Floats, mean: Floats | float, second: Floats, third: Floats) -> MatchedChi2:
        """With the ndf that gives the sum these three cumulants."""
        ndf = np.maximum(8 * second**3 / third**2, LEAST_NDF)
        scale = np.sqrt(2 * ndf / second)
        statistic = np.maximum(ndf + (row_sum(terms) - mean) * scale, 0)
        return cls(statistic[:, 0], ndf[:, 0], terms * scale)

    def outcome(self, differences: Differences, groups: BinGroups, merged: Finding) -> Outcome:
        """With the statistic lowered to the χ² that has the p-value, where that was raised."""
        plain = chi2_logsf(self.statistic, self.ndf)
        log_pvalue = self.log_pvalue(differences, groups)
        outcome = differences.outcome(self.statistic, self.ndf, plain, merged)
        return _with_pvalue(outcome, log_pvalue, log_pvalue > plain)

    def log_pvalue(self, differences: Differences, groups: BinGroups = UNMERGED) -> Floats:
        """The χ² tail. Far out, no term counts for more than the significance of its own group.

        A square has a longer tail than any χ²: 18 events where 4.4 are expected make a term of 38,
        but their significance squared is 24.
        """
        log_pvalue = chi2_logsf(self.statistic, self.ndf)
        if not (far := is_far(log_pvalue)).any():
            return log_pvalue

        def limited(bins: Floats, rows: Bools) -> Floats:
            sums = BinSums(np.array([*map(groups.take(rows).sum, bins)]))
            statistic, ndf = self.statistic[rows], self.ndf[rows]
            most = sums.deviance * (1 + LEEWAY * ndf / statistic)[:, None]
            return chi2_logsf(statistic - np.fmax(self.terms[rows] - most, 0).sum(1), ndf)

        log_pvalue[far] = in_far_tail(
            log_pvalue[far], limited(differences.bins.values[:, far], far)
        )
        return differences.checked(log_pvalue, lambda wary, rows: limited(wary.bins.values, rows))


def robust_test(s: Sample) -> Outcome:
    """Test each histogram. Bins with p = 0 must be empty, and no histogram may be."""
    null = fit_null_model(s)
    bound = single_bin_bound(s, null.differences.scale[:, None])
    return with_bound(merged_chi2(s, null), bound)


def merged_chi2(s: Sample, null: NullModel) -> Outcome:
    """The χ² of the merged bins, or the bound from the nearly empty bins if that is stronger."""
    differences, merged = null.differences, null.merged
    chi2 = _matched_chi2(merged, fitted=s.ddof + (s.total is None))
    was_merged = MERGED.at((merged.events > 0).sum(1) < s.bins)
    outcome = chi2.outcome(differences, merged.groups, was_merged)
    return with_bound(outcome, sparse_bins_bound(s, differences.scale[:, None], null.events))


def filled_chi2(s: Sample, differences: Differences, rows: Bools) -> Outcome:
    """Pearson's χ² of these well-filled `rows`. Even their tails are longer than it assumes."""
    outcome = pearson(s)
    # That of a weighted row means nothing, and must not set off the checks of the far tail.
    chi2 = MatchedChi2(np.where(rows, outcome.statistic, 0), outcome.ndf, outcome.residuals**2 - 1)
    return replace(outcome, log_pvalue=chi2.log_pvalue(differences)).take(rows)


def _matched_chi2(merged: MergedBins, fitted: int) -> MatchedChi2:
    """Σ (d² - V) / σ² over the groups, after so many parameters were `fitted`."""
    model, used, gamma = merged.model, merged.variance > 0, merged.model.gamma
    groups = row_sum(used)
    free = np.maximum(groups - fitted, 1)
    own = model.own_share / (1 + merged.events)

    terms = quotient(merged.difference**2 - merged.squares, merged.variance)
    mean = free - groups + gamma * np.maximum(gamma - 1, 0) * row_sum(own)
    inflation = 1 + row_sum(np.minimum(model.scatter, NOISE_LIMIT * own)) / groups
    skewness2 = gamma**2 * row_sum(used / np.maximum(merged.events, 1)) / groups
    second, third = 2 * free * inflation, (8 + 4 * skewness2) * free * inflation**3
    return MatchedChi2.of(terms, mean, second, third)


def single_bin_bound(s: Sample, total: Floats) -> Floats:
    """The bound on log p from the bin with the most significant excess."""
    sumw, expected = np.sign(total) * s.sumw, np.abs(total) * s.p
    exponents = _chernoff_exponent(sumw, s.sumw2, expected, _signed(sumw, s.sumw2))
    return np.asarray(np.log(PENALTY * np.maximum(s.bins, 1)) - exponents.max(1))


def sparse_bins_bound(s: Sample, total: Floats, events: Floats) -> Floats:
    """The bound from the bins that expect under 1, 0.1, 0.01... effective `events`, together."""
    if (events >= 1).all():
        return np.full(len(events), np.inf)
    sumw, expected = np.sign(total) * s.sumw, np.abs(total) * s.p
    # fmax, since a histogram outside the range of floating point must not stop the others.
    decade = np.log10(np.minimum(np.fmax(events, 10.0**-DECADES), 1))
    classes = BinGroups((decade + DECADES + ROUNDING).astype(np.intp))
    w, v, mu = (classes.sum(x)[:, :DECADES].cumsum(1) for x in (sumw, s.sumw2, expected))
    exponents = _chernoff_exponent(w, v, mu, _signed(sumw, s.sumw2))
    return np.asarray(np.log(PENALTY * DECADES) - exponents.max(1))


def _signed(sumw: Floats, sumw2: Floats) -> Bools:
    return np.asarray(cancelling(sumw, sumw2).any(1, keepdims=True))


def _chernoff_exponent(sumw: Floats, sumw2: Floats, mean: Floats, signed: Bools) -> Floats:
    """-log of Chernoff's bound: for a scaled Poisson sum, or a normal one if weights are signed."""
    above = np.maximum(sumw - mean, 0.0)
    poisson = sumw * np.maximum(sumw * np.log1p(quotient(above, mean)) - above, 0.0)
    return quotient(np.where(signed, above * above / 2, poisson), sumw2)


def with_bound(chi2: Outcome, bound: Floats) -> Outcome:
    """Where the `bound` on log p is smaller, it replaces the p-value and sets the statistic."""
    return _with_pvalue(chi2, bound, bound < chi2.log_pvalue)


def _with_pvalue(chi2: Outcome, log_pvalue: Floats, rows: Bools) -> Outcome:
    """The marked rows get this p-value, and the χ² that has it as their statistic."""
    if not rows.any():
        return chi2
    statistic = chi2.statistic.copy()
    statistic[rows] = chi2_with_logsf(log_pvalue[rows], chi2.ndf[rows])
    return replace(
        chi2, statistic=statistic, log_pvalue=np.where(rows, log_pvalue, chi2.log_pvalue)
    )


def robust_pair_test(pair: Pair) -> Outcome:
    """Test each pair. Neither histogram may be empty."""
    scaled = scale_pair(pair)
    bound = _pair_excess_bound(scaled, _merged_pair(scaled, pair, SEARCH_EVENTS))
    return with_bound(pair_chi2(pair, scaled, pair_differences(pair, scaled)), bound)


def pair_chi2(pair: Pair, scaled: ScaledPair, differences: Differences) -> Outcome:
    """Sum the squared differences over groups of bins, and match a χ² to three moments."""
    groups = _merged_pair(
        scaled, pair, EVEN_EVENTS + SKEW_EVENTS * (scaled.odds - 1) ** 2 / scaled.odds
    )
    chi2 = _matched_pair_chi2(scaled, differences, groups)
    merged = np.count_nonzero(groups.sum(scaled.variance), axis=1) < pair.a.bins
    return chi2.outcome(differences, groups, MERGED.at(merged))


def _merged_pair(scaled: ScaledPair, pair: Pair, needed: Floats | float) -> BinGroups:
    """Groups that each hold about the `needed` events."""
    filling = GROUP_EVENTS * scaled.events / needed
    # Rounded, so that the last digits cannot decide the order of equally filled categories.
    return merge_sparse_bins(
        filling, lambda: merging_order(filling.astype(np.float32), pair.a.shape, pair.a.ordered)
    )


def _matched_pair_chi2(
    scaled: ScaledPair, differences: Differences, groups: BinGroups
) -> MatchedChi2:
    """Σ (d² - V) / σ² over the groups, with the moments that it has given the pooled events."""
    odds, each = scaled.odds, scaled.variance
    variance, difference = groups.sum(each), groups.sum(scaled.difference)
    step = np.sqrt(quotient(each, scaled.events))  # what one event adds to the difference
    own_a, own_b = _own_scale(scaled.a), _own_scale(scaled.b)

    sides = differences.bins.sides
    missed_a, missed_b = map(groups.sum, (sides.cautious - sides.variance) / scaled.weight**2)
    cautious = variance + CHI2_CAUTION * np.where(difference < 0, missed_a, missed_b)
    third_moment = groups.sum(each * step * (odds - 1) / np.sqrt(odds))
    skewness2 = quotient(quotient(third_moment, variance) ** 2, variance)
    discreteness = DISCRETENESS * quotient(quotient(groups.sum(each * step**2), variance), variance)
    # The true variance over the one used, if the bins' own φ were right.
    misfit = quotient(groups.sum(each * (own_a + own_b) / (own_a / odds + own_b * odds)), variance)
    second = misfit**2 * (1 - discreteness)
    third = (
        (8 * np.maximum(1 - 2 * discreteness, LEAST_THIRD_MOMENT) + 4 * skewness2) * misfit * second
    )

    count, fitted = row_sum(variance > 0), int(differences.fits_total)
    free = np.maximum(count - fitted, 1) / count
    inflation = 1 + POOLING_COST / row_sum(scaled.events / (2 + odds + 1 / odds))
    chi2 = MatchedChi2.of(
        quotient(difference**2 - groups.sum(scaled.observed_variance), cautious),
        -fitted,
        free * inflation * 2 * row_sum(second),
        free * inflation**2 * row_sum(third),
    )
    chi2.statistic[quotient(difference**2, variance).sum(1) < _IDENTICAL] = 0
    return chi2


def _own_scale(x: ScaledHistogram) -> Floats:
    """Each bin's own φ, less the bias that it has in sparse bins."""
    own, weight = quotient(x.sumw2, x.size), precision(x.size / x.scale)
    return np.where(x.sumw2 > 0, own * (row_sum(weight) / row_dot(weight, own / x.scale)), x.scale)


def _pair_excess_bound(scaled: ScaledPair, groups: BinGroups) -> Floats:
    """A bound on log p for content where the fuller histogram has none, which merging hides."""
    variance = np.maximum(groups.sum(scaled.variance), groups.sum(scaled.observed_variance))
    worst = quotient(groups.sum(scaled.difference) ** 2, variance).max(1)
    return np.asarray(np.log(2 * PENALTY * (variance != 0).sum(1)) - worst / 2)


def fine_structure(differences: Differences) -> PartFigures:
    """Σ (d² - V) / (σ² + 1) over the unmerged bins, against the χ² with its first three moments.

    d² - V is a sum over pairs of different events, so its mean is 0 whatever the weights. The 1 is
    one effective event, and keeps a nearly empty bin from deciding. The statistic is the sum in
    units of its standard deviation.
    """
    bins, estimated = differences.bins, differences.variance
    variance = bins.null_variances.sum(0)
    skew, discreteness, one_event = _event_sizes(differences)
    denominator = estimated + one_event
    terms = (bins.difference**2 - bins.sides.squares.sum(0)) / denominator

    # Each fitted parameter takes away one typical bin.
    share, fitted = estimated / denominator, differences.fits_total + differences.ddof
    typical = quotient(row_dot(share * (1 - discreteness), estimated), row_sum(estimated))
    mean = -fitted * typical
    free = np.maximum(1 - fitted * quotient(typical**2, row_dot(share, share)), LEAST_FREE_SHARE)

    size = variance / denominator
    second = free * size**2 * (1 - discreteness)
    lumps = skew * quotient(variance, estimated) ** 2 / denominator
    third = row_dot(second, 8 * size * np.maximum(1 - 2 * discreteness, 0) + 4 * lumps)
    second = 2 * row_sum(second)
    chi2 = MatchedChi2.of(terms, mean, second, np.maximum(third, LEAST_SKEWNESS * second**1.5))
    sigma = ((row_sum(terms) - mean) / np.sqrt(second))[:, 0]
    figures = sigma, chi2.log_pvalue(differences)
    return PartFigures.of(*np.where(chi2.ndf >= LEAST_FINE_NDF, figures, np.nan))


def _event_sizes(differences: Differences) -> tuple[Floats | float, Floats | float, Floats | float]:
    """What single events do to a bin's d: its squared skewness times σ², 1/events, and their size.

    The variance of two histograms is that given their events together. A bin of N such events has
    N (N - 1) pairs, where a Poisson count with that mean has N².
    """
    if not differences.is_comparison:
        return 1.0, 0.0, 1.0
    sides = differences.bins.sides
    step_a = quotient(sides.variance[0], differences.variance, otherwise=0.5)
    product, skew = step_a * (1 - step_a), (2 * step_a - 1) ** 2
    squares = sides.squares.sum(0)
    single = np.abs(np.abs(sides.content).sum(0) ** 2 - squares) <= ROUNDING * squares
    per_event = np.where(single, 1.0, np.minimum(quotient(product, differences.variance), 0.5))
    return skew, per_event, skew + product
