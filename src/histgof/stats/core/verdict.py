"""What became of every row of a sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from histgof._util.arrays import Bools, Floats, everywhere
from histgof._util.deferred import cached
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.precision import OVERFLOWED
from histgof.stats.core.sample import Sample
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.published.validity import Rule

TOO_FEW = "No degrees of freedom are left. This test needs more bins or events, or a lower ddof."
_RANGE = "The contents or probabilities span too wide a range to compute with. Use wider bins."


@dataclass
class Verdict:
    """One entry for each row of a sample; NaN where the row could not be tested.

    Only the numbers, `refusals` and `failures` are complete before `explained`.
    """

    statistic: Floats
    ndf: Floats
    log_pvalue: Floats
    total: Floats
    bins: int
    refusals: list[Finding] = field(default_factory=list)  # the method does not apply
    failures: list[Finding] = field(default_factory=list)  # it applies, but has no answer
    doubts: list[Finding] = field(default_factory=list)  # toys cannot lift these
    approximations: list[Finding] = field(default_factory=list)  # doubts about the χ² law
    remarks: list[Finding] = field(default_factory=list)
    estimates: dict[str, Floats] = field(default_factory=dict)
    postponed: list[Callable[[Verdict], None]] = field(default_factory=list)

    @classmethod
    def blank(cls, s: Sample) -> Verdict:
        """A verdict in which no row has been tested yet."""
        rows, bins = s.sumw.shape
        ndf = np.zeros(rows)
        statistic = ndf + np.nan
        return cls(statistic, ndf, statistic.copy(), statistic.copy(), bins)

    @cached
    def residuals(self) -> Floats:
        """NaN in the bins that were not used."""
        return np.full((len(self.ndf), self.bins), np.nan)

    def explained(self) -> Verdict:
        """With all that was postponed filled in. This one stays as it is."""
        if not self.postponed:
            return self
        whole = replace(
            self,
            doubts=[*self.doubts],
            approximations=[*self.approximations],
            remarks=[*self.remarks],
            estimates={**self.estimates},
            postponed=[],
        )
        if "residuals" in vars(self):
            whole.residuals = self.residuals.copy()
        for step in self.postponed:
            step(whole)
        return whole

    def withdraw(self, failure: Finding) -> None:
        """Mark the rows of `failure` as untestable."""
        self.failures.append(failure)
        self.statistic[failure.rows] = self.log_pvalue[failure.rows] = np.nan
        self.ndf[failure.rows] = 0

    def refute(self, finding: Finding, excess: Floats, ndf: Floats, total: Floats) -> None:
        """Settle the rows that have content in bins where none can be."""
        rows, bins = finding.rows, finding.where
        self.statistic[rows], self.log_pvalue[rows] = np.inf, -np.inf
        self.ndf[rows], self.total[rows] = ndf[rows], total[rows]

        def explain(whole: Verdict) -> None:
            whole.residuals[bins] = np.inf * excess[bins]
            whole.remarks.append(finding)

        self.postponed.append(explain)

    def remark(self, finding: Callable[[], Finding]) -> None:
        """Add a remark, once it is asked for."""
        self.postponed.append(lambda whole: whole.remarks.append(finding()))

    def doubt(self, finding: Callable[[], Finding]) -> None:
        """Add a doubt about the rows that were tested, once it is asked for."""
        self.postponed.append(
            lambda whole: whole.doubts.append(finding().within(~np.isnan(whole.log_pvalue)))
        )

    def invert(self, rows: Bools) -> None:
        """Undo the exchange of two histograms in these rows."""
        self.total[rows] = 1 / self.total[rows]

        def mirror(whole: Verdict) -> None:
            whole.residuals[rows] *= -1

        self.postponed.append(mirror)

    def enter(self, rule: Rule | None, part: Sample, outcome: Outcome, rows: Bools) -> None:
        """Add an outcome that was worked out for the marked rows alone."""
        ndf, log_pvalue = outcome.ndf, outcome.log_pvalue
        if log_pvalue is None:
            ndf = ndf - part.ddof
            log_pvalue = chi2_logsf(outcome.statistic, ndf)
        at = slice(None) if len(ndf) == len(rows) else rows
        self.statistic[at], self.ndf[at] = outcome.statistic, ndf
        self.log_pvalue[at], self.total[at] = log_pvalue, outcome.total

        failures: list[Finding] = []
        lost = Finding(np.isnan(log_pvalue + ndf), _RANGE)  # old SciPy has p = 1 at ndf = NaN
        causes = Finding(ndf <= 0, TOO_FEW), *outcome.failures, lost
        tested = set_aside(rows[at], causes, failures)
        for failure in failures:
            self.withdraw(_spread(failure, rows))

        def kept(findings: Iterable[Finding]) -> list[Finding]:
            return [_spread(finding.within(tested), rows) for finding in findings if finding.holds]

        def explain(whole: Verdict) -> None:
            residuals, doubts, remarks, estimates = outcome.details()
            unused = not part.all_used
            whole.residuals[at] = np.where(part.used, residuals, np.nan) if unused else residuals
            whole.enter_estimates(estimates, rows)
            whole.remarks += kept(remarks)
            whole.doubts += kept([Finding(np.isinf(log_pvalue), OVERFLOWED)])
            if rule is None:
                whole.approximations += kept(doubts)
            else:
                whole.doubts += kept(doubts)
                whole.approximations += kept([rule.check(part, outcome.total)])

        self.postponed.append(explain)

    def enter_estimates(self, estimates: Mapping[str, Floats], rows: Bools) -> None:
        """Add estimates that were worked out for the marked rows alone."""
        for name, values in estimates.items():
            self.estimates.setdefault(name, np.full(len(rows), np.nan))[rows] = values


def set_aside(rows: Bools, findings: Iterable[Finding], record: list[Finding]) -> Bools:
    """Record for each row the first finding that is true of it; return the rows with none."""
    for finding in findings:
        if finding.holds and (here := finding.within(rows)).holds:
            record.append(here)
            rows = rows & ~here.rows
    return rows


def _spread(finding: Finding, rows: Bools) -> Finding:
    """Restate a finding about the marked rows as one about all rows."""
    if everywhere(rows):
        return finding
    where = np.zeros((len(rows), *finding.where.shape[1:]), dtype=bool)
    where[rows] = finding.where
    return Finding(where, finding.text)
