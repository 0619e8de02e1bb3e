"""Does this histogram agree with that hypothesis?"""  # noqa: D400

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, Floats, anywhere, everywhere
from histgof._util.deferred import cached
from histgof.errors import InputError
from histgof.inference.assemble import Report, sentence
from histgof.inference.problem import Problem, pose
from histgof.inference.survey import Numbers, Survey
from histgof.result import Result, Results
from histgof.stats.chisquare import observed_variance
from histgof.stats.core.outcome import Finding
from histgof.stats.core.precision import FAINT, UNRESOLVED, faint, unresolved
from histgof.stats.core.sample import Sample
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.core.verdict import Verdict
from histgof.stats.default import well_filled_counts
from histgof.stats.evaluate import evaluate, total_refusal
from histgof.stats.methods import METHODS, Method, Total
from histgof.stats.multinomial import assumed_total
from histgof.stats.toys.one_sample import simulate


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
    given = problem.total is not None
    if name != "auto" and (refusal := total_refusal(METHODS[name], given=given)):
        raise InputError(refusal)
    toys = problem.toys.count if problem.toys else None
    survey = Survey(
        lambda rows: _Trial(problem, name, rows),
        *problem.sumw.shape,
        light=name in METHODS and METHODS[name].rule is not None,
        at_once=toys is not None,
    )
    if survey.refused:
        raise InputError(sentence(survey.explanation.refusals[0], problem.data))

    numbers, all_rows = survey.numbers, slice(None)
    plan = _plan(name, numbers.published, given=given)
    method, published = plan[0]
    derived = problem.n is None and anywhere(numbers.counts)
    mixed = len(plan) > 1
    return Report(
        survey=survey,
        at=all_rows,
        data=problem.data,
        method="+".join(chosen.name for chosen, _ in plan),
        tests_rate=given or (method.total is Total.ASSUMED and not everywhere(numbers.counts)),
        n_source="the sum of the counts" if derived else problem.n_source,
        notes=problem.notes,
        toys=toys,
        expected=lambda: numbers.total[:, None] * problem.probabilities(all_rows),
        remarks=[Finding(published, f"Well-filled counts, tested by '{method.name}'.")] * mixed,
    ).result()


class _Trial:
    """The test of some rows of a problem."""

    def __init__(self, problem: Problem, name: str, rows: slice) -> None:
        self._problem, self._rows = problem, rows
        self._sample = s = problem.part(rows)
        self._published = _published(name, s)
        self._plan = _plan(name, self._published, given=s.total is not None)

    @cached
    def verdict(self) -> Verdict:
        s, problem, at = self._sample, self._problem, self._rows
        verdict = Verdict.blank(s)
        ran = [evaluate(method, s, rows, verdict) for method, rows in self._plan]
        if toys := problem.toys:
            verdict = verdict.explained()
            for (method, _), rows in zip(self._plan, ran, strict=True):
                simulate(method, s, rows, verdict, toys=toys.count, laws=toys.laws, rng=toys.rng)
        verdict.doubt(lambda: Finding(unresolved(s.sumw, s.sumw2) & s.filled, UNRESOLVED))
        verdict.doubt(lambda: Finding(faint(s.sumw, s.sumw2), FAINT))
        if not s.all_used:
            verdict.doubt(lambda: problem.underflowed(at))
        if problem.variance is not None:
            verdict.doubt(lambda: problem.own_errors_matter(at))
        return verdict

    def numbers(self) -> Numbers:
        s, v = self._sample, self.verdict
        total = v.total * s.unit
        return Numbers(v.statistic, v.ndf, v.log_pvalue, total, s.n, s.counts, self._published)

    def heuristic(self) -> tuple[Floats, Floats, Floats]:
        """X²_h, with the main test's total where that was given or assumed."""
        s, method = self._sample, self._plan[0][0]
        total = assumed_total(s) if method.total is Total.ASSUMED else s.total_or_sum()
        constraints = int(s.total is None or not method.keeps_all_degrees)
        outcome = observed_variance(s, total, constraints + s.ddof)
        statistic = np.where(outcome.ndf > 0, outcome.statistic, np.nan)
        ndf = np.maximum(outcome.ndf, 0)
        return statistic, ndf, np.exp(chi2_logsf(statistic, ndf))


def plan_methods(name: str, s: Sample) -> list[tuple[Method, Bools]]:
    """Which method tests which rows."""
    return _plan(name, _published(name, s), given=s.total is not None)


def _published(name: str, s: Sample) -> Bools:
    return well_filled_counts(s) if name == "auto" else s.counts


def _plan(name: str, published: Bools, *, given: bool) -> list[tuple[Method, Bools]]:
    """`auto` chooses row by row, so a batch equals a loop."""
    if name != "auto":
        return [(METHODS[name], np.ones_like(published))]
    choices = {"poisson" if given else "pearson": published, "robust": ~published}
    return [(METHODS[choice], rows) for choice, rows in choices.items() if anywhere(rows)]
