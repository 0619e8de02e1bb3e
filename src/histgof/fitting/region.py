"""The `range` argument: which bins a fit uses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, as_floats
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.notes import Text

FILLED = "filled"
_MOST_NAMED = 4


@dataclass(frozen=True)
class FitRegion:
    """The bins to fit, and the smallest grid that holds them.

    `edges` are those of the grid along each axis. `inside` marks the fitted bins among all of the
    histogram's, and `kept` among those of the grid. Both are flat.
    """

    edges: tuple[Floats, ...]
    inside: Bools
    kept: Bools

    @classmethod
    def of(cls, data: Binned, range: Any) -> FitRegion:
        """The bins in `range` that are not masked."""
        edges = edges_of(data)
        if range is None:
            chosen = [np.ones(len(e) - 1, dtype=bool) for e in edges]
        elif isinstance(range, str):
            chosen = _first_to_last_filled(data, range)
        else:
            chosen = [_centred_in(e, ranges) for e, ranges in _by_axis(edges, range)]
        inside = reduce(np.logical_and.outer, chosen)
        if data.mask is not None:
            inside = inside & ~data.mask.reshape(data.shape)
        if not inside.any():
            raise InputError(Text("Every bin in `range` is masked. Widen it, or mask fewer."))
        box = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(inside))
        own = tuple(e[part.start : part.stop + 1] for e, part in zip(edges, box, strict=True))
        return cls(own, inside.ravel(), inside[box].ravel())

    @property
    def shape(self) -> tuple[int, ...]:
        """How many bins the grid has along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @cached_property
    def volumes(self) -> Floats:
        """The width, area or volume of each fitted bin."""
        return reduce(np.multiply.outer, map(np.diff, self.edges)).ravel()[self.kept]

    def spread(self, values: Floats, outside: float) -> Floats:
        """One value for each bin of the histogram, from `values` for the fitted ones."""
        whole = np.full(self.inside.shape, outside)
        whole[self.inside] = values
        return whole

    def on_grid(self, values: Floats) -> Floats:
        """The `values` of the fitted bins in the shape of the grid, with 0 in its gaps."""
        grid = np.zeros(self.kept.shape)
        grid[self.kept] = values
        return grid.reshape(self.shape)

    def __str__(self) -> str:
        if len(self.edges) > 1:
            return " x ".join(f"[{edges[0]:g}, {edges[-1]:g}]" for edges in self.edges)
        ends = self.edges[0][np.diff(self.kept, prepend=False, append=False)].reshape(-1, 2)
        if len(ends) > _MOST_NAMED:
            return f"{len(ends)} parts of [{ends[0, 0]:g}, {ends[-1, 1]:g}]"
        return " and ".join(f"[{low:g}, {high:g}]" for low, high in ends)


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
    spans = (np.arange(at.min(), at.max() + 1) for at in filled)
    return [np.isin(np.arange(size), span) for size, span in zip(data.shape, spans, strict=True)]


def _by_axis(edges: list[Floats], range: Any) -> list[tuple[Floats, Any]]:
    pairs = list(range) if np.iterable(range) else []
    if len(edges) == 1 and len(pairs) != 1:
        pairs = [range]
    if len(pairs) != len(edges):
        raise InputError(f"range is {range!r}. Give (low, high) for each of {len(edges)} axes.")
    return list(zip(edges, pairs, strict=True))


def _centred_in(edges: Floats, pair: Any) -> Bools:
    """The bins whose centres lie within one (low, high), or within any of a list of them."""
    if np.iterable(pair) and (pair := list(pair)) and all(map(_is_pair, pair)):
        return np.asarray(np.any([_centred_in(edges, each) for each in pair], axis=0))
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


def _is_pair(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def interval(pair: Any, name: str) -> tuple[float, float]:
    """A (low, high) argument, in which None leaves an end, or both, open."""
    ends = [None, None] if pair is None else list(pair) if np.iterable(pair) else []
    if len(ends) == 2 and not any(np.iterable(end) for end in ends):
        low = -np.inf if ends[0] is None else float(as_floats(ends[0], name))
        high = np.inf if ends[1] is None else float(as_floats(ends[1], name))
        if low < high:
            return low, high
    raise InputError(f"{name} is {pair!r}. Give (low, high) with low < high; None is an open end.")
