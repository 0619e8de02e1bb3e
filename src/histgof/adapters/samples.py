"""Arguments that hold several histograms: a sum of samples, and the two sides of a comparison."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, no_count
from histgof._util.phrases import name_of_sum
from histgof.adapters.axes import in_range, without_flow
from histgof.adapters.binning import SideNames, crossed, masked, match_axes, matched
from histgof.adapters.conversion import (
    RawOrBinned,
    all_axes,
    axis_names,
    batch_axes,
    layout_of,
    own_over,
    read_source,
    to_binned,
)
from histgof.adapters.layout import Over, axis_number, flat_mask
from histgof.adapters.per_width import LEFT_ALONE, PLAIN, cross_checked
from histgof.adapters.raw import RawHistogram
from histgof.adapters.readers import members_of, on_common_bins, read_raw
from histgof.binned import Binned, truth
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
    flow_notes = [x for x in total.notes if x.code == "flow-left-out"]
    repeated = sorted(flow_notes, key=lambda note: note.severity is Severity.DETAIL)[1:]
    return replace(
        total,
        notes=tuple(note for note in total.notes if note not in repeated),
        name=name_of_sum([x.name for x in samples]),
        samples=tuple(matched(total, x, SideNames("the sum", x.name))[1] for x in samples),
    )


def split_samples(h: Any, over: int | str | None = None) -> dict[str, RawOrBinned]:
    """The samples in a list, dict or stack, or along a histogram's category axis, by name.

    `over` picks the axis, and may be left out if there is only one category axis.
    """
    if members_of(h) is not None:
        return {x.source.name: x.source for x in read_members(h, "samples", flow=False)}
    cells = read_raw(h)
    found = [i for i, axis in enumerate(cells.axes) if not axis.ordered]
    if over is not None:
        found = [i for i in found if i == axis_number(over, axis_names(cells))]
    if len(found) != 1 or len(cells.axes) == 1:
        raise InputError(
            Text(
                "The histogram has no single category axis that holds the samples. Name that axis "
                "in `over`, or give a dict of histograms."
            )
        )
    (number,) = found
    axis = cells.axes[number]
    labelled = enumerate(without_flow(axis).labels or (), in_range(axis).start)
    return {label: _slice_of(cells, number, index, label) for index, label in labelled}


def _slice_of(cells: RawHistogram, number: int, index: int, name: str) -> RawHistogram:
    arrays = {key: getattr(cells, key) for key in ("values", "squares", "mask", "fills")}
    return replace(
        cells,
        axes=cells.axes[:number] + cells.axes[number + 1 :],
        names=cells.names[:number] + cells.names[number + 1 :],
        record=None,
        name=name,
        **{key: x.take(index, number) for key, x in arrays.items() if x is not None},
    )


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


def to_pair(
    a: Any,
    b: Any,
    *,
    flow: bool = False,
    over: Over = None,
    density: bool = False,
    mask: ArrayLike | None = None,
) -> tuple[Binned, Binned]:
    """Both histograms with the same bins, rows and mask. Either may lack some batch axes."""
    a, b = on_common_bins(a, b, flow=flow)
    density = truth(density, "density")
    sides = read_members(a, "a", flow=flow), read_members(b, "b", flow=flow)
    sources = [member.source for side in sides for member in side]
    wanted = batch_axes(sorted(sources, key=lambda x: -len(all_axes(x))), over)
    # Contents per width are often compared with a histogram that was not divided.
    plain = {id(x) for x in sources if density and holds_plain_sums(x)}
    if len(plain) == len({id(x) for x in sources}):
        plain = set()

    def converted(member: NamedSample, like: Binned | None, mask: Any = None) -> Binned:
        source, own = member.source, own_over(member.source, wanted)
        with naming(member.called):
            data = to_binned(
                source,
                flow=flow,
                over=own,
                density=density and id(source) not in plain,
                mask=mask if like is None else mask_like(like, source, flow=flow, over=own),
            )
        return replace(data, notes=(*data.notes, LEFT_ALONE)) if id(source) in plain else data

    # The mask describes a's bins, and is applied before a's contents are checked if it can be.
    for_rows_of_b = np.ndim(mask) > len(all_axes(sources[0]))  # type: ignore[arg-type]
    lead = converted(sides[0][0], None, None if for_rows_of_b else mask)
    first = summed(a, sides[0], [lead, *(converted(x, lead) for x in sides[0][1:])])
    second = summed(b, sides[1], [converted(x, lead) for x in sides[1]])
    first = crossed(first, second, [x.axis for x in wanted])
    first, second = matched(first, second, SideNames("a", "b"))
    if for_rows_of_b:
        left_out = flat_mask(mask, first.axes, first.sumw.shape)
        first, second = masked(first, left_out), masked(second, left_out)
    return cross_checked(first, second)


def mask_like(data: Binned, source: RawOrBinned, *, flow: bool, over: Over) -> Bools | None:
    """The mask of `data` in the bin order of `source`, so that those bins need not be sound."""
    if data.mask is None or not isinstance(source, RawHistogram):
        return None
    layout = layout_of(source, flow=flow, over=over)
    same_rows = (layout.batch_axes, layout.shape[:-1]) == (data.batch_axes, data.batch_shape)
    mask = data.mask if same_rows else data.mask.reshape(-1, data.mask.shape[-1]).all(0)
    rows = mask.shape[:-1]
    if not data.axes:
        return np.asarray(mask) if mask.shape[-1] == layout.shape[-1] else None
    try:
        match = match_axes(layout.axes, data.axes, SideNames("", ""))
    except InputError:
        return None  # the error is raised again, with names, when the histograms are matched
    moved = match.second.apply(np.reshape(mask, rows + data.shape), len(rows))
    return moved if match.first.changes_nothing and not moved.all() else None


@np.errstate(all="ignore")
def holds_plain_sums(source: RawOrBinned) -> bool:
    """Whether a histogram holds counts, or weights that show no trace of the bin widths."""
    same = source.sumw2 is None or np.array_equal(source.sumw, source.sumw2)
    if same and not no_count(source.sumw).any():
        return True
    try:
        notes = to_binned(source, density=True).notes
    except InputError:
        return False  # it is raised again, with the histogram's name
    return any(note.code == PLAIN.code and not note.cases for note in notes)
