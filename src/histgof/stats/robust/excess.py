"""A bound that catches content where almost none is expected, which merging would hide."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from histgof._util.arrays import ROUNDING, Bools, Floats, Indices, anywhere, everywhere
from histgof.stats.core.pieces import binwise, summed
from histgof.stats.core.rows import ratio, row_max, row_sum
from histgof.stats.core.tails import LOG_UNDERFLOW, chi2_logsf
from histgof.stats.core.weight_scales import cancelling
from histgof.stats.robust.merging import Groups

DECADES = 8
PENALTY = 20.0  # each of the two searches may add a twentieth to the false rejections

Tails = tuple[Floats, Floats, Floats]


def tail_sums(sumw: Floats, sumw2: Floats, p: Floats, events: Floats) -> Tails | None:
    """W, V and p of the bins that expect under 1, 0.1, 0.01... events; None without any."""
    if everywhere(events >= 1):
        return None
    classes = Groups(_decades(events))
    w, v, q = (classes.add(x)[..., :DECADES].cumsum(-1) for x in (sumw, sumw2, p))
    return w, v, q


@binwise
def _decades(events: Floats) -> Indices:
    # fmax, since a row that has left the range of floating point must not stop the others.
    decade = np.log10(np.minimum(np.fmax(events, 10.0**-DECADES), 1))
    return (decade + DECADES + ROUNDING).astype(np.intp)


def excess_log_pvalue(
    sumw: Floats, sumw2: Floats, p: Floats, total: Floats, tails: Tails | None
) -> Floats:
    """Search each bin, and the sparse bins taken together."""
    if not everywhere(total > 0):
        sign = np.sign(total)
        sumw, total = sign * sumw, sign * total
        tails = tails and (sign * tails[0], *tails[1:])
    negative, expecting = _counted(sumw, sumw2, p, total)
    cancels = negative > 0
    bound = np.log(np.maximum(expecting, 1)) - row_max(_exponents(sumw, sumw2, p, total, cancels))
    if tails is not None:
        bound = np.minimum(bound, math.log(DECADES) - row_max(_exponents(*tails, total, cancels)))
    return bound + math.log(PENALTY)


@summed
def _counted(sumw: Floats, sumw2: Floats, p: Floats, total: Floats) -> tuple[Floats, Floats]:
    return row_sum(cancelling(sumw, sumw2)), row_sum(total * p != 0)


@binwise
def _exponents(sumw: Floats, sumw2: Floats, p: Floats, total: Floats, cancels: Bools) -> Floats:
    """Chernoff's bound on so large a sum: a scaled Poisson one, or normal if weights cancel."""
    mean = total * p
    above = np.maximum(sumw - mean, 0.0)
    exponent = sumw * np.maximum(sumw * np.log1p(ratio(above, mean)) - above, 0.0)
    if anywhere(cancels):
        exponent = np.where(cancels, above * above / 2, exponent)
    return ratio(exponent, sumw2)


def with_bound(statistic: Floats, ndf: Floats, bound: Floats) -> tuple[Floats, Floats]:
    """Each row's statistic and log p, both from the `bound` on log p where that is stronger."""
    log_pvalue = chi2_logsf(statistic, ndf)
    if anywhere(stronger := bound < log_pvalue):
        statistic[stronger] = _chi2_with_logsf(bound[stronger], ndf[stronger])
        log_pvalue[stronger] = bound[stronger]
    return statistic, log_pvalue


def _chi2_with_logsf(log_pvalue: Floats, ndf: Floats) -> Floats:
    chi2: Floats = special.chdtri(ndf, np.exp(log_pvalue))
    if anywhere(far := log_pvalue < LOG_UNDERFLOW):
        chi2[far] = _bisected(log_pvalue[far], ndf[far])
    return chi2


def _bisected(log_pvalue: Floats, ndf: Floats) -> Floats:
    """Below the Laurent-Massart bound."""
    low = np.zeros_like(ndf)
    high = ndf + 2 * np.sqrt(-ndf * log_pvalue) - 2 * log_pvalue
    for _ in range(52):
        middle = (low + high) / 2
        too_low = chi2_logsf(middle, ndf) > log_pvalue
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.asarray(high)
