"""Histograms, points and bands, as mplhep draws them."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import mplhep
import numpy as np
from matplotlib.axes import Axes

from histgof._util.arrays import Bools
from histgof.display.figure import RED
from histgof.display.labels import typeset
from histgof.display.plot_axis import Placed
from histgof.display.spectrum import Series

_CROWDED = 100  # bins


def draw_histogram(panel: Axes, x: Placed, values: Any, kind: str, **style: Any) -> list[Any]:
    """What mplhep draws for each histogram."""
    drawn = mplhep.histplot(
        values, x.edges, histtype=kind, flow="none", ax=panel, **({"yerr": False} | style)
    )
    return [artists[0] for artists in drawn]


def draw_points(panel: Axes, x: Placed, series: Series) -> Any:
    """Points with error bars, smaller where they are crowded."""
    bins = series.values.size
    size = type_size() * (1 if bins <= _CROWDED / 2 else 0.6 if bins <= _CROWDED else 0.25)
    return draw_histogram(
        panel,
        x,
        series.values,
        "errorbar",
        yerr=series.bars,
        xerr=bins <= _CROWDED and not x.is_regular,
        label=typeset(series.name),
        color=ink(),
        marker="o",
        markersize=0.36 * size,
        elinewidth=max(0.09 * size, 0.4),
        zorder=3 if bins <= _CROWDED else 0.9,  # a cloud of points must not hide the expectation
    )[0]


def draw_band(panel: Axes, x: Placed, series: Series) -> Any:
    """The intervals as a hatched band."""
    style = {"facecolor": "none", "edgecolor": "0.35", "linewidth": 0, "hatch": "/////"}
    return draw_histogram(panel, x, series.values, "band", yerr=series.bars, alpha=0.8, **style)[0]


def point_off_scale(panel: Axes, x: Placed, where: Bools, arrow: str) -> None:
    """Mark bins whose value lies beyond the panel, with the arrow "^" or "v"."""
    if where.any():
        size = 0.5 * type_size()
        inset = size * panel.figure.dpi / 72 / panel.bbox.height
        heights = np.full(where.sum(), inset if arrow == "v" else 1 - inset)
        transform = panel.get_xaxis_transform()
        panel.plot(
            x.centres[where], heights, arrow, color=RED, ms=size, transform=transform, zorder=4
        )


def ink() -> Any:
    """The colour of the data: black, unless the style is dark."""
    return mpl.rcParams["text.color"]


def type_size() -> float:
    """Markers and lines grow with the type, as the styles for talks have it."""
    return float(mpl.rcParams["font.size"])
