"""The goodness of a fit, with the ndf lowered by its parameters."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.fitting.scales import weight_scales
from histgof.fitting.target import Target, passed_and_failed
from histgof.inference.goodness import gof
from histgof.notes import Severity, as_note
from histgof.result import Heuristic, Result
from histgof.stats.core.rows import divide
from histgof.stats.core.tails import chi2_logsf

_ENOUGH = 5
_SPARSE = (
    f"This test needs {_ENOUGH} events expected to pass and {_ENOUGH} to fail in every bin, "
    "and that fails in {}. Use wider bins or toys."
)


def _in_range(target: Target) -> Binned:
    """The histogram with the bins outside the range emptied, so that bins keep their names."""
    data, inside = target.data, target.region.inside
    if inside.all():
        return data
    return Binned(data.sumw * inside, data.sumw2 * inside, axes=data.axes, notes=data.notes)


def method_for(target: Target, *, automatic: bool, scaled: bool) -> str:
    """The test that goes with a cost: the one whose statistic it is, if it was asked for."""
    if automatic or target.cost == "quasi-poisson":
        return "auto"
    if target.cost in ("corr", "corr0"):
        return "corr" if scaled else "corr0"
    return target.cost


def judge_histogram(
    target: Target, expected: Floats, *, method: str, free: int, scaled: bool
) -> Result:
    """`scaled` says that the total came from the data: each test then finds it again."""
    result = gof(**_question(target, expected, free=free, scaled=scaled), method=method)
    notes = tuple(map(_reworded, result.notes))
    if not target.region.inside.all():
        notes = tuple(note for note in notes if as_note(note).code != "dropped-bins")
    return replace(result, data=target.data, expected=expected, notes=notes)


def approximations(target: Target, result: Result, *, free: int, scaled: bool) -> Collection[str]:
    """The notes of `result` that doubt its χ² law, and so are answered by toys."""
    if target.trials is not None:
        return result.notes
    return [x for x in result.notes if as_note(x).severity is Severity.APPROXIMATION]


def _question(target: Target, expected: Floats, *, free: int, scaled: bool) -> dict[str, Any]:
    """The arguments of `gof` that test a fitted curve."""
    yields, counted = np.nan_to_num(expected), scaled and target.total is None
    total = None if scaled else yields.sum()
    return {"h": _in_range(target), "p0": yields.ravel(), "total": total, "ddof": free - counted}


def _reworded(note: str) -> str:
    return as_note(note).spelled(lambda x: "cost='auto'" if x == "method='auto'" else x)


def efficiency_scales(target: Target, trials: Binned) -> Floats:
    """The variance for a unit of content, of the events that pass and of those that fail."""
    parts = passed_and_failed(target.data, trials, target.region)
    if target.counts:
        return np.full((2, parts[0].shape[1]), target.unit)
    filled = [part if part[0].any() else parts[0] + parts[1] for part in parts]
    return np.stack([weight_scales(w, v, target.region.shape) for w, v in filled])


def judge_efficiency(target: Target, trials: Binned, expected: Floats, *, free: int) -> Result:
    """For counts the statistic is the cost. For weights it is Pearson's."""
    region = target.region
    passed, failed = passed_and_failed(target.data, trials, region)
    tried = passed[0] + failed[0]
    used = tried > 0
    f = divide(expected.ravel()[region.inside], tried, used)
    shares, scales = np.stack([f, 1 - f]), efficiency_scales(target, trials)
    excess = passed[0] - f * tried
    if target.cost == "quasi-binomial":
        variance = tried * (scales * shares * shares[::-1] ** 2).sum(0)
        terms = divide(excess**2, variance, excess != 0)
    else:
        terms = target.objective.terms(f)
    statistic, ndf = float(terms[used].sum()), int(used.sum()) - free
    log_pvalue = float(chi2_logsf(statistic, ndf))
    sparse = used & (tried * shares / scales < _ENOUGH).any(0)
    residuals = np.where(used, np.sign(excess) * np.sqrt(terms), np.nan)
    result = Result(
        statistic=statistic,
        ndf=ndf,
        pvalue=np.exp(log_pvalue),
        log10_pvalue=log_pvalue / np.log(10),
        method=target.cost,
        hypothesis="efficiency",
        status="doubtful" if sparse.any() else "ok",
        notes=(_SPARSE.format(target.locate(sparse)),) if sparse.any() else (),
        heuristic=_heuristic(passed, failed, excess, free),
        residuals=region.spread(residuals, np.nan).reshape(target.data.shape),
        expected=expected,
        data=target.data,
        n=round(tried.sum() / target.unit) if target.counts else None,
        n_source="the sum of the total histogram" if target.counts else "",
    )
    return result if ndf > 0 else withdrawn(result, "No degrees of freedom are left for a test.")


def _heuristic(passed: Floats, failed: Floats, excess: Floats, free: int) -> Heuristic:
    """The χ² with each bin's observed binomial error, over the bins where that is not 0."""
    spread = passed[1] * failed[0] ** 2 + failed[1] * passed[0] ** 2
    statistic = divide((excess * (passed[0] + failed[0])) ** 2, spread, spread > 0).sum()
    ndf = int((spread > 0).sum()) - free
    if ndf <= 0:
        return Heuristic(np.nan, 0, np.nan)
    return Heuristic(statistic, ndf, np.exp(chi2_logsf(statistic, ndf)))


def withdrawn(result: Result, why: str) -> Result:
    """The same result with no p-value."""
    return replace(
        result,
        statistic=np.nan,
        ndf=0,
        pvalue=np.nan,
        log10_pvalue=np.nan,
        status="untestable",
        notes=(why, *result.data.notes),
        heuristic=Heuristic(np.nan, 0, np.nan),
    )
