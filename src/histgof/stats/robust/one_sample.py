"""The `robust` test of a histogram against a hypothesis."""

from __future__ import annotations

from histgof.stats.core.outcome import Outcome
from histgof.stats.core.sample import Sample
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.robust.excess import single_bin_bound, sparse_bins_bound, with_bound
from histgof.stats.robust.merging import MERGED
from histgof.stats.robust.null_model import NullModel, fit_null_model
from histgof.stats.robust.statistic import matched_chi2


def robust(s: Sample) -> Outcome:
    """Test each histogram. Bins with p = 0 must be empty, and no histogram may be."""
    null = fit_null_model(s)
    bound = single_bin_bound(s, null.differences.scale[:, None])
    return with_bound(robust_chi2(s, null), bound)


def robust_chi2(s: Sample, null: NullModel) -> Outcome:
    """The χ² of the merged bins, or the bound from the nearly empty bins if that is stronger."""
    found, merged = null.differences, null.merged
    chi2, ndf = matched_chi2(
        merged.difference**2 - merged.squares,
        merged.variance,
        merged.events,
        merged.model,
        fitted=s.ddof + (s.total is None),
    )
    was_merged = MERGED.at((merged.events > 0).sum(1) < s.bins)
    outcome = found.outcome(chi2, ndf, chi2_logsf(chi2, ndf), was_merged)
    return with_bound(outcome, sparse_bins_bound(s, found.scale[:, None], null.events))
