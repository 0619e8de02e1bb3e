"""The report of one file against an expectation, a fit or a model."""

from __future__ import annotations

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from histgof._util.frozen import altered
from histgof._util.phrases import counted
from histgof.display.text import WIDTH, format_pvalue, state_pvalue, wrap
from histgof.files.entry import Entry, Run
from histgof.files.report.report import STRICT_FAILS, Report, is_doubtful
from histgof.files.report.table import ResultRow, in_full, with_numbered_notes

_ROWS_ON_A_SCREEN = 15
_ROWS_WITH_ONE_REASON = 10


@dataclass(frozen=True, kw_only=True)
class HypothesisReport(Report):
    """One object's summary, which opens with its answer, or else a verdict and a table.

    Attributes
    ----------
    nothing_tested
        How the error begins if no object has a p-value.
    fitted
        Whether the hypothesis is a curve that was fitted to each object.
    writes_failures
        Whether results without a p-value are drawn and stored even if there are no others. The
        plot of a failed fit shows best what went wrong.
    every_method
        Whether each entry has the results of all methods.
    """

    nothing_tested: str = "Nothing was testable{unwritten}."
    fitted: bool = False
    writes_failures: bool = False
    every_method: bool = False
    alpha: float
    toys: int | None = None
    width: int = WIDTH

    def headline(self, run: Run) -> str:
        """The verdict, and what it rests on."""
        return " ".join(self._verdict(run))

    def blocks(self, run: Run, summary_of: Callable[[Entry], str | None]) -> Iterator[str]:
        """The verdict comes again at the end if the first has scrolled out of sight."""
        verdict, entries = wrap(self.headline(run)), self.listed(run)
        if len(entries) == 1:
            yield from (summary_of(entries[0]) or "", verdict)
            return
        rows = [_row(e).marked("*", e._figures.discrepancy) for e in _with(run.entries, "rejected")]
        rows += map(_row, _with(entries, "compatible"))
        rows += _abridged(map(_row, _with(entries, "untestable")))
        against = f"the fitted {run.b}" if self.fitted else run.b
        yield from (verdict, wrap(f"{len(entries)} objects against {against}"))
        yield with_numbered_notes(rows, self.width) if rows else ""
        for entry in entries:
            if summary := summary_of(entry):
                yield from (wrap(entry.name), summary)
        if self.fitted or self.every_method or len(entries) > _ROWS_ON_A_SCREEN:
            yield verdict

    def failure(self, run: Run, *, has_outputs: bool) -> str:
        """If nothing has a p-value, why the first object has none."""
        if run.verdict != "untestable":
            return ""
        first = _row(self.listed(run)[0])
        opening = self.nothing_tested.format(unwritten=", so no file was written" * has_outputs)
        return f"{opening} {first.name}: {' '.join(first.notes)}"

    def condensed(self, entry: Entry) -> Entry:
        """With its row of the table."""
        row = ResultRow.of(
            entry.name, entry.result, "" if entry.result else entry.reason, self.spell
        )
        return altered(super().condensed(entry), _row=row)

    def summary(self, entry: Entry, *, is_alone: bool) -> str | None:
        """A table has no room for parameters, or for other methods."""
        if entry.result and (is_alone or self.fitted or self.every_method):
            return in_full(entry._every_method or entry.result, self.spell, self.alpha)
        return None

    def listed(self, run: Run) -> Sequence[Entry]:
        """In the order of the file."""
        return sorted(run.entries, key=lambda entry: entry._place)

    def written(self, run: Run) -> Sequence[Entry]:
        """Results without a p-value too."""
        return self.listed(run) if self.writes_failures or run.verdict != "untestable" else []

    def warnings(self, run: Run) -> list[str]:
        """Also if there are too few toys for any rejection."""
        if run.verdict == "untestable":  # the error names the cause
            return []
        tests = sum(entry._figures.tested for entry in run.entries)
        needed = math.ceil(min(tests / run.alpha, sys.maxsize)) - 1
        if not self.toys or self.toys >= needed:
            return [*run.warnings]
        too_few = (
            f"{counted(self.toys, 'toy')} cannot give a p-value small enough to reject at this "
            f"alpha. Give --toys {needed} or, better, ten times as many."
        )
        return [*run.warnings, too_few]

    def json_verdict(self, entry: Entry) -> dict[str, Any]:
        """With the name that the adjusted p-value has always had here."""
        fields = super().json_verdict(entry)
        return fields | {"holm_pvalue": fields["adjusted_pvalue"]}

    def _json_sides(self, run: Run) -> dict[str, str]:
        return {"expected": run.b}

    def _verdict(self, run: Run) -> Iterator[str]:
        if not (tested := [entry for entry in run.entries if entry._figures.tested]):
            return
        smallest = min(entry.log10_adjusted_pvalue for entry in tested)
        opening = f"{run.verdict.capitalize()} at alpha = {run.alpha:g}:"
        counts = Counter(run.counts)
        if len(run.entries) == 1:
            yield f"{opening} {state_pvalue(smallest)}."
        else:
            share = f"{counts['rejected']} of {counted(len(tested), 'histogram')}"
            yield f"{opening} Holm's correction rejects {share}{' (*)' * bool(counts['rejected'])}."
            yield f"The smallest corrected p-value is {format_pvalue(smallest)}."
        if self.every_method:
            yield "The verdict comes from the default method alone (auto)."
        if doubtful := sum(map(is_doubtful, tested)):
            yield f"It rests on {counted(doubtful, 'doubtful p-value')}: see the notes."
        for verdict in ("untestable", "ignored"):
            if counts[verdict]:
                yield f"It leaves out {counted(counts[verdict], f'{verdict} object')}."
        if run.verdict == "incomplete":
            yield STRICT_FAILS.spelled(self.spell)


def _with(entries: Iterable[Entry], verdict: str) -> list[Entry]:
    return [entry for entry in entries if entry.verdict == verdict]


def _row(entry: Entry) -> ResultRow:
    row: ResultRow = entry._row
    return row


def _abridged(untestable: Iterable[ResultRow]) -> Iterator[ResultRow]:
    """The rows of untestable objects, grouped by reason, with only the first few of each group."""
    by_reason = defaultdict(list)
    for row in untestable:
        by_reason[row.notes].append(row)
    for rows in by_reason.values():
        *shown, last = rows[:_ROWS_WITH_ONE_REASON]
        more = len(rows) - _ROWS_WITH_ONE_REASON
        yield from shown
        yield last.marked("", f"and {more} more like it, which --json lists") if more > 0 else last
