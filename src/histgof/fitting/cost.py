"""The cost of a fit, for users who run Minuit themselves."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from iminuit import Minuit
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof.binned import truth
from histgof.errors import InputError, InputTypeError
from histgof.fitting.model import Model
from histgof.fitting.problem import FitProblem
from histgof.fitting.target import read_target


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
        if normalize is None:
            raise InputTypeError("normalize is None, which only fit takes. Give True or False.")
        model = Model.of(
            model, names, cdf=truth(cdf, "cdf"), integrate=truth(integrate, "integrate")
        )
        target = read_target(h, cost, total=total, range=range, flow=flow)
        self._wrap(FitProblem(target, model, normalize=truth(normalize, "normalize")))

    @classmethod
    def _of(cls, problem: FitProblem) -> Cost:
        cost = cls.__new__(cls)
        cost._wrap(problem)
        return cost

    def _wrap(self, problem: FitProblem) -> None:
        self._problem = problem
        self.name, self.parameters = problem.target.cost, problem.parameters
        self.ndata = problem.ndata
        self._parameters = dict.fromkeys(self.parameters)  # where iminuit looks for the names
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(p, inspect.Parameter.POSITIONAL_ONLY) for p in self.parameters]
        )

    @np.errstate(all="ignore")
    def __call__(self, *values: float) -> float:
        """The cost at these parameters."""
        return self._problem(self._checked(values))

    @np.errstate(all="ignore")
    def expected(self, values: ArrayLike) -> Floats:
        """The sums of weights that these parameters predict, NaN outside the fitted range."""
        return self._problem.expected(self._checked(values))

    @np.errstate(all="ignore")
    def covariance(self, minuit: Minuit) -> Floats:
        """The covariance at the minimum that `minuit` found.

        It is Minuit's own, except for the "quasi-" costs. Theirs is the sandwich estimate, which
        measures the spread of the weights where Minuit's has to assume it.
        """
        if getattr(minuit, "covariance", None) is None:
            raise InputError("minuit has no covariance. Run migrad() and hesse() first.")
        return self._problem.covariance(np.array(minuit.values), np.array(minuit.covariance))

    def visualize(self, args: ArrayLike) -> None:
        """Draw data and model on the current axes, as `Minuit.visualize` and `interactive` ask."""
        from histgof.result.fit_drawing import sketch

        sketch(self._problem.target.data, self._problem.target.trials, self.expected(args))

    def __repr__(self) -> str:
        return f"<Cost {self.name}({', '.join(self.parameters)}): {self.ndata} bins>"

    def _checked(self, values: ArrayLike) -> Floats:
        array = as_floats(values, "values")
        if array.ndim != 1:
            raise InputError(f"values has shape {array.shape}. Give one number for each parameter.")
        if len(array) != len(self.parameters):
            raise InputError(f"{len(array)} values were given for the parameters of {self!r}.")
        return array
