"""From every form of hypothesis to an expected yield for each tested bin."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof.adapters.binning.layout import Over
from histgof.adapters.binning.rearranging import matched
from histgof.adapters.histograms.convert import to_binned
from histgof.adapters.hypotheses.from_functions import from_function, is_function
from histgof.adapters.hypotheses.from_histograms import SIDES, is_template, read_template
from histgof.adapters.hypotheses.from_pandas import by_label, is_pandas
from histgof.adapters.hypotheses.from_values import flattened, from_mapping
from histgof.binned import Binned, locate
from histgof.errors import InputError
from histgof.notes import Note, Text


@dataclass(frozen=True, eq=False)
class Expectation:
    """Expected yields, not normalised, that broadcast against the data's `sumw`.

    `sumw2` holds their own variances, where the hypothesis was a histogram that has any.
    """

    yields: Floats
    sumw2: Floats | None = None
    notes: tuple[Note, ...] = ()


def data_and_expectation(
    h: object, p0: Any, *, n: ArrayLike | None = None, flow: bool = False, over: Over = None
) -> tuple[Binned, Expectation]:
    """Read a histogram and its hypothesis, which may add empty categories to a growing axis."""
    data = to_binned(h, n=n, flow=flow, over=over)
    p0, notes = by_label(p0, data) if is_pandas(p0) else (p0, ())
    variances = None
    if is_template(p0) or isinstance(p0, Mapping):
        template = read_template(p0, data, over) if is_template(p0) else from_mapping(p0, data)
        if data.axes and template.axes:
            data, template = matched(data, template, SIDES)
        shape = template.batch_shape + template.shape
        yields = flattened(template.sumw.reshape(shape), data)
        if template.sumw2.any():
            variances = template.sumw2.reshape(yields.shape)
        notes += template.notes
    elif is_function(p0):
        yields, notes = from_function(p0, data)
    else:
        yields = flattened(as_floats(p0, "p0"), data)
    _check_yields(yields, data)
    return data, Expectation(yields, variances, notes)


def to_expectation(p0: object, data: Binned) -> Expectation:
    """What `p0` expects in each bin of `data`."""
    same, expectation = data_and_expectation(data, p0)
    if same.sumw.shape != data.sumw.shape:
        raise InputError(Text("`p0` has categories that the data lack. Give both the same."))
    return expectation


def _check_yields(yields: Floats, data: Binned) -> None:
    def refuse(bad: Any, remedy: str) -> None:
        if bad.any():
            template = "`p0` is {value:g} in {bin}" + remedy
            raise InputError(Text(template, value=yields[bad][0], bin=locate(bad, data.axes)))

    refuse(~np.isfinite(yields), ". Expected yields must be finite.")
    refuse(
        yields < 0,
        ", but an expected yield cannot be negative. Rebin, merging that bin with its "
        "neighbours, or cut it from both.",
    )
    if not yields.any():
        raise InputError(
            Text("`p0` is 0 in every tested bin. Check that it covers the histogram's range.")
        )
