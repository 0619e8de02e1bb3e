"""Tests of two profiles or two efficiencies, which compare each bin on its own.

Each bin's p-value becomes a Gaussian pull, and the squares are added.
If the test of each bin is conservative, so is the χ² of their sum, even far out in the tail.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.notes import Severity
from histgof.stats.outcome import BestWindows, Finding, Outcome
from histgof.stats.tails import chi2_logsf

WELL_FILLED = 20  # effective entries, of which a similar sample would not have none by chance
# One wild bin among thousands hardly moves the χ². A separate test of the largest pull finds it,
# and adds at most this fraction to the rate of false alarms.
_SHARE_OF_LARGEST = 0.01

_NOTHING = Finding(
    "nothing-to-test",
    Severity.FAILURE,
    "No bin can be tested: each has too few entries, or the same constant value on both sides.",
)
_LEFT_OUT = Finding(
    "too-few-entries",
    Severity.REMARK,
    "The test leaves out {bins}: one side has too few entries, or weights that cancel.",
)
_LOPSIDED = Finding(
    "filled-on-one-side",
    Severity.DOUBT,
    "Only one side is well filled in {bins}, which the test leaves out. Compare the entries.",
)
_UNRESOLVED = Finding(
    "spread-lost",
    Severity.DOUBT,
    "The means differ in {bins}, but are so large that their spread is lost to rounding. "
    "Subtract a common offset from the values before filling.",
)

FEWEST_ENTRIES = 2
_EPSILON = np.finfo(float).eps
# Where rounding hides the spread, a difference of fewer sigmas than this proves nothing.
_BEYOND_DOUBT = 5

# Above this hypergeometric variance the likelihood ratio is as good as the exact sum.
_EXACT_VARIANCE = 400
_EXACT_TERMS = 200  # ten standard deviations


@dataclass(frozen=True)
class BinPulls:
    """The difference a - b of each bin in Gaussian sigmas, as (batch..., bins)."""

    values: Floats  # NaN in the bins that are not used
    left_out: Bools  # bins that have entries, but too few on one side
    unresolved: Bools  # bins that differ, but whose errors are lost to rounding

    @property
    def statistic(self) -> Floats:
        """The sum of squares; NaN if no bin is used."""
        return np.where(self.ndf > 0, np.nansum(self.values**2, axis=-1), np.nan)

    @property
    def ndf(self) -> Floats:
        """The number of bins that were used."""
        return np.asarray(np.sum(~np.isnan(self.values), axis=-1), dtype=np.float64)

    @property
    def log_pvalue(self) -> Floats:
        """The natural logarithm of the p-value."""
        return chi2_logsf(self.statistic, self.ndf)


def combine_pulls(
    pulls: BinPulls, a: Floats, b: Floats, entries: Floats, shape: tuple[int, ...]
) -> Outcome:
    """One p-value for each row: that of the χ², or of the largest pull if that is far smaller.

    `a` and `b` are the means or efficiencies, and `entries` those of the better filled side.
    The window of the outcome is the bin with the largest pull.
    """
    sizes = np.nan_to_num(np.abs(pulls.values), nan=-1)
    largest = np.arange(len(sizes)), sizes.argmax(1)
    log_local = np.log(2) + special.log_ndtr(-np.abs(pulls.values[largest]))
    log_global = np.minimum(log_local + np.log(pulls.ndf), 0)  # Bonferroni
    start = np.column_stack(np.unravel_index(largest[1], shape))
    chi2 = Outcome.of_chi2(
        pulls.statistic, pulls.ndf, scale=np.ones(len(sizes)), residuals=pulls.values
    )
    window = replace(chi2, statistic=pulls.values[largest], log_pvalue=log_global)

    return replace(
        chi2,
        log_pvalue=np.minimum(chi2.log_pvalue, log_global - np.log(_SHARE_OF_LARGEST)),
        parts={"chi2": chi2.in_brief(), "window": window.in_brief()},
        window=BestWindows(start, start + 1, a[largest], b[largest], log_local, log_global),
        findings=(
            _NOTHING.at((pulls.ndf == 0) & ~pulls.unresolved.any(1)),
            _LEFT_OUT.at(pulls.left_out),
            _LOPSIDED.at(pulls.left_out & (entries >= WELL_FILLED)),
            _UNRESOLVED.at(pulls.unresolved),
        ),
    )


def normal_score(log_tail: Floats, sign: Floats) -> Floats:
    """The Gaussian deviate with this one-sided tail, or 0 for a tail above one half."""
    return np.asarray(-np.sign(sign) * special.ndtri_exp(np.minimum(log_tail, np.log(0.5))))


@dataclass(frozen=True)
class ProfileSums:
    """Σw, Σw², Σwy and Σwy² of each bin, as (batch..., bins)."""

    sumw: Floats
    sumw2: Floats
    sumwy: Floats
    sumwy2: Floats

    @property
    def entries(self) -> Floats:
        """The effective number of entries; 0 where the sum of weights is not positive."""
        filled = (self.sumw > 0) & (self.sumw2 > 0)
        return np.where(filled, self.sumw * (self.sumw / np.where(filled, self.sumw2, 1)), 0)

    @property
    def value(self) -> Floats:
        """The weighted mean of y; NaN without entries."""
        return self.sumwy / np.where(self.sumw > 0, self.sumw, np.nan)

    @property
    def is_gaussian(self) -> Bools:
        """Where there are many entries, and they vary."""
        return (self.entries >= WELL_FILLED) & ~self.looks_constant

    @property
    def rounding(self) -> Floats:
        """The relative rounding error of the sums at its worst, when all entries are equal."""
        return 2 * _EPSILON * (self.entries + 16)

    @property
    def looks_constant(self) -> Bools:
        """Where the spread of y is so small that it could be rounding error alone."""
        return np.abs(self._spread) <= self.rounding * self.value**2

    @property
    def variance(self) -> Floats:
        """The unbiased variance of y; NaN with one entry, or if negative weights make it negative.

        It is the difference of two large numbers if the mean is large. It is therefore never
        taken to be below their rounding error, which grows as √n when the entries vary.
        """
        n, spread = self.entries, self._spread
        resolution = 4 * _EPSILON * np.sqrt(n) * self.value**2
        spread = np.where(self.looks_constant | (spread > 0), np.fmax(spread, resolution), np.nan)
        return spread * n / np.where(n > 1 + ROUNDING, n - 1, np.nan)

    @property
    def interval(self) -> tuple[Floats, Floats]:
        """The mean, less and plus its standard error."""
        error = np.sqrt(self.variance / self.entries)
        return self.value - error, self.value + error

    @property
    def _spread(self) -> Floats:
        spread = self.sumwy2 / np.where(self.entries > 0, self.sumw, np.nan) - self.value**2
        return np.where(np.isinf(spread), np.nan, spread)


def mean_pulls(a: ProfileSums, b: ProfileSums) -> BinPulls:
    """Welch's t test in each bin, made cautious in two ways for the sake of small p-values.

    A few skewed or discrete values often show far too little spread, so the error is the larger
    of Welch's and the pooled one. The degrees of freedom are those of the smaller sample, since
    Satterthwaite's estimate is largest just when that sample's spread is too small.
    """
    na, nb, va, vb = a.entries, b.entries, a.variance, b.variance
    usable = (np.minimum(na, nb) >= FEWEST_ENTRIES - ROUNDING) & np.isfinite(na * va + nb * vb)
    na, nb, va, vb = na[usable], nb[usable], va[usable], vb[usable]
    difference = a.value - b.value

    pooled = ((na - 1) * va + (nb - 1) * vb) / (na + nb - 2)
    error = np.sqrt(np.maximum(va / na + vb / nb, pooled * (1 / na + 1 / nb)))
    t, log_tail = np.full((2, *usable.shape), np.nan)
    t[usable] = np.abs(difference[usable]) / np.where(error > 0, error, np.inf)
    log_tail[usable] = student_logsf(t[usable], np.minimum(na, nb) - 1)

    # Between two constants, all that can be asked is the probability that a random split of the
    # entries separates the two values so cleanly: one over a binomial coefficient.
    constant = usable & a.looks_constant & b.looks_constant
    log_split = np.log(na + nb + 1) + special.betaln(na + 1, nb + 1)
    log_tail[constant] = np.maximum(log_tail[constant], log_split[constant[usable]])
    equal = constant & (np.abs(difference) <= (a.rounding + b.rounding) * np.abs(a.value))
    unresolved = constant & ~equal & (t < _BEYOND_DOUBT)

    pulls = np.where(equal | unresolved, np.nan, normal_score(log_tail, difference))
    return BinPulls(pulls, ~usable & ((a.sumw2 > 0) | (b.sumw2 > 0)), unresolved)


def student_logsf(t: Floats, ndf: Floats) -> Floats:
    """Natural log of Student's upper tail; where that underflows, of a close upper bound."""
    tail = special.stdtr(ndf, -t)
    far = tail < 1e-290
    logsf = np.log(np.where(far, 1, tail))
    t, ndf = np.minimum(t[far], 1e300), ndf[far]
    log_kernel = np.logaddexp(0, 2 * np.log(t) - np.log(ndf))  # 1 + t²/ndf, which may overflow
    log_density = -(ndf + 1) / 2 * log_kernel - special.betaln(ndf / 2, 0.5)
    logsf[far] = log_density - np.log(ndf) / 2 + np.log(1 / t + t / ndf)
    return logsf


@dataclass(frozen=True)
class EfficiencySums:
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

    def trials(self, efficiency: Floats, other: EfficiencySums) -> Floats:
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


def efficiency_pulls(a: EfficiencySums, b: EfficiencySums) -> BinPulls:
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
    return BinPulls(pulls, ~usable & ((a.total2 > 0) | (b.total2 > 0)), np.zeros_like(usable))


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
