"""Parameters rescaled and rotated so that their errors are about 1 and uncorrelated.

Minuit needs them. In the model's own, it can take a parameter whose error is 10⁵ for converged
wherever it starts, and get the errors of a polynomial's coefficients wrong by large factors.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats
from histgof.fitting.parameters import Parameters
from histgof.fitting.problem import TINY, FitProblem, ImpossibleModelError, shifted

# The data do not determine a direction with less Fisher information than this.
SINGULAR = 1e-10
_MOST_STEP_TRIALS = 30


@dataclass(frozen=True)
class Coordinates:
    """The model's parameters are `origin + basis @ u`, where u is what Minuit varies.

    A fixed or limited parameter depends on its own component of u alone. `steps` are the standard
    errors with all other parameters held, and `information` is the Fisher matrix in those units.
    """

    origin: Floats
    steps: Floats
    information: Floats
    basis: Floats

    @classmethod
    def around(cls, problem: FitProblem, parameters: Parameters) -> Coordinates:
        """The coordinates that suit the cost near the values of `parameters`."""
        values, free = parameters.values, parameters.free
        steps = _steps(problem, parameters)
        curvature = problem.target.objective.curvature(problem.clipped(values))
        jacobian = problem.jacobian(values, steps * parameters.is_free)
        scaled = jacobian * steps[:, None] * np.sqrt(curvature)
        information = np.nan_to_num(scaled @ scaled.T, posinf=0, neginf=0)

        # Unlimited parameters are decorrelated, and follow their optimum as limited ones move.
        limited = [i for i in free if problem.parameters[i] in parameters.limits]
        rest = [i for i in free if i not in limited]
        eigenvalues, eigenvectors = np.linalg.eigh(information[np.ix_(rest, rest)])
        whitening = eigenvectors / np.sqrt(np.where(eigenvalues > SINGULAR, eigenvalues, 1))
        basis = np.eye(len(steps))
        basis[np.ix_(rest, rest)] = whitening
        basis[np.ix_(rest, limited)] = -whitening @ whitening.T @ information[np.ix_(rest, limited)]
        diagonal = np.diag(basis.T @ information @ basis)
        basis /= np.sqrt(np.where(diagonal > SINGULAR, diagonal, 1))
        return cls(values, steps, information, steps[:, None] * basis)

    def suit(self, other: Coordinates) -> bool:
        """Whether these coordinates are still good, to a factor of 10, at the origin of `other`."""
        own, ideal = (
            np.linalg.eigvalsh(basis.T @ other.information @ basis)
            for basis in (self.basis / other.steps[:, None], other.basis / other.steps[:, None])
        )
        return bool(((own < 10 * ideal) & (ideal < 10 * own))[ideal > 1e-6].all())


def _steps(problem: FitProblem, parameters: Parameters) -> Floats:
    """Search for the step in each parameter that moves the prediction by one standard error."""
    values = parameters.values
    base = problem.clipped(values)
    curvature = problem.target.objective.curvature
    steps = 1e-3 * np.where(np.abs(values) < TINY, 1.0, np.abs(values))
    for index in parameters.free:
        step = steps[index]
        for _ in range(_MOST_STEP_TRIALS):
            distances = []
            for sign in (1, -1):
                with suppress(ImpossibleModelError):
                    there = problem.clipped(shifted(values, index, sign * step))
                    # Taken half way, the curvature stays finite where the model is 0 on one side.
                    distances.append(np.sqrt(curvature((there + base) / 2) @ (there - base) ** 2))
            distance = max(distances, default=np.inf)
            if 0.1 < distance < 3:
                steps[index] = step / distance
                break
            step /= np.clip(distance, 0.01, 10)
    return steps
