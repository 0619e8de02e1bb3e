"""Almeida, Barbi and do Vale, Nucl. Instrum. Meth. A 449 (2000) 383.

The paper compares its own χ² for Poisson counts with Neyman's and with that of Baker and Cousins.
Its n is a bin's count, and its f the expected count. Each equation here gives one term of the sum
over bins. The tests follow the equations.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.outcome import Outcome
from histgof.stats.published.classic import usual_chi2
from histgof.stats.rows import divide, quotient
from histgof.stats.sample import Sample

_MOST_NEWTON_STEPS = 100


def neyman_total(n: Floats, variance: Floats, p: Floats) -> Floats:
    """The T that minimises eq. (1), Σ (f - n)² / σ², for f = T p.

    With σ² = V, eq. (1) itself is the usual χ² of heuristic.py.
    """
    weight = quotient(p, variance)
    return np.asarray(np.vecdot(weight, n) / np.vecdot(weight, p))


def deviance(n: Floats, f: Floats) -> Floats:
    """Eq. (2), of Baker and Cousins: 2 [f - n + n ln(n/f)].

    It is written as 2 n [x - ln(1 + x)] with x = (f - n)/n, which keeps its digits at large n.
    """
    x = divide(f - n, n, n > 0)
    log_ratio = np.where(np.abs(x) < 0.5, np.log1p(x), np.log(f / n))
    return 2 * np.where(n > 0, np.maximum(n * (x - log_ratio), 0.0), f)


def poisson_terms(n: Floats, f: Floats) -> Floats:
    """Eq. (25): 2 (f - n) + (2n + 1) ln[(2n + 1)/(2f + 1)], which is eq. (2) with ½ added."""
    return deviance(n + 0.5, f + 0.5)


def binomial_terms(n: Floats, f: Floats, trials: Floats) -> Floats:
    """Eq. (A.10): eq. (25) for the events in a bin, plus eq. (25) for those outside it."""
    return poisson_terms(n, f) + poisson_terms(trials - n, trials - f)


def poisson_total(n: Floats, p: Floats) -> Floats:
    """The T that minimises eq. (25) for f = T p. There g(T) = Σ p (2n + 1) / (2Tp + 1) is 1.

    1/g is concave and nearly straight, so Newton's method climbs to the root from 0.
    """
    total = np.zeros(len(n))
    for _ in range(_MOST_NEWTON_STEPS):
        share = p / (2 * total[:, None] * p + 1)
        terms = share * (2 * n + 1)
        g = terms.sum(1)
        step = g * (g - 1) / (2 * terms * share).sum(1)
        total = total + step
        if not (np.abs(step) > 1e-14 * (total + 1)).any():
            break
    return np.maximum(total, 0.0)


def neyman(s: Sample) -> Outcome:
    """The test of eq. (1), at the given total or at the one that fits best."""
    if s.total is not None:
        return usual_chi2(s, s.total, constraints=0)
    return usual_chi2(s, neyman_total(s.sumw, s.sumw2, s.p), constraints=1)


def baker_cousins(s: Sample) -> Outcome:
    """The test of eq. (2)."""
    return _summed(s, deviance(s.sumw, s.expected(s.total_or_sum)), s.total_or_sum)


def almeida(s: Sample) -> Outcome:
    """The test of eq. (25), at the given total or at the one that fits best."""
    total = poisson_total(s.sumw, s.p) if s.total is None else s.total
    return _summed(s, poisson_terms(s.sumw, s.expected(total)), total)


def almeida_binomial(s: Sample) -> Outcome:
    """The test of eq. (A.10), with all events of the histogram as the trials of every bin."""
    total = s.observed_total
    return _summed(s, binomial_terms(s.sumw, s.expected(total), total[:, None]), total)


def _summed(s: Sample, terms: Floats, total: Floats) -> Outcome:
    residuals = np.sign(s.sumw - s.expected(total)) * np.sqrt(terms)
    return Outcome.of_chi2(terms.sum(1), s.free_bins, scale=total, residuals=residuals)
