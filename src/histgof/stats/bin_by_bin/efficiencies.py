"""Test whether two efficiencies are the same in every bin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.bin_by_bin.pulls import WELL_FILLED, Pulls, normal_score

# Above this hypergeometric variance the likelihood ratio is as good as the exact sum.
_EXACT_VARIANCE = 400
_EXACT_TERMS = 200  # ten standard deviations


@dataclass(frozen=True)
class Efficiency:
    """Σw and Σw² of the passing events and of all events, as (batch..., bins)."""

    passed: Floats
    passed2: Floats
    total: Floats
    total2: Floats

    @property
    def defined(self) -> Bools:
        """Where there are events, and signed weights leave the ratio between 0 and 1."""
        within = (self.passed >= 0) & (self.passed <= self.total * (1 + ROUNDING))
        return (self.total > 0) & (self.total2 > 0) & within

    @property
    def entries(self) -> Floats:
        """The effective number of events, passing or not."""
        return np.asarray(self.total**2 / np.where(self.total2 > 0, self.total2, np.inf))

    @property
    def value(self) -> Floats:
        """The efficiency; NaN where it is not defined."""
        return np.minimum(self.passed / np.where(self.defined, self.total, np.nan), 1)

    @property
    def is_gaussian(self) -> Bools:
        """Where many events pass, and many fail."""
        return self.entries * np.minimum(self.value, 1 - self.value) >= WELL_FILLED / 2

    @property
    def weight_scales(self) -> tuple[Floats, Floats]:
        """The weight scale φ = E[w²]/E[w] of the passing events, and that of the failing ones."""
        total = np.where(self.defined, self.total, np.nan)
        typical = self.total2 / total
        failed2 = np.maximum(self.total2 - self.passed2, 0)
        return (
            _weight_scale(total * self.value, self.passed2, typical),
            _weight_scale(total * (1 - self.value), failed2, typical),
        )

    def trials(self, efficiency: Floats, other: Efficiency) -> Floats:
        """The number of unweighted events that would measure `efficiency` equally well.

        Where no event passed, or none failed, their weight scale is estimated from `other`.
        """
        passing, failing = self.weight_scales
        contrast = np.divide(*other.weight_scales)
        passing = np.where(self.value == 0, np.fmax(passing, failing * contrast), passing)
        failing = np.where(self.value == 1, np.fmax(failing, passing / contrast), failing)
        return self.total / ((1 - efficiency) * passing + efficiency * failing)

    @property
    def interval(self) -> tuple[Floats, Floats]:
        """Wilson's 68% interval."""
        value = self.value
        n = self.trials(value, self)
        half = np.sqrt(n * value * (1 - value) + 0.25)
        return (n * value + 0.5 - half) / (n + 1), (n * value + 0.5 + half) / (n + 1)


def efficiency_pulls(a: Efficiency, b: Efficiency) -> Pulls:
    """Fisher's exact test in each bin, on effective counts where there are weights.

    The probability of the observed table counts half (the mid-p-value): the usual p-value is so
    conservative in sparse bins that they would dilute the others. It counts for more where
    effective counts had to be rounded, which adds noise, and in full if there is only one bin,
    whose discreteness is not averaged away.
    """
    na, nb = a.trials(a.value, b), b.trials(b.value, a)
    pooled = (na * a.value + nb * b.value) / (na + nb)
    na, nb = a.trials(pooled, b), b.trials(pooled, a)
    effective = np.array([na * a.value, na * (1 - a.value), nb * b.value, nb * (1 - b.value)])
    table = np.rint(effective)
    usable = (table[0] + table[1] > 0) & (table[2] + table[3] > 0)
    informative = usable & (table[0] + table[2] > 0) & (table[1] + table[3] > 0)
    rounded = ~np.isclose(effective, table, rtol=ROUNDING).all(axis=0)
    share = np.where(informative.sum(axis=-1, keepdims=True) > 1, np.where(rounded, 0.65, 0.5), 1.0)

    pulls = np.full(usable.shape, np.nan)
    pulls[informative] = _fisher_score(table[:, informative], share[informative])
    return Pulls(pulls, ~usable & ((a.total2 > 0) | (b.total2 > 0)), np.zeros_like(usable))


def _weight_scale(sumw: Floats, sumw2: Floats, typical: Floats) -> Floats:
    """Σw²/Σw of the passing or failing events, with one typical event more if that raises it."""
    own = sumw2 / np.where(sumw > ROUNDING * typical, sumw, np.inf)
    return np.maximum(own, (sumw2 + typical**2) / (sumw + typical))


def _fisher_score(table: Floats, share: Floats) -> Floats:
    """Scores of the tables (a passed, a failed, b passed, b failed), given their margins."""
    sign = np.sign(table[0] * table[3] - table[1] * table[2])
    table = np.where(sign < 0, table[[2, 3, 0, 1]], table)
    rows, columns, n = table[[0, 2]] + table[[1, 3]], table[:2] + table[2:], table.sum(axis=0)
    expected = (rows[:, None] * columns / n).reshape(table.shape)
    score = np.sqrt(2 * np.maximum(special.kl_div(table, expected).sum(axis=0), 0))
    exact = expected[0] * expected[3] / (n - 1) < _EXACT_VARIANCE
    score[exact] = normal_score(_log_upper_tail(table[:, exact], share[exact]), np.ones(1))
    return np.asarray(sign * score)


def _log_upper_tail(table: Floats, share: Floats) -> Floats:
    """The hypergeometric tail, in which the observed table counts by `share`."""
    p, f, q, g = table
    log_observed = _log_choose(p, f) + _log_choose(q, g) - _log_choose(p + q, f + g)
    term, tail = np.ones_like(p), share
    for k in range(_EXACT_TERMS):
        term = term * (f - k) * (q - k) / ((p + k + 1) * (g + k + 1))
        tail = tail + term
        if not (term > 1e-17).any():
            break
    return np.asarray(log_observed + np.log(tail))


def _log_choose(taken: Floats, left: Floats) -> Floats:
    return np.asarray(-np.log1p(taken + left) - special.betaln(taken + 1, left + 1))
