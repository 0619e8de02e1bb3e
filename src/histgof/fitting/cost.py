"""The cost of a fit, for users who run Minuit themselves."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, NoReturn

import iminuit.cost
import numpy as np
from iminuit import Minuit
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof.adapters.layout import ReadingOptions
from histgof.binned import truth
from histgof.display.text import printable
from histgof.errors import InputError, InputTypeError
from histgof.fitting.model import CurveModel
from histgof.fitting.problem import FitProblem
from histgof.fitting.target import read_target


class Cost(iminuit.cost.Cost):  # type: ignore[misc]
    """A χ²-like cost of a model's parameters, for `iminuit.Minuit`.

    It is what `fit` minimises, and its arguments are described there. For counts the default is
    2 Σ [μ - k + k ln(k/μ)], where a bin holds k events and the model expects μ.

    Like iminuit's own costs, it can be added to others and to a `NormalConstraint`, and it takes
    limits from annotations such as `Annotated[float, 2:5]`. Unless `total` is given, `normalize`
    is false or the model is a sum with its own yields, the last parameter is "total". `names`
    names the model's parameters where its signature does not.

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

    References
    ----------
    S. Baker and R. D. Cousins, Nucl. Instrum. Meth. 221 (1984) 437.

    Examples
    --------
    >>> from iminuit import Minuit
    >>> from iminuit.cost import NormalConstraint
    >>> cost = Cost(([6, 62, 175, 190, 58, 9], [-3, -2, -1, 0, 1, 2, 3]), "gauss")
    >>> minuit = Minuit(cost + NormalConstraint("sigma", 1, 0.01), mu=0, sigma=1, total=500)
    >>> print(f"{minuit.migrad().values['sigma']:.2f}")
    0.99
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
        density: bool = False,
        mask: ArrayLike | None = None,
    ) -> None:
        if normalize is None:
            raise InputTypeError("normalize is None, which only fit takes. Give True or False.")
        cdf, integrate = truth(cdf, "cdf"), truth(integrate, "integrate")
        model = CurveModel.of(model, names, cdf=cdf, integrate=integrate)
        reading = ReadingOptions(flow=flow, density=density, mask=mask)
        target = read_target(h, reading, cost=cost, total=total, range=range)
        self._wrap(FitProblem(target, model, normalize=truth(normalize, "normalize")))

    @classmethod
    def _of(cls, problem: FitProblem) -> Cost:
        cost = cls.__new__(cls)
        cost._wrap(problem)
        return cost

    def _wrap(self, problem: FitProblem) -> None:
        self._problem, self.name, self.parameters = problem, problem.target.cost, problem.parameters
        limits = problem.limits
        super().__init__({name: limits.get(name) for name in self.parameters}, verbose=0)
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(p, inspect.Parameter.POSITIONAL_ONLY) for p in self.parameters]
        )

    @np.errstate(all="ignore")
    def expected(self, values: ArrayLike) -> Floats:
        """The sums of weights that these parameters predict, NaN in the bins not fitted."""
        return self._problem.expected(self._checked(values))

    @np.errstate(all="ignore")
    def covariance(self, minuit: Minuit) -> Floats:
        """The covariance of all of `minuit`'s parameters, at the minimum that it found.

        It is Minuit's own, except for the "quasi-" costs. Theirs is the sandwich estimate, which
        measures the spread of the weights where Minuit's has to assume it. If this cost is one of
        a sum, the others are taken for true likelihoods.
        """
        if getattr(minuit, "covariance", None) is None:
            raise InputError("minuit has no covariance. Run migrad() and hesse() first.")
        names, covariance = minuit.parameters, np.array(minuit.covariance)
        if set(self.parameters) <= set(names):
            own = [names.index(name) for name in self.parameters]
        else:  # renamed by Minuit(name=...)
            own = list(range(len(names)))
        order = [*own, *(i for i in range(len(names)) if i not in own)]
        values = self._checked(np.array(minuit.values)[own])
        alone = minuit.ndof + minuit.nfit == self.ndata
        in_order = np.ix_(order, order)
        covariance[in_order] = self._problem.covariance(values, covariance[in_order], alone=alone)
        return covariance

    def visualize(self, args: ArrayLike) -> None:
        """Draw data and model on the current axes, as `Minuit.visualize` and `interactive` ask."""
        from histgof.result.drawing import sketch

        sketch(self._problem.target.data, self._problem.target.trials, self.expected(args))

    def __repr__(self) -> str:
        return printable(f"<Cost {self.name}({', '.join(self.parameters)}): {self.ndata} bins>")

    def _checked(self, values: ArrayLike) -> Floats:
        array = as_floats(values, "values")
        if array.ndim != 1:
            raise InputError(f"values has shape {array.shape}. Give one number for each parameter.")
        if len(array) != len(self.parameters):
            raise InputError(f"{len(array)} values were given for the parameters of {self!r}.")
        return array

    # What iminuit asks of a cost.

    @np.errstate(all="ignore")
    def _value(self, args: Sequence[float]) -> float:
        return self._problem(self._checked(args))

    def _ndata(self) -> int:
        return self._problem.ndata

    def _has_grad(self) -> bool:
        return False

    def _grad(self, args: Sequence[float]) -> NoReturn:
        raise InputError("This cost has no gradient. Let Minuit compute it: leave grad out.")
