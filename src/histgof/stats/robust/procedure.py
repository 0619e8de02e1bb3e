"""The steps of the test, in order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Bools, Floats
from histgof.stats.robust.doubts import doubts
from histgof.stats.robust.excess import chi2_with_logsf, excess_log_pvalue
from histgof.stats.robust.geometry import merging_path, trend_terms
from histgof.stats.robust.merging import merge
from histgof.stats.robust.rows import ratio, row_sum
from histgof.stats.robust.statistic import fitted_total, matched_chi2, variance_at
from histgof.stats.robust.variance import group_variance, observed_level, rough_scale
from histgof.stats.tails import chi2_logsf


@dataclass(frozen=True)
class RobustOutcome:
    """One value for each row; `residuals` and `variance` have one for each bin."""

    statistic: Floats
    ndf: Floats
    log_pvalue: Floats
    total: Floats
    residuals: Floats
    variance: Floats
    groups: NDArray[np.intp]
    doubts: dict[str, Bools]


def robust_test(
    sumw: Floats,
    sumw2: Floats,
    p: Floats,
    *,
    total: Floats | None,
    n: Floats,
    shape: tuple[int, ...],
    ordered: tuple[bool, ...],
    ddof: int,
) -> RobustOutcome:
    """Test each row of `sumw` (rows, bins) against `p`, and against `total` if it is given.

    Bins with p = 0 must be empty, and every row must hold something. `n` is not used.
    """
    terms = trend_terms(p, shape, ordered)
    rough = rough_scale(sumw, sumw2, terms)
    events = row_sum(np.abs(sumw)) * p / rough
    events = np.where(
        row_sum(events) > 0, events, observed_level(sumw, sumw2, p, rough) * p / rough
    )
    groups = merge(events, merging_path(p, shape, ordered))

    w, v, q = groups.add(sumw), groups.add(sumw2), groups.add(p)
    group_terms = np.stack([ratio(groups.add(p * term), q) for term in terms.swapaxes(0, 1)], 1)
    group_rough = ratio(groups.add(p * rough), q, otherwise=1.0)
    model = group_variance(w, v, q, group_terms, group_rough)

    fitted = fitted_total(w, q, model.value)
    expected = fitted if total is None else total[:, None]
    variance = model.value if total is None else variance_at(expected, fitted, model)
    parameters = ddof + (total is None)
    chi2, ndf = (x[:, 0] for x in matched_chi2(w - expected * q, v, variance, model, parameters))
    log_pvalue = chi2_logsf(chi2, ndf)

    mean = expected * p
    sign = np.sign(expected)
    bound = excess_log_pvalue(sign * sumw, sumw2, sign * mean, events)
    stronger = bound < log_pvalue
    if stronger.any():
        chi2[stronger] = chi2_with_logsf(bound[stronger], ndf[stronger])
        log_pvalue[stronger] = bound[stronger]

    bin_variance = p * rough * groups.spread(ratio(variance, q * group_rough))
    return RobustOutcome(
        statistic=chi2,
        ndf=ndf,
        log_pvalue=log_pvalue,
        total=expected[:, 0],
        residuals=ratio(sumw - mean, np.sqrt(bin_variance)),
        variance=bin_variance,
        groups=np.count_nonzero(q, axis=-1),
        doubts=doubts(sumw, sumw2, expected, model),
    )
