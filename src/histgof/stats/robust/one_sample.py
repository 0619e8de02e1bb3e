"""The `robust` test of a histogram against a hypothesis."""

from __future__ import annotations

from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.rows import divide
from histgof.stats.core.sample import Sample
from histgof.stats.robust.excess import excess_bound, with_bound
from histgof.stats.robust.merging import MERGED
from histgof.stats.robust.null_model import NullModel, fit_null_model
from histgof.stats.robust.statistic import matched_chi2

ERRATIC = 0.3  # variance of log φ about its trend
SPARSE_GROUP = 10


def robust(s: Sample) -> Outcome:
    """Test each histogram. Bins with p = 0 must be empty, and no histogram may be."""
    null = fit_null_model(s)
    return robust_chi2(s, null).noting(_jumps(null))


def robust_chi2(s: Sample, null: NullModel) -> Outcome:
    """The χ² of the merged bins, or the bound on an excess if that is stronger."""
    found, merged = null.differences, null.merged
    chi2, ndf = matched_chi2(
        merged.difference**2 - merged.squares,
        merged.variance,
        merged.events,
        merged.model,
        fitted=s.ddof + (s.total is None),
    )
    bound = excess_bound(s.sumw, s.sumw2, s.p, found.scale[:, None], null.events)
    statistic, log_pvalue = with_bound(chi2, ndf, bound)
    outcome = found.outcome(statistic, ndf, log_pvalue)
    return outcome.noting(MERGED.at((merged.events > 0).sum(1) < s.bins))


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
