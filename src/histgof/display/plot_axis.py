"""Where the bins of one axis go in a picture, and how they are labelled."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

from histgof._util.arrays import Floats
from histgof.binned import Axis
from histgof.display.rows import bin_label
from histgof.display.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30
_LONGEST_LABEL = 24
_LONGEST_TITLE = 60
_CHARACTERS_ACROSS = 60
_FLOW_WIDTH = 0.04  # of the finite range
_LOG_SPAN = 100

LARGEST_DRAWN = 1e150  # near the end of floating point, matplotlib's ticks and margins overflow


@dataclass(frozen=True)
class Placed:
    """An axis with finite `edges` to draw on: categories get unit bins, flow bins a strip."""

    axis: Axis
    edges: Floats
    whole_ticks: bool = False
    log: bool = False

    @classmethod
    def numbered(cls, bins: int) -> Placed:
        """Bins of unknown edges, centred on their indices."""
        edges = np.arange(-0.5, bins, dtype=np.float64)
        return cls(Axis(tuple(edges), title="bin"), edges, whole_ticks=True)

    @classmethod
    def of(cls, axis: Axis) -> Placed:
        """Place the bins of `axis`, logarithmically if that evens out their widths."""
        if axis.edges is None:
            return cls(axis, cls.numbered(len(axis)).edges)
        edges = np.array(axis.edges, dtype=float)
        if not np.all(edges[1:] > edges[:-1]):  # ROOT stores such axes
            return cls.numbered(len(axis))
        finite = edges[np.isfinite(edges)]
        if finite.any() and not 1 / LARGEST_DRAWN < np.abs(finite).max() < LARGEST_DRAWN:
            return cls.numbered(len(axis))
        log = _suits_log(finite)
        ends = np.log(finite) if log else finite if finite.size else np.zeros(1)
        strip = _FLOW_WIDTH * (np.ptp(ends) or 1.0)
        beyond = np.array([ends[0] - strip, ends[-1] + strip])
        return cls(axis, np.clip(edges, *(np.exp(beyond) if log else beyond)), log=log)

    @property
    def centres(self) -> Floats:
        """The middle of each bin as drawn."""
        low, high = self.edges[:-1], self.edges[1:]
        return np.sqrt(low) * np.sqrt(high) if self.log else (low + high) / 2

    @property
    def title(self) -> str:
        """The axis title, cut to fit."""
        return _cut(self.axis.title, _LONGEST_TITLE)

    def bin_title(self, index: int) -> str:
        """A heading for the slice at one bin."""
        label = _cut(bin_label(self.axis, index), _LONGEST_LABEL)
        return f"{_cut(self.axis.title, 12)}: {label}" if self.axis.title else label

    def apply(self, panel: Axes, direction: str, *, labelled: bool = True, across: int = 1) -> None:
        """Set the scale, range and ticks of the "x" or "y" of a panel, one of `across`."""
        drawn = panel.xaxis if direction == "x" else panel.yaxis
        scale = {f"{direction}scale": "log"} if self.log else {}
        panel.set(**scale, **{f"{direction}lim": (self.edges[0], self.edges[-1])})
        if self.axis.labels is not None:
            step = math.ceil(len(self.axis) * across / _MOST_LABELS)
            labels = [_cut(label, _LONGEST_LABEL) for label in self.axis.labels[::step]]
            width = (max(map(len, labels)) + 1) * len(labels) * across
            slanted = direction == "x" and width > _CHARACTERS_ACROSS
            slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
            drawn.set_ticks(self.centres[::step], labels, minor=False, parse_math=False, **slant)
            drawn.set_ticks([], minor=True)
        elif self.whole_ticks:
            drawn.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        self._mark_flow(panel, direction, labelled)

    def _mark_flow(self, panel: Axes, direction: str, labelled: bool) -> None:
        if self.axis.edges is None:
            return
        upright = direction == "x"
        for name, end, inner in (("underflow", 0, 1), ("overflow", -1, -2)):
            if math.isfinite(self.axis.edges[end]):
                continue
            rule = panel.axvline if upright else panel.axhline
            rule(self.edges[inner], color="0.4", linestyle=":", linewidth=1)
            if labelled:
                panel.annotate(
                    name,
                    (self.centres[end], 0.98) if upright else (0.9, self.centres[end]),
                    xycoords=("data", "axes fraction") if upright else ("axes fraction", "data"),
                    rotation=90 * upright,
                    ha="center" if upright else "right",
                    va="top" if upright else "center",
                    fontsize=8,
                    color="0.25",
                    bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
                )


def _suits_log(edges: Floats) -> bool:
    if edges.size < 4 or edges[0] <= 0 or edges[-1] < _LOG_SPAN * edges[0]:
        return False
    linear, logarithmic = np.diff(edges), np.diff(np.log(edges))
    return bool(linear.min() / linear.sum() < 0.2 * logarithmic.min() / logarithmic.sum())


def _cut(text: str, length: int) -> str:
    text = printable(text)
    return text if len(text) <= length else text[: length - 1] + "…"
