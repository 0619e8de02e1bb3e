"""Tests that turn each bin's own p-value into a Gaussian pull, and add the squares.

If no bin's p-value is too small, neither is that of the sum, however far out in the tail.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats
from histgof.stats.core.tails import chi2_logsf


@dataclass(frozen=True)
class Pulls:
    """Standard normal scores of a - b, as (batch..., bins), NaN where a bin tells nothing.

    `left_out` marks the bins that hold something, yet too little on one side to compare.
    """

    values: Floats
    left_out: Bools

    @property
    def statistic(self) -> Floats:
        """The sum of squares; NaN where no bin tells anything."""
        return np.where(self.ndf > 0, np.nansum(self.values**2, axis=-1), np.nan)

    @property
    def ndf(self) -> Floats:
        """The number of bins that were used."""
        return np.asarray(np.sum(~np.isnan(self.values), axis=-1), dtype=np.float64)

    @property
    def log_pvalue(self) -> Floats:
        """The natural logarithm of the p-value."""
        return chi2_logsf(self.statistic, self.ndf)


def normal_score(log_tail: Floats, sign: Floats) -> Floats:
    """The Gaussian deviate with this one-sided tail, or 0 for a tail above one half."""
    return np.asarray(-np.sign(sign) * special.ndtri_exp(np.minimum(log_tail, np.log(0.5))))
