"""Cauchy's combination of the parts' p-values, which needs no knowledge of their correlations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats

# How the false rejections are divided among the parts that apply.
SHARES = {"chi2": 3.0, "trend": 2.0, "rate": 2.0, "window": 4.0, "fine": 1.0}
# A part's 1 - p counts as at least this share of the largest. Otherwise one that fits
# suspiciously well would cancel another's rejection.
LEAST_AGREEMENT = 0.25
HIGHEST_LOG_PVALUE = -1e-17  # a perfect match has a p that rounds to 1, and a finite significance


class Part(NamedTuple):
    """One part's figures for each histogram; NaN where the part does not apply."""

    statistic: Floats
    log_pvalue: Floats


def combined_log_pvalue(log_pvalues: Mapping[str, Floats]) -> Floats:
    """Log of the p whose cot(πp) is the weighted mean of the parts' cot(πp).

    If the parts are independent, or all the same, that p is uniform. In between it nearly is, and
    small values are right for any correlation: Liu and Xie, JASA 115 (2020) 393.
    """
    logs = np.array(list(log_pvalues.values()))
    shares = np.array([[SHARES[name]] for name in log_pvalues]) * ~np.isnan(logs)
    logs = np.fmin(logs, HIGHEST_LOG_PVALUE)
    least = logs.min(0)
    logs = np.minimum(logs, np.log1p(LEAST_AGREEMENT * np.expm1(least)))
    # Each cotangent is multiplied by π times the least p, which may be far below floating point.
    angles = np.pi * np.exp(np.maximum(logs, -40))
    mean = (shares * np.exp(least - logs) * angles / np.tan(angles)).sum(0) / shares.sum(0)
    near = np.minimum(np.log(np.arctan2(angles.min(0), mean) / np.pi), HIGHEST_LOG_PVALUE)
    far = np.where(least > -np.inf, least - np.log(np.abs(mean)), least)
    return np.where(least > -40, near, far)
