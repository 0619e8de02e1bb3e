"""The `robust` test of a histogram against a hypothesis."""

from __future__ import annotations

from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.rows import divide
from histgof.stats.core.sample import Sample
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.robust.excess import single_bin_bound, sparse_bins_bound, with_bound
from histgof.stats.robust.merging import MERGED
from histgof.stats.robust.null_model import NullModel, fit_null_model
from histgof.stats.robust.statistic import matched_chi2

ERRATIC = 0.3  # variance of log φ about its trend
SPARSE_GROUP = 10


def robust(s: Sample) -> Outcome:
    """Test each histogram. Bins with p = 0 must be empty, and no histogram may be."""
    null = fit_null_model(s)
    bound = single_bin_bound(s, null.differences.scale[:, None])
    return with_bound(robust_chi2(s, null), bound).noting(_jumps(null))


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


def _jumps(null: NullModel) -> Finding:
    events, structure = null.merged.events, null.merged.model.structure[:, 0]
    used = events > 0
    typical_events = used.sum(1) / divide(1.0, 1 + events, used).sum(1) - 1
    return JUMPS.at((structure > ERRATIC) & (typical_events < SPARSE_GROUP))


JUMPS = Finding(
    "weights-jump",
    Severity.APPROXIMATION,
    "The typical weight jumps between bins that hold few events, so the p-value may be too "
    "small. Use wider bins, or `toys` with each bin's event weights as `weights=`.",
)
