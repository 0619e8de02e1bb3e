"""`histgof show`."""

from __future__ import annotations

from typing import Any

import click

from histgof.cli.listing import Line, listing
from histgof.cli.options import json_option
from histgof.cli.terminal import Exit, counted, emit, emit_json, progress, say
from histgof.cli.wording import described
from histgof.display.text import wrap
from histgof.errors import InputError
from histgof.formats.root.keys import newest_keys, open_root
from histgof.formats.selection import choose, split_source
from histgof.notes import message_of
from histgof.result.stored import skipped_entry
from histgof.storage.reading import StoredResults, names_with_results, read_stored


@click.command()
@click.argument("source", metavar="FILE[:PATTERN]")
@json_option
def show(source: str, as_json: bool) -> None:
    """Show the results stored in a ROOT file, and whether they still match its histograms.

    Exit status: 0 all match, 1 some no longer match, 2 there are none or some cannot be read.
    """
    path, pattern = split_source(source)
    with open_root(path) as top:
        keys = newest_keys(top)
        if names := names_with_results(keys):
            names = choose(names, pattern, f"the results of {path}")
        stored = {name: _read(keys, name) for name in progress(names, "Reading")}
    if as_json:
        emit_json(results=[entry for name, s in stored.items() for entry in _entries(name, s)])
    elif stored:
        _print_text(stored)
    if not stored:
        raise InputError(f"{path} holds no results. Write some with: histgof gof ... --output")
    status = Exit.PASSED if all(s.matches for s in stored.values()) else Exit.REJECTED
    if unreadable := [s.reason for s in stored.values() if not s.results]:
        say(f"Error: {unreadable[0]}")
        status = Exit.FAILED
    click.get_current_context().exit(status)


def _read(keys: dict[str, Any], name: str) -> StoredResults:
    """Read one histogram's results. A damaged record is listed, so that it hides no others."""
    try:
        return read_stored(keys, name)
    except InputError as error:
        return StoredResults(results=(), matches=False, reason=message_of(error))


def _entries(name: str, stored: StoredResults) -> list[dict[str, Any]]:
    entries = [{"name": name, **result.to_dict()} for result in stored.results]
    state = {"matches": stored.matches, "reason": stored.reason}
    return [entry | state for entry in entries or [skipped_entry(name, stored.reason)]]


def _print_text(stored: dict[str, StoredResults]) -> None:
    lines, batches = [], []
    for name, s in stored.items():
        mark, reason = ("", ()) if s.matches else ("!", (s.reason,))
        for result in s.results or [None]:
            lines.append(Line(name, result, reason + (result.notes if result else ()), mark))
            if result and result.data.batch_shape:
                batches += [wrap(name if s.matches else f"! {name}"), described(result)]
    stale = sum(not s.matches for s in stored.values())
    histograms = counted(len(stored), "histogram")
    conclusion = (
        f"Stale or unreadable (!): the results of {stale} of {histograms}. Test again."
        if stale
        else f"All stored results still match the contents ({histograms})."
    )
    emit(listing(lines), *batches, wrap(conclusion))
