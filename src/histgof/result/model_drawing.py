"""The picture of a model: its channels, the pulls of its parameters, and its toys."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from histgof.binned import Axis, Binned
from histgof.display.diagnostics import draw_parameter_pulls, draw_toys
from histgof.display.figure import add_title, new_figure
from histgof.display.panels import add_axes, draw_panels
from histgof.display.pull_map import draw_pull_maps
from histgof.display.text import counted, format_number
from histgof.errors import InputError
from histgof.result import spectra
from histgof.result.model_fields import FittedChannel, ModelFields
from histgof.result.model_summary import largest_pulls, most_discrepant

_MOST_CHANNELS = 10
_COUNTING = "Counting channels"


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


def overview(result: ModelFields, title: str, options: spectra.Options) -> Figure:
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
            caption = [name, f"χ² = {format_number(channel.statistic, 3)} in {bins}"]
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
