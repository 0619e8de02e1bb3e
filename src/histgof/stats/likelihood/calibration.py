"""From the statistics of the data and of toys to p-values, also far below one in so many toys."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.stats.core.tails import chi2_logsf

SHARES = {"chi2": 0.35, "trend": 0.15, "window": 0.5}  # of the false alarms that the default has

_TIE = 1e-4  # fits of equal data agree to about this
_SLOWEST_FALL = 0.85


def toys_for_default(numbers_per_toy: int) -> int:
    """How many toys calibrate the default: 500, or down to 100 where each takes long."""
    return 10 * min(max(2_000_000 // numbers_per_toy, 10), 50)


def toys_in_the_tail(toys: int) -> int:
    """How many of the most extreme toys anchor the p-values beyond them."""
    return min(25, toys // 5)


def rank_pvalue(values: Floats) -> float:
    """The share of `values` that reach the first, which is the data's and counts itself."""
    return float(np.mean(values >= values[0] - _TIE))


def calibrated(log_pvalues: Floats, trials: int = 1) -> Floats:
    """Correct approximate log p-values, of the data first and then of toys, by their ranks.

    Among the most extreme toys, ranks say little. From there on the p-value falls as the
    approximate one does, while the ratio of the two drifts up to Bonferroni's factor `trials`.
    """
    toys = np.sort(log_pvalues[1:])
    reaching = np.searchsorted(toys, log_pvalues + _TIE, side="right").astype(float)
    reaching[1:] -= 1  # no toy counts among its own rivals
    ranks = np.log((reaching + 1) / (len(toys) + 1))

    anchor = toys[toys_in_the_tail(len(toys))]
    at_anchor = math.log((np.searchsorted(toys, anchor + _TIE, side="right") + 1) / (len(toys) + 1))
    beyond = log_pvalues - anchor
    drifting = np.minimum(at_anchor + _SLOWEST_FALL * beyond, log_pvalues + math.log(trials))
    tail = np.maximum(at_anchor + beyond, drifting)
    # Should the toys have a longer tail than foreseen, they have the last word.
    tail = np.maximum(tail, np.log(reaching / (len(toys) + 1)))
    return np.where(beyond < -_TIE, np.minimum(tail, ranks), ranks)


def default_log_pvalues(table: Floats, trends: int, windows: int) -> dict[str, float]:
    """The data's log p-value for each part, and under "auto" for the parts together.

    `table` has the deviance, the trend and the window: of the data, and then of each toy.
    """
    deviance, trend, window = table.T
    ndf = max(float(deviance[1:].var()) / 2, 1.0)  # of a shifted χ² with the toys' two moments
    parts = {
        "chi2": calibrated(chi2_logsf(deviance - deviance[1:].mean() + ndf, ndf)),
        "trend": calibrated(special.log_ndtr(-np.abs(trend)), 2 * max(trends, 1)),
        "window": calibrated(special.log_ndtr(-np.abs(window)), 2 * windows),
    }
    if not trends:
        del parts["trend"]
    least = np.min([part - math.log(SHARES[name]) for name, part in parts.items()], axis=0)
    return {name: float(part[0]) for name, part in (parts | {"auto": calibrated(least)}).items()}
