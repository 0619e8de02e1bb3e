"""A result as a matplotlib figure: one histogram, a fit, or the overview of a model."""

from __future__ import annotations

import io
import math
import re
import reprlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from histgof import intervals
from histgof._util.arrays import Floats, no_count
from histgof._util.phrases import counted
from histgof.binned import Axis, Binned, truth
from histgof.display import pull_map
from histgof.display.diagnostics import draw_parameter_pulls, draw_toys
from histgof.display.figure import MORE_COLOURS, add_title, callers_figure, given_axes, new_figure
from histgof.display.panels import Panels, add_axes, draw_contents, draw_panels
from histgof.display.places import find_row, row_name
from histgof.display.pull_map import PullMap, draw_pull_maps, pull_maps
from histgof.display.spectrum import LARGEST_DRAWN, MarkedWindow, PlotAxis, Series, Spectrum
from histgof.display.tables import html_document
from histgof.display.text import format_sigmas, format_statistic, state_pvalue
from histgof.errors import InputError, InputTypeError
from histgof.result import summary
from histgof.result.fields import (
    FitFields,
    FittedChannel,
    ModelFields,
    ResultFields,
    is_comparison,
    row_of,
)
from histgof.result.sentences import (
    NO_CHI2,
    QUANTITIES,
    channels,
    chi2_per_ndf,
    distinct_names,
    notable_window,
    window_place,
)
from histgof.result.summary import fit_statements, largest_pulls, most_discrepant

_LOWER_PANELS = (None, "pull", "ratio")
_WIDEST_PAGE = 1800  # pixels

_MOST_PARAMETERS = 8

_MOST_CHANNELS = 10
_COUNTING = "Counting channels"

_MOST_RATIOS = 200  # bins: more points hide each other, while pulls still show the worst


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
    options = PlotOptions(log=log, density=truth(density, "density"), panel=panel)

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
    return html_document(title, summary.of_result(result), png.getvalue())


@contextmanager
def _figure(given: Sequence[Axes], title: str, *size: float) -> Iterator[Figure]:
    with callers_figure(given[0]) if given else new_figure(*size) as figure:
        add_title(given[0] if given else figure, title)
        yield figure


def _picture(result: ResultFields, channel: str, options: PlotOptions) -> Panels:
    spectrum, caption = spectrum_of(result, channel), caption_of(result)
    if isinstance(result, FitFields):
        caption += parameter_lines(result)
        if result.trials is not None:
            spectrum = as_efficiency(spectrum, result.data, result.trials)
    return replace(panels_of(result, spectrum, options), caption=caption)


def _plot_maps(
    result: ResultFields,
    channel: str,
    title: str,
    given: Sequence[Axes],
    options: PlotOptions,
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
    maps = maps_of(result, channel, 1 if given else pull_map.MOST_SLICES)
    caption = [",  ".join(caption_of(result))]
    if mark := mark_of(result, channel):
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


def overview(result: ModelFields, title: str, options: PlotOptions) -> Figure:
    """One figure with the channels, and with the pulls and the toys where there are any."""
    result = _with_counting_channels_joined(result)
    shown = most_discrepant(result, _MOST_CHANNELS)
    extras = [draw_parameters] if largest_pulls(result) else []
    extras += [draw_null_distribution] if _has_toys(result) else []
    count = len(shown) + len(extras)
    columns = count if count < 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    heading = [title, ",  ".join(caption_of(result))]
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
                draw_pull_maps(maps_of(result, name, 1), [cell.subplots()], caption)
            elif len(channel.data.shape) == 1:
                panels = panels_of(result, spectrum_of(result, name), options)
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


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """The arguments of `Result.plot` that say how to show a 1D histogram."""

    log: bool | None
    density: bool
    panel: str | None


def panels_of(result: ResultFields, spectrum: Spectrum, options: PlotOptions) -> Panels:
    """The spectrum as the options ask for it."""
    if options.density and not spectrum.is_sum:
        quantity = spectrum.quantity.lower()
        raise InputError(f"density is for sums of weights. Leave it out for the {quantity}.")
    is_fit = isinstance(result, FitFields)
    ratio = "Data / fit" if is_fit else "Data / pred."
    if is_comparison(result) and not result.samples:
        ratio = "Ratio"
    if options.panel == "pull" or (not options.panel and (is_fit or not _suits_ratio(spectrum))):
        ratio = ""
    return Panels(spectrum=spectrum, log=options.log, density=options.density, ratio=ratio)


def _suits_ratio(spectrum: Spectrum) -> bool:
    """Data over simulation is the custom, but says little where few events are expected."""
    expected = spectrum.expected
    simulated = spectrum.is_sum and (spectrum.samples or expected.bars.any())
    sparse = (expected.values > 0) & (expected.values < spectrum.observed.bars[1])
    return bool(simulated and sparse.size <= _MOST_RATIOS and sparse.mean() < 0.25)


def maps_of(result: ResultFields, channel: str, most: int) -> list[PullMap]:
    """The pulls of a result in two or three dimensions, in at most so many maps."""
    contents = channels(result)[channel]
    pulls = _drawable_pulls(contents.residuals)
    return pull_maps(_placed_axes(contents.data), pulls, mark_of(result, channel), most)


def _placed_axes(data: Binned) -> list[PlotAxis]:
    """Where the bins go in a picture."""
    return [PlotAxis.of(axis) for axis in data.axes] or [PlotAxis.numbered(data.shape[0])]


def spectrum_of(result: ResultFields, channel: str = "") -> Spectrum:
    """What there is to draw of a result in one dimension."""
    contents = channels(result)[channel]
    data, errors = contents.data, contents.expected_errors
    heights = data.sumw, np.sqrt(data.sumw2), contents.expected, 0 if errors is None else errors
    if any(np.any(np.abs(height) > LARGEST_DRAWN) for height in heights):
        raise InputError(
            f"This result has values beyond {LARGEST_DRAWN:g}, which cannot be drawn. "
            "Scale the weights down, or look at result.residuals."
        )
    first, second = _legend_names(result, data)
    if quantity := QUANTITIES.get(result.hypothesis):
        missing = (data.sumw == 0) & (data.sumw2 == 0) & np.isnan(contents.residuals)
        observed = Series.with_errors(first, np.where(missing, np.nan, data.sumw), heights[1])
    else:
        observed = observed_contents(data, first)
    return Spectrum(
        x=_placed_axes(data)[0],
        observed=observed,
        expected=Series.with_errors(second, contents.expected, errors),
        pulls=_drawable_pulls(contents.residuals),
        samples=_stack(result, channel),
        masked=data.mask,
        mark=mark_of(result, channel),
        quantity=(
            quantity or ("events" if _holds_counts(data) else "weighted events")
        ).capitalize(),
        is_sum=not quantity,
    )


def _stack(result: ResultFields, channel: str) -> dict[str, Floats]:
    """The same samples in every channel, so that each keeps its colour; the smallest added up."""
    shares: dict[str, float] = {}
    for contents in channels(result).values():
        sizes = {name: np.nansum(np.abs(x)) for name, x in contents.samples.items()}
        total = sum(sizes.values()) or 1.0
        shares |= {name: max(shares.get(name, 0), size / total) for name, size in sizes.items()}
    own = channels(result)[channel]
    stack = {name: own.samples.get(name, np.zeros(own.data.shape)) for name in shares}
    if len(stack) <= len(MORE_COLOURS):
        return stack
    small = sorted(shares, key=shares.__getitem__, reverse=True)[len(MORE_COLOURS) - 1 :]
    others = np.sum([stack.pop(name) for name in small], axis=0)
    return {f"{len(small)} others": others} | stack


def observed_contents(data: Binned, name: str) -> Series:
    """Counts with Poisson intervals, and sums of weights with the square root of V."""
    if _holds_counts(data):
        return Series.of_counts(name, data.sumw)
    return Series.with_errors(name, data.sumw, np.sqrt(data.sumw2))


def _drawable_pulls(residuals: Floats) -> Floats:
    """The residuals, with those that would overflow a plot as infinite."""
    return np.where(np.abs(residuals) > LARGEST_DRAWN, np.copysign(np.inf, residuals), residuals)


def mark_of(result: ResultFields, channel: str = "") -> MarkedWindow | None:
    """The window, if it is worth pointing out and lies in this channel."""
    if (window := notable_window(result)) is None:
        return None
    name, bins = window_place(result, window)
    higher, lower = (
        ("Higher", "Lower") if result.hypothesis in QUANTITIES else ("Excess", "Deficit")
    )
    what = higher if window.observed > window.expected else lower
    if window.log10_global_pvalue > -np.inf:
        what += f", {format_sigmas(window.log10_global_pvalue)} global"
    return MarkedWindow(tuple(bins), what) if name == channel else None


def caption_of(result: ResultFields) -> list[str]:
    """The p-value and the test that gave it, in lines for a plot."""
    if result.status == "untestable":
        return ["Untestable: no p-value"]
    pvalue = re.sub(r"(\S+)e-0?(\d+)", _as_power, state_pvalue(result.log10_pvalue))
    if result.method in NO_CHI2:
        test = NO_CHI2[result.method]
    elif isinstance(result, ModelFields):
        test = f"Saturated {chi2_per_ndf(result)}"
    else:
        test = chi2_per_ndf(result) + f" ({result.method})" * (result.method != "auto")
    lines = [pvalue + ", doubtful" * (result.status == "doubtful"), test]
    # A stack that was scaled must not pass for an absolute prediction.
    if result.samples and not isinstance(result, FitFields | ModelFields):
        if scale := _scale(result):
            lines.append(f"Samples{scale}")
        elif result.hypothesis == "shape":
            lines.append("Samples scaled to the data")
    return lines


def _scale(result: ResultFields) -> str:
    """The factor on the second histogram of a comparison, unless it is 1."""
    ratio = result.estimates.get("ratio", 1.0)
    return f" × {ratio:.3g}" if np.isfinite(ratio) and abs(ratio - 1) > 5e-3 else ""


def _as_power(number: re.Match[str]) -> str:
    factor = "" if number[1] == "1" else f"{float(number[1]):.2g}×"
    return f"{factor}10$^{{-{number[2]}}}$"


def _holds_counts(data: Binned) -> bool:
    return np.allclose(data.sumw2, data.sumw, rtol=1e-5, atol=0) and not no_count(data.sumw).any()


def _legend_names(result: ResultFields, data: Binned) -> tuple[str, str]:
    if is_comparison(result) and not result.samples:
        first, second = distinct_names(result)
        return first or "First histogram", (second or "Second histogram") + _scale(result)
    first = data.name or ("Data" if _holds_counts(data) else "Observed")
    if isinstance(result, FitFields):
        return first, f"Fit of {result.label or result.model}"
    return first, result.label or "Expected"
