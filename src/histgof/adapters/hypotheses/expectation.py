"""From every form of hypothesis to an expected yield for each tested bin."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, Floats
from histgof._util.masks import split_mask, zeroed
from histgof.adapters.binning.layout import Over
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.binning.rearranging import crossed, masked, matched
from histgof.adapters.histograms.batching import batch_axes, own_over
from histgof.adapters.histograms.common_bins import on_common_bins
from histgof.adapters.histograms.convert import read_source, to_binned
from histgof.adapters.histograms.per_width import cross_checked, unequal_volumes
from histgof.adapters.histograms.samples import naming, read_members
from histgof.adapters.hypotheses.from_functions import from_function, function_label, is_function
from histgof.adapters.hypotheses.from_histograms import is_template, sum_of_templates, to_template
from histgof.adapters.hypotheses.from_pandas import by_label, is_pandas
from histgof.adapters.hypotheses.from_values import flattened, from_mapping
from histgof.binned import Binned, locate
from histgof.errors import InputError
from histgof.notes import Note, Text

_P0 = Text("`p0`")


@dataclass(frozen=True, eq=False)
class Expectation:
    """Expected yields, not normalised, that broadcast against the data's `sumw`."""

    yields: Floats
    sumw2: Floats | None = None  # their own variances, if they came from a histogram that has any
    notes: tuple[Note, ...] = ()
    label: str = ""
    samples: Mapping[str, Floats] = field(default_factory=dict)  # yields by name, for a stack


def data_and_expectation(
    h: object,
    p0: Any,
    *,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Over = None,
    density: bool = False,
    mask: ArrayLike | None = None,
) -> tuple[Binned, Expectation]:
    """Read a histogram and its hypothesis. Both get the bins, the rows and the masks of both."""
    h, p0 = on_common_bins(h, p0, flow=flow)
    source = read_source(h, flow=flow)
    members = read_members(p0, _P0, flow=False) if is_template(p0) else []
    wanted = batch_axes([source, *(member.source for member in members)], over)
    data = to_binned(
        source, n=n, flow=flow, over=own_over(source, wanted), density=density, mask=mask
    )
    if members:
        template = sum_of_templates(p0, members, data, wanted, density=density)
        data = crossed(data, template, [x.axis for x in wanted])
        data, expectation = _from_template(template, data, _P0)
    elif is_function(p0):
        yields, notes = from_function(p0, data)
        expectation = Expectation(yields, notes=notes, label=function_label(p0))
    else:
        data, expectation = _from_values(p0, data)
    if n is not None and data.n is None:  # the hypothesis has masked more bins
        data = to_binned(data, n=n)
    return _checked(
        data, _without_masked_bins(expectation, data), integrated=not members and is_function(p0)
    )


def to_expectation(p0: object, data: Binned) -> Expectation:
    """What `p0` expects in each bin of `data`, which stay as they are."""
    same, expectation = data_and_expectation(data, p0)
    _refuse_growth(same, data, _P0)
    return expectation


def sample_on(h: object, data: Binned, *, name: str) -> Expectation:
    """One sample of a prediction in the bins of `data`. Its yields may be negative or all zero."""
    with naming(name):
        if is_template(h):
            source = read_source(h, flow=False, name=name)
            template = to_template(source, data, own_over(source, batch_axes([data], None)))
        else:
            values, mask = split_mask(h, name)
            mask = None if mask is None else flattened(mask, data, "It")
            values = flattened(values, data, "It")
            template = Binned(values, np.zeros_like(values), axes=data.axes, mask=mask)
    same, expectation = _from_template(template, data, name)
    _refuse_growth(same, data, name)
    return _without_masked_bins(expectation, data)


def _refuse_growth(grown: Binned, data: Binned, name: str) -> None:
    if grown.sumw.shape != data.sumw.shape or _masked_bins(grown) > _masked_bins(data):
        template = "{name} has categories or masked bins that the data lack. Give both the same."
        raise InputError(Text(template, name=name))


def _masked_bins(data: Binned) -> int:
    return 0 if data.mask is None else int(data.mask.sum())


def _from_template(template: Binned, data: Binned, called: str) -> tuple[Binned, Expectation]:
    if data.axes and template.axes:
        data, template = matched(data, template, Sides("the data", called, is_hypothesis=True))
    yields = flattened(template.sumw.reshape(template.batch_shape + template.shape), data, called)
    if template.mask is not None:
        data = masked(data, template.mask.reshape(yields.shape))
    return data, Expectation(
        yields,
        template.sumw2.reshape(yields.shape) if template.sumw2.any() else None,
        template.notes,
        template.name,
        {sample.name: sample.sumw.reshape(yields.shape) for sample in template.samples},
    )


def _from_values(p0: Any, data: Binned) -> tuple[Binned, Expectation]:
    p0, notes = by_label(p0, data) if is_pandas(p0) else (p0, ())
    if isinstance(p0, Mapping):
        return _from_template(from_mapping(p0, data), data, _P0)
    values, mask = split_mask(p0, "p0")
    if mask is not None:
        data = masked(data, flattened(mask, data, _P0))
    return data, Expectation(flattened(values, data, _P0).copy(), notes=notes)


def _without_masked_bins(expectation: Expectation, data: Binned) -> Expectation:
    if (mask := data.mask) is None:
        return expectation
    rows = mask.reshape(-1, mask.shape[-1])
    if (rows == rows[0]).all():
        mask = rows[0]  # one hypothesis for all rows stays one
    return replace(
        expectation,
        yields=zeroed(expectation.yields, mask),
        sumw2=None if expectation.sumw2 is None else zeroed(expectation.sumw2, mask),
        samples={name: zeroed(yields, mask) for name, yields in expectation.samples.items()},
    )


def _checked(
    data: Binned, expectation: Expectation, *, integrated: bool
) -> tuple[Binned, Expectation]:
    """Refuse yields that cannot be expected, and look for a side that is per bin width."""
    yields = expectation.yields

    def refuse(bad: Bools, remedy: str) -> None:
        if bad.any():
            template = "`p0` is {value:g} in {bin}" + remedy
            raise InputError(Text(template, value=yields[bad][0], bin=locate(bad, data.axes)))

    refuse(~np.isfinite(yields), ". Expected yields must be finite.")
    refuse(
        yields < 0,
        ", but an expected yield cannot be negative. Rebin, merging that bin with its "
        "neighbours, or leave it out with `mask`.",
    )
    if not yields.any():
        raise InputError(
            Text("`p0` is 0 in every tested bin. Check that it covers the histogram's range.")
        )
    if unequal_volumes(data.axes) is None:
        return data, expectation
    variances = np.zeros_like(yields) if expectation.sumw2 is None else expectation.sumw2
    other = Binned(yields, variances, notes=expectation.notes)
    data, other = cross_checked(data, other, "integral" if integrated else "hypothesis")
    return data, replace(expectation, notes=other.notes)
