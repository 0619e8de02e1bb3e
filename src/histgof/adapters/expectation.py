"""From every form of hypothesis to an expected yield for each tested bin.

Histograms, arrays, mappings and pandas objects are read here. Functions are integrated in
`from_functions`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, as_floats, broadcasts, split_mask, zeroed
from histgof._util.row_notes import on_rows, rows_with
from histgof.adapters.axes import category_axis, has_flow, without_flow
from histgof.adapters.binning import SideNames, by_rows, crossed, masked, matched, noting
from histgof.adapters.contents import (
    ROOT_ERRORS,
    refuse_non_finite,
    root_error_notes,
    storage_notes,
)
from histgof.adapters.conversion import read_binned, read_source, to_binned, undivided
from histgof.adapters.from_functions import from_function, function_label, is_function
from histgof.adapters.from_root import is_pyroot
from histgof.adapters.layout import (
    AS_STORED,
    BatchAxis,
    Over,
    RawOrBinned,
    ReadingOptions,
    TestedBins,
    batch_axes,
    own_over,
)
from histgof.adapters.per_width import PER_WIDTH, cross_checked, per_width_notes, unequal_volumes
from histgof.adapters.raw import Numbers, RawHistogram
from histgof.adapters.readers import is_histogram, members_of, on_common_bins
from histgof.adapters.samples import NamedSample, mask_like, naming, read_members, summed
from histgof.binned import Binned, locate
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

_P0 = Text("`p0`")

_NOTHING_EXPECTED = Note(
    "nothing-expected",
    Severity.REFUSAL,
    "`p0` is 0 in every tested bin. Check that it covers the histogram's range.",
)
_MULTIPLIED_TOO = Note(
    "hypothesis-per-width",
    Severity.REMARK,
    "The contents look divided by the bin widths, so `density=True` was applied to them.",
)

_BY_POSITION = Note(
    "index-unused",
    Severity.REMARK,
    "The index of `p0` was not used: its values were matched to the categories by position. "
    "To match one category axis by label, give a dict.",
)
_ON_EVENTS = "errorless-bins", ROOT_ERRORS.code  # doubts that mean nothing for an exact curve


@dataclass(frozen=True, eq=False)
class Expectation:
    """Expected yields, not normalised, that broadcast against the data's `sumw`."""

    yields: Floats
    sumw2: Floats | None = None  # their own variances, if they came from a histogram that has any
    notes: tuple[Note, ...] = ()
    label: str = ""
    samples: Mapping[str, Floats] = field(default_factory=dict)  # yields by name, for a stack


def data_and_expectation(
    h: object, p0: Any, options: ReadingOptions = AS_STORED
) -> tuple[Binned, Expectation]:
    """Read a histogram and its hypothesis. Both get the bins, the rows and the masks of both."""
    h, p0 = on_common_bins(h, p0, flow=options.flow)
    source = read_source(h, flow=options.flow, mask=options.mask)
    members = read_members(p0, _P0, flow=False) if is_template(p0) else []
    wanted = batch_axes([source, *(member.source for member in members)], options.over)
    data = read_binned(source, replace(options, over=own_over(source, wanted)))
    if members:
        template = sum_of_templates(p0, members, data, wanted, density=options.density)
        data = crossed(data, template, [x.axis for x in wanted])
        data, expectation = _from_template(template, data, _P0)
    elif is_function(p0):
        yields, notes = from_function(p0, data)
        expectation = Expectation(yields, notes=notes, label=function_label(p0))
    else:
        data, expectation = _from_values(p0, data)
    if options.n is not None and data.n is None:  # the hypothesis has masked more bins
        data = to_binned(data, n=options.n)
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
            template = noting(template, root_error_notes(template.sumw, template.sumw2))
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
        data, template = matched(data, template, SideNames("the data", called, is_hypothesis=True))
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
    if (nothing := ~yields.any(-1)).all():
        raise InputError(_NOTHING_EXPECTED)
    refusals = on_rows(np.broadcast_to(nothing, data.batch_shape), _NOTHING_EXPECTED)
    expectation = replace(expectation, notes=(*refusals, *expectation.notes))
    if unequal_volumes(data.axes) is None:
        return data, expectation
    variances = np.zeros_like(yields) if expectation.sumw2 is None else expectation.sumw2
    other = Binned(yields, variances, notes=expectation.notes)
    data, other = cross_checked(data, other, "integral" if integrated else "hypothesis")
    return data, replace(expectation, notes=other.notes)


def is_template(p0: Any) -> bool:
    """Whether `p0` is made of histograms. ROOT's TF1 is a function."""
    if is_pyroot(p0):
        return not p0.InheritsFrom("TF1")
    return isinstance(p0, Binned) or is_histogram(p0) or members_of(p0) is not None


def sum_of_templates(
    p0: Any,
    members: Sequence[NamedSample],
    data: Binned,
    wanted: Sequence[BatchAxis],
    *,
    density: bool,
) -> Binned:
    """The sum of the `members` of `p0`, batched like `data` but still in their own bin order.

    If the data were declared to be per width, so is each member that looks it.
    """
    samples = []
    for called, source in members:
        is_array = isinstance(source, Binned) and not source.axes  # whose rows are the data's
        with naming(called):
            sample = to_template(source, data, None if is_array else own_over(source, wanted))
            if density:
                sample = _undivided_if_per_width(sample)
        samples.append(sample)
    total = summed(p0, members, samples)
    if total.samples:
        return total
    subject = total.name or members[0].called
    return replace(total, notes=tuple(note.about(subject) for note in total.notes))


def _undivided_if_per_width(sample: Binned) -> Binned:
    suspicions = (note for note in sample.notes if note.code == PER_WIDTH)
    rows = rows_with(suspicions, math.prod(sample.batch_shape)).reshape(sample.batch_shape)
    if not rows.any():
        return sample
    multiplied = undivided(sample)
    multiplied = replace(multiplied, notes=(*multiplied.notes, _MULTIPLIED_TOO))
    return multiplied if rows.all() else by_rows(rows, multiplied, sample)


@np.errstate(all="ignore")
def to_template(source: RawOrBinned, data: Binned, over: Over) -> Binned:
    """One histogram as a hypothesis. It may be an exact curve, so unknown errors count as zero."""
    if not isinstance(source, RawHistogram):
        template = to_binned(source, over=over)
        doubts = (note for note in template.notes if note.severity is Severity.DOUBT)
        return replace(template, notes=tuple(x for x in doubts if x.code not in _ON_EVENTS))
    options = ReadingOptions(flow=has_flow(data.axes), over=over)
    bins = TestedBins.of(source, replace(options, mask=mask_like(data, source, options)))
    refuse_non_finite(bins)
    sumw, layout = bins.sumw, bins.layout
    # Whole numbers may be counts, with errors of their own.
    sumw2 = np.where(sumw == np.rint(sumw), sumw, np.nan) if bins.sumw2 is None else bins.sumw2
    sumw2 = np.where((np.isfinite(sumw2) & (sumw2 >= 0)).all(1, keepdims=True), sumw2, 0.0)
    notes = list(source.notes)
    if source.not_events is None:
        notes += storage_notes(replace(bins, sumw2=sumw2)) if sumw2.any() else []
        notes += per_width_notes(sumw, sumw2, layout.axes, source.quantity)
    return Binned(
        bins.shaped(sumw),
        bins.shaped(sumw2),
        axes=layout.axes,
        batch_axes=layout.batch_axes,
        notes=tuple(notes),
        name=source.name,
        mask=bins.mask,
    )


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


def is_pandas(p0: object) -> bool:
    """Whether `p0` carries an index of its own."""
    return hasattr(p0, "iloc")


def by_label(p0: Any, data: Binned) -> tuple[Any, tuple[Note, ...]]:
    """A dict where the index names the categories; otherwise `p0`, with a note if that matters."""
    indices = [[str(label) for label in index] for index in p0.axes]
    numbered = [labels == [*map(str, range(len(labels)))] for labels in indices]
    axes = (data.batch_axes + data.axes) if p0.ndim > 1 else data.axes
    if p0.ndim == len(axes) == 1 and axes[0].labels is not None:
        labels, categories = indices[0], set(axes[0].labels)
        # The index that pandas gives by default names nothing, even if the categories are numbers.
        default = numbered[0] and type(p0.index).__name__ == "RangeIndex"
        if not default and categories.intersection(labels):
            if len(set(labels)) < len(labels):
                raise InputError(
                    Text("Labels repeat in the index of `p0`. Give each category once.")
                )
            return dict(zip(labels, p0, strict=True)), ()
        plain = default and (categories != set(labels) or axes[0].labels == tuple(labels))
    else:
        agree = len(indices) == len(axes) and all(
            axis.labels in (None, tuple(labels)) for axis, labels in zip(axes, indices, strict=True)
        )
        plain = agree or all(numbered) or all(axis.ordered for axis in axes)
    return p0, () if plain else (_BY_POSITION,)
