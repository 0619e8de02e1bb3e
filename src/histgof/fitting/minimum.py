"""Run Minuit, and judge what it found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from histgof.binned import Floats
from histgof.fitting.cost import Cost, ImpossibleModelError
from histgof.fitting.parameters import Parameters

if TYPE_CHECKING:
    from iminuit import Minuit

_TOLERANCE = 1e-3  # Minuit then stops within about 0.002 standard errors
_MOST_ROUNDS = 4
_MOST_STEP_TRIALS = 30
_NOTICEABLE = 0.01  # in χ²
_SINGULAR = 1e-9
_SAME = 0.05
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
    """Start again from the end point until Minuit, its units and the integration have settled.

    Minuit works in units of about one standard error. In the user's, it can take a parameter
    whose error is 10⁵ for converged wherever it starts.
    """
    cost(*parameters.values)
    steps = _steps(cost, parameters)
    for _ in range(_MOST_ROUNDS):
        origin, units = parameters.values, steps
        minuit = _run(cost, parameters, origin, units, np.ones(len(units)))
        parameters = parameters.at(origin + units * np.array(minuit.values))
        refined, integration_error = cost._refine(parameters.values.tolist())
        steps = _steps(cost, parameters)
        converged = not parameters.free or (minuit.valid and minuit.accurate)
        if converged and not refined and (np.abs(np.log10(steps / units)) < 1).all():
            break
    values = parameters.values
    covariance = np.outer(units, units) * (
        0 if minuit.covariance is None else np.array(minuit.covariance)
    )
    edge = _edge_of_model(cost, parameters, steps)
    failure = _failure(cost, parameters, minuit, steps) if parameters.free else None
    if failure and edge:
        failure += f" {edge}"
    doubts = [edge] if edge else []
    doubts += [
        f"{name} is at its limit of {limit:g}, where neither its error nor the ndf is reliable."
        for index, name in enumerate(cost.parameters)
        for limit in parameters.limits.get(name, ())
        if index in parameters.free and abs(values[index] - limit) < _NEAR * steps[index]
    ]
    if integration_error > _NOTICEABLE:
        doubts.append("The model is too rough to integrate accurately. Give its CDF and cdf=True.")
    return Minimum(values, steps, covariance, failure, () if failure else tuple(doubts))


def hand_over(cost: Cost, parameters: Parameters, found: Minimum) -> tuple[Minuit, Minimum | None]:
    """A Minuit in the user's units, run from `found`, and its own minimum if that is the same."""
    size = len(found.values)
    minuit = _run(cost, parameters.at(found.values), np.zeros(size), np.ones(size), found.steps)
    if found.failure or not parameters.free:
        return minuit, found
    if not minuit.valid or minuit.covariance is None:
        return minuit, None
    values, covariance = np.array(minuit.values), np.array(minuit.covariance)
    variances = np.diag(found.covariance)
    same = ((values - found.values) ** 2 <= _SAME**2 * variances).all()
    if not (same and np.allclose(np.diag(covariance), variances, rtol=_SAME, atol=0)):
        return minuit, None
    return minuit, replace(found, values=values, covariance=covariance)


def _run(
    cost: Cost, parameters: Parameters, origin: Floats, units: Floats, steps: Floats
) -> Minuit:
    from iminuit import Minuit

    def standardised(*moves: float) -> float:
        return cost(*(origin + units * moves))

    plain = not origin.any() and (units == 1).all()
    start = (parameters.values - origin) / units
    minuit = Minuit(cost if plain else standardised, *start, name=cost.parameters)
    minuit.errors = steps
    for index, name in enumerate(cost.parameters):
        if name in parameters.limits:
            minuit.limits[name] = (np.array(parameters.limits[name]) - origin[index]) / units[index]
        minuit.fixed[name] = name in parameters.fixed
    minuit.tol = _TOLERANCE
    if parameters.free:
        minuit.migrad()
        minuit.hesse()
    return minuit


def _steps(cost: Cost, parameters: Parameters) -> Floats:
    """How far each parameter moves for about one standard error, whatever its units."""
    values = parameters.values
    base = cost._bounded(values.tolist())
    curvature = cost._target.objective.curvature
    steps = 1e-3 * np.where(values == 0, 1.0, np.abs(values))
    for index in parameters.free:
        step = steps[index]
        for _ in range(_MOST_STEP_TRIALS):
            sides = [_moved(cost, values, index, sign * step) for sign in (1, -1)]
            # Taken half way, the curvature stays finite where the model is 0 on one side.
            sizes = [
                np.sqrt(curvature((moved + base) / 2) @ (moved - base) ** 2)
                for moved in sides
                if not isinstance(moved, ImpossibleModelError)
            ]
            size = max(sizes, default=np.inf)
            if 0.1 < size < 3:
                steps[index] = step / size
                break
            step /= np.clip(size, 0.01, 10)
    return steps


def _moved(cost: Cost, values: Floats, index: int, step: float) -> Floats | ImpossibleModelError:
    moved = values.tolist()
    moved[index] += step
    try:
        return cost._bounded(moved)
    except ImpossibleModelError as error:
        return error


def _edge_of_model(cost: Cost, parameters: Parameters, steps: Floats) -> str | None:
    """Say so if the model turns impossible just beside the end point, short of any limit."""
    for index in parameters.free:
        low, high = parameters.limits.get(cost.parameters[index], (-np.inf, np.inf))
        for step in (_NEAR * steps[index], -_NEAR * steps[index]):
            moved = _moved(cost, parameters.values, index, step)
            if isinstance(moved, Exception) and low < parameters.values[index] + step < high:
                return f"Just beside the fitted values, {moved}"
    return None


def _failure(cost: Cost, parameters: Parameters, minuit: Minuit, steps: Floats) -> str | None:
    free, values = parameters.free, parameters.values
    curvature = cost._target.objective.curvature(cost._bounded(values.tolist()))
    slopes = (cost._slopes(values, steps) * steps[:, None] * np.sqrt(curvature))[free]
    information = np.nan_to_num(slopes @ slopes.T)
    sizes, directions = np.linalg.eigh(information)
    if sizes[0] < _SINGULAR:
        loose = [cost.parameters[free[i]] for i in np.flatnonzero(np.abs(directions[:, 0]) > 0.1)]
        return (
            f"The data do not determine {' apart from '.join(loose)} where Minuit stopped. "
            "Fix a parameter, or start nearer the data."
        )
    if not minuit.valid:
        return "Minuit found no minimum. Start nearer the data, or set limits."
    if not minuit.accurate:
        return "The cost is no parabola where Minuit stopped. Fix a parameter, or set limits."
    return None
