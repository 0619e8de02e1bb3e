"""A model set against the bins to fit: its prediction, its cost, and the errors at a minimum."""

from __future__ import annotations

import copy
import sys
from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Floats
from histgof.errors import InputError
from histgof.fitting.model import CurveModel, SumOfCurves, curve_of
from histgof.fitting.target import FitTarget
from histgof.notes import Text

TOTAL = "total"

# Where a model underflows, it is taken to expect this much, so that the cost stays finite.
TINY = 1e-290
_EFFICIENCY_ROUNDING = 1e-12
_INTEGRATION_TOLERANCE = 1e-5  # in χ²
_PENALTY = 1e3  # in χ²
_BARRIER = 0.25  # events, in all empty bins together
_NARROWEST_PEAK = 0.2  # in bins: below it, the contents hardly depend on sigma
_TAIL_EXPONENTS = 0.1, 100.0  # of a Crystal Ball, whose tail is exponential by then

Values = Sequence[float] | Floats


class ImpossibleModelError(InputError):
    """At these parameters the model is negative, NaN, or nowhere near the data."""


class FitProblem:
    """The function that a fit minimises. Callers silence NumPy's floating-point warnings.

    With `normalize`, the model is scaled to a total in the fitted bins. Unless the target gives
    that total, it is the last of the `parameters`.
    """

    def __init__(self, target: FitTarget, model: CurveModel, *, normalize: bool) -> None:
        self.target, self.model = target, model
        self.curve = curve_of(model, target.region.edges)
        self.normalize = normalize and target.trials is None and not model.is_sum
        self.fits_total = self.normalize and target.total is None
        self.parameters = (*model.parameters, TOTAL) if self.fits_total else model.parameters
        self._penalty: float | None = None
        self._pseudocounts: Floats | None = None
        if target.trials is not None and model.cdf:
            raise InputError("The model of an efficiency is the efficiency itself. Leave cdf out.")
        if target.total is not None and model.is_sum:
            raise InputError(
                Text(
                    "The yields of {name} set its total. Leave out `total` and "
                    "`cost='almeida-binomial'`. To hold a yield, use `fixed`.",
                    name=model.name,
                )
            )
        if target.total is not None and not normalize:
            raise InputError(
                "normalize is False, so the model sets the total, but total or 'almeida-binomial' "
                "sets it too. Leave one of them out."
            )
        if self.fits_total and TOTAL in model.parameters:
            raise InputError(
                "model has a parameter named 'total', the name of the fitted sum of weights. "
                "Rename it, or give normalize=False if it scales the model."
            )
        if not self.parameters:
            raise InputError("model has no parameters and no total is fitted. Test it with gof.")

    @property
    def ndata(self) -> int:
        """The number of independent bins. A total taken from the data uses one up."""
        target = self.target
        return target.objective.bins - (target.cost == "almeida-binomial" and target.trials is None)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """The limits that the model itself sets. Built-in ones keep a peak within the range."""
        if not self.model.needs_finite_range:
            return self.model.annotated_limits
        edges = self.target.region.edges[0]
        by_role = {
            "mu": (edges[0], edges[-1]),
            "sigma": (_NARROWEST_PEAK * np.diff(edges).min(), np.ptp(edges)),
            "width": (0.0, np.ptp(edges)),
            "n": _TAIL_EXPONENTS,
        }
        named = (pair for c in self.model.components for pair in c.parameters.items())
        return {name: by_role[role] for role, name in named if role in by_role}

    def __call__(self, values: Values) -> float:
        """The cost for Minuit. An impossible start raises, and later such points are penalised."""
        if self._penalty is None:
            self.refine_integration(values)
            first = self.cost(values)
            self._penalty = first + abs(first) + _PENALTY
            return first
        try:
            return self.cost(values)
        except ImpossibleModelError:
            return self._penalty

    def cost(self, values: Values) -> float:
        """The sum of the objective's terms. Raises `ImpossibleModelError` if there is none."""
        predicted = self.clipped(values)
        terms = self.target.objective.terms(predicted)
        if self._pseudocounts is not None:
            terms = terms - 2 * self._pseudocounts * np.log(predicted)
        if not np.isfinite(cost := float(terms.sum())):
            where = self.target.locate(terms == terms.max())
            raise self._impossible(f"is too far from the content of {where}", values)
        return cost

    def with_barrier(self) -> FitProblem:
        """The same problem, with a fraction of an event spread over the empty bins.

        An empty bin pulls a built-in background down until it turns negative, where Minuit gets
        stuck. These pseudocounts keep it positive, like the barrier of an interior-point method.
        """
        empty = self.target.sumw <= 0
        if not empty.any() or all(component.is_peak for component in self.model.components):
            return self
        softened = copy.copy(self)
        softened._penalty, softened._pseudocounts = None, _BARRIER * empty / empty.sum()
        return softened

    def predict(self, values: Values) -> Floats:
        """Each fitted bin's content in the target's unit of weight, or its efficiency."""
        target = self.target
        integrals = self.curve(self._of_model(values))[target.region.kept]
        if target.trials is None:
            what, predicted, most = "an expectation", integrals, sys.float_info.max
        else:
            what, predicted = "an efficiency", integrals / target.region.volumes
            most = 1 + _EFFICIENCY_ROUNDING
        if (bad := ~((predicted >= 0) & (predicted <= most))).any():
            fault = f"gives {what} of {predicted[bad][0]:g} in {target.locate(bad)}"
            raise self._impossible(fault, values)
        if target.trials is not None:
            return np.minimum(predicted, 1.0)
        if not predicted.any():
            raise self._impossible("is 0 in every fitted bin", values)
        if not self.normalize:
            return predicted / target.unit
        total = values[-1] if target.total is None else target.total
        if not total > 0:
            raise self._impossible("has no positive total", values)
        return np.asarray(predicted / predicted.sum() * (total / target.unit))

    def clipped(self, values: Values) -> Floats:
        """The prediction, kept off 0 and an efficiency off 1, where logarithms diverge."""
        most = np.inf if self.target.trials is None else np.nextafter(1, 0)
        return np.minimum(np.maximum(self.predict(values), TINY), most)

    def expected(self, values: Values) -> Floats:
        """The predicted sums of weights in the shape of the histogram, NaN in bins not fitted."""
        target = self.target
        scale = target.unit if target.trials is None else target.trials.sumw[target.region.inside]
        return target.region.spread(self.predict(values) * scale, np.nan).reshape(target.data.shape)

    def components(self, values: Values) -> dict[str, Floats]:
        """The terms of a sum by name, backgrounds first, laid out like `expected`."""
        if not isinstance(self.curve, SumOfCurves):
            return {}
        region, shape = self.target.region, self.target.data.shape
        terms = zip(self.model.components, self.curve.terms(self._of_model(values)), strict=True)
        return {
            component.name: region.spread(term[region.kept], np.nan).reshape(shape)
            for component, term in sorted(terms, key=lambda pair: pair[0].is_peak)
        }

    def in_gaps(self, values: Floats) -> float:
        """The sum of weights that the model expects in the bins left out between fitted ones."""
        integrals, kept = self.curve(self._of_model(values)), self.target.region.kept
        total = values[-1] if self.target.total is None else self.target.total
        return float(
            integrals[~kept].sum() * (total / integrals[kept].sum() if self.normalize else 1)
        )

    def jacobian(self, values: Floats, errors: Floats) -> Floats:
        """The prediction's derivatives, (parameters, bins), from steps of 1% of `errors`.

        A parameter with no error gets zeros. Beside an impossible point the step is one-sided.
        """
        jacobian = np.zeros((len(values), self.target.sumw.size))
        for index in np.flatnonzero(errors > 0):
            step, sides = 0.01 * errors[index], []
            for sign in (1, -1):
                try:
                    sides.append((sign, self.predict(shifted(values, index, sign * step))))
                except ImpossibleModelError:
                    sides.append((0, self.predict(values)))
            (up, above), (down, below) = sides
            jacobian[index] = (above - below) / (max(up - down, 1) * step)
        return jacobian

    def covariance(self, values: Floats, from_hesse: Floats, *, alone: bool = True) -> Floats:
        """The covariance at a minimum, given the one C that the cost's curvature implies.

        For a quasi-likelihood it is the sandwich estimate C B C, where B is the covariance of
        half the cost's gradient, measured by the sums of squared weights. Otherwise it is C.
        Unless this cost was minimised `alone`, C may have more parameters after this one's, and
        the other costs are taken for true likelihoods: their part of B is their curvature.
        """
        objective, own = self.target.objective, len(self.parameters)
        if objective.noise is None:
            return from_hesse
        predicted = self.clipped(values)
        response = from_hesse[:, :own] @ self.jacobian(values, conditional_errors(from_hesse)[:own])
        influence = response * objective.noise(predicted)
        if alone:
            return np.asarray(influence @ influence.T)
        assumed = response * np.sqrt(objective.curvature(predicted))
        return np.asarray(from_hesse - assumed @ assumed.T + influence @ influence.T)

    def refine_integration(self, values: Values) -> tuple[bool, float]:
        """Adapt the integration rule to these values: whether it changed, and its error in χ²."""
        events = self.target.events
        changed, error = self.curve.refine(self._of_model(values), _INTEGRATION_TOLERANCE / events)
        return changed, error * events

    def _of_model(self, values: Values) -> list[float]:
        return [float(value) for value in values[: len(self.model.parameters)]]

    def _impossible(self, fault: str, values: Values) -> ImpossibleModelError:
        pairs = zip(self.parameters, values, strict=True)
        return ImpossibleModelError(
            Text(
                "The model {fault} at {values}. It must be {allowed} in every fitted bin, and "
                "reach the data: change `start`, or set `limits` or `range`.",
                fault=fault,
                values=", ".join(f"{name} = {value:g}" for name, value in pairs),
                allowed="between 0 and 1" if self.target.trials else "finite and not negative",
            )
        )


def shifted(values: Floats, index: int | np.intp, step: float) -> Floats:
    """A copy of `values` with one of them moved."""
    moved = values.copy()
    moved[index] += step
    return moved


def conditional_errors(covariance: Floats) -> Floats:
    """Each parameter's standard error with all others held, or 0 if it is fixed."""
    errors = np.sqrt(np.abs(np.diag(covariance)))
    units = np.where(errors > 0, errors, 1.0)
    precision = np.abs(np.diag(np.linalg.pinv(covariance / np.outer(units, units))))
    return np.where(errors > 0, errors / np.sqrt(precision), 0.0)
