"""`fit`: from the arguments to the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned, truth
from histgof.errors import InputError, InputTypeError
from histgof.fitting.agreement import (
    approximations,
    judge_efficiency,
    judge_histogram,
    method_for,
    withdrawn,
)
from histgof.fitting.amplitude import scaling_direction
from histgof.fitting.cost import TOTAL, Cost, ImpossibleModelError
from histgof.fitting.curve import resolve
from histgof.fitting.minimum import Minimum, hand_over, minimize
from histgof.fitting.parameters import Parameters, defaults_of, names_of, read_parameters
from histgof.fitting.shapes import Shape
from histgof.fitting.toys import with_toys
from histgof.inference.arguments import read_toys
from histgof.result import Result
from histgof.result.fit import FitResult
from histgof.stats.toys.ranking import Toys

_FEW_EVENTS = 50
_RESCALED = (
    "The fit was made in rescaled parameters. In the model's own units Minuit does not find the "
    "same minimum and errors, so do not rely on the minuit attribute."
)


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
    function, model_name = resolve(model)
    own = names_of(function, start, fixed)
    build = partial(Cost, model=model, cost=cost, total=total, range=range, cdf=cdf,
                    integrate=integrate, flow=flow, names=own)  # fmt: skip
    read = partial(_parameters, own=len(own), start=start, fixed=fixed, limits=limits)
    with np.errstate(all="ignore"):
        objective, parameters, scaled, notes = _set_up(partial(build, h), read, own, normalize)
        target = objective._target
        simulation = _read_toys(toys, rng, weights, objective)
        judge = partial(_fit_and_judge, automatic=cost == "auto", scaled=scaled)
        minimum, result = judge(objective, parameters)

        if simulation and np.isfinite(result.log10_pvalue):
            toy_cost = partial(build, normalize=objective._normalize, flow=False)

            def refit(data: Binned, trials: Binned | None) -> Result:
                toy = toy_cost(data, total=total if trials is None else trials)
                return judge(toy, parameters.at(minimum.values))[1]

            whole = toy_cost(target.data, range=None) if _follows_data(range, objective) else None
            centre = _truth(objective, whole, minimum.values)
            doubts = approximations(target, result, free=len(parameters.free), scaled=scaled)
            result = with_toys(result, target, centre, refit, simulation, doubts)
        minuit, same = hand_over(objective, parameters, minimum)
        minimum = same or minimum
        covariance = objective._sandwich(minimum.values, minimum.covariance)

    notes = [*minimum.doubts, *_remarks(objective, function), *notes]
    if same is None and not minimum.doubts:
        notes.append(_RESCALED)
    doubtful = minimum.doubts and result.status == "ok"
    result = replace(
        result, notes=(*result.notes, *notes), status="doubtful" if doubtful else result.status
    )
    return FitResult(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        model=model_name,
        cost=objective.name,
        values=dict(zip(objective.parameters, minimum.values.tolist(), strict=True)),
        covariance=covariance * (np.nan if minimum.failure else 1),
        fixed=parameters.fixed,
        valid=minimum.failure is None,
        trials=target.trials,
        minuit=minuit,
    )


def _parameters(cost: Cost, *, own: int, start: Any, fixed: Any, limits: Any) -> Parameters:
    target, model = cost._target, cost._curve.model
    guesses = {TOTAL: float(target.sumw.sum())} if cost._fits_total else {}
    if not isinstance(model, Shape):
        guesses |= defaults_of(model)
    elif target.trials is None:
        guesses |= model.start(target.region.edges[0], target.sumw)
    else:
        raise InputError(
            "The built-in models are densities, and this is an efficiency. "
            "Give a function model(x, *parameters) with values between 0 and 1."
        )
    return read_parameters(cost.parameters, own, guesses, start=start, fixed=fixed, limits=limits)


def _set_up(
    build: Callable[..., Cost],
    read: Callable[[Cost], Parameters],
    own: tuple[str, ...],
    normalize: bool | None,
) -> tuple[Cost, Parameters, bool, list[str]]:
    """The cost and its start, whether the data set the total, and notes on who scales the model."""
    cost = build(normalize=TOTAL not in own if normalize is None else normalize)
    parameters, target = read(cost), cost._target
    if target.trials is not None:
        if normalize:
            raise InputError("The model of an efficiency is never normalised. Leave normalize out.")
        return cost, parameters, False, []
    values, free = parameters.values[: len(own)], [i for i in parameters.free if i < len(own)]
    scales = partial(scaling_direction, cost._curve, values)
    direction = None if isinstance(cost._curve.model, Shape) else scales(free)
    if direction is None:
        notes = []
        held = len(free) < len(own) and normalize is None and cost._normalize
        if held and scales(range(len(own))) is not None:
            notes.append(
                "The model was normalised, so its overall size plays no part. "
                "To let the fixed parameters set it, give normalize=False."
            )
        free_total = cost._fits_total and TOTAL not in parameters.fixed
        return cost, parameters, free_total or cost.name == "almeida-binomial", notes

    shares = np.abs(direction) / np.where(values == 0, 1, np.abs(values))
    amplitudes = " and ".join(name for name, x in zip(own, shares, strict=True) if x > 1e-4)
    if normalize or target.total is not None or (cost._fits_total and TOTAL in parameters.fixed):
        raise InputError(
            f"model is scaled by {amplitudes}, but its total is set in another way too. "
            "Fix that parameter, or leave out total and normalize."
        )
    cost = build(normalize=False)
    note = (
        f"The model is scaled by {amplitudes}, so no other total was fitted. "
        "It gives the sum of weights per unit of x."
    )
    return cost, _rescaled(cost, read(cost), direction), True, [note] * (normalize is None)


def _rescaled(cost: Cost, parameters: Parameters, direction: Floats) -> Parameters:
    """Bring the amplitude, be it a factor or an exponent, to the size of the data."""
    ratio = cost._target.sumw.sum() / np.nansum(cost.expected(parameters.values))
    best, least = parameters, np.inf
    for distance in (0.0, ratio - 1, np.log(ratio)):
        candidate = parameters.at(parameters.values + distance * direction)
        try:
            if (value := cost._value(candidate.values.tolist())) < least:
                best, least = candidate, value
        except ImpossibleModelError:
            continue
    return best


def _fit_and_judge(
    cost: Cost, parameters: Parameters, *, automatic: bool, scaled: bool
) -> tuple[Minimum, Result]:
    target, free = cost._target, len(parameters.free)
    if cost.ndata < free:
        names = ", ".join(cost.parameters[i] for i in parameters.free)
        raise InputError(
            f"The fit has {free} free parameters ({names}) but only {cost.ndata} "
            f"bin{'s' * (cost.ndata != 1)} that '{cost.name}' can use. "
            "Fix some parameters, or fit more bins."
        )
    minimum = minimize(cost, parameters)
    expected = cost.expected(minimum.values)
    if target.trials is None:
        method = method_for(target, automatic=automatic, scaled=scaled)
        result = judge_histogram(target, expected, method=method, free=free, scaled=scaled)
    else:
        result = judge_efficiency(target, target.trials, expected, free=free)
    if minimum.failure:
        result = withdrawn(result, f"The fit failed. {minimum.failure}")
    return minimum, result


def _read_toys(toys: int | None, rng: Any, weights: Any, cost: Cost) -> Toys | None:
    if weights is not None and cost._target.trials is not None:
        raise InputError("The toys of an efficiency cannot use weights. Leave weights out.")
    return read_toys(toys, rng, weights, cost._target.data.sumw.size)


def _follows_data(limits: Any, cost: Cost) -> bool:
    """Whether the range depends on the contents, so that each toy must find its own."""
    return isinstance(limits, str) and cost._target.trials is None


def _truth(cost: Cost, whole: Cost | None, values: Floats) -> Floats:
    """What toys are drawn around: the fitted model, over the `whole` axis if that is given."""
    fitted = np.nan_to_num(cost.expected(values)).ravel()
    if whole is None:
        return fitted
    extended = whole.expected(values).ravel()
    return np.asarray(extended * fitted.sum() / extended[cost._target.region.inside].sum())


def _remarks(cost: Cost, model: Callable[..., Any]) -> list[str]:
    target = cost._target
    data, inside = target.trials or target.data, target.region.inside
    remarks = []
    if not target.counts:
        if (events := target.events) < _FEW_EVENTS:
            remarks.append(
                f"The weights amount to {events:.0f} effective events. With under {_FEW_EVENTS}, "
                "errors are only rough."
            )
        if target.objective.noise is None:
            remarks.append(
                f"'{cost.name}' weights each bin by its own errors, which biases the fit unless "
                "bins are well filled. cost='auto' does not."
            )
    if not inside.all():
        remarks.append(f"The fit uses the {inside.sum()} bins in {target.region}.")
    if not data.axes:
        remarks.append("The bins have no edges, so x is the bin's index, from 0.")
    if isinstance(model, Shape) and model.note:
        remarks.append(model.note)
    return remarks
