"""The steps of the `robust` test of a histogram against a hypothesis, in order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import ROUNDING, Floats
from histgof.notes import Severity
from histgof.stats.core.geometry import merging_order, trend_terms
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.precision import zero_if_cancelled
from histgof.stats.core.rows import divide, quotient, row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.core.weight_scales import rough_log_scale
from histgof.stats.robust.excess import excess_bound, with_bound
from histgof.stats.robust.merging import MERGED, Groups, merge_sparse_bins
from histgof.stats.robust.statistic import least_squares_total, matched_chi2, variance_growth
from histgof.stats.robust.variance import VarianceModel, fit_variance, observed_level, rough_scale

FEW_EVENTS = 15
ERRATIC = 0.3  # variance of log φ about its trend
SPARSE_GROUP = 10


@dataclass(frozen=True)
class NullModel:
    """The mean and variance of the contents if the hypothesis is true.

    `total` is a column, `variance` and `events` are given for each bin, and `groups` are the merged
    bins. `sumw`, `sumw2`, `p` and `model` are those of the groups.
    """

    total: Floats
    variance: Floats
    events: Floats
    groups: Groups
    sumw: Floats
    sumw2: Floats
    p: Floats
    model: VarianceModel
    growth: Floats | float


def robust(s: Sample) -> Outcome:
    """Test each histogram. Bins with p = 0 must be empty, and no histogram may be."""
    null = fit_null_model(s)
    fitted = s.ddof + (s.total is None)
    chi2, ndf = matched_chi2(
        null.sumw, null.sumw2, null.total * null.p, null.p, null.model, null.growth, fitted
    )
    bound = excess_bound(s.sumw, s.sumw2, s.p, null.total, null.events)
    statistic, log_pvalue = with_bound(chi2, ndf, bound)
    return Outcome(
        statistic=statistic,
        ndf=ndf,
        log_pvalue=log_pvalue,
        scale=null.total[:, 0],
        residuals=quotient(s.sumw - null.total * s.p, np.sqrt(null.variance)),
        findings=(MERGED.at((null.p > 0).sum(1) < s.bins), *_doubts(s, null)),
    )


def fit_null_model(s: Sample) -> NullModel:
    """Merge the sparse bins, estimate the variance of each group, and fit the total."""
    terms, origin = trend_terms(s.p, s.shape, s.ordered), rough_log_scale(s)
    rough = rough_scale(s.sumw, s.sumw2, terms, origin)
    events = row_sum(np.abs(s.sumw)) * s.p / rough
    if not (seen := row_sum(events) > 0).all():
        events = np.where(seen, events, observed_level(s.sumw, s.sumw2, s.p, rough) * s.p / rough)

    groups = merge_sparse_bins(events, lambda: merging_order(s.p, s.shape, s.ordered))
    sumw, sumw2, p = groups.sum(s.sumw), groups.sum(s.sumw2), groups.sum(s.p)
    group_terms, group_rough = terms, rough
    if groups.index is not None:
        averages = [quotient(groups.sum(s.p * term), p) for term in terms.swapaxes(0, 1)]
        group_terms = np.stack(averages, axis=1)
        group_rough = quotient(groups.sum(s.p * rough), p, otherwise=1.0)
    model = fit_variance(sumw, sumw2, p, group_terms, group_rough, origin)

    total = least_squares_total(sumw, p, model.scale)
    growth: Floats | float = 1.0
    if s.total is not None:
        total, growth = s.total[:, None], variance_growth(s.total[:, None], total, model)
    # Each group's variance is shared among its bins as the rough φ suggests.
    share, group_variance = s.p * rough, model.level * p * model.scale * growth
    variance = share * groups.to_bins(quotient(group_variance, groups.sum(share)))
    return NullModel(total, variance, events, groups, sumw, sumw2, p, model, growth)


def _doubts(s: Sample, null: NullModel) -> list[Finding]:
    """The cases in which simulation shows that the test can reject too often."""
    mean_scale = quotient(row_sum(s.sumw2), row_sum(s.sumw))
    weighted = (np.abs(mean_scale * s.sumw - s.sumw2) > ROUNDING * s.sumw2).any(1)
    events = null.model.level * null.p / null.model.scale
    used = events > 0
    typical_events = used.sum(1) / divide(1.0, 1 + events, used).sum(1) - 1
    total = null.total[:, 0]
    if s.total is None:
        total = zero_if_cancelled(total, s.sumw)
    return [
        FEW.at(weighted & (events.sum(1) < FEW_EVENTS)),
        JUMPS.at((null.model.structure[:, 0] > ERRATIC) & (typical_events < SPARSE_GROUP)),
        NOT_POSITIVE.at(total <= 0),
    ]


FEW = Finding(
    "few-events",
    Severity.APPROXIMATION,
    f"The weighted histogram holds under {FEW_EVENTS} effective events, too few to show how "
    "the weights vary. Use `toys` with the event weights as `weights=`.",
)
JUMPS = Finding(
    "weights-jump",
    Severity.APPROXIMATION,
    "The typical weight jumps between bins that hold few events, so the p-value may be too "
    "small. Use wider bins, or `toys` with each bin's event weights as `weights=`.",
)
NOT_POSITIVE = Finding(
    "total-not-positive",
    Severity.APPROXIMATION,
    "The fitted total is not positive. Check the sign of the weights, or give `total`.",
)
