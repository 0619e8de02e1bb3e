"""Compare the objects of file A with their counterparts in file B."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from histgof._util.phrases import unforeseen
from histgof.adapters.binning import SideNames
from histgof.adapters.conversion import to_binned
from histgof.adapters.from_thn import is_sparse
from histgof.adapters.raw import BadBinsError, RawHistogram
from histgof.adapters.readers import Contents, on_common_bins, on_same_bins, read_contents, read_raw
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError
from histgof.files.contents import (
    defect_of_one_side,
    flow_regions,
    has_filled_flow,
    is_well_filled,
    not_finite,
    same_sparse_bins,
)
from histgof.files.entry import Entry
from histgof.files.merging import is_huge_and_nearly_empty, on_merged_bins
from histgof.files.settings import Settings
from histgof.formats import objects as listed
from histgof.formats.objects import StoredObject
from histgof.inference.bin_by_bin import compare_bin_by_bin
from histgof.inference.comparison import compare_each
from histgof.notes import Note, Severity, Text, message_of
from histgof.result import Result

# An object's name, what A and B hold under it (None if nothing), and its settings.
Job = tuple[str, StoredObject | None, StoredObject | None, Settings]

# Histograms are tested in batches of up to this size. Larger ones would be no faster.
_CHUNK_OBJECTS, _CHUNK_BINS = 512, 2**17


class _NotTested(Exception):
    """Raised with the verdict and the reason when an object cannot, or need not, be tested."""


class _Pending(NamedTuple):
    """An entry, and the pairs of histograms that still have to be tested for it."""

    entry: Entry
    settings: Settings
    pair: Sequence[RawHistogram] = ()
    flow_pair: Sequence[Binned] = ()


def examine(jobs: Iterable[Job]) -> Iterator[Entry]:
    """The entry of each object in turn, with only one chunk of them in memory at a time.

    A failure goes into the object's entry. Every tested object is "compatible" at this stage,
    because rejecting one takes the p-values of all.
    """
    chunk: list[_Pending] = []
    bins = 0
    for job in jobs:
        chunk.append(_prepare(*job))
        bins += chunk[-1].entry._sides[0].sums[0].size if chunk[-1].entry._sides else 0
        if len(chunk) >= _CHUNK_OBJECTS or bins >= _CHUNK_BINS:
            yield from _finish(chunk)
            chunk, bins = [], 0
    yield from _finish(chunk)


@np.errstate(all="ignore")
def _prepare(
    name: str, a: StoredObject | None, b: StoredObject | None, settings: Settings
) -> _Pending:
    """Read an object from both files, and settle whatever needs no test of histograms."""
    stored = {side: x for side, x in (("A", a), ("B", b)) if x is not None}
    first = next(iter(stored.values()))
    entry = Entry(name=name, title=first.title, classname=first.classname, verdict="compatible")
    try:
        if pattern := settings.ignoring(name):
            raise _NotTested("ignored", f"It matches {pattern!r}.")
        _check_types(stored)
        objects = [_read(side, x) for side, x in stored.items()]
        must_test = False
        if is_histogram := first.kind is listed.Kind.HISTOGRAM:
            objects, must_test = _histograms(*objects, settings=settings)
        whole, tested = _aligned(*_on_both(read_contents, objects), flow=settings.flow)
        entry = replace(entry, _sides=tested)
        _check_contents(whole, tested, must_test=must_test)
        # A flow bin has no width, so it cannot be set against contents per width.
        checks_flow = not settings.flow and not (settings.density and is_histogram)
        regions = _flow_regions(whole) if checks_flow else []
        if regions and (defect := defect_of_one_side(*whole, in_flow=True)):
            entry, regions = replace(entry, log10_flow_pvalue=-np.inf, _flow_defect=defect), []
        if not is_histogram:
            return _Pending(_tested_bin_by_bin(entry, tested, regions, settings), settings)
        flow_pair = tuple(Binned(x.sums[0], np.abs(x.sums[1]), axes=x.axes) for x in regions)
        return _Pending(entry, settings, objects, flow_pair)
    except Exception as error:  # noqa: BLE001
        return _Pending(_concluded(entry, error), settings)


def _histograms(a: Any, b: Any, *, settings: Settings) -> tuple[list[RawHistogram], bool]:
    """Both on the bins that are tested, and whether they need a test even if those are equal."""
    moved = is_sparse(a) and is_sparse(b) and not same_sparse_bins(a, b)
    pair = _on_both(read_raw, _matching(on_common_bins, a, b, flow=settings.flow))
    if not settings.density and is_huge_and_nearly_empty(*pair):
        moved = not np.array_equal(pair[0].values, pair[1].values, equal_nan=True)
        pair = [*map(on_merged_bins, pair)]
    return pair, moved or settings.ratio not in (None, 1)


def _check_types(stored: dict[str, StoredObject]) -> None:
    for side, x in stored.items():
        if x.kind is listed.Kind.DAMAGED:
            _read(side, x)  # raises, with the cause
    a, *others = stored.values()
    if not any(x.kind.has_bins for x in stored.values()):
        try:
            a.read()
        except InputError as error:  # which names the type, and a way forward
            only = "" if others else f" It is only in {next(iter(stored))}."
            reason = Text("{why}{only}", why=message_of(error), only=only)
            raise _NotTested("untestable", reason) from None
    if not others:
        raise _NotTested("missing", f"It is missing from {'B' if 'A' in stored else 'A'}.")
    if a.kind is not (b := others[0]).kind:
        raise _NotTested("mismatched", f"It is a {a.classname} in A and a {b.classname} in B.")


def _read(side: str, stored: StoredObject) -> Any:
    try:
        return stored.read()
    except InputError as error:
        reason = Text("{side}: {why}", side=side, why=message_of(error))
        raise _NotTested("unreadable", reason) from None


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
        raise _NotTested("mismatched", reason)
    if faults:
        raise _NotTested("untestable", faults["A"])
    return done


def _matching(match: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return match(*arguments, **options)
    except InputError as error:
        raise _NotTested("mismatched", message_of(error)) from None


_Sides = tuple[Contents, Contents]


def _aligned(a: Contents, b: Contents, *, flow: bool) -> tuple[_Sides, _Sides]:
    """All the bins that both sides have, and the tested ones, in one order."""
    flow_bins = [sorted((axis.underflow, axis.overflow) for axis in x.axes) for x in (a, b)]
    if flow_bins[0] != flow_bins[1] and not flow:  # as between formats
        a, b = a.without_flow(), b.without_flow()
    a, b = _matching(on_same_bins, a, b, SideNames("A", "B"))
    return (a, b), (a, b) if flow else (a.without_flow(), b.without_flow())


def _check_contents(whole: _Sides, tested: _Sides, *, must_test: bool) -> None:
    if not any(x.sums.any() for x in whole):
        raise _NotTested("untestable", "It is empty in both files.")
    if np.array_equal(whole[0].sums, whole[1].sums, equal_nan=True) and not must_test:
        raise _NotTested("identical", "Every bin is the same, so no test is needed.")
    for side, one, other in ("A", *tested), ("B", *tested[::-1]):
        if not one.sums.any() and is_well_filled(other):
            raise _NotTested("mismatched", f"It is empty in {side} alone.")


def _flow_regions(whole: _Sides) -> list[Contents]:
    if not any(map(has_filled_flow, whole)):
        return []
    return [flow_regions(side, not_finite(whole[0]) | not_finite(whole[1])) for side in whole]


def _tested_bin_by_bin(
    entry: Entry, tested: _Sides, regions: list[Contents], settings: Settings
) -> Entry:
    entry = _concluded(entry, compare_bin_by_bin(*tested, flow=settings.flow))
    if regions:
        entry = replace(entry, log10_flow_pvalue=compare_bin_by_bin(*regions).log10_pvalue)
    return _with_new_defects(entry, tested)


def _finish(chunk: list[_Pending]) -> list[Entry]:
    """Run the tests that are pending, in one batch for each choice of settings."""
    entries = [pending.entry for pending in chunk]
    batches: dict[tuple[Any, ...], list[int]] = {}
    for place, (_, settings, pair, _) in enumerate(chunk):
        if pair:
            options = settings.method, settings.ratio, settings.flow, settings.density
            batches.setdefault(options, []).append(place)
    for (method, ratio, flow, density), places in batches.items():
        test = partial(_test_each, method=method, ratio=ratio, flow=flow)
        results = test([chunk[i].pair for i in places], density=density)
        for place, found in zip(places, results, strict=True):
            refused = isinstance(found, HistgofError)
            entries[place] = (
                _after_refusal(chunk[place], test) if refused else _concluded(entries[place], found)
            )

    return _with_flow_checked(chunk, entries)


def _with_flow_checked(chunk: list[_Pending], entries: list[Entry]) -> list[Entry]:
    batches: dict[float | None, list[int]] = {}
    for place, (entry, pending) in enumerate(zip(entries, chunk, strict=True)):
        # Without a result, the errors that this check needs are in doubt too.
        if pending.flow_pair and entry.result and entry._sides:
            # If the range is empty it cannot set the scale, so the rates are compared.
            has_scale = any(side.sums.any() for side in entry._sides)
            batches.setdefault(None if has_scale else pending.settings.ratio or 1, []).append(place)
    for ratio, places in batches.items():
        checks = _test_each([chunk[i].flow_pair for i in places], method="auto", ratio=ratio)
        for place, found in zip(places, checks, strict=True):
            if isinstance(found, Result):
                entries[place] = replace(entries[place], log10_flow_pvalue=found.log10_pvalue)
    return entries


def _test_each(pairs: list[Any], **options: Any) -> list[Result | Exception]:
    try:
        return [*compare_each(pairs, **options)]
    except Exception as error:  # noqa: BLE001
        if len(pairs) == 1:
            return [error]
    # Test the pairs one by one, so that only those that cause the error are blamed for it.
    return [found for pair in pairs for found in _test_each([pair], **options)]


@np.errstate(all="ignore")
def _after_refusal(pending: _Pending, test: Callable[[list[Any]], list[Any]]) -> Entry:
    """Find out which side is at fault. If only some of its bins are, test the others."""
    entry, settings, pair, _ = pending
    try:
        sound = _on_both(partial(_sound_bins, flow=settings.flow, density=settings.density), pair)
    except _NotTested as verdict:
        return _concluded(entry, verdict)
    entry = _concluded(entry, test([sound])[0])
    return _with_new_defects(entry, entry._sides) if entry._sides else entry


def _sound_bins(cells: RawHistogram, *, flow: bool, density: bool) -> Binned:
    """The histogram with its defective bins masked, and a note on each kind of defect."""
    mask = None
    notes: list[Note] = []
    while True:
        try:
            data = to_binned(cells, flow=flow, density=density, mask=mask)
            return replace(data, notes=(*notes, *data.notes))
        except BadBinsError as error:
            mask = error.bins if mask is None else mask | error.bins
            # A defect in every filled bin, such as a broken Sumw2, leaves nothing to test.
            if np.count_nonzero(mask) >= _filled_bins(cells, flow=flow):
                raise
            template = "{fault} Such bins were left out of the test: {count}."
            count = np.count_nonzero(error.bins)
            notes.append(Note("bad-bins", Severity.DOUBT, template, fault=error.fault, count=count))


def _filled_bins(cells: RawHistogram, *, flow: bool) -> int:
    contents = read_contents(cells)
    return int(np.count_nonzero((contents if flow else contents.without_flow()).sums.any(0)))


def _with_new_defects(entry: Entry, sides: _Sides) -> Entry:
    """NaN or infinity in one file alone is a difference, whatever the other bins say."""
    defect = defect_of_one_side(*sides, in_flow=False)
    return replace(entry, verdict="mismatched", reason=f"{defect}.") if defect else entry


def _concluded(entry: Entry, outcome: Result | Exception) -> Entry:
    if isinstance(outcome, Result):
        if outcome.status == "untestable":
            return replace(entry, verdict="untestable", reason=outcome.notes[0], result=outcome)
        return replace(entry, result=outcome)
    if isinstance(outcome, _NotTested):
        verdict, reason = outcome.args
    elif isinstance(outcome, HistgofError):
        verdict, reason = "untestable", message_of(outcome)
    else:
        verdict, reason = "unreadable", unforeseen(outcome)
    return replace(entry, verdict=verdict, reason=reason)
