"""A histogram, or a list or stack of them, as the hypothesis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from histgof.adapters.binning.axes import has_flow
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import Over
from histgof.adapters.histograms.batching import BatchAxis, own_over
from histgof.adapters.histograms.convert import Source, select_bins, to_binned, undivided
from histgof.adapters.histograms.from_root import is_pyroot
from histgof.adapters.histograms.pair import mask_like
from histgof.adapters.histograms.per_width import PER_WIDTH, per_width_notes
from histgof.adapters.histograms.read import is_histogram, members_of
from histgof.adapters.histograms.samples import Member, naming, summed
from histgof.adapters.histograms.saturation import check_storage
from histgof.adapters.histograms.squares import refuse_non_finite
from histgof.binned import Binned
from histgof.notes import Note, Severity

_MULTIPLIED_TOO = Note(
    "hypothesis-per-width",
    Severity.REMARK,
    "The contents look divided by the bin widths, so `density=True` was applied to them.",
)


def is_template(p0: Any) -> bool:
    """Whether `p0` is made of histograms. ROOT's TF1 is a function."""
    if is_pyroot(p0):
        return not p0.InheritsFrom("TF1")
    return isinstance(p0, Binned) or is_histogram(p0) or members_of(p0) is not None


def sum_of_templates(
    p0: Any, members: Sequence[Member], data: Binned, wanted: Sequence[BatchAxis], *, density: bool
) -> Binned:
    """The sum of the `members` of `p0`, batched like `data` but still in their own bin order.

    If the data were declared to be per width, so is each member that looks it.
    """
    samples = []
    for called, source in members:
        is_array = isinstance(source, Binned) and not source.axes  # whose rows are the data's
        with naming(called):
            sample = to_template(source, data, None if is_array else own_over(source, wanted))
            if density and any(note.code == PER_WIDTH for note in sample.notes):
                sample = undivided(sample)
                sample = replace(sample, notes=(*sample.notes, _MULTIPLIED_TOO))
        samples.append(sample)
    total = summed(p0, members, samples)
    if total.samples:
        return total
    subject = total.name or members[0].called
    return replace(total, notes=tuple(note.about(subject) for note in total.notes))


def to_template(source: Source, data: Binned, over: Over) -> Binned:
    """One histogram as a hypothesis. It may be an exact curve, so unknown errors count as zero."""
    if not isinstance(source, Cells):
        template = to_binned(source, over=over)
        doubts = (note for note in template.notes if note.severity is Severity.DOUBT)
        return replace(template, notes=tuple(x for x in doubts if x.code != "errorless-bins"))
    flow = has_flow(data.axes)
    mask = mask_like(data, source, flow=flow, over=over)
    layout, sumw, sumw2, mask = select_bins(source, flow=flow, over=over, mask=mask)
    refuse_non_finite(sumw, layout.axes)
    if sumw2 is None and (sumw == np.rint(sumw)).all():
        sumw2 = sumw  # whole numbers may be counts, with errors of their own
    if sumw2 is None or not (np.isfinite(sumw2) & (sumw2 >= 0)).all():
        sumw2 = np.zeros_like(sumw)
    notes = list(source.notes)
    if source.not_events is None:
        notes += check_storage(source, sumw, sumw2, layout.axes) if sumw2.any() else []
        notes += per_width_notes(sumw, sumw2, layout.axes, source.quantity)
    return Binned(
        sumw,
        sumw2,
        axes=layout.axes,
        batch_axes=layout.batch_axes,
        notes=tuple(notes),
        name=source.name,
        mask=mask,
    )
