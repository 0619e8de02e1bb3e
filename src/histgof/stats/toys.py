"""P-values from histograms simulated under the hypothesis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof.binned import Bools, Floats
from histgof.stats.default import null_moments
from histgof.stats.evaluate import Verdict, evaluate
from histgof.stats.methods import Method, Total
from histgof.stats.sample import Finding, Sample, divide
from histgof.stats.weight_laws import BLOCK, Law

TIE = 1e-9
MOST_EVENTS = 1e18  # NumPy's generators count in 64 bits
# Toys that cannot be tested are drawn again, up to this many times as many as were asked for.
MOST_ATTEMPTS = 20
# Given weights do not describe a histogram whose V/W is off by more than this factor.
_MISMATCH = 3.0


@dataclass(frozen=True)
class Source:
    """One row's null model: `rates` events in each bin, weighted by `scales` times a law."""

    rates: Floats
    scales: Floats
    laws: list[Law]  # one for all bins, or one for each
    fixed_n: int | None

    def draw(self, toys: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """W, V and n of so many histograms."""
        if self.fixed_n is None:
            counts = rng.poisson(self.rates, (toys, self.rates.size))
        else:
            counts = rng.multinomial(self.fixed_n, self.rates / self.rates.sum(), toys)
        if len(self.laws) == 1:
            sums = self.laws[0].sums(counts, rng)
        else:
            sums = np.stack([law.sums(counts[:, i], rng) for i, law in enumerate(self.laws)], -1)
        return sums[0] * self.scales, sums[1] * self.scales**2, counts.sum(1).astype(np.float64)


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
    counts = s.counts | ~s.sumw.any(1)
    failed = np.zeros_like(rows)
    for index in np.flatnonzero(rows):
        row = s.take(np.arange(len(rows)) == index)
        source = null_source(method, row, laws, counts=bool(counts[index]))
        beyond = None
        if source is not None:
            beyond = _count_beyond(method, row, source, observed[index], toys, rng)
        if beyond is None:
            failed[index] = True
        else:
            verdict.log_pvalue[index] = np.log((beyond + 1) / (toys + 1))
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
        laws = [Law.lognormal(1)]
        # Conditioning on the observed number of counts is exact, whatever the true total.
        if row.total is None and not method.needs_n:
            return Source(rates, scales, laws, round(row.sumw.sum()))
    elif laws is None:
        mean, variance = (moment[0] for moment in null_moments(row))
        effective = mean * divide(mean, variance, variance > 0)
        laws = [Law.lognormal(n / effective.sum() if np.isfinite(n / effective.sum()) else 1)]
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


def _count_beyond(
    method: Method, row: Sample, source: Source, observed: float, toys: int,
    rng: np.random.Generator,
) -> int | None:  # fmt: skip
    """How many of `toys` testable toys are at least as discrepant as what was observed."""
    means = [law.moment(1) for law in source.laws]
    true_total = (source.rates * source.scales * means).sum()
    knows_total = row.total is not None or method.total is Total.ASSUMED
    beyond = tested = drawn = 0
    while tested < toys:
        if drawn > MOST_ATTEMPTS * max(toys, 100):
            return None
        size = max(1, min(toys - tested, BLOCK // source.rates.size))
        sumw, sumw2, n = source.draw(size, rng)
        sample = Sample.of(
            sumw,
            sumw2,
            np.broadcast_to(row.p, sumw.shape),
            n=np.where(np.isnan(row.n), np.nan, n),
            total=np.full(size, true_total) if knows_total else None,
            shape=row.shape,
            ordered=row.ordered,
            ddof=row.ddof,
        )
        verdict = Verdict.blank(sample)
        evaluate(method, sample, np.ones(size, dtype=bool), verdict)
        values = _discrepancy(method, verdict)
        beyond += int((values >= observed - TIE * (1 + abs(observed))).sum())
        tested += int((~np.isnan(values)).sum())
        drawn += size
    return beyond


def explain(
    method: Method, s: Sample, rows: Bools, counts: Bools, laws: list[Law] | None, verdict: Verdict
) -> None:
    """Say what the toys assumed, and lift the doubts that they answer."""
    guessed = rows & ~counts & (laws is None)
    verdict.approximations = [
        Finding((doubt.where.T & (guessed | ~rows)).T, doubt.text)
        for doubt in verdict.approximations
    ]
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
