"""A result as a matplotlib figure."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from histgof.binned import truth
from histgof.display import html, pull_map
from histgof.display.figure import add_title, callers_figure, given_axes, new_figure
from histgof.display.panels import Panels, add_axes, draw_panels
from histgof.display.rows import find_row, row_name
from histgof.errors import InputError, InputTypeError
from histgof.result import findings, fit_drawing, model_drawing, spectra, summary
from histgof.result.fields import ResultFields, row_of
from histgof.result.fit_fields import FitFields
from histgof.result.model_fields import ModelFields

_LOWER_PANELS = (None, "pull", "ratio")
_WIDEST_PAGE = 1800  # pixels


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
        *(model_drawing.DIAGNOSTICS if isinstance(result, ModelFields) else ()),
    )
    if not isinstance(panel, str | None) or panel not in choices:
        raise InputError(f"panel is {panel!r}. Give one of {', '.join(map(repr, choices[1:]))}.")
    log = None if log is None else truth(log, "log")
    options = spectra.Options(log=log, density=truth(density, "density"), panel=panel)

    if isinstance(result, ModelFields):
        if panel in model_drawing.DIAGNOSTICS:
            with _figure(given, title or "") as figure:
                model_drawing.DIAGNOSTICS[panel](given[0] if given else figure.subplots(), result)
            return figure
        if row is None and not given and list(result.channels) != [""]:
            return model_drawing.overview(result, title or "", options)
        name = channel = model_drawing.find_channel(result, row)
    else:
        index = find_row(result.data, row)
        name, channel = row_name(result.data, index), ""
        result = row_of(result, index)
    heading = ", ".join(filter(None, (title, name)))
    if len(findings.channels(result)[channel].data.shape) > 1:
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


def _picture(result: ResultFields, channel: str, options: spectra.Options) -> Panels:
    spectrum, caption = spectra.spectrum_of(result, channel), spectra.caption_of(result)
    if isinstance(result, FitFields):
        caption += fit_drawing.parameter_lines(result)
        if result.trials is not None:
            spectrum = fit_drawing.as_efficiency(spectrum, result.data, result.trials)
    return replace(spectra.panels_of(result, spectrum, options), caption=caption)


def _plot_maps(
    result: ResultFields, channel: str, title: str, given: Sequence[Axes], options: spectra.Options
) -> Figure:
    contents = findings.channels(result)[channel]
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
        caption.append(",  ".join(fit_drawing.parameter_lines(result)))
    rows, columns = pull_map.grid_shape(len(maps))
    size = max(1, 0.2 + 0.42 * columns), max(0.7 if columns > 1 else 1, 0.3 + 0.4 * rows)
    with _figure(given, title, *size) as figure:
        pull_map.draw_pull_maps(maps, given or pull_map.add_grid(figure, len(maps)), caption)
    return figure
