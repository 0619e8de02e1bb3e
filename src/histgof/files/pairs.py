"""Compare the objects of file A with their counterparts in file B.

Besides its test, each pair is surveyed: whether it is empty or identical, whether one side alone
has NaN, and whether the flow bins differ that the test leaves out.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Floats, either, places_by_key
from histgof._util.frozen import altered
from histgof.adapters.axes import category_axis, in_range
from histgof.adapters.binning import SideNames, on_same_bins
from histgof.adapters.conversion import read_binned
from histgof.adapters.from_thn import filled_bins, is_sparse
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.raw import BadBinsError, ObjectKind, RawHistogram
from histgof.adapters.readers import on_common_bins, read_any, read_raw
from histgof.binned import Binned, locate
from histgof.errors import HistgofError, InputError
from histgof.files.entry import Entry
from histgof.files.merging import is_huge_and_nearly_empty, on_merged_bins
from histgof.files.runner import FileTest, NotTested, PendingObject, SelectedObjects, attempt
from histgof.files.settings import Settings
from histgof.formats.objects import StoredObject, split_source
from histgof.formats.reading import open_file
from histgof.inference.comparison import compare
from histgof.inference.stacks import compare_each
from histgof.notes import Note, Severity, Text, message_of
from histgof.result.result import Result
from histgof.stats.bin_by_bin import WELL_FILLED

_BAD_BINS = "bad-bins"
_Objects = dict[str, StoredObject]
_BothSides = tuple[RawHistogram, RawHistogram]


class _ReadPair(NamedTuple):
    """An object of both files: as `compare` takes it, and with all the bins that both have."""

    given: tuple[RawHistogram, ...]
    whole: _BothSides
    must_test: bool  # even if those bins are equal


@dataclass(frozen=True)
class PairTest(FileTest):
    """Pairs the objects of `a` and `b`, each a FILE[:PATTERN], by their paths."""

    @contextmanager
    def open(self) -> Iterator[SelectedObjects]:
        """The objects of both by name, with None for a side that lacks one."""
        (path_a, pattern_a), (path_b, pattern_b) = split_source(self.a), split_source(self.b)
        pattern_a, pattern_b = pattern_a.strip("/"), pattern_b.strip("/")
        pattern_a, pattern_b = pattern_a or _no_cycle(pattern_b), pattern_b or _no_cycle(pattern_a)
        with open_file(path_a) as file_a, open_file(path_b) as file_b:
            sides, faults = [], []
            for file, pattern in (file_a, pattern_a), (file_b, pattern_b):
                try:
                    sides.append(file.select(pattern))
                except InputError as error:
                    sides.append({})
                    faults.append(error)
            # One pattern that finds objects on one side only shows that the other lacks them.
            if len(faults) > (pattern_a == pattern_b):
                raise faults[0]
            in_a, in_b = sides
            in_b = _renamed(in_b, _no_cycle(pattern_b), in_a, _no_cycle(pattern_a))
            pairs = {name: (in_a.get(name), in_b.get(name)) for name in in_a | in_b}
            yield SelectedObjects(pairs, (file_a, file_b))

    @np.errstate(all="ignore")
    def prepare(
        self, entry: Entry, stored: tuple[StoredObject | None, ...], settings: Settings
    ) -> PendingObject:
        """Read an object from both files, and bring the two onto the same bins."""
        present = {side: x for side, x in zip("AB", stored, strict=True) if x is not None}
        _check_types(present)
        objects, must_test = [_read(side, x) for side, x in present.items()], False
        if present["A"].kind is ObjectKind.HISTOGRAM:
            objects, must_test = _histograms(*objects, settings=settings)
        given = tuple(_on_both(read_any, objects))
        whole = _aligned(*given, flow=settings.flow)
        tested = whole if settings.flow else (whole[0].without_flow(), whole[1].without_flow())
        pair = _ReadPair(given, whole, must_test)
        return PendingObject(altered(entry, _sides=tested), settings, pair, whole[0].values.size)

    @np.errstate(all="ignore")
    def finish(self, chunk: list[PendingObject]) -> list[Entry]:
        """Settle what needs no test, test the rest, and then check their flow bins."""
        entries = super().finish(chunk)
        regions: dict[int, Floats] = {}
        to_test = []
        for places in _alike(chunk, _layout_key):
            survey = PairSurvey(
                [chunk[place].read.whole for place in places], chunk[places[0]].settings
            )
            for row, place in enumerate(places):
                if verdict := survey.verdict(row, must_test=chunk[place].read.must_test):
                    entries[place] = self.concluded(entries[place], NotTested(*verdict))
                    continue
                to_test.append(place)
                if defect := survey.flow_defect(row):
                    entry = entries[place]
                    entries[place] = altered(entry, log10_flow_pvalue=-np.inf, _flow_defect=defect)
                elif survey.has_flow[row]:
                    regions[place] = survey.flow_regions[:, row]
        waiting = [chunk[place]._replace(entry=entries[place]) for place in to_test]
        for place, entry in zip(to_test, self._tested(waiting), strict=True):
            entries[place] = entry
        # Without a result, the errors that the check of flow bins needs are in doubt too.
        checks = {at: (entries[at], chunk[at].settings, x) for at, x in regions.items()}
        checks = {at: check for at, check in checks.items() if entries[at].result}
        for place, log10_pvalue in zip(checks, flow_log10_pvalues([*checks.values()]), strict=True):
            entries[place] = altered(entries[place], log10_flow_pvalue=log10_pvalue)
        return entries

    def _tested(self, chunk: list[PendingObject]) -> list[Entry]:
        results: list[Result | None] = [None] * len(chunk)
        for places in _alike(chunk, _options_key):
            settings, pairs = chunk[places[0]].settings, [chunk[at].read.given for at in places]
            if pairs[0][0].kind is ObjectKind.HISTOGRAM:
                reading = ReadingOptions(flow=settings.flow, density=settings.density)
                each = compare_each(
                    pairs, method=settings.method, ratio=settings.ratio, reading=reading
                )
                for place, result in zip(places, each, strict=True):
                    results[place] = result
        return [
            self.concluded(pending.entry, result) if result else self._tested_alone(pending)
            for pending, result in zip(chunk, results, strict=True)
        ]

    def _tested_alone(self, pending: PendingObject) -> Entry:
        """If only some bins of a histogram are at fault, the others are tested."""
        entry, settings, (given, _, _), _ = pending
        assert entry._sides
        if given[0].kind is not ObjectKind.HISTOGRAM:
            outcome = attempt(compare, *entry._sides, flow=settings.flow)
        else:
            test = partial(
                compare, method=settings.method, ratio=settings.ratio, flow=settings.flow
            )
            outcome = attempt(test, *given, density=settings.density)
            if not isinstance(outcome, HistgofError):
                return self.concluded(entry, outcome)
            reading = ReadingOptions(flow=settings.flow, density=settings.density)
            sound = attempt(_on_both, partial(_sound_bins, reading=reading), given)
            if isinstance(sound, Exception):
                return self.concluded(entry, sound)
            if any(note.code == _BAD_BINS for side in sound for note in side.notes):
                outcome = attempt(test, *sound)
        # NaN or infinity in one file alone is a difference, whatever the other bins say.
        defect = defect_of_one_side(*entry._sides, in_flow=False)
        entry = self.concluded(entry, outcome)
        return altered(entry, verdict="mismatched", reason=f"{defect}.") if defect else entry


def _alike(chunk: list[PendingObject], key: Callable[[PendingObject], Hashable]) -> list[list[int]]:
    """The places of what is pending, in groups of one key."""
    groups = places_by_key(pending.read and key(pending) for pending in chunk)
    return [places for shared, places in groups.items() if shared]


def _layout_key(pending: PendingObject) -> Hashable:
    raw, settings = pending.read.whole[0], pending.settings
    flow_bins = tuple((axis.underflow, axis.overflow) for axis in raw.axes)
    return raw.kind, raw.values.shape, flow_bins, settings.flow, settings.density


def _options_key(pending: PendingObject) -> Hashable:
    kind, settings = pending.read.whole[0].kind, pending.settings
    return kind, settings.method, settings.ratio, settings.flow, settings.density


def _histograms(a: Any, b: Any, *, settings: Settings) -> tuple[list[RawHistogram], bool]:
    """Both on the bins that are tested, and whether they need a test even if those are equal."""
    moved = is_sparse(a) and is_sparse(b) and not _same_sparse_bins(a, b)
    pair = _on_both(read_raw, _matching(on_common_bins, a, b, flow=settings.flow))
    if not settings.density and is_huge_and_nearly_empty(*pair):
        moved = not np.array_equal(pair[0].values, pair[1].values, equal_nan=True)
        pair = [*map(on_merged_bins, pair)]
    return pair, moved or settings.ratio not in (None, 1)


def _check_types(stored: dict[str, StoredObject]) -> None:
    for side, x in stored.items():
        if x.kind is ObjectKind.DAMAGED:
            _read(side, x)  # raises, with the cause
    a, *others = stored.values()
    if not any(x.kind.has_bins for x in stored.values()):
        try:
            a.read()
        except InputError as error:  # which names the type, and a way forward
            only = "" if others else f" It is only in {next(iter(stored))}."
            reason = Text("{why}{only}", why=message_of(error), only=only)
            raise NotTested("untestable", reason) from None
    if not others:
        raise NotTested("missing", f"It is missing from {'B' if 'A' in stored else 'A'}.")
    if a.kind is not (b := others[0]).kind:
        raise NotTested("mismatched", f"It is a {a.classname} in A and a {b.classname} in B.")


def _read(side: str, stored: StoredObject) -> Any:
    try:
        return stored.read()
    except InputError as error:
        reason = Text("{side}: {why}", side=side, why=message_of(error))
        raise NotTested("unreadable", reason) from None


def _on_both(step: Callable[[Any], Any], pair: Iterable[Any]) -> list[Any]:
    """Apply `step` to both sides. If it fails on one side only, the files differ."""
    done, faults = [], {}
    for side, value in zip("AB", pair, strict=True):
        try:
            done.append(step(value))
        except HistgofError as error:
            faults[side] = message_of(error)
    if len(faults) == 1:
        ((side, fault),) = faults.items()
        reason = Text("{side} alone cannot be used. {why}", side=side, why=fault)
        raise NotTested("mismatched", reason)
    if faults:
        raise NotTested("untestable", faults["A"])
    return done


def _matching(match: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return match(*arguments, **options)
    except InputError as error:
        raise NotTested("mismatched", message_of(error)) from None


def _aligned(a: RawHistogram, b: RawHistogram, *, flow: bool) -> _BothSides:
    """All the bins that both sides have, in one order."""
    flow_bins = [sorted((axis.underflow, axis.overflow) for axis in x.axes) for x in (a, b)]
    if flow_bins[0] != flow_bins[1] and not flow:  # as between formats
        a, b = a.without_flow(), b.without_flow()
    aligned: _BothSides = _matching(on_same_bins, a, b, SideNames("A", "B"))
    return aligned


def _sound_bins(raw: RawHistogram, *, reading: ReadingOptions) -> Binned:
    """The histogram with its defective bins masked, and a note on each kind of defect."""
    filled = np.count_nonzero((raw if reading.flow else raw.without_flow()).sums.any(0))
    notes: list[Note] = []
    while True:
        try:
            data = read_binned(raw, reading)
            return replace(data, notes=(*notes, *data.notes))
        except BadBinsError as error:
            reading = replace(reading, mask=either(reading.mask, error.bins))
            # A defect in every filled bin, such as a broken Sumw2, leaves nothing to test.
            if np.count_nonzero(reading.mask) >= filled:
                raise
            template = "{fault} Such bins were left out of the test: {count}."
            count = np.count_nonzero(error.bins)
            notes.append(Note(_BAD_BINS, Severity.DOUBT, template, fault=error.fault, count=count))


def _same_sparse_bins(a: Any, b: Any) -> bool:
    """Whether two THnSparse are equal bin by bin, and not only in the boxes that are tested."""
    tables = [np.column_stack([x.indices, x.values]) for x in map(filled_bins, (a, b))]
    first, second = (table[np.lexsort(table.T)] for table in tables)
    return np.array_equal(first, second, equal_nan=True)


def _no_cycle(pattern: str) -> str:
    return re.sub(r";\d+$", "", pattern)


def _renamed(objects: _Objects, old: str, others: _Objects, new: str) -> _Objects:
    """B's objects under A's names, if each side names one object or one directory."""
    if _all_under(objects, old) and _all_under(others, new):
        return {new + name.removeprefix(old): stored for name, stored in objects.items()}
    return objects


def _all_under(objects: _Objects, place: str) -> bool:
    return all(f"{name}/".startswith(f"{place}/") for name in objects)


class PairSurvey:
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
    """The test of the `flow_regions` of each of these entries; NaN where there is none."""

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
