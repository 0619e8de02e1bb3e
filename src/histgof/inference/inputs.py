"""From the user's histogram and hypothesis to the `Sample` that the tests take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, Floats
from histgof.adapters import data_and_expectation
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.inference import arguments
from histgof.notes import Note, Severity, Text
from histgof.prediction import Model
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.rows import divide, quotient, row_max, row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.toys.ranking import Toys

# The errors of a histogram given as p0 matter once they add this share to the variance.
_NOTICEABLE = 0.05


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The arguments of `gof`, checked. `doubts` and `notes` hold whichever method is run."""

    sample: Sample
    data: Binned
    label: str
    shares: dict[str, Floats]  # of the expected total, for each sample and bin
    n_source: str | None  # if not that of `data`
    notes: tuple[str, ...]
    doubts: list[Finding]
    toys: Toys | None

    def doubting(self, outcome: Outcome) -> Outcome:
        """The outcome of a test of these inputs, with the doubts that they raise."""
        return outcome.noting(*(doubt.within(outcome.tested) for doubt in self.doubts))


@np.errstate(all="ignore")
def prepare_inputs(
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
    density: bool = False,
    mask: ArrayLike | None = None,
    label: str | None = None,
    derivatives: Floats | None = None,
) -> Inputs:
    """Read the arguments of `gof`, with one row for each histogram."""
    if isinstance(p0, Model):
        raise InputTypeError("p0 is a whole model. Give model.data and model.prediction.")
    data, expectation = data_and_expectation(
        h, p0, n=n, flow=flow, over=over, density=density, mask=mask
    )
    sumw, sumw2, yields = (_as_rows(x, data) for x in (data.sumw, data.sumw2, expectation.yields))
    p = _normalised(yields)
    doubts = [UNDERFLOWED.at((yields > 0) & (p == 0) & (sumw != 0))] if (p == 0).any() else []
    if expectation.sumw2 is not None:
        variance = _as_rows(expectation.sumw2, data)
        doubts.append(NOT_EXACT.at(_errors_matter(sumw, sumw2, yields, variance)))

    shares = {name: _as_rows(x, data) / row_sum(yields) for name, x in expectation.samples.items()}

    shape, ordered, events, n_source = data.shape, ordering(data), data.n, None
    notes = (*(data.notes if total is None else for_rate(data.notes)), *expectation.notes)
    if lost is not None:
        lost_sumw, lost_sumw2, lost_p = arguments.lost_bin(lost, data)
        sumw, sumw2 = np.column_stack([sumw, lost_sumw]), np.column_stack([sumw2, lost_sumw2])
        p = np.column_stack([p * (1 - lost_p[:, None]), lost_p])
        shares = {name: share * (1 - lost_p[:, None]) for name, share in shares.items()}
        # One more bin fits on the end of a line, but not on a grid.
        shape, ordered, notes = sumw.shape[1:], (ordered == (True,),), (*notes, LOST)
        if n is None:
            events, n_source = None, "the histogram does not count the lost events"

    totals = None if total is None else arguments.expected_total(total, data)
    if (ddof := arguments.whole_number(ddof, "ddof", 0)) and toys is not None:
        text = (
            f"`ddof` is {ddof}, but toys cannot repeat the fit that gave `p0`. "
            "Leave out `toys`, or leave out `ddof` and accept a p-value that is too high."
        )
        raise InputError(Text(text))
    sample = Sample.of(
        sumw,
        sumw2,
        p,
        n=None if events is None else events.reshape(-1),
        total=totals,
        shape=shape,
        ordered=ordered,
        derivatives=derivatives,
        ddof=min(ddof, sumw.shape[1]),  # already leaves no degree of freedom
    )
    return Inputs(
        sample=sample,
        data=data,
        label=arguments.label_or(label, expectation.label),
        shares=shares,
        n_source=n_source,
        notes=notes,
        doubts=doubts,
        toys=arguments.read_toys(toys, rng, weights, sumw.shape[1]),
    )


def to_sample(*histograms: Binned) -> Sample:
    """The rows of histograms that have the same bins, with no hypothesis."""
    sumw = np.concatenate([_as_rows(h.sumw, h) for h in histograms])
    sumw2 = np.concatenate([_as_rows(h.sumw2, h) for h in histograms])
    n = [np.broadcast_to(np.nan if h.n is None else h.n, h.batch_shape) for h in histograms]
    like = histograms[0]
    return Sample.of(
        sumw, sumw2, n=np.concatenate(n, None), shape=like.shape, ordered=ordering(like)
    )


def for_rate(notes: tuple[Note, ...]) -> tuple[Note, ...]:
    """Dividing by equal bin widths keeps the shape, so it matters only to a test of the rate."""
    return tuple(x.as_doubt() if x.code == "per-equal-width" else x for x in notes)


def ordering(data: Binned) -> tuple[bool, ...]:
    """Whether each axis is ordered."""
    return tuple(axis.ordered for axis in data.axes) or (True,)


def _as_rows(values: Floats, data: Binned) -> Floats:
    """One row for each histogram of `data`, or a single row if all share it."""
    bins = data.sumw.shape[-1]
    shared = values.shape[-1:] == (bins,) and values.size == bins
    return (values if shared else np.broadcast_to(values, data.sumw.shape)).reshape(-1, bins)


def _normalised(yields: Floats) -> Floats:
    """Each row over its sum, which must not overflow. A row of zeros stays."""
    scaled = quotient(yields, row_max(yields))
    return scaled / np.maximum(row_sum(scaled), 1)


def _errors_matter(sumw: Floats, sumw2: Floats, yields: Floats, variance: Floats) -> Bools:
    """Compare the relative variances of the hypothesis and the histogram: overall, and by bin."""
    own, other = sumw.sum(1), yields.sum(1)
    overall = variance.sum(1) / other**2 / (sumw2.sum(1) / own**2)
    both = (sumw > 0) & (sumw2 > 0) & (yields > 0)
    by_bin = divide(variance * sumw, yields * sumw2, both).sum(1) * own / other / both.sum(1)
    return np.asarray((overall > _NOTICEABLE) | (by_bin > _NOTICEABLE))


LOST = Note("lost-events", Severity.REMARK, "The lost events were tested as one more bin.")
UNDERFLOWED = Finding(
    "p0-underflowed",
    Severity.DOUBT,
    "`p0` is so much smaller in {bins} than elsewhere that it had to be taken as 0.",
)
NOT_EXACT = Finding(
    "p0-not-exact",
    Severity.DOUBT,
    "`p0` was taken as exact, but its own errors matter here, so the p-value is too low. If they "
    "come from a finite sample, use `compare(h, p0)`. If they are systematic, use a `Prediction`.",
)
