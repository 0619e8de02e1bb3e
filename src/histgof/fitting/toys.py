"""P-values from toys that are drawn from the fitted curve, and fitted as the data were."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.layout import ReadingOptions
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.fitting.goodness import FitTest, scales_of_passed_and_failed, without_pvalue
from histgof.fitting.minimiser import minimize
from histgof.fitting.parameters import FitParameters
from histgof.fitting.problem import FitProblem
from histgof.fitting.target import FitTarget, read_target
from histgof.inference.goodness import prepare_inputs
from histgof.notes import Note, Severity
from histgof.result.building import ResultDraft, to_note
from histgof.stats.methods import METHODS
from histgof.stats.toy_sources import UNIT_WEIGHT, ToySource, repeatable
from histgof.stats.toys import (
    ToyOptions,
    assumptions,
    null_source,
    rank_among_toys,
    until_tested,
    with_toy_pvalues,
)

# Returns a toy histogram and, for an efficiency, its histogram of all events.
DrawToy = Callable[[np.random.Generator], tuple[Binned, Binned | None]]

_MOST_ATTEMPTS = 3  # for each toy asked for
_MANY_FAILED = 0.05


def with_toys(
    draft: ResultDraft,
    problem: FitProblem,
    fitted: FitParameters,
    *,
    test: FitTest,
    toys: ToyOptions,
    arguments: dict[str, Any],
) -> ResultDraft:
    """The result with the fraction of toys that fit as badly as the data for its p-value.

    Toys are ranked by their own p-values, since a toy's ndf need not be that of the data.
    `arguments` are the user's `cost`, `total` and `range`, which each toy is read with.
    """
    target, means = problem.target, _means(problem, fitted.values, arguments)
    if target.trials is None:
        draw, notes = _histogram_toys(target, means, test, toys)
    else:
        draw, notes = _efficiency_toys(target, target.trials, means)
    if draw is None:
        return without_pvalue(draft, _TOO_FEW)

    def discrepancy(_: int) -> Floats:
        try:
            data, trials = draw(toys.rng)
            toy_arguments = arguments | ({"total": trials} if trials else {})
            toy_target = read_target(data, ReadingOptions(mask=target.data.mask), **toy_arguments)
            toy = FitProblem(toy_target, problem.model, normalize=problem.normalize)
            return -test(toy, minimize(toy, fitted)).outcome.log_pvalue
        except InputError:  # an empty toy, for example
            return np.array([np.nan])

    most_drawn = _MOST_ATTEMPTS * max(toys.count, 10)
    batches = until_tested(discrepancy, toys.count, at_once=1, most_drawn=most_drawn)
    rank = rank_among_toys(-draft.outcome.log_pvalue[0], batches)
    if rank.tested < toys.count:
        return without_pvalue(draft, _TOO_FEW)
    if failed := rank.drawn - rank.tested:
        severity = Severity.DOUBT if failed > _MANY_FAILED * rank.drawn else Severity.REMARK
        notes.append(Note("toys-redrawn", severity, _REDRAWN, failed=failed, drawn=rank.drawn))
    # Toys lift the doubts about the χ² distribution, unless they had to guess the weights.
    exact = np.array([target.is_unweighted or toys.weights is not None])
    return replace(
        draft,
        outcome=with_toy_pvalues(draft.outcome, np.array([rank.log_pvalue]), exact),
        notes=(_REFITTED, *notes, *draft.notes),
        toys=toys.count,
    )


def _means(problem: FitProblem, values: Floats, arguments: dict[str, Any]) -> Floats:
    """The expected contents of the toys, flat, and 0 in the bins that are not drawn."""
    target, means = problem.target, np.nan_to_num(problem.expected(values)).ravel()
    if not isinstance(arguments["range"], str) or target.trials is not None:
        return means
    # Each toy finds its own filled range, so it must be drawn over the whole axis.
    whole = read_target(target.data, cost=arguments["cost"], total=arguments["total"], range=None)
    unrestricted = FitProblem(whole, problem.model, normalize=problem.normalize)
    extended = np.nan_to_num(unrestricted.expected(values)).ravel()
    return np.asarray(extended * means.sum() / extended[target.region.inside].sum())


def _histogram_toys(
    target: FitTarget, means: Floats, test: FitTest, toys: ToyOptions
) -> tuple[DrawToy | None, list[Note]]:
    data, drawn = target.data, means > 0
    n = None if data.sumw2[~drawn].any() else data.n
    inside = Binned(data.sumw * drawn, data.sumw2 * drawn, n, axes=data.axes)
    sample = prepare_inputs(inside, means, total=None if test.shape_only else means.sum()).sample
    method = METHODS[test.method]
    source = null_source(method, sample, toys.weights)
    notes = [to_note(x, data) for x in assumptions(method, sample, toys.weights) if x.where.any()]
    if source is None:
        return None, notes

    def draw(rng: np.random.Generator) -> tuple[Binned, None]:
        sumw, sumw2, _ = source.draw(1, rng)
        return Binned(sumw[0] * sample.unit, sumw2[0] * sample.unit**2, axes=data.axes), None

    return draw, notes


def _efficiency_toys(
    target: FitTarget, trials: Binned, means: Floats
) -> tuple[DrawToy, list[Note]]:
    region, axes = target.region, target.data.axes
    tried = trials.sumw * region.inside
    if target.is_unweighted:
        unit, events = target.unit, np.rint(tried / target.unit).astype(np.int64)
        efficiency = repeatable(np.minimum(means / np.maximum(tried, unit), 1))

        def binomial(rng: np.random.Generator) -> tuple[Binned, Binned]:
            passed = rng.binomial(events, efficiency)
            return Binned(passed * unit, passed * unit**2, axes=axes), trials

        return binomial, [_SAME_TRIALS]

    # The events that pass and those that fail are drawn as one histogram of twice the bins.
    scales = [region.spread(x, 1.0) for x in scales_of_passed_and_failed(target, trials)]
    both = np.maximum(np.concatenate([means, tried - means]), 0)
    source = ToySource(both / np.concatenate(scales), np.concatenate(scales), [UNIT_WEIGHT])

    def weighted(rng: np.random.Generator) -> tuple[Binned, Binned]:
        sumw, sumw2 = (sums.reshape(2, -1) for sums in source.draw(1, rng)[:2])
        return Binned(sumw[0], sumw2[0], axes=axes), Binned(sumw.sum(0), sumw2.sum(0), axes=axes)

    return weighted, [_TWO_WEIGHTS]


_REFITTED = Note("toys-refitted", Severity.REMARK, "Every toy was fitted again.")
_REDRAWN = "{failed} of {drawn} toys could not be fitted and tested, and were drawn again."
_TOO_FEW = Note("toys-failed", Severity.FAILURE, "Too few toys could be fitted. Leave `toys` out.")
_SAME_TRIALS = Note("toy-weights", Severity.REMARK, "The toys keep the trials of each bin.")
_TWO_WEIGHTS = Note(
    "toy-weights",
    Severity.REMARK,
    "The toys assume one weight for the events that pass in a bin, and one for the rest.",
)
