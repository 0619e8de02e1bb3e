"""Compare the objects of file A with their counterparts in file B."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Floats, either, places_by_key
from histgof._util.frozen import altered
from histgof.adapters.binning import SideNames, on_same_bins
from histgof.adapters.conversion import read_binned
from histgof.adapters.from_thn import filled_bins, is_sparse
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.raw import BadBinsError, ObjectKind, RawHistogram
from histgof.adapters.readers import on_common_bins, read_any, read_raw
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError
from histgof.files.entry import Entry
from histgof.files.merging import is_huge_and_nearly_empty, on_merged_bins
from histgof.files.runner import FileTest, NotTested, Pending, Selection, attempt
from histgof.files.settings import Settings
from histgof.files.survey import Survey, defect_of_one_side, flow_log10_pvalues
from histgof.formats.objects import StoredObject, split_source
from histgof.formats.reading import open_file
from histgof.inference.comparison import compare
from histgof.inference.stacks import compare_each
from histgof.notes import Note, Severity, Text, message_of
from histgof.result.result import Result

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
    def open(self) -> Iterator[Selection]:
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
            yield Selection(pairs, (file_a, file_b))

    @np.errstate(all="ignore")
    def prepare(
        self, entry: Entry, stored: tuple[StoredObject | None, ...], settings: Settings
    ) -> Pending:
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
        return Pending(altered(entry, _sides=tested), settings, pair, whole[0].values.size)

    @np.errstate(all="ignore")
    def finish(self, chunk: list[Pending]) -> list[Entry]:
        """Settle what needs no test, test the rest, and then check their flow bins."""
        entries = super().finish(chunk)
        regions: dict[int, Floats] = {}
        to_test = []
        for places in _alike(chunk, _layout_key):
            survey = Survey(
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

    def _tested(self, chunk: list[Pending]) -> list[Entry]:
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

    def _tested_alone(self, pending: Pending) -> Entry:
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


def _alike(chunk: list[Pending], key: Callable[[Pending], Hashable]) -> list[list[int]]:
    """The places of what is pending, in groups of one key."""
    groups = places_by_key(pending.read and key(pending) for pending in chunk)
    return [places for shared, places in groups.items() if shared]


def _layout_key(pending: Pending) -> Hashable:
    raw, settings = pending.read.whole[0], pending.settings
    flow_bins = tuple((axis.underflow, axis.overflow) for axis in raw.axes)
    return raw.kind, raw.values.shape, flow_bins, settings.flow, settings.density


def _options_key(pending: Pending) -> Hashable:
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
