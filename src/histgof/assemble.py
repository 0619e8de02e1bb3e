"""Turn a verdict on rows of arrays into a Result, in the user's shapes, units and words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Binned, Bools, Floats, bin_name
from histgof.problem import Problem
from histgof.result import Heuristic, Result
from histgof.stats.chisquare import observed_variance
from histgof.stats.evaluate import Verdict
from histgof.stats.methods import Method, Total
from histgof.stats.multinomial import assumed_total
from histgof.stats.sample import Finding, Sample
from histgof.stats.tails import chi2_logsf

_MOST_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class Report:
    """What a Result says besides the verdict. Arrays have one row for each histogram."""

    data: Binned
    method: str
    tests_rate: bool
    heuristic: tuple[Floats, NDArray[Any], Floats]
    expected: Floats
    n: Floats
    n_source: str
    notes: tuple[str, ...]
    toys: int | None
    expected_errors: Floats | None = None

    def on(self, verdict: Verdict) -> Result:
        """Build the Result."""
        data, toys = self.data, self.toys

        def by_row(values: NDArray[Any]) -> Any:
            return values.reshape(data.batch_shape) if data.batch_shape else values.item()

        def by_bin(values: Floats) -> Floats:
            return values[:, : data.sumw.shape[-1]].reshape(*data.batch_shape, *data.shape)

        tested = ~np.isnan(verdict.log_pvalue)
        doubts = [*verdict.approximations, *verdict.doubts]
        doubtful = np.any([np.zeros_like(tested), *(doubt.rows for doubt in doubts)], axis=0)
        findings = [*verdict.refusals, *verdict.failures, *verdict.remarks, *doubts]
        pvalue = np.exp(verdict.log_pvalue)
        if toys:
            pvalue = np.rint(pvalue * (toys + 1)) / (toys + 1)
        statistic, ndf, heuristic_pvalue = self.heuristic
        return Result(
            statistic=by_row(verdict.statistic),
            ndf=by_row(_whole_if_possible(verdict.ndf)),
            pvalue=by_row(pvalue),
            log10_pvalue=by_row(verdict.log_pvalue / np.log(10)),
            method=self.method,
            hypothesis="shape and rate" if self.tests_rate else "shape",
            status=by_row(np.where(tested, np.where(doubtful, "doubtful", "ok"), "untestable")),
            notes=(*(sentence(f, data) for f in findings if f.where.any()), *self.notes),
            heuristic=Heuristic(
                by_row(statistic), by_row(_whole_if_possible(ndf)), by_row(heuristic_pvalue)
            ),
            residuals=by_bin(verdict.residuals),
            expected=by_bin(self.expected),
            expected_errors=None if self.expected_errors is None else by_bin(self.expected_errors),
            data=data,
            n=None if np.isnan(self.n).all() else by_row(_whole_if_possible(self.n)),
            n_source=self.n_source,
            estimates={name: by_row(values) for name, values in verdict.estimates.items()},
            toys=toys,
            pvalue_error=by_row(np.sqrt(pvalue * (1 - pvalue) / toys)) if toys else None,
        )


def assemble(problem: Problem, plan: list[tuple[Method, Bools]], verdict: Verdict) -> Result:
    """Build the Result of a test against a hypothesis."""
    data, s = problem.data, problem.sample
    method = plan[0][0]
    tested = ~np.isnan(verdict.log_pvalue)
    verdict.doubts += [Finding(doubt.where & tested, doubt.text) for doubt in problem.doubts]
    if len(plan) > 1:
        text = f"Well-filled counts, tested by '{method.name}'."
        verdict.remarks.append(Finding(plan[0][1], text))
    if s.p.shape[1] > data.sumw.shape[-1]:
        verdict.estimates["lost_residual"] = verdict.residuals[:, -1]
    return Report(
        data=data,
        method="+".join(chosen.name for chosen, _ in plan),
        tests_rate=s.total is not None or (method.total is Total.ASSUMED and not s.counts.all()),
        heuristic=_heuristic(method, s),
        expected=s.expected(verdict.total * s.unit),
        n=s.n,
        n_source=problem.n_source,
        notes=problem.notes,
        toys=problem.toys.count if problem.toys else None,
    ).on(verdict)


def sentence(finding: Finding, data: Binned) -> str:
    """A finding in words, with its bins and rows named. The bins are those of its first row."""
    rows = np.flatnonzero(finding.rows)
    text = finding.text
    if finding.where.ndim == 2:
        marked = np.flatnonzero(finding.where[rows[0]])
        names = [
            "the bin of lost events" if i == data.sumw.shape[-1] else bin_name(int(i), data.axes)
            for i in marked[:_MOST_NAMED]
        ]
        same = (finding.where[rows] == finding.where[rows[0]]).all()
        example = "" if same else " (in the first of these rows)"
        text = text.replace("{bins}", _listed(names, len(marked)) + example)
    if not data.batch_shape:
        return text
    places = [np.unravel_index(row, data.batch_shape) for row in rows[:_MOST_NAMED]]
    names = [str(at[0]) if len(at) == 1 else str(tuple(map(int, at))) for at in places]
    return f"Row{'s' * (len(rows) > 1)} {_listed(names, len(rows))}: {text}"


def _listed(names: list[str], count: int) -> str:
    if count > len(names):
        names = [*names, f"{count - len(names)} more"]
    return names[0] if count == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def _heuristic(method: Method, s: Sample) -> tuple[Floats, NDArray[Any], Floats]:
    """X²_h, with the main test's total where that was given or assumed."""
    total = assumed_total(s) if method.total is Total.ASSUMED else s.total_or_sum()
    constraints = int(s.total is None or not method.keeps_all_degrees)
    outcome = observed_variance(s, total, constraints + s.ddof)
    statistic = np.where(outcome.ndf > 0, outcome.statistic, np.nan)
    ndf = np.maximum(outcome.ndf, 0)
    return statistic, ndf, np.exp(chi2_logsf(statistic, ndf))


def _whole_if_possible(values: Floats) -> NDArray[Any]:
    whole = (values == np.rint(values)) & (values < 2**62)
    return values.astype(np.int64) if whole.all() else values
