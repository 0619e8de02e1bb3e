"""Run a method on every row that it can take, and say what became of the others."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from histgof.binned import Bools, Floats
from histgof.stats.cumulative import order_refusal
from histgof.stats.methods import Contents, Method, Total
from histgof.stats.sample import Finding, Outcome, Sample
from histgof.stats.tails import chi2_logsf
from histgof.stats.validity import Rule

# Contents accumulated in float32 can put Σ W²/V this far above a true n.
_EFFECTIVE_SLACK = 1e-4


@dataclass
class Verdict:
    """One entry for each row of a sample; NaN where the row could not be tested."""

    statistic: Floats
    ndf: Floats
    log_pvalue: Floats
    total: Floats
    residuals: Floats
    refusals: list[Finding] = field(default_factory=list)  # the method does not apply
    failures: list[Finding] = field(default_factory=list)  # it applies, but has no answer
    doubts: list[Finding] = field(default_factory=list)  # toys cannot lift these
    approximations: list[Finding] = field(default_factory=list)  # doubts about the χ² law
    remarks: list[Finding] = field(default_factory=list)
    estimates: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def blank(cls, s: Sample) -> Verdict:
        """A verdict in which no row has been tested yet."""
        statistic, log_pvalue, total = np.full((3, len(s.sumw)), np.nan)
        return cls(statistic, np.zeros(len(total)), log_pvalue, total, np.full(s.p.shape, np.nan))

    def withdraw(self, failure: Finding) -> None:
        """Mark the rows of `failure` as untestable."""
        self.failures.append(failure)
        self.statistic[failure.rows] = self.log_pvalue[failure.rows] = np.nan
        self.ndf[failure.rows] = 0


def evaluate(method: Method, s: Sample, rows: Bools, verdict: Verdict) -> Bools:
    """Enter in `verdict` what `method` makes of the marked rows; return those that it ran on."""
    # With a known total and unit weight, to see no events at all is evidence too.
    knows_unit = method.contents is Contents.COUNTS and s.total is not None
    empty = np.asarray(~(s.sumw2.any(1) | s.sumw.any(1)))
    rows = set_aside(rows, [Finding(empty & (not knows_unit), _EMPTY)], verdict.failures)
    rows = set_aside(rows, _refusals(method, s, empty), verdict.refusals)

    forbidden = ~s.used & (s.sumw != 0)
    refuted = rows & forbidden.any(1)
    verdict.statistic[refuted], verdict.log_pvalue[refuted] = np.inf, -np.inf
    verdict.ndf[refuted] = np.maximum(s.bins - (s.total is None) - s.ddof, 0)[refuted]
    verdict.total[refuted] = s.total_or_sum()[refuted]
    verdict.residuals[forbidden & rows[:, None]] = np.inf * s.sumw[forbidden & rows[:, None]]
    rows = set_aside(rows, [Finding(forbidden, _REFUTED)], verdict.remarks)
    verdict.remarks.append(Finding(~s.used & rows[:, None], _DROPPED))

    too_few = s.bins - (s.total is None) - s.ddof < 1
    cancelled = ~empty & ~(s.used & (s.sumw2 > 0)).any(1)
    hopeless = [Finding(too_few, _TOO_FEW), Finding(cancelled, _NO_VARIANCE)]
    rows = set_aside(rows, hopeless, verdict.failures)
    if rows.any():
        part = s.take(rows)
        part = replace(part, sumw2=part.sumw2 * part.used, counts=part.counts | empty[rows])
        enter(method.rule, part, method.compute(part), rows, verdict)
    return rows


def enter(rule: Rule | None, part: Sample, outcome: Outcome, rows: Bools, verdict: Verdict) -> None:
    """Add an outcome that was worked out for the marked rows alone."""
    ndf, log_pvalue = outcome.ndf, outcome.log_pvalue
    if log_pvalue is None:
        ndf = ndf - part.ddof
        log_pvalue = chi2_logsf(outcome.statistic, ndf)
    verdict.statistic[rows], verdict.ndf[rows] = outcome.statistic, ndf
    verdict.log_pvalue[rows], verdict.total[rows] = log_pvalue, outcome.total
    verdict.residuals[rows] = np.where(part.used, outcome.residuals, np.nan)
    enter_estimates(outcome.estimates, rows, verdict)

    failures: list[Finding] = []
    causes = [Finding(ndf <= 0, _TOO_FEW), *outcome.failures, Finding(np.isnan(log_pvalue), _RANGE)]
    tested = set_aside(np.ones(len(ndf), dtype=bool), causes, failures)
    for failure in failures:
        verdict.withdraw(_spread(failure, rows))

    def kept(findings: tuple[Finding, ...]) -> list[Finding]:
        return [_spread(_within(finding, tested), rows) for finding in findings]

    verdict.remarks += kept(outcome.remarks)
    if rule is None:
        verdict.approximations += kept(outcome.doubts)
    else:
        verdict.doubts += kept(outcome.doubts)
        verdict.approximations += kept((rule.check(part, outcome.total),))


def enter_estimates(estimates: dict[str, Floats], rows: Bools, verdict: Verdict) -> None:
    """Add estimates that were worked out for the marked rows alone."""
    for name, values in estimates.items():
        verdict.estimates.setdefault(name, np.full(len(rows), np.nan))[rows] = values


def total_refusal(method: Method, *, given: bool) -> str | None:
    """Why `method` cannot be run with, or without, a total."""
    if given and method.total is Total.UNUSED:
        return (
            f"'{method.name}' tests the shape alone and cannot use total. "
            "Leave total out, or use method='auto'."
        )
    if not given and method.total is Total.NEEDED:
        return f"'{method.name}' needs total, the expected sum of weights."
    return None


def _refusals(method: Method, s: Sample, empty: Bools) -> list[Finding]:
    name = f"'{method.name}'"
    found = []
    if method.contents is not Contents.VARIANCES:
        found.append(Finding((s.sumw != 0) & (s.sumw2 == 0), _EXACT))
    if method.contents is Contents.COUNTS:
        text = f"{name} needs counts, and these events are weighted. Use method='auto'."
        found.append(Finding(~s.counts & ~empty, text))
    if method.contents is Contents.POSITIVE:
        text = (
            f"{name} needs a positive sum of weights in every filled bin, and it is negative or "
            "has cancelled in {bins}. Use method='auto'."
        )
        found.append(Finding((s.sumw <= 0) & (s.sumw2 > 0), text))
    if method.needs_order and (refusal := order_refusal(method.name, s.ordered)):
        found.append(Finding(np.ones_like(empty), refusal))
    if method.needs_order and s.ddof:
        text = f"{name} cannot allow for fitted parameters. Leave ddof out, or use method='auto'."
        found.append(Finding(np.ones_like(empty), text))
    if method.needs_n:
        text = f"{name} needs n, the number of events. Give n, or use method='auto'."
        found.append(Finding(np.isnan(s.n), text))
        too_low = s.n < s.effective.sum(1) * (1 - _EFFECTIVE_SLACK)
        text = "n is less than Σ W²/V, which no number of events can be. Give the true n."
        found.append(Finding(too_low, text))
    return found


def set_aside(rows: Bools, findings: list[Finding], record: list[Finding]) -> Bools:
    """Record for each row the first finding that is true of it; return the rows with none."""
    for finding in findings:
        if (here := _within(finding, rows)).where.any():
            record.append(here)
            rows = rows & ~here.rows
    return rows


def _within(finding: Finding, rows: Bools) -> Finding:
    return Finding((finding.where.T & rows).T, finding.text)


def _spread(finding: Finding, rows: Bools) -> Finding:
    """Restate a finding about the marked rows as one about all rows."""
    where = np.zeros((len(rows), *finding.where.shape[1:]), dtype=bool)
    where[rows] = finding.where
    return Finding(where, finding.text)


_EMPTY = "The histogram is empty."
_EXACT = (
    "There is content with no variance in {bins}, which no filling with events gives. "
    "Test the histogram that has the sums of squared weights; an exact curve goes in as p0."
)
_REFUTED = "The hypothesis expects nothing in {bins}, yet there is content: it is refuted."
_DROPPED = "Dropped {bins}, where nothing is expected and nothing was found."
_TOO_FEW = "No degrees of freedom are left. This test needs more bins or events, or a lower ddof."
_NO_VARIANCE = "None of the bins that the hypothesis allows has a variance."
_RANGE = "The contents or probabilities span too wide a range to compute with. Use wider bins."
