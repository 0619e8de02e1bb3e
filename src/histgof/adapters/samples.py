"""Arguments that hold several histograms: a sum of samples, and the two sides of a comparison."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import reduce
from operator import and_, attrgetter
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Bools, no_count
from histgof._util.phrases import name_of_sum
from histgof._util.row_notes import first_in_each_row, rows_with
from histgof.adapters.axes import has_flow, in_range, without_flow
from histgof.adapters.binning import SideNames, by_rows, crossed, masked, match_axes, matched
from histgof.adapters.conversion import FLOW_CODE, read_binned, read_source
from histgof.adapters.from_thn import is_thn
from histgof.adapters.layout import (
    AS_STORED,
    Over,
    RawOrBinned,
    ReadingOptions,
    TestedBins,
    all_axes,
    axis_names,
    axis_number,
    batch_axes,
    flat_mask,
    layout_of,
    own_over,
)
from histgof.adapters.per_width import LEFT_ALONE, PLAIN, cross_checked
from histgof.adapters.raw import BadRowsError, RawHistogram
from histgof.adapters.readers import is_histogram, members_of, on_common_bins, read_raw
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.notes import Severity, Text, message_of


class NamedSample(NamedTuple):
    """One histogram of an argument that may hold several."""

    called: str  # in errors, such as "b[2]"
    source: RawOrBinned


def read_members(h: Any, called: str, *, flow: bool) -> list[NamedSample]:
    """Each histogram of a list, dict or stack, with a name of its own; or else `h` alone."""
    if (given := members_of(h)) is None:
        with naming(called):
            return [NamedSample(called, read_source(h, flow=flow, name=called))]
    members: dict[str, NamedSample] = {}
    for i, (key, sample) in enumerate(given):
        item = Text("{called}[{key!r}]", called=called, key=key or i)
        with naming(item):
            source = read_source(sample, flow=flow, name=item)
        name = key or source.name or f"sample {i + 1}"
        while name in members:
            name += f" ({i + 1})"
        members[name] = NamedSample(item, replace(source, name=name))
    return list(members.values())


def summed(h: Any, members: Sequence[NamedSample], samples: Sequence[Binned]) -> Binned:
    """The sum of the `samples` made from the `members` of `h`, in the bins of the first."""
    if members_of(h) is None:
        return samples[0]
    samples = [replace(x, notes=tuple(note.about(x.name) for note in x.notes)) for x in samples]
    total = samples[0]
    for member, sample in zip(members[1:], samples[1:], strict=True):
        x, y = matched(total, sample, SideNames(members[0].called, member.called))
        n = None if x.n is None or y.n is None else x.n + y.n
        with np.errstate(over="ignore"):
            total = replace(
                x,
                sumw=x.sumw + y.sumw,
                sumw2=x.sumw2 + y.sumw2,
                n=n,
                n_source="a sample lacks it" if n is None else "the sum over the samples",
                notes=x.notes + y.notes,
                samples=(),
            )
    # One sample's word on its flow bins does for all.
    on_flow = [note for note in total.notes if note.code == FLOW_CODE]
    on_flow.sort(key=lambda note: note.severity is Severity.DETAIL)
    on_flow = first_in_each_row(on_flow, math.prod(total.batch_shape))
    return replace(
        total,
        notes=(*on_flow, *(note for note in total.notes if note.code != FLOW_CODE)),
        name=name_of_sum([x.name for x in samples]),
        samples=tuple(matched(total, x, SideNames("the sum", x.name))[1] for x in samples),
    )


def split_samples(h: Any, over: int | str | None = None) -> dict[str, RawOrBinned]:
    """The samples in a list, dict or stack, or along a histogram's category axis, by name.

    `over` picks the axis, and may be left out if there is only one category axis.
    """
    if members_of(h) is not None:
        return {x.source.name: x.source for x in read_members(h, "samples", flow=False)}
    raw = read_raw(h)
    numbers = [i for i, axis in enumerate(raw.axes) if not axis.ordered]
    if over is not None:
        numbers = [i for i in numbers if i == axis_number(over, axis_names(raw))]
    if len(numbers) != 1 or len(raw.axes) == 1:
        raise InputError(
            Text(
                "The histogram has no single category axis that holds the samples. Name that axis "
                "in `over`, or give a dict of histograms."
            )
        )
    (number,) = numbers
    axis = raw.axes[number]
    labelled = enumerate(without_flow(axis).labels or (), in_range(axis).start)
    return {label: _slice_of(raw, number, index, label) for index, label in labelled}


def _slice_of(raw: RawHistogram, number: int, index: int, name: str) -> RawHistogram:
    axes = raw.axes[:number] + raw.axes[number + 1 :]
    names = raw.names[:number] + raw.names[number + 1 :]
    one = raw.with_bins(axes, lambda cells: cells.take(index, number))
    return replace(one, names=names, record=None, name=name)


def snapshot(h: Any, called: str = "h") -> RawOrBinned:
    """Read a histogram into memory of its own, so that filling it later changes nothing here."""
    with naming(called):
        source = read_source(h, flow=False, name=called)
    return copy.deepcopy(source) if isinstance(source, RawHistogram) else source


@contextmanager
def naming(called: str) -> Iterator[None]:
    """Say which of several histograms a refusal is about."""
    try:
        yield
    except (InputError, InputTypeError) as error:
        error.args = (Text("{name} cannot be used. {cause}", name=called, cause=message_of(error)),)
        raise


def to_pair(a: Any, b: Any, options: ReadingOptions = AS_STORED) -> tuple[Binned, Binned]:
    """Both histograms with the same bins, rows and mask. Either may lack some batch axes."""
    flow, mask = options.flow, options.mask
    a, b = on_common_bins(a, b, flow=flow)
    sides = read_members(a, "a", flow=flow), read_members(b, "b", flow=flow)
    sources = [member.source for side in sides for member in side]
    wanted = batch_axes(sorted(sources, key=lambda x: -len(all_axes(x))), options.over)
    # Contents per width are often compared with a histogram that was not divided.
    plain = {id(x): holds_plain_sums(x, own_over(x, wanted)) for x in sources if options.density}

    def converted(member: NamedSample, like: Binned | None, mask: Any = None) -> Binned:
        own = replace(options, over=own_over(member.source, wanted), mask=mask)
        with naming(member.called):
            if like is not None:
                own = replace(own, mask=mask_like(like, member.source, own))
            if not plain:
                return read_binned(member.source, own)
            rows = plain[id(member.source)]
            # If every histogram is plain, the user's word counts.
            all_plain = [x if x.shape == rows.shape else x.all() for x in plain.values()]
            return _with_rows_left_alone(member.source, own, rows & ~reduce(and_, all_plain))

    # The mask describes a's bins, and is applied before a's contents are checked if it can be.
    for_rows_of_b = np.ndim(mask) > len(all_axes(sources[0]))
    lead = converted(sides[0][0], None, None if for_rows_of_b else mask)
    first = summed(a, sides[0], [lead, *(converted(x, lead) for x in sides[0][1:])])
    second = summed(b, sides[1], [converted(x, lead) for x in sides[1]])
    first = crossed(first, second, [x.axis for x in wanted])
    first, second = matched(first, second, SideNames("a", "b"))
    if for_rows_of_b:
        left_out = flat_mask(mask, first.axes, first.sumw.shape)
        first, second = masked(first, left_out), masked(second, left_out)
    return cross_checked(first, second)


def _with_rows_left_alone(source: RawOrBinned, options: ReadingOptions, rows: Bools) -> Binned:
    """A histogram per width, of which the marked rows are not multiplied by the widths."""
    if rows.all():
        data = read_binned(source, replace(options, density=False))
        return replace(data, notes=(*data.notes, LEFT_ALONE))
    data = read_binned(source, options)
    if not rows.any():
        return data
    try:
        return by_rows(rows, _with_rows_left_alone(source, options, np.asarray(True)), data)
    except InputError as error:  # without Sumw2, the other rows cannot be read as they are
        if isinstance(source, RawHistogram) and source.is_stack:
            raise BadRowsError(rows, message_of(error)) from None
        return data


def mask_like(data: Binned, source: RawOrBinned, options: ReadingOptions) -> Bools | None:
    """The mask of `data` in the bin order of `source`, so that those bins need not be sound."""
    if data.mask is None or not isinstance(source, RawHistogram):
        return None
    layout = layout_of(source, options)
    same_rows = (layout.batch_axes, layout.shape[:-1]) == (data.batch_axes, data.batch_shape)
    mask = data.mask if same_rows else data.mask.reshape(-1, data.mask.shape[-1]).all(0)
    rows = mask.shape[:-1]
    if not data.axes:
        return np.asarray(mask) if mask.shape[-1] == layout.shape[-1] else None
    try:
        match = match_axes(layout.axes, data.axes, SideNames("", ""))
    except InputError:
        return None  # the error is raised again, with names, when the histograms are matched
    reordered = match.second.apply(np.reshape(mask, rows + data.shape), len(rows))
    return reordered if match.first.changes_nothing and not reordered.all() else None


@np.errstate(all="ignore")
def holds_plain_sums(source: RawOrBinned, over: Over = None) -> Bools:
    """The rows that hold counts, or weights that show no trace of the bin widths."""
    options, rows = ReadingOptions(over=over), np.asarray(False)
    with suppress(InputError):  # it is raised again, with the histogram's name
        if isinstance(source, RawHistogram):
            bins = TestedBins.of(source, options)
            sumw = bins.shaped(bins.sumw)
            sumw2 = sumw if bins.sumw2 is None else bins.shaped(bins.sumw2)
        else:
            sumw, sumw2 = attrgetter("sumw", "sumw2")(read_binned(source, options))
        rows = np.asarray(((sumw == sumw2) & ~no_count(sumw)).all(-1))
        if not rows.all():
            notes = read_binned(source, replace(options, density=True)).notes
            plain = rows_with((note for note in notes if note.code == PLAIN.code), rows.size)
            rows = rows | plain.reshape(rows.shape)
    return rows


def has_flow_bins(h: Any) -> bool:
    """Whether a histogram, or each one of a sum, has bins beyond its range."""
    return _is_true_of_each(lambda raw: has_flow(raw.axes), h)


def holds_events(h: Any) -> bool:
    """Whether a histogram, or each one of a sum, may be a side of a comparison."""
    return _is_true_of_each(lambda raw: isinstance(raw, Binned) or raw.not_events is None, h)


def _is_true_of_each(holds: Callable[[RawOrBinned], bool], h: Any) -> bool:
    each = [x for _, x in members_of(h) or [("", h)]]
    if not all(isinstance(x, Binned) or is_histogram(x) for x in each):
        return False
    # A THnSparse has events and flow bins, and may be too large to read on its own.
    return all(is_thn(x) or holds(x if isinstance(x, Binned) else read_raw(x)) for x in each)
