"""Does this histogram agree with that hypothesis?"""  # noqa: D400

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof.assemble import assemble, sentence
from histgof.binned import Bools
from histgof.errors import InputError
from histgof.problem import Problem, pose
from histgof.result import Result, Results
from histgof.stats.default import well_filled_counts
from histgof.stats.evaluate import Verdict, enter_estimates, evaluate, total_refusal
from histgof.stats.methods import METHODS, Method
from histgof.stats.sample import Sample
from histgof.stats.toys import simulate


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
    if not isinstance(method, str) or (method != "auto" and method not in METHODS):
        raise InputError(f"method is {method!r}. Choose from: auto, {', '.join(METHODS)}.")
    with np.errstate(all="ignore"):
        problem = pose(h, p0, total=total, n=n, flow=flow, over=over, ddof=ddof, toys=toys,
                       rng=rng, lost=lost, weights=weights)  # fmt: skip
        return _solve(problem, method)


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
    results, skipped = {}, {}
    with np.errstate(all="ignore"):
        problem = pose(h, p0, total=total, n=n, flow=flow, over=over, ddof=ddof, toys=toys,
                       rng=rng, lost=lost, weights=weights)  # fmt: skip
        for name in METHODS:
            try:
                results[name] = _solve(problem, name)
            except InputError as refusal:
                skipped[name] = str(refusal)
    return Results(results, skipped)


def _solve(problem: Problem, name: str) -> Result:
    """Where floating point gives out, a row ends as untestable; so NumPy need not warn."""
    s, toys = problem.sample, problem.toys
    plan = plan_methods(name, s)
    verdict = Verdict.blank(s)
    for method, rows in plan:
        ran = evaluate(method, s, rows, verdict)
        if method.diagnose and ran.any():
            enter_estimates(method.diagnose(s.take(ran)), ran, verdict)
        if toys:
            simulate(method, s, ran, verdict, toys=toys.count, laws=toys.laws, rng=toys.rng)
    if sum(refusal.rows.sum() for refusal in verdict.refusals) == len(s.sumw):
        raise InputError(sentence(verdict.refusals[0], problem.data))
    return assemble(problem, plan, verdict)


def plan_methods(name: str, s: Sample) -> list[tuple[Method, Bools]]:
    """Which method tests which rows. `auto` chooses row by row, so a batch equals a loop."""
    if name == "auto":
        published = well_filled_counts(s)
        choices = {"pearson" if s.total is None else "poisson": published, "robust": ~published}
        return [(METHODS[choice], rows) for choice, rows in choices.items() if rows.any()]
    if refusal := total_refusal(METHODS[name], given=s.total is not None):
        raise InputError(refusal)
    return [(METHODS[name], np.ones(len(s.sumw), dtype=bool))]
