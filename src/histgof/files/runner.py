"""Run a test over the objects of files, in memory that follows their largest object.

No verdict is known until every object has been tested. `stream` keeps only a few figures of each
until then, and whatever else the outputs need waits in a temporary file.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from histgof._util.frozen import altered
from histgof._util.parallel import cut, run_in_order, until_abandoned, worker_processes
from histgof._util.phrases import unforeseen
from histgof._util.spool import Packed, Spool
from histgof.errors import HistgofError
from histgof.files.entry import VERDICTS, Entry, Run, leaves_a_gap
from histgof.files.settings import Settings
from histgof.formats.objects import StoredObject
from histgof.formats.reading import HistogramFile
from histgof.notes import message_of
from histgof.result.result import Result
from histgof.stats.corrections import correct, rejects

T = TypeVar("T")
Work = Iterable[tuple[str, Settings]]  # the names of objects, each with its own settings
# What to set aside of each entry, by name. The functions may run in worker processes.
Extracts = Mapping[str, Callable[[Entry], Any]]

# So many objects, or bins, are read before they are tested. More would be hardly faster.
_CHUNK_OBJECTS, _CHUNK_BINS = 2048, 2**17
_TASKS_PER_JOB = 4  # each task opens the files again
_TASKS_PER_EXECUTOR = 32


class SelectedObjects(NamedTuple):
    """The open files, and for each selected name what every file holds under it, or None."""

    objects: Mapping[str, tuple[StoredObject | None, ...]]
    files: tuple[HistogramFile, ...]


class NotTested(Exception):
    """Raised with the verdict and the reason when an object cannot, or need not, be tested."""


class PendingObject(NamedTuple):
    """An entry, and what has been read for it if that still has to be tested."""

    entry: Entry
    settings: Settings
    read: Any = None
    bins: int = 0


@dataclass(frozen=True)
class FileTest(ABC):
    """What a command does to each object. It must be picklable, to reach worker processes.

    `a` is what is tested and `b` what it is tested against, as the user gave them.
    """

    a: str
    b: str

    @abstractmethod
    def open(self) -> AbstractContextManager[SelectedObjects]:
        """Open the files, and select their objects."""

    @abstractmethod
    def prepare(
        self, entry: Entry, stored: tuple[StoredObject | None, ...], settings: Settings
    ) -> PendingObject:
        """Read one object, and test it at once unless it gains from being tested with others."""

    def finish(self, chunk: list[PendingObject]) -> list[Entry]:
        """Test all that is pending. Whether an entry is rejected is decided later, by `judge`."""
        return [pending.entry for pending in chunk]

    def concluded(self, entry: Entry, outcome: Result | Exception) -> Entry:
        """The entry with its result, or with the reason why it has none."""
        if isinstance(outcome, Result):
            if outcome.status == "untestable":
                return altered(entry, verdict="untestable", reason=outcome.notes[0], result=outcome)
            return altered(entry, result=outcome)
        if isinstance(outcome, NotTested):
            verdict, reason = outcome.args
        elif isinstance(outcome, HistgofError):
            verdict, reason = "untestable", message_of(outcome)
        else:
            verdict, reason = "unreadable", unforeseen(outcome)
        return altered(entry, verdict=verdict, reason=reason)


def attempt(test: Callable[..., T], *arguments: Any, **options: Any) -> T | Exception:
    """What the test returns or raises. One object's failure must not cost the others' results."""
    try:
        return test(*arguments, **options)
    except Exception as error:  # noqa: BLE001
        return error


def examine_files(
    test: FileTest,
    selection: SelectedObjects,
    settings: Settings,
    keep: Callable[[Entry], T],
    jobs: int = 1,
    executor: Any = None,
) -> Generator[T]:
    """What `keep` makes of each object's entry, in the process that examined the object."""
    work = [(name, settings.for_object(name)) for name in selection.objects]
    if jobs == 1 and executor is None:
        yield from map(keep, _examined(test, selection, work))
        return
    size = -(-len(work) // (jobs * _TASKS_PER_JOB if executor is None else _TASKS_PER_EXECUTOR))
    tasks = [partial(_task, test, work[at], keep) for at in cut(len(work), size)]
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(worker_processes(min(jobs, len(tasks))))
        for kept in run_in_order(tasks, executor):
            yield from kept


def _task(test: FileTest, work: Work, keep: Callable[[Entry], T]) -> list[T]:
    with test.open() as selection:
        return [*map(keep, _examined(test, selection, until_abandoned(work)))]


def _examined(test: FileTest, selection: SelectedObjects, work: Work) -> Iterator[Entry]:
    """The entry of each object in turn, with only one chunk of them in memory at a time."""
    chunk: list[PendingObject] = []
    bins = 0
    for name, settings in work:
        chunk.append(_prepare(test, name, selection.objects[name], settings))
        bins += chunk[-1].bins
        if chunk[0].read is None or len(chunk) >= _CHUNK_OBJECTS or bins >= _CHUNK_BINS:
            yield from test.finish(chunk)
            chunk, bins = [], 0
    yield from test.finish(chunk)


def _prepare(
    test: FileTest, name: str, stored: tuple[StoredObject | None, ...], settings: Settings
) -> PendingObject:
    first = next(filter(None, stored))
    entry = Entry(
        name=name,
        title=first.title,
        classname=first.classname,
        verdict="compatible",
        _alpha=settings.alpha,
    )
    if pattern := settings.ignoring(name):
        return PendingObject(
            altered(entry, verdict="ignored", reason=f"It matches {pattern!r}."), settings
        )
    pending = attempt(test.prepare, entry, stored, settings)
    return (
        pending
        if isinstance(pending, PendingObject)
        else PendingObject(test.concluded(entry, pending), settings)
    )


def judge(
    test: FileTest, selection: SelectedObjects, settings: Settings, entries: list[Entry]
) -> Run:
    """Give each entry its verdict in the light of all others, and sort them, in place."""
    adjusted = correct({e.name: e.log10_pvalue for e in entries}, settings.correction)
    flow = correct({e.name: e.log10_flow_pvalue for e in entries}, settings.correction)
    for place, entry in enumerate(entries):
        name, own = entry.name, settings.for_object(entry.name)
        entries[place] = _judged(entry, place, adjusted.get(name), flow.get(name), own)
    rank = {name: place for place, name in enumerate(adjusted)}
    entries.sort(key=lambda e: (VERDICTS.index(e.verdict), rank.get(e.name, 0)))
    truncated = [f"{file.path}: {file.warning}" for file in selection.files if file.warning]
    # A setting may well be meant for objects outside the selection.
    names = [*selection.objects, *(name for file in selection.files for name in file.objects)]
    place_looked_in = "either file" if len(selection.files) > 1 else "the file"
    return Run(
        a=test.a,
        b=test.b,
        alpha=settings.alpha,
        correction=settings.correction,
        entries=tuple(entries),
        warnings=(*truncated, *settings.unmatched(names, place_looked_in)),
    )


def _judged(
    entry: Entry, place: int, adjusted: float | None, flow: float | None, settings: Settings
) -> Entry:
    """`adjusted` and `flow` are the corrected log10 p-values of the test and of the flow bins."""
    entry = altered(
        entry,
        _place=place,
        log10_adjusted_pvalue=math.nan if adjusted is None else adjusted,
        flow_differs=flow is not None and rejects(flow, settings.alpha),
    )
    if adjusted is not None and rejects(adjusted, settings.alpha):
        entry = altered(entry, verdict="rejected", reason="")
    fails = {
        "rejected": True,
        "unreadable": True,
        "missing": not settings.allow_missing,
        "mismatched": not settings.allow_mismatched,
    }
    return altered(entry, fails=fails.get(entry.verdict, settings.strict and leaves_a_gap(entry)))


@dataclass(frozen=True)
class StreamedRun:
    """A run whose entries have no results or bins, and the extracts that were made of those."""

    run: Run
    spool: Spool
    tickets: dict[str, dict[str, tuple[int, int]]]  # by extract, and then by object

    def extract(self, what: str, entry: Entry) -> Any:
        """Read back what was set aside for an entry; None if nothing was."""
        ticket = self.tickets.get(what, {}).get(entry.name)
        return ticket and self.spool.get(ticket)


def stream(
    test: FileTest,
    selection: SelectedObjects,
    settings: Settings,
    spool: Spool,
    *,
    condense: Callable[[Entry], Entry],
    extracts: Extracts,
    jobs: int,
    track: Callable[[Collection[str]], Iterable[str]],
) -> StreamedRun:
    """Run the test, and pass the names of the objects through `track` to show progress.

    `condense` puts into an entry what must outlast its result in memory.
    """
    entries = []
    tickets: dict[str, dict[str, tuple[int, int]]] = {what: {} for what in extracts}
    examined = examine_files(test, selection, settings, partial(_split, condense, extracts), jobs)
    with closing(examined), closing(_closable(track(selection.objects))) as names:
        for name, (entry, packed) in zip(names, examined, strict=True):
            entries.append(entry)
            for what, extract in packed.items():
                tickets[what][name] = spool.put(extract)
    return StreamedRun(judge(test, selection, settings, entries), spool, tickets)


def _split(
    condense: Callable[[Entry], Entry], extracts: Extracts, entry: Entry
) -> tuple[Entry, dict[str, Packed]]:
    entry = condense(entry)
    made = {what: extract(entry) for what, extract in extracts.items()}
    packed = {what: Packed.of(thing) for what, thing in made.items() if thing is not None}
    return altered(entry, result=None, _every_method=None, _sides=None), packed


def _closable(names: Iterable[str]) -> Generator[str]:
    """Closing this takes down a progress bar, before an error is printed into it."""
    yield from names
