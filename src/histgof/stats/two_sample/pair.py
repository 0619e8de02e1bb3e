"""What a test of two histograms is given."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.stats.core.outcome import Rows
from histgof.stats.core.sample import Sample


@dataclass(frozen=True)
class Pair:
    """Two histograms in each row, each in its own unit, and the expected a/b in those units.

    There is no hypothesis, so the `p` of both samples only marks the bins that either has filled.
    """

    a: Sample
    b: Sample
    ratio: Floats | None

    @classmethod
    def of(cls, a: Sample, b: Sample, ratio: Floats | None = None) -> Pair:
        """A pair with the expected a/b given in the user's units."""
        if not (used := a.filled | b.filled).all():
            p = (used | (a.sumw != 0) | (b.sumw != 0)).astype(np.float64)
            a, b = replace(a, p=p), replace(b, p=p)
        return cls(a, b, None if ratio is None else ratio * b.unit / a.unit)

    def swapped(self, rows: Bools) -> Pair:
        """With a and b exchanged in the marked rows."""

        def mixed(kept: Sample, other: Sample) -> Sample:
            return replace(
                kept,
                sumw=np.where(rows[:, None], other.sumw, kept.sumw),
                sumw2=np.where(rows[:, None], other.sumw2, kept.sumw2),
                n=np.where(rows, other.n, kept.n),
                unit=np.where(rows, other.unit, kept.unit),
                is_unweighted=np.where(rows, other.is_unweighted, kept.is_unweighted),
            )

        ratio = None if self.ratio is None else np.where(rows, 1 / self.ratio, self.ratio)
        return Pair(mixed(self.a, self.b), mixed(self.b, self.a), ratio)

    def take(self, rows: Rows) -> Pair:
        """These rows alone."""
        ratio = None if self.ratio is None else self.ratio[rows]
        return Pair(self.a.take(rows), self.b.take(rows), ratio)


def is_exact(s: Sample) -> Bools:
    """The histograms that have content and no variance: curves, not samples."""
    return ~(s.has_variance | s.is_empty)
