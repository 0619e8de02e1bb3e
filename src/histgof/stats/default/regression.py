"""Weighted ridge regression along the bins, for each histogram of a batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.geometry import positions, spatial_axes, sum_onto_axis
from histgof.stats.rows import quotient, row_dot, row_sum

_CONSTANT_RIDGE = 1e-9  # only keeps the matrix invertible
_TIE = 1e-6  # only decides between steps that fit equally well
MOST_STEPS = 12  # bounds the time, and is more than a sample has slices or prescales

# The smooth fit to log φ. All are calibrated.
_SLOPE_RIDGE = 0.03  # the penalty on each squared slope, against bins of weight 1 at most
PRIOR_SCATTER = 0.2  # counts as one more bin, so that a few bins cannot be fitted exactly
LOWEST_RESIDUAL = -1.5  # the logarithm of one tiny weight must not pull the fit down

# When a step is added. All are calibrated.
STEP_EVIDENCE = 12.0  # its least F statistic, which allows for trying every position
LEAST_STEP = 0.3  # its least height in log φ
STEP_RIDGE = 0.5  # the penalty on its squared height while it is looked for

# What a bin takes over from the misfit of its neighbours. All are calibrated.
SECOND_NEIGHBOUR = 0.25  # the weight of a bin two places away, against an adjacent one
NEIGHBOUR_RIDGE = 0.2  # the weight of "no misfit" in their mean
MOST_NEIGHBOUR_SLOPE = 1.5  # the largest factor on that mean


@dataclass(frozen=True)
class Regression:
    """A fit to `terms` of shape (histograms, terms, bins), the first of which is a constant."""

    terms: Floats
    weight: Floats
    coefficients: Floats
    covariance: Floats

    @classmethod
    def fit(cls, y: Floats, weight: Floats, terms: Floats, ridges: Sequence[float]) -> Regression:
        """Minimise Σ weight (y - fit)² + Σ ridge slope²."""
        weighted = terms * weight[:, None, :]
        matrix = weighted @ terms.mT + np.diag([_CONSTANT_RIDGE, *ridges])
        covariance = np.linalg.inv(matrix).astype(np.float64, copy=False)
        return cls(terms, weight, (covariance @ (weighted @ y[..., None]))[..., 0], covariance)

    def to(self, y: Floats) -> Regression:
        """The fit to other values, with the same weights."""
        coefficients = self.covariance @ (self.terms @ (self.weight * y)[..., None])
        return Regression(self.terms, self.weight, coefficients[..., 0], self.covariance)

    def fitted(self, terms: slice = slice(None)) -> Floats:
        """The fitted value in every bin, from all terms or from some."""
        return (self.coefficients[:, None, terms] @ self.terms[:, terms])[:, 0]

    def variances(self) -> Floats:
        """Those of the fitted values, if the weights are inverse variances.

        Times a bin's weight this is its leverage: how much of its fitted value comes from itself.
        """
        return np.asarray(np.einsum("rtb,rtb->rb", self.covariance @ self.terms, self.terms))


class StepFit(NamedTuple):
    """The fitted `value`, the part of it that is `steps`, and the variance about it.

    `uncertainty` is the variance of `value` over that `scatter`, and `free` the number of bins
    less that of the terms.
    """

    value: Floats
    steps: Floats
    scatter: Floats
    uncertainty: Floats
    free: Floats


def fit_with_steps(
    y: Floats, weight: Floats, terms: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> StepFit:
    """Fit `terms`, add steps one by one while they are significant, and follow the neighbours."""
    smooth = terms.shape[1]

    def extended(y: Floats, weight: Floats, terms: Floats) -> StepFit:
        count, bins = terms.shape[1], row_sum(weight > 0)
        fit = Regression.fit(y, weight, terms, [_SLOPE_RIDGE] * (count - 1))
        raised = np.maximum(y, fit.fitted() + LOWEST_RESIDUAL)
        fit = fit.to(raised)
        value, free = fit.fitted(), np.maximum(bins - count, 0)
        scatter = (row_dot(weight, (y - value) ** 2) + PRIOR_SCATTER) / (free + 1)
        typical = row_sum(weight) / bins
        steps = fit.fitted(slice(smooth, None))
        so_far = StepFit(value, steps, scatter / typical, fit.variances() * typical, free)
        if count < smooth + MOST_STEPS:
            step, evidence = _best_step(fit, raised - value, shape, ordered)
            if (rows := (evidence * free > STEP_EVIDENCE)[:, 0]).any():
                more = np.concatenate([terms[rows], step[rows, None]], axis=1)
                for whole, part in zip(so_far, extended(y[rows], weight[rows], more), strict=True):
                    whole[rows] = part
        return so_far

    fit = extended(y, weight, terms)
    misfit = y - fit.value
    nearby = _from_neighbours(misfit, weight)
    left = quotient(row_dot(weight, (misfit - nearby) ** 2), row_dot(weight, misfit**2), 1.0)
    return fit._replace(value=fit.value + nearby, scatter=fit.scatter * left)


def _from_neighbours(misfit: Floats, weight: Floats) -> Floats:
    """What the two bins on either side, never the bin itself, predict of its misfit."""
    padded = np.zeros((2, len(weight), weight.shape[1] + 4))
    padded[..., 2:-2] = weight * misfit, weight
    second = SECOND_NEIGHBOUR * (padded[..., :-4] + padded[..., 4:])
    sums = padded[..., 1:-3] + padded[..., 3:-1] + second
    nearby = sums[0] / (sums[1] + NEIGHBOUR_RIDGE)
    slope = quotient(row_dot(weight * nearby, misfit), row_dot(weight * nearby, nearby))
    return np.asarray(nearby * np.minimum(np.maximum(slope, 0), MOST_NEIGHBOUR_SLOPE))


def _best_step(
    fit: Regression, residuals: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> tuple[Floats, Floats]:
    """The step that explains most of the residuals, and the ratio of that to what it leaves."""
    weighted = fit.terms * fit.weight[:, None]
    step, best = np.zeros_like(residuals), np.zeros((len(residuals), 1))
    for axis in spatial_axes(shape, ordered):
        before = sum_onto_axis(weighted, shape, axis).cumsum(-1)
        pull = sum_onto_axis(fit.weight * residuals, shape, axis).cumsum(-1)
        # Only the part of a step that the other terms cannot imitate counts.
        norm = before[:, 0] - ((fit.covariance @ before) * before).sum(1) + STEP_RIDGE
        gain = pull**2 / norm * (np.abs(pull) > LEAST_STEP * norm)
        # Empty bins at a step go to its higher side.
        gain *= 1 + _TIE * np.sign(pull) * np.arange(shape[axis]) / shape[axis]
        last, gain = gain.argmax(1)[:, None], gain.max(1, keepdims=True)
        step = np.where(gain > best, positions(shape, axis) <= last, step)
        best = np.maximum(gain, best)
    return step, best / (row_dot(fit.weight, residuals**2) - best + PRIOR_SCATTER)
