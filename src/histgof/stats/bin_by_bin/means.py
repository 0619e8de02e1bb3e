"""Test whether two profiles have the same mean in every bin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.bin_by_bin.pulls import WELL_FILLED, Pulls, normal_score

FEWEST_ENTRIES = 2
_EPSILON = np.finfo(float).eps
# Where rounding hides the spread, a difference of fewer sigmas than this proves nothing.
_BEYOND_DOUBT = 5


@dataclass(frozen=True)
class Profile:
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


def mean_pulls(a: Profile, b: Profile) -> Pulls:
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
    return Pulls(pulls, ~usable & ((a.sumw2 > 0) | (b.sumw2 > 0)), unresolved)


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
