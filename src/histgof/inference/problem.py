"""A histogram and a hypothesis, checked and brought into the form that the methods take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats
from histgof.adapters import data_and_expectation
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.inference import arguments
from histgof.stats.core.outcome import Finding
from histgof.stats.core.rows import divide, ratio, row_max, row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.toys.weights import Law

# The errors of a histogram given as p0 matter once they add this share to the variance.
_NOTICEABLE = 0.05


@dataclass(frozen=True)
class Toys:
    """How many toys to draw, from which weights, with which generator."""

    count: int
    laws: list[Law] | None
    rng: np.random.Generator


@dataclass(kw_only=True)
class Problem:
    """Everything that a test needs but the method, with one row for each histogram.

    A bin of lost events is the last. `yields` and `variance` lack it, and may be one row for all.
    """

    data: Binned
    sumw: Floats
    sumw2: Floats
    yields: Floats
    variance: Floats | None  # of the yields, if they came from a histogram
    lost_share: Floats | None
    n: Floats | None
    total: Floats | None
    shape: tuple[int, ...]
    ordered: tuple[bool, ...]
    ddof: int
    n_source: str
    notes: tuple[str, ...]
    toys: Toys | None

    def part(self, rows: slice) -> Sample:
        """These rows, as the methods take them."""
        sumw = self.sumw[rows]
        return Sample.of(
            sumw,
            sumw if self.sumw2 is self.sumw else self.sumw2[rows],
            self.probabilities(rows),
            n=np.full(len(sumw), np.nan) if self.n is None else self.n[rows],
            total=None if self.total is None else self.total[rows],
            shape=self.shape,
            ordered=self.ordered,
            ddof=self.ddof,
        )

    @property
    def sample(self) -> Sample:
        """All rows."""
        return self.part(slice(None))

    def probabilities(self, rows: slice) -> Floats:
        """The hypothesis for these rows."""
        p = _normalised(_rows_of(self.yields, rows))
        if self.lost_share is None:
            return p
        lost = self.lost_share[rows, None]
        return np.hstack([p * (1 - lost), lost])

    def underflowed(self, rows: slice) -> Finding:
        """The bins with content whose probability is 0 only because it is too small to hold."""
        yields = _rows_of(self.yields, rows)
        lost = (yields > 0) & (_normalised(yields) == 0)
        return Finding(lost & (self.sumw[rows, : yields.shape[1]] != 0), _UNDERFLOWED)

    def own_errors_matter(self, rows: slice) -> Finding:
        """Compare V/W of h and of p0, each in units of its own total: overall, and bin by bin."""
        assert self.variance is not None
        yields, variance = _rows_of(self.yields, rows), _rows_of(self.variance, rows)
        sumw, sumw2 = (x[rows, : yields.shape[1]] for x in (self.sumw, self.sumw2))
        own, other = sumw.sum(1), yields.sum(1)
        overall = variance.sum(1) / other**2 / (sumw2.sum(1) / own**2)
        both = (sumw > 0) & (sumw2 > 0) & (yields > 0)
        each = divide(variance * sumw, yields * sumw2, both).sum(1) * own / other / both.sum(1)
        return Finding((overall > _NOTICEABLE) | (each > _NOTICEABLE), _NOT_EXACT)


def pose(
    h: Any,
    p0: Any,
    *,
    total: ArrayLike | None = None,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Any = None,
    ddof: int = 0,
    toys: int | None = None,
    rng: Any = None,
    lost: Any = None,
    weights: Any = None,
) -> Problem:
    """Read the arguments of `gof`."""
    data, expectation = data_and_expectation(h, p0, n=n, flow=flow, over=over)
    bins = data.sumw.shape[-1]
    sumw, sumw2 = flat_sums(data)
    shape, ordered = data.shape, ordering(data)
    events, n_source = data.n, data.n_source
    notes = (*data.notes, *expectation.notes)

    lost_share = None
    if lost is not None:
        lost_sumw, lost_sumw2, lost_share = arguments.lost_bin(lost, data)
        sumw, sumw2 = np.column_stack([sumw, lost_sumw]), np.column_stack([sumw2, lost_sumw2])
        # One more bin fits on the end of a line, but not on a grid.
        shape, ordered = (bins + 1,), (ordered == (True,),)
        notes += ("The lost events were tested as one more bin.",)
        if n is None:
            events, n_source = None, "the histogram does not count the lost events"

    totals = None if total is None else arguments.expected_total(total, data)
    ddof = arguments.whole_number(ddof, "ddof", 0)
    if toys is not None and ddof:
        raise InputError(
            f"ddof is {ddof}, but toys cannot repeat the fit that gave p0. "
            "Leave out toys, or leave out ddof and accept a p-value that is too high."
        )
    return Problem(
        data=data,
        sumw=sumw,
        sumw2=sumw2,
        yields=_as_rows(expectation.yields, data),
        variance=None if expectation.sumw2 is None else _as_rows(expectation.sumw2, data),
        lost_share=lost_share,
        n=None if events is None else events.reshape(-1),
        total=totals,
        shape=shape,
        ordered=ordered,
        ddof=min(ddof, 2**53),  # NumPy takes no integer of any size
        n_source=n_source,
        notes=notes,
        toys=read_toys(toys, rng, weights, sumw.shape[1]),
    )


def flat_sums(data: Binned) -> tuple[Floats, Floats]:
    """W and V with one row for each histogram. For counts they stay one and the same array."""
    sumw = data.sumw.reshape(-1, data.sumw.shape[-1])
    return sumw, sumw if data.sumw2 is data.sumw else data.sumw2.reshape(sumw.shape)


def ordering(data: Binned) -> tuple[bool, ...]:
    """Whether each axis is ordered."""
    return tuple(axis.ordered for axis in data.axes) or (True,)


def read_toys(toys: int | None, rng: Any, weights: Any, bins: int) -> Toys | None:
    """Read the arguments that concern toys."""
    if toys is None:
        for name, value in (("rng", rng), ("weights", weights)):
            if value is not None:
                raise InputError(f"{name} is used only by toys. Give toys too, or leave it out.")
        return None
    laws = None if weights is None else arguments.weight_laws(weights, bins)
    return Toys(arguments.number_of_toys(toys, "toys"), laws, arguments.generator(rng))


def _as_rows(values: Floats, data: Binned) -> Floats:
    bins = data.sumw.shape[-1]
    shared = values.shape[-1:] == (bins,) and values.size == bins
    return (values if shared else np.broadcast_to(values, data.sumw.shape)).reshape(-1, bins)


def _rows_of(values: Floats, rows: slice) -> Floats:
    return values if len(values) == 1 else values[rows]


def _normalised(yields: Floats) -> Floats:
    """Each row over its sum, which must not overflow. A row of zeros stays."""
    rows = yields[0] if len(yields) == 1 else yields
    p = ratio(rows, row_max(rows))
    p /= np.maximum(row_sum(p), 1)
    return p.reshape(yields.shape)


_UNDERFLOWED = "p0 is so much smaller in {bins} than elsewhere that it had to be taken as 0."
_NOT_EXACT = (
    "p0 is a histogram and was taken as exact, but its own errors matter here, so the "
    "p-value is too low. Use compare(h, p0), which counts the errors of both."
)
