"""The data of a prediction's channels, and the parameters that the user holds fixed."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from histgof._util.arrays import split_mask
from histgof._util.phrases import first_few
from histgof.adapters.axes import category_axis
from histgof.adapters.conversion import read_binned
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.per_width import volumes
from histgof.adapters.readers import is_histogram, read_raw
from histgof.binned import Binned, locate
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.notes import Text, message_of
from histgof.prediction.description import ModelDescription, Parameter

MOST_EVENTS = 1e15  # beyond this, floating point cannot count


def read_channels(h: Any, names: Sequence[str], reading: ReadingOptions) -> dict[str, Binned]:
    """The counts of each channel, in the prediction's order."""
    histograms = _by_channel(h, names, "h")
    if missing := [name for name in names if name not in histograms]:
        raise InputError(f"The data lack the channel {missing[0]!r}. Give every channel's data.")
    masks = {} if reading.mask is None else _by_channel(reading.mask, names, "mask")
    channels = {}
    for name in names:
        try:
            given = _with_variances(histograms[name], density=reading.density)
            channels[name] = read_binned(given, replace(reading, mask=masks.get(name)))
            _check_counts(channels[name])
        except HistgofError as error:
            if name:
                error.args = (Text("Channel {name!r}: {why}", name=name, why=message_of(error)),)
            raise
    return channels


def _by_channel(given: Any, names: Sequence[str], argument: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or is_histogram(given):
        if len(names) == 1:
            return {names[0]: given}
        text = "The prediction has the channels {names}. Give `{argument}` as a dict by channel."
        raise InputError(Text(text, names=", ".join(names), argument=argument))
    if unknown := [key for key in given if str(key) not in names]:
        known = f"Its channels are: {', '.join(names)}." if any(names) else "It names no channels."
        raise InputError(f"The prediction has no channel {unknown[0]!r}. {known}")
    return {str(key): value for key, value in given.items()}


def _with_variances(h: Any, *, density: bool) -> Any:
    """Contents without usable errors are taken for counts, even fractions, as Asimov data have."""
    if isinstance(h, Binned):
        return h
    if is_histogram(h):
        raw = read_raw(h)
        if raw.maybe_weighted or raw.not_events:
            return raw
        usable = raw.squares is not None and np.isfinite(raw.squares).all()
        whole = np.array_equal(raw.values, np.rint(raw.values))
        if usable or (whole and raw.squares is None):
            return raw
        squares = np.abs(raw.values)
        if density:  # the variance of a count over its width
            squares = np.nan_to_num(squares / volumes(raw.axes).reshape(squares.shape))
        return replace(raw, squares=squares, record=None)
    listed = isinstance(h, list | tuple) and all(map(np.isscalar, h))
    if listed or (isinstance(h, np.ndarray) and h.ndim == 1):
        values, mask = split_mask(h, "h")
        return Binned(values, np.abs(values), mask=mask)
    return h


def _check_counts(data: Binned) -> None:
    if data.batch_shape:
        raise InputError(
            f"The data are a batch of shape {data.batch_shape}, but a prediction is tested on one "
            "histogram. Test them in a loop, give the prediction channels, or flatten the array."
        )
    if (bad := (data.sumw < 0) | (data.sumw > MOST_EVENTS)).any():
        raise InputError(
            f"The data have {data.sumw[bad][0]:g} in {locate(bad, data.axes)}, which is no number "
            "of events. Give the data as observed, and any subtracted part as a sample."
        )
    if (bad := data.sumw2 > 1.001 * data.sumw + 1e-6).any():
        text = (
            "The data are weighted: {bin} has the content {sumw:g} and the variance {sumw2:g}. A "
            "prediction is tested on counts. For weighted events, `compare` them with the samples "
            "themselves. For contents per bin width, give `density=True`."
        )
        fields = {"sumw": data.sumw[bad][0], "sumw2": data.sumw2[bad][0]}
        raise InputError(Text(text, bin=locate(bad, data.axes), **fields))


def end_to_end(channels: Mapping[str, Binned]) -> Binned:
    """The only channel's data, or else all bins on one axis with labels such as "SR[3]"."""
    if len(channels) == 1:
        return next(iter(channels.values()))
    labels = [
        name if data.sumw.size == 1 else f"{name}[{i}]"
        for name, data in channels.items()
        for i in range(data.sumw.size)
    ]
    masks = [np.zeros(x.sumw.size, bool) if x.mask is None else x.mask for x in channels.values()]
    mask = np.concatenate(masks)
    sumw, sumw2 = np.hstack([(x.sumw, x.sumw2) for x in channels.values()])
    axis = category_axis(labels, "", underflow=False, overflow=False)
    return Binned(sumw, sumw2, axes=(axis,), mask=mask if mask.any() else None)


def read_fixed(fixed: Any) -> dict[str, float]:
    """The `fixed` argument."""
    if not isinstance(fixed, Mapping | None):
        raise InputTypeError(Text("`fixed` must be a dict of values, such as {{'r': 0}}."))
    for name, value in (fixed or {}).items():
        if not isinstance(value, Real) or not math.isfinite(value):
            text = "`fixed` has {value!r} for {name!r}. Give a finite number."
            raise InputError(Text(text, name=name, value=value))
    return {str(name): float(value) for name, value in (fixed or {}).items()}


def with_fixed(model: ModelDescription, fixed: Mapping[str, float]) -> ModelDescription:
    """The model with some parameters held. A name such as "stat" also stands for "stat[3]"."""
    if not fixed:
        return model
    own = [x.parameter for channel in model.channels for x in channel.bin_parameters]
    groups: dict[str, list[Parameter]] = {}
    for parameter in (*model.parameters.values(), *own):
        groups.setdefault(parameter.name.rpartition("[")[0], []).append(parameter)
    groups.pop("", None)
    groups |= {x.name: [x] for x in (*own, *model.parameters.values())}

    held: dict[Parameter, Parameter] = {}
    for name, value in fixed.items():
        if name not in groups:
            close = difflib.get_close_matches(name, groups, 1)
            known = first_few(list(model.parameters), 30) or "none"
            hint = f"Did you mean {close[0]!r}?" if close else f"Its parameters are: {known}."
            text = "`fixed` names {name!r}, which the prediction does not have. {hint}"
            raise InputError(Text(text, name=name, hint=hint))
        if value <= 0 and any(x.tau and (x.observed or value) for x in groups[name]):
            text = "`fixed` has {value:g} for {name!r}, the mean of a count. Give more than 0."
            raise InputError(Text(text, name=name, value=value))
        held |= {x: x.fixed_at(value) for x in groups[name]}
    channels = [
        replace(
            channel,
            bin_parameters=[
                x._replace(parameter=held.get(x.parameter, x.parameter))
                for x in channel.bin_parameters
            ],
        )
        for channel in model.channels
    ]
    return ModelDescription(
        channels, {name: held.get(x, x) for name, x in model.parameters.items()}
    )
