"""What a test is given: a `Sample` with its hypothesis, or a `Pair` of samples.

Every array has one row for each histogram. Each row has its own unit of weight, in which an
unweighted histogram holds counts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats, Indices
from histgof.stats.outcome import Rows
from histgof.stats.rows import divide, row_count, row_sum

# While a histogram's ΣV lies within this factor of 1, no formula overflows or underflows.
_SAFE_RANGE = 2.0**80

_ROUNDING_OF_SUMS = 1e-14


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
    masked
        The bins that the user has left out, if any. They hold nothing and expect nothing.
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
    masked: Bools | None = None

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
        masked: Bools | None = None,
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
            masked=None if masked is None else np.broadcast_to(masked, sumw.shape),
        )

    @property
    def allows_toys(self) -> bool:
        """Toys cannot repeat a fit of which only the number of parameters is known."""
        return not self.ddof or self.derivatives is not None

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
            masked=None if self.masked is None else self.masked[rows],
        )

    def cut(self, bins: Indices) -> Sample:
        """These bins alone, which are given in the shape that they form."""
        arrays = {x: getattr(self, x) for x in ("sumw", "sumw2", "p", "derivatives", "masked")}
        kept = {name: x.take(bins.ravel(), -1) for name, x in arrays.items() if x is not None}
        return replace(self, shape=bins.shape, **kept)

    @property
    def unexpected(self) -> Bools:
        """The bins that are not masked, and in which the hypothesis expects nothing."""
        return ~self.used if self.masked is None else ~(self.used | self.masked)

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


@dataclass(frozen=True)
class Pair:
    """Two histograms in each row, each in its own unit, and the expected a/b in those units.

    There is no hypothesis, so the `p` of both samples only marks the bins that either has filled.
    """

    a: Sample
    b: Sample
    ratio: Floats | None

    @classmethod
    def of(cls, a: Sample, b: Sample, ratio: Floats | None = None) -> Pair:
        """A pair with the expected a/b given in the user's units."""
        if not (used := a.filled | b.filled).all():
            p = (used | (a.sumw != 0) | (b.sumw != 0)).astype(np.float64)
            a, b = replace(a, p=p), replace(b, p=p)
        return cls(a, b, None if ratio is None else ratio * b.unit / a.unit)

    def swapped(self, rows: Bools) -> Pair:
        """With a and b exchanged in the marked rows."""

        def mixed(kept: Sample, other: Sample) -> Sample:
            return replace(
                kept,
                sumw=np.where(rows[:, None], other.sumw, kept.sumw),
                sumw2=np.where(rows[:, None], other.sumw2, kept.sumw2),
                n=np.where(rows, other.n, kept.n),
                unit=np.where(rows, other.unit, kept.unit),
                is_unweighted=np.where(rows, other.is_unweighted, kept.is_unweighted),
            )

        ratio = None if self.ratio is None else np.where(rows, 1 / self.ratio, self.ratio)
        return Pair(mixed(self.a, self.b), mixed(self.b, self.a), ratio)

    def take(self, rows: Rows) -> Pair:
        """These rows alone."""
        ratio = None if self.ratio is None else self.ratio[rows]
        return Pair(self.a.take(rows), self.b.take(rows), ratio)

    def cut(self, bins: Indices) -> Pair:
        """These bins alone, which are given in the shape that they form."""
        return Pair(self.a.cut(bins), self.b.cut(bins), self.ratio)


def is_exact(s: Sample) -> Bools:
    """The histograms that have content and no variance: curves, not samples."""
    return ~(s.has_variance | s.is_empty)


def in_units(sumw: Floats, sumw2: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """W and V in each histogram's unit, that unit, and which histograms are unweighted."""
    weight = common_weight(sumw, sumw2)
    is_unweighted = weight > 0
    unit = np.where(is_unweighted, weight, 1.0)
    variance = row_sum(sumw2)[:, 0]
    extreme = ~is_unweighted & ((variance > _SAFE_RANGE) | (variance < 1 / _SAFE_RANGE))
    if not (is_unweighted.any() or extreme.any()):
        return sumw, sumw2, unit, is_unweighted
    unit[extreme] = power_of_two(sumw2[extreme])
    column, counts = unit[:, None], is_unweighted[:, None]
    sumw = np.where(counts, np.rint(sumw / column), sumw / column)
    return sumw, np.where(counts, sumw, sumw2 / column / column), unit, is_unweighted


def power_of_two(sumw2: Floats) -> Floats:
    """For each histogram, the first power of two above its largest √V. Scaling by it is exact."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.sqrt(sumw2.max(1)))[1]))


@np.errstate(all="ignore")
def common_weight(sumw: Floats, sumw2: Floats) -> Floats:
    """The weight of each histogram whose events all share one positive weight; 0 for the others."""
    content, variance = row_sum(sumw)[:, 0], row_sum(sumw2)[:, 0]
    weight = divide(variance, content, (content > 0) & (variance > 0), otherwise=np.nan)
    # The first bin alone rules out nearly every weighted histogram.
    rows = _are_counts(sumw[:, 0], sumw2[:, 0], weight)
    rows[rows] = _are_counts(sumw[rows], sumw2[rows], weight[rows, None]).all(1)
    return np.where(rows, np.where(np.abs(weight - 1) <= ROUNDING, 1.0, weight), 0.0)


def _are_counts(sumw: Floats, sumw2: Floats, weight: Floats) -> Bools:
    """Where W and V are those of a whole number of events of this weight."""
    events = sumw / weight
    whole = np.rint(events)
    slack = ROUNDING * whole
    return (np.abs(events - whole) <= slack) & (np.abs(sumw2 / weight / weight - whole) <= slack)


def fill_from_neighbours(
    values: Floats, known: Bools, shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> None:
    """Give each unknown bin the mean of the nearest known bin on each side, along every axis.

    Along an axis of categories all known bins are equally near. A bin with nothing known on
    any line through it takes its value from those filled in the round before.
    """
    holes = np.flatnonzero(~known)
    values.put(holes, 0.0)
    for _ in shape:
        if not holes.size:
            break
        summed, neighbours = np.zeros((2, holes.size))
        for axis, in_order in enumerate(ordered):
            along = _both_sides if in_order else _line_mean
            for value, exists in along(values, holes, shape[axis], math.prod(shape[axis + 1 :])):
                summed += np.where(exists, value, 0.0)
                neighbours += exists
        values.put(holes, summed / np.maximum(neighbours, 1))
        holes = holes[neighbours == 0]


def _both_sides(
    values: Floats, holes: Indices, size: int, stride: int
) -> list[tuple[Floats, Bools]]:
    """The known values at the two ends of the gap that each hole lies in."""
    position = holes // stride % size
    order = np.argsort(holes - position * stride, kind="stable") if stride > 1 else slice(None)
    holes, position = holes[order], position[order]
    opens = np.append(True, (np.diff(holes) != stride) | (position[1:] == 0))
    first = np.flatnonzero(opens)
    last = np.append(first[1:], holes.size) - 1
    gap = np.empty_like(holes)
    gap[order] = opens.cumsum() - 1
    return [
        (values.take(holes[end] + step, mode="clip")[gap], (position[end] != edge)[gap])
        for end, step, edge in ((first, -stride, 0), (last, stride, size - 1))
    ]


def _line_mean(
    values: Floats, holes: Indices, size: int, stride: int
) -> list[tuple[Floats, Bools]]:
    line = holes // (size * stride) * stride + holes % stride
    count = size - np.bincount(line)[line]
    sums = values.reshape(-1, size, stride).sum(1).take(line)
    return [(sums / np.maximum(count, 1), count > 0)]


def net_sum(sumw: Floats) -> Floats:
    """The sum over the bins; exactly 0 if it is only what rounding left of weights that cancel."""
    total = row_sum(sumw)[:, 0]
    return total if sumw.min() >= 0 else zero_if_cancelled(total, sumw)


def zero_if_cancelled(total: Floats, sumw: Floats) -> Floats:
    """`total`, or 0 where it is within the rounding of a sum of these contents."""
    return np.where(np.abs(total) < _ROUNDING_OF_SUMS * np.abs(sumw).sum(1), 0.0, total)


def not_positive(sumw: Floats, sumw2: Floats) -> Bools:
    """The filled bins whose weights add up to less than 0, or to 0 but for rounding."""
    return (sumw <= _ROUNDING_OF_SUMS * np.sqrt(sumw2)) & (sumw2 > 0)


def magnitude(sumw: Floats, sumw2: Floats) -> Floats:
    """|W|, raised where the weights cancel to the weight of one effective event."""
    return np.maximum(np.abs(sumw), np.sqrt(sumw2))


def cancelling(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins whose W and V prove that some weights are negative."""
    return np.asarray(sumw < np.sqrt(sumw2) * (1 - ROUNDING))
