"""Compare two files in memory that follows their largest object, as the command does.

No verdict is known until every object has been tested. Until then, only a few figures of each
stay in memory, and whatever else the outputs need waits in a temporary file.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from histgof._util.spool import Packed, Spool
from histgof.files.entry import Entry, with_figures
from histgof.files.pairing import Pairing
from histgof.files.run import Run
from histgof.files.scan import Sources, examine_files, judge
from histgof.files.settings import Settings

# What to set aside of each entry, by name. The functions may run in worker processes.
Extracts = Mapping[str, Callable[[Entry], Any]]


@dataclass(frozen=True)
class StreamedRun:
    """A run whose entries have no results or bins, and the extracts that were made of those."""

    run: Run
    spool: Spool
    tickets: dict[str, dict[str, tuple[int, int]]]  # by extract, and then by object

    def extract(self, what: str, entry: Entry) -> Any:
        """Read back what was set aside for an entry."""
        return self.spool.get(self.tickets[what][entry.name])


def stream(
    sources: Sources,
    pairing: Pairing,
    settings: Settings,
    extracts: Extracts,
    spool: Spool,
    *,
    jobs: int,
    track: Callable[[Collection[str]], Iterable[str]],
) -> StreamedRun:
    """Compare the files, passing the names of the objects through `track` to show progress."""
    entries = []
    tickets: dict[str, dict[str, tuple[int, int]]] = {what: {} for what in extracts}
    examined = examine_files(sources, pairing, settings, partial(_split, extracts), jobs)
    with closing(examined), closing(_closable(track(pairing.pairs))) as names:
        for name, (entry, packed) in zip(names, examined, strict=True):
            entries.append(entry)
            for what in extracts:
                tickets[what][name] = spool.put(packed[what])
    return StreamedRun(judge(sources, pairing, settings, entries), spool, tickets)


def _split(extracts: Extracts, entry: Entry) -> tuple[Entry, dict[str, Packed]]:
    entry = with_figures(entry)
    packed = {what: Packed.of(extract(entry)) for what, extract in extracts.items()}
    return replace(entry, result=None, _sides=None), packed


def _closable(names: Iterable[str]) -> Generator[str]:
    """Closing this takes down a progress bar, before an error is printed into it."""
    yield from names
