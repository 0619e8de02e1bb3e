"""A result as a matplotlib figure."""

from __future__ import annotations

import textwrap

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from histgof.binned import truth
from histgof.display.figure import STYLE, ShownOnce
from histgof.display.plot_axis import LARGEST_DRAWN, Placed
from histgof.display.pull_map import draw_pull_maps
from histgof.display.rows import Row, find_row, row_name
from histgof.display.spectrum import draw_spectrum
from histgof.display.text import format_number, format_pvalue, printable
from histgof.errors import InputError, InputTypeError
from histgof.result import fit_drawing
from histgof.result.fields import ResultFields
from histgof.result.fit_fields import FitFields
from histgof.result.summary import STATUS_WORDS, at

_STATUS_COLOURS = {"doubtful": "#b36b00", "untestable": "#c62828"}
_SIZE = (6.4, 5.0)
_CHARACTERS_PER_LINE = 72


def plot_result(
    result: ResultFields,
    *,
    title: object,
    row: object,
    log: bool | None,
) -> Figure:
    """The figure of `Result.plot`."""
    data = result.data
    index = find_row(data, row)
    if not isinstance(title, str | None):
        raise InputTypeError(f"title is {title!r}. Give a string.")
    if len(data.shape) > 3:
        raise InputError(
            f"This result has {len(data.shape)} axes, and plot draws up to 3. "
            "Test a projection, or look at result.residuals."
        )
    log = None if log is None else truth(log, "log")
    if log and len(data.shape) > 1:
        raise InputError("log is for 1D histograms: a pull map has signed values. Leave log out.")
    axes = [Placed.of(axis) for axis in data.axes] or [Placed.numbered(data.shape[0])]
    band = None if result.expected_errors is None else result.expected_errors[index]
    heights = data.sumw[index], np.sqrt(data.sumw2[index]), result.expected[index]
    drawn = [*heights] if band is None else [*heights, band]
    if len(axes) == 1 and (np.abs(drawn) > LARGEST_DRAWN).any():
        raise InputError(
            f"This result has values beyond {LARGEST_DRAWN:g}, which cannot be drawn. "
            "Scale the weights down, or look at result.residuals."
        )
    pulls = result.residuals[index]
    pulls = np.where(np.abs(pulls) > LARGEST_DRAWN, np.copysign(np.inf, pulls), pulls)
    # The first figure starts the backend, whose own settings must outlive the context below.
    figure = plt.figure(figsize=_SIZE, layout="constrained", FigureClass=ShownOnce)
    with mpl.rc_context(STYLE):
        if isinstance(result, FitFields) and result.trials is not None and len(axes) == 1:
            fit_drawing.draw_efficiency(figure, result=result, log=bool(log))
        elif len(axes) == 1:
            draw_spectrum(figure, axes[0], *heights, pulls, log=log, band=band)
        else:
            draw_pull_maps(figure, axes, pulls)
        figure.suptitle(
            "\n".join(_heading(result, index, title)),
            fontsize=11,
            color=_STATUS_COLOURS.get(at(result.status, index), mpl.rcParams["text.color"]),
            parse_math=False,
        )
        if isinstance(result, FitFields):
            fit_drawing.list_parameters(figure, result)
    return figure


def _heading(result: ResultFields, row: Row, title: str | None) -> list[str]:
    names = [title, f"row {row_name(result.data, row)}" if row else None]
    name = printable(", ".join(filter(None, names)))
    status = at(result.status, row)
    test = printable(f"{result.method} test of {result.hypothesis}")
    if status != "untestable":
        statistic, ndf = at(result.statistic, row), at(result.ndf, row)
        test += (
            f": p = {format_pvalue(at(result.log10_pvalue, row))} "
            f"(statistic {format_number(statistic, 4)}, ndf {format_number(ndf, 4)})"
        )
    lines = (name, test, f"status {status}: {STATUS_WORDS[status]}")
    return [part for x in lines for part in textwrap.wrap(x, _CHARACTERS_PER_LINE, max_lines=2)]
