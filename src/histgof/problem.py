"""A histogram and a hypothesis, checked and brought into the form that the methods take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof import arguments
from histgof.adapters import to_binned, to_expectation
from histgof.adapters.samples import sum_samples
from histgof.binned import Binned, Floats
from histgof.errors import InputError
from histgof.stats.sample import Finding, Sample, divide
from histgof.stats.weight_laws import Law

# The errors of a histogram given as p0 matter once they add this share to the variance.
_NOTICEABLE = 0.05


@dataclass(frozen=True)
class Toys:
    """How many toys to draw, from which weights, with which generator."""

    count: int
    laws: list[Law] | None
    rng: np.random.Generator


@dataclass(frozen=True)
class Problem:
    """Everything that a test needs but the method. A bin of lost events is the sample's last."""

    data: Binned
    sample: Sample
    n_source: str
    notes: tuple[str, ...]
    doubts: tuple[Finding, ...]
    toys: Toys | None


def pose(
    h: Any,
    p0: Any,
    *,
    total: ArrayLike | None,
    n: ArrayLike | None,
    flow: bool,
    over: Any,
    ddof: int,
    toys: int | None,
    rng: Any,
    lost: Any,
    weights: Any,
) -> Problem:
    """Read the arguments of `gof`."""
    data = to_binned(h, n=n, flow=flow, over=over)
    p0 = sum_samples(p0, "p0", data, flow=flow, over=over)
    expectation = to_expectation(p0, data, flow=flow, over=over)
    bins = data.sumw.shape[-1]
    sumw, sumw2 = data.sumw.reshape(-1, bins), data.sumw2.reshape(-1, bins)
    yields = np.broadcast_to(expectation.yields, data.sumw.shape).reshape(-1, bins)
    p = yields / yields.max(1, keepdims=True)
    p = np.nan_to_num(p / p.sum(1, keepdims=True))
    shape, ordered = data.shape, tuple(axis.ordered for axis in data.axes) or (True,)
    events, n_source = data.n, data.n_source
    notes = (*data.notes, *expectation.notes)

    doubts = []
    if expectation.sumw2 is not None:
        variance = np.broadcast_to(expectation.sumw2, data.sumw.shape).reshape(-1, bins)
        doubts.append(_own_errors_matter(sumw, sumw2, yields, variance))

    if lost is not None:
        lost_sumw, lost_sumw2, lost_p = arguments.lost_bin(lost, data)
        sumw, sumw2 = np.column_stack([sumw, lost_sumw]), np.column_stack([sumw2, lost_sumw2])
        p = np.column_stack([p * (1 - lost_p[:, None]), lost_p])
        # One more bin fits on the end of a line, but not on a grid.
        shape, ordered = (bins + 1,), (ordered == (True,),)
        notes += ("The lost events were tested as one more bin.",)
        if n is None:
            events, n_source = None, "the histogram does not count the lost events"

    sample = Sample.of(
        sumw,
        sumw2,
        p,
        n=np.full(len(p), np.nan) if events is None else events.reshape(-1),
        total=None if total is None else arguments.expected_total(total, data),
        shape=shape,
        ordered=ordered,
        ddof=arguments.whole_number(ddof, "ddof", 0),
    )
    if events is None and sample.counts.any():
        n_source = "the sum of the counts"
    if toys is not None and sample.ddof:
        raise InputError(
            f"ddof is {sample.ddof}, but toys cannot repeat the fit that gave p0. "
            "Leave out toys, or leave out ddof and accept a p-value that is too high."
        )
    simulation = read_toys(toys, rng, weights, p.shape[1])
    return Problem(data, sample, n_source, notes, tuple(doubts), simulation)


def read_toys(toys: int | None, rng: Any, weights: Any, bins: int) -> Toys | None:
    """Read the arguments that concern toys."""
    if toys is None:
        for name, value in (("rng", rng), ("weights", weights)):
            if value is not None:
                raise InputError(f"{name} is used only by toys. Give toys too, or leave it out.")
        return None
    laws = None if weights is None else arguments.weight_laws(weights, bins)
    return Toys(arguments.number_of_toys(toys, "toys"), laws, arguments.generator(rng))


def _own_errors_matter(sumw: Floats, sumw2: Floats, yields: Floats, variance: Floats) -> Finding:
    """Compare the two histograms' V/W, each in units of its own total: overall, and bin by bin."""
    own, other = sumw.sum(1), yields.sum(1)
    overall = variance.sum(1) / other**2 / (sumw2.sum(1) / own**2)
    both = (sumw > 0) & (sumw2 > 0) & (yields > 0)
    each = divide(variance * sumw, yields * sumw2, both).sum(1) * own / other / both.sum(1)
    return Finding(
        (overall > _NOTICEABLE) | (each > _NOTICEABLE),
        "p0 is a histogram and was taken as exact, but its own errors matter here, so the "
        "p-value is too low. Use compare(h, p0), which counts the errors of both.",
    )
