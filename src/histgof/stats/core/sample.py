"""What a method is given. Every array has one row for each histogram."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Bools, Floats, anywhere, everywhere, least
from histgof._util.deferred import cached
from histgof.stats.core.neighbours import fill_from_neighbours
from histgof.stats.core.precision import without_residue
from histgof.stats.core.rows import divide, row_sum
from histgof.stats.core.units import in_units, power_of_two


@dataclass
class Sample:
    """Histograms and their hypothesis, with weights measured in `unit`.

    The unit is the common weight for counts, which so become whole numbers. Otherwise it is a
    power of two that keeps squares and cubes of the weights within floating-point range.
    """

    sumw: Floats
    sumw2: Floats
    p: Floats
    n: Floats  # NaN where unknown
    total: Floats | None
    unit: Floats
    counts: Bools
    shape: tuple[int, ...]
    ordered: tuple[bool, ...]
    ddof: int

    @classmethod
    def of(
        cls,
        sumw: Floats,
        sumw2: Floats,
        p: Floats,
        *,
        n: Floats,
        total: Floats | None,
        shape: tuple[int, ...],
        ordered: tuple[bool, ...],
        ddof: int,
    ) -> Sample:
        """Choose each row's unit, and take n from the contents where they are counts.

        `p` may be one row for all. One and the same array for W and V must hold whole numbers.
        """
        w, v, unit, counts = in_units(sumw, sumw2)
        if p.shape != w.shape:
            p = np.broadcast_to(p, w.shape)
        total = None if total is None else total / unit
        s = cls(w, v, p, n, total, unit, counts, shape, ordered, ddof)
        if anywhere(counts):
            if not everywhere(some := s.observed_total > 0):
                s.counts = counts & some
            s.n = np.where(s.counts & np.isnan(n), s.observed_total, n)
        return s

    def take(self, rows: Bools | slice) -> Sample:
        """The marked rows alone."""
        if not isinstance(rows, slice) and everywhere(rows):
            return self
        return replace(
            self,
            sumw=self.sumw[rows],
            sumw2=self.sumw2[rows],
            p=self.p[rows],
            n=self.n[rows],
            total=None if self.total is None else self.total[rows],
            unit=self.unit[rows],
            counts=self.counts[rows],
        )

    @cached
    def used(self) -> Bools:
        """The bins that the hypothesis allows."""
        return np.ones(self.p.shape, dtype=bool) if self.all_used else self.p > 0

    @cached
    def all_used(self) -> bool:
        """Whether the hypothesis allows every bin."""
        return everywhere((self.p if self.p.strides[0] else self.p[0]) > 0)

    @cached
    def bins(self) -> Floats:
        """How many bins the hypothesis allows: the papers' m."""
        rows, bins = self.p.shape
        return np.zeros(rows) + bins if self.all_used else row_sum(self.used)[:, 0]

    @cached
    def least(self) -> float:
        """The least content of any bin in any row."""
        return least(self.sumw)

    @cached
    def filled(self) -> Bools:
        """The bins that have a variance."""
        return self.sumw2 > 0

    @cached
    def all_filled(self) -> bool:
        """Whether every bin has a variance, which spares most searches for trouble."""
        return self.least > 0 if self.sumw2 is self.sumw else least(self.sumw2) > 0

    @cached
    def measured(self) -> Bools:
        """The rows in which some bin has a variance."""
        return np.ones(len(self.p), bool) if self.all_filled else row_sum(self.sumw2)[:, 0] > 0

    @cached
    def empty(self) -> Bools:
        """The rows that hold nothing."""
        empty = ~self.measured
        return empty & ~self.sumw.any(1) if anywhere(empty) else empty

    @property
    def log_size(self) -> Floats:
        """A rough logarithm of the weights, from which a fit is the same in any `unit`."""
        return np.log(power_of_two(self.sumw2)) * ~self.counts

    @cached
    def ratio(self) -> Floats:
        """The papers' r = W/V, with their rule for empty bins."""
        if everywhere(self.counts):
            return np.broadcast_to(1.0, self.p.shape)
        with np.errstate(all="ignore"):
            own = self.sumw / self.sumw2
        known = self.filled
        if anywhere(self.counts):
            own[self.counts] = 1.0
            known = known | self.counts[:, None]
        if not self.all_filled:
            fill_from_neighbours(own, known, self.shape, self.ordered)
        return own

    @cached
    def rates(self) -> Floats:
        """The effective events that each bin expects for a unit of the total, r p."""
        return self.ratio * self.p

    @cached
    def totals(self) -> Floats:
        """The total that each bin alone implies, W/p; 0 where p is."""
        return self.sumw / self.p if self.all_used else divide(self.sumw, self.p, self.used)

    @cached
    def effective(self) -> Floats:
        """Effective events in each bin, W²/V: never more than the events filled."""
        return self.sumw * divide(self.sumw, self.sumw2, self.filled)

    def expected(self, total: Floats) -> Floats:
        """The sums of weights that the hypothesis expects, given their total."""
        return total[:, None] * self.p

    @cached
    def observed_total(self) -> Floats:
        """The sum of all weights; exactly 0 where they cancel."""
        total = row_sum(self.sumw)
        if self.least < 0:
            total = without_residue(total, self.sumw)
        return total[:, 0]

    def total_or_sum(self) -> Floats:
        """The given total, or else the observed one."""
        return self.observed_total if self.total is None else self.total
