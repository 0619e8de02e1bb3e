"""Run Minuit, and judge what it found."""

from __future__ import annotations

from dataclasses import dataclass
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
_NEAR = 0.5  # standard errors


@dataclass(frozen=True)
class Minimum:
    """Where Minuit stopped. It is a true minimum unless `failure` says why not."""

    minuit: Minuit
    values: Floats
    failure: str | None
    doubts: tuple[str, ...]


def minimize(cost: Cost, parameters: Parameters) -> Minimum:
    """Start again from the end point while Minuit fails or the integration needs refining."""
    for _ in range(_MOST_ROUNDS):
        minuit = _run(cost, parameters)
        parameters = parameters.at(minuit.values)
        refined, integration_error = cost._refine(parameters.values.tolist())
        if not refined and (not parameters.free or (minuit.valid and minuit.accurate)):
            break
    values, steps = parameters.values, _steps(cost, parameters)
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
    return Minimum(minuit, values, failure, () if failure else tuple(doubts))


def _run(cost: Cost, parameters: Parameters) -> Minuit:
    from iminuit import Minuit

    cost(*parameters.values)
    minuit = Minuit(cost, *parameters.values, name=cost.parameters)
    minuit.errors = _steps(cost, parameters)
    for name, pair in parameters.limits.items():
        minuit.limits[name] = pair
    for name in parameters.fixed:
        minuit.fixed[name] = True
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
