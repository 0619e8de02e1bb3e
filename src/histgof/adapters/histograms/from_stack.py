"""ROOT's THStack, through uproot or PyROOT."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from histgof.adapters.binning.axes import same_bins
from histgof.adapters.binning.cells import Cells, FillRecord
from histgof.adapters.histograms.from_root import class_name, is_uproot, root_name
from histgof.errors import InputError


def is_root_stack(h: object) -> bool:
    """Whether `h` is a THStack."""
    return class_name(h) == "THStack"


def stack_members(h: Any) -> list[Any]:
    """The histograms of a THStack, from the bottom up."""
    if members := list((h.member("fHists") if is_uproot(h) else h.GetHists()) or ()):
        return members
    raise InputError("The THStack is empty. Add histograms to it.")


def sum_of_cells(members: list[Cells], stack: Any) -> Cells:
    """The sum of the members of `stack`, as ROOT's Add would give it."""
    first = members[0]
    for other in members[1:]:
        if len(first.axes) != len(other.axes) or not all(map(same_bins, first.axes, other.axes)):
            raise InputError(
                f"{first.name!r} and {other.name!r} in the THStack have different bins, so it has "
                "no sum. Test them one by one."
            )
    records = [x.record for x in members if x.record is not None]
    weighted = any(x.squares is not None for x in members)
    return replace(
        first,
        values=np.sum([x.sumw for x in members], axis=0),
        squares=np.sum([x.variances for x in members], axis=0) if weighted else None,
        record=FillRecord(*np.sum(records, axis=0).tolist()) if records else None,
        stored_as="float32" if any(x.stored_as == "float32" for x in members) else "float64",
        name=root_name(stack),
        not_events=next((x.not_events for x in members if x.not_events), None),
    )
