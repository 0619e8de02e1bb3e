"""P-values from the rank of the data among histograms that are simulated under the hypothesis."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, Sums
from histgof.notes import Severity
from histgof.stats.default.one_sample import fit_null_model
from histgof.stats.default.two_sample import ScaledHistogram, scale_pair
from histgof.stats.methods import Method, TotalUse
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.rows import quotient
from histgof.stats.running import run_pair_test, run_test
from histgof.stats.sample import Pair, Sample, is_exact, magnitude
from histgof.stats.toy_sources import (
    MOST_DRAWN,
    MOST_EVENTS,
    UNIT_WEIGHT,
    ToySource,
    WeightDistribution,
    repeatable,
)

_TIE = 1e-9  # the relative rounding of a statistic
# Toys that cannot be tested are drawn again, up to this many times as many as were asked for.
_MOST_ATTEMPTS = 20

FAILED = Finding(
    "toys-failed",
    Severity.FAILURE,
    "Toys that this method can test could not be drawn from the hypothesis. "
    "Use `method='auto'` without `toys`.",
)

# Given weights do not describe a histogram whose V/W is off by more than this factor.
_MISMATCH = 3.0
_WELL_FILLED = 25

Weights = list[WeightDistribution] | None

DrawPairs = Callable[[int], tuple[Sums, Sums]]  # so many pairs, in the units of the observed one

_MOST_PERMUTED = 1e9  # NumPy's limit for the hypergeometric distribution

PERMUTED = Finding(
    "toy-weights", Severity.REMARK, "For unweighted histograms, the toys are a permutation test."
)
REFILLED = Finding(
    "toy-weights",
    Severity.REMARK,
    "The toys are filled from the mean of both histograms. They assume weights of one sign in "
    "each bin: lognormal and as wide as n implies, or all equal where n is unknown.",
)


@dataclass(frozen=True)
class ToyOptions:
    """How many toys to draw, from which weights if they are known, and with which generator."""

    count: int
    weights: list[WeightDistribution] | None
    rng: np.random.Generator


class ToyRank(NamedTuple):
    """Of the toys that were `drawn`, so many were `tested`, and were as discrepant as the data."""

    as_discrepant: int
    tested: int
    drawn: int

    @property
    def log_pvalue(self) -> float:
        """The data count as one more toy, so the p-value is never 0. Without toys there is none."""
        return math.log((self.as_discrepant + 1) / (self.tested + 1)) if self.tested else math.nan


def rank_among_toys(
    observed: float, batches: Iterable[Floats], tie: float | None = None
) -> ToyRank:
    """From the toys' discrepancies, with NaN for one that could not be tested.

    A toy that falls short of the data by no more than `tie` counts as no less discrepant.
    """
    least = observed - (_TIE * (1 + abs(observed)) if tie is None else tie)
    counts = np.zeros(3, dtype=np.int64)
    for toys in batches:
        counts += (toys >= least).sum(), (~np.isnan(toys)).sum(), len(toys)
    return ToyRank(*counts.tolist())


def until_tested(
    simulate: Callable[[int], Floats], toys: int, *, at_once: int, most_drawn: int
) -> Iterator[Floats]:
    """What `simulate` gives for so many new toys, until enough of them are not NaN."""
    tested = drawn = 0
    while tested < toys and drawn < most_drawn:
        yield (batch := simulate(min(toys - tested, at_once)))
        tested, drawn = tested + int((~np.isnan(batch)).sum()), drawn + len(batch)


def _toy_log_pvalue(
    simulate: Callable[[int], Floats], observed: float, toys: int, bins: int
) -> float:
    """NaN if too few of the toys can be tested."""
    at_once, most_drawn = max(MOST_DRAWN // bins, 1), _MOST_ATTEMPTS * max(toys, 100)
    rank = rank_among_toys(
        observed, until_tested(simulate, toys, at_once=at_once, most_drawn=most_drawn)
    )
    return rank.log_pvalue if rank.tested == toys else math.nan


def with_toy_pvalues(outcome: Outcome, log_pvalue: Floats, exact: Bools) -> Outcome:
    """The outcome with the toys' p-values. `exact` ones lift the doubts about asymptotics."""
    findings = tuple(
        finding.within(~exact) if finding.severity is Severity.APPROXIMATION else finding
        for finding in outcome.findings
    )
    failed = FAILED.at(outcome.tested & np.isnan(log_pvalue))
    return replace(outcome, log_pvalue=log_pvalue, findings=findings).withdrawing(failed)


def with_toys(method: Method[Sample], s: Sample, outcome: Outcome, toys: ToyOptions) -> Outcome:
    """Replace each finite p-value by the share of toys that are as discrepant as the histogram."""
    rows, log_pvalue = np.isfinite(outcome.log_pvalue), outcome.log_pvalue.copy()
    observed = _discrepancy(method, outcome)
    for i in np.flatnonzero(rows):
        log_pvalue[i] = _log_pvalue_of_row(method, s.take(slice(i, i + 1)), observed[i], toys)
    exact = rows & (s.is_unweighted | s.is_empty | (toys.weights is not None))
    rows &= ~np.isnan(log_pvalue)
    assumed = (finding.within(rows) for finding in assumptions(method, s, toys.weights))
    return with_toy_pvalues(outcome, log_pvalue, exact).noting(*assumed)


def null_source(method: Method[Sample], row: Sample, weights: Weights) -> ToySource | None:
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
            return (
                ToySource(rates, scales, weights, round(events)) if events < MOST_EVENTS else None
            )
    else:
        null = fit_null_model(row)
        mean, variance = null.differences.expected[0], np.where(row.used, null.variance, 0.0)[0]
        weight = WeightDistribution.lognormal(n / (mean * quotient(mean, variance)).sum())
        scales = quotient(variance, mean) * weight.moment(1) / weight.moment(2)
        rates, weights = quotient(mean, scales * weight.moment(1)), [weight]
    if not 0 < rates.sum() < MOST_EVENTS or (method.needs_n and n > MOST_EVENTS):
        return None
    if method.needs_n:
        return ToySource(rates * n / rates.sum(), scales, weights, round(n))
    return ToySource(rates, scales, weights)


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


def _log_pvalue_of_row(
    method: Method[Sample], row: Sample, observed: float, toys: ToyOptions
) -> float:
    """The logarithm of one histogram's p-value."""
    if (source := null_source(method, row, toys.weights)) is None:
        return np.nan
    total = (source.rates * source.scales * [weight.moment(1) for weight in source.weights]).sum()
    knows_total = row.total is not None or method.total is TotalUse.ASSUMED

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
            masked=row.masked,
        )
        return _discrepancy(method, run_test(method, drawn))

    return _toy_log_pvalue(discrepancies, observed, toys.count, source.rates.size)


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


def pair_with_toys(method: Method[Pair], pair: Pair, outcome: Outcome, toys: ToyOptions) -> Outcome:
    """Replace each finite p-value by the share of toys that are as discrepant as the pair."""
    rows, log_pvalue = np.isfinite(outcome.log_pvalue), outcome.log_pvalue.copy()
    events = pair.a.sumw.sum(1) + pair.b.sumw.sum(1)
    permuted = pair.a.is_unweighted & pair.b.is_unweighted & (events < _MOST_PERMUTED)
    for i in np.flatnonzero(rows):
        row = pair.take(slice(i, i + 1))
        draw = _permutations(row, toys.rng) if permuted[i] else _refills(row, toys.rng)
        log_pvalue[i] = (
            _log_pvalue_of_pair(method, row, draw, log_pvalue[i], toys.count) if draw else np.nan
        )
    rows &= ~np.isnan(log_pvalue)
    outcome = with_toy_pvalues(outcome, log_pvalue, exact=rows & permuted)
    return outcome.noting(PERMUTED.at(rows & permuted), REFILLED.at(rows & ~permuted))


def _log_pvalue_of_pair(
    method: Method[Pair], row: Pair, draw: DrawPairs, log_pvalue: float, toys: int
) -> float:
    def like(s: Sample, sums: Sums) -> Sample:
        (sumw, sumw2, n), unit = sums, s.unit[0]
        return Sample.of(
            sumw * unit, sumw2 * unit * unit, n=n, shape=s.shape, ordered=s.ordered, masked=s.masked
        )

    def discrepancies(count: int) -> Floats:
        a, b = draw(count)
        ratio = None if row.ratio is None else (row.ratio * row.a.unit / row.b.unit).repeat(count)
        return -run_pair_test(method, Pair.of(like(row.a, a), like(row.b, b), ratio)).log_pvalue

    return _toy_log_pvalue(discrepancies, -log_pvalue, toys, row.a.sumw.size)


def _permutations(row: Pair, rng: np.random.Generator) -> DrawPairs:
    """Assign the pooled events to the two histograms at random, which assumes nothing."""
    pooled = (row.a.sumw + row.b.sumw)[0].astype(np.int64)

    def draw(toys: int) -> tuple[Sums, Sums]:
        if row.ratio is None:
            counts = rng.multivariate_hypergeometric(pooled, round(row.a.sumw.sum()), toys)
        else:
            counts = rng.binomial(
                pooled, repeatable(row.ratio / (1 + row.ratio)), (toys, pooled.size)
            )
        a = counts.astype(np.float64)
        b = pooled - a
        return (a, a, a.sum(1)), (b, b, b.sum(1))

    return draw


def _refills(row: Pair, rng: np.random.Generator) -> DrawPairs | None:
    """Fill both histograms anew from their common mean, each with its own weight scale."""
    scaled = scale_pair(row)
    size = magnitude(scaled.mean, scaled.variance / (2 + scaled.odds + 1 / scaled.odds))[0]
    if is_exact(row.a)[0] or is_exact(row.b)[0]:
        size = np.abs(scaled.mean[0])
    sign = np.where(scaled.mean[0] < 0, -1.0, 1.0)
    first, second = _source(row.a, scaled.a, size, sign), _source(row.b, scaled.b, size, sign)
    if any(source and not source.rates.sum() < MOST_EVENTS for source in (first, second)):
        return None

    def fill(s: Sample, source: ToySource | None, toys: int) -> Sums:
        if source is None:
            return s.sumw.repeat(toys, 0), s.sumw2.repeat(toys, 0), s.n.repeat(toys)
        return source.draw(toys, rng)

    return lambda toys: (fill(row.a, first, toys), fill(row.b, second, toys))


def _source(s: Sample, scaled: ScaledHistogram, size: Floats, sign: Floats) -> ToySource | None:
    """None for an exact histogram, which does not fluctuate."""
    if is_exact(s)[0]:
        return None
    mean, scale = size / scaled.factor[0], scaled.scale[0] / scaled.factor[0]
    if s.is_unweighted[0]:
        return ToySource(mean, np.ones(1), [UNIT_WEIGHT])
    weight = WeightDistribution.lognormal(s.n[0] / (mean / scale).sum())
    scale = scale * weight.moment(1) / weight.moment(2)
    return ToySource(mean / scale / weight.moment(1), sign * scale, [weight])
