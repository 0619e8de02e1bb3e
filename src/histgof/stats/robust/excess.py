"""A bound on the p-value for events where almost none are expected, which merging would hide."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.rows import quotient
from histgof.stats.core.sample import Sample
from histgof.stats.core.tails import chi2_with_logsf
from histgof.stats.core.weight_scales import cancelling
from histgof.stats.robust.merging import Groups

DECADES = 8
PENALTY = 20.0  # each of the two searches may add a twentieth to the false rejections


def single_bin_bound(s: Sample, total: Floats) -> Floats:
    """The bound on log p from the bin with the most significant excess."""
    sumw, expected = np.sign(total) * s.sumw, np.abs(total) * s.p
    exponents = _chernoff_exponent(sumw, s.sumw2, expected, _signed(sumw, s.sumw2))
    return np.asarray(np.log(PENALTY * np.maximum(s.bins, 1)) - exponents.max(1))


def sparse_bins_bound(s: Sample, total: Floats, events: Floats) -> Floats:
    """The bound from the bins that expect under 1, 0.1, 0.01... effective `events`, together."""
    if (events >= 1).all():
        return np.full(len(events), np.inf)
    sumw, expected = np.sign(total) * s.sumw, np.abs(total) * s.p
    # fmax, since a histogram outside the range of floating point must not stop the others.
    decade = np.log10(np.minimum(np.fmax(events, 10.0**-DECADES), 1))
    classes = Groups((decade + DECADES + ROUNDING).astype(np.intp))
    w, v, mu = (classes.sum(x)[:, :DECADES].cumsum(1) for x in (sumw, s.sumw2, expected))
    exponents = _chernoff_exponent(w, v, mu, _signed(sumw, s.sumw2))
    return np.asarray(np.log(PENALTY * DECADES) - exponents.max(1))


def _signed(sumw: Floats, sumw2: Floats) -> Bools:
    return np.asarray(cancelling(sumw, sumw2).any(1, keepdims=True))


def _chernoff_exponent(sumw: Floats, sumw2: Floats, mean: Floats, signed: Bools) -> Floats:
    """-log of Chernoff's bound: for a scaled Poisson sum, or a normal one if weights are signed."""
    above = np.maximum(sumw - mean, 0.0)
    poisson = sumw * np.maximum(sumw * np.log1p(quotient(above, mean)) - above, 0.0)
    return quotient(np.where(signed, above * above / 2, poisson), sumw2)


def with_bound(chi2: Outcome, bound: Floats) -> Outcome:
    """Where the `bound` on log p is smaller, it replaces the p-value and sets the statistic."""
    if not (stronger := bound < chi2.log_pvalue).any():
        return chi2
    statistic = chi2.statistic.copy()
    statistic[stronger] = chi2_with_logsf(bound[stronger], chi2.ndf[stronger])
    return replace(chi2, statistic=statistic, log_pvalue=np.where(stronger, bound, chi2.log_pvalue))
