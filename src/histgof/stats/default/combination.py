"""Cauchy's combination of the parts' p-values, which needs no knowledge of their correlations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats

# A part's 1 - p counts as at least this share of the largest. Otherwise one that fits
# suspiciously well would cancel another's rejection.
LEAST_AGREEMENT = 0.25
HIGHEST_LOG_PVALUE = -1e-17  # a perfect match has a p that rounds to 1, and a finite significance


class Part(NamedTuple):
    """One part's figures for each histogram; NaN where the part does not apply."""

    statistic: Floats
    log_pvalue: Floats

    @classmethod
    def of(cls, statistic: Floats, log_pvalue: Floats) -> Part:
        """With a p-value below 1."""
        return cls(statistic, np.minimum(log_pvalue, HIGHEST_LOG_PVALUE))


def combined_log_pvalue(parts: Sequence[tuple[Part, Floats | float]]) -> Floats:
    """Log of the p whose cot(πp) is the mean of the parts' cot(πp), weighted by their shares.

    If the parts are independent, or all the same, that p is uniform. In between it nearly is, and
    small values are right for any correlation: Liu and Xie, JASA 115 (2020) 393.
    """
    logs = np.array([part.log_pvalue for part, _ in parts])
    shares = np.array([share * ~np.isnan(part.log_pvalue) for part, share in parts])
    logs = np.fmin(logs, HIGHEST_LOG_PVALUE)
    least = logs.min(0)
    logs = np.minimum(logs, np.log1p(LEAST_AGREEMENT * np.expm1(least)))
    # Each cotangent is multiplied by π times the least p, which may be far below floating point.
    angles = np.pi * np.exp(np.maximum(logs, -40))
    mean = (shares * np.exp(least - logs) * angles / np.tan(angles)).sum(0) / shares.sum(0)
    near = np.minimum(np.log(np.arctan2(angles.min(0), mean) / np.pi), HIGHEST_LOG_PVALUE)
    far = np.where(least > -np.inf, least - np.log(np.abs(mean)), least)
    return np.asarray(np.where(least > -40, near, far))
