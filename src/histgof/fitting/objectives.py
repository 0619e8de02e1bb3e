"""What each cost adds up over the bins. Arrays are flat, and in the histogram's own unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats
from histgof.fitting.scales import weight_scales
from histgof.stats.core.rows import divide
from histgof.stats.core.sample import Sample
from histgof.stats.core.weight_scales import cancelling
from histgof.stats.published.almeida import deviance


@dataclass(frozen=True)
class Objective:
    """A χ²-like cost, as a function of the expected contents or efficiencies.

    `curvature` is half the expected second derivative of each term. For a true χ² or likelihood it
    is also the variance of half the first derivative. Otherwise `noise` is that one's standard
    deviation, and errors need the sandwich form.
    """

    terms: Callable[[Floats], Floats]
    curvature: Callable[[Floats], Floats]
    bins: int
    noise: Callable[[Floats], Floats] | None = None


def neyman(s: Sample) -> Objective:
    """Almeida's (1), over the bins that have a variance."""
    sumw, measured = s.sumw[0], s.sumw2[0] > 0
    precision = divide(np.ones(1), s.sumw2[0], measured)
    return Objective(
        lambda mu: (sumw - mu) ** 2 * precision, lambda _: precision, int(measured.sum())
    )


def baker_cousins(s: Sample) -> Objective:
    """Almeida's (2)."""
    return _poisson(s.sumw[0], 0.0)


def almeida(s: Sample) -> Objective:
    """Almeida's (25)."""
    return _poisson(s.sumw[0], 0.5)


def almeida_binomial(s: Sample) -> Objective:
    """Almeida's (A.10), with the histogram's events for the trials of every bin."""
    n = s.sumw.sum()
    inside, outside = _poisson(s.sumw[0], 0.5), _poisson(n - s.sumw[0], 0.5)
    return Objective(
        lambda mu: inside.terms(mu) + outside.terms(n - mu),
        lambda mu: inside.curvature(mu) + outside.curvature(n - mu),
        inside.bins,
    )


def corr(s: Sample) -> Objective:
    """Gagunashvili's (74)."""
    sumw, ratio = s.sumw[0], s.r[0]
    return Objective(lambda mu: ratio * (sumw - mu) ** 2 / mu, lambda mu: ratio / mu, sumw.size)


def quasi_poisson(s: Sample) -> Objective:
    """The Poisson deviance in effective events.

    Its slope is linear in W, so it has zero mean at the true parameters whatever the weights.
    """
    sumw, sumw2 = s.sumw[0], s.sumw2[0]
    scales = weight_scales(sumw, sumw2, s.shape)
    # Without the half event, a negative bin would pay the model without bound for vanishing there.
    shift = 0.5 if cancelling(sumw, sumw2).any() else 0.0
    events = _poisson(sumw / scales, shift)

    def curvature(mu: Floats) -> Floats:
        return events.curvature(mu / scales) / scales**2

    return Objective(
        lambda mu: events.terms(mu / scales),
        curvature,
        sumw.size,
        lambda mu: np.sqrt(sumw2) * curvature(mu),
    )


def binomial(passed: Floats, failed: Floats, shift: float) -> Objective:
    """The binomial deviance of an efficiency; with a `shift` of one half, Almeida's (A.10)."""
    trials = passed + failed
    yes, no = _poisson(passed, shift), _poisson(failed, shift)
    tried = trials > 0

    def curvature(f: Floats) -> Floats:
        both = yes.curvature(trials * f) + no.curvature(trials * (1 - f))
        return np.where(tried, trials**2 * both, 0.0)

    return Objective(
        lambda f: yes.terms(trials * f) + no.terms(trials * (1 - f)), curvature, int(tried.sum())
    )


def quasi_binomial(passed: Floats, failed: Floats, shape: tuple[int, ...]) -> Objective:
    """The binomial deviance in effective events. `passed` and `failed` each stack W and V."""
    trials, variance = passed + failed
    scales = weight_scales(trials, variance, shape)
    events = binomial(passed[0] / scales, failed[0] / scales, 0.0)

    def noise(f: Floats) -> Floats:
        return np.asarray(np.hypot(passed[1] ** 0.5 / f, failed[1] ** 0.5 / (1 - f)) / scales)

    return Objective(events.terms, events.curvature, events.bins, noise)


def _poisson(events: Floats, shift: float) -> Objective:
    seen = events + shift
    negative = seen < 0

    def terms(mu: Floats) -> Floats:
        expected = mu + shift
        usual = deviance(seen, expected)
        if not negative.any():
            return usual
        # The same slope, 2 (1 - seen / expected), where the deviance itself is not defined.
        return np.where(negative, 2 * (expected - seen * np.log(expected / shift)), usual)

    return Objective(terms, lambda mu: 1 / (mu + shift), events.size)
