"""The differences between two histograms, as the project's own tests take them."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import ROUNDING
from histgof.notes import Severity
from histgof.stats.core.caution import JUMPS, caution
from histgof.stats.core.differences import BinSums, Differences, Side
from histgof.stats.core.outcome import Finding
from histgof.stats.core.rows import quotient
from histgof.stats.core.weight_scales import cancelling
from histgof.stats.two_sample.pair import Pair
from histgof.stats.two_sample.scaling import ScaledPair, scale_pair

FEWEST_EVENTS = 10

FEW = Finding(
    "few-events",
    Severity.APPROXIMATION,
    f"One histogram has under {FEWEST_EVENTS} effective events in all, too few for this p-value "
    "to be accurate. For counts, `toys` give an exact one.",
)


def differences(pair: Pair, scaled: ScaledPair | None = None) -> Differences:
    """In effective events, with each histogram's part of their variance."""
    scaled = scaled or scale_pair(pair)
    weight = scaled.weight
    variance = scaled.variance * weight**2

    both = [(x, weight * x.scale) for x in (scaled.a, scaled.b)]
    factors = [caution(x.trend, x.shrunk, variance / share) for x, share in both]
    # An error in φ matters most if only one histogram has it, as it then changes the odds.
    low, high = np.sort([factor.always for factor in factors], axis=0)
    variance *= high * high / low
    sides = [
        Side(
            x.sumw * weight,
            x.sumw2 * weight**2,
            variance * share,
            variance * share * factor.for_deficit,
        )
        for (x, share), factor in zip(both, factors, strict=True)
    ]
    fewest = np.minimum(*((x.size / x.scale).sum(1) for x in (scaled.a, scaled.b)))
    return Differences(
        bins=BinSums.of(scaled.difference * weight, scaled.mean * weight, sides),
        shape=pair.a.shape,
        ordered=pair.a.ordered,
        observed=pair.a.sumw,
        expected=pair.b.sumw * scaled.ratio[:, None],
        pulls=quotient(scaled.difference, np.sqrt(scaled.variance)),
        scale=scaled.ratio,
        fits_total=pair.ratio is None,
        free_bins=pair.a.bins - (pair.ratio is None),
        signed=np.array([cancelling(s.sumw, s.sumw2).any(1) for s in (pair.a, pair.b)]),
        doubts=(
            FEW.at(fewest < FEWEST_EVENTS * (1 - ROUNDING)),
            JUMPS.at(factors[0].falls_short | factors[1].falls_short),
        ),
    )
