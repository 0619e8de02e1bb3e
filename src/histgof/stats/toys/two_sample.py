"""P-values from pairs of histograms simulated with one common shape."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from histgof._util.arrays import Floats, Sums
from histgof.stats.core.outcome import Finding
from histgof.stats.core.sample import Sample
from histgof.stats.core.verdict import Verdict
from histgof.stats.core.weight_scales import magnitude
from histgof.stats.toys.one_sample import Score, score, toy_log_pvalue
from histgof.stats.toys.sources import MOST_EVENTS, Source
from histgof.stats.toys.weights import BLOCK, UNIT_WEIGHT, Law
from histgof.stats.two_sample.balance import Side, balance
from histgof.stats.two_sample.methods import PairMethod, evaluate_pair
from histgof.stats.two_sample.pair import Pair, is_exact

Draw = Callable[[int], tuple[Sums, Sums]]  # in the pair's units

_MOST_SHUFFLED = 1e9  # NumPy's limit for the hypergeometric law


def simulate_pair(
    method: PairMethod, pair: Pair, verdict: Verdict, *, toys: int, rng: np.random.Generator
) -> None:
    """Replace each finite p-value by (k + 1) / (toys + 1)."""
    rows = np.isfinite(verdict.log_pvalue)
    events = pair.a.sumw.sum(1) + pair.b.sumw.sum(1)
    shuffled = pair.a.counts & pair.b.counts & (events < _MOST_SHUFFLED)
    failed = np.zeros_like(rows)
    for index in np.flatnonzero(rows):
        row = pair.take(slice(index, index + 1))
        draw = _shuffle(row, rng) if shuffled[index] else _refill(row, rng)
        found = np.nan
        if draw is not None:
            attempt = partial(_attempt, method, row, draw, verdict.log_pvalue[index])
            found = toy_log_pvalue(attempt, toys, BLOCK // row.a.sumw.size)
        verdict.log_pvalue[index], failed[index] = found, np.isnan(found)
    verdict.withdraw(Finding(failed, _FAILED))
    exact = rows & shuffled & ~failed
    verdict.approximations = [doubt.within(~exact) for doubt in verdict.approximations]
    verdict.remarks += [Finding(exact, _SHUFFLED), Finding(rows & ~shuffled & ~failed, _REFILLED)]


def _shuffle(row: Pair, rng: np.random.Generator) -> Draw:
    """Deal the events of both histograms out again, which assumes nothing."""
    pooled = (row.a.sumw + row.b.sumw)[0].astype(np.int64)

    def draw(toys: int) -> tuple[Sums, Sums]:
        if row.ratio is None:
            dealt = rng.multivariate_hypergeometric(pooled, round(row.a.sumw.sum()), toys)
        else:
            dealt = rng.binomial(pooled, row.ratio / (1 + row.ratio), (toys, pooled.size))
        a = dealt.astype(np.float64)
        b = pooled - a
        return (a, a, a.sum(1)), (b, b, b.sum(1))

    return draw


def _refill(row: Pair, rng: np.random.Generator) -> Draw | None:
    """Fill both histograms anew from their common mean, each with its own weight scale."""
    found = balance(row).at(row.ratio)
    size = magnitude(found.mean, found.variance / (2 + found.odds + 1 / found.odds))[0]
    sign = np.where(found.mean[0] < 0, -1.0, 1.0)
    if is_exact(row.a)[0] or is_exact(row.b)[0]:
        size = np.abs(found.mean[0])
    first, second = (_source(s, x, size, sign) for s, x in ((row.a, found.a), (row.b, found.b)))
    if any(source and not source.rates.sum() < MOST_EVENTS for source in (first, second)):
        return None

    def fill(s: Sample, source: Source | None, toys: int) -> Sums:
        if source is None:
            return s.sumw.repeat(toys, 0), s.sumw2.repeat(toys, 0), s.n.repeat(toys)
        return source.draw(toys, rng)

    return lambda toys: (fill(row.a, first, toys), fill(row.b, second, toys))


def _source(s: Sample, side: Side, size: Floats, sign: Floats) -> Source | None:
    """None for an exact side, which does not fluctuate."""
    if is_exact(s)[0]:
        return None
    mean, scale = size / side.factor[0], side.scale[0] / side.factor[0]
    if s.counts[0]:
        return Source(mean, np.ones(1), [UNIT_WEIGHT], None)
    law = Law.lognormal(s.n[0] / (mean / scale).sum())
    scale = scale * law.moment(1) / law.moment(2)
    return Source(mean / scale / law.moment(1), sign * scale, [law], None)


def _attempt(method: PairMethod, row: Pair, draw: Draw, observed: float, toys: int) -> Score:
    """Rank so many toys against `observed`, the logarithm of a p-value."""
    units = row.a.unit[0], row.b.unit[0]
    a, b = ((w * k, v * k * k, n) for (w, v, n), k in zip(draw(toys), units, strict=True))
    ratio = None if row.ratio is None else row.ratio.repeat(toys) * units[0] / units[1]
    verdict = evaluate_pair(method, Pair.of(a, b, ratio, row.a.shape, row.a.ordered))
    return score(-verdict.log_pvalue, -observed)


_SHUFFLED = "The toys deal the events of both histograms out again at random."
_REFILLED = (
    "The toys are filled from the mean of both histograms. They assume weights of one sign in "
    "each bin: lognormal and as wide as n implies, or all equal where n is unknown."
)
_FAILED = "Toys that this method can test could not be drawn. Use method='auto' without toys."
