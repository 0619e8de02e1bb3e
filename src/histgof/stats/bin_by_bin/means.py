"""Whether two profiles have the same mean in every bin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import ROUNDING, Floats
from histgof.stats.bin_by_bin.pulls import Pulls, normal_score

FEWEST_ENTRIES = 2
# Σwy² - (Σwy)²/Σw cancels, so a variance below this share of the squared mean is noise.
_CANCELLATION = 1e-12


@dataclass(frozen=True)
class Profile:
    """Σw, Σw², Σwy and Σwy² of each bin, as (batch..., bins)."""

    sumw: Floats
    sumw2: Floats
    sumwy: Floats
    sumwy2: Floats

    @property
    def entries(self) -> Floats:
        """Effective entries; none where the weights do not add up to something positive."""
        filled = (self.sumw > 0) & (self.sumw2 > 0)
        return np.where(filled, self.sumw * (self.sumw / np.where(filled, self.sumw2, 1)), 0)

    @property
    def mean(self) -> Floats:
        """The weighted mean of y; NaN without entries."""
        return self.sumwy / np.where(self.sumw > 0, self.sumw, np.nan)

    @property
    def variance(self) -> Floats:
        """The unbiased variance of y; NaN with one entry, or if signed weights make it negative."""
        n, noise = self.entries, _CANCELLATION * self.mean**2
        spread = self.sumwy2 / np.where(n > 0, self.sumw, np.nan) - self.mean**2
        spread = np.where(np.isinf(spread), np.nan, spread)
        spread = np.where(np.abs(spread) <= noise, 0, np.where(spread > 0, spread, np.nan))
        return spread * n / np.where(n > 1 + ROUNDING, n - 1, np.nan)

    @property
    def error(self) -> Floats:
        """The standard error of the mean."""
        return np.sqrt(self.variance / self.entries)


def mean_pulls(a: Profile, b: Profile) -> Pulls:
    """Welch's t in each bin, with two guards for the far tail.

    A few skewed or discrete values often show far too little spread, so the error is the larger
    of Welch's and the pooled one. The degrees of freedom are those of the smaller sample, since
    Satterthwaite's estimate is largest just when that sample's spread is too small.
    """
    usable = np.minimum(a.entries, b.entries) >= FEWEST_ENTRIES - ROUNDING
    usable &= np.isfinite(a.entries * a.variance + b.entries * b.variance)
    na, nb, va, vb = (x[usable] for x in (a.entries, b.entries, a.variance, b.variance))
    difference = (a.mean - b.mean)[usable]
    noise = _CANCELLATION * np.maximum(a.mean**2, b.mean**2)[usable]

    pooled = ((na - 1) * va + (nb - 1) * vb) / (na + nb - 2)
    error = np.sqrt(np.maximum(va / na + vb / nb, pooled * (1 / na + 1 / nb)))
    t = np.abs(difference) / np.where(error > 0, error, np.inf)
    # Without any spread, all that can be asked is the chance that the values sort themselves so.
    log_sorted = np.log(na + nb + 1) + special.betaln(na + 1, nb + 1)
    log_tail = np.where(error > 0, student_logsf(t, np.minimum(na, nb) - 1), log_sorted)
    same_constant = (error == 0) & (difference**2 <= noise)

    pulls = np.full(usable.shape, np.nan)
    pulls[usable] = np.where(same_constant, np.nan, normal_score(log_tail, difference))
    return Pulls(pulls, left_out=~usable & ((a.sumw2 > 0) | (b.sumw2 > 0)))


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
