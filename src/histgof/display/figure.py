"""The figure that a picture is drawn on, with its title, and the legend and caption of a panel."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from histgof._util.arrays import Floats
from histgof.display.labels import readable, typeset
from histgof.errors import InputTypeError

RED = "#d01c2a"  # marks a discrepancy
# The colour-blind-safe sequences of Petroff (2021), lightened so that black points show on them.
COLOURS, MORE_COLOURS = (
    [
        mpl.colors.to_hex((0.8 * np.array(colour) + 0.2).tolist())
        for colour in mpl.color_sequences[name]
    ]
    for name in ("petroff6", "petroff10")
)
_CHARACTERS_PER_LINE = 72

# Labels are escaped for matplotlib's own mathematics, and must not reach TeX.
_SAFE_TEXT: dict[Any, Any] = {"text.usetex": False, "text.parse_math": True}
# For the dense grids of the studies, which a style with large type would wreck.
STYLE: dict[Any, Any] = _SAFE_TEXT | {
    "font.size": 10,
    "axes.labelsize": 10,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}
_HOUSE_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "figure.figsize": (6.4, 5.8),
    "font.size": 12,
    "xaxis.labellocation": "right",
    "yaxis.labellocation": "top",
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{f"{axis}tick.major.size": 6 for axis in "xy"},
    **{f"{axis}tick.minor.size": 3 for axis in "xy"},
    **{f"{axis}tick.minor.visible": True for axis in "xy"},
    "xtick.top": True,
    "ytick.right": True,
}

LegendEntry = tuple[Any, str]  # what a line of the legend shows, and its name as typed

_LONGEST_NAME = 36
_LONGEST_LINE = 44
# "ATLAS Simulation Preliminary" over the luminosity, in units of the size of the type.
_LABEL_HEIGHT, _LABEL_LENGTH = 3.0, 18.0
# The rest are shares of the panel.
_INSET = 0.04
_GAP = 0.025
_WIDEST_CAPTION = 0.45
_WIDEST_LABEL = 0.65
_TALLEST = 0.42


class ShownOnce(Figure):
    """A notebook shows the value of a cell and then each open figure: close on the first."""

    def _repr_mimebundle_(self, **_: object) -> None:
        if "inline" in mpl.get_backend():
            plt.close(self)


@contextmanager
def new_figure(width: float = 1.0, height: float = 1.0) -> Iterator[Figure]:
    """A figure in the user's style, with ours for whatever that leaves at matplotlib's default.

    `width` and `height` are multiples of the size that suits one histogram with its lower panel.
    """
    ours = {k: v for k, v in _HOUSE_STYLE.items() if mpl.rcParams[k] == mpl.rcParamsDefault[k]}
    across, down = ours.get("figure.figsize", mpl.rcParams["figure.figsize"])
    size = width * across, height * max(down, 0.9 * across)
    # The first figure starts the backend, whose own settings must outlive the context below.
    layout = ConstrainedLayoutEngine(rect=(0.005, 0.005, 0.985, 0.985))
    figure = plt.figure(figsize=size, layout=layout, FigureClass=ShownOnce)
    try:
        with mpl.rc_context(ours | _SAFE_TEXT):
            yield figure
    except BaseException:
        plt.close(figure)
        raise


@contextmanager
def callers_figure(panel: Axes) -> Iterator[Figure]:
    """The figure that holds `panel`, whose style is left as it is."""
    figure = panel.get_figure(root=True)
    assert figure is not None
    with mpl.rc_context(_SAFE_TEXT):
        yield figure


def given_axes(ax: object) -> list[Axes]:
    """The argument `ax` as a list of none, one or two axes."""
    if ax is None:
        return []
    panels: list[Any] = list(np.ravel(ax)) if isinstance(ax, np.ndarray | list | tuple) else [ax]
    if not (1 <= len(panels) <= 2 and all(isinstance(panel, Axes) for panel in panels)):
        raise InputTypeError(
            "ax must be one matplotlib Axes, or a pair for the upper and the lower panel."
        )
    return panels


def add_title(target: Figure | Axes, *titles: str) -> None:
    """Head a figure or a panel with a line for each title, above any experiment's label."""
    lines = []
    for title in filter(None, titles):
        wrapped = textwrap.wrap(readable(title), _CHARACTERS_PER_LINE, max_lines=3)
        lines += wrapped if len(wrapped) > 1 else [title]
    if not lines:
        return
    text = "\n".join(map(typeset, lines))
    if isinstance(target, Figure):
        drawn = target.suptitle(text, fontsize="medium")
    else:
        pad = 1.7 * mpl.rcParams["font.size"] if in_experiment_style() else None
        drawn = target.set_title(text, fontsize="medium", pad=pad)
    shrink_to_fit(drawn, 0.97 * target.bbox.width)


def in_experiment_style() -> bool:
    """Whether one of mplhep's styles is in use, so that an experiment's label is to be expected."""
    return any(name.startswith("TeX Gyre") for name in mpl.rcParams["font.sans-serif"])


def shrink_to_fit(text: Text, pixels: float) -> None:
    """Make the type smaller if a line is longer than `pixels`."""
    box = text.get_window_extent()
    length = box.height if text.get_rotation() == 90 else box.width
    if length > pixels > 0:
        text.set_fontsize(float(text.get_fontsize()) * pixels / length)


def annotate(panel: Axes, caption: Sequence[str], entries: Sequence[LegendEntry]) -> list[Bbox]:
    """Add the caption and the legend. Returns the parts of the panel that they cover."""
    size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    size = min(size, 0.9 * mpl.rcParams["font.size"]) if size > 14 else size
    covered = [_add_caption(panel, caption, size)] if caption else []
    labels = [box.transformed(panel.transAxes.inverted()) for box in _labels_in_corner(panel, None)]
    taken = min(max((box.x1 for box in covered + labels), default=0.0), _WIDEST_LABEL)
    if in_experiment_style() and not labels:
        # In type so large that a long label would not fit, it goes above the panel, as in CMS.
        label = _INSET + _LABEL_LENGTH * _type_pixels(panel) / panel.bbox.width
        taken = max(taken, label if label < _WIDEST_LABEL else _WIDEST_CAPTION)
    if entries:
        legend = _in_panel(panel, _add_legend(panel, entries, size, 1 - taken - _INSET))
        if in_experiment_style():  # a label above the panel will make it lower, but not the legend
            legend.y0 -= 0.1 * legend.height
        covered.append(legend)
    return covered


def make_headroom(panel: Axes, covered: Sequence[Bbox], edges: Floats, tops: Floats) -> None:
    """Raise the upper limit until what reaches `tops` in each bin passes below `covered`."""
    across = panel.get_xaxis_transform() - panel.transAxes
    shares = across.transform(np.column_stack([edges, np.zeros_like(edges)]))[:, 0]
    scale = panel.yaxis.get_transform()
    bottom = panel.get_ylim()[0]
    low, high = scale.transform(np.array(panel.get_ylim()))
    for box in covered:
        beneath = tops[(shares[1:] > box.x0 - _GAP) & (shares[:-1] < box.x1 + _GAP)]
        if (beneath > bottom).any():
            tallest = scale.transform(np.array([np.nanmax(beneath)]))[0]
            high = max(high, low + (tallest - low) / max(box.y0 - _GAP, 0.2))
    with np.errstate(over="ignore"):
        top = scale.inverted().transform(np.array([high]))[0]
    panel.set_ylim(bottom, min(top, 1e300))


def _add_caption(panel: Axes, lines: Sequence[str], size: float) -> Bbox:
    caption = panel.annotate(
        "\n".join(typeset(line, _LONGEST_LINE) for line in lines),
        (0, 1),
        xycoords=partial(_below_labels, panel),
        va="top",
        fontsize=size,
        linespacing=1.35,
        annotation_clip=False,
        in_layout=False,
    )
    box = _in_panel(panel, caption)
    caption.set_fontsize(size * min(1, _WIDEST_CAPTION / box.width, _TALLEST / box.height))
    box = _in_panel(panel, caption)
    if in_experiment_style() and not _labels_in_corner(panel, None):
        label = _LABEL_HEIGHT * _type_pixels(panel)
        box = Bbox([[box.x0, box.y0 - min(label / panel.bbox.height, 0.25)], [box.x1, 1]])
    return box


def _type_pixels(panel: Axes) -> float:
    return float(mpl.rcParams["font.size"] * panel.figure.dpi / 72)


def _labels_in_corner(panel: Axes, renderer: Any) -> list[Bbox]:
    """Where the user has written in the top left corner."""
    corner = Bbox([[0, 0.65], [_WIDEST_CAPTION, 0.98]]).transformed(panel.transAxes)
    written = [t for t in panel.texts if t.get_text() and not isinstance(t, Annotation)]
    boxes = (text.get_window_extent(renderer) for text in written)
    return [box for box in boxes if box.overlaps(corner)]


def _below_labels(panel: Axes, renderer: Any) -> Bbox:
    """The room for the caption. It is asked for at each drawing, so it yields to later labels."""
    free = Bbox([[1.25 * _INSET, 0], [1, 1 - 1.25 * _INSET]]).transformed(panel.transAxes)
    gap = _GAP * panel.bbox.height
    top = min((box.y0 - gap for box in _labels_in_corner(panel, renderer)), default=free.y1)
    return Bbox([[free.x0, free.y0], [free.x1, top]])


def _add_legend(panel: Axes, entries: Sequence[LegendEntry], size: float, width: float) -> Legend:
    """The legend in one or two columns, whichever lets the type stay larger."""
    handles = [handle for handle, _ in entries]
    names = [typeset(name, _LONGEST_NAME) for _, name in entries]

    def legend(columns: int, fontsize: float) -> Legend:
        made = panel.legend(
            handles,
            names,
            loc="upper right",
            bbox_to_anchor=(1 - _INSET, 1 - _INSET),
            ncols=columns,
            fontsize=fontsize,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            labelspacing=0.35,
            handlelength=1.3,
            handletextpad=0.5,
            columnspacing=0.9,
        )
        made.set_in_layout(False)
        return made

    factors = {}
    for columns in (1, 2) if len(entries) > 5 else (1,):
        box = _in_panel(panel, legend(columns, size))
        factors[columns] = min(1, (width - _GAP) / box.width, _TALLEST / box.height)
    columns = max(factors, key=lambda columns: (factors[columns], columns))
    return legend(columns, size * factors[columns])


def _in_panel(panel: Axes, artist: Legend | Annotation) -> Bbox:
    return artist.get_window_extent().transformed(panel.transAxes.inverted())
