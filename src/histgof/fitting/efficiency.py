"""Test a fitted efficiency."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.fitting.scales import weight_scales
from histgof.fitting.target import Target, passed_and_failed
from histgof.notes import Note, Severity
from histgof.result import Heuristic, Result
from histgof.stats.core.rows import divide
from histgof.stats.core.tails import chi2_logsf

_ENOUGH = 5
_SPARSE = (
    f"This test needs {_ENOUGH} events expected to pass and {_ENOUGH} to fail in every bin, "
    "which does not hold in {place}. Use wider bins or `toys`."
)


def judge(target: Target, trials: Binned, expected: Floats, *, free: int) -> Result:
    """For counts the statistic is the minimum of the cost. For weights it is Pearson's χ²."""
    region = target.region
    passed, failed = passed_and_failed(target.data, trials, region)
    tried = passed[0] + failed[0]
    used = tried > 0
    f = divide(expected.ravel()[region.inside], tried, used)
    fractions, scales = np.stack([f, 1 - f]), scales_of_passed_and_failed(target, trials)
    excess = passed[0] - f * tried
    if target.cost == "quasi-binomial":
        # The excess is (1 - f) passed - f failed, whose two terms are independent.
        variance = tried * (scales * fractions * fractions[::-1] ** 2).sum(0)
        terms = divide(excess**2, variance, excess != 0)
    else:
        terms = target.objective.terms(f)
    statistic, ndf = float(terms[used].sum()), int(used.sum()) - free
    log_pvalue = float(chi2_logsf(statistic, ndf))
    residuals = np.where(used, np.sign(excess) * np.sqrt(terms), np.nan)
    notes = []
    if (sparse := used & (tried * fractions / scales < _ENOUGH).any(0)).any():
        place = target.locate(sparse)
        notes.append(Note("validity-rule", Severity.APPROXIMATION, _SPARSE, place=place))
    return Result(
        statistic=statistic,
        ndf=ndf,
        pvalue=np.exp(log_pvalue),
        log10_pvalue=log_pvalue / np.log(10),
        method=target.cost,
        hypothesis="efficiency",
        status="doubtful" if notes else "ok",
        notes=(*notes, *target.data.notes),
        heuristic=_usual_chi2(passed, failed, excess, free),
        residuals=region.spread(residuals, np.nan).reshape(target.data.shape),
        expected=expected,
        data=target.data,
        n=round(tried.sum() / target.unit) if target.is_unweighted else None,
        n_source="the sum of the total histogram" if target.is_unweighted else "",
    )


def scales_of_passed_and_failed(target: Target, trials: Binned) -> Floats:
    """The weight scale φ in each bin, stacked for the events that pass and those that fail."""
    parts = passed_and_failed(target.data, trials, target.region)
    if target.is_unweighted:
        return np.full((2, parts[0].shape[1]), target.unit)
    filled = [part if part[0].any() else parts[0] + parts[1] for part in parts]
    return np.stack([weight_scales(w, v, target.region) for w, v in filled])


def _usual_chi2(passed: Floats, failed: Floats, excess: Floats, free: int) -> Heuristic:
    """The χ² with each bin's observed binomial error, over the bins where that is not 0."""
    spread = passed[1] * failed[0] ** 2 + failed[1] * passed[0] ** 2
    statistic = divide((excess * (passed[0] + failed[0])) ** 2, spread, spread > 0).sum()
    ndf = int((spread > 0).sum()) - free
    if ndf <= 0:
        return Heuristic(np.nan, 0, np.nan)
    return Heuristic(statistic, ndf, np.exp(chi2_logsf(statistic, ndf)))
