"""P-values from toys that are fitted as the data were."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.fitting.agreement import efficiency_scales, withdrawn
from histgof.fitting.target import Target
from histgof.inference.inputs import prepare_inputs
from histgof.inference.reporting import to_note
from histgof.result import Result
from histgof.stats.methods import METHODS
from histgof.stats.toys.one_sample import assumptions, null_source
from histgof.stats.toys.ranking import TIE, Toys
from histgof.stats.toys.sources import Source
from histgof.stats.toys.weights import UNIT_WEIGHT

Draw = Callable[[np.random.Generator], tuple[Binned, Binned | None]]

_MOST_ATTEMPTS = 3  # for each toy asked for
_MANY_FAILED = 0.05


def with_toys(
    result: Result,
    target: Target,
    truth: Floats,
    refit: Callable[[Binned, Binned | None], Result],
    toys: Toys,
    approximations: Collection[str],
) -> Result:
    """Take the p-value from histograms drawn around `truth`, flat and 0 where none are drawn.

    Toys are ranked by their own p-values, since a toy's ndf need not be the data's.
    """
    if target.trials is None:
        draw, remarks, doubts = _histograms(result, target, truth, toys)
    else:
        draw, remarks, doubts = _efficiencies(target, target.trials, truth)
    bar = result.log10_pvalue + TIE * (1 + abs(result.log10_pvalue))
    beyond = tested = drawn = 0
    while tested < toys.count:
        if draw is None or drawn >= _MOST_ATTEMPTS * max(toys.count, 10):
            return withdrawn(result, "Too few toys could be fitted. Leave toys out.")
        drawn += 1
        try:
            found = refit(*draw(toys.rng)).log10_pvalue
        except InputError:
            continue
        tested += not np.isnan(found)
        beyond += found <= bar
    if failed := drawn - tested:
        lost = f"{failed} of {drawn} toys could not be fitted and tested, and were drawn again."
        (doubts if failed > _MANY_FAILED * drawn else remarks).append(lost)
    pvalue = (beyond + 1) / (toys.count + 1)
    # Toys answer doubts about the χ² law, unless they had to guess the weights.
    answered = target.counts or toys.weights is not None
    kept = [note for note in result.notes if not (answered and note in approximations)]
    doubtful = doubts or (result.status == "doubtful" and not answered)
    return replace(
        result,
        pvalue=pvalue,
        log10_pvalue=np.log10(pvalue),
        status="doubtful" if doubtful else "ok",
        notes=("Every toy was fitted again.", *remarks, *doubts, *kept),
        toys=toys.count,
        pvalue_error=np.sqrt(pvalue * (1 - pvalue) / toys.count),
    )


def _histograms(
    result: Result, target: Target, truth: Floats, toys: Toys
) -> tuple[Draw | None, list[str], list[str]]:
    data, drawn = target.data, truth > 0
    known = result.hypothesis != "shape"
    inside = Binned(data.sumw * drawn, data.sumw2 * drawn, axes=data.axes)
    s = prepare_inputs(inside, truth, total=truth.sum() if known else None).sample
    if data.n is not None and not data.sumw2[~drawn].any():
        s = replace(s, n=np.reshape(data.n, 1))
    method = METHODS[result.method]
    source = null_source(method, s, toys.weights)
    notes = [to_note(x, data) for x in assumptions(method, s, toys.weights) if x.where.any()]
    remarks: list[str] = [note for note in notes if not note.severity.casts_doubt]
    doubts: list[str] = [note for note in notes if note.severity.casts_doubt]
    if source is None:
        return None, remarks, doubts

    def draw(rng: np.random.Generator) -> tuple[Binned, None]:
        sumw, sumw2, _ = source.draw(1, rng)
        return Binned(sumw[0] * s.unit, sumw2[0] * s.unit**2, axes=data.axes), None

    return draw, remarks, doubts


def _efficiencies(
    target: Target, trials: Binned, truth: Floats
) -> tuple[Draw, list[str], list[str]]:
    region, axes = target.region, target.data.axes
    tried = trials.sumw * region.inside
    if target.counts:
        unit, events = target.unit, np.rint(tried / target.unit).astype(np.int64)
        efficiency = np.minimum(truth / np.maximum(tried, unit), 1)

        def binomial(rng: np.random.Generator) -> tuple[Binned, Binned]:
            passed = rng.binomial(events, efficiency)
            return Binned(passed * unit, passed * unit**2, axes=axes), trials

        return binomial, ["The toys keep the trials of each bin."], []

    scales = np.concatenate([region.spread(x, 1.0) for x in efficiency_scales(target, trials)])
    means = np.maximum(np.concatenate([truth, tried - truth]), 0)
    source = Source(means / scales, scales, [UNIT_WEIGHT], None)

    def weighted(rng: np.random.Generator) -> tuple[Binned, Binned]:
        sumw, sumw2 = (sums.reshape(2, -1) for sums in source.draw(1, rng)[:2])
        return Binned(sumw[0], sumw2[0], axes=axes), Binned(sumw.sum(0), sumw2.sum(0), axes=axes)

    assumed = "The toys assume one weight for the events that pass in a bin, and one for the rest."
    return weighted, [assumed], []
