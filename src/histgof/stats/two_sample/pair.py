"""What a two-sample method is given."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof.binned import Bools, Floats
from histgof.stats.sample import Sample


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
        a: tuple[Floats, Floats, Floats],
        b: tuple[Floats, Floats, Floats],
        ratio: Floats | None,
        shape: tuple[int, ...],
        ordered: tuple[bool, ...],
    ) -> Pair:
        """From each side's W, V and n, in the user's units."""
        used = np.any([a[0], a[1], b[0], b[1]], axis=0).astype(np.float64)
        first, second = (
            Sample.of(w, v, used, n=n, total=None, shape=shape, ordered=ordered, ddof=0)
            for w, v, n in (a, b)
        )
        return cls(first, second, None if ratio is None else ratio * second.unit / first.unit)

    def take(self, rows: Bools) -> Pair:
        """The marked rows alone."""
        ratio = None if self.ratio is None else self.ratio[rows]
        return Pair(self.a.take(rows), self.b.take(rows), ratio)


def is_empty(s: Sample) -> Bools:
    """The rows that hold nothing."""
    return np.asarray(~(s.sumw.any(1) | s.sumw2.any(1)))


def is_exact(s: Sample) -> Bools:
    """The rows that have content and no variance: curves, not samples."""
    return np.asarray(s.sumw.any(1) & ~s.sumw2.any(1))
