"""A 1D histogram over its expectation, with a panel of ratios or pulls below."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import AutoMinorLocator, MultipleLocator
from matplotlib.transforms import Bbox

from histgof._util.arrays import Bools, Floats
from histgof.display.figure import (
    MORE_COLOURS,
    RED,
    LegendEntry,
    annotate,
    make_headroom,
    shrink_to_fit,
)
from histgof.display.labels import split_unit, typeset
from histgof.display.spectrum import PlotAxis, Series, Spectrum

_STEEP = 1e3
_DECADES_BELOW_DATA = 2

_REACH = 1.8  # of the lower panel in ticks: the next tick's label would touch the upper panel

_CROWDED = 100  # bins


@dataclass(frozen=True, kw_only=True)
class Panels:
    """One picture: a spectrum, and how to show it.

    Attributes
    ----------
    caption
        The lines at the top left.
    log
        Whether the contents are on a logarithmic scale. None leaves it to their steepness.
    density
        Whether the contents are divided by the widths of the bins.
    ratio
        The title of a lower panel of ratios. Without one, that panel shows the pulls.
    """

    spectrum: Spectrum
    caption: Sequence[str] = ()
    log: bool | None = None
    density: bool = False
    ratio: str = ""


def add_axes(figure: FigureBase) -> list[Axes]:
    """The upper and the lower panel of a new figure."""
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1), gridspec_kw={"hspace": 0})
    figure.sca(upper)  # where mplhep puts a label unless it is told
    return [upper, lower]


def draw_panels(pictures: Sequence[tuple[Panels, Sequence[Axes]]]) -> None:
    """Draw each picture into its upper panel and, if it has one, its lower panel."""
    drawn = [_draw(panels, *axes) for panels, axes in pictures]
    # The room for text can only be measured once the panels have their final size.
    figure = pictures[0][1][0].get_figure(root=True)
    if figure and (engine := figure.get_layout_engine()):
        engine.execute(figure)
    for (panels, axes), (spectrum, entries) in zip(pictures, drawn, strict=True):
        upper = axes[0]
        covered = annotate(upper, panels.caption, entries)
        tops = np.fmax(spectrum.observed.high, spectrum.expected.high)
        make_headroom(upper, covered, spectrum.x.edges, tops)
        _end_shading_below(upper, covered)
        _name_flow_bins(upper, spectrum.x, tops)
        shrink_to_fit(axes[-1].xaxis.label, upper.bbox.width)
        for panel in axes:
            shrink_to_fit(panel.yaxis.label, 1.05 * panel.bbox.height)
        if len(axes) == 2:
            upper.figure.align_ylabels(axes)


def _draw(
    panels: Panels, upper: Axes, lower: Axes | None = None
) -> tuple[Spectrum, list[LegendEntry]]:
    whole = panels.spectrum
    spectrum = (whole.per_width() if panels.density else whole).drawable()
    entries = draw_contents(upper, spectrum)
    _set_range(upper, spectrum, panels.log)
    upper.set_ylabel(_vertical_title(whole, density=panels.density))
    if spectrum.masked is not None and spectrum.masked.any():
        entries.append((_grey_out(upper, spectrum.x, spectrum.masked), "Masked"))
    if mark := spectrum.mark:
        start, stop = mark.bins[0]
        # Over much of the upper panel, the tint would spoil the colours of the samples.
        is_wide = stop - start > max(spectrum.observed.values.size / 5, 2)
        marked = [upper] if lower is None else [lower] if is_wide else [upper, lower]
        shades = [_shade(panel, spectrum.x, (start, stop)) for panel in marked]
        entries.append((shades[0], mark.name))
    spectrum.x.apply(upper, "x", titled=lower is None)
    if lower is not None:
        upper.tick_params(axis="x", which="both", labelbottom=False)
        upper.xaxis.offsetText.set_visible(False)
        if panels.ratio:
            draw_ratios(lower, spectrum)
        else:
            draw_pulls(lower, spectrum)
        lower.set_ylabel(panels.ratio or "Pull", loc="center")
        # Unless it is marked, a bin that was not tested looks like perfect agreement.
        _grey_out(lower, spectrum.x, np.isnan(np.atleast_2d(spectrum.pulls)[0]))
        spectrum.x.apply(lower, "x")
    return spectrum, entries


def draw_contents(panel: Axes, spectrum: Spectrum) -> list[LegendEntry]:
    """Draw the observed points over the expectation. Returns the entries for a legend."""
    x, expected = spectrum.x, spectrum.expected
    entries = [(draw_points(panel, x, spectrum.observed), spectrum.observed.name)]
    if not np.isfinite(expected.values).any():
        return entries
    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ())
    colours = cycle if len(cycle) >= max(len(spectrum.samples), 1) else MORE_COLOURS
    filled = zip(spectrum.samples.items(), colours, strict=False)
    stack = {name: colour for (name, contents), colour in filled if np.nan_to_num(contents).any()}
    if stack:
        layers = draw_histogram(
            panel,
            x,
            [spectrum.samples[name] for name in stack],
            "fill",
            stack=True,
            color=list(stack.values()),
            label=[typeset(name) for name in stack],
            linewidth=0,
        )
        entries += zip(layers, reversed(stack), strict=True)
        draw_histogram(panel, x, expected.values, "step", color=ink(), linewidth=0.7, edges=False)
    else:
        style = {"color": colours[0], "linewidth": 0.14 * type_size(), "edges": False}
        drawn = draw_histogram(
            panel, x, expected.values, "step", label=typeset(expected.name), **style
        )
        if spectrum.is_sum:
            drawn += draw_histogram(
                panel, x, expected.values, "fill", color=colours[0], alpha=0.25, linewidth=0
            )
        entries.append((tuple(drawn), expected.name))
    if expected.bars.any():
        entries.append((draw_band(panel, x, expected), "Uncertainty"))
    return entries


def _vertical_title(spectrum: Spectrum, *, density: bool) -> str:
    """Such as "Events / 20 GeV"."""
    x, unit = spectrum.x, split_unit(spectrum.x.title)[1]
    if not spectrum.is_sum or x.axis.edges is None:
        return spectrum.quantity
    if density:
        per = unit or "unit width"
    elif not x.is_regular:
        per = "bin"
    elif unit:
        per = f"{x.widths[0]:.3g} {unit}"
    else:
        return spectrum.quantity
    return f"{spectrum.quantity} / {typeset(per)}"


def _set_range(panel: Axes, spectrum: Spectrum, log: bool | None) -> None:
    observed, expected = spectrum.observed, spectrum.expected
    values = np.concatenate([observed.values, expected.values])
    ends = np.concatenate([observed.low, observed.high, expected.values, expected.high])
    ends = ends[np.isfinite(ends)]
    if (spectrum.is_sum and _is_steep(observed.values)) if log is None else log:
        positive, seen = values[values > 0], observed.values[observed.values > 0]
        lowest = positive.min() if positive.size else 1.0
        # The far tail of a model must not squeeze the data into a corner.
        lowest = max(lowest, seen.min() / 10**_DECADES_BELOW_DATA if seen.size else 0)
        panel.set_ylim(lowest / 3, 2 * ends.max(initial=lowest))
        panel.set_yscale("log")
        point_off_scale(panel, spectrum.x, observed.values < 0, "v")
        return
    low, high = (ends.min(), ends.max()) if ends.size else (0.0, 0.0)
    if spectrum.is_sum:
        low, high = min(low, 0) if (values < 0).any() else 0, max(high, 0)
    margin = 0.06 * (high - low) if high - low > 1e-12 * abs(high) else abs(high) or 1.0
    panel.set_ylim(low - margin if low else 0, high + margin)
    if low < 0 < high:
        panel.axhline(0, color="0.6", linewidth=0.8, zorder=0)


def _is_steep(contents: Floats) -> bool:
    """Whether most bins would vanish on a linear scale, and none on a logarithmic one."""
    filled = contents[np.abs(contents) > 0]
    if filled.size == 0 or filled.min() < 0:
        return False
    return bool(filled.max() > _STEEP * filled.min() and filled.max() > 10 * np.median(filled))


def _grey_out(panel: Axes, x: PlotAxis, where: Bools) -> Any:
    changes = np.flatnonzero(np.diff(where, prepend=False, append=False))
    spans = [
        panel.axvspan(*x.edges[ends], color="0.5", alpha=0.2, linewidth=0, gid="shading")
        for ends in changes.reshape(-1, 2)
    ]
    return spans[0] if spans else None


def _shade(panel: Axes, x: PlotAxis, bins: tuple[int, int]) -> Any:
    # The outline keeps the narrowest window visible.
    style: dict[str, Any] = {"facecolor": (RED, 0.12), "edgecolor": (RED, 0.7), "linewidth": 0.8}
    return panel.axvspan(*x.edges[list(bins)], zorder=2, gid="shading", **style)


def _end_shading_below(panel: Axes, covered: Sequence[Bbox]) -> None:
    for span in panel.patches:
        if span.get_gid() == "shading" and isinstance(span, mpl.patches.Rectangle):
            extent = span.get_window_extent().transformed(panel.transAxes.inverted())
            below = [box.y0 - 0.02 for box in covered if box.x0 < extent.x1 and extent.x0 < box.x1]
            span.set_height(min(below, default=1))


def _name_flow_bins(panel: Axes, x: PlotAxis, tops: Floats) -> None:
    """Write the name along each flow bin: above its content if that is low, or else inside it."""
    bottom = panel.get_ylim()[0]
    for name, end in x.flow_bins.items():
        point = x.centres[end], np.fmax(tops[end], bottom)
        height = (panel.transData - panel.transAxes).transform(point)[1]
        panel.annotate(
            name,
            (point[0], 0.04 + (height if height < 0.3 else 0)),
            xycoords=("data", "axes fraction"),
            rotation=90,
            ha="center",
            va="bottom",
            fontsize="x-small",
            color=ink(),
        )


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


def draw_histogram(panel: Axes, x: PlotAxis, values: Any, kind: str, **style: Any) -> list[Any]:
    """What mplhep draws for each histogram."""
    drawn = mplhep.histplot(
        values, x.edges, histtype=kind, flow="none", ax=panel, **({"yerr": False} | style)
    )
    return [artists[0] for artists in drawn]


def draw_points(panel: Axes, x: PlotAxis, series: Series) -> Any:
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


def draw_band(panel: Axes, x: PlotAxis, series: Series) -> Any:
    """The intervals as a hatched band."""
    style = {"facecolor": "none", "edgecolor": "0.35", "linewidth": 0, "hatch": "/////"}
    return draw_histogram(panel, x, series.values, "band", yerr=series.bars, alpha=0.8, **style)[0]


def point_off_scale(panel: Axes, x: PlotAxis, where: Bools, arrow: str) -> None:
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
