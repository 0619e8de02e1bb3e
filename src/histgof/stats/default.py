"""The `robust` method in the form that the others have, and what `auto` chooses."""

from __future__ import annotations

import numpy as np

from histgof.binned import Bools, Floats
from histgof.stats.robust import RobustOutcome, robust_test
from histgof.stats.sample import Finding, Outcome, Sample

# From this many expected counts in every bin, Pearson's test holds far into its tail.
WELL_FILLED = 100


def well_filled_counts(s: Sample) -> Bools:
    """The rows for which a published test is known to be right."""
    enough = (s.expected(s.total_or_sum()) >= WELL_FILLED) | ~s.used
    return s.counts & enough.all(1)


def robust(s: Sample) -> Outcome:
    """Run the project's own test."""
    found = _run(s)
    merged = Finding(
        found.groups < s.bins, "Bins that expect few events were merged with others for the test."
    )
    return Outcome(
        found.statistic,
        found.ndf,
        found.total,
        found.residuals,
        log_pvalue=found.log_pvalue,
        doubts=tuple(Finding(rows, text) for text, rows in found.doubts.items()),
        remarks=(merged,),
    )


def null_moments(s: Sample) -> tuple[Floats, Floats]:
    """The mean and variance of each bin under the hypothesis, as `robust` estimates them."""
    found = _run(s)
    return s.expected(found.total), np.where(s.used, found.variance, 0.0)


def _run(s: Sample) -> RobustOutcome:
    return robust_test(
        s.sumw, s.sumw2, s.p, total=s.total, n=s.n, shape=s.shape, ordered=s.ordered, ddof=s.ddof
    )
