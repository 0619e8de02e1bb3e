"""Rejection rates from a stream of p-values, in memory that does not grow with the runs.

Equation numbers are those of Gagunashvili 2015.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats

# The p-values are histogrammed in ln(-ln p). Near p = 0.05, one bin holds 0.01% of the runs.
_BINS = 2**15
_HALF_RANGE = 12.0


class Tally:
    """The p-values of one method under one hypothesis. An untestable run never rejects."""

    def __init__(self, alphas: Floats) -> None:
        self.alphas = alphas
        self.runs = 0
        self.rejected = np.zeros(alphas.size)
        self.counts = np.zeros(_BINS)  # the smallest p-values first

    def add(self, log_pvalues: Floats) -> None:
        """Count more runs."""
        self.runs += log_pvalues.size
        tested = log_pvalues[~np.isnan(log_pvalues)]
        self.rejected += (tested < np.log(self.alphas)[:, None]).sum(1)
        depth = np.log(np.clip(-tested, np.exp(-_HALF_RANGE), np.exp(_HALF_RANGE)))
        bins = ((_HALF_RANGE - depth) / (2 * _HALF_RANGE) * (_BINS - 1)).astype(np.intp)
        np.add.at(self.counts, bins, 1.0)

    @property
    def untestable(self) -> float:
        """The fraction of runs that gave no p-value."""
        return 1 - float(self.counts.sum()) / self.runs

    @property
    def rates(self) -> Floats:
        """The fraction of runs with p under each alpha: (80) or (81)."""
        return self.rejected / self.runs if self.counts.any() else self.alphas * np.nan

    def power_against(self, null: Tally) -> Floats:
        """The power at the critical value that gives `null` a size of alpha: (82) and (83).

        The bin that holds the critical value is split in proportion, which also breaks ties.
        """
        of_null, of_rival = (np.append(0, tally.counts.cumsum()) for tally in (null, self))
        allowed = self.alphas * null.runs
        critical = np.minimum(np.searchsorted(of_null, allowed) - 1, _BINS - 1)
        part = (allowed - of_null[critical]) / np.maximum(null.counts[critical], 1)
        power = (of_rival[critical] + part * self.counts[critical]) / self.runs
        return np.where(allowed <= of_null[-1], power, np.nan)
