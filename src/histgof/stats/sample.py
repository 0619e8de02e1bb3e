"""What a method is given, and what it hands back. Every array has one row for each histogram."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from histgof.binned import ROUNDING, Bools, Floats
from histgof.stats.neighbours import fill_from_neighbours


@dataclass(frozen=True)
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
        """Choose each row's unit, and take n from the contents where they are counts."""
        weight = common_weight(sumw, sumw2)
        counts = weight > 0
        unit = np.where(counts, weight, np.ldexp(1.0, np.frexp(np.sqrt(sumw2.max(1)))[1]))
        w = sumw / unit[:, None]
        v = sumw2 / unit[:, None] / unit[:, None]
        w[counts] = v[counts] = np.rint(w[counts])
        n = np.where(counts & np.isnan(n), w.sum(1), n)
        return cls(w, v, p, n, None if total is None else total / unit, unit, counts, shape,
                   ordered, ddof)  # fmt: skip

    def take(self, rows: Bools) -> Sample:
        """The marked rows alone."""
        if rows.all():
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

    @cached_property
    def used(self) -> Bools:
        """The bins that the hypothesis allows."""
        return self.p > 0

    @cached_property
    def bins(self) -> Floats:
        """How many bins the hypothesis allows: the papers' m."""
        return np.asarray(self.used.sum(1), dtype=np.float64)

    @cached_property
    def ratio(self) -> Floats:
        """The papers' r = W/V, with their rule for empty bins."""
        filled = self.sumw2 > 0
        own = divide(self.sumw, self.sumw2, filled)
        own[self.counts] = 1.0
        return fill_from_neighbours(own, filled | self.counts[:, None], self.shape, self.ordered)

    @cached_property
    def effective(self) -> Floats:
        """Effective events in each bin, W²/V: never more than the events filled."""
        return self.sumw * divide(self.sumw, self.sumw2, self.sumw2 > 0)

    def expected(self, total: Floats) -> Floats:
        """The sums of weights that the hypothesis expects, given their total."""
        return total[:, None] * self.p

    def total_or_sum(self) -> Floats:
        """The given total, or else the observed one."""
        return self.sumw.sum(1) if self.total is None else self.total


@dataclass(frozen=True)
class Finding:
    """A sentence that is true of some rows.

    `where` marks rows, or bins of rows. For bins, "{bins}" in the text stands for their names.
    """

    where: Bools
    text: str

    @property
    def rows(self) -> Bools:
        """The rows of which the sentence is true."""
        return np.asarray(self.where.any(1)) if self.where.ndim == 2 else self.where


@dataclass(frozen=True)
class Outcome:
    """A method's statistic, which follows χ² with `ndf` degrees if the hypothesis is true."""

    statistic: Floats
    ndf: Floats  # before ddof
    total: Floats  # given, assumed or fitted
    residuals: Floats
    log_pvalue: Floats | None = None  # from a method with its own reference; its ndf is final
    failures: tuple[Finding, ...] = ()
    doubts: tuple[Finding, ...] = ()
    remarks: tuple[Finding, ...] = ()
    estimates: dict[str, Floats] = field(default_factory=dict)  # in the user's units


def divide(top: Floats, bottom: Floats, where: Bools) -> Floats:
    """The quotient in the marked places, and 0 in the rest."""
    return np.divide(top, bottom, out=np.zeros(where.shape), where=where)


def common_weight(sumw: Floats, sumw2: Floats) -> Floats:
    """Each row's weight where it holds counts times one positive constant, and 0 elsewhere."""
    fullest = sumw.argmax(1)[:, None]
    w, v = (np.take_along_axis(x, fullest, 1) for x in (sumw, sumw2))
    usable = (w > 0) & (v > 0)
    weight = np.where(usable, divide(v, w, usable), 1.0)
    events = sumw / weight
    whole = np.rint(events)
    slack = ROUNDING * whole
    fits = (np.abs(events - whole) <= slack) & (np.abs(sumw2 / weight / weight - whole) <= slack)
    weight = np.where(np.abs(weight - 1) <= ROUNDING, 1.0, weight)
    return np.where(usable[:, 0] & fits.all(1), weight[:, 0], 0.0)
