"""Pulls of a 2D histogram as a map, and of a 3D one as a map for each slice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from histgof._util.arrays import Floats
from histgof.display.figure import add_title, shrink_to_fit
from histgof.display.labels import typeset
from histgof.display.spectrum import MarkedWindow, PlotAxis, in_groups

MOST_SLICES = 12
_MOST_CELLS = 200  # along an axis: each is still wider than a pixel
_SMALLEST_FRAME = 0.03  # of the map
_UNUSED_GREY = "0.72"


@dataclass(frozen=True)
class PullMap:
    """The pulls over two axes, with a heading, and the range of bins to frame."""

    x: PlotAxis
    y: PlotAxis
    pulls: Floats
    heading: str = ""
    frame: tuple[tuple[int, int], ...] = ()


def pull_maps(
    axes: Sequence[PlotAxis], pulls: Floats, mark: MarkedWindow | None, most: int
) -> list[PullMap]:
    """The map of a 2D histogram, or of the `most` discrepant slices of a 3D one."""
    if len(axes) == 2:
        return [PullMap(axes[0], axes[1], pulls, frame=mark.bins if mark else ())]
    # Slicing the shortest axis needs the fewest panels.
    along = min((2, 1, 0), key=lambda i: pulls.shape[i])
    x, y = (axis for i, axis in enumerate(axes) if i != along)
    slices = np.moveaxis(pulls, along, 0)
    largest = np.where(np.isnan(slices), -1, np.abs(slices)).max(axis=(1, 2))
    marked = range(*mark.bins[along]) if mark else range(0)
    frame = tuple(bins for i, bins in enumerate(mark.bins) if i != along) if mark else ()
    ranked = sorted(range(len(slices)), key=lambda i: (i not in marked, -largest[i]))
    return [
        PullMap(x, y, slices[i], axes[along].bin_title(i), frame if i in marked else ())
        for i in sorted(ranked[:most])
    ]


def grid_shape(panels: int) -> tuple[int, int]:
    """The rows and columns for so many panels."""
    columns = math.ceil(math.sqrt(panels))
    return math.ceil(panels / columns), columns


def add_grid(figure: Figure, panels: int) -> list[Axes]:
    """The axes for so many maps."""
    return [figure.add_subplot(*grid_shape(panels), i + 1) for i in range(panels)]


def draw_pull_maps(maps: Sequence[PullMap], panels: Sequence[Axes], caption: Sequence[str]) -> None:
    """Draw the maps on one colour scale that is symmetric about zero, with the caption below."""
    pulls = np.array([one.pulls for one in maps])
    reach = max(3.0, np.abs(pulls[np.isfinite(pulls)]).max(initial=0))
    scale = Normalize(-reach, reach)
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad=_UNUSED_GREY, over="k", under="k")
    rows, columns = grid_shape(len(maps))
    for i, (whole, panel) in enumerate(zip(maps, panels, strict=True)):
        one = _thinned(whole, _MOST_CELLS // (1 if columns == 1 else 2))
        # Matplotlib would take an infinite pull for a missing one.
        shown = np.clip(one.pulls.T, -2 * reach, 2 * reach)
        edges = one.x.edges, one.y.edges
        mesh = panel.pcolormesh(*edges, shown, cmap=colours, norm=scale, rasterized=True)
        lowest, leftmost = i + columns >= len(maps), i % columns == 0
        one.x.apply(panel, "x", titled=lowest)
        one.y.apply(panel, "y", titled=leftmost)
        panel.tick_params(which="both", labelbottom=lowest, labelleft=leftmost)
        if len(maps) > 1:
            add_title(panel, one.heading)
        if one.frame:
            _frame(panel, one)
        shrink_to_fit(panel.xaxis.label, panel.bbox.width)
        shrink_to_fit(panel.yaxis.label, panel.bbox.height)
    keys = {"grey: not tested": np.isnan(pulls), "black: infinite": np.isinf(pulls)}
    key = ", ".join(words for words, where in keys.items() if where.any())
    bar = panels[0].figure.colorbar(mesh, ax=list(panels), aspect=25, pad=0.02)
    bar.set_label(f"Pull ({key})" if key else "Pull")
    shrink_to_fit(bar.ax.yaxis.label, bar.ax.bbox.height)
    if len(maps) == 1 and maps[0].heading:
        caption = [maps[0].heading, *caption]
    _write_below(panels[(rows - 1) * columns], caption, columns)
    panels[0].figure.sca(panels[0])


def _thinned(whole: PullMap, most: int) -> PullMap:
    """Blocks of bins, each with the largest pull in it."""
    across, up = whole.x.group_starts(most), whole.y.group_starts(most)
    highest, lowest = (
        extreme.reduceat(extreme.reduceat(whole.pulls, across, axis=0), up, axis=1)
        for extreme in (np.fmax, np.fmin)
    )
    return PullMap(
        whole.x.grouped(across),
        whole.y.grouped(up),
        np.where(highest >= -lowest, highest, lowest),
        whole.heading,
        tuple(map(in_groups, whole.frame, (across, up))),
    )


def _frame(panel: Axes, one: PullMap) -> None:
    """Frame the window, widely enough that the frame does not hide it."""
    corners = np.column_stack([one.x.edges[list(one.frame[0])], one.y.edges[list(one.frame[1])]])
    to_panel = panel.transData - panel.transAxes
    low, high = to_panel.transform(corners)
    margin = np.maximum(_SMALLEST_FRAME - (high - low), 0) / 2
    low, high = to_panel.inverted().transform([low - margin, high + margin])
    width = 0.15 * mpl.rcParams["font.size"]
    halo = [withStroke(linewidth=2.2 * width, foreground="white")]
    style = {"fill": False, "edgecolor": "black", "linewidth": width, "path_effects": halo}
    panel.add_artist(Rectangle(low, *(high - low), clip_on=False, zorder=5, **style))


def _write_below(panel: Axes, lines: Sequence[str], columns: int) -> None:
    """A map has no empty corner, and the strip above it is for an experiment's label."""
    caption = panel.annotate(
        "\n".join(map(typeset, lines)),
        (0, 0),
        xycoords=("axes fraction", panel.xaxis.label),
        xytext=(0, -4),
        textcoords="offset points",
        va="top",
        fontsize="small",
        annotation_clip=False,
    )
    shrink_to_fit(caption, 0.95 * columns * panel.bbox.width)
