"""`fit`: read the arguments, minimise the cost, test the fitted curve, and remark on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats
from histgof.adapters.layout import ReadingOptions
from histgof.arguments import label_or, read_toys
from histgof.binned import truth
from histgof.errors import InputError, InputTypeError
from histgof.fitting.goodness import FitTest, events_of_efficiency
from histgof.fitting.minimiser import minimize, minuit_at
from histgof.fitting.model import CurveModel
from histgof.fitting.parameters import FitParameters, parameter_names
from histgof.fitting.problem import FitProblem, conditional_errors, shifted
from histgof.fitting.shapes import SHAPES
from histgof.fitting.starting import set_up
from histgof.fitting.target import read_target
from histgof.fitting.toys import with_toys
from histgof.notes import Note, Severity
from histgof.result import FitResult
from histgof.result.building import to_result

_FEW_EVENTS = 50
_WEAK_PEAK = 4  # standard errors; a search of a hundred positions often finds 3 in pure noise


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
    density: bool = False,
    mask: ArrayLike | None = None,
    label: str | None = None,
) -> FitResult:
    """Fit a curve to a histogram or an efficiency, and test how well it fits.

    By default, Minuit minimises 2 Σ [μ - W + W ln(W/μ)] / φ over the bins, where W is the sum of
    weights, μ the integral of the model, and φ = E[w²]/E[w]. For counts φ is 1, and this is the
    binned Poisson likelihood. For weights, the errors come from the sums of squared weights. The
    fitted curve is then tested by the default of `gof`, which allows for the fitted parameters.

    Parameters
    ----------
    h
        A histogram of any kind that `gof` takes, or a TEfficiency.
    model
        The name of a peak ("gauss", "crystal-ball", "voigt", "breit-wigner", "moyal"), of a
        background ("exponential", "pol0" to "pol9"), or of a sum such as "gauss+exponential".
        Or a density `model(x, *parameters)`, which need not be normalised. In several dimensions
        x has one row for each axis. For an efficiency, the model is the efficiency.
    start
        Starting values, by name or in order. The built-in models find their own.
    cost
        "auto" is "baker-cousins" for counts and "quasi-poisson" for weights; for efficiencies,
        "binomial" and "quasi-binomial". Others: "neyman", "almeida", "almeida-binomial", "corr".
    total
        The expected sum of weights in the fitted bins; left out, it is fitted as "total".
        A histogram of all events instead makes `h` the events that passed, and fits their ratio.
    range
        (low, high), or a list of such pairs for sidebands: the bins whose centres lie within are
        fitted. In several dimensions, give one such entry or None for each axis.
        "filled" runs from the first to the last filled bin.
    fixed
        Names of parameters to hold at their start, or a dict of names and values.
    limits
        A dict of names and (low, high), where None is an open end. They replace limits that the
        function declares as in iminuit, with `Annotated[float, 2:5]`.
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
    density
        Whether `h` holds contents per unit of bin width.
    mask
        True for each bin to leave out, as in a masked array. The result holds nothing of them.
    label
        What the result calls the curve. By default it is the name of the model.

    Raises
    ------
    InputError
        For wrong input, a model that is negative or NaN at the start, or fewer bins than
        parameters. A fit that fails raises nothing: its result is not `valid`.

    References
    ----------
    S. Baker and R. D. Cousins, Nucl. Instrum. Meth. 221 (1984) 437.
    F. M. L. Almeida Jr., M. Barbi and M. A. B. do Vale, Nucl. Instrum. Meth. A 449 (2000) 383.

    Examples
    --------
    >>> counts = [403, 369, 318, 305, 330, 421, 362, 231, 176, 165, 141, 135]
    >>> result = fit((counts, np.linspace(100, 160, 13)), "gauss+exponential")
    >>> print(f"{result.values['mu']:.1f} ± {result.errors['mu']:.1f}")
    129.1 ± 0.5
    >>> print(result.pvalue > 0.05)
    True
    """
    for name, flag in (("cdf", cdf), ("integrate", integrate)):
        if not isinstance(flag, bool | np.bool_):
            raise InputTypeError(f"{name} is {flag!r}. Give True or False.")
    normalize = None if normalize is None else truth(normalize, "normalize")
    model = CurveModel.of(model, parameter_names(model, start, fixed), cdf=cdf, integrate=integrate)
    arguments: dict[str, Any] = {"cost": cost, "total": total, "range": range}
    target = read_target(h, ReadingOptions(flow=flow, density=density, mask=mask), **arguments)
    if weights is not None and target.trials is not None:
        raise InputError("The toys of an efficiency cannot use weights. Leave weights out.")
    label = label_or(label, model.name)
    simulation = read_toys(toys, rng, weights, target.data.sumw.size)
    setup = set_up(target, model, normalize, {"start": start, "fixed": fixed, "limits": limits})
    problem, parameters = setup.problem, setup.parameters

    minimum = minimize(problem, parameters)
    minuit, minimum = minuit_at(problem, parameters, minimum)
    fitted = parameters.at(minimum.values)
    test = FitTest.for_cost(cost, shape_only=setup.total_from_data, is_free=parameters.is_free)
    draft = test(problem, minimum)
    if simulation and np.isfinite(draft.outcome.log_pvalue).all():
        draft = with_toys(draft, problem, fitted, test=test, toys=simulation, arguments=arguments)

    covariance = problem.covariance(minimum.values, minimum.covariance)
    covariance = covariance * (np.nan if minimum.failure else 1)
    in_gaps, on_gaps = _yield_in_gaps(problem, minimum.values, covariance)
    notes = [*minimum.notes, *_notes_on_setup(problem), *setup.notes, *on_gaps]
    notes += _notes_on_peaks(problem, fitted, covariance)
    estimates = {**draft.outcome.estimates, **{name: np.array([x]) for name, x in in_gaps.items()}}
    draft = replace(
        draft,
        outcome=replace(draft.outcome, estimates=estimates),
        notes=(*draft.notes, *notes),
        label=label,
        samples=problem.components(minimum.values),
    )
    return to_result(
        draft,
        FitResult,
        model=model.name,
        cost=target.cost,
        values=dict(zip(problem.parameters, minimum.values.tolist(), strict=True)),
        covariance=covariance,
        fixed=parameters.fixed,
        valid=minimum.failure is None,
        trials=target.trials,
        minuit=minuit,
        **events_of_efficiency(target),
    )


def _notes_on_setup(problem: FitProblem) -> Iterator[Note]:
    """Remarks on the weights, the cost, the bins and the model."""
    target, region = problem.target, problem.target.region
    if not target.is_unweighted and target.events < _FEW_EVENTS:
        yield Note("rough-errors", Severity.REMARK, _ROUGH_ERRORS, events=target.events)
    if not target.is_unweighted and target.objective.noise is None:
        yield Note("biased-cost", Severity.REMARK, _BIASED_COST, cost=target.cost)
    if not region.inside.all():
        yield Note("fit-range", Severity.REMARK, _RANGE, bins=region.inside.sum(), region=region)
    if not target.data.axes:
        yield Note("no-edges", Severity.REMARK, _NO_EDGES)
    for family in dict.fromkeys(component.family for component in problem.model.components):
        if family in SHAPES and SHAPES[family].note:
            yield Note("shape-as-printed", Severity.REMARK, SHAPES[family].note)


def _notes_on_peaks(
    problem: FitProblem, fitted: FitParameters, covariance: Floats
) -> Iterator[Note]:
    """A remark on each peak that was free to move, and may have settled on a fluctuation."""
    errors = dict(zip(fitted.start, np.sqrt(np.diag(covariance)), strict=True))
    for peak in problem.model.components if problem.model.is_sum else ():
        moves = peak.is_peak and peak.parameters["mu"] not in fitted.fixed
        if moves and abs(fitted.start[peak.yield_name]) < _WEAK_PEAK * errors[peak.yield_name]:
            yield Note("weak-peak", Severity.REMARK, _WEAK, name=peak.yield_name)


def _yield_in_gaps(
    problem: FitProblem, values: Floats, covariance: Floats
) -> tuple[dict[str, float], list[Note]]:
    """What the curve predicts between sidebands or in masked bins, as estimates and as a note."""
    if problem.target.region.kept.all() or problem.target.trials or np.isnan(covariance).any():
        return {}, []
    gradient = np.zeros(len(values))
    for index, step in enumerate(0.01 * conditional_errors(covariance)):
        if step:
            up, down = (problem.in_gaps(shifted(values, index, x)) for x in (step, -step))
            gradient[index] = (up - down) / (2 * step)
    expected, error = problem.in_gaps(values), float(np.sqrt(gradient @ covariance @ gradient))
    template = _GAPS + " The yields include these bins." * problem.model.is_sum
    decimals = max(1 - int(np.floor(np.log10(error))), 0) if 0 < error < np.inf else 3
    rounded = f"{expected:.{decimals}f} ± {error:.{decimals}f}"
    note = Note("gap-yield", Severity.REMARK, template, expected=rounded)
    return {"gap_yield": expected, "gap_yield_error": error}, [note]


_ROUGH_ERRORS = (
    "The weights amount to {events:.0f} effective events. "
    f"With under {_FEW_EVENTS}, errors are only rough."
)

_BIASED_COST = (
    "'{cost}' weights each bin by its own errors, which biases the fit unless bins are well "
    "filled. `cost='auto'` does not."
)

_RANGE = "The fit uses the {bins} bins in {region}."

_NO_EDGES = "The bins have no edges, so x is the bin's index, from 0."

_WEAK = (
    f"{{name}} is within {_WEAK_PEAK} errors of 0 and the peak was free to move, so it may be a "
    "fluctuation. To test for a peak, fit the background alone."
)

_GAPS = "In the bins left out between the fitted ones, the curve predicts {expected}."
