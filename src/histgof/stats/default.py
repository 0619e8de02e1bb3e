"""The `robust` method in the form that the others have, and what `auto` chooses."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats, anywhere
from histgof.stats.core.outcome import Details, Finding, Outcome
from histgof.stats.core.sample import Sample
from histgof.stats.robust import RobustTest

# From this many expected counts in every bin, Pearson's test holds far into its tail.
WELL_FILLED = 100


def well_filled_counts(s: Sample) -> Bools:
    """The rows for which a published test is known to be right."""
    if not anywhere(s.counts):
        return s.counts
    enough = (s.expected(s.total_or_sum()) >= WELL_FILLED) | ~s.used
    return s.counts & enough.all(1)


def robust(s: Sample) -> Outcome:
    """Run the project's own test."""
    found = RobustTest(s)

    def details() -> Details:
        doubts = tuple(Finding(rows, text) for text, rows in found.doubts.items())
        return Details(found.residuals, doubts, (Finding(found.groups < s.bins, _MERGED),))

    return Outcome(found.statistic, found.ndf, found.total, details, log_pvalue=found.log_pvalue)


def null_moments(s: Sample) -> tuple[Floats, Floats]:
    """The mean and variance of each bin under the hypothesis, as `robust` estimates them."""
    found = RobustTest(s)
    return s.expected(found.total), np.where(s.used, found.variance, 0.0)


_MERGED = "Bins that expect few events were merged with others for the test."
