"""Pictures of a fitted model: the pulls of its parameters, and the distribution of its toys."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from histgof._util.arrays import Floats
from histgof.display.figure import COLOURS, RED, annotate, make_headroom
from histgof.display.labels import typeset

_MOST_PARAMETERS = 20
_LONGEST_NAME = 28


def draw_parameter_pulls(panel: Axes, names: Sequence[str], pulls: Floats, errors: Floats) -> None:
    """The most pulled parameters. Pulls and errors are in units of the error before the fit."""
    shown = np.argsort(-np.nan_to_num(np.abs(pulls)), kind="stable")[:_MOST_PARAMETERS]
    rows = np.arange(shown.size)
    # The colours that CMS uses for 68% and 95% bands.
    panel.axvspan(-2, 2, color="#f5bb54", alpha=0.45, linewidth=0)
    panel.axvspan(-1, 1, color="#a9cfae", linewidth=0)
    panel.axvline(0, color="0.3", linewidth=0.8)
    size = mpl.rcParams["font.size"]
    bars = np.nan_to_num(errors[shown], posinf=0.0)
    panel.errorbar(pulls[shown], rows, xerr=bars, fmt="o", color="black", ms=0.36 * size, lw=1.2)
    reach = max(2.8, 1.1 * np.nanmax(np.abs(pulls[shown]) + np.minimum(bars, 1), initial=0))
    room = panel.bbox.height * 72 / panel.figure.dpi / (shown.size + 1)
    labels = [typeset(names[i], _LONGEST_NAME) for i in shown]
    panel.set_yticks(rows, labels, fontsize=min(0.85 * size, 0.8 * room), parse_math=True)
    panel.yaxis.set_minor_locator(NullLocator())
    largest = f", largest {shown.size} of {len(names)}" if shown.size < len(names) else ""
    panel.set(xlim=(-reach, reach), ylim=(shown.size - 0.3, -0.7))
    panel.set_xlabel(rf"Pull $(\hat\theta - \theta_0) / \Delta\theta${largest}")


def draw_toys(panel: Axes, toys: Floats, observed: float, statistic: str) -> None:
    """The distribution of a statistic in toys, with the tail beyond the observed value shaded."""
    toys = toys[np.isfinite(toys)]
    counts, edges = np.histogram(toys, int(np.clip(np.sqrt(toys.size), 5, 50)))
    style = {"yerr": False, "flow": "none", "histtype": "fill", "linewidth": 0, "ax": panel}
    body = mplhep.histplot(counts, edges, color=COLOURS[0], alpha=0.5, **style)[0][0]
    if observed < edges[-1]:
        first = max(int(np.searchsorted(edges, observed, "right")) - 1, 0)
        tail = [max(observed, edges[0]), *edges[first + 1 :]]
        mplhep.histplot(counts[first:], np.array(tail), color=COLOURS[0], **style)
    # A value far beyond the toys would squeeze them into one line.
    span = edges[-1] - edges[0]
    place = min(observed, edges[-1] + span)
    panel.set(
        xlim=(min(edges[0], place) - 0.05 * span, max(edges[-1], place) + 0.1 * span),
        ylim=(0, 1.05 * max(counts.max(), 1)),
        xlabel=typeset(statistic),
        ylabel="Toys",
    )
    arrow: dict[str, Any] = {"marker": ">", "markevery": [1]} if place < observed else {}
    [line] = panel.plot([place, place], [0, 0.8 * counts.max()], color=RED, linewidth=2, **arrow)
    name = f"Observed: {observed:.4g}" + (" (off scale)" if place < observed else "")
    covered = annotate(panel, [], [(body, f"{toys.size:,} toys"), (line, name)])
    make_headroom(panel, covered, np.array(panel.get_xlim()), np.array([float(counts.max())]))
