"""Run a method on every row that it can take, and say what became of the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from histgof._util.arrays import Bools, Floats, anywhere
from histgof.stats.core.outcome import Finding
from histgof.stats.core.sample import Sample
from histgof.stats.core.verdict import TOO_FEW, Verdict, set_aside
from histgof.stats.cumulative.distances import order_refusal
from histgof.stats.methods import Contents, Method, Total

# Contents accumulated in float32 can put Σ W²/V this far above a true n.
_EFFECTIVE_SLACK = 1e-4


def evaluate(method: Method, s: Sample, rows: Bools, verdict: Verdict) -> Bools:
    """Enter in `verdict` what `method` makes of the marked rows; return those that it ran on."""
    # With a known total and unit weight, to see no events at all is evidence too.
    knows_unit = method.contents is Contents.COUNTS and s.total is not None
    if not (s.all_filled or knows_unit):
        rows = set_aside(rows, [Finding(s.empty, _EMPTY)], verdict.failures)
    rows = set_aside(rows, _refusals(method, s), verdict.refusals)

    ndf = s.bins - ((s.total is None) + s.ddof)
    if not s.all_used:
        rows = _settle_unused(s, rows, ndf, verdict)
    hopeless = [Finding(ndf < 1, TOO_FEW)]
    if not (s.all_used and s.all_filled):
        measured = s.measured if s.all_used else (s.used & s.filled).any(1)
        hopeless.append(Finding(~s.empty & ~measured, _NO_VARIANCE))
    rows = set_aside(rows, hopeless, verdict.failures)
    if not anywhere(rows):
        return rows

    part = s.take(rows)
    if not part.all_used:
        part = replace(part, sumw2=part.sumw2 * part.used)
    if knows_unit:
        part = replace(part, counts=part.counts | s.empty[rows])
    verdict.enter(method.rule, part, method.compute(part), rows)
    if diagnose := method.diagnose:
        verdict.postponed.append(lambda whole: whole.enter_estimates(diagnose(s.take(rows)), rows))
    return rows


def _settle_unused(s: Sample, rows: Bools, ndf: Floats, verdict: Verdict) -> Bools:
    """Deal with the bins that expect nothing; return the rows that they do not refute."""
    unused = ~s.used
    forbidden = Finding(unused & (s.sumw != 0), _REFUTED).within(rows)
    if forbidden.holds:
        verdict.refute(forbidden, s.sumw, np.maximum(ndf, 0), s.total_or_sum())
        rows = rows & ~forbidden.rows
    verdict.remark(lambda: Finding(unused, _DROPPED).within(rows))
    return rows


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


def _refusals(method: Method, s: Sample) -> Iterator[Finding]:
    name = f"'{method.name}'"
    if method.contents is not Contents.VARIANCES and not s.all_filled:
        yield Finding((s.sumw != 0) & ~s.filled, _EXACT)
    if method.contents is Contents.COUNTS:
        text = f"{name} needs counts, and these events are weighted. Use method='auto'."
        yield Finding(~s.counts & ~s.empty, text)
    if method.contents is Contents.POSITIVE and not s.least > 0:
        text = (
            f"{name} needs a positive sum of weights in every filled bin, and it is negative or "
            "has cancelled in {bins}. Use method='auto'."
        )
        yield Finding((s.sumw <= 0) & s.filled, text)
    if method.needs_order and (refusal := order_refusal(method.name, s.ordered)):
        yield Finding(np.ones_like(s.counts), refusal)
    if method.needs_order and s.ddof:
        text = f"{name} cannot allow for fitted parameters. Leave ddof out, or use method='auto'."
        yield Finding(np.ones_like(s.counts), text)
    if method.needs_n:
        text = f"{name} needs n, the number of events. Give n, or use method='auto'."
        yield Finding(np.isnan(s.n), text)
        too_low = s.n < s.effective.sum(1) * (1 - _EFFECTIVE_SLACK)
        text = "n is less than Σ W²/V, which no number of events can be. Give the true n."
        yield Finding(too_low, text)


_EMPTY = "The histogram is empty."
_EXACT = (
    "There is content with no variance in {bins}, which no filling with events gives. "
    "Test the histogram that has the sums of squared weights; an exact curve goes in as p0."
)
_REFUTED = "The hypothesis expects nothing in {bins}, yet there is content: it is refuted."
_DROPPED = "Dropped {bins}, where nothing is expected and nothing was found."
_NO_VARIANCE = "None of the bins that the hypothesis allows has a variance."
