"""Test each histogram of one file against an expectation, or fit a curve to it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, places_by_key
from histgof._util.frozen import altered
from histgof.adapters.from_graph import is_graph
from histgof.adapters.from_thn import is_thn
from histgof.adapters.layout import ReadingOptions, lay_out
from histgof.adapters.readers import read_raw
from histgof.errors import InputError
from histgof.files.entry import Entry
from histgof.files.runner import FileTest, PendingObject, SelectedObjects, attempt
from histgof.files.settings import Settings
from histgof.formats.objects import StoredObject, split_source
from histgof.formats.reading import open_file
from histgof.inference.goodness import gof
from histgof.inference.stacks import gof_each
from histgof.prediction.prediction import Prediction
from histgof.result.result import Result, Results

# A range that ends on a bin's edge, up to rounding, does not reach into that bin.
_EDGE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class HypothesisTest(FileTest):
    """Calls `function(histogram, **options)` for each object of `a`, a FILE[:PATTERN].

    That is `gof`, `gof_all` or `fit`. The settings of the object give `flow` and `density`, and
    for `gof` the method. The bins that overlap any of the `blinded` ranges are masked.
    """

    function: Callable[..., Result | Results]
    options: Mapping[str, Any]
    blinded: Sequence[tuple[float, float]] = ()

    @contextmanager
    def open(self) -> Iterator[SelectedObjects]:
        """The objects that the pattern stands for."""
        path, pattern = split_source(self.a)
        with open_file(path) as file:
            yield SelectedObjects({name: (x,) for name, x in file.select(pattern).items()}, (file,))

    def prepare(
        self, entry: Entry, stored: tuple[StoredObject | None, ...], settings: Settings
    ) -> PendingObject:
        """Only plain histograms wait for others, and only if their test can take a batch."""
        assert stored[0]
        h = stored[0].read()
        mask = _blinded_bins(h, self.blinded, flow=settings.flow)
        if self._takes_stacks and not (is_graph(h) or is_thn(h)):
            raw = read_raw(h)
            return PendingObject(entry, settings, (raw, mask), raw.values.size)
        entry = self._tested_alone(entry, h, mask, settings)
        return PendingObject(
            entry, settings, bins=entry.result.data.sumw.size if entry.result else 0
        )

    def finish(self, chunk: list[PendingObject]) -> list[Entry]:
        """Test the histograms that have the same settings and mask together."""
        entries = super().finish(chunk)
        groups = places_by_key(x.read and _options_key(x.settings, x.read[1]) for x in chunk)
        for places in (places for key, places in groups.items() if key):
            _, settings, (_, mask), _ = chunk[places[0]]
            options = {name: x for name, x in self.options.items() if name not in ("toys", "rng")}
            reading = ReadingOptions(
                flow=settings.flow, density=settings.density, mask=mask, n=options.pop("n")
            )
            histograms = [chunk[place].read[0] for place in places]
            results = gof_each(histograms, method=settings.method, reading=reading, **options)
            for place, raw, result in zip(places, histograms, results, strict=True):
                entry = entries[place]
                entries[place] = (
                    self.concluded(entry, result)
                    if result
                    else self._tested_alone(entry, raw, mask, settings)
                )
        return entries

    def concluded(self, entry: Entry, outcome: Result | Exception) -> Entry:
        """There is no other file that a damaged object would differ from, so it is untestable."""
        entry = super().concluded(entry, outcome)
        return altered(entry, verdict="untestable") if entry.verdict == "unreadable" else entry

    @property
    def _takes_stacks(self) -> bool:
        # In a stack the histograms would share the random numbers of one seed.
        simulates = self.options["toys"] or isinstance(self.options.get("p0"), Prediction)
        return self.function is gof and not simulates

    def _tested_alone(self, entry: Entry, h: Any, mask: Bools | None, settings: Settings) -> Entry:
        own: dict[str, Any] = {"flow": settings.flow, "density": settings.density, "mask": mask}
        own |= {"method": settings.method} if self.function is gof else {}
        outcome = attempt(self.function, h, **self.options, **own)
        if not isinstance(outcome, Results):
            return self.concluded(entry, outcome)
        if "auto" not in outcome:
            return self.concluded(entry, InputError(outcome.skipped["auto"]))
        return self.concluded(altered(entry, _every_method=outcome), outcome["auto"])


def _options_key(settings: Settings, mask: Bools | None) -> Hashable:
    masked = None if mask is None else (mask.shape, mask.tobytes())
    return settings.method, settings.flow, settings.density, masked


def _blinded_bins(h: Any, ranges: Sequence[tuple[float, float]], *, flow: bool) -> Bools | None:
    """The mask of the bins that overlap any of `ranges` along the first axis."""
    if not ranges:
        return None
    axes = lay_out(read_raw(h).axes, (), flow=flow).axes
    if axes[0].edges is None:
        raise InputError("--mask gives a range, but the bins are categories. Leave --mask out.")
    edges = np.array(axes[0].edges)
    lows, highs = edges[:-1], edges[1:]
    margin = _EDGE_TOLERANCE * np.diff(edges).min()
    blinded = np.zeros([len(axis) for axis in axes], dtype=bool)
    for low, high in ranges:
        overlap = (lows + margin < high) & (highs - margin > low)
        if not overlap.any():
            raise InputError(
                f"--mask {low:g}:{high:g} covers no bin, as the axis runs from {edges[0]:g} to "
                f"{edges[-1]:g}. Check the range and its unit."
            )
        blinded[overlap] = True
    return blinded
