"""The function that Minuit minimises."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from keyword import iskeyword
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof.binned import truth
from histgof.errors import InputError, InputTypeError
from histgof.fitting.curve import Curve, parameter_names, resolve
from histgof.fitting.target import read_target

if TYPE_CHECKING:
    from iminuit import Minuit

TOTAL = "total"

# Where a model underflows, it is taken to expect this much, so that the cost stays finite.
LEAST = 1e-290
_EFFICIENCY_ROUNDING = 1e-12
# Errors of integration may move the cost by this much.
_INTEGRATION = 1e-5
_WALL = 1e3


class ImpossibleModelError(InputError):
    """At these parameters the model expects what no histogram can hold."""


def _is_name(name: object) -> bool:
    return isinstance(name, str) and name.isidentifier() and not iskeyword(name)


def _numbers(values: ArrayLike) -> list[float]:
    array = as_floats(values, "values")
    if array.ndim != 1:
        raise InputError(f"values has shape {array.shape}. Give one number for each parameter.")
    return list(array.tolist())


class Cost:
    """A χ²-like cost of a model's parameters, for `iminuit.Minuit`.

    `fit` builds one and minimises it; the arguments are described there. Unless `total` is given
    or `normalize` is false, the last parameter is "total". `names` names the model's parameters
    where its signature does not.

    The first call raises `InputError` if the model is negative or NaN there. Later ones return
    a high cost instead, which turns Minuit back.

    Attributes
    ----------
    name
        Which cost this is, with "auto" resolved.
    parameters
        The names of the arguments, in order.
    ndata
        The number of independent bins.
    errordef
        1, as for a χ².
    """

    errordef = 1.0

    @np.errstate(all="ignore")
    def __init__(
        self,
        h: Any,
        model: Any,
        cost: str = "auto",
        *,
        total: Any = None,
        range: Any = None,
        cdf: bool = False,
        integrate: bool = True,
        normalize: bool | None = True,
        flow: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        cdf, integrate = truth(cdf, "cdf"), truth(integrate, "integrate")
        if normalize is None:
            raise InputTypeError("normalize is None, which only fit takes. Give True or False.")
        normalize = truth(normalize, "normalize")
        if names is not None and not np.iterable(names):
            raise InputTypeError(f"names is {names!r}. Give the names of the parameters.")
        function, _ = resolve(model)
        target = self._target = read_target(h, cost, total=total, limits=range, flow=flow)
        self._curve = Curve(function, target.region.edges, cdf=cdf, integrate=integrate)
        own = parameter_names(function) if names is None else tuple(names)
        if own is None:
            raise InputError("The signature of model does not name its parameters. Give names.")
        if odd := [p for p in own if not _is_name(p)] or [p for p in own if own.count(p) > 1]:
            raise InputError(f"A parameter is named {odd[0]!r}. Give each its own Python name.")
        if target.trials is not None and cdf:
            raise InputError("The model of an efficiency is the efficiency itself. Leave cdf out.")
        if target.total is not None and not normalize:
            raise InputError(
                "normalize is False, so the model sets the total, but total or 'almeida-binomial' "
                "sets it too. Leave one of them out."
            )
        self._normalize = normalize and target.trials is None
        self._fits_total = self._normalize and target.total is None
        if self._fits_total and TOTAL in own:
            raise InputError(
                "model has a parameter named 'total', the name of the fitted sum of weights. "
                "Rename it, or give normalize=False if it scales the model."
            )
        self._wall: float | None = None
        self.name = target.cost
        self.parameters = (*own, TOTAL) if self._fits_total else own
        if not self.parameters:
            raise InputError("model has no parameters and no total is fitted. Test it with gof.")
        conditioned = target.cost == "almeida-binomial" and target.trials is None
        self.ndata = target.objective.bins - conditioned
        self._parameters = dict.fromkeys(self.parameters)  # where iminuit looks for the names
        kind = inspect.Parameter.POSITIONAL_ONLY
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(p, kind) for p in self.parameters]
        )

    def __call__(self, *values: float) -> float:
        """The cost at these parameters."""
        if not all(isinstance(value, float) for value in values):
            values = tuple(_numbers([as_floats(value, "values") for value in values]))
        with np.errstate(all="ignore"):
            if self._wall is None:
                self._refine(values)
                value = self._value(values)
                self._wall = value + abs(value) + _WALL
                return value
            try:
                return self._value(values)
            except ImpossibleModelError:
                return self._wall

    def expected(self, values: ArrayLike) -> Floats:
        """The sums of weights that these parameters predict, NaN outside the fitted range."""
        target = self._target
        with np.errstate(all="ignore"):
            predicted = self._predict(_numbers(values))
            trials = target.trials
            sumw = predicted * (
                target.unit if trials is None else trials.sumw[target.region.inside]
            )
        return target.region.spread(sumw, np.nan).reshape(target.data.shape)

    def covariance(self, minuit: Minuit) -> Floats:
        """The covariance at the minimum that `minuit` found.

        It is Minuit's own, except for the "quasi-" costs. Theirs is the sandwich estimate, which
        measures the spread of the weights where Minuit's has to assume it.
        """
        if getattr(minuit, "covariance", None) is None:
            raise InputError("minuit has no covariance. Run migrad() and hesse() first.")
        with np.errstate(all="ignore"):
            return self._sandwich(np.array(minuit.values), np.array(minuit.covariance))

    def visualize(self, args: ArrayLike) -> None:
        """Draw data and model on the current axes, as `Minuit.visualize` and `interactive` ask."""
        from histgof.result.fit_drawing import sketch

        sketch(self._target.data, self._target.trials, self.expected(args))

    def __repr__(self) -> str:
        return f"<Cost {self.name}({', '.join(self.parameters)}): {self.ndata} bins>"

    def _value(self, values: Sequence[float]) -> float:
        terms = self._target.objective.terms(self._bounded(values))
        if not np.isfinite(value := float(terms.sum())):
            where = self._target.locate(terms == terms.max())
            raise self._impossible(f"is too far from the content of {where}", values)
        return value

    def _bounded(self, values: Sequence[float]) -> Floats:
        most = np.inf if self._target.trials is None else np.nextafter(1, 0)
        return np.minimum(np.maximum(self._predict(values), LEAST), most)

    def _predict(self, values: Sequence[float]) -> Floats:
        """Each bin's content in the target's unit, or its efficiency."""
        target = self._target
        if len(values) != len(self.parameters):
            raise InputError(f"{len(values)} values were given for the parameters of {self!r}.")
        cells = self._curve(values[: len(values) - self._fits_total])
        if target.trials is not None:
            cells = cells / self._curve.volumes
            bad = ~((cells >= 0) & (cells <= 1 + _EFFICIENCY_ROUNDING))
        else:
            bad = ~((cells >= 0) & (cells < np.inf))
        if bad.any():
            what = "an expectation" if target.trials is None else "an efficiency"
            fault = f"gives {what} of {cells[bad][0]:g} in {target.locate(bad)}"
            raise self._impossible(fault, values)
        if target.trials is not None:
            return np.minimum(cells, 1.0)
        if not cells.any():
            raise self._impossible("is 0 in every fitted bin", values)
        if not self._normalize:
            return cells / target.unit
        total = values[-1] if target.total is None else target.total
        if not total > 0:
            raise self._impossible("has no positive total", values)
        return np.asarray(cells / cells.sum() * (total / target.unit))

    def _impossible(self, fault: str, values: Sequence[float]) -> ImpossibleModelError:
        pairs = zip(self.parameters, values, strict=True)
        at = ", ".join(f"{name} = {value:g}" for name, value in pairs)
        allowed = "finite and not negative" if self._target.trials is None else "between 0 and 1"
        return ImpossibleModelError(
            f"model {fault}{' at ' * bool(at)}{at}. It must be {allowed} in every fitted bin, and "
            "reach the data: change start, or set limits or range."
        )

    def _refine(self, values: Sequence[float]) -> tuple[bool, float]:
        """Fit the integration rule to these parameters: whether it changed, and the χ² left."""
        events = self._target.events
        own = values[: len(self.parameters) - self._fits_total]
        changed, error = self._curve.refine(own, _INTEGRATION / events)
        return changed, error * events

    def _sandwich(self, values: Floats, bread: Floats) -> Floats:
        if (noise := self._target.objective.noise) is None:
            return bread
        # Step by each error with the others held: a correlated one's whole error is too far.
        errors = np.sqrt(np.abs(np.diag(bread)))
        units = np.where(errors > 0, errors, 1.0)
        held = np.abs(np.diag(np.linalg.pinv(bread / np.outer(units, units)))) ** -0.5
        slopes = self._slopes(values, np.where(errors > 0, errors * held, 0.0))
        influence = bread @ (slopes * noise(self._bounded(values.tolist())))
        return np.asarray(influence @ influence.T)

    def _slopes(self, values: Floats, errors: Floats) -> Floats:
        """The prediction's derivatives, (parameters, bins). One-sided at the model's limits."""
        slopes = np.zeros((len(values), self._target.sumw.size))
        for index in np.flatnonzero(errors > 0):
            step, sides = 0.01 * errors[index], []
            for sign in (1, -1):
                moved = values.copy()
                moved[index] += sign * step
                try:
                    sides.append((sign, self._predict(moved.tolist())))
                except ImpossibleModelError:
                    sides.append((0, self._predict(values.tolist())))
            (up, above), (down, below) = sides
            slopes[index] = (above - below) / (max(up - down, 1) * step)
        return slopes
