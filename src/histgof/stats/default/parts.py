"""The methods "auto" and "window": run the parts that apply, and collect their figures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histgof.stats.core.differences import Differences
from histgof.stats.core.geometry import spatial_axes
from histgof.stats.core.outcome import Outcome, Rows, Windows, gather
from histgof.stats.core.sample import Sample
from histgof.stats.default.combination import HIGHEST_LOG_PVALUE, Part, combined_log_pvalue
from histgof.stats.default.fine import fine_structure
from histgof.stats.default.trend import rate, slope
from histgof.stats.default.window import scan, window_mask
from histgof.stats.published.pearson import pearson
from histgof.stats.robust import one_sample
from histgof.stats.robust.merging import MERGED
from histgof.stats.robust.null_model import fit_null_model
from histgof.stats.two_sample import robust as two_sample
from histgof.stats.two_sample.differences import differences
from histgof.stats.two_sample.pair import Pair
from histgof.stats.two_sample.scaling import scale_pair

# From this many expected counts in every bin, Pearson's χ² holds far into its tail.
WELL_FILLED = 100
SIGNED = ("trend", "rate", "window")  # the parts whose statistic has the sign of the difference


def window_test(found: Differences) -> Outcome:
    """The scan alone. Its statistic is the local significance."""
    part, windows = _window_part(found)
    return replace(
        found.outcome(np.abs(part.statistic), found.free_bins, part.log_pvalue), window=windows
    )


def default_test(s: Sample) -> Outcome:
    """Test each histogram against its hypothesis."""
    null = fit_null_model(s)
    filled = s.is_unweighted & ((s.expected(s.total_or_sum) >= WELL_FILLED) | ~s.used).all(1)
    pieces: list[tuple[Rows, Outcome]] = []
    if not filled.all():
        pieces.append((~filled, one_sample.robust_chi2(s, null).take(~filled)))
    if filled.any():
        pieces.append((filled, pearson(s.take(filled))))
    return _with_other_parts(gather(pieces, s.sumw.shape), null.differences)


def default_pair_test(pair: Pair) -> Outcome:
    """Test each pair of histograms."""
    scaled = scale_pair(pair)
    found = differences(pair, scaled)
    return _with_other_parts(two_sample.robust_chi2(pair, scaled, found), found)


def _with_other_parts(chi2: Outcome, found: Differences) -> Outcome:
    """The outcome of the χ², with the combined p-value in place of its own."""
    parts = {"chi2": Part(chi2.statistic, chi2.log_pvalue)}
    # Parameters that are known only by their number may have absorbed any smooth difference.
    if not found.ddof or found.derivatives is not None:
        if spatial_axes(found.shape, found.ordered):
            parts["trend"] = slope(found)
        if not found.fits_total:
            parts["rate"] = rate(found)
    parts["window"], windows = _window_part(found)
    for merged in (x.where for x in chi2.findings if x.code == MERGED.code):
        parts["fine"] = Part(*np.where(merged, fine_structure(found), np.nan))

    log_pvalue = combined_log_pvalue({name: part.log_pvalue for name, part in parts.items()})
    brief = chi2.in_brief()
    return replace(
        chi2,
        log_pvalue=np.where(chi2.tested, log_pvalue, np.nan),
        parts={
            name: replace(brief, statistic=part.statistic, log_pvalue=part.log_pvalue)
            for name, part in parts.items()
            if not np.isnan(part.log_pvalue).all()
        },
        window=windows,
    )


def _window_part(found: Differences) -> tuple[Part, Windows]:
    best = scan(found)
    inside = window_mask(found.shape, best.start, best.stop)
    log_pvalue = np.minimum(best.log_global_pvalue, HIGHEST_LOG_PVALUE)
    return Part(best.sigma, log_pvalue), Windows(
        start=best.start,
        stop=best.stop,
        observed=np.vecdot(found.observed, inside),
        expected=np.vecdot(found.expected, inside),
        log_local_pvalue=np.minimum(best.log_local_pvalue, log_pvalue),
        log_global_pvalue=log_pvalue,
    )
