"""Test a batch of histograms against their hypotheses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from histgof._util.arrays import Bools
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome, Rows, first_that_applies, gather
from histgof.stats.core.precision import FAINT, UNRESOLVED, faint, unresolved
from histgof.stats.core.rows import row_count
from histgof.stats.core.sample import Sample
from histgof.stats.methods import Contents, Method, Total
from histgof.stats.published.gagunashvili import assumed_total
from histgof.stats.published.heuristic import usual_chi2
from histgof.stats.run.batches import (
    NO_FREEDOM,
    blocks_of,
    checked,
    in_blocks,
    order_refusal,
    refuted,
)

# Contents accumulated in float32 can put Σ W²/V this far above a true n.
_EFFECTIVE_SLACK = 1e-4


# Where floating point gives out, a histogram ends as untestable. So NumPy need not warn.
@np.errstate(all="ignore")
def run_test(method: Method[Sample], s: Sample) -> Outcome:
    """Test each histogram. Untestable ones get NaN and a note."""
    shape = s.sumw.shape
    if len(blocks_of(shape)) > 1:
        return in_blocks(partial(run_test, method), s, shape)

    rows, findings = first_that_applies(_obstacles(method, s), np.ones(shape[0], dtype=bool))
    pieces: list[tuple[Rows, Outcome]] = []
    if not s.used.all():
        forbidden = REFUTED.at(~s.used & (s.sumw != 0)).within(rows)
        pieces.append(refuted(forbidden, s.sumw, s.free_bins, s.total_or_sum))
        rows = rows & ~forbidden.rows
        findings.append(DROPPED.at(~s.used).within(rows))
    no_variance = ~s.is_empty & (row_count(s.used & s.filled) == 0)
    rows, failures = first_that_applies(
        [NO_FREEDOM.at(s.free_bins < 1), NO_VARIANCE.at(no_variance)], rows
    )

    if rows.any():
        part = _testable_part(s, rows)
        outcome = method.compute(part)
        if method.rule:
            outcome = outcome.noting(method.rule.check(part, outcome.scale))
        pieces.append((rows, checked(outcome, part.used)))
    outcome = gather(pieces, shape)
    return replace(outcome, findings=(*findings, *failures, *outcome.findings)).noting(
        UNRESOLVED.at(unresolved(s.sumw, s.sumw2) & s.filled).within(outcome.tested),
        FAINT.at(faint(s.sumw, s.sumw2)).within(outcome.tested),
    )


@np.errstate(all="ignore")
def usual_chi2_beside(method: Method[Sample], s: Sample) -> Outcome:
    """The usual χ², with the total that `method` is given or assumes."""

    def test(part: Sample) -> Outcome:
        total = assumed_total(part) if method.total is Total.ASSUMED else part.total_or_sum
        outcome = usual_chi2(part, total, int(part.total is None or method.always_loses_one))
        return outcome.in_brief().withdrawing(NO_FREEDOM.at(outcome.ndf <= 0))

    return in_blocks(test, s, s.sumw.shape)


def _testable_part(s: Sample, rows: Bools) -> Sample:
    """The marked rows. Empty ones count as unweighted, and unused bins as empty."""
    part = s.take(rows)
    if not part.used.all() or part.is_empty.any():
        is_unweighted = part.is_unweighted | part.is_empty
        part = replace(part, sumw2=part.sumw2 * part.used, is_unweighted=is_unweighted)
    return part


def _obstacles(method: Method[Sample], s: Sample) -> Iterator[Finding]:
    """The reasons why `method` may not apply to a histogram."""

    def refusal(code: str, text: str, where: Bools) -> Finding:
        return Finding(code, Severity.REFUSAL, text, where)

    name, every_row = f"'{method.name}'", np.ones(len(s.sumw), dtype=bool)
    # For counts with a known total, to see no events at all is evidence too.
    if method.contents is not Contents.COUNTS or s.total is None:
        yield EMPTY.at(s.is_empty)
    if method.contents is not Contents.ANY:
        yield EXACT.at((s.sumw != 0) & ~s.filled)
    if method.contents is Contents.COUNTS:
        text = f"{name} needs counts, and these events are weighted. Use `method='auto'`."
        yield refusal("needs-counts", text, ~s.is_unweighted & ~s.is_empty)
    if method.contents is Contents.POSITIVE:
        text = (
            f"{name} needs a positive sum of weights in every filled bin, and it is negative or "
            "has cancelled in {bins}. Use `method='auto'`."
        )
        yield refusal("needs-positive-bins", text, (s.sumw <= 0) & s.filled)
    if method.needs_order and (why := order_refusal(method.name, s.ordered)):
        yield refusal("needs-order", why, every_row)
    if method.needs_order and s.ddof:
        text = (
            f"{name} cannot allow for fitted parameters. Leave `ddof` out, or use `method='auto'`."
        )
        yield refusal("cannot-use-ddof", text, every_row)
    if method.needs_n:
        text = f"{name} needs `n`, the number of events. Give `n`, or use `method='auto'`."
        yield refusal("needs-n", text, np.isnan(s.n))
        text = "`n` is less than Σ W²/V, which no number of events can be. Give the true `n`."
        yield refusal("n-too-low", text, s.n < s.effective_events.sum(1) * (1 - _EFFECTIVE_SLACK))


EMPTY = Finding("empty", Severity.FAILURE, "The histogram is empty.")
EXACT = Finding(
    "content-without-variance",
    Severity.REFUSAL,
    "There is content with no variance in {bins}, which no filling with events gives. "
    "Test the histogram that has the sums of squared weights; an exact curve goes in as `p0`.",
)
REFUTED = Finding(
    "refuted",
    Severity.REMARK,
    "The hypothesis expects nothing in {bins}, yet there is content: it is refuted.",
)
DROPPED = Finding(
    "dropped-bins",
    Severity.REMARK,
    "Dropped {bins}, where nothing is expected and nothing was found.",
)
NO_VARIANCE = Finding(
    "no-variance", Severity.FAILURE, "None of the bins that the hypothesis allows has a variance."
)
