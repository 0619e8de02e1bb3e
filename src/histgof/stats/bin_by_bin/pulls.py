"""Tests that turn each bin's own p-value into a Gaussian pull, and add the squares.

If the test of each bin is conservative, so is the χ² of their sum, even far out in the tail.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome, Windows
from histgof.stats.core.tails import chi2_logsf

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


@dataclass(frozen=True)
class Pulls:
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
    pulls: Pulls, a: Floats, b: Floats, entries: Floats, shape: tuple[int, ...]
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
        window=Windows(start, start + 1, a[largest], b[largest], log_local, log_global),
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
