"""Expected yields that are given as numbers: an array, or a mapping from label to yield."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from histgof._util.arrays import as_floats
from histgof._util.masks import broadcasts
from histgof.adapters.binning.axes import category_axis, has_flow, without_flow
from histgof.adapters.binning.cells import Numbers
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.notes import Text


def flattened(values: Numbers, data: Binned, called: str) -> Numbers:
    """An array in the histogram's shape or already flat, perhaps for each row, with flat bins."""
    bins = data.sumw.shape[-1]
    for shape in (data.shape, (bins,)):
        rows = values.shape[: -len(shape)]
        if values.shape[-len(shape) :] == shape and broadcasts(rows, data.batch_shape):
            return values.reshape(*rows, bins)
    raise InputError(
        Text(
            "{called} has shape {given}, but the tested bins have shape {shape}{flow}. "
            "Give one value for each bin{per_row}.",
            called=called,
            given=values.shape,
            shape=data.shape,
            flow=", flow bins included" * has_flow(data.axes),
            per_row=f", or shape {data.batch_shape + data.shape} for each row"
            * bool(data.batch_shape),
        )
    )


def from_mapping(p0: Mapping[Any, Any], data: Binned) -> Binned:
    """The yields as a histogram without errors, whose categories are matched like any others."""
    if len(data.axes) != 1 or data.axes[0].ordered:
        raise InputError(
            Text(
                "`p0` maps labels to yields, which needs the data on one category axis. "
                "Give `p0` as an array or a histogram."
            )
        )
    (axis,) = data.axes
    given = {str(label): value for label, value in p0.items()}
    flow_labels = set(axis.labels or ()) - set(without_flow(axis).labels or ())
    labels = [label for label in given if label not in flow_labels]
    own = category_axis(labels, underflow=axis.underflow, overflow=axis.overflow)
    yields = as_floats([given.get(label, 0) for label in own.labels or ()], "p0")
    if yields.ndim != 1 or not yields.size or not np.isfinite(yields).all():
        raise InputError(Text("`p0` must map each label to one finite yield."))
    return Binned(yields, np.zeros_like(yields), axes=(own,))
