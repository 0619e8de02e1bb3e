"""Fit one shape to thousands of histograms at once, as `fit` would one by one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.fitting import objectives
from histgof.fitting.shapes import Shape

_OBJECTIVES: dict[str, Callable[[Floats], objectives.Objective]] = {
    "almeida": objectives.almeida,
    "baker-cousins": objectives.baker_cousins,
    "neyman": lambda counts: objectives.neyman(counts, counts),
}
_MOST_STEPS = 200
_CONVERGED = 1e-6  # the decrease of the cost that one more step is predicted to bring


def filled_span(counts: Floats) -> Bools:
    """The bins from each row's first filled one to its last."""
    return np.asarray((counts.cumsum(1) > 0) & (counts[:, ::-1].cumsum(1)[:, ::-1] > 0))


@np.errstate(all="ignore")
def fit_batch(
    counts: Floats, span: Bools, edges: Floats, shape: Shape, cost: str, start: tuple[float, float]
) -> Floats:
    """Each row's mu and sigma, fitted with a free amplitude to the bins marked in `span`.

    A fit fails, with NaN, if it does not converge, if its peak leaves the histogram, or if its
    sigma outgrows the histogram. The method is Fisher scoring, with Levenberg-Marquardt damping.
    """
    used = span & (counts > 0) if cost == "neyman" else span
    found = np.full((len(counts), 2), np.nan)
    rows = np.flatnonzero(used.sum(1) >= 3)
    at = np.tile([0.0, start[0], np.log(start[1])], (rows.size, 1))
    at[:, 0] = np.log(counts[rows].sum(1))
    damping = np.full(rows.size, 1e-3)
    value, gradient, curvature = _expansion(at, counts[rows], used[rows], edges, shape, cost)
    for _ in range(_MOST_STEPS):
        mu, sigma = at[:, 1], np.exp(at[:, 2])
        inside = (edges[0] < mu) & (mu < edges[-1]) & (sigma < np.ptp(edges)) & np.isfinite(value)
        converged = inside & (-(gradient * _step(gradient, curvature, 1e-9)).sum(1) < _CONVERGED)
        found[rows[converged]] = np.column_stack([mu, sigma])[converged]
        going = inside & ~converged
        if not going.any():
            break
        rows, at, damping, value, gradient, curvature = (
            array[going] for array in (rows, at, damping, value, gradient, curvature)
        )
        step = _step(gradient, curvature, damping[:, None, None])
        # Short steps keep a fit from leaping past its minimum and out of the histogram.
        step /= np.maximum(np.hypot(step[:, 1] / sigma[going], step[:, 2]) * 2, 1)[:, None]
        trial = _expansion(at + step, counts[rows], used[rows], edges, shape, cost)
        predicted = -2 * (gradient * step).sum(1) - np.einsum("ri,rij,rj->r", step, curvature, step)
        gain = (value - trial[0]) / predicted
        damping = np.where(gain > 0.25, damping / 3, np.maximum(damping * 4, 0.1))
        for held, new in zip((at, value, gradient, curvature), (at + step, *trial), strict=True):
            held[gain > 0] = new[gain > 0]
    return found


def _step(gradient: Floats, curvature: Floats, damping: Floats | float) -> Floats:
    damped = curvature + np.eye(3) * (damping * curvature + 1e-12)
    return np.asarray(-np.linalg.solve(damped, gradient[..., None])[..., 0], dtype=np.float64)


def _expansion(
    at: Floats, counts: Floats, used: Bools, edges: Floats, shape: Shape, cost: str
) -> tuple[Floats, Floats, Floats]:
    """The cost, half its gradient and half its expected curvature.

    The parameters are ln amplitude, mu and ln sigma.
    """
    amplitude, mu, sigma = np.exp(at[:, :1]), at[:, 1:2], np.exp(at[:, 2:])
    h = (edges - mu) / sigma
    density = shape.density(h)
    parts = [np.diff(shape.cdf(h)), np.diff(density) / -sigma, -np.diff(h * density)]
    derivatives = np.stack(parts, 1) * amplitude[:, None]
    expected = np.maximum(derivatives[:, 0], 1e-300)
    objective = _OBJECTIVES[cost](counts)
    terms, precision = used * objective.terms(expected), used * objective.curvature(expected)
    weighted = derivatives * precision[:, None]
    gradient = (weighted @ (expected - counts)[..., None])[..., 0]
    return terms.sum(1), gradient, weighted @ derivatives.transpose(0, 2, 1)
