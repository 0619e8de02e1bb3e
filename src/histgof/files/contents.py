"""Histograms, profiles and efficiencies, read into one form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters import read_cells
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import lay_out
from histgof.adapters.binning.matching import align
from histgof.adapters.histograms.efficiency import passed_and_total
from histgof.binned import Axis
from histgof.errors import InputError


class Kind(StrEnum):
    """What the bins of an object hold."""

    HISTOGRAM = "Sum of weights"
    PROFILE = "Mean"
    EFFICIENCY = "Efficiency"


@dataclass(frozen=True)
class Contents:
    """The sums that an object keeps, stacked along the first dimension of `sums`.

    A histogram has Σw and Σw²; the others have the fields of `Profile` or `Efficiency`.
    A histogram as it was read also has its `cells`, from which its `Binned` is made.
    """

    kind: Kind
    axes: tuple[Axis, ...]
    sums: Floats
    cells: Cells | None = None

    def tested(self, *, flow: bool) -> Contents:
        """The bins that are tested, flattened."""
        layout = lay_out(self.axes, (), flow=flow)
        return Contents(self.kind, layout.axes, np.array([*map(layout.arrange, self.sums)]))

    def aligned_with(self, other: Contents) -> Contents:
        """These sums in the bin order of `other`; InputError if the binnings differ."""
        if len(self.axes) != len(other.axes):
            raise InputError(f"A is {len(other.axes)}D and B is {len(self.axes)}D.")
        sums = align(self.sums, self.axes, other.axes, ("B", "A"))
        return replace(self, axes=other.axes, sums=sums)


def kind_of(classname: str) -> Kind:
    """The kind of a ROOT class that has bins."""
    if classname.startswith("TProfile"):
        return Kind.PROFILE
    return Kind.EFFICIENCY if classname == "TEfficiency" else Kind.HISTOGRAM


def read_contents(h: Any) -> Contents:
    """Every cell of an object that uproot read, flow included."""
    if kind_of(h.classname) is Kind.PROFILE:
        return _profile(h)
    if parts := passed_and_total(h):
        passed, total = map(read_contents, parts)
        return Contents(Kind.EFFICIENCY, total.axes, np.concatenate([passed.sums, total.sums]))
    cells = read_cells(h)
    squares = cells.values if cells.squares is None else cells.squares
    return Contents(Kind.HISTOGRAM, cells.axes, np.array([cells.values, squares], float), cells)


def _profile(h: Any) -> Contents:
    # A profile is a histogram of Σwy and Σwy², with two more arrays.
    histogram = h.bases[0]
    moments = read_contents(histogram)
    sumw = np.array(h.member("fBinEntries"), dtype=float)
    sumw2 = h.member("fBinSumw2", none_if_missing=True)
    if sumw2 is None or len(sumw2) != len(sumw):
        if (sumw != np.rint(sumw)).any():
            raise InputError(
                "The profile has weights but not their squares. Call Sumw2() before filling."
            )
        sumw2 = sumw
    shape = histogram.values(flow=True).shape
    kept = np.ix_(*([*range(len(axis) - 1), -1] for axis in moments.axes))  # less spare labels
    weights = [np.array(x, dtype=float).reshape(shape, order="F")[kept] for x in (sumw, sumw2)]
    return Contents(Kind.PROFILE, moments.axes, np.array([*weights, *moments.sums]))
