"""A histogram, or a list or stack of them, as the hypothesis."""

from __future__ import annotations

from typing import Any

import numpy as np

from histgof.adapters.binning.axes import has_flow
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import Over, axis_numbers, lay_out
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.histograms.convert import Source, axis_names, to_binned
from histgof.adapters.histograms.from_root import is_pyroot
from histgof.adapters.histograms.read import holds_samples, is_histogram
from histgof.adapters.histograms.samples import naming, read_samples, summed
from histgof.adapters.histograms.squares import refuse_non_finite
from histgof.binned import Binned
from histgof.notes import Text

SIDES = Sides("the data", Text("`p0`"), is_hypothesis=True)


def is_template(p0: Any) -> bool:
    """Whether `p0` is made of histograms. ROOT's TF1 is a function."""
    if is_pyroot(p0):
        return not p0.InheritsFrom("TF1")
    return isinstance(p0, Binned) or is_histogram(p0) or holds_samples(p0)


def read_template(p0: Any, data: Binned, over: Over) -> Binned:
    """The sum of the histograms in `p0`, batched like `data` but still in their own bin order."""
    samples = []
    for name, source in read_samples(p0, SIDES.second, flow=False):
        with naming(name):
            samples.append((name, _template(source, data, over)))
    return summed(samples)


def _template(source: Source, data: Binned, over: Over) -> Binned:
    if not data.batch_axes or len(source.axes) != len(data.batch_axes + data.axes):
        over = None
    elif over is None:
        over = [axis.title for axis in data.batch_axes]
    if not isinstance(source, Cells):
        return to_binned(source, over=over)
    layout = lay_out(source.axes, axis_numbers(over, axis_names(source)), flow=has_flow(data.axes))
    sumw = layout.arrange(source.values)
    refuse_non_finite(sumw, layout.axes)
    # Unlike data, a hypothesis may be an exact curve, so errors that are unknown count as zero.
    if source.squares is None:
        sumw2 = sumw if (sumw == np.rint(sumw)).all() else np.zeros_like(sumw)
    else:
        sumw2 = layout.arrange(source.squares)
    if not (np.isfinite(sumw2) & (sumw2 >= 0)).all():
        sumw2 = np.zeros_like(sumw)
    return Binned(sumw, sumw2, axes=layout.axes, batch_axes=layout.batch_axes)
