"""What a test is given. Every array has one row for each histogram."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.stats.core.neighbours import fill_from_neighbours
from histgof.stats.core.outcome import Rows
from histgof.stats.core.precision import net_sum
from histgof.stats.core.rows import divide, row_count
from histgof.stats.core.units import in_units


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """A batch of histograms and the hypothesis that they are tested against.

    Attributes
    ----------
    sumw, sumw2, p
        The sums of weights W, the sums of squared weights V, and the bin probabilities.
    n
        The number of events; NaN where it is unknown.
    total
        The expected sum of weights T, if the rate is tested too.
    unit
        What W, √V and T are measured in. If all events share one weight it is that weight, so that
        the contents are counts. Otherwise it keeps powers of the weights within floating point.
    is_unweighted
        Whether all events share one weight.
    shape, ordered
        The axes of one histogram: their lengths, and whether each has an order.
    ddof
        How many parameters of the hypothesis, besides T, were fitted to the histogram.
    derivatives
        Those of the expectation by each fitted parameter, as (parameters, bins), if they are known.
    """

    sumw: Floats
    sumw2: Floats
    p: Floats
    n: Floats
    total: Floats | None
    unit: Floats
    is_unweighted: Bools
    shape: tuple[int, ...]
    ordered: tuple[bool, ...]
    ddof: int
    derivatives: Floats | None = None

    @classmethod
    def of(
        cls,
        sumw: Floats,
        sumw2: Floats,
        p: Floats | float = 1.0,
        *,
        n: Floats | None = None,
        total: Floats | None = None,
        shape: tuple[int, ...] | None = None,
        ordered: tuple[bool, ...] | None = None,
        ddof: int = 0,
        derivatives: Floats | None = None,
    ) -> Sample:
        """A sample from sums in the user's units. Unweighted histograms count their own events."""
        sumw, sumw2, unit, is_unweighted = in_units(sumw, sumw2)
        n = np.full(len(sumw), np.nan) if n is None else n
        if is_unweighted.any():
            counted = sumw.sum(1)
            is_unweighted = is_unweighted & (counted > 0)
            n = np.where(is_unweighted & np.isnan(n), counted, n)
        shape = shape or sumw.shape[1:]
        return cls(
            sumw=sumw,
            sumw2=sumw2,
            p=np.broadcast_to(p, sumw.shape),
            n=n,
            total=None if total is None else total / unit,
            unit=unit,
            is_unweighted=is_unweighted,
            shape=shape,
            ordered=ordered or (True,) * len(shape),
            ddof=ddof,
            derivatives=derivatives,
        )

    def take(self, rows: Rows) -> Sample:
        """These rows alone."""
        if not isinstance(rows, slice) and rows.all():
            return self
        return replace(
            self,
            sumw=self.sumw[rows],
            sumw2=self.sumw2[rows],
            p=np.ascontiguousarray(self.p[rows]),
            n=self.n[rows],
            total=None if self.total is None else self.total[rows],
            unit=self.unit[rows],
            is_unweighted=self.is_unweighted[rows],
        )

    @cached_property
    def used(self) -> Bools:
        """The bins in which the hypothesis expects something."""
        return self.p > 0

    @cached_property
    def filled(self) -> Bools:
        """The bins that hold events, and so have a variance."""
        return self.sumw2 > 0

    @cached_property
    def bins(self) -> Floats:
        """The number of `used` bins: the papers' m."""
        return row_count(self.used)

    @property
    def free_bins(self) -> Floats:
        """The usual degrees of freedom: m, less one for a fitted total and less `ddof`."""
        return self.bins - (self.total is None) - self.ddof

    @cached_property
    def has_variance(self) -> Bools:
        """The histograms in which any bin is `filled`."""
        return row_count(self.filled) > 0

    @cached_property
    def is_empty(self) -> Bools:
        """The histograms that hold nothing."""
        bare = ~self.has_variance
        return bare & ~self.sumw.any(1) if bare.any() else bare

    @cached_property
    def r(self) -> Floats:
        """The ratio of moments r = W/V: Gagunashvili 2015, eq. (48).

        An empty bin takes the mean of its nearest filled neighbours, as the 2008 paper proposes.
        """
        r = divide(self.sumw, self.sumw2, self.filled)
        r[self.is_unweighted] = 1.0
        if not self.filled.all():
            known = self.filled | self.is_unweighted[:, None]
            fill_from_neighbours(r, known, self.shape, self.ordered)
        return r

    @property
    def effective_events(self) -> Floats:
        """W²/V in each bin, which is never more than the number of events filled."""
        return self.sumw * divide(self.sumw, self.sumw2, self.filled)

    @cached_property
    def observed_total(self) -> Floats:
        """The sum of all weights."""
        return net_sum(self.sumw)

    @property
    def total_or_sum(self) -> Floats:
        """The given total, or else the observed one."""
        return self.observed_total if self.total is None else self.total

    def expected(self, total: Floats) -> Floats:
        """The expected bin contents T p."""
        return total[:, None] * self.p
