"""The `range` argument: which bins a fit uses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, as_floats
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.notes import Text

FILLED = "filled"


@dataclass(frozen=True)
class Region:
    """The fitted bins: their `edges` along each axis, and a flat mask of those `inside`."""

    edges: tuple[Floats, ...]
    inside: Bools

    @classmethod
    def of(cls, data: Binned, range: Any) -> Region:
        """Read the `range` argument."""
        edges = edges_of(data)
        if range is None:
            kept = [np.ones(len(e) - 1, dtype=bool) for e in edges]
        elif isinstance(range, str):
            kept = _first_to_last_filled(data, range)
        else:
            kept = [_centred_in(e, pair) for e, pair in _by_axis(edges, range)]
        box = tuple(slice(at[0], at[-1] + 1) for at in map(np.flatnonzero, kept))
        inside = np.zeros(data.shape, dtype=bool)
        inside[box] = True
        own = tuple(e[part.start : part.stop + 1] for e, part in zip(edges, box, strict=True))
        return cls(own, inside.ravel())

    @property
    def shape(self) -> tuple[int, ...]:
        """How many bins it has along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    def spread(self, values: Floats, outside: float) -> Floats:
        """One value for each bin of the histogram, from `values` for the fitted ones."""
        whole = np.full(self.inside.shape, outside)
        whole[self.inside] = values
        return whole

    def __str__(self) -> str:
        return " x ".join(f"[{edges[0]:g}, {edges[-1]:g}]" for edges in self.edges)


def edges_of(data: Binned) -> list[Floats]:
    """The edges along each axis. Bins without edges are centred on their indices."""
    if not data.axes:
        return [np.arange(-0.5, data.shape[0], dtype=np.float64)]
    for number, axis in enumerate(data.axes):
        if axis.edges is None or not (np.diff(axis.edges) > 0).all():
            raise InputError(
                f"Axis {number} of h has no increasing edges, so no curve can be fitted along it. "
                "Fit a slice or a projection without that axis."
            )
    return [np.array(axis.edges, dtype=np.float64) for axis in data.axes]


def _first_to_last_filled(data: Binned, word: str) -> list[Bools]:
    if word != FILLED:
        raise InputError(f"range is {word!r}. Give (low, high), a pair for each axis, or 'filled'.")
    filled = np.nonzero(((data.sumw != 0) | (data.sumw2 > 0)).reshape(data.shape))
    return [np.isin(np.arange(size), at) for size, at in zip(data.shape, filled, strict=True)]


def _by_axis(edges: list[Floats], range: Any) -> list[tuple[Floats, Any]]:
    pairs = list(range) if np.iterable(range) else []
    if len(edges) == 1 and len(pairs) != 1:
        pairs = [range]
    if len(pairs) != len(edges):
        raise InputError(f"range is {range!r}. Give (low, high) for each of {len(edges)} axes.")
    return list(zip(edges, pairs, strict=True))


def _centred_in(edges: Floats, pair: Any) -> Bools:
    low, high = interval(pair, "range")
    centres = (edges[:-1] + edges[1:]) / 2
    kept = (centres >= low) & (centres <= high)
    if not kept.any():
        raise InputError(
            Text(
                "`range` runs from {low:g} to {high:g}, which holds the centre of no bin. "
                "The axis runs from {first:g} to {last:g}.",
                low=low,
                high=high,
                first=edges[0],
                last=edges[-1],
            )
        )
    return kept


def interval(pair: Any, name: str) -> tuple[float, float]:
    """A (low, high) argument, in which None leaves an end, or both, open."""
    ends = [None, None] if pair is None else list(pair) if np.iterable(pair) else []
    if len(ends) == 2 and not any(np.iterable(end) for end in ends):
        low = -np.inf if ends[0] is None else float(as_floats(ends[0], name))
        high = np.inf if ends[1] is None else float(as_floats(ends[1], name))
        if low < high:
            return low, high
    raise InputError(f"{name} is {pair!r}. Give (low, high) with low < high; None is an open end.")
