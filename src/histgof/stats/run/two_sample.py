"""Test a batch of pairs of histograms against each other."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome, Rows, first_that_applies, gather
from histgof.stats.core.precision import FAINT, UNRESOLVED, faint, unresolved
from histgof.stats.default.parts import SIGNED
from histgof.stats.methods import Contents, Method
from histgof.stats.run.batches import blocks_of, checked, in_blocks, refuted
from histgof.stats.two_sample.pair import Pair, is_exact


@np.errstate(all="ignore")
def run_pair_test(method: Method[Pair], pair: Pair) -> Outcome:
    """Test each pair. Untestable ones get NaN and a note."""
    a, b, shape = pair.a, pair.b, pair.a.sumw.shape
    if len(blocks_of(shape)) > 1:
        return in_blocks(partial(run_pair_test, method), pair, shape)

    ndf = a.bins - (pair.ratio is None)
    obstacles = [
        BOTH_EMPTY.at(a.is_empty & b.is_empty),
        _empty("a", a.is_empty),
        _empty("b", b.is_empty),
        BOTH_EXACT.at(is_exact(a) & is_exact(b)),
        ONE_BIN.at(ndf < 1),
    ]
    rows, findings = first_that_applies(obstacles, np.ones(shape[0], dtype=bool))
    pieces: list[tuple[Rows, Outcome]] = []
    if method.contents is not Contents.ANY and (is_exact(a) | is_exact(b)).any():
        nothing = (is_exact(a)[:, None] & (a.sumw == 0)) | (is_exact(b)[:, None] & (b.sumw == 0))
        forbidden = REFUTED.at(nothing & (a.sumw != b.sumw)).within(rows)
        ratio = a.observed_total / b.observed_total if pair.ratio is None else pair.ratio
        pieces.append(refuted(forbidden, a.sumw - b.sumw, ndf, ratio))
        rows = rows & ~forbidden.rows
    findings.append(DROPPED.at(~a.used).within(rows))

    if rows.any():
        part = pair.take(rows)
        pieces.append((rows, checked(method.compute(part), part.a.used)))
    outcome = gather(pieces, shape)
    # One histogram may be as precise as it likes, if the other has an error in that bin.
    too_precise = unresolved(a.sumw, a.sumw2) & unresolved(b.sumw, b.sumw2)
    return replace(outcome, findings=(*findings, *outcome.findings)).noting(
        UNRESOLVED.at(too_precise).within(outcome.tested),
        FAINT.at(faint(a.sumw, a.sumw2) | faint(b.sumw, b.sumw2)).within(outcome.tested),
    )


def comes_second(pair: Pair) -> Bools:
    """The rows to swap, so that not even rounding or toys depend on the order of the arguments.

    Rows with an empty histogram stay, because their note names it.
    """
    a, b = pair.a, pair.b

    def order(x: Floats, y: Floats) -> Floats:
        first = np.arange(len(x)), (x != y).argmax(1)
        return np.asarray(np.sign(x[first] - y[first]))

    later = 4 * order(a.sumw, b.sumw) + 2 * order(a.sumw2, b.sumw2) + np.sign(a.unit - b.unit) > 0
    return np.asarray(later & ~a.is_empty & ~b.is_empty)


def swapped_back(outcome: Outcome, rows: Bools) -> Outcome:
    """The outcome of a pair whose marked rows were tested as b against a."""

    def mirrored(x: Outcome) -> Outcome:
        return replace(x, statistic=np.where(rows, -x.statistic, x.statistic))

    return replace(
        outcome,
        scale=np.where(rows, 1 / outcome.scale, outcome.scale),
        residuals=np.where(rows[:, None], -outcome.residuals, outcome.residuals),
        parts={name: mirrored(x) if name in SIGNED else x for name, x in outcome.parts.items()},
    )


def _empty(name: str, rows: Bools) -> Finding:
    text = f"Histogram {name} is empty, so it has no shape and does not show what its events weigh."
    return Finding("empty", Severity.FAILURE, text, rows)


BOTH_EMPTY = Finding("empty", Severity.FAILURE, "Both histograms are empty.")
BOTH_EXACT = Finding(
    "no-variance",
    Severity.FAILURE,
    "Neither histogram has any variance, so there is nothing to measure a difference by.",
)
ONE_BIN = Finding(
    "one-bin",
    Severity.FAILURE,
    "Only one bin is filled, so there is no shape to test. Give `ratio` to test the rate.",
)
REFUTED = Finding(
    "refuted",
    Severity.REMARK,
    "One histogram is exact and has nothing in {bins}, where the other has content: "
    "they cannot agree.",
)
DROPPED = Finding("dropped-bins", Severity.DETAIL, "Dropped {bins}, empty in both.")
