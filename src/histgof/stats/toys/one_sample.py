"""P-values from histograms simulated under the hypothesis."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from histgof._util.arrays import Bools, Floats, Sums
from histgof._util.threads import in_threads
from histgof.stats.core.outcome import Finding
from histgof.stats.core.rows import divide
from histgof.stats.core.sample import Sample
from histgof.stats.core.verdict import Verdict
from histgof.stats.default import null_moments
from histgof.stats.evaluate import evaluate
from histgof.stats.methods import Method, Total
from histgof.stats.toys.sources import MOST_EVENTS, Source, Tabulated
from histgof.stats.toys.weights import BLOCK, UNIT_WEIGHT, Law

Score = tuple[int, int]  # toys at least as discrepant as the data, and toys that could be tested

TIE = 1e-9
# Toys that cannot be tested are drawn again, up to this many times as many as were asked for.
_MOST_ATTEMPTS = 20
_STEPS_AT_ONCE = 256
# Given weights do not describe a histogram whose V/W is off by more than this factor.
_MISMATCH = 3.0


def simulate(
    method: Method,
    s: Sample,
    rows: Bools,
    verdict: Verdict,
    *,
    toys: int,
    laws: list[Law] | None,
    rng: np.random.Generator,
) -> None:
    """Replace the p-values of the marked rows by (k + 1) / (toys + 1)."""
    rows = rows & np.isfinite(verdict.log_pvalue)
    observed = _discrepancy(method, verdict)
    counts = s.counts | s.empty
    failed = np.zeros_like(rows)
    for index in np.flatnonzero(rows):
        row = s.take(slice(index, index + 1))
        source = null_source(method, row, laws, counts=bool(counts[index]))
        found = np.nan
        if source is not None:
            found = _simulated(method, row, source, observed[index], toys, rng)
        verdict.log_pvalue[index], failed[index] = found, np.isnan(found)
    verdict.withdraw(Finding(failed, _FAILED))
    explain(method, s, rows & ~failed, counts, laws, verdict)


def _discrepancy(method: Method, verdict: Verdict) -> Floats:
    """What toys are ranked by. Where ndf is matched to each histogram, only p is comparable."""
    return -verdict.log_pvalue if method.rule is None else verdict.statistic


def null_source(
    method: Method, row: Sample, laws: list[Law] | None, *, counts: bool
) -> Source | None:
    """What the toys of one row are drawn from; None if they cannot be drawn."""
    n = row.n[0]
    if counts and laws is None:
        rates, scales = row.expected(row.total_or_sum())[0], np.ones(1)
        laws = [UNIT_WEIGHT]
        # Conditioning on the observed number of counts is exact, whatever the true total.
        if row.total is None and not method.needs_n:
            events = row.sumw.sum()
            return Source(rates, scales, laws, round(events)) if events < MOST_EVENTS else None
    elif laws is None:
        mean, variance = (moment[0] for moment in null_moments(row))
        effective = mean * divide(mean, variance, variance > 0)
        laws = [Law.lognormal(n / effective.sum())]
        first, second = laws[0].moment(1), laws[0].moment(2)
        scales = divide(variance, mean, mean > 0) * first / second
        rates = divide(mean, scales * first, scales > 0)
    else:
        scales = 1 / row.unit
        rates = row.expected(row.total_or_sum())[0] / scales / [law.moment(1) for law in laws]
    if not 0 < rates.sum() < MOST_EVENTS or (method.needs_n and n > MOST_EVENTS):
        return None
    if not method.needs_n:
        return Source(rates, scales, laws, None)
    return Source(rates * n / rates.sum(), scales, laws, round(n))


def toy_log_pvalue(attempt: Callable[[int], Score], toys: int, at_once: int) -> float:
    """The logarithm of (k + 1) / (toys + 1); NaN if too few toys can be tested."""
    beyond = tested = drawn = 0
    while tested < toys:
        if drawn > _MOST_ATTEMPTS * max(toys, 100):
            return np.nan
        size = max(1, min(toys - tested, at_once))
        score = attempt(size)
        beyond, tested, drawn = beyond + score[0], tested + score[1], drawn + size
    return float(np.log((beyond + 1) / (toys + 1)))


def score(discrepancies: Floats, observed: float) -> Score:
    """A toy that ties with the data but for rounding counts as beyond them."""
    beyond = discrepancies >= observed - TIE * (1 + abs(observed))
    return int(beyond.sum()), int((~np.isnan(discrepancies)).sum())


def _simulated(
    method: Method, row: Sample, source: Source, observed: float, toys: int,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """The logarithm of one row's p-value."""
    total = None
    if row.total is not None or method.total is Total.ASSUMED:
        total = (source.rates * source.scales * [law.moment(1) for law in source.laws]).sum()

    def attempt(origin: Source | Tabulated, stream: np.random.Generator, size: int) -> Score:
        return score(_tested(method, row, total, origin.draw(size, stream)), observed)

    if (tables := source.tabulated(toys)) is None:
        return toy_log_pvalue(partial(attempt, source, rng), toys, BLOCK // source.rates.size)
    in_steps = partial(_in_steps, partial(attempt, tables), tables.step, rng)
    return toy_log_pvalue(in_steps, toys, tables.step * _STEPS_AT_ONCE)


def _in_steps(
    attempt: Callable[[np.random.Generator, int], Score], step: int, rng: np.random.Generator,
    toys: int,
) -> Score:  # fmt: skip
    """Share the toys among threads. Each step has its own seed, so the cores do not matter."""
    # Equal steps in such numbers keep 2, 4 or 8 cores busy to the end.
    needed = max(-(-toys // step), 1 + (8 * toys > step))
    steps = min(needed + -needed % min(2 ** (needed - 1).bit_length(), 8), toys)
    seeds = rng.integers(2**63, size=(steps, 2))
    scores = in_threads(
        lambda i: attempt(np.random.default_rng(seeds[i]), (toys + i) // steps), range(steps)
    )
    beyond, tested = map(sum, zip(*scores, strict=True))
    return beyond, tested


def _tested(method: Method, row: Sample, total: float | None, toys: Sums) -> Floats:
    """The discrepancy of each toy from the hypothesis of `row`."""
    sumw, sumw2, n = toys
    sample = Sample.of(
        sumw,
        sumw2,
        row.p,
        n=np.where(np.isnan(row.n), np.nan, n),
        total=None if total is None else np.full(len(n), total),
        shape=row.shape,
        ordered=row.ordered,
        ddof=row.ddof,
    )
    verdict = Verdict.blank(sample)
    evaluate(method, sample, np.ones(len(n), dtype=bool), verdict)
    return _discrepancy(method, verdict)


def explain(
    method: Method, s: Sample, rows: Bools, counts: Bools, laws: list[Law] | None, verdict: Verdict
) -> None:
    """Say what the toys assumed, and lift the doubts that they answer."""
    guessed = rows & ~counts & (laws is None)
    verdict.approximations = [doubt.within(guessed | ~rows) for doubt in verdict.approximations]
    if laws is not None:
        verdict.remarks.append(Finding(rows, "The toys draw their weights from those given."))
        verdict.doubts.append(Finding(rows & _mismatch(s, laws), _MISMATCHED))
        return
    verdict.remarks += [
        Finding(rows & counts, "The toys are unweighted counts."),
        Finding(guessed & np.isnan(s.n), _EQUAL),
        Finding(guessed & ~np.isnan(s.n), _LOGNORMAL),
    ]
    if method.rule is not None:
        sparse = (s.used & (s.effective < 25)).any(1)
        verdict.doubts.append(Finding(guessed & sparse, _SENSITIVE))


def _mismatch(s: Sample, laws: list[Law]) -> Bools:
    """Whether the laws predict the wrong V, over all bins or in a well-filled one."""
    predicted = s.sumw * [law.moment(2) / law.moment(1) for law in laws] / s.unit[:, None]
    overall = predicted.sum(1) / s.sumw2.sum(1)
    each = np.where(s.effective >= 25, predicted / s.sumw2, 1.0)
    factors = np.column_stack([overall, each])
    return np.asarray(((factors > _MISMATCH) | (factors < 1 / _MISMATCH)).any(1))


_ADVICE = "Pass the event weights as weights= to assume nothing."
_EQUAL = f"The toys assume that all events within a bin have one positive weight. {_ADVICE}"
_LOGNORMAL = f"The toys assume lognormal weights in each bin, as wide as n implies. {_ADVICE}"
_SENSITIVE = "With under 25 effective events in a bin, this p-value depends on that assumption."
_MISMATCHED = (
    "The weights given do not match the histogram's sums of squared weights. "
    "Give them on the histogram's scale, and bin by bin if they differ between bins."
)
_FAILED = (
    "Toys that this method can test could not be drawn from the hypothesis. "
    "Use method='auto' without toys."
)
