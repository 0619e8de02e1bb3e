"""Run Minuit, and check that what it found is a minimum whose errors can be trusted.

Minuit is given parameters that are rescaled and rotated so that their errors are about 1 and
uncorrelated. In the model's own, it can take a parameter whose error is 10⁵ for converged
wherever it starts, and get the errors of a polynomial's coefficients wrong by large factors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from iminuit import Minuit

from histgof._util.arrays import Floats
from histgof._util.phrases import counted
from histgof.errors import InputError
from histgof.fitting.cost import Cost
from histgof.fitting.parameters import FitParameters
from histgof.fitting.problem import TINY, FitProblem, ImpossibleModelError, shifted
from histgof.notes import Note, Severity, Text, message_of

_TOLERANCE = 1e-3  # Minuit then stops within about 0.002 standard errors
_MOST_RESTARTS = 5
_NEGLIGIBLE_CHI2 = 0.01
_BARRIER_CHI2 = 1.0  # the most that keeping a background positive may add
_AGREEMENT = 0.05  # of two minima: in standard errors, and as a fraction of each variance
_NEAR = 0.5  # standard errors
_BACKGROUND_VANISHES = Note(
    "background-vanishes",
    Severity.DOUBT,
    "The best fit takes the background to 0 in empty bins, where it was held just positive. Its "
    "errors and the ndf are not reliable. Use a simpler background, or none, or narrow `range`.",
)
_MINUIT_DIFFERS = Note(
    "minuit-differs",
    Severity.REMARK,
    "The fit was made in rescaled parameters. In the model's own units Minuit does not find the "
    "same minimum and errors, so do not rely on the minuit attribute.",
)

# The data do not determine a direction with less Fisher information than this.
SINGULAR = 1e-10
_MOST_STEP_TRIALS = 30


@dataclass(frozen=True)
class Minimum:
    """Where Minuit stopped. It is a true minimum unless `failure` says why not."""

    values: Floats
    steps: Floats  # the standard errors with all other parameters held
    covariance: Floats  # from the curvature of the cost alone
    failure: Note | None
    notes: tuple[Note, ...]


def minimize(problem: FitProblem, parameters: FitParameters) -> Minimum:
    """Find the minimum. If that fails, try again after a run in the model's own parameters."""
    if problem.ndata < len(parameters.free):
        raise InputError(
            f"The fit has {len(parameters.free)} free parameters "
            f"({', '.join(problem.parameters[i] for i in parameters.free)}) but only "
            f"{counted(problem.ndata, 'bin')} that '{problem.target.cost}' can "
            "use. Fix some parameters, or fit more bins."
        )
    problem(parameters.values)  # raises if the start is impossible
    minimum = _descend(problem, parameters)
    stuck = minimum.failure or any(note.code == "at-edge" for note in minimum.notes)
    if stuck and (softened := problem.with_barrier()) is not problem:
        again = _descend(softened, parameters)
        if not again.failure and problem(again.values) <= problem(minimum.values) + _BARRIER_CHI2:
            others = (note for note in again.notes if note.code != "at-edge")
            return replace(again, notes=(_BACKGROUND_VANISHES, *others))
    if minimum.failure:
        steps = Coordinates.around(problem, parameters).steps
        reached = np.array(_run(Cost._of(problem), parameters, steps).values)
        again = _descend(problem, _keeping_signs(problem, parameters, reached))
        if problem(again.values) <= problem(minimum.values) + _NEGLIGIBLE_CHI2:
            return again
    return minimum


def approach(problem: FitProblem, parameters: FitParameters) -> FitParameters:
    """Where one run of MIGRAD ends, with no checks: a step in the search for a good start."""
    problem(parameters.values)
    start = Coordinates.around(problem, parameters)
    minuit = _run_in(start, problem, parameters, rough=True)
    return parameters.at(start.origin + start.basis @ np.array(minuit.values))


def minuit_at(
    problem: FitProblem, parameters: FitParameters, minimum: Minimum
) -> tuple[Minuit, Minimum]:
    """A Minuit for the user, in the model's own parameters, and the minimum to report.

    That is this Minuit's where the two agree, so that the user sees one set of numbers.
    """
    minuit = _run(Cost._of(problem), parameters.at(minimum.values), minimum.steps)
    if minimum.failure or not parameters.free:
        return minuit, minimum
    if minuit.valid and minuit.covariance is not None:
        values, covariance = np.array(minuit.values), np.array(minuit.covariance)
        if (np.abs(values - minimum.values) <= _AGREEMENT * minimum.steps).all() and np.allclose(
            np.diag(covariance), np.diag(minimum.covariance), rtol=_AGREEMENT, atol=0
        ):
            return minuit, replace(minimum, values=values, covariance=covariance)
    return minuit, replace(minimum, notes=minimum.notes or (_MINUIT_DIFFERS,))


def _descend(problem: FitProblem, parameters: FitParameters) -> Minimum:
    """Restart Minuit until it converges with coordinates and an integration rule that suit."""
    end = Coordinates.around(problem, parameters)
    for _ in range(_MOST_RESTARTS):
        start = end
        minuit = _run_in(start, problem, parameters)
        reached = start.origin + start.basis @ np.array(minuit.values)
        parameters = _keeping_signs(problem, parameters, reached)
        mirrored = (parameters.values * reached < 0).any()
        refined, integration_error = problem.refine_integration(parameters.values)
        end = Coordinates.around(problem, parameters)
        converged = not parameters.free or (minuit.valid and minuit.accurate)
        if converged and not (refined or mirrored) and start.suit(end):
            break

    free, covariance = parameters.free, np.zeros(end.basis.shape)
    boundaries = [*_limits_reached(parameters, end.steps), *_edge_reached(problem, parameters, end)]
    if free and (cause := _why_no_minimum(problem, free, minuit, end)):
        for note in boundaries:
            cause = Text("{cause} {note}", cause=cause, note=note)
        failure = Note("fit-failed", Severity.FAILURE, "The fit failed. {cause}", cause=cause)
        return Minimum(end.origin, end.steps, covariance, failure, ())
    if boundaries:
        # At a limit Minuit's errors shrink to nothing. Those from the Fisher matrix do not.
        covariance[np.ix_(free, free)] = np.linalg.inv(end.information[np.ix_(free, free)])
        covariance *= np.outer(end.steps, end.steps)
    elif free:
        covariance = start.basis @ np.array(minuit.covariance) @ start.basis.T
    doubts = (*boundaries, *_model_doubts(problem, end.origin, integration_error))
    return Minimum(end.origin, end.steps, covariance, None, doubts)


def _keeping_signs(problem: FitProblem, start: FitParameters, values: Floats) -> FitParameters:
    """Move to `values`, but undo changes of sign that make no difference, such as a width's."""
    values = start.at(values).values
    for index in np.flatnonzero(values * start.values < 0):
        mirrored = start.at(shifted(values, index, -2 * values[index])).values
        if np.isclose(problem(mirrored), problem(values), rtol=1e-12, atol=0):
            values = mirrored
    return start.at(values)


def _run_in(
    coordinates: Coordinates, problem: FitProblem, parameters: FitParameters, *, rough: bool = False
) -> Minuit:
    origin, basis, limits = coordinates.origin, coordinates.basis, {}
    for name, (low, high) in parameters.limits.items():
        i = problem.parameters.index(name)
        limits[name] = (low - origin[i]) / basis[i, i], (high - origin[i]) / basis[i, i]
    at_origin = FitParameters(dict.fromkeys(problem.parameters, 0.0), parameters.fixed, limits)
    return _run(
        lambda *u: problem(origin + basis @ u), at_origin, np.ones(len(origin)), rough=rough
    )


def _run(
    function: Callable[..., float], parameters: FitParameters, steps: Floats, *, rough: bool = False
) -> Minuit:
    minuit = Minuit(function, *parameters.values, name=tuple(parameters.start))
    for name, value in parameters.start.items():  # replacing any limits that the cost declares
        minuit.limits[name], minuit.values[name] = parameters.limits.get(name), value
    minuit.errors = steps
    for name in parameters.fixed:
        minuit.fixed[name] = True
    if parameters.free and rough:
        minuit.strategy = 0
        minuit.migrad(iterate=1)
    elif parameters.free:
        minuit.tol = _TOLERANCE
        minuit.migrad().hesse()
    return minuit


def _limits_reached(parameters: FitParameters, steps: Floats) -> Iterator[Note]:
    for (name, value), step in zip(parameters.start.items(), steps, strict=True):
        for limit in parameters.limits.get(name, ()):
            if name not in parameters.fixed and abs(value - limit) < _NEAR * step:
                yield Note(
                    "at-limit",
                    Severity.DOUBT,
                    "{name} is at its limit of {limit:g}, where neither its error nor the ndf is "
                    "reliable.",
                    name=name,
                    limit=limit,
                )


def _edge_reached(
    problem: FitProblem, parameters: FitParameters, end: Coordinates
) -> Iterator[Note]:
    """A doubt if the model turns impossible just beside the minimum, within the limits."""
    for index in parameters.free:
        low, high = parameters.limits.get(problem.parameters[index], (-np.inf, np.inf))
        for sign in (1, -1):
            there = shifted(end.origin, index, sign * _NEAR * end.steps[index])
            try:
                problem.predict(there)
            except ImpossibleModelError as error:
                if low < there[index] < high:
                    template = "The fit stopped where the model is about to break down. {fault}"
                    yield Note("at-edge", Severity.DOUBT, template, fault=message_of(error))
                    return


def _model_doubts(problem: FitProblem, values: Floats, integration_error: float) -> Iterator[Note]:
    if integration_error > _NEGLIGIBLE_CHI2:
        yield Note(
            "rough-model",
            Severity.DOUBT,
            "The model is too rough to integrate accurately. Give its CDF and `cdf=True`.",
        )
    if (unreached := (problem.clipped(values) <= TINY) & (problem.target.sumw > 0)).any():
        yield Note(
            "model-zero",
            Severity.DOUBT,
            "The model is 0 in {place}, so the content there had no effect on the fit. "
            "Add a background to the model, or narrow `range`.",
            place=problem.target.locate(unreached),
        )


def _why_no_minimum(
    problem: FitProblem, free: list[int], minuit: Minuit, end: Coordinates
) -> Text | None:
    eigenvalues, eigenvectors = np.linalg.eigh(end.information[np.ix_(free, free)])
    if eigenvalues[0] < SINGULAR:
        involved = np.flatnonzero(np.abs(eigenvectors[:, 0]) > 0.1)
        return Text(
            "The data do not determine {names} where Minuit stopped. "
            "Fix a parameter, start nearer the data, or use less correlated parameters.",
            names=" apart from ".join(problem.parameters[free[i]] for i in involved),
        )
    if not minuit.valid:
        return Text("Minuit found no minimum. Start nearer the data, or set `limits`.")
    if not minuit.accurate:
        return Text(
            "The cost is not parabolic where Minuit stopped. Fix a parameter, or set `limits`."
        )
    return None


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
    def around(cls, problem: FitProblem, parameters: FitParameters) -> Coordinates:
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


def _steps(problem: FitProblem, parameters: FitParameters) -> Floats:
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
