"""What a method hands back. Every array has one row for each histogram."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, anywhere


class Finding(NamedTuple):
    """A sentence that is true of some rows.

    `where` marks rows, or bins of rows. For bins, "{bins}" in the text stands for their names.
    """

    where: Bools
    text: str

    @property
    def rows(self) -> Bools:
        """The rows of which the sentence is true."""
        return np.asarray(self.where.any(1)) if self.where.ndim == 2 else self.where

    @property
    def holds(self) -> bool:
        """Whether it is true of any row."""
        return anywhere(self.where)

    def within(self, rows: Bools) -> Finding:
        """The same, of the marked rows alone."""
        return Finding((self.where.T & rows).T, self.text)


class Details(NamedTuple):
    """What a method has to say besides its p-value."""

    residuals: Floats
    doubts: tuple[Finding, ...] = ()
    remarks: tuple[Finding, ...] = ()
    estimates: Mapping[str, Floats] = MappingProxyType({})  # in the user's units


class Outcome(NamedTuple):
    """A method's statistic, which follows χ² with `ndf` degrees if the hypothesis is true."""

    statistic: Floats
    ndf: Floats  # before ddof
    total: Floats  # given, assumed or fitted
    details: Callable[[], Details]  # toys and most batches never ask
    log_pvalue: Floats | None = None  # from a method with its own reference; its ndf is final
    failures: tuple[Finding, ...] = ()
