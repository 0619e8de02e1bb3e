"""A result as a matplotlib figure: one histogram, a fit, or the overview of a model."""

from __future__ import annotations

import io
import math
import reprlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from histgof import intervals
from histgof._util.arrays import Floats
from histgof._util.phrases import counted
from histgof.binned import Axis, Binned, truth
from histgof.display import html, pull_map
from histgof.display.diagnostics import draw_parameter_pulls, draw_toys
from histgof.display.figure import add_title, callers_figure, given_axes, new_figure
from histgof.display.panels import Panels, add_axes, draw_contents, draw_panels
from histgof.display.places import find_row, row_name
from histgof.display.plot_axis import PlotAxis
from histgof.display.pull_map import draw_pull_maps
from histgof.display.spectrum import Series, Spectrum
from histgof.display.text import format_statistic
from histgof.errors import InputError, InputTypeError
from histgof.result import spectra, summary
from histgof.result.fields import FitFields, FittedChannel, ModelFields, ResultFields, row_of
from histgof.result.sentences import channels
from histgof.result.spectra import observed_contents
from histgof.result.summary import fit_statements, largest_pulls, most_discrepant

_LOWER_PANELS = (None, "pull", "ratio")
_WIDEST_PAGE = 1800  # pixels

_MOST_PARAMETERS = 8

_MOST_CHANNELS = 10
_COUNTING = "Counting channels"


def plot_result(
    result: ResultFields,
    *,
    title: object = None,
    row: object = None,
    log: object = None,
    ax: object = None,
    panel: object = None,
    density: object = False,
) -> Figure:
    """The figure of `Result.plot`, which describes the arguments."""
    if not isinstance(title, str | None):
        raise InputTypeError(f"title is {title!r}. Give a string.")
    given = given_axes(ax)
    choices = (
        *_LOWER_PANELS,
        *(DIAGNOSTICS if isinstance(result, ModelFields) else ()),
    )
    if not isinstance(panel, str | None) or panel not in choices:
        raise InputError(f"panel is {panel!r}. Give one of {', '.join(map(repr, choices[1:]))}.")
    log = None if log is None else truth(log, "log")
    options = spectra.PlotOptions(log=log, density=truth(density, "density"), panel=panel)

    if isinstance(result, ModelFields):
        if panel in DIAGNOSTICS:
            with _figure(given, title or "") as figure:
                DIAGNOSTICS[panel](given[0] if given else figure.subplots(), result)
            return figure
        if row is None and not given and list(result.channels) != [""]:
            return overview(result, title or "", options)
        name = channel = find_channel(result, row)
    else:
        index = find_row(result.data, row)
        name, channel = row_name(result.data, index), ""
        result = row_of(result, index)
    heading = ", ".join(filter(None, (title, name)))
    if len(channels(result)[channel].data.shape) > 1:
        return _plot_maps(result, channel, heading, given, options)
    picture = _picture(result, channel, options)
    with _figure(given, heading) as figure:
        draw_panels([(picture, given or add_axes(figure))])
    return figure


def html_page(result: ResultFields, title: str) -> str:
    """A page with the summary and the picture of a result."""
    figure, png = plot_result(result), io.BytesIO()
    try:
        figure.savefig(png, format="png", dpi=min(110, _WIDEST_PAGE / figure.get_figwidth()))
    finally:
        plt.close(figure)
    return html.page(title, summary.of_result(result), png.getvalue())


@contextmanager
def _figure(given: Sequence[Axes], title: str, *size: float) -> Iterator[Figure]:
    with callers_figure(given[0]) if given else new_figure(*size) as figure:
        add_title(given[0] if given else figure, title)
        yield figure


def _picture(result: ResultFields, channel: str, options: spectra.PlotOptions) -> Panels:
    spectrum, caption = spectra.spectrum_of(result, channel), spectra.caption_of(result)
    if isinstance(result, FitFields):
        caption += parameter_lines(result)
        if result.trials is not None:
            spectrum = as_efficiency(spectrum, result.data, result.trials)
    return replace(spectra.panels_of(result, spectrum, options), caption=caption)


def _plot_maps(
    result: ResultFields,
    channel: str,
    title: str,
    given: Sequence[Axes],
    options: spectra.PlotOptions,
) -> Figure:
    contents = channels(result)[channel]
    if (dimensions := len(contents.data.shape)) > 3:
        raise InputError(
            f"This result has {dimensions} axes, and plot draws up to 3. "
            "Test a projection, or look at result.residuals."
        )
    unsuitable = {
        "log": options.log,
        "density": options.density,
        "panel='ratio'": options.panel == "ratio",
        "a pair of axes": len(given) > 1,
    }
    for name, is_given in unsuitable.items():
        if is_given:
            raise InputError(
                f"{name} is for 1D histograms, and this one is drawn as a map of pulls."
            )
    maps = spectra.maps_of(result, channel, 1 if given else pull_map.MOST_SLICES)
    caption = [",  ".join(spectra.caption_of(result))]
    if mark := spectra.mark_of(result, channel):
        caption.append(f"In the frame: {mark.name.lower()}")
    if len(maps) < (slices := min(contents.data.shape) if dimensions == 3 else 1):
        caption.append(f"The most discrepant {len(maps)} of {slices} slices")
    if isinstance(result, FitFields):
        caption.append(",  ".join(parameter_lines(result)))
    rows, columns = pull_map.grid_shape(len(maps))
    size = max(1, 0.2 + 0.42 * columns), max(0.7 if columns > 1 else 1, 0.3 + 0.4 * rows)
    with _figure(given, title, *size) as figure:
        pull_map.draw_pull_maps(maps, given or pull_map.add_grid(figure, len(maps)), caption)
    return figure


def parameter_lines(result: FitFields) -> list[str]:
    """The fitted values, for the caption."""
    if not result.valid:
        return ["The fit FAILED"]
    lines = fit_statements(result)
    if len(lines) > _MOST_PARAMETERS:
        lines[_MOST_PARAMETERS - 1 :] = [f"and {len(lines) - _MOST_PARAMETERS + 1} more parameters"]
    return lines


def as_efficiency(spectrum: Spectrum, passed: Binned, trials: Binned) -> Spectrum:
    """The events that passed as a fraction of `trials`, with binomial intervals."""
    tried = (trials.sumw > 0) & (trials.sumw2 > 0)
    total = np.where(tried, trials.sumw, np.nan)
    fraction = np.clip(passed.sumw / total, 0, 1)
    events = np.where(tried, total**2 / trials.sumw2, 0.0)
    low, high = intervals.binomial(np.nan_to_num(fraction) * events, events)
    # The paper's interval stops short of 0 and 1, even where none or all have passed.
    ends = np.minimum(low, fraction), np.maximum(high, fraction)
    return replace(
        spectrum,
        observed=Series(spectrum.observed.name, fraction, *ends),
        expected=spectrum.expected.mapped(lambda values: values / total),
        samples={},
        quantity="Efficiency",
        is_sum=False,
    )


def sketch(data: Binned, trials: Binned | None, expected: Floats) -> None:
    """Data and model on the current axes; in several dimensions, along the flattened bins."""
    spectrum = Spectrum(
        x=PlotAxis.of(data.axes[0]) if len(data.axes) == 1 else PlotAxis.numbered(data.sumw.size),
        observed=observed_contents(data, "Data"),
        expected=Series.with_errors("Model", expected.ravel(), None),
        pulls=np.zeros(data.sumw.size),
        masked=data.mask,
    )
    if trials is not None:
        spectrum = as_efficiency(spectrum, data, trials)
    panel = plt.gca()
    with callers_figure(panel):
        draw_contents(panel, spectrum.drawable())
        spectrum.x.apply(panel, "x")


def find_channel(result: ModelFields, row: object) -> str:
    """The channel that the argument `row` names or numbers."""
    names = list(result.channels)
    if row is None and len(names) == 1:
        return names[0]
    if isinstance(row, str) and row in names:
        return row
    if isinstance(row, int | np.integer) and -len(names) <= row < len(names):
        return names[row]
    raise InputError(f"row is {row!r}. Give the channel to draw, one of {reprlib.repr(names)}.")


def draw_parameters(panel: Axes, result: ModelFields) -> None:
    """The pulls of the systematics."""
    if not (pulled := largest_pulls(result)):
        raise InputError("This prediction has no systematics, so there are no pulls to draw.")
    pulls, errors = np.array([(x.pull, x.pull_error) for x in pulled.values()]).T
    draw_parameter_pulls(panel, list(pulled), pulls, errors)


def draw_null_distribution(panel: Axes, result: ModelFields) -> None:
    """The saturated statistic in the toys and in the data."""
    if not _has_toys(result):
        raise InputError("This result has no toys to draw. Test again with toys, such as 1000.")
    draw_toys(panel, np.asarray(result.null_distribution), result.statistic, "Saturated χ²")


DIAGNOSTICS: dict[str | None, Callable[[Axes, ModelFields], None]] = {
    "parameters": draw_parameters,
    "toys": draw_null_distribution,
}


def overview(result: ModelFields, title: str, options: spectra.PlotOptions) -> Figure:
    """One figure with the channels, and with the pulls and the toys where there are any."""
    result = _with_counting_channels_joined(result)
    shown = most_discrepant(result, _MOST_CHANNELS)
    extras = [draw_parameters] if largest_pulls(result) else []
    extras += [draw_null_distribution] if _has_toys(result) else []
    count = len(shown) + len(extras)
    columns = count if count < 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    heading = [title, ",  ".join(spectra.caption_of(result))]
    if len(shown) < len(result.channels):
        heading.append(f"The most discrepant {len(shown)} of {len(result.channels)} channels")
    with new_figure(0.9 * columns, 0.85 * rows + 0.1) as figure:
        add_title(figure, *heading)
        cells = list(figure.subfigures(rows, columns, squeeze=False).flat)
        pictures = []
        for name, cell in zip(shown, cells, strict=False):
            channel = result.channels[name]
            bins = counted(channel.data.sumw.size, "bin")
            caption = [name, f"χ² = {format_statistic(channel.statistic, 3)} in {bins}"]
            if len(channel.data.shape) in (2, 3):
                draw_pull_maps(spectra.maps_of(result, name, 1), [cell.subplots()], caption)
            elif len(channel.data.shape) == 1:
                panels = spectra.panels_of(result, spectra.spectrum_of(result, name), options)
                pictures.append((replace(panels, caption=caption), add_axes(cell)))
        for draw, cell in zip(extras, cells[len(shown) :], strict=False):
            draw(cell.subplots(), result)
        if pictures:
            draw_panels(pictures)
            figure.sca(pictures[0][1][0])
    return figure


def _has_toys(result: ModelFields) -> bool:
    toys = result.null_distribution
    return toys is not None and bool(np.isfinite(toys).any())


def _with_counting_channels_joined(result: ModelFields) -> ModelFields:
    """The same, with the channels of one bin as the categories of one histogram."""
    single = {name: x for name, x in result.channels.items() if x.data.sumw.size == 1}
    if len(single) < 2:
        return result

    def joined(value: Callable[[FittedChannel], Any]) -> np.ndarray:
        return np.array([np.ravel(value(channel))[0] for channel in single.values()])

    samples = dict.fromkeys(name for channel in single.values() for name in channel.samples)
    together = FittedChannel(
        statistic=joined(lambda x: x.statistic).sum(),
        data=Binned(
            joined(lambda x: x.data.sumw),
            joined(lambda x: x.data.sumw2),
            axes=(Axis(labels=tuple(single)),),
            mask=joined(lambda x: False if x.data.mask is None else x.data.mask),
        ),
        expected=joined(lambda x: x.expected),
        expected_errors=joined(lambda x: x.expected_errors),
        prefit=joined(lambda x: x.prefit),
        samples={
            name: np.array([np.ravel(x.samples.get(name, 0.0))[0] for x in single.values()])
            for name in samples
        },
        residuals=joined(lambda x: x.residuals),
    )
    others = {name: x for name, x in result.channels.items() if name not in single}
    result = replace(result, channels=others | {_COUNTING: together})
    if result.window is None or result.window_channel not in single:
        return result
    at = list(single).index(result.window_channel)
    window = replace(result.window, bins=((at, at + 1),), edges=((at, at + 1),))
    return replace(result, window=window, window_channel=_COUNTING)
