"""A bound that catches content where almost none is expected, which merging would hide."""

from __future__ import annotations

import numpy as np
from scipy import special

from histgof.binned import ROUNDING, Bools, Floats
from histgof.stats.robust.merging import Groups
from histgof.stats.robust.rows import ratio, row_sum
from histgof.stats.tails import chi2_logsf

DECADES = 8
PENALTY = 20.0  # each of the two searches may add a twentieth to the false rejections


def excess_log_pvalue(sumw: Floats, sumw2: Floats, mean: Floats, events: Floats) -> Floats:
    """Search each bin, and the bins that expect under 1, 0.1, 0.01... events taken together."""
    cancels = row_sum(sumw < np.sqrt(sumw2) * (1 - ROUNDING)) > 0
    in_bins = _log_bound(sumw, sumw2, mean, cancels).min(axis=-1)
    in_bins += np.log(np.maximum(np.count_nonzero(mean, axis=-1), 1))

    decade = np.log10(np.clip(events, 10.0**-DECADES, 1)) + DECADES
    classes = Groups((decade + ROUNDING).astype(np.intp))
    w, v, mu = (classes.add(x)[:, :DECADES].cumsum(axis=-1) for x in (sumw, sumw2, mean))
    in_tails = _log_bound(w, v, mu, cancels).min(axis=-1) + np.log(DECADES)
    return np.asarray(np.minimum(in_bins, in_tails) + np.log(PENALTY))


def _log_bound(sumw: Floats, sumw2: Floats, mean: Floats, cancels: Bools) -> Floats:
    """Chernoff's bound on so large a sum: a scaled Poisson one, or normal if weights cancel."""
    above = np.maximum(sumw - mean, 0)
    deviance = special.xlog1py(sumw, ratio(above, mean)) - above
    exponent = np.where(cancels, above**2 / 2, sumw * np.maximum(deviance, 0))
    return -ratio(exponent, sumw2)


def chi2_with_logsf(log_pvalue: Floats, ndf: Floats) -> Floats:
    """The χ² value that has this tail, by bisection below the Laurent-Massart bound."""
    low = np.zeros_like(ndf)
    high = ndf + 2 * np.sqrt(-ndf * log_pvalue) - 2 * log_pvalue
    for _ in range(52):
        middle = (low + high) / 2
        too_low = chi2_logsf(middle, ndf) > log_pvalue
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.asarray(high)
