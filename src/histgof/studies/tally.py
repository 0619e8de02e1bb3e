"""Rejection rates from a stream of p-values, in memory that does not grow with the runs."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats

# Cells of equal width in ln(-ln p). Near p = 0.05, one holds 0.01% of the runs.
_CELLS = 2**15
_REACH = 12.0


class Tally:
    """The p-values of one method under one hypothesis. An untestable run never rejects."""

    def __init__(self, alphas: Floats) -> None:
        self.alphas = alphas
        self.runs = 0
        self.rejected = np.zeros(alphas.size)
        self.cells = np.zeros(_CELLS)  # the least p first

    def add(self, log_pvalues: Floats) -> None:
        """Count more runs."""
        self.runs += log_pvalues.size
        tested = log_pvalues[~np.isnan(log_pvalues)]
        self.rejected += (tested < np.log(self.alphas)[:, None]).sum(1)
        depth = np.log(np.clip(-tested, np.exp(-_REACH), np.exp(_REACH)))
        cells = ((_REACH - depth) / (2 * _REACH) * (_CELLS - 1)).astype(np.intp)
        np.add.at(self.cells, cells, 1.0)

    @property
    def untestable(self) -> float:
        """The share of runs that gave no p-value."""
        return 1 - float(self.cells.sum()) / self.runs

    @property
    def rates(self) -> Floats:
        """The share of runs with p under each alpha: (80) or (81)."""
        return self.rejected / self.runs if self.cells.any() else self.alphas * np.nan

    def power_against(self, null: Tally) -> Floats:
        """The share beyond the threshold that alpha of the `null` runs exceed: (82) and (83).

        The cell that holds the threshold is split in proportion, which also settles ties.
        """
        false, true = (np.append(0, tally.cells.cumsum()) for tally in (null, self))
        allowed = self.alphas * null.runs
        cell = np.minimum(np.searchsorted(false, allowed) - 1, _CELLS - 1)
        share = (allowed - false[cell]) / np.maximum(null.cells[cell], 1)
        power = (true[cell] + share * self.cells[cell]) / self.runs
        return np.where(allowed <= false[-1], power, np.nan)
