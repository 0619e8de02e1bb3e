"""A 1D histogram against its expectation, above its pulls."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.ticker import MaxNLocator

from histgof._util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from histgof.display.plot_axis import Placed

BLUE = "#3f7fbf"
_RED = "#c62828"
_STEEP = 1e3
_CROWDED = 120  # bins
_DECADES_BELOW_DATA = 2


def draw_spectrum(
    figure: Figure,
    x: Placed,
    sumw: Floats,
    errors: Floats,
    expected: Floats,
    pulls: Floats,
    *,
    log: bool | None,
    band: Floats | None = None,
) -> None:
    """Fill `figure` with both panels. Contents are drawn as tested, not divided by bin width."""
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    names = ("observed", "expected") if band is None else ("a", "b, scaled")
    if np.isfinite(expected).any():
        high, low = (expected, 0.0) if band is None else (expected + band, expected - band)
        shade = 0.15 if band is None else 0.3
        top.stairs(high, x.edges, baseline=low, fill=True, color=BLUE, alpha=shade, linewidth=0)
        top.stairs(
            expected, x.edges, baseline=None, color=BLUE, linewidth=1.5, label=names[1], zorder=2
        )
    crowded = sumw.size > _CROWDED
    top.errorbar(
        x.centres,
        sumw,
        errors,
        fmt="o",
        color=mpl.rcParams["text.color"],
        markersize=1 if crowded else 3.5,
        elinewidth=0.25 if crowded else 1,
        label=names[0],
        zorder=1.5 if crowded else 3,
    )
    if _is_steep(sumw) if log is None else log:
        _use_log_scale(top, sumw, errors, expected)
        _mark_off_scale(top, x.centres[sumw < 0], "v", "negative")
    elif sumw.min() >= 0 and not (expected < 0).any():
        top.set_ylim(0, None if sumw.any() else max(1, top.get_ylim()[1]))
    else:
        top.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    top.set_ylabel("sum of weights per bin")
    # Above the panel the legend can hide no data.
    top.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        fontsize=9,
        borderaxespad=0,
    )
    draw_pulls(bottom, x, pulls)
    x.apply(top, "x")
    x.apply(bottom, "x", labelled=False)
    bottom.set_xlabel(x.title, parse_math=False)
    figure.align_ylabels()


def _is_steep(sumw: Floats) -> bool:
    """Whether most bins would vanish on a linear scale, and none on a logarithmic one."""
    filled = sumw[sumw != 0]
    if filled.size == 0 or filled.min() < 0:
        return False
    return bool(filled.max() > _STEEP * filled.min() and filled.max() > 20 * np.median(filled))


def _use_log_scale(panel: Axes, sumw: Floats, errors: Floats, expected: Floats) -> None:
    observed, predicted = sumw[sumw > 0], expected[expected > 0]
    if observed.size + predicted.size == 0:
        observed = np.ones(1)
    shown = np.concatenate([observed, predicted])
    # The far tail of a model must not squeeze the data into a corner.
    low = max(shown.min(), observed.min() / 10**_DECADES_BELOW_DATA if observed.size else 0) / 2
    panel.set_ylim(low, 2 * max(shown.max(), (sumw + errors).max()))
    panel.set_yscale("log")


def _mark_off_scale(panel: Axes, where: Floats, marker: str, label: str | None = None) -> None:
    if where.size:
        height = np.full(where.size, {"v": 0.04, "^": 0.96}[marker])
        transform = panel.get_xaxis_transform()
        panel.plot(where, height, marker, color=_RED, ms=5, transform=transform, label=label)


def draw_pulls(panel: Axes, x: Placed, pulls: Floats) -> None:
    """Fill the lower panel."""
    finite = np.isfinite(pulls)
    reach = max(3.5, 1.15 * np.abs(pulls[finite]).max(initial=0))
    panel.axhspan(-2, 2, color="0.5", alpha=0.15, linewidth=0)
    panel.axhline(0, color="0.4", linewidth=0.8)
    panel.stairs(np.where(finite, pulls, 0), x.edges, fill=True, color=BLUE, linewidth=0)
    _mark_off_scale(panel, x.centres[pulls == np.inf], "^")
    _mark_off_scale(panel, x.centres[pulls == -np.inf], "v")
    # Without a mark, a bin that has no pull would look like perfect agreement.
    unused = x.centres[np.isnan(pulls)]
    panel.plot(unused, np.zeros_like(unused), "x", color="0.45", ms=4, markeredgewidth=0.8)
    panel.set(ylim=(-reach, reach), ylabel="pull")
    panel.yaxis.set_major_locator(MaxNLocator(4, symmetric=True, steps=[1, 2, 5, 10]))
