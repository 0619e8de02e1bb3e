"""`fit`: read the arguments, minimise the cost, and test the fitted curve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from histgof.binned import truth
from histgof.errors import InputError, InputTypeError
from histgof.fitting.agreement import FitTest, with_notes
from histgof.fitting.minimum import minimize, minuit_at
from histgof.fitting.model import Model
from histgof.fitting.normalisation import set_up
from histgof.fitting.parameters import parameter_names
from histgof.fitting.problem import FitProblem
from histgof.fitting.shapes import Shape
from histgof.fitting.target import read_target
from histgof.fitting.toys import with_toys
from histgof.inference.arguments import read_toys
from histgof.notes import Note, Severity
from histgof.result import FitResult

_FEW_EVENTS = 50


@np.errstate(all="ignore")
def fit(
    h: Any,
    model: Any,
    start: Any = None,
    *,
    cost: str = "auto",
    total: Any = None,
    range: Any = None,
    fixed: Any = None,
    limits: Any = None,
    cdf: bool = False,
    integrate: bool = True,
    normalize: bool | None = None,
    flow: bool = False,
    toys: int | None = None,
    rng: Any = None,
    weights: Any = None,
) -> FitResult:
    """Fit a curve to a histogram or an efficiency, and test how well it fits.

    Parameters
    ----------
    h
        A histogram of any kind that `gof` takes, or a TEfficiency.
    model
        A density `model(x, *parameters)`, which need not be normalised, or "gauss",
        "breit-wigner" or "moyal". In several dimensions x has one row for each axis.
        For an efficiency, the model is the efficiency.
    start
        Starting values, by name or in order. The built-in models find their own.
    cost
        "auto" is "baker-cousins" for counts and "quasi-poisson" for weights; for efficiencies,
        "binomial" and "quasi-binomial". Others: "neyman", "almeida", "almeida-binomial", "corr".
    total
        The expected sum of weights in the fitted bins; left out, it is fitted as "total".
        A histogram of all events instead makes `h` the events that passed, and fits their ratio.
    range
        (low, high), or a pair for each axis: the bins whose centres lie within are fitted.
        "filled" runs from the first to the last filled bin.
    fixed
        Names of parameters to hold at their start, or a dict of names and values.
    limits
        A dict of names and (low, high). None is an open end.
    cdf
        Whether `model` is a cumulative distribution function.
    integrate
        If false, the model is taken at the centre of each bin, times the bin's width.
    normalize
        If false, the model itself gives the sum of weights per unit of x, and there is no "total".
        Left out, that holds where free parameters scale the model, and a note says so.
    flow
        Whether to fit underflow and overflow too.
    toys
        Take the p-value from this many simulated histograms, each fitted again.
    rng, weights
        For the toys, as in `gof`.

    Raises
    ------
    InputError
        For wrong input, a model that is negative or NaN at the start, or fewer bins than
        parameters. A fit that fails raises nothing: its result is not `valid`.
    """
    for name, flag in (("cdf", cdf), ("integrate", integrate)):
        if not isinstance(flag, bool | np.bool_):
            raise InputTypeError(f"{name} is {flag!r}. Give True or False.")
    normalize = None if normalize is None else truth(normalize, "normalize")
    model = Model.of(model, parameter_names(model, start, fixed), cdf=cdf, integrate=integrate)
    arguments: dict[str, Any] = {"cost": cost, "total": total, "range": range}
    target = read_target(h, **arguments, flow=flow)
    if weights is not None and target.trials is not None:
        raise InputError("The toys of an efficiency cannot use weights. Leave weights out.")
    simulation = read_toys(toys, rng, weights, target.data.sumw.size)
    setup = set_up(target, model, normalize, {"start": start, "fixed": fixed, "limits": limits})
    problem, parameters = setup.problem, setup.parameters

    minimum = minimize(problem, parameters)
    test = FitTest.for_cost(cost, shape_only=setup.total_from_data, free=len(parameters.free))
    result = test(problem, minimum)
    if simulation and np.isfinite(result.log10_pvalue):
        fitted = parameters.at(minimum.values)
        result = with_toys(result, problem, fitted, test=test, toys=simulation, arguments=arguments)

    minuit, confirmed = minuit_at(problem, parameters, minimum)
    notes = [*result.notes, *minimum.doubts, *_remarks(problem), *setup.notes]
    if not (confirmed or minimum.doubts):
        notes.append(_MINUIT_DIFFERS)
    result, minimum = with_notes(result, *notes), confirmed or minimum
    covariance = problem.covariance(minimum.values, minimum.covariance)
    return FitResult(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        model=model.name,
        cost=target.cost,
        values=dict(zip(problem.parameters, minimum.values.tolist(), strict=True)),
        covariance=covariance * (np.nan if minimum.failure else 1),
        fixed=parameters.fixed,
        valid=minimum.failure is None,
        trials=target.trials,
        minuit=minuit,
    )


def _remarks(problem: FitProblem) -> Iterator[Note]:
    target, function = problem.target, problem.model.function
    if not target.is_unweighted and target.events < _FEW_EVENTS:
        yield Note("rough-errors", Severity.REMARK, _ROUGH_ERRORS, events=target.events)
    if not target.is_unweighted and target.objective.noise is None:
        yield Note("biased-cost", Severity.REMARK, _BIASED_COST, cost=target.cost)
    if not (inside := target.region.inside).all():
        template = "The fit uses the {bins} bins in {region}."
        yield Note("fit-range", Severity.REMARK, template, bins=inside.sum(), region=target.region)
    if not target.data.axes:
        yield _NO_EDGES
    if isinstance(function, Shape) and function.note:
        yield Note("shape-as-printed", Severity.REMARK, function.note)


_ROUGH_ERRORS = (
    "The weights amount to {events:.0f} effective events. "
    f"With under {_FEW_EVENTS}, errors are only rough."
)
_BIASED_COST = (
    "'{cost}' weights each bin by its own errors, which biases the fit unless bins are well "
    "filled. `cost='auto'` does not."
)
_NO_EDGES = Note(
    "no-edges", Severity.REMARK, "The bins have no edges, so x is the bin's index, from 0."
)
_MINUIT_DIFFERS = Note(
    "minuit-differs",
    Severity.REMARK,
    "The fit was made in rescaled parameters. In the model's own units Minuit does not find the "
    "same minimum and errors, so do not rely on the minuit attribute.",
)
