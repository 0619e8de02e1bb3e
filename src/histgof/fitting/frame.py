"""Coordinates in which the cost is a round bowl of unit width.

Minuit needs them. In the user's, it can take a parameter whose error is 10⁵ for converged
wherever it starts, and get the errors of a polynomial's coefficients wrong many times over.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats
from histgof.fitting.cost import LEAST, Cost, ImpossibleModelError
from histgof.fitting.parameters import Parameters

# The data do not determine a direction with less information than this.
SINGULAR = 1e-10
_MOST_STEP_TRIALS = 30


@dataclass(frozen=True)
class Frame:
    """Parameters are `origin + basis @ u`. One that is fixed or limited follows its own u alone.

    `steps` are the standard errors with all other parameters held, and `information` is the
    expected curvature of half the cost, in those steps.
    """

    origin: Floats
    steps: Floats
    information: Floats
    basis: Floats

    @classmethod
    def around(cls, cost: Cost, parameters: Parameters) -> Frame:
        """The frame that suits the cost near the start of `parameters`."""
        values, free = parameters.values, parameters.free
        steps = _steps(cost, parameters)
        curvature = cost._target.objective.curvature(cost._bounded(values.tolist()))
        moving = steps * np.isin(np.arange(len(steps)), free)
        slopes = cost._slopes(values, moving) * steps[:, None] * np.sqrt(curvature)
        information = np.nan_to_num(slopes @ slopes.T, posinf=0, neginf=0)

        limited = [i for i in free if cost.parameters[i] in parameters.limits]
        rest = [i for i in free if i not in limited]
        sizes, directions = np.linalg.eigh(information[np.ix_(rest, rest)])
        round_off = directions / np.sqrt(np.where(sizes > SINGULAR, sizes, 1))
        basis = np.eye(len(steps))
        basis[np.ix_(rest, rest)] = round_off
        basis[np.ix_(rest, limited)] = -round_off @ round_off.T @ information[np.ix_(rest, limited)]
        sizes = np.diag(basis.T @ information @ basis)
        basis /= np.sqrt(np.where(sizes > SINGULAR, sizes, 1))
        return cls(values, steps, information, steps[:, None] * basis)

    def resembles(self, other: Frame) -> bool:
        """Whether the cost is as good a bowl in one frame as in the other."""
        own = self.basis / other.steps[:, None]
        sizes = np.linalg.eigvalsh(own.T @ other.information @ own)
        others = other.basis / other.steps[:, None]
        ideal = np.linalg.eigvalsh(others.T @ other.information @ others)
        return bool(((sizes < 10 * ideal) & (ideal < 10 * sizes))[ideal > 1e-6].all())


def moved(cost: Cost, values: Floats, index: int, step: float) -> Floats | ImpossibleModelError:
    """The prediction with one parameter moved, or why there is none."""
    there = values.tolist()
    there[index] += step
    try:
        return cost._bounded(there)
    except ImpossibleModelError as error:
        return error


def _steps(cost: Cost, parameters: Parameters) -> Floats:
    """How far each parameter moves for about one standard error, whatever its units."""
    values = parameters.values
    base = cost._bounded(values.tolist())
    curvature = cost._target.objective.curvature
    steps = 1e-3 * np.where(np.abs(values) < LEAST, 1.0, np.abs(values))
    for index in parameters.free:
        step = steps[index]
        for _ in range(_MOST_STEP_TRIALS):
            sides = [moved(cost, values, index, sign * step) for sign in (1, -1)]
            # Taken half way, the curvature stays finite where the model is 0 on one side.
            sizes = [
                np.sqrt(curvature((there + base) / 2) @ (there - base) ** 2)
                for there in sides
                if not isinstance(there, ImpossibleModelError)
            ]
            size = max(sizes, default=np.inf)
            if 0.1 < size < 3:
                steps[index] = step / size
                break
            step /= np.clip(size, 0.01, 10)
    return steps
