"""The Result of two profiles or two efficiencies."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.files.contents import Contents, Kind
from histgof.files.curves import Curve, curve_of
from histgof.inference.naming import to_note
from histgof.notes import Severity
from histgof.result import Heuristic, Result
from histgof.stats.bin_by_bin.efficiencies import Efficiency, efficiency_pulls
from histgof.stats.bin_by_bin.means import Profile, mean_pulls
from histgof.stats.core.outcome import Finding
from histgof.stats.core.tails import chi2_logsf

_WELL_FILLED = 20
_LEFT_OUT = "Left out {bins}: one side has too few entries, or signed weights that cancel."
_LOPSIDED = "One side is well filled in {bins}, which had to be left out. Compare the fills."
_NOTHING = "No bin can differ: each is too sparse, or holds one and the same value on both sides."


def compare_binwise(a: Contents, b: Contents) -> Result:
    """Test flattened contents for equal means, or equal efficiencies, in every bin."""
    if a.kind is Kind.PROFILE:
        method, hypothesis = "welch", "means"
        pulls = mean_pulls(Profile(*a.sums), Profile(*b.sums))
    else:
        method, hypothesis = "fisher", "efficiencies"
        pulls = efficiency_pulls(Efficiency(*a.sums), Efficiency(*b.sums))
    first, second = curve_of(a), curve_of(b)
    data = Binned(np.nan_to_num(first.values), np.nan_to_num(_variance(first)), axes=a.axes)

    lopsided = pulls.left_out & (np.fmax(entries(a), entries(b)) >= _WELL_FILLED)
    findings = (
        Finding("left-out", Severity.REMARK, _LEFT_OUT, pulls.left_out[None]),
        Finding("lopsided", Severity.DOUBT, _LOPSIDED, lopsided[None]),
    )
    notes: list[str] = [to_note(finding, data) for finding in findings if finding.where.any()]
    status = "doubtful" if lopsided.any() else "ok"
    if not pulls.ndf:
        status, notes = "untestable", [_NOTHING, *notes]
    return Result(
        statistic=pulls.statistic,
        ndf=int(pulls.ndf),
        pvalue=np.exp(pulls.log_pvalue),
        log10_pvalue=pulls.log_pvalue / np.log(10),
        method=method,
        hypothesis=hypothesis,
        status=status,
        notes=tuple(notes),
        heuristic=_from_error_bars(first, second),
        residuals=pulls.values.reshape(data.shape),
        expected=second.values.reshape(data.shape),
        data=data,
    )


def entries(contents: Contents) -> Floats:
    """The effective entries of each bin."""
    sumw, sumw2 = contents.sums[2:] if contents.kind is Kind.EFFICIENCY else contents.sums[:2]
    return np.asarray(sumw**2 / np.where(sumw2 > 0, sumw2, np.inf))


def is_well_filled(contents: Contents) -> bool:
    """Whether there are too many entries for a like sample to have none by chance."""
    return bool(entries(contents).sum() >= _WELL_FILLED)


def _variance(curve: Curve) -> Floats:
    return ((curve.high - curve.low) / 2) ** 2


def _from_error_bars(a: Curve, b: Curve) -> Heuristic:
    variance = _variance(a) + _variance(b)
    used = variance > 0
    statistic = np.sum((a.values - b.values)[used] ** 2 / variance[used]) if used.any() else np.nan
    return Heuristic(statistic, used.sum(), np.exp(chi2_logsf(statistic, used.sum())))
