"""Run a method on each histogram or pair of a batch, and say why where it cannot run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histgof._util.arrays import Bools, Floats, Indices
from histgof._util.parallel import cut, in_threads
from histgof.notes import Severity
from histgof.stats.default.combination import SIGNED
from histgof.stats.geometry import bounding_boxes
from histgof.stats.methods import AcceptedContents, Input, Method, TotalUse
from histgof.stats.outcome import Finding, Outcome, Rows, first_that_applies, gather
from histgof.stats.published.classic import usual_chi2
from histgof.stats.published.gagunashvili import assumed_total
from histgof.stats.rows import row_count, row_max, row_sum
from histgof.stats.sample import Pair, Sample, is_exact, not_positive

# Contents accumulated in float32 can put Σ W²/V this far above a true n.
_EFFECTIVE_SLACK = 1e-4

BLOCK = 2**17  # so many bins at a time stay in the processor's cache

NO_FREEDOM = Finding(
    "no-degrees-of-freedom",
    Severity.FAILURE,
    "No degrees of freedom are left. This test needs more bins or events, or a lower `ddof`.",
)
OVERLOOKED = Finding(
    "overlooked-bins",
    Severity.DOUBT,
    "The residual in {bins} is far beyond chance, and this test is not sensitive to it. "
    "Use `method='auto'`.",
)
_BEYOND_CHANCE = 1e-6  # the probability of so large a residual in any bin
_UNREMARKABLE = 0.01  # a p-value that does not warn of it

# Contents are stored to 1e-16. Errors this small leave too little room above the rounding of sums.
_FINEST_ERROR = 1e-12
_FAINTEST = 1e-70  # the tests take up to fourth powers of the contents

UNRESOLVED = Finding(
    "unresolved-errors",
    Severity.DOUBT,
    f"The error in {{bins}} is under {_FINEST_ERROR:g} of the content, so rounding may decide "
    "the p-value. Check the sums of squared weights.",
)
FAINT = Finding(
    "faint-bins",
    Severity.DOUBT,
    f"The events in {{bins}} weigh under {_FAINTEST:g} of the fullest bin, so they may be lost "
    "to underflow. Test those bins on their own.",
)
OVERFLOWED = Finding(
    "overflowed",
    Severity.DOUBT,
    "The calculation overflowed, so the p-value is given as 0. "
    "Check for extreme contents, errors or probabilities.",
)
OUT_OF_RANGE = Finding(
    "out-of-range",
    Severity.FAILURE,
    "The contents or probabilities span too wide a range to compute with. Use wider bins.",
)


# Where floating point gives out, a histogram ends as untestable. So NumPy need not warn.
@np.errstate(all="ignore")
def run_test(method: Method[Sample], s: Sample) -> Outcome:
    """Test each histogram. Untestable ones get NaN and a note."""
    return in_blocks(partial(_between_masked_ends, partial(_test_block, method)), s, s.sumw.shape)


def _test_block(method: Method[Sample], s: Sample) -> Outcome:
    shape = s.sumw.shape
    rows, findings = first_that_applies(_obstacles(method, s), np.ones(shape[0], dtype=bool))
    pieces: list[tuple[Rows, Outcome]] = []
    if not s.used.all():
        forbidden = REFUTED.at(~s.used & (s.sumw != 0)).within(rows)
        pieces.append(refuted(forbidden, s.sumw, s.free_bins, s.total_or_sum))
        rows = rows & ~forbidden.rows
        findings.append(DROPPED.at(s.unexpected).within(rows))
    no_variance = ~s.is_empty & (row_count(s.used & s.filled) == 0)
    rows, failures = first_that_applies(
        [NO_FREEDOM.at(s.free_bins < 1), NO_VARIANCE.at(no_variance)], rows
    )

    if rows.any():
        part = _testable_part(s, rows)
        outcome = method.compute(part)
        if method.rule:
            outcome = outcome.noting(method.rule.check(part, outcome.scale))
        pieces.append((rows, without_meaningless(outcome, part.used)))
    outcome = gather(pieces, shape)
    return replace(outcome, findings=(*findings, *failures, *outcome.findings)).noting(
        UNRESOLVED.at(unresolved(s.sumw, s.sumw2) & s.filled).within(outcome.tested),
        FAINT.at(faint(s.sumw, s.sumw2)).within(outcome.tested),
    )


@np.errstate(all="ignore")
def usual_chi2_beside(method: Method[Sample], s: Sample) -> Outcome:
    """The usual χ², with the total that `method` is given or assumes."""

    def test(part: Sample) -> Outcome:
        total = assumed_total(part) if method.total is TotalUse.ASSUMED else part.total_or_sum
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
    if method.contents is not AcceptedContents.COUNTS or s.total is None:
        yield EMPTY.at(s.is_empty)
    if method.contents is not AcceptedContents.ANY:
        yield EXACT.at((s.sumw != 0) & ~s.filled)
    if method.contents is AcceptedContents.COUNTS:
        text = f"{name} needs counts, and these events are weighted. Use `method='auto'`."
        yield refusal("needs-counts", text, ~s.is_unweighted & ~s.is_empty)
    if method.contents is AcceptedContents.POSITIVE:
        text = (
            f"{name} needs a positive sum of weights in every filled bin, and it is negative or "
            "has cancelled in {bins}. Use `method='auto'`."
        )
        yield refusal("needs-positive-bins", text, not_positive(s.sumw, s.sumw2))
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
MASKED = Finding("masked-bins", Severity.REMARK, "The mask leaves out {bins}.")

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


@np.errstate(all="ignore")
def run_pair_test(method: Method[Pair], pair: Pair) -> Outcome:
    """Test each pair. Untestable ones get NaN and a note."""
    test = partial(_between_masked_ends, partial(_test_block_of_pairs, method))
    return in_blocks(test, pair, pair.a.sumw.shape)


def _test_block_of_pairs(method: Method[Pair], pair: Pair) -> Outcome:
    a, b, shape = pair.a, pair.b, pair.a.sumw.shape
    ndf = a.bins - (pair.ratio is None)
    obstacles = [
        BOTH_EMPTY.at(a.is_empty & b.is_empty),
        _one_side_empty("a", a.is_empty),
        _one_side_empty("b", b.is_empty),
        BOTH_EXACT.at(is_exact(a) & is_exact(b)),
        _one_bin(method).at(ndf < 1),
    ]
    rows, findings = first_that_applies(obstacles, np.ones(shape[0], dtype=bool))
    pieces: list[tuple[Rows, Outcome]] = []
    if method.contents is not AcceptedContents.ANY and (is_exact(a) | is_exact(b)).any():
        nothing = (is_exact(a)[:, None] & (a.sumw == 0)) | (is_exact(b)[:, None] & (b.sumw == 0))
        forbidden = REFUTED_BY_EXACT.at(nothing & (a.sumw != b.sumw)).within(rows)
        ratio = a.observed_total / b.observed_total if pair.ratio is None else pair.ratio
        pieces.append(refuted(forbidden, a.sumw - b.sumw, ndf, ratio))
        rows = rows & ~forbidden.rows
    findings.append(EMPTY_IN_BOTH.at(a.unexpected).within(rows))

    if rows.any():
        part = pair.take(rows)
        pieces.append((rows, without_meaningless(method.compute(part), part.a.used)))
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


def _one_bin(method: Method[Pair]) -> Finding:
    other = ", with `method='auto'`" * (method.total is TotalUse.UNUSED)
    text = "Only one bin is filled, so there is no shape to test. Give `ratio` to test the rate"
    return Finding("one-bin", Severity.FAILURE, f"{text}{other}.")


def _one_side_empty(name: str, rows: Bools) -> Finding:
    text = f"Histogram {name} is empty, so it has no shape and does not show what its events weigh."
    return Finding("empty", Severity.FAILURE, text, rows)


BOTH_EMPTY = Finding("empty", Severity.FAILURE, "Both histograms are empty.")

BOTH_EXACT = Finding(
    "no-variance",
    Severity.FAILURE,
    "Neither histogram has any variance, so there is nothing to measure a difference by.",
)


REFUTED_BY_EXACT = Finding(
    "refuted",
    Severity.REMARK,
    "One histogram is exact and has nothing in {bins}, where the other has content: "
    "they cannot agree.",
)

EMPTY_IN_BOTH = Finding("dropped-bins", Severity.DETAIL, "Dropped {bins}, empty in both.")


def blocks_of(shape: tuple[int, ...]) -> list[slice]:
    """Slices of rows that cover a batch of this (rows, bins) shape."""
    return cut(shape[0], max(BLOCK // shape[1], 1))


def in_blocks(test: Callable[[Input], Outcome], batch: Input, shape: tuple[int, ...]) -> Outcome:
    """Test a batch a few rows at a time, on several threads."""
    if len(blocks := blocks_of(shape)) == 1:
        return test(batch)
    return gather(in_threads(lambda rows: (rows, test(batch.take(rows))), blocks), shape)


def _between_masked_ends(test: Callable[[Input], Outcome], batch: Input) -> Outcome:
    """Test each row on the smallest box that holds its unmasked bins, as if it had been sliced.

    Otherwise masked ends would move the positions that trends and windows are counted from.
    """
    s: Sample = batch.a if isinstance(batch, Pair) else batch
    if s.masked is None:
        return test(batch)
    pieces: list[tuple[Rows, Outcome]] = []
    boxes, box_of_row = np.unique(bounding_boxes(~s.masked, s.shape), axis=0, return_inverse=True)
    for number, (start, stop) in enumerate(boxes):
        rows = box_of_row.ravel() == number
        bins = np.arange(s.sumw.shape[1]).reshape(s.shape)[tuple(map(slice, start, stop))]
        outcome = test(batch.take(rows).cut(bins))
        pieces.append((rows, _among_all_bins(outcome, bins.ravel(), start, s.sumw.shape[1])))
    return gather(pieces, s.sumw.shape).noting(MASKED.at(s.masked))


def _among_all_bins(outcome: Outcome, bins: Indices, start: Indices, count: int) -> Outcome:
    """The outcome on a box of `bins` that begins at `start`, in a histogram of `count` bins."""

    def spread(values: NDArray[Any], outside: Any) -> NDArray[Any]:
        whole = np.full((len(values), count), outside)
        whole[:, bins] = values
        return whole

    best = outcome.window
    return replace(
        outcome,
        residuals=spread(outcome.residuals, np.nan),
        findings=tuple(
            x.at(spread(x.where, False)) if x.where.ndim == 2 else x for x in outcome.findings
        ),
        window=best and best._replace(start=best.start + start, stop=best.stop + start),
    )


def without_meaningless(outcome: Outcome, used: Bools) -> Outcome:
    """A method's outcome, without meaningless p-values or the residuals of unused bins."""
    failures = [x for x in outcome.findings if x.severity is Severity.FAILURE]
    others = [x for x in outcome.findings if x.severity is not Severity.FAILURE]
    return replace(
        outcome,
        residuals=outcome.residuals if used.all() else np.where(used, outcome.residuals, np.nan),
        findings=(*others, OVERFLOWED.at(np.isinf(outcome.log_pvalue)), _overlooked(outcome, used)),
    ).withdrawing(
        NO_FREEDOM.at(outcome.ndf <= 0),
        *failures,
        OUT_OF_RANGE.at(np.isnan(outcome.log_pvalue + outcome.ndf)),
    )


def _overlooked(outcome: Outcome, used: Bools) -> Finding:
    """The bins whose residual contradicts the p-value beside it."""
    limit = -special.ndtri(_BEYOND_CHANCE / (2 * used.shape[1]))
    unremarkable = outcome.log_pvalue[:, None] > np.log(_UNREMARKABLE)
    return OVERLOOKED.at((np.abs(outcome.residuals) > limit) & used & unremarkable)


def refuted(
    forbidden: Finding, excess: Floats, ndf: Floats, scale: Floats
) -> tuple[Bools, Outcome]:
    """The rows that have content in bins where none can be, and their p-value of 0."""
    certain = np.full(len(ndf), np.inf)
    outcome = Outcome(
        statistic=certain,
        ndf=np.maximum(ndf, 0),
        log_pvalue=-certain,
        scale=scale,
        residuals=np.where(forbidden.where, np.inf * excess, np.nan),
        findings=(forbidden,),
    )
    return forbidden.rows, outcome.take(forbidden.rows)


def order_refusal(name: str, ordered: tuple[bool, ...]) -> str | None:
    """Why a test that uses the order of the bins cannot take these axes."""
    if ordered == (True,):
        return None
    fault = "are categories" if len(ordered) == 1 else f"lie along {len(ordered)} axes"
    return (
        f"'{name}' needs one ordered axis, and these bins {fault}. "
        "Project, batch with `over`, or use `method='auto'`."
    )


def unresolved(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins whose error is lost in the rounding of their content."""
    return sumw2 < (_FINEST_ERROR * sumw) ** 2


def faint(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins that hold an effective event or more, yet next to nothing of the total weight."""
    content = np.abs(sumw)
    largest = max(content.max(), np.sqrt(sumw2.max()))
    if not ((content < _FAINTEST * largest) & (content > 0)).any():
        return np.zeros(sumw.shape, dtype=bool)
    error = np.sqrt(sumw2)
    tiny = content < _FAINTEST * row_max(np.maximum(content, error))
    return tiny & (content > error / 2) & (row_sum(sumw2) > 0)
