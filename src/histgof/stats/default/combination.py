"""The default test: run the parts that apply, and combine their p-values by Cauchy's method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.stats.default.chi2 import filled_chi2, fine_structure, merged_chi2, pair_chi2
from histgof.stats.default.differences import HIGHEST_LOG_PVALUE, Differences, PartFigures
from histgof.stats.default.merging import MERGED
from histgof.stats.default.one_sample import fit_null_model
from histgof.stats.default.trend import curvature, rate, slope
from histgof.stats.default.two_sample import pair_differences, scale_pair
from histgof.stats.default.window import scan_windows
from histgof.stats.geometry import spatial_axes
from histgof.stats.outcome import Outcome, Rows, gather
from histgof.stats.sample import Pair, Sample

# From this many expected counts in every bin, Pearson's χ² holds far into its tail.
WELL_FILLED = 100

# The parts have equal shares of the false rejections, with these calibrated exceptions.
FINE_SHARE = 1 / 3
SHARE_AFTER_UNKNOWN_FIT = 3.0  # that of the χ², where the windows have become too cautious
# A low total has half its share at so many effective events. That of a small sample is easily
# low for want of one heavy event, and nothing in the histogram shows it.
RATE_EVENTS = 2000.0

# Calibrated: a part's 1 - p counts as at least this share of the largest. Otherwise one that fits
# suspiciously well would cancel another's rejection.
LEAST_AGREEMENT = 0.25
_LOG_OF_TINY = -40  # below this log p, cot(πp) is 1/(πp) to the last digit

SIGNED = ("trend", "rate", "window")  # the parts whose statistic has the sign of the difference


def window_test(differences: Differences) -> Outcome:
    """The scan alone. Its statistic is the local significance."""
    part, windows = scan_windows(differences)
    return replace(
        differences.outcome(np.abs(part.statistic), differences.free_bins, part.log_pvalue),
        window=windows,
    )


def default_test(s: Sample) -> Outcome:
    """Test each histogram against its hypothesis."""
    null = fit_null_model(s)
    filled = s.is_unweighted & ((s.expected(s.total_or_sum) >= WELL_FILLED) | ~s.used).all(1)
    pieces: list[tuple[Rows, Outcome]] = []
    if not filled.all():
        pieces.append((~filled, merged_chi2(s, null).take(~filled)))
    if filled.any():
        pieces.append((filled, filled_chi2(s, null.differences, filled)))
    return _with_other_parts(gather(pieces, s.sumw.shape), null.differences)


def default_pair_test(pair: Pair) -> Outcome:
    """Test each pair of histograms."""
    scaled = scale_pair(pair)
    differences = pair_differences(pair, scaled)
    return _with_other_parts(pair_chi2(pair, scaled, differences), differences)


def _with_other_parts(chi2: Outcome, differences: Differences) -> Outcome:
    """The outcome of the χ², with the combined p-value in place of its own."""
    smooth = _smooth_parts(differences)
    window, windows = scan_windows(differences)
    # After a fit the windows are too cautious, unless its derivatives are known.
    chi2_share = 1.0 if differences.knows_fit else SHARE_AFTER_UNKNOWN_FIT
    parts = {"chi2": (PartFigures.of(chi2.statistic, chi2.log_pvalue), chi2_share), **smooth}
    parts["window"] = window, 1.0
    if merged := next((x for x in chi2.findings if x.code == MERGED.code), None):
        parts["fine"] = (
            PartFigures(*np.where(merged.rows, fine_structure(differences), np.nan)),
            FINE_SHARE,
        )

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


def _smooth_parts(differences: Differences) -> dict[str, tuple[PartFigures, Floats | float]]:
    """Those that apply, with their shares. Unknown parameters may have absorbed any of them."""
    parts: dict[str, tuple[PartFigures, Floats | float]] = {}
    if differences.knows_fit and spatial_axes(differences.shape, differences.ordered):
        parts["trend"] = _checked(slope, differences), 1.0
        if differences.ddof:
            parts["curvature"] = _checked(curvature, differences), 1.0
    if differences.knows_fit and not differences.fits_total:
        part = _checked(rate, differences)
        # Of two histograms, one is always low.
        low = (part.statistic < 0) | (differences.is_comparison)
        parts["rate"] = part, 1 / (1 + low * RATE_EVENTS / differences.variance.sum(1))
    return parts


def _checked(test: Callable[[Differences], PartFigures], differences: Differences) -> PartFigures:
    """A smooth part, whose significance is lowered with any p-value that the check raises."""
    sigmas, first = test(differences)
    log_pvalue = differences.checked(first, lambda wary, _: test(wary).log_pvalue)
    most = np.where(log_pvalue > first, -special.ndtri_exp(log_pvalue - np.log(2)), np.inf)
    return PartFigures(np.clip(sigmas, -most, most), log_pvalue)


def combined_log_pvalue(parts: Sequence[tuple[PartFigures, Floats | float]]) -> Floats:
    """Log of the p whose cot(πp) is the mean of the parts' cot(πp), weighted by their shares.

    If the parts are independent, or all the same, that p is uniform. In between it nearly is, and
    small values are right for any correlation: Liu and Xie, JASA 115 (2020) 393.
    """
    logs = np.array([part.log_pvalue for part, _ in parts])
    shares = np.array([share * ~np.isnan(part.log_pvalue) for part, share in parts])
    logs = np.fmin(logs, HIGHEST_LOG_PVALUE)
    least = logs.min(0)
    logs = np.minimum(logs, np.log1p(LEAST_AGREEMENT * np.expm1(least)))
    # Each cotangent is multiplied by π times the least p, which may be far below floating point.
    angles = np.pi * np.exp(np.maximum(logs, _LOG_OF_TINY))
    mean = (shares * np.exp(least - logs) * angles / np.tan(angles)).sum(0) / shares.sum(0)
    near = np.minimum(np.log(np.arctan2(angles.min(0), mean) / np.pi), HIGHEST_LOG_PVALUE)
    far = np.where(least > -np.inf, least - np.log(np.abs(mean)), least)
    return np.asarray(np.where(least > _LOG_OF_TINY, near, far))
