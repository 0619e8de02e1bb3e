"""The common mean of two histograms, and the variance of their difference if they agree.

Both are scaled to that mean, and the weight scale φ of each is estimated in every bin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.notes import Severity
from histgof.stats.default.differences import BinSums, Differences, SideSums, WaryDifferences
from histgof.stats.default.weight_scales import (
    JUMPS,
    ScaleTrend,
    caution,
    fit_scale_trend,
    normalised_scale,
    shrink,
)
from histgof.stats.geometry import trend_terms
from histgof.stats.outcome import Finding
from histgof.stats.rows import quotient, row_dot, row_sum
from histgof.stats.sample import Pair, Sample, cancelling, magnitude

# A bin without variance is treated as holding this many events, which keeps all formulas finite.
_EXACT_EVENTS = 1e18
CHANCE = 4.0  # calibrated: the evidence for uneven odds at which half of their logarithm is kept
FEWEST_EVENTS = 10  # in the smaller histogram; with fewer, simulation shows the size to be off

FEW = Finding(
    "few-events",
    Severity.APPROXIMATION,
    f"One histogram has under {FEWEST_EVENTS} effective events in all, too few for this p-value "
    "to be accurate. For counts, `toys` give an exact one.",
)


@dataclass(frozen=True)
class ScaledHistogram:
    """W, V and φ of one histogram, after its weights were multiplied by `factor`.

    `trend` and `shrunk` are how φ was estimated, before that.
    """

    sumw: Floats
    sumw2: Floats
    scale: Floats
    factor: Floats
    trend: ScaleTrend
    shrunk: Floats

    @cached_property
    def size(self) -> Floats:
        """The `magnitude` of each bin."""
        return magnitude(self.sumw, self.sumw2)

    def times(self, k: Floats) -> ScaledHistogram:
        """With every weight multiplied by `k`."""
        return replace(
            self,
            sumw=self.sumw * k,
            sumw2=self.sumw2 * k * k,
            scale=self.scale * k,
            factor=self.factor * k,
        )


@dataclass(frozen=True)
class ScaledPair:
    """Two histograms that have the same mean in every bin if the hypothesis is true."""

    a: ScaledHistogram
    b: ScaledHistogram

    @cached_property
    def difference(self) -> Floats:
        """The excess of a over b."""
        return self.a.sumw - self.b.sumw

    @cached_property
    def observed_variance(self) -> Floats:
        """The unbiased variance of the difference, which rises and falls with it."""
        return self.a.sumw2 + self.b.sumw2

    @cached_property
    def odds(self) -> Floats:
        """How many effective events of b there are to one of a."""
        return self.a.scale / self.b.scale

    @cached_property
    def variance(self) -> Floats:
        """The variance of the difference, from sums that do not depend on which side is high."""
        return self.a.sumw2 / self.odds + self.b.sumw2 * self.odds

    @property
    def typical_variance(self) -> Floats:
        """The same, had each bin's events the typical weights of their histogram.

        If only one histogram has many light events, `variance` is too low wherever they are alone.
        """
        return (self.a.size + self.b.size * self.odds) * self.b.scale

    @cached_property
    def mean(self) -> Floats:
        """The best estimate of the common mean."""
        return (self.a.sumw + self.b.sumw * self.odds) / (1 + self.odds)

    @cached_property
    def events(self) -> Floats:
        """The effective events of both histograms together."""
        pooled = self.mean**2 * (2 + self.odds + 1 / self.odds)
        # It takes two events to cancel.
        least = sum(2.0 * (x.sumw**2 < x.sumw2 * (1 - ROUNDING)) for x in (self.a, self.b))
        return np.maximum(quotient(pooled, self.variance), np.maximum(least, self.variance > 0))

    @property
    def ratio(self) -> Floats:
        """The a/b that the scaling took out, in the units of the pair."""
        return (self.b.factor / self.a.factor)[:, 0]

    @property
    def weight(self) -> Floats:
        """What turns a bin's difference into effective events."""
        return 1 / (self.a.scale + self.b.scale)

    def refitted(self, weight: Floats) -> ScaledPair:
        """With the a/b at which the weighted differences sum to 0."""
        # Each weighted total is kept positive where the contents cancel.
        a, b = (
            magnitude(row_dot(weight, x.sumw), row_dot(weight * weight, x.sumw2))
            for x in (self.a, self.b)
        )
        return self._rescaled(a / b)

    def at(self, ratio: Floats | None) -> ScaledPair:
        """With this a/b, if one is given."""
        return self if ratio is None else self._rescaled((ratio / self.ratio)[:, None])

    def _rescaled(self, by: Floats) -> ScaledPair:
        return ScaledPair(self.a.times(1 / np.sqrt(by)), self.b.times(np.sqrt(by)))


def scale_pair(pair: Pair, *, wary: bool = False) -> ScaledPair:
    """Estimate the weight scales, and fit a/b unless it is given. No histogram may be empty."""
    scaled = _with_weight_scales(pair, wary=wary)
    for _ in range(2):
        scaled = scaled.refitted(scaled.weight)
    scaled = _towards_even_odds(scaled)
    return scaled.refitted(scaled.weight).at(pair.ratio)


def _with_weight_scales(pair: Pair, *, wary: bool) -> ScaledPair:
    """Fit a trend to each φ, then shrink what the two depart from it together and apart."""
    first, second = _unit_area(pair.a), _unit_area(pair.b)
    noise_a, noise_b = row_sum(first.sumw2), row_sum(second.sumw2)
    share_a, share_b = noise_a / (noise_a + noise_b), noise_b / (noise_a + noise_b)

    @cache
    def terms() -> Floats:
        size_a, size_b = (magnitude(x.sumw, x.sumw2) for x in (first, second))
        return trend_terms(size_a * share_b + size_b * share_a, pair.a.shape, pair.a.ordered)

    a, b = (
        fit_scale_trend(*x.sampled, terms, pair.a.shape, pair.a.ordered, wary=wary)
        for x in (first, second)
    )
    in_a, in_b = a.sure_events, b.sure_events
    events = quotient(in_a * in_b, share_a * in_b + share_b * in_a)
    together = shrink((a.departure + b.departure) / 2, 2 * events)
    apart = shrink(a.departure - b.departure, events) / 2
    return ScaledPair(first.scaled(a, together + apart), second.scaled(b, together - apart))


class _UnitArea(NamedTuple):
    """W and V of a histogram that was divided by `norm`."""

    sumw: Floats
    sumw2: Floats
    norm: Floats
    exact: Bools  # the bins that have content and no variance

    @property
    def sampled(self) -> tuple[Floats, Floats]:
        """W and V of the bins that show a weight scale: not the exact ones, unless all are."""
        if not self.exact.any():
            return self.sumw, self.sumw2
        kept = ~self.exact | (self.exact == (self.sumw2 > 0)).all(1, keepdims=True)
        return self.sumw * kept, self.sumw2 * kept

    def scaled(self, trend: ScaleTrend, shrunk: Floats) -> ScaledHistogram:
        shrunk = shrunk * trend.weights_vary[:, None]  # counts have one φ in all bins
        scale = normalised_scale(trend.value + shrunk, *self.sampled)
        scale = np.where(self.exact, 1 / _EXACT_EVENTS, scale)
        return ScaledHistogram(self.sumw, self.sumw2, scale, 1 / self.norm, trend, shrunk)


def _unit_area(s: Sample) -> _UnitArea:
    norm = row_sum(magnitude(s.sumw, s.sumw2))
    sumw, sumw2 = s.sumw / norm, s.sumw2 / norm / norm
    exact = (sumw != 0) & ~(sumw2 > 0)
    return _UnitArea(sumw, np.where(exact, np.abs(sumw) / _EXACT_EVENTS, sumw2), norm, exact)


def _towards_even_odds(scaled: ScaledPair) -> ScaledPair:
    """Drop as much of the difference in weights as chance explains: even odds are the safest."""
    log_odds = np.log(scaled.odds)
    evidence = row_dot(scaled.events, log_odds**2) / 4
    kept = quotient(evidence**2, evidence**2 + CHANCE**2, otherwise=1.0)
    change = np.exp((1 - kept) * log_odds / 2)
    return ScaledPair(
        replace(scaled.a, scale=scaled.a.scale / change),
        replace(scaled.b, scale=scaled.b.scale * change),
    )


def pair_differences(
    pair: Pair, scaled: ScaledPair | None = None, *, wary: bool = False
) -> Differences:
    """In effective events, with each histogram's part of their variance."""
    scaled = scaled or scale_pair(pair, wary=wary)
    weight = scaled.weight
    variance = (scaled.typical_variance if wary else scaled.variance) * weight**2

    both = [(x, weight * x.scale) for x in (scaled.a, scaled.b)]
    factors = [caution(x.trend, x.shrunk, variance / share, wary=wary) for x, share in both]
    # An error in φ matters most if only one histogram has it, as it then changes the odds.
    low, high = np.sort([factor.always for factor in factors], axis=0)
    variance *= high * high / low
    sides = [
        SideSums(
            x.sumw * weight,
            x.sumw2 * weight**2,
            variance * share,
            variance * share * factor.for_deficit,
        )
        for (x, share), factor in zip(both, factors, strict=True)
    ]
    fewest = np.minimum(*((x.size / x.scale).sum(1) for x in (scaled.a, scaled.b)))
    weights_vary = scaled.a.trend.weights_vary | scaled.b.trend.weights_vary
    return Differences(
        bins=BinSums.of(scaled.difference * weight, scaled.mean * weight, sides),
        shape=pair.a.shape,
        ordered=pair.a.ordered,
        observed=pair.a.sumw,
        expected=pair.b.sumw * scaled.ratio[:, None],
        pulls=quotient(scaled.difference, np.sqrt(scaled.variance)),
        scale=scaled.ratio,
        fits_total=pair.ratio is None,
        free_bins=pair.a.bins - (pair.ratio is None),
        signed=np.array([cancelling(s.sumw, s.sumw2).any(1) for s in (pair.a, pair.b)]),
        doubts=(
            FEW.at(fewest < FEWEST_EVENTS * (1 - ROUNDING)),
            JUMPS.at(factors[0].falls_short | factors[1].falls_short),
        ),
        wary=None if wary else WaryDifferences(partial(_wary, pair), weights_vary),
    )


def _wary(pair: Pair, rows: Bools) -> Differences:
    return pair_differences(pair.take(rows), wary=True)
