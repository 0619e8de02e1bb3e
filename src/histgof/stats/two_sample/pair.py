"""What a two-sample method is given."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Bools, Floats, Sums, everywhere
from histgof.stats.core.sample import Sample


@dataclass(frozen=True)
class Pair:
    """Two histograms in each row, each in its own unit, and the expected a/b in those units.

    The `p` of both samples marks the bins in which either holds anything.
    """

    a: Sample
    b: Sample
    ratio: Floats | None

    @classmethod
    def of(
        cls,
        a: Sums,
        b: Sums,
        ratio: Floats | None,
        shape: tuple[int, ...],
        ordered: tuple[bool, ...],
    ) -> Pair:
        """From each side's W, V and n, in the user's units."""
        every_bin = np.broadcast_to(1.0, a[0].shape)
        first, second = (
            Sample.of(w, v, every_bin, n=n, total=None, shape=shape, ordered=ordered, ddof=0)
            for w, v, n in (a, b)
        )
        if not (first.all_filled or second.all_filled):
            used = first.filled | second.filled | (first.sumw != 0) | (second.sumw != 0)
            first.p = second.p = used.astype(np.float64)
        return cls(first, second, None if ratio is None else ratio * second.unit / first.unit)

    def swapped(self, rows: Bools, ratio: Floats | None) -> Pair:
        """With a and b exchanged in the marked rows. `ratio` is a/b in the user's units."""

        def pick(kept: Sample, other: Sample) -> Sample:
            if everywhere(rows):
                return other
            return replace(
                kept,
                sumw=np.where(rows[:, None], other.sumw, kept.sumw),
                sumw2=np.where(rows[:, None], other.sumw2, kept.sumw2),
                n=np.where(rows, other.n, kept.n),
                unit=np.where(rows, other.unit, kept.unit),
                counts=np.where(rows, other.counts, kept.counts),
            )

        a, b = pick(self.a, self.b), pick(self.b, self.a)
        if ratio is not None:
            ratio = np.where(rows, 1 / ratio, ratio) * b.unit / a.unit
        return Pair(a, b, ratio)

    def take(self, rows: Bools | slice) -> Pair:
        """The marked rows alone."""
        if not isinstance(rows, slice) and everywhere(rows):
            return self
        ratio = None if self.ratio is None else self.ratio[rows]
        return Pair(self.a.take(rows), self.b.take(rows), ratio)


def is_exact(s: Sample) -> Bools:
    """The rows that have content and no variance: curves, not samples."""
    return ~(s.measured | s.empty)
