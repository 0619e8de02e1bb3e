"""Where integers that lie on bin edges were filled.

Rounding decides that, and each library rounds in its own way: with 100 bins from 0 to 100,
boost-histogram puts 29 in bin 28, since 29 / 100 * 100 is 28.999999999999996. A histogram that
has been through a file or a conversion does not say which library filled it.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.binning.axes import as_read, edge_array, in_range, without_flow
from histgof.binned import Axis

_ON_EDGE, _PAST = 1e-9, 1e-6


def edges_as_filled(axis: Axis) -> list[Floats]:
    """The edges, and then each different way in which a library would have filled integers.

    In those, an edge is moved past an integer that went into the bin before it.
    """
    edges = edge_array(without_flow(axis))
    values, bins = np.rint(edges), len(edges) - 1
    on_integer = np.abs(edges - values) < _ON_EDGE
    low, high = np.where(on_integer, values, edges)[[0, -1]]
    span, direction = high - low, np.sign(high - low)
    found = [
        as_read(axis).integer_bins,
        np.searchsorted(direction * edges, direction * values, side="right") - 1,  # NumPy
    ]
    if np.allclose(np.diff(edges), span / bins, rtol=1e-9, atol=0):
        width = span / bins
        guess = np.floor((values - low) / width)
        found += [
            np.floor((values - low) / span * bins),  # boost-histogram
            np.floor(bins * (values - low) / span),  # older ROOT
            guess - (values < low + width * guess) + (low + width * (guess + 1) <= values),  # ROOT
        ]
    inner = np.arange(bins + 1)
    on_integer[[0, -1]] = False  # every library gets the ends right
    moved = (on_integer & (index < inner) for index in found if index is not None)
    variants: dict[tuple[int, ...], Floats] = {(): edge_array(axis)}
    for went_back in moved:
        if (key := tuple(np.flatnonzero(went_back).tolist())) not in variants:
            variants[key] = edge_array(axis).copy()
            variants[key][in_range(axis).start + np.array(key)] += direction * _PAST
    return list(variants.values())


def edges_as_wrapped(turn: Floats, axis: Axis) -> Floats:
    """The edges of one turn around a circular axis, moved as boost-histogram wraps integers."""
    edges, values, bins = edge_array(without_flow(axis)), np.rint(turn), len(turn) - 1
    position = (values - edges[0]) / (edges[-1] - edges[0])
    went_back = np.floor((position - np.floor(position)) * bins) != np.arange(bins + 1) % bins
    on_integer = np.abs(turn - values) < _ON_EDGE
    return np.asarray(turn + np.sign(edges[-1] - edges[0]) * _PAST * (went_back & on_integer))
