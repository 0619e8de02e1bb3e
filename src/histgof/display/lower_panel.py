"""The panel below a histogram: its pulls, or its ratios to the expectation."""

from __future__ import annotations

import math

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoMinorLocator, MultipleLocator

from histgof.display.artists import (
    draw_band,
    draw_histogram,
    draw_points,
    ink,
    point_off_scale,
)
from histgof.display.spectrum import Spectrum

_REACH = 1.8  # of the lower panel in ticks: the next tick's label would touch the upper panel


def draw_pulls(panel: Axes, spectrum: Spectrum) -> None:
    """The pulls as bars."""
    x, pulls = spectrum.x, np.atleast_2d(spectrum.pulls)
    finite = np.where(np.isfinite(pulls), pulls, 0.0)
    for row in finite:
        draw_histogram(panel, x, row, "fill", color="0.45", linewidth=0)
    _centre_on(panel, 0, _round_up(max(2, np.abs(finite).max() / (_REACH - 0.1))))
    for level in (-2, 2):
        panel.axhline(level, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
    point_off_scale(panel, x, (pulls == np.inf).any(axis=0), "^")
    point_off_scale(panel, x, (pulls == -np.inf).any(axis=0), "v")


def draw_ratios(panel: Axes, spectrum: Spectrum) -> None:
    """Observed over expected as points, on the relative uncertainty of the expectation."""
    x, observed, expected = spectrum.x, spectrum.observed, spectrum.expected
    # A fit leaves its floor in a bin that expects nothing. Without events, that has no ratio.
    floor = 1e-6 * min(np.fmax.reduce(expected.values, initial=0), 1) * (observed.values == 0)
    divisor = np.where(expected.values > floor, expected.values, np.nan)
    with np.errstate(over="ignore"):
        ratios, band = (
            series.mapped(lambda values: np.clip(values / divisor, -1e3, 1e3))
            for series in (observed, expected)
        )
    if band.bars.any():
        draw_band(panel, x, band)
    draw_points(panel, x, ratios)
    # Every point is to be in view with a typical error bar, but not with the longest.
    distances = np.abs(ratios.values - 1)
    known = np.isfinite(distances)
    needed = distances[known].max() + np.median(ratios.bars[1, known]) if known.any() else 1.0
    step = min(_round_up(max(needed / (_REACH - 0.1), 1e-6)), 0.5)
    window = slice(*spectrum.mark.bins[0]) if spectrum.mark else slice(0)
    is_excess = np.nansum(observed.values[window] - expected.values[window]) > 0
    peak = np.fmax.reduce(ratios.high[window], initial=0)
    if is_excess and 1.9 < peak < 4.7:  # what the plot is about is worth a wider range
        _centre_on(panel, 1, 1)
        panel.set_ylim(-0.2, math.ceil(peak - 0.7) + 0.7)
    else:
        _centre_on(panel, 1, step)
        if step == 0.5:
            panel.set_ylim(-0.1, 1.9)  # so that an empty bin shows
    low, high = panel.get_ylim()
    unexpected = (expected.values <= 0) & (observed.values > 0)
    point_off_scale(panel, x, (ratios.values > high) | unexpected, "^")
    point_off_scale(panel, x, ratios.values < low, "v")


def _centre_on(panel: Axes, centre: float, step: float) -> None:
    panel.axhline(centre, color=ink(), linewidth=0.8)
    panel.set_ylim(centre - _REACH * step, centre + _REACH * step)
    panel.yaxis.set_major_locator(MultipleLocator(step, offset=centre))
    if mpl.rcParams["ytick.minor.visible"]:
        panel.yaxis.set_minor_locator(AutoMinorLocator(2))
    panel.ticklabel_format(axis="y", useOffset=False)


def _round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 3, 5, 10) if step * decade >= value)
