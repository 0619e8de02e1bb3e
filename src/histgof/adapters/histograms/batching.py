"""Apply one `over` to several histograms, which may order their axes differently or lack some."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from histgof.adapters.binning.layout import Over, axis_number, listed
from histgof.adapters.binning.pairing import find_axis
from histgof.adapters.histograms.convert import Source, all_axes, axis_names
from histgof.binned import Axis, Binned


class BatchAxis(NamedTuple):
    """One axis to batch along, as the first histogram that has it knows it."""

    asked_as: Any  # the name or number in `over`; None if the histogram came as a batch
    source: Source
    number: int

    @property
    def axis(self) -> Axis | None:
        """The axis, unless the histogram is a bare array."""
        return all_axes(self.source)[self.number]


def batch_axes(sources: Sequence[Source], over: Over) -> list[BatchAxis]:
    """The axes that `over` picks. Its numbers refer to the first of the sources."""
    if over is None:
        batches = (x for x in sources if isinstance(x, Binned) and x.batch_axes)
        return [BatchAxis(None, x, i) for x in [*batches][:1] for i in range(len(x.batch_axes))]
    found = []
    for asked in listed(over):
        source = next((x for x in sources if _has_name(x, asked)), sources[0])
        found.append(BatchAxis(asked, source, axis_number(asked, axis_names(source))))
    return found


def own_over(source: Source, wanted: Sequence[BatchAxis]) -> Over:
    """What to pass as `over` for one of the sources: those of the `wanted` axes that it has."""
    if (
        isinstance(source, Binned)
        and source.batch_axes
        and all(x.source is not source for x in wanted)
    ):
        return None
    if all(x.source is source and x.asked_as is not None for x in wanted):
        return [x.asked_as for x in wanted] or None  # as it was typed, for the sake of messages
    numbers = (_own_number(source, x) for x in wanted)
    return [number for number in numbers if number is not None] or None


def _own_number(source: Source, wanted: BatchAxis) -> int | None:
    if source is wanted.source:
        return wanted.number
    axes = all_axes(source)
    if wanted.axis is not None and (number := find_axis(wanted.axis, axes)) is not None:
        return number
    if wanted.asked_as is None or len(axes) != len(all_axes(wanted.source)):
        return None
    if _has_name(source, wanted.asked_as):
        return axis_number(wanted.asked_as, axis_names(source))
    nameless = not any(map(any, axis_names(source)))
    return wanted.number if nameless or not isinstance(wanted.asked_as, str) else None


def _has_name(source: Source, name: object) -> bool:
    return isinstance(name, str) and any(name in names for names in axis_names(source))
