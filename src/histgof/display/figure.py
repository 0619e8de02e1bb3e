"""The figure that a picture is drawn on: a new one, or the caller's."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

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
