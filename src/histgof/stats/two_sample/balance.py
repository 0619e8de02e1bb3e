"""Bring two histograms to one scale, and find how their weights compare in every bin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof.binned import ROUNDING, Floats
from histgof.deferred import cached
from histgof.stats.robust.geometry import trend_terms
from histgof.stats.rows import ratio, row_sum
from histgof.stats.two_sample.pair import Pair
from histgof.stats.weight_scales import fit_trend, levelled, magnitude, shrink

# A bin without variance is treated as holding this many events, which keeps all formulas finite.
_EXACT_EVENTS = 1e18
CHANCE = 4.0  # the evidence for uneven odds at which half of their logarithm is kept


@dataclass(frozen=True)
class Side:
    """W, V and the pooled weight scale φ of one histogram, after scaling by `factor`."""

    sumw: Floats
    sumw2: Floats
    scale: Floats
    factor: Floats

    def times(self, k: Floats) -> Side:
        """With every weight multiplied by `k`."""
        return Side(self.sumw * k, self.sumw2 * k * k, self.scale * k, self.factor * k)

    def level(self, weight: Floats) -> Floats:
        """The weighted total, kept positive where the contents cancel."""
        return magnitude(row_sum(weight * self.sumw), row_sum(weight**2 * self.sumw2))


@dataclass(frozen=True)
class Balance:
    """Two sides that have the same mean in every bin if the hypothesis is true."""

    a: Side
    b: Side

    @cached
    def difference(self) -> Floats:
        """The excess of a over b."""
        return self.a.sumw - self.b.sumw

    @cached
    def observed(self) -> Floats:
        """The unbiased variance of the difference, which rises and falls with it."""
        return self.a.sumw2 + self.b.sumw2

    @cached
    def odds(self) -> Floats:
        """How many events of b there are to one of a."""
        return self.a.scale / self.b.scale

    @cached
    def variance(self) -> Floats:
        """The variance of the difference, from sums that do not depend on which side is high."""
        return self.a.sumw2 / self.odds + self.b.sumw2 * self.odds

    @cached
    def mean(self) -> Floats:
        """The best estimate of the common mean."""
        return (self.a.sumw + self.b.sumw * self.odds) / (1 + self.odds)

    @cached
    def events(self) -> Floats:
        """The effective events of both sides together."""
        pooled = self.mean**2 * (2 + self.odds + 1 / self.odds)
        # It takes two events to cancel.
        least = sum(2.0 * (x.sumw**2 < x.sumw2 * (1 - ROUNDING)) for x in (self.a, self.b))
        return np.maximum(ratio(pooled, self.variance), np.maximum(least, self.variance > 0))

    @property
    def ratio(self) -> Floats:
        """The a/b that was taken out, in the units of the pair."""
        return (self.b.factor / self.a.factor)[:, 0]

    @property
    def weight(self) -> Floats:
        """What turns a bin's difference into effective events."""
        return 1 / (self.a.scale + self.b.scale)

    def fitted(self, weight: Floats) -> Balance:
        """With the a/b at which the weighted differences sum to 0."""
        return self.shifted(self.a.level(weight) / self.b.level(weight))

    def at(self, ratio: Floats | None) -> Balance:
        """With this a/b, if one is given."""
        return self if ratio is None else self.shifted((ratio / self.ratio)[:, None])

    def shifted(self, by: Floats) -> Balance:
        """With `ratio` multiplied by `by`."""
        return Balance(self.a.times(1 / np.sqrt(by)), self.b.times(np.sqrt(by)))


def balance(pair: Pair) -> Balance:
    """Pool the weight scales, and fit a/b. Neither histogram of a row may be empty."""
    (a, u, norm_a), (b, v, norm_b) = (_normalised(s.sumw, s.sumw2) for s in (pair.a, pair.b))
    share = row_sum(u) / row_sum(u + v)
    rough = magnitude(a, u) * row_sum(v) / row_sum(u + v) + magnitude(b, v) * share
    terms = trend_terms(rough, pair.a.shape, pair.a.ordered)
    first, second = fit_trend(a, u, terms), fit_trend(b, v, terms)

    events = ratio(first.events * second.events, share * second.events + (1 - share) * first.events)
    common = shrink((first.departure + second.departure) / 2, 2 * events)
    apart = shrink(first.departure - second.departure, events) / 2
    found = Balance(
        Side(a, u, levelled(first.value + common + apart, a, u), 1 / norm_a),
        Side(b, v, levelled(second.value + common - apart, b, v), 1 / norm_b),
    )
    for _ in range(2):
        found = found.fitted(found.weight)
    found = _towards_even(found)
    return found.fitted(found.weight)


def _normalised(sumw: Floats, sumw2: Floats) -> tuple[Floats, Floats, Floats]:
    norm = row_sum(magnitude(sumw, sumw2))
    sumw, sumw2 = sumw / norm, sumw2 / norm / norm
    return sumw, np.where(sumw2 > 0, sumw2, np.abs(sumw) / _EXACT_EVENTS), norm


def _towards_even(found: Balance) -> Balance:
    """Drop as much of the difference in weights as chance explains: even odds are the safest."""
    log_odds = np.log(found.odds)
    evidence = row_sum(found.events * log_odds**2) / 4
    kept = ratio(evidence**2, evidence**2 + CHANCE**2, otherwise=1.0)
    change = np.exp((1 - kept) * log_odds / 2)
    a, b = found.a, found.b
    return Balance(
        Side(a.sumw, a.sumw2, a.scale / change, a.factor),
        Side(b.sumw, b.sumw2, b.scale * change, b.factor),
    )
