"""The two sides of a comparison."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, no_count
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import Over, flat_mask
from histgof.adapters.binning.matching import match_axes
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.binning.rearranging import crossed, masked, matched
from histgof.adapters.histograms.batching import batch_axes, own_over
from histgof.adapters.histograms.common_bins import on_common_bins
from histgof.adapters.histograms.convert import Source, all_axes, layout_of, to_binned
from histgof.adapters.histograms.per_width import LEFT_ALONE, PLAIN, cross_checked
from histgof.adapters.histograms.samples import Member, naming, read_members, summed
from histgof.binned import Binned, truth
from histgof.errors import InputError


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

    def converted(member: Member, like: Binned | None, mask: Any = None) -> Binned:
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
    first, second = matched(first, second, Sides("a", "b"))
    if for_rows_of_b:
        left_out = flat_mask(mask, first.axes, first.sumw.shape)
        first, second = masked(first, left_out), masked(second, left_out)
    return cross_checked(first, second)


def mask_like(data: Binned, source: Source, *, flow: bool, over: Over) -> Bools | None:
    """The mask of `data` in the bin order of `source`, so that those bins need not be sound."""
    if data.mask is None or not isinstance(source, Cells):
        return None
    layout = layout_of(source, flow=flow, over=over)
    same_rows = (layout.batch_axes, layout.shape[:-1]) == (data.batch_axes, data.batch_shape)
    mask = data.mask if same_rows else data.mask.reshape(-1, data.mask.shape[-1]).all(0)
    rows = mask.shape[:-1]
    if not data.axes:
        return np.asarray(mask) if mask.shape[-1] == layout.shape[-1] else None
    try:
        match = match_axes(layout.axes, data.axes, Sides("", ""))
    except InputError:
        return None  # the error is raised again, with names, when the histograms are matched
    moved = match.second.apply(np.reshape(mask, rows + data.shape), len(rows))
    return moved if match.first.changes_nothing and not moved.all() else None


@np.errstate(all="ignore")
def holds_plain_sums(source: Source) -> bool:
    """Whether a histogram holds counts, or weights that show no trace of the bin widths."""
    same = source.sumw2 is None or np.array_equal(source.sumw, source.sumw2)
    if same and not no_count(source.sumw).any():
        return True
    try:
        notes = to_binned(source, density=True).notes
    except InputError:
        return False  # it is raised again, with the histogram's name
    return any(note.code == PLAIN.code and not note.cases for note in notes)
