"""Pulls of a 2D histogram as a map, and of a 3D one as a map for each slice."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.colors import Normalize

from histgof._util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from histgof.display.plot_axis import Placed

_MOST_SLICES = 12
_UNUSED_GREY = "0.72"


def draw_pull_maps(figure: Figure, axes: list[Placed], pulls: Floats) -> None:
    """Fill `figure` with maps on one colour scale, symmetric about zero."""
    reach = max(3.0, np.abs(pulls[np.isfinite(pulls)]).max(initial=0))
    scale = Normalize(-reach, reach)
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad=_UNUSED_GREY, over="k", under="k")
    x, y, maps, caption = _slices(axes, pulls)
    columns = math.ceil(math.sqrt(len(maps)))
    rows = math.ceil(len(maps) / columns)
    if columns > 1:
        figure.set_size_inches(max(6.4, 2.2 * columns + 1), 2.1 * rows + 1.3)
    panels = []
    for i, (name, values) in enumerate(maps):
        panel = figure.add_subplot(rows, columns, i + 1)
        # Matplotlib would take an infinite pull for a missing one.
        shown = np.clip(values.T, -2 * reach, 2 * reach)
        mesh = panel.pcolormesh(x.edges, y.edges, shown, cmap=colours, norm=scale, rasterized=True)
        x.apply(panel, "x", labelled=columns == 1, across=columns)
        y.apply(panel, "y", labelled=columns == 1, across=rows)
        lowest, leftmost = i + columns >= len(maps), i % columns == 0
        panel.tick_params(which="both", labelbottom=lowest, labelleft=leftmost)
        panel.set_xlabel(x.title if lowest else "", parse_math=False)
        panel.set_ylabel(y.title if leftmost else "", parse_math=False)
        panel.set_title(name, fontsize=9, parse_math=False)
        panels.append(panel)
    keys = {"grey: not used": np.isnan(pulls), "black: infinite": np.isinf(pulls)}
    legend = ", ".join(key for key, where in keys.items() if where.any())
    figure.colorbar(mesh, ax=panels, label=f"pull ({legend})" if legend else "pull", aspect=30)
    if caption:
        figure.supxlabel(caption, fontsize=9)


def _slices(
    axes: list[Placed], pulls: Floats
) -> tuple[Placed, Placed, list[tuple[str, Floats]], str]:
    """The two axes of the maps, each map with its name, and what was left out."""
    if len(axes) == 2:
        return axes[0], axes[1], [("", pulls)], ""
    # Slicing the shortest axis needs the fewest panels.
    along = min((2, 1, 0), key=lambda i: pulls.shape[i])
    x, y = (axis for i, axis in enumerate(axes) if i != along)
    stack = np.moveaxis(pulls, along, 0)
    largest = np.where(np.isnan(stack), -1, np.abs(stack)).max(axis=(1, 2))
    chosen = np.sort(np.argsort(-largest, kind="stable")[:_MOST_SLICES])
    caption = f"the {chosen.size} of {len(stack)} slices with the largest pulls"
    maps = [(axes[along].bin_title(int(i)), stack[i]) for i in chosen]
    return x, y, maps, caption if chosen.size < len(stack) else ""
