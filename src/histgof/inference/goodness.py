"""`gof`: does this histogram agree with that hypothesis?"""  # noqa: D400

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof.errors import InputError
from histgof.inference.arguments import method_named
from histgof.inference.inputs import Inputs, prepare_inputs
from histgof.inference.reporting import to_note, to_result
from histgof.notes import Severity, Text, message_of
from histgof.result import Result, Results
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.sample import Sample
from histgof.stats.methods import METHODS, Method, Total
from histgof.stats.run.one_sample import run_test, usual_chi2_beside
from histgof.stats.toys.one_sample import with_toys


def gof(
    h: Any,
    p0: Any,
    *,
    method: str = "auto",
    total: ArrayLike | None = None,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Any = None,
    ddof: int = 0,
    toys: int | None = None,
    rng: Any = None,
    lost: Any = None,
    weights: Any = None,
) -> Result:
    """Test a histogram, or a batch of them, against a hypothesis.

    Parameters
    ----------
    h
        A histogram from hist, boost-histogram, uproot, PyROOT or NumPy, a `Binned`, or counts.
    p0
        Probabilities or yields, a SciPy distribution, a density function, "uniform", or a
        histogram that is taken as exact. A list or a hist.Stack of histograms is summed.
    method
        "auto" is `robust`, or Pearson's test for well-filled counts. `gof_all` shows the others.
    total
        The expected sum of weights in the tested bins. With it, the rate is tested too.
    n
        The number of events in the tested bins, where the histogram does not know it.
    flow
        Whether to test underflow and overflow too.
    over
        Names or numbers of axes to batch along.
    ddof
        How many parameters of `p0`, besides its total, were fitted to this histogram.
    toys
        Take the p-value from this many histograms simulated under the hypothesis.
    rng
        A seed or a generator for the toys.
    lost
        (sum of weights, sum of squared weights, probability) of the events that reached no bin.
        They are tested as one more bin, and `n` and `total` then include them.
    weights
        Event weights for the toys to draw from: one array, or one array for each bin.

    Raises
    ------
    InputError
        For wrong input, or a method that does not apply to it.
    """
    chosen = method_named(method, METHODS)
    inputs = prepare_inputs(
        h,
        p0,
        total=total,
        n=n,
        flow=flow,
        over=over,
        ddof=ddof,
        toys=toys,
        rng=rng,
        lost=lost,
        weights=weights,
    )
    _check_total(chosen, inputs.sample)
    return _result(chosen, inputs, run_test(chosen, inputs.sample))


def gof_all(
    h: Any,
    p0: Any,
    *,
    total: ArrayLike | None = None,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Any = None,
    ddof: int = 0,
    toys: int | None = None,
    rng: Any = None,
    lost: Any = None,
    weights: Any = None,
) -> Results:
    """Run every method, with the arguments of `gof`.

    Returns a mapping from method name to `Result`. Its `skipped` says why each of the other
    methods does not apply.
    """
    inputs = prepare_inputs(
        h,
        p0,
        total=total,
        n=n,
        flow=flow,
        over=over,
        ddof=ddof,
        toys=toys,
        rng=rng,
        lost=lost,
        weights=weights,
    )
    results, skipped = {}, {}
    for name, method in METHODS.items():
        if name == "auto":
            continue
        try:
            _check_total(method, inputs.sample)
            results[name] = _result(method, inputs, run_test(method, inputs.sample))
        except InputError as refusal:
            skipped[name] = message_of(refusal)
    return Results(results, skipped)


def _check_total(method: Method[Sample], s: Sample) -> None:
    if s.total is not None and method.total is Total.UNUSED:
        text = (
            f"'{method.name}' tests the shape alone and cannot use `total`. "
            "Leave `total` out, or use `method='auto'`."
        )
        raise InputError(Text(text))
    if s.total is None and method.total is Total.NEEDED:
        raise InputError(Text(f"'{method.name}' needs `total`, the expected sum of weights."))


@np.errstate(all="ignore")
def _result(method: Method[Sample], inputs: Inputs, outcome: Outcome) -> Result:
    """Complete the outcome with toys, diagnostics and the usual χ², in the user's terms."""
    s, data = inputs.sample, inputs.data
    refusals = [x for x in outcome.findings if x.severity is Severity.REFUSAL]
    if refusals and np.logical_or.reduce([x.rows for x in refusals]).all():
        raise InputError(to_note(refusals[0], data))
    if (
        method.diagnostics
        and (ran := np.isfinite(outcome.scale) & ~np.isinf(outcome.statistic)).any()
    ):
        found = {name: np.where(ran, x, np.nan) for name, x in method.diagnostics(s).items()}
        outcome = replace(outcome, estimates={**outcome.estimates, **found})
    if inputs.toys:
        outcome = with_toys(method, s, outcome, inputs.toys)
    assumes_total = method.total is Total.ASSUMED and not s.is_unweighted.all()
    return to_result(
        outcome.noting(*(doubt.within(outcome.tested) for doubt in inputs.doubts)),
        s,
        data,
        method=_name(method, outcome),
        tests_rate=s.total is not None or assumes_total,
        heuristic=usual_chi2_beside(method, s),
        expected=s.expected(outcome.scale * s.unit),
        n_source=inputs.n_source,
        notes=inputs.notes,
        toys=inputs.toys,
    )


def _name(method: Method[Sample], outcome: Outcome) -> str:
    return "+".join(sorted(outcome.parts)) or ("robust" if method.name == "auto" else method.name)
