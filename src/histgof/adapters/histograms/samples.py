"""Histograms that are sums of samples: lists, dicts and stacks."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from histgof._util.phrases import name_of_sum
from histgof.adapters.binning.axes import in_range, without_flow
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import axis_number
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.binning.rearranging import matched
from histgof.adapters.histograms.convert import Source, axis_names, read_source
from histgof.adapters.histograms.read import members_of, read_cells
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.notes import Severity, Text, message_of


class Member(NamedTuple):
    """One histogram of an argument that may hold several."""

    called: str  # in errors, such as "b[2]"
    source: Source


def read_members(h: Any, called: str, *, flow: bool) -> list[Member]:
    """Each histogram of a list, dict or stack, with a name of its own; or else `h` alone."""
    if (given := members_of(h)) is None:
        with naming(called):
            return [Member(called, read_source(h, flow=flow, name=called))]
    members: dict[str, Member] = {}
    for i, (key, sample) in enumerate(given):
        item = Text("{called}[{key!r}]", called=called, key=key or i)
        with naming(item):
            source = read_source(sample, flow=flow, name=item)
        name = key or source.name or f"sample {i + 1}"
        while name in members:
            name += f" ({i + 1})"
        members[name] = Member(item, replace(source, name=name))
    return list(members.values())


def summed(h: Any, members: Sequence[Member], samples: Sequence[Binned]) -> Binned:
    """The sum of the `samples` made from the `members` of `h`, in the bins of the first."""
    if members_of(h) is None:
        return samples[0]
    samples = [replace(x, notes=tuple(note.about(x.name) for note in x.notes)) for x in samples]
    total = samples[0]
    for member, sample in zip(members[1:], samples[1:], strict=True):
        x, y = matched(total, sample, Sides(members[0].called, member.called))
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
        samples=tuple(matched(total, x, Sides("the sum", x.name))[1] for x in samples),
    )


def split_samples(h: Any, over: int | str | None = None) -> dict[str, Source]:
    """The samples in a list, dict or stack, or along a histogram's category axis, by name.

    `over` picks the axis, and may be left out if there is only one category axis.
    """
    if members_of(h) is not None:
        return {x.source.name: x.source for x in read_members(h, "samples", flow=False)}
    cells = read_cells(h)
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


def _slice_of(cells: Cells, number: int, index: int, name: str) -> Cells:
    arrays = {key: getattr(cells, key) for key in ("values", "squares", "mask", "fills")}
    return replace(
        cells,
        axes=cells.axes[:number] + cells.axes[number + 1 :],
        names=cells.names[:number] + cells.names[number + 1 :],
        record=None,
        name=name,
        **{key: x.take(index, number) for key, x in arrays.items() if x is not None},
    )


def snapshot(h: Any, called: str = "h") -> Source:
    """Read a histogram into memory of its own, so that filling it later changes nothing here."""
    with naming(called):
        source = read_source(h, flow=False, name=called)
    return copy.deepcopy(source) if isinstance(source, Cells) else source


@contextmanager
def naming(called: str) -> Iterator[None]:
    """Say which of several histograms a refusal is about."""
    try:
        yield
    except (InputError, InputTypeError) as error:
        error.args = (Text("{name} cannot be used. {cause}", name=called, cause=message_of(error)),)
        raise
