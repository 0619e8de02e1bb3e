"""Corrections of many p-values for one another, in log10 so that none underflows."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from histgof._util.arrays import Floats

_ROUNDING = 1e-12


def _holm(ranked: Floats) -> Floats:
    return np.maximum.accumulate(ranked + np.log10(np.arange(len(ranked), 0, -1)))


def _benjamini_hochberg(ranked: Floats) -> Floats:
    scaled = ranked + np.log10(len(ranked) / np.arange(1, len(ranked) + 1))
    return np.minimum.accumulate(scaled[::-1])[::-1]


CORRECTIONS = {"holm": _holm, "bh": _benjamini_hochberg}


def correct(log10_pvalues: Mapping[str, float], correction: str) -> dict[str, float]:
    """The corrected value of each that is not NaN, smallest first."""
    ranked = sorted((p, name) for name, p in log10_pvalues.items() if not math.isnan(p))
    corrected = np.minimum(CORRECTIONS[correction](np.array([p for p, _ in ranked])), 0.0)
    return {name: float(p) for (_, name), p in zip(ranked, corrected, strict=True)}


def rejects(log10_pvalue: float, alpha: float) -> bool:
    """Whether the p-value is at most alpha; toys can give exactly alpha."""
    return log10_pvalue <= math.log10(alpha) + _ROUNDING
