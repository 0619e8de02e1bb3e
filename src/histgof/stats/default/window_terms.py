"""A window's difference and its fluctuations, after all that was fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof.stats.core.differences import LEAST_LEFT, BinSums, Differences, half_deviance
from histgof.stats.core.rows import quotient, row_sum

_RESOLVED = 1e-9  # a smaller remainder of the histogram is lost in the rounding of its total


class Terms(NamedTuple):
    """A difference that is a sum of independent terms. Those run along the first dimension."""

    difference: Floats
    half_deviance: Floats
    variances: Floats
    squares: Floats

    def at(self, rows: Indices, windows: Indices) -> Terms:
        """Those of one window in each histogram."""
        return Terms._make(values[..., rows, windows] for values in self)


class WindowModel(NamedTuple):
    """The `values` to sum over a window: the fields of `BinSums`, then the absorbed directions."""

    values: Floats
    totals: BinSums
    signed: Bools
    fits_total: bool

    @classmethod
    def of(cls, found: Differences) -> WindowModel:
        """That of these differences."""
        values = found.bins.values
        if found.derivatives is not None:
            # A fit by another cost than ours leaves something along the absorbed directions.
            left = found.absorbed @ quotient(values[0], found.variance)[..., None]
            values = np.concatenate([values, found.absorbed.swapaxes(0, 1)])
            values[0] -= (left * found.absorbed).sum(1)
        totals = BinSums(row_sum(found.bins.values))
        return cls(values, totals, found.signed[..., None], found.fits_total)

    def take(self, rows: Bools | slice) -> WindowModel:
        """These histograms alone."""
        totals = BinSums(self.totals.values[:, rows])
        return WindowModel(self.values[:, rows], totals, self.signed[:, rows], self.fits_total)

    def share(self, sums: Floats) -> Floats:
        """Each window's share of the variance of the whole histogram."""
        return BinSums(sums[: len(self.totals.values)]).variance / self.totals.variance

    def terms(self, sums: Floats) -> Terms:
        """From sums of `values` over windows. One that cannot be tested has the difference 0."""
        fields = len(self.totals.values)
        inside, absorbed = BinSums(sums[:fields]), sums[fields:]
        difference, squares = inside.difference, inside.sides.squares
        variances, share = inside.null_variances, self.share(sums) * self.fits_total
        if len(self.signed) == 2 and self.signed.any():
            # Events of both signs outnumber the effective ones, so their V says more about the
            # common mean than the pooled variance gives it credit for.
            variances = np.maximum(variances, np.sqrt(variances * squares) * self.signed)
        if self.fits_total:
            # With q the window's share, d is 1 - q times its content less q times the rest.
            outside = BinSums(self.totals.values - inside.values)
            rest = np.maximum(outside.sides.squares, 0, out=outside.sides.squares)
            own, other = (1 - share) ** 2, share**2
            variances = np.concatenate([own * variances, other * outside.null_variances])
            squares = np.concatenate([own * squares, other * rest])
            difference = difference * (share < 1 - _RESOLVED)
        if len(absorbed):
            left = 1 - quotient((absorbed**2).sum(0), inside.variance * (1 - share))
            difference = difference * (left > LEAST_LEFT)
            variances, squares = variances * left, squares * left
        deviance = np.fmax(half_deviance(difference, variances, squares), 0)
        return Terms(difference, deviance, variances, squares)

    def most_half_deviance(self, sums: Floats) -> Floats:
        """An upper bound on that of each window, which takes a tenth of the time."""
        fields = len(self.totals.values)
        left = 1 - self.share(sums) * self.fits_total
        variance = BinSums(sums[:fields]).variance * left - (sums[fields:] ** 2).sum(0)
        return quotient(sums[0] ** 2, variance)
