"""What a comparison of files reads off the bins of its pairs, besides their test.

That is whether they are empty or identical, whether one side alone has NaN, and whether the flow
bins differ that the test leaves out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, places_by_key
from histgof.adapters.axes import category_axis, in_range
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.binned import Binned, locate
from histgof.files.entry import Entry
from histgof.files.settings import Settings
from histgof.inference.comparison import compare
from histgof.stats.bin_by_bin import WELL_FILLED


class Survey:
    """Pairs of objects with the same layout of bins, each pair in one order, looked at together.

    Attributes
    ----------
    has_flow
        For each pair, whether its flow bins hold entries that are to be checked.
    flow_regions
        Each axis merged into underflow, range and overflow: 3 regions in 1D and 9 in 2D, as
        (sides, pairs, sums, regions). The middle region is the tested range, and sets the scale of
        a histogram. For a mean or an efficiency it has no such use, and is emptied.
    """

    def __init__(
        self, pairs: Sequence[tuple[RawHistogram, RawHistogram]], settings: Settings
    ) -> None:
        self._pairs, first = pairs, pairs[0][0]
        sums = np.empty((2, len(pairs), 2 + len(first.further_sums), *first.values.shape))
        for row, pair in enumerate(pairs):
            sums[0, row], sums[1, row] = pair[0].sums, pair[1].sums
        inner = sums[(slice(None),) * 3 + tuple(map(in_range, first.axes))]
        tested = sums if settings.flow else inner
        of_a_pair = tuple(range(2, sums.ndim))
        filled = np.count_nonzero(sums, of_a_pair)
        self._is_empty = ~filled.any(0)
        same = (sums[0] == sums[1]) | np.isnan(sums).all(0)
        self._is_identical = same.reshape(len(pairs), -1).all(1)
        events = 2 if first.kind is ObjectKind.EFFICIENCY else 0
        sumw, sumw2 = tested[:, :, events], tested[:, :, events + 1]
        effective = np.sum(sumw**2 / sumw2, of_a_pair[:-1], where=sumw2 > 0)
        # With so many entries, a similar sample would not be empty by chance.
        self._is_empty_alone = ~tested.any(of_a_pair) & (effective[::-1] >= WELL_FILLED)
        # A flow bin has no width, so it cannot be set against contents per width.
        checks = not (settings.flow or (settings.density and first.kind is ObjectKind.HISTOGRAM))
        self.has_flow = checks & (filled > np.count_nonzero(inner, of_a_pair)).any(0)
        sound = np.isfinite(sums).all((0, 2), keepdims=True)
        self._is_sound = np.asarray(sound.reshape(len(pairs), -1).all(1))
        self.flow_regions = (
            _regions(np.where(sound, sums, 0), first) if self.has_flow.any() else sums
        )

    def verdict(self, row: int, *, must_test: bool) -> tuple[str, str] | None:
        """The verdict and its reason, if a pair needs no test."""
        if self._is_empty[row]:
            return "untestable", "It is empty in both files."
        if self._is_identical[row] and not must_test:
            return "identical", "Every bin is the same, so no test is needed."
        for side, is_empty_alone in zip("AB", self._is_empty_alone, strict=True):
            if is_empty_alone[row]:
                return "mismatched", f"It is empty in {side} alone."
        return None

    def flow_defect(self, row: int) -> str:
        """A sentence if only one side of a pair has NaN or infinity in a flow bin."""
        if self._is_sound[row] or not self.has_flow[row]:
            return ""
        return defect_of_one_side(*self._pairs[row], in_flow=True)


def _regions(sums: Floats, like: RawHistogram) -> Floats:
    for dimension, axis in enumerate(like.axes, 3):
        inner = in_range(axis)
        parts = np.split(sums, [inner.start, inner.stop], dimension)
        sums = np.stack([part.sum(dimension) for part in parts], dimension)
    sums = sums.reshape(*sums.shape[:3], -1)
    if like.kind is not ObjectKind.HISTOGRAM:
        sums[..., sums.shape[-1] // 2] = 0
    return sums


def flow_log10_pvalues(checks: Sequence[tuple[Entry, Settings, Floats]]) -> list[float]:
    """The test of the `Survey.flow_regions` of each of these entries; NaN where there is none."""

    def key(entry: Entry, settings: Settings, regions: Floats) -> tuple[Any, ...]:
        assert entry._sides
        kind = entry._sides[0].kind
        # If the range is empty it cannot set the scale, so the rates are compared.
        has_scale = kind is not ObjectKind.HISTOGRAM or regions[..., regions.shape[-1] // 2].any()
        return kind, regions.shape[-1], None if has_scale else settings.ratio or 1

    log10_pvalues = np.full(len(checks), np.nan)
    for (kind, size, ratio), places in places_by_key(key(*check) for check in checks).items():
        places = [place for place in places if np.isfinite(checks[place][2]).all()]
        if not places:
            continue
        sums = np.stack([checks[place][2] for place in places], axis=2)
        axes = category_axis(range(len(places))), category_axis(range(size))
        if kind is ObjectKind.HISTOGRAM:
            sides = [Binned(sumw, np.abs(sumw2), axes=axes[1:]) for sumw, sumw2 in sums]
            log10_pvalues[places] = compare(*sides, ratio=ratio).log10_pvalue
        else:
            both = (RawHistogram.of_sums(kind, axes, side) for side in sums)
            log10_pvalues[places] = compare(*both, over=0).log10_pvalue
    return [*map(float, log10_pvalues)]


def defect_of_one_side(a: RawHistogram, b: RawHistogram, *, in_flow: bool) -> str:
    """A sentence if only one side has NaN or infinity in a bin or, `in_flow`, in a flow bin."""
    in_a, in_b = (np.asarray(np.isfinite(side.sums).all(0)) for side in (a, b))
    for side, alone in ("A", in_b & ~in_a), ("B", in_a & ~in_b):
        if in_flow:
            alone[tuple(map(in_range, a.axes))] = False
        if alone.any():
            return f"{side} alone holds NaN or infinity in {locate(alone.ravel(), a.axes)}"
    return ""
