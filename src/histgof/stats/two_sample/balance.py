"""Bring two histograms to one scale, and find how their weights compare in every bin."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from histgof._util.arrays import ROUNDING, Floats
from histgof._util.deferred import cached
from histgof.stats.core.pieces import binwise, summed
from histgof.stats.core.rows import ratio, row_dot, row_sum
from histgof.stats.core.weight_scales import fit_trend, levelled, magnitude, shrink
from histgof.stats.robust.geometry import trend_terms
from histgof.stats.two_sample.pair import Pair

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

    @cached
    def size(self) -> Floats:
        """The `magnitude` of each bin."""
        return magnitude(self.sumw, self.sumw2)

    @cached
    def own_scale(self) -> Floats:
        """Each bin's own φ."""
        return ratio(self.sumw2, self.size)

    def times(self, k: Floats) -> Side:
        """With every weight multiplied by `k`."""
        return Side(self.sumw * k, self.sumw2 * k * k, self.scale * k, self.factor * k)

    def __getitem__(self, bins: Any) -> Side:
        return Side(self.sumw[bins], self.sumw2[bins], self.scale[bins], self.factor)


@dataclass(frozen=True)
class Balance:
    """Two sides that have the same mean in every bin if the hypothesis is true.

    It has a shape and slices like an array, so that a formula can take it piece by piece.
    """

    a: Side
    b: Side

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and bins."""
        return self.a.sumw.shape

    def __getitem__(self, bins: Any) -> Balance:
        return Balance(self.a[bins], self.b[bins])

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
        # Each weighted total is kept positive where the contents cancel.
        a, b = (magnitude(*_weighted(x.sumw, x.sumw2, weight)) for x in (self.a, self.b))
        return self.shifted(a / b)

    def at(self, ratio: Floats | None) -> Balance:
        """With this a/b, if one is given."""
        return self if ratio is None else self.shifted((ratio / self.ratio)[:, None])

    def shifted(self, by: Floats) -> Balance:
        """With `ratio` multiplied by `by`."""
        return Balance(self.a.times(1 / np.sqrt(by)), self.b.times(np.sqrt(by)))


def balance(pair: Pair) -> Balance:
    """Pool the weight scales, and fit a/b. Neither histogram of a row may be empty."""
    found = _pooled(pair)
    for _ in range(2):
        found = found.fitted(found.weight)
    found = _towards_even(found)
    return found.fitted(found.weight)


def _pooled(pair: Pair) -> Balance:
    (a, u, norm_a), (b, v, norm_b) = (_normalised(s.sumw, s.sumw2) for s in (pair.a, pair.b))
    squares_a, squares_b = row_sum(u), row_sum(v)
    share, rest = squares_a / (squares_a + squares_b), squares_b / (squares_a + squares_b)
    terms = trend_terms(_rough_mean(a, u, b, v, rest, share), pair.a.shape, pair.a.ordered)
    first, second = fit_trend(a, u, terms), fit_trend(b, v, terms)
    del terms

    events = ratio(first.events * second.events, share * second.events + (1 - share) * first.events)
    common = shrink((first.departure + second.departure) / 2, 2 * events)
    apart = shrink(first.departure - second.departure, events) / 2
    log_a, log_b = first.value + common + apart, second.value + common - apart
    del first, second, events, common, apart
    return Balance(
        Side(a, u, levelled(log_a, a, u), 1 / norm_a),
        Side(b, v, levelled(log_b, b, v), 1 / norm_b),
    )


@binwise
def _rough_mean(a: Floats, u: Floats, b: Floats, v: Floats, of_a: Floats, of_b: Floats) -> Floats:
    return magnitude(a, u) * of_a + magnitude(b, v) * of_b


def _normalised(sumw: Floats, sumw2: Floats) -> tuple[Floats, Floats, Floats]:
    norm = row_sum(magnitude(sumw, sumw2))
    return *_divided(sumw, sumw2, norm), norm


@binwise
def _divided(sumw: Floats, sumw2: Floats, norm: Floats) -> tuple[Floats, Floats]:
    sumw, sumw2 = sumw / norm, sumw2 / norm / norm
    return sumw, np.where(sumw2 > 0, sumw2, np.abs(sumw) / _EXACT_EVENTS)


@summed
def _weighted(sumw: Floats, sumw2: Floats, weight: Floats) -> tuple[Floats, Floats]:
    return row_dot(weight, sumw), row_dot(weight * weight, sumw2)


def _towards_even(found: Balance) -> Balance:
    """Drop as much of the difference in weights as chance explains: even odds are the safest."""
    (evidence,) = _evidence(found)
    kept = ratio(evidence**2, evidence**2 + CHANCE**2, otherwise=1.0)
    scales = _evened(found, kept)
    a, b = (replace(x, scale=y) for x, y in zip((found.a, found.b), scales, strict=True))
    return Balance(a, b)


@summed
def _evidence(found: Balance) -> tuple[Floats]:
    return (row_dot(found.events, np.log(found.odds) ** 2) / 4,)


@binwise
def _evened(found: Balance, kept: Floats) -> tuple[Floats, Floats]:
    change = np.exp((1 - kept) * np.log(found.odds) / 2)
    return found.a.scale / change, found.b.scale * change
