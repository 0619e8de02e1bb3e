"""`histgof show`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import click

from histgof._util.phrases import counted
from histgof.cli.options import brief_option, json_option
from histgof.cli.terminal import Exit, emit, emit_json, flag, line_width, progress
from histgof.display.text import wrap
from histgof.errors import InputError
from histgof.files.report.table import ResultRow, in_full, with_numbered_notes
from histgof.formats.objects import choose, split_source
from histgof.formats.root.keys import newest_keys, open_root
from histgof.notes import message_of
from histgof.result import summary
from histgof.result.sentences import ALPHA, discrepancy
from histgof.result.stored import skipped_entry
from histgof.storage.reading import StoredResults, names_with_results, read_stored


@click.command()
@click.argument("source", metavar="FILE[:PATTERN]")
@json_option
@brief_option
def show(source: str, as_json: bool, brief: bool) -> None:
    """Show the results stored in a ROOT file, and whether they still match its histograms.

    \b
      histgof show checked.root
      histgof show 'checked.root:mass_*' --json --brief

    Nothing is tested again: each result names the method that was used, and what the histogram was
    tested against. The other commands store results with --output.

    Exit status: 0 all match, 1 some no longer match, 2 there are none or some cannot be read.
    """  # noqa: D301
    path, pattern = split_source(source)
    stale: list[str] = []
    unreadable: list[str] = []

    def read(keys: dict[str, Any], names: Iterable[str]) -> Iterator[tuple[str, StoredResults]]:
        """One histogram at a time. A damaged record is listed, so that it hides no others."""
        for name in names:
            try:
                stored = read_stored(keys, name)
            except InputError as error:
                stored = StoredResults(results=(), matches=False, reason=message_of(error))
                unreadable.append(stored.reason)
            if not stored.matches:
                stale.append(name)
            yield name, stored

    with open_root(path) as top:
        keys = newest_keys(top)
        if names := names_with_results(keys):
            names = choose(names, pattern, f"the results of {path}")
        if as_json or brief:
            emit_json(results=_entries(read(keys, names), brief=brief))
        elif names:
            table = _table(read(keys, progress(names, "Reading")))
            emit(wrap(_conclusion(len(stale), len(names))), *table)
    if not names:
        raise InputError(f"{path} holds no results. Write some with: histgof gof ... --output")
    if unreadable:
        raise InputError(unreadable[0])
    click.get_current_context().exit(Exit.REJECTED if stale else Exit.PASSED)


def _entries(by_name: Iterable[tuple[str, StoredResults]], *, brief: bool) -> Iterator[Any]:
    for name, stored in by_name:
        state = {"matches": stored.matches, "reason": stored.reason}
        for result in stored.results:
            yield {"name": name, **result.to_dict(brief=brief), **state}
        if not stored.results:
            yield skipped_entry(name, stored.reason) | state


def _table(by_name: Iterable[tuple[str, StoredResults]]) -> list[str]:
    """One row for each result, followed by the summaries of batches, which need several rows."""
    lines, batches = [], []
    for name, stored in by_name:
        mark = "" if stored.matches else "!"
        if not stored.results:
            lines.append(ResultRow.of(name, None, stored.reason, flag).marked(mark))
        for result in stored.results:
            remarks = [result.label and f"against {result.label}", summary.parameters(result)]
            if result.data.batch_shape:
                batches += [wrap(f"{mark} {name}".strip()), in_full(result, flag)]
            elif result.pvalue < ALPHA:
                remarks.append(discrepancy(result))
            lines.append(ResultRow.of(name, result, stored.reason, flag).marked(mark, *remarks))
    return [with_numbered_notes(lines, line_width()), *batches]


def _conclusion(stale: int, total: int) -> str:
    histograms = counted(total, "histogram")
    if stale:
        return f"Stale or unreadable (!): the results of {stale} of {histograms}. Test again."
    return f"All stored results still match the contents ({histograms})."
