"""Likelihood-ratio tests for counts: Baker and Cousins, and Almeida, Barbi and do Vale."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.outcome import Details, Outcome
from histgof.stats.core.rows import divide
from histgof.stats.core.sample import Sample

_MOST_NEWTON_STEPS = 100


def baker_cousins(s: Sample) -> Outcome:
    """Almeida's (2), the Poisson deviance."""
    total = s.total_or_sum()
    return _summed(s, deviance(s.sumw, s.expected(total)), total)


def almeida(s: Sample) -> Outcome:
    """Almeida's (25): the deviance with half an event added on both sides."""
    total = _almeida_total(s) if s.total is None else s.total
    return _summed(s, deviance(s.sumw + 0.5, s.expected(total) + 0.5), total)


def almeida_binomial(s: Sample) -> Outcome:
    """Almeida's (A.10): (25) for the events in each bin, plus (25) for those outside it."""
    total = s.sumw.sum(1)
    expected, n = s.expected(total), total[:, None]
    inside = deviance(s.sumw + 0.5, expected + 0.5)
    return _summed(s, inside + deviance(n - s.sumw + 0.5, n - expected + 0.5), total)


def deviance(observed: Floats, expected: Floats) -> Floats:
    """2 (μ - k + k ln(k/μ)), in a form that survives large k."""
    filled = observed > 0
    excess = divide(expected - observed, observed, filled)
    log_ratio = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(expected / observed))
    return 2 * np.where(filled, np.maximum(observed * (excess - log_ratio), 0.0), expected)


def _almeida_total(s: Sample) -> Floats:
    """The minimum of (25) over T, where f(T) = Σ p (2k + 1) / (2 T p + 1) is 1.

    1/f is concave and nearly straight, so Newton's method climbs to the root from 0.
    """
    total = np.zeros(len(s.sumw))
    for _ in range(_MOST_NEWTON_STEPS):
        share = s.p / (2 * s.expected(total) + 1)
        terms = share * (2 * s.sumw + 1)
        f = terms.sum(1)
        step = f * (f - 1) / (2 * terms * share).sum(1)
        total = total + step
        if not (np.abs(step) > 1e-14 * (total + 1)).any():
            break
    return np.maximum(total, 0.0)


def _summed(s: Sample, terms: Floats, total: Floats) -> Outcome:
    def details() -> Details:
        return Details(np.sign(s.sumw - s.expected(total)) * np.sqrt(terms))

    return Outcome(terms.sum(1), s.bins - (s.total is None), total, details)
