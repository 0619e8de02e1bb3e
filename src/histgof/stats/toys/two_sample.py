"""P-values from pairs of histograms simulated with one common shape."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from histgof._util.arrays import Floats, Sums
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.sample import Sample
from histgof.stats.core.weight_scales import magnitude
from histgof.stats.methods import Method
from histgof.stats.run.two_sample import run_pair_test
from histgof.stats.toys.ranking import Toys, toy_log_pvalue, with_toy_pvalues
from histgof.stats.toys.sources import MOST_EVENTS, Source
from histgof.stats.toys.weights import UNIT_WEIGHT, WeightDistribution
from histgof.stats.two_sample.pair import Pair, is_exact
from histgof.stats.two_sample.scaling import Scaled, scale_pair

Draw = Callable[[int], tuple[Sums, Sums]]  # so many pairs, in the units of the observed one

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


def pair_with_toys(method: Method[Pair], pair: Pair, outcome: Outcome, toys: Toys) -> Outcome:
    """Replace each finite p-value by the share of toys that are as discrepant as the pair."""
    rows, log_pvalue = np.isfinite(outcome.log_pvalue), outcome.log_pvalue.copy()
    events = pair.a.sumw.sum(1) + pair.b.sumw.sum(1)
    permuted = pair.a.is_unweighted & pair.b.is_unweighted & (events < _MOST_PERMUTED)
    for i in np.flatnonzero(rows):
        row = pair.take(slice(i, i + 1))
        draw = _permutations(row, toys.rng) if permuted[i] else _refills(row, toys.rng)
        log_pvalue[i] = _simulate(method, row, draw, log_pvalue[i], toys.count) if draw else np.nan
    rows &= ~np.isnan(log_pvalue)
    outcome = with_toy_pvalues(outcome, log_pvalue, exact=rows & permuted)
    return outcome.noting(PERMUTED.at(rows & permuted), REFILLED.at(rows & ~permuted))


def _simulate(method: Method[Pair], row: Pair, draw: Draw, log_pvalue: float, toys: int) -> float:
    def like(s: Sample, sums: Sums) -> Sample:
        (sumw, sumw2, n), unit = sums, s.unit[0]
        return Sample.of(sumw * unit, sumw2 * unit * unit, n=n, shape=s.shape, ordered=s.ordered)

    def discrepancies(count: int) -> Floats:
        a, b = draw(count)
        ratio = None if row.ratio is None else (row.ratio * row.a.unit / row.b.unit).repeat(count)
        return -run_pair_test(method, Pair.of(like(row.a, a), like(row.b, b), ratio)).log_pvalue

    return toy_log_pvalue(discrepancies, -log_pvalue, toys, row.a.sumw.size)


def _permutations(row: Pair, rng: np.random.Generator) -> Draw:
    """Assign the pooled events to the two histograms at random, which assumes nothing."""
    pooled = (row.a.sumw + row.b.sumw)[0].astype(np.int64)

    def draw(toys: int) -> tuple[Sums, Sums]:
        if row.ratio is None:
            counts = rng.multivariate_hypergeometric(pooled, round(row.a.sumw.sum()), toys)
        else:
            counts = rng.binomial(pooled, row.ratio / (1 + row.ratio), (toys, pooled.size))
        a = counts.astype(np.float64)
        b = pooled - a
        return (a, a, a.sum(1)), (b, b, b.sum(1))

    return draw


def _refills(row: Pair, rng: np.random.Generator) -> Draw | None:
    """Fill both histograms anew from their common mean, each with its own weight scale."""
    scaled = scale_pair(row)
    size = magnitude(scaled.mean, scaled.variance / (2 + scaled.odds + 1 / scaled.odds))[0]
    if is_exact(row.a)[0] or is_exact(row.b)[0]:
        size = np.abs(scaled.mean[0])
    sign = np.where(scaled.mean[0] < 0, -1.0, 1.0)
    first, second = _source(row.a, scaled.a, size, sign), _source(row.b, scaled.b, size, sign)
    if any(source and not source.rates.sum() < MOST_EVENTS for source in (first, second)):
        return None

    def fill(s: Sample, source: Source | None, toys: int) -> Sums:
        if source is None:
            return s.sumw.repeat(toys, 0), s.sumw2.repeat(toys, 0), s.n.repeat(toys)
        return source.draw(toys, rng)

    return lambda toys: (fill(row.a, first, toys), fill(row.b, second, toys))


def _source(s: Sample, scaled: Scaled, size: Floats, sign: Floats) -> Source | None:
    """None for an exact histogram, which does not fluctuate."""
    if is_exact(s)[0]:
        return None
    mean, scale = size / scaled.factor[0], scaled.scale[0] / scaled.factor[0]
    if s.is_unweighted[0]:
        return Source(mean, np.ones(1), [UNIT_WEIGHT])
    weight = WeightDistribution.lognormal(s.n[0] / (mean / scale).sum())
    scale = scale * weight.moment(1) / weight.moment(2)
    return Source(mean / scale / weight.moment(1), sign * scale, [weight])
