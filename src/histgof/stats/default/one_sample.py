"""The mean and variance of one histogram's contents, if its hypothesis is true.

Sparse bins are merged into groups. Those are given in effective events, so their variance would
equal their mean if the bins' weight scales were exact. `fit_variance` corrects that, with the
better estimates that groups allow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.notes import Severity
from histgof.stats.default.differences import BinSums, Differences, SideSums, WaryDifferences
from histgof.stats.default.merging import BinGroups, merge_sparse_bins
from histgof.stats.default.regression import Regression
from histgof.stats.default.weight_scales import (
    CHI2_CAUTION,
    JUMPS,
    LEAST_STRUCTURE,
    SPARSE,
    CautionFactors,
    caution,
    fit_scale_trend,
    net_content,
    normalised_scale,
    shrink,
)
from histgof.stats.geometry import merging_order, trend_terms
from histgof.stats.outcome import Finding
from histgof.stats.rows import quotient, row_dot, row_sum
from histgof.stats.sample import Sample, cancelling, magnitude, zero_if_cancelled

# The fit to the groups' log(V/W). All are calibrated.
TREND_RIDGE = 4.0  # the penalty on each squared slope, as the bins' own trend is already out
SLOPE_PRIOR = 0.3  # γ - 1 for weights that vary, before the data are asked
SLOPE_RIDGE = 0.5  # the penalty on departing from it
FIRST_STRUCTURE = 0.05  # the variance about the trend that the first of two passes assumes
LEAST_UNLEVERED = 0.05  # keeps finite the scatter of a group that decides its own fitted value

CHANCE_SIGMAS = 3.0  # by convention, a larger excess or deficit is real, and not due to weights

# Where simulation shows that the test does not hold its size, so that the result is doubtful.
FEW_EVENTS = 15  # effective events in the whole of a weighted histogram
ERRATIC = 0.3  # the variance of log φ about its trend, if the groups are sparse

FEW = Finding(
    "few-events",
    Severity.APPROXIMATION,
    f"The weighted histogram holds under {FEW_EVENTS} effective events, too few to show how "
    "the weights vary.",
)
_USE_TOYS = " Use `toys` with the event weights as `weights=`."
NOT_POSITIVE = Finding(
    "total-not-positive",
    Severity.APPROXIMATION,
    "The fitted total is not positive. Check the sign of the weights, or give `total`.",
)


@dataclass(frozen=True, kw_only=True)
class VarianceModel:
    """The variance of each group over its mean, with what is known of the quality of that ratio."""

    ratio: Floats
    pooled_ratio: Floats  # an estimate that depends less on the group's own events
    own_share: Floats  # how much of log `ratio` comes from the group itself
    scatter: Floats  # the squared departure of the group's own log ratio from the trend
    structure: Floats  # the variance of the true log ratio about the trend, as a column
    gamma: Floats  # E[w³] E[w] / E[w²]², as a column


def fit_variance(
    content: Floats, squares: Floats, mean: Floats, terms: Callable[[], Floats]
) -> VarianceModel:
    """Shrink each group's own log(V/W) towards a trend in `terms`.

    A chance excess raises V/W as well as W. So the group's relative excess is one more term of the
    regression: its slope measures γ - 1, and is left out of the variance.
    """
    weighted = (np.abs(squares - content) > ROUNDING * squares).any(1, keepdims=True)
    if not weighted.any():
        one, zero = np.broadcast_to(1.0, mean.shape), np.broadcast_to(0.0, mean.shape)
        return VarianceModel(
            ratio=one,
            pooled_ratio=one,
            own_share=zero,
            scatter=zero,
            structure=zero[:, :1],
            gamma=one[:, :1],
        )

    size, filled = magnitude(content, squares), squares > 0
    own = np.log(quotient(squares, size, otherwise=1.0))
    noise = quotient(1.0, mean, otherwise=1.0)  # the variance of `own`
    limit = CHANCE_SIGMAS * np.sqrt(noise)  # a real mismatch says nothing about the weights
    excess = np.minimum(np.maximum(quotient(size - mean, mean), -limit), limit)
    prior = SLOPE_PRIOR * weighted
    own -= prior * excess
    regressors = np.concatenate([terms(), excess[:, None]], axis=1)
    ridges = [TREND_RIDGE] * (regressors.shape[1] - 2) + [SLOPE_RIDGE]

    structure = np.full_like(prior, FIRST_STRUCTURE)
    for _ in range(2):
        fit = Regression.fit(own, filled / (structure + noise), regressors, ridges)
        leverage, departure = fit.weight * fit.variances(), filled * (own - fit.fitted())
        scatter = departure**2 / np.maximum(1 - leverage, LEAST_UNLEVERED)
        beyond_noise = row_dot(fit.weight**2, scatter - noise) / row_dot(fit.weight, fit.weight)
        structure = np.maximum(beyond_noise, 0) + LEAST_STRUCTURE
    trend, trust = fit.fitted(slice(-1)), filled * structure / (structure + noise)

    # A fit to logarithms finds a geometric mean; the variance needs the arithmetic one.
    relative = quotient(squares, mean)
    seen = np.abs(row_sum(quotient(net_content(content, squares), mean)))
    ratios = np.exp([trend + trust * departure, trend + shrink(departure, mean * filled)])
    ratios *= row_sum(relative / ratios) / np.maximum(seen, np.sqrt(row_dot(relative, noise)))
    return VarianceModel(
        ratio=ratios[0],
        pooled_ratio=ratios[1],
        own_share=(trust + (1 - trust) * leverage) * weighted,
        scatter=scatter,
        structure=structure,
        gamma=np.maximum(1 + prior + fit.coefficients[:, -1:], 0),
    )


@dataclass(frozen=True, kw_only=True)
class MergedBins:
    """Groups of bins, in effective events. `events` is what each expects at the observed total."""

    groups: BinGroups
    difference: Floats
    squares: Floats
    variance: Floats
    events: Floats
    model: VarianceModel


@dataclass(frozen=True)
class NullModel:
    """What the project's own tests of one histogram start from."""

    differences: Differences
    merged: MergedBins
    events: Floats  # the effective events that each bin expects at the observed total
    variance: Floats  # of each bin's sum of weights


def fit_null_model(s: Sample, *, wary: bool = False) -> NullModel:
    """Estimate the weight scales, merge the sparse bins, refine the scales, and fit the total."""
    terms = cache(partial(trend_terms, s.p, s.shape, s.ordered))
    trend = fit_scale_trend(s.sumw, s.sumw2, terms, s.shape, s.ordered, wary=wary)
    shrunk = shrink(trend.departure, trend.sure_events)
    scale = normalised_scale(trend.value + shrunk, s.sumw, s.sumw2)
    content, squares, per_total = s.sumw / scale, s.sumw2 / scale / scale, s.p / scale
    # Unlike the sum of the contents, this stays positive where the weights cancel.
    level = row_sum(squares) / row_sum(per_total)
    events = level * per_total

    groups = merge_sparse_bins(events, lambda: merging_order(s.p, s.shape, s.ordered))
    group_content, group_squares, group_events = map(groups.sum, (content, squares, events))
    model = fit_variance(
        group_content, group_squares, group_events, lambda: _averaged(terms(), events, groups)
    )
    total = level * row_sum(group_content / model.ratio) / row_sum(group_events / model.ratio)
    growth = np.ones_like(total)
    if s.total is not None:
        total = s.total[:, None]
        growth = _variance_growth(total / level, row_sum(events), model.gamma)

    expected_events = growth * events
    variance = expected_events * groups.to_bins(model.ratio) * scale * scale
    factors = caution(trend, shrunk, expected_events, wary=wary)
    pooled = factors.always * expected_events * groups.to_bins(np.maximum(model.pooled_ratio, 1))
    cautious = np.maximum(pooled, factors.always * factors.for_deficit * expected_events)

    difference = group_content - total / level * group_events
    missed = groups.sum(cautious - pooled) * (difference < 0)
    group_variance = growth * group_events * model.ratio + CHI2_CAUTION * missed
    # The differences must add up to 0, so their total is fitted with the bins' own scales.
    mean = per_total * (row_sum(content) / row_sum(per_total) if s.total is None else total)
    merged = MergedBins(
        groups=groups,
        difference=difference,
        squares=group_squares,
        variance=group_variance,
        events=group_events / model.ratio,
        model=model,
    )
    differences = Differences(
        bins=BinSums.of(content - mean, mean, [SideSums(content, squares, pooled, cautious)]),
        shape=s.shape,
        ordered=s.ordered,
        observed=s.sumw,
        expected=total * s.p,
        pulls=quotient(s.sumw - total * s.p, np.sqrt(variance)),
        scale=total[:, 0],
        fits_total=s.total is None,
        free_bins=s.free_bins,
        signed=np.array([cancelling(s.sumw, s.sumw2).any(1)]),
        doubts=_doubts(s, merged, factors, total[:, 0]),
        wary=None if wary else WaryDifferences(partial(_wary, s), trend.weights_vary),
        ddof=s.ddof,
        derivatives=None if s.derivatives is None else s.derivatives / scale[:, None],
    )
    return NullModel(differences, merged, events, variance)


def _wary(s: Sample, rows: Bools) -> Differences:
    return fit_null_model(s.take(rows), wary=True).differences


def _averaged(terms: Floats, events: Floats, groups: BinGroups) -> Floats:
    """The mean of each term over each group."""
    if groups.index is None:
        return terms
    sums = np.stack([groups.sum(events * term) for term in terms.swapaxes(0, 1)], axis=1)
    return quotient(sums, sums[:, :1])


def _variance_growth(wanted: Floats, events: Floats, gamma: Floats) -> Floats:
    """The factor on the variances if the expected total is `wanted` times the observed one.

    A total that is low by chance has missed heavy events, and more of the variance with them.
    """
    by_chance = np.clip(wanted, 1, 1 + CHANCE_SIGMAS / np.sqrt(events))
    return np.asarray(wanted * by_chance ** np.maximum(gamma - 1, 0))


def _doubts(
    s: Sample, merged: MergedBins, factors: CautionFactors, total: Floats
) -> tuple[Finding, ...]:
    if s.is_unweighted.all():
        return ()
    mean_scale = quotient(row_sum(s.sumw2), row_sum(s.sumw))
    weighted = (np.abs(mean_scale * s.sumw - s.sumw2) > ROUNDING * s.sumw2).any(1)
    used = merged.events > 0
    typical_events = used.sum(1) / (used / (1 + merged.events)).sum(1) - 1
    erratic = (merged.model.structure[:, 0] > ERRATIC) & (typical_events < SPARSE)
    if s.total is None:
        total = zero_if_cancelled(total, s.sumw)
    return (
        replace(FEW, text=FEW.text + _USE_TOYS * s.allows_toys).at(
            weighted & (merged.events.sum(1) < FEW_EVENTS)
        ),
        JUMPS.at(erratic | factors.falls_short),
        NOT_POSITIVE.at(total <= 0),
    )
