"""P-values from histograms simulated under the hypothesis."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.rows import quotient
from histgof.stats.core.sample import Sample
from histgof.stats.methods import Method, Total
from histgof.stats.robust.null_model import fit_null_model
from histgof.stats.run.one_sample import run_test
from histgof.stats.toys.ranking import Toys, toy_log_pvalue, with_toy_pvalues
from histgof.stats.toys.sources import MOST_EVENTS, Source
from histgof.stats.toys.weights import UNIT_WEIGHT, WeightDistribution

# Given weights do not describe a histogram whose V/W is off by more than this factor.
_MISMATCH = 3.0
_WELL_FILLED = 25

Weights = list[WeightDistribution] | None


def with_toys(method: Method[Sample], s: Sample, outcome: Outcome, toys: Toys) -> Outcome:
    """Replace each finite p-value by the share of toys that are as discrepant as the histogram."""
    rows, log_pvalue = np.isfinite(outcome.log_pvalue), outcome.log_pvalue.copy()
    observed = _discrepancy(method, outcome)
    for i in np.flatnonzero(rows):
        log_pvalue[i] = _simulate(method, s.take(slice(i, i + 1)), observed[i], toys)
    exact = rows & (s.is_unweighted | s.is_empty | (toys.weights is not None))
    rows &= ~np.isnan(log_pvalue)
    assumed = (finding.within(rows) for finding in assumptions(method, s, toys.weights))
    return with_toy_pvalues(outcome, log_pvalue, exact).noting(*assumed)


def null_source(method: Method[Sample], row: Sample, weights: Weights) -> Source | None:
    """What the toys of one histogram are drawn from; None if they cannot be drawn."""
    n, expected = row.n[0], row.expected(row.total_or_sum)[0]
    if weights is not None:
        scales = 1 / row.unit
        rates = expected / scales / [weight.moment(1) for weight in weights]
    elif row.is_unweighted[0] or row.is_empty[0]:
        rates, scales, weights = expected, np.ones(1), [UNIT_WEIGHT]
        # Conditioning on the observed number of events is exact, whatever the true total.
        if row.total is None and not method.needs_n:
            events = row.sumw.sum()
            return Source(rates, scales, weights, round(events)) if events < MOST_EVENTS else None
    else:
        null = fit_null_model(row)
        mean, variance = null.differences.expected[0], np.where(row.used, null.variance, 0.0)[0]
        weight = WeightDistribution.lognormal(n / (mean * quotient(mean, variance)).sum())
        scales = quotient(variance, mean) * weight.moment(1) / weight.moment(2)
        rates, weights = quotient(mean, scales * weight.moment(1)), [weight]
    if not 0 < rates.sum() < MOST_EVENTS or (method.needs_n and n > MOST_EVENTS):
        return None
    if method.needs_n:
        return Source(rates * n / rates.sum(), scales, weights, round(n))
    return Source(rates, scales, weights)


def assumptions(method: Method[Sample], s: Sample, weights: Weights) -> list[Finding]:
    """What the toys assume about the weights, and where that matters."""
    if weights is not None:
        return [GIVEN.at(np.ones_like(s.is_empty)), MISMATCHED.at(_mismatched(s, weights))]
    guessed = ~(s.is_unweighted | s.is_empty)
    sparse = (s.used & (s.effective_events < _WELL_FILLED)).any(1)
    return [
        COUNTS.at(~guessed),
        EQUAL.at(guessed & np.isnan(s.n)),
        LOGNORMAL.at(guessed & ~np.isnan(s.n)),
        SENSITIVE.at(guessed & sparse & (method.rule is not None)),
    ]


def _simulate(method: Method[Sample], row: Sample, observed: float, toys: Toys) -> float:
    """The logarithm of one histogram's p-value."""
    if (source := null_source(method, row, toys.weights)) is None:
        return np.nan
    total = (source.rates * source.scales * [weight.moment(1) for weight in source.weights]).sum()
    knows_total = row.total is not None or method.total is Total.ASSUMED

    def discrepancies(count: int) -> Floats:
        sumw, sumw2, n = source.draw(count, toys.rng)
        drawn = Sample.of(
            sumw,
            sumw2,
            row.p,
            n=np.where(np.isnan(row.n), np.nan, n),
            total=np.full(count, total) if knows_total else None,
            shape=row.shape,
            ordered=row.ordered,
        )
        return _discrepancy(method, run_test(method, drawn))

    return toy_log_pvalue(discrepancies, observed, toys.count, source.rates.size)


def _discrepancy(method: Method[Sample], outcome: Outcome) -> Floats:
    return -outcome.log_pvalue if method.ranks_by_pvalue else outcome.statistic


def _mismatched(s: Sample, weights: list[WeightDistribution]) -> Bools:
    """Whether the weights predict the wrong V, over all bins or in a well-filled one."""
    predicted = s.sumw * [x.moment(2) / x.moment(1) for x in weights] / s.unit[:, None]
    overall = predicted.sum(1) / s.sumw2.sum(1)
    each = np.where(s.effective_events >= _WELL_FILLED, predicted / s.sumw2, 1.0)
    factors = np.column_stack([overall, each])
    return np.asarray(((factors > _MISMATCH) | (factors < 1 / _MISMATCH)).any(1))


_ADVICE = "Pass the event weights as `weights=` to assume nothing."
GIVEN = Finding("toy-weights", Severity.REMARK, "The toys draw their weights from those given.")
COUNTS = Finding("toy-weights", Severity.REMARK, "The toys are unweighted counts.")
EQUAL = Finding(
    "toy-weights",
    Severity.REMARK,
    f"The toys assume that all events within a bin have one positive weight. {_ADVICE}",
)
LOGNORMAL = Finding(
    "toy-weights",
    Severity.REMARK,
    f"The toys assume lognormal weights in each bin, as wide as n implies. {_ADVICE}",
)
SENSITIVE = Finding(
    "toy-weights-matter",
    Severity.DOUBT,
    f"With under {_WELL_FILLED} effective events in a bin, this p-value depends on that choice.",
)
MISMATCHED = Finding(
    "toy-weights-mismatch",
    Severity.DOUBT,
    "The weights given do not match the histogram's sums of squared weights. "
    "Give them on the histogram's scale, and bin by bin if they differ between bins.",
)
