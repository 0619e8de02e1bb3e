"""The methods "auto" and "window": run the parts that apply, and collect their figures."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.differences import Differences
from histgof.stats.core.geometry import spatial_axes
from histgof.stats.core.outcome import Outcome, Rows, gather
from histgof.stats.core.sample import Sample
from histgof.stats.default.combination import Part, combined_log_pvalue
from histgof.stats.default.fine import fine_structure
from histgof.stats.default.trend import curvature, rate, slope
from histgof.stats.default.window import scan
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
# The parts have equal shares of the false rejections, with these exceptions.
FINE_SHARE = 1 / 3
SHARE_AFTER_UNKNOWN_FIT = 3.0
# A low total has half its share at so many effective events. That of a small sample is easily
# low for want of one heavy event, and nothing in the histogram shows it.
RATE_EVENTS = 2000.0

SIGNED = ("trend", "rate", "window")  # the parts whose statistic has the sign of the difference


def window_test(found: Differences) -> Outcome:
    """The scan alone. Its statistic is the local significance."""
    part, windows = scan(found)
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
    smooth = _smooth_parts(found)
    window, windows = scan(found)
    # After a fit the windows are too cautious, unless its derivatives are known.
    chi2_share = 1.0 if found.knows_fit else SHARE_AFTER_UNKNOWN_FIT
    parts = {"chi2": (Part.of(chi2.statistic, chi2.log_pvalue), chi2_share), **smooth}
    parts["window"] = window, 1.0
    if merged := next((x for x in chi2.findings if x.code == MERGED.code), None):
        parts["fine"] = Part(*np.where(merged.rows, fine_structure(found), np.nan)), FINE_SHARE

    brief = partial(Outcome, ndf=chi2.ndf, scale=chi2.scale, residuals=chi2.residuals[:, :0])
    return replace(
        chi2,
        log_pvalue=np.where(chi2.tested, combined_log_pvalue(list(parts.values())), np.nan),
        parts={
            name: brief(statistic=part.statistic, log_pvalue=part.log_pvalue)
            for name, (part, _) in parts.items()
            if not np.isnan(part.log_pvalue).all()
        },
        window=windows,
    )


def _smooth_parts(found: Differences) -> dict[str, tuple[Part, Floats | float]]:
    """Those that apply, with their shares. Unknown parameters may have absorbed any of them."""
    parts: dict[str, tuple[Part, Floats | float]] = {}
    if found.knows_fit and spatial_axes(found.shape, found.ordered):
        parts["trend"] = slope(found), 1.0
        if found.ddof:
            parts["curvature"] = curvature(found), 1.0
    if found.knows_fit and not found.fits_total:
        part = rate(found)
        # Of two histograms, one is always low.
        low = (part.statistic < 0) | (found.is_comparison)
        parts["rate"] = part, 1 / (1 + low * RATE_EVENTS / found.variance.sum(1))
    return parts
