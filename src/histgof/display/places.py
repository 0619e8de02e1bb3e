"""Places in a histogram, in words: "between 340 and 360 GeV"."""

from __future__ import annotations

import math
from collections.abc import Sequence

from histgof.binned import Axis
from histgof.display.labels import readable, split_unit

Ranges = Sequence[tuple[int, int]]  # a (start, stop) for each axis, counting tested flow bins

_MOST_CATEGORIES = 3


def place(axes: Sequence[Axis], bins: Ranges) -> str:
    """Where a block of bins lies.

    >>> mass = Axis((300, 320, 340, 360, math.inf), title="m [GeV]", overflow=True)
    >>> place([mass], [(2, 3)]), place([mass], [(3, 4)])
    ('between 340 and 360 GeV', 'in the overflow, above 360 GeV')
    >>> place([mass, Axis(labels=("e", "mu"), title="lepton")], [(0, 2), (1, 2)])
    "for m between 300 and 340 GeV, lepton in 'mu'"
    """
    if len(bins) == 1:
        return along(axes[0] if axes else None, *bins[0])
    limited = [
        f"{axis_name(axes, i)} {along(axis, *bins[i])}"
        for i, axis in enumerate(axes)
        if tuple(bins[i]) != (0, len(axis))
    ]
    return "for " + ", ".join(limited) if limited else "in the whole histogram"


def axis_name(axes: Sequence[Axis], index: int) -> str:
    """What an axis shows, without its unit; or else x, y or z."""
    axis = axes[index]
    fallback = "xyz"[index] if index < 3 else f"axis {index}"
    return readable(split_unit(axis.title)[0] or axis.name) or fallback


def along(axis: Axis | None, start: int, stop: int) -> str:
    """A range of bins on one axis. None stands for bins of unknown edges."""
    if axis is None:
        return f"in bin {start}" if stop == start + 1 else f"in bins {start} to {stop - 1}"
    if axis.edges is None:
        names = [f"'{label}'" for label in (axis.labels or ())[start:stop]]
        few = len(names) <= _MOST_CATEGORIES
        return "in " + (", ".join(names) if few else f"{names[0]} to {names[-1]}")
    low, high = axis.edges[start], axis.edges[stop]
    if math.isfinite(low) and math.isfinite(high):
        return f"between {_edge(axis.edges, start)} and {edge_with_unit(axis, stop)}"
    alone = stop == start + 1
    if math.isfinite(low):
        return (
            "in the overflow, " * (alone and axis.overflow) + f"above {edge_with_unit(axis, start)}"
        )
    if math.isfinite(high):
        return (
            "in the underflow, " * (alone and axis.underflow)
            + f"below {edge_with_unit(axis, stop)}"
        )
    return "over the whole range"


def edge_with_unit(axis: Axis | None, index: int) -> str:
    """The lower edge of a bin, as in "340 GeV"."""
    if axis is None or axis.edges is None:
        return f"bin {index}"
    return f"{_edge(axis.edges, index)} {readable(split_unit(axis.title)[1])}".rstrip()


def _edge(edges: Sequence[float], index: int) -> str:
    """An edge to three digits of the bins beside it, which drops the noise of floating point."""
    edge = edges[index]
    gaps = [abs(other - edge) for other in edges[max(index - 1, 0) : index + 2]]
    width = min((gap for gap in gaps if 0 < gap < math.inf), default=0)
    if width and abs(edge) < 1e300:  # rounding a larger one can overflow
        edge = round(edge, 2 - math.floor(math.log10(width * 0.999)))
    return f"{edge:z.12g}"
