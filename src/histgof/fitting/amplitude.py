"""Does a model scale itself? Then a fitted total would be one parameter too many."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Floats
from histgof.fitting.curve import Curve

_PROBES = 512
_STEP = 1e-3
_MOST_SHRINKS = 8
_VISIBLE = 1e-5  # of the peak; below it, differences of a CDF are mostly rounding
_EXACT = 1e-6


def scaling_direction(curve: Curve, values: Floats, among: Sequence[int]) -> Floats | None:
    """The change of the parameters `among` that doubles the model to first order, if one does.

    The model is probed on a grid of its own: a few bins can be scaled by any few parameters.
    """
    each = round(_PROBES ** (1 / len(curve.edges))) + 1
    finite = [edges[np.isfinite(edges)] for edges in curve.edges]
    grid = tuple(np.linspace(edges[0], edges[-1], each) for edges in finite)
    probe = Curve(curve.model, grid, cdf=curve.cdf, integrate=curve.cdf)
    base = probe(values.tolist())
    seen = np.isfinite(base) & (base > _VISIBLE * base[np.isfinite(base)].max(initial=0))
    if not among or seen.sum() <= len(among) + 1:
        return None
    steps = _STEP * np.diag(np.where(values == 0, 1.0, np.abs(values)))[list(among)]
    for _ in range(_MOST_SHRINKS):
        changes = np.array(
            [probe((values + step).tolist())[seen] / base[seen] - 1 for step in steps]
        )
        # A step that wipes the model out would pass for a change of scale.
        if not (wild := ~(np.abs(changes) < 0.5).all(1)).any():
            break
        steps[wild] *= _STEP
    changes[wild] = 0
    sizes = np.maximum(np.abs(changes).max(1), 1e-12)
    mix = np.linalg.lstsq(changes.T / sizes, np.ones(seen.sum()))[0] / sizes
    return np.asarray(mix @ steps) if np.abs(mix @ changes - 1).max() < _EXACT else None
