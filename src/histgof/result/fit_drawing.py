"""Pictures of a fit."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np

from histgof import intervals
from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.display.plot_axis import Placed
from histgof.display.spectrum import BLUE, draw_pulls
from histgof.display.text import NO_VALUE, printable
from histgof.result.fit_summary import heading, measurements

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from histgof.result.fit_fields import FitFields

_CHARACTERS_PER_LINE = 80
_NO_BREAK = "\N{NO-BREAK SPACE}"


def list_parameters(figure: Figure, result: FitFields) -> None:
    """Write the fitted values below the picture."""
    entries = [
        f"{name} = {value}" + {"fixed": " (fixed)", NO_VALUE: ""}.get(error, f" ± {error}")
        for name, (value, error) in measurements(result).items()
    ]
    listed = ",  ".join(printable(entry).replace(" ", _NO_BREAK) for entry in entries)
    lines = [figure.get_supxlabel(), printable(heading(result))]
    lines += textwrap.wrap(listed, _CHARACTERS_PER_LINE, max_lines=4, break_on_hyphens=False)
    figure.supxlabel("\n".join(filter(None, lines)), fontsize=9, parse_math=False, usetex=False)


def sketch(data: Binned, trials: Binned | None, expected: Floats) -> None:
    """Data and model on the current axes; in several dimensions, along the flattened bins."""
    x = _placed(data)
    panel = plt.gca()
    _draw_contents(panel, x, data, trials, expected.ravel())
    x.apply(panel, "x")
    panel.set_xlabel(x.title, parse_math=False)


def _placed(data: Binned) -> Placed:
    return Placed.of(data.axes[0]) if len(data.axes) == 1 else Placed.numbered(data.sumw.size)


def draw_efficiency(figure: Figure, *, result: FitFields, log: bool) -> None:
    """Fill `figure` with the fraction that passed, the fitted curve, and the pulls."""
    x = _placed(result.data)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw_contents(top, x, result.data, result.trials, result.expected)
    top.set(ylabel="efficiency", yscale="log" if log else "linear")
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    draw_pulls(bottom, x, result.residuals)
    x.apply(top, "x")
    x.apply(bottom, "x", labelled=False)
    bottom.set_xlabel(x.title, parse_math=False)
    figure.align_ylabels()


def _draw_contents(
    panel: Axes, x: Placed, data: Binned, trials: Binned | None, expected: Floats
) -> None:
    observed, bars = data.sumw, np.sqrt(data.sumw2)
    if trials is not None:
        tried = (trials.sumw > 0) & (trials.sumw2 > 0)
        sumw = np.where(tried, trials.sumw, np.nan)
        observed, expected = np.clip(observed / sumw, 0, 1), expected / sumw
        events = np.where(tried, sumw**2 / trials.sumw2, 0.0)
        low, high = intervals.binomial(np.nan_to_num(observed) * events, events)
        # The paper's interval stops short of 0 and 1, even where none or all have passed.
        bars = np.maximum([observed - low, high - observed], 0)
    panel.stairs(expected, x.edges, baseline=None, color=BLUE, linewidth=1.5, label="expected")
    colour = mpl.rcParams["text.color"]
    panel.errorbar(x.centres, observed, bars, fmt="o", color=colour, ms=3.5, lw=1, label="observed")
