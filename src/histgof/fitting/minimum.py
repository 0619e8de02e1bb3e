"""Run Minuit, and judge what it found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from histgof._util.arrays import Floats
from histgof.fitting.cost import LEAST, Cost
from histgof.fitting.frame import SINGULAR, Frame, moved
from histgof.fitting.parameters import Parameters

if TYPE_CHECKING:
    from iminuit import Minuit

_TOLERANCE = 1e-3  # Minuit then stops within about 0.002 standard errors
_MOST_ROUNDS = 5
_NOTICEABLE = 0.01  # in χ²
_SAME = 0.05  # standard errors, or share of a variance
_NEAR = 0.5  # standard errors


@dataclass(frozen=True)
class Minimum:
    """Where Minuit stopped. It is a true minimum unless `failure` says why not."""

    values: Floats
    steps: Floats
    covariance: Floats  # from the curvature of the cost alone
    failure: str | None
    doubts: tuple[str, ...]


def minimize(cost: Cost, parameters: Parameters) -> Minimum:
    """Find the minimum. From a poor start, one of two paths often leads there."""
    cost(*parameters.values)
    found = _descend(cost, parameters)
    if found.failure:
        plain = _run(cost, parameters, Frame.around(cost, parameters).steps)
        again = _descend(cost, _with_signs_of(parameters, cost, np.array(plain.values)))
        if cost(*again.values) <= cost(*found.values) + _NOTICEABLE:
            return again
    return found


def _with_signs_of(start: Parameters, cost: Cost, values: Floats) -> Parameters:
    """Go to `values`, but undo changes of sign that make no difference, such as a width's."""
    values = start.at(values).values
    for index in np.flatnonzero(values * start.values < 0):
        mirrored = start.at(values * np.where(np.arange(len(values)) == index, -1, 1)).values
        if np.isclose(cost(*mirrored), cost(*values), rtol=1e-12, atol=0):
            values = mirrored
    return start.at(values)


def _descend(cost: Cost, parameters: Parameters) -> Minimum:
    """Start again from the end point until Minuit, its frame and the integration have settled."""
    end = Frame.around(cost, parameters)
    for _ in range(_MOST_ROUNDS):
        frame = end
        minuit = _run_in(frame, cost, parameters)
        reached = frame.origin + frame.basis @ np.array(minuit.values)
        parameters = _with_signs_of(parameters, cost, reached)
        mirrored = (parameters.values * reached < 0).any()
        refined, integration_error = cost._refine(parameters.values.tolist())
        end = Frame.around(cost, parameters)
        converged = not parameters.free or (minuit.valid and minuit.accurate)
        if converged and not (refined or mirrored) and frame.resembles(end):
            break

    free, covariance = parameters.free, np.zeros(end.basis.shape)
    doubts = [*_at_limits(cost, parameters, end.steps), *_at_edge(cost, parameters, end.steps)]
    if free and (failure := _failure(cost, free, minuit, end)):
        return Minimum(end.origin, end.steps, covariance, " ".join([failure, *doubts]), ())
    if doubts:
        # Against a limit Minuit's errors shrink to nothing. The expected curvature's do not.
        covariance[np.ix_(free, free)] = np.linalg.inv(end.information[np.ix_(free, free)])
        covariance *= np.outer(end.steps, end.steps)
    elif free:
        covariance = frame.basis @ np.array(minuit.covariance) @ frame.basis.T
    if integration_error > _NOTICEABLE:
        doubts.append("The model is too rough to integrate accurately. Give its CDF and cdf=True.")
    lost = (cost._bounded(end.origin.tolist()) <= LEAST) & (cost._target.sumw > 0)
    if lost.any():
        doubts.append(
            f"The model is 0 in {cost._target.locate(lost)}, so the content there could not pull "
            "the fit. Add a background to the model, or narrow range."
        )
    return Minimum(end.origin, end.steps, covariance, None, tuple(doubts))


def hand_over(cost: Cost, parameters: Parameters, found: Minimum) -> tuple[Minuit, Minimum | None]:
    """A Minuit in the user's units, run from `found`, and its own minimum if that is the same."""
    minuit = _run(cost, parameters.at(found.values), found.steps)
    if found.failure or not parameters.free:
        return minuit, found
    if not minuit.valid or minuit.covariance is None:
        return minuit, None
    values, covariance = np.array(minuit.values), np.array(minuit.covariance)
    variances = np.diag(found.covariance)
    same = (np.abs(values - found.values) <= _SAME * found.steps).all()
    if not (same and np.allclose(np.diag(covariance), variances, rtol=_SAME, atol=0)):
        return minuit, None
    return minuit, replace(found, values=values, covariance=covariance)


def _run_in(frame: Frame, cost: Cost, parameters: Parameters) -> Minuit:
    limits = {}
    for name, (low, high) in parameters.limits.items():
        index = cost.parameters.index(name)
        origin, unit = frame.origin[index], frame.basis[index, index]
        limits[name] = (low - origin) / unit, (high - origin) / unit
    at_origin = Parameters(dict.fromkeys(cost.parameters, 0.0), parameters.fixed, limits)
    return _run(
        lambda *u: cost(*frame.origin + frame.basis @ u), at_origin, np.ones(len(frame.steps))
    )


def _run(function: Callable[..., float], parameters: Parameters, steps: Floats) -> Minuit:
    from iminuit import Minuit

    minuit = Minuit(function, *parameters.values, name=tuple(parameters.start))
    minuit.errors = steps
    for name, pair in parameters.limits.items():
        minuit.limits[name] = pair
    for name in parameters.fixed:
        minuit.fixed[name] = True
    minuit.tol = _TOLERANCE
    if parameters.free:
        minuit.migrad()
        minuit.hesse()
    return minuit


def _at_limits(cost: Cost, parameters: Parameters, steps: Floats) -> list[str]:
    return [
        f"{name} is at its limit of {limit:g}, where neither its error nor the ndf is reliable."
        for index, name in enumerate(cost.parameters)
        for limit in parameters.limits.get(name, ())
        if index in parameters.free and abs(parameters.start[name] - limit) < _NEAR * steps[index]
    ]


def _at_edge(cost: Cost, parameters: Parameters, steps: Floats) -> list[str]:
    """Say so if the model turns impossible just beside the end point, short of any limit."""
    for index in parameters.free:
        low, high = parameters.limits.get(cost.parameters[index], (-np.inf, np.inf))
        for step in (_NEAR * steps[index], -_NEAR * steps[index]):
            there = moved(cost, parameters.values, index, step)
            if isinstance(there, Exception) and low < parameters.values[index] + step < high:
                return [f"Just beside these values, {there}"]
    return []


def _failure(cost: Cost, free: list[int], minuit: Minuit, end: Frame) -> str | None:
    sizes, directions = np.linalg.eigh(end.information[np.ix_(free, free)])
    if sizes[0] < SINGULAR:
        loose = [cost.parameters[free[i]] for i in np.flatnonzero(np.abs(directions[:, 0]) > 0.1)]
        return (
            f"The data do not determine {' apart from '.join(loose)} where Minuit stopped. "
            "Fix a parameter, start nearer the data, or use less correlated parameters."
        )
    if not minuit.valid:
        return "Minuit found no minimum. Start nearer the data, or set limits."
    if not minuit.accurate:
        return "The cost is no parabola where Minuit stopped. Fix a parameter, or set limits."
    return None
