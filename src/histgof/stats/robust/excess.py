"""A bound on the p-value for events where almost none are expected, which merging would hide."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.core.rows import quotient
from histgof.stats.core.tails import chi2_logsf, chi2_with_logsf
from histgof.stats.core.weight_scales import cancelling
from histgof.stats.robust.merging import Groups

DECADES = 8
PENALTY = 20.0  # each of the two searches may add a twentieth to the false rejections


def excess_bound(sumw: Floats, sumw2: Floats, p: Floats, total: Floats, events: Floats) -> Floats:
    """The bound on log p, from each bin and from the sparse bins taken together.

    Those are the bins that expect under 1, 0.1, 0.01... effective `events`.
    """
    sumw, expected = np.sign(total) * sumw, np.abs(total) * p
    signed = np.asarray(cancelling(sumw, sumw2).any(1, keepdims=True))
    searched = np.maximum((expected != 0).sum(1), 1)
    bound = np.log(searched) - _chernoff_exponent(sumw, sumw2, expected, signed).max(1)
    if not (events >= 1).all():
        # fmax, since a histogram outside the range of floating point must not stop the others.
        decade = np.log10(np.minimum(np.fmax(events, 10.0**-DECADES), 1))
        classes = Groups((decade + DECADES + ROUNDING).astype(np.intp))
        w, v, mu = (classes.sum(x)[:, :DECADES].cumsum(1) for x in (sumw, sumw2, expected))
        bound = np.minimum(bound, np.log(DECADES) - _chernoff_exponent(w, v, mu, signed).max(1))
    return np.asarray(bound + np.log(PENALTY))


def _chernoff_exponent(sumw: Floats, sumw2: Floats, mean: Floats, signed: Bools) -> Floats:
    """-log of Chernoff's bound: for a scaled Poisson sum, or a normal one if weights are signed."""
    above = np.maximum(sumw - mean, 0.0)
    poisson = sumw * np.maximum(sumw * np.log1p(quotient(above, mean)) - above, 0.0)
    return quotient(np.where(signed, above * above / 2, poisson), sumw2)


def with_bound(statistic: Floats, ndf: Floats, bound: Floats) -> tuple[Floats, Floats]:
    """The statistic and its log p, both taken from the `bound` on log p where that is smaller."""
    statistic, log_pvalue = statistic.copy(), chi2_logsf(statistic, ndf)
    if (stronger := bound < log_pvalue).any():
        statistic[stronger] = chi2_with_logsf(bound[stronger], ndf[stronger])
        log_pvalue[stronger] = bound[stronger]
    return statistic, log_pvalue
