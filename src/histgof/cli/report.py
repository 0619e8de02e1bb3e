"""What `histgof gof`, `fit` and `model` print: one verdict, and the results behind it."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import click

from histgof._util.phrases import counted
from histgof._util.spool import Spool
from histgof.cli.listing import Line, described, listing
from histgof.cli.terminal import Exit, JsonText, emit_each, emit_json, say
from histgof.display.text import format_pvalue, state_pvalue, wrap
from histgof.result import Result, Results
from histgof.result.sentences import discrepancy
from histgof.result.stored import skipped_entry
from histgof.stats.corrections import correct, rejects

_WORDS = {Exit.PASSED: "compatible", Exit.REJECTED: "rejected", Exit.FAILED: "untestable"}
_ROWS_ON_A_SCREEN = 15
_ROWS_WITH_ONE_REASON = 10


@dataclass(frozen=True, slots=True)
class _Entry:
    """The little that stays in memory of one object. Its JSON or full text is in the spool."""

    line: Line
    log10_pvalue: float
    ticket: Any
    discrepancy: str = ""  # where it lies


class Report:
    """Takes results one by one, and prints them once their p-values can be corrected together.

    `expected` names the hypothesis, and `fitted` says that it is a fitted curve.
    """

    def __init__(
        self,
        expected: str,
        alpha: float,
        *,
        as_json: bool = False,
        brief: bool = False,
        fitted: bool = False,
    ) -> None:
        self._expected, self._alpha = expected, alpha
        self._as_json, self._brief, self._fitted = as_json or brief, brief, fitted
        self._spool = click.get_current_context().with_resource(Spool())
        self._entries: dict[str, _Entry] = {}
        self._corrected: dict[str, float] = {}
        self._has_every_method = False

    def add(self, name: str, result: Result, every_method: Results | None = None) -> None:
        """Add the result that decides for one histogram and, with --all, those of every method."""
        self._has_every_method |= every_method is not None
        details: Any = None
        if self._as_json:
            others = every_method.to_dict(brief=self._brief) if every_method else {}
            details = JsonText.of({"name": name, **result.to_dict(brief=self._brief), **others})
        elif self._fitted or every_method or not self._entries:  # the first may be the only one
            details = described(every_method or result, self._alpha)
        ticket = details and self._spool.put(details)
        wrong = discrepancy(result) if rejects(result.log10_pvalue, self._alpha) else ""
        self._entries[name] = _Entry(Line.of(name, result), result.log10_pvalue, ticket, wrong)

    def skip(self, name: str, reason: str) -> None:
        """Add an object that could not be tested."""
        ticket = (
            self._spool.put(JsonText.of(skipped_entry(name, reason))) if self._as_json else None
        )
        self._entries[name] = _Entry(Line.of(name, None, reason), math.nan, ticket)

    def finish(self) -> Exit:
        """Print everything, and return the exit status."""
        log10_pvalues = {name: entry.log10_pvalue for name, entry in self._entries.items()}
        self._corrected = correct(log10_pvalues, "holm")
        self._warn_of_few_toys()
        if self._as_json:
            emit_json(
                expected=self._expected,
                alpha=self._alpha,
                verdict=_WORDS[self._status()],
                results=map(self._json_entry, self._entries),
            )
        else:
            emit_each(self._blocks())
        return self._status()

    def first_failure(self) -> str:
        """Why the first object has no p-value."""
        line = next(iter(self._entries.values())).line
        return f"{line.name}: {' '.join(line.notes)}"

    def _rejected(self) -> list[str]:
        """The names of the rejected histograms, worst first."""
        return list(filter(self._is_rejected, self._corrected))

    def _is_rejected(self, name: str) -> bool:
        return rejects(self._corrected.get(name, math.inf), self._alpha)

    def _is_compatible(self, name: str) -> bool:
        return name in self._corrected and not self._is_rejected(name)

    def _status(self) -> Exit:
        if not self._corrected:
            return Exit.FAILED
        return Exit.REJECTED if self._rejected() else Exit.PASSED

    def _warn_of_few_toys(self) -> None:
        needed = math.ceil(min(len(self._corrected) / self._alpha, sys.maxsize)) - 1
        if (toys := click.get_current_context().params.get("toys")) and toys < needed:
            say(
                f"Warning: {counted(toys, 'toy')} cannot give a p-value small enough to "
                f"reject at this alpha. Give --toys {needed} or, better, ten times as many."
            )

    def _json_entry(self, name: str) -> JsonText:
        corrected = 10 ** self._corrected[name] if name in self._corrected else None
        entry: JsonText = self._spool.get(self._entries[name].ticket)
        return entry.extended(holm_pvalue=corrected, rejected=self._is_rejected(name))

    def _blocks(self) -> Iterator[str]:
        """One histogram's summary, which opens with its answer, or else a verdict and a table."""
        verdict, entries = wrap(" ".join(self._verdict())), self._entries
        if len(entries) == 1:
            yield from (self._spool.get(entry.ticket) for entry in entries.values() if entry.ticket)
            yield verdict
            return
        worst_first = (entries[name] for name in self._rejected())
        lines = [entry.line.marked("*", entry.discrepancy) for entry in worst_first]
        lines += [entries[name].line for name in entries if self._is_compatible(name)]
        lines += _abridged(entries[name].line for name in entries if name not in self._corrected)
        against = f"the fitted {self._expected}" if self._fitted else self._expected
        yield from (verdict, wrap(f"{len(entries)} objects against {against}"), listing(lines))
        in_full = self._fitted or self._has_every_method
        for name, entry in entries.items():
            if in_full and entry.ticket:
                yield from (wrap(name), self._spool.get(entry.ticket))
        if in_full or len(entries) > _ROWS_ON_A_SCREEN:
            yield verdict  # the first has scrolled out of sight

    def _verdict(self) -> Iterator[str]:
        if not self._corrected:
            return
        smallest = min(self._corrected.values())
        opening = f"{_WORDS[self._status()].capitalize()} at alpha = {self._alpha:g}:"
        if len(self._entries) == 1:
            yield f"{opening} {state_pvalue(smallest)}."
        else:
            rejected = len(self._rejected())
            share = f"{rejected} of {counted(len(self._corrected), 'histogram')}"
            yield f"{opening} Holm's correction rejects {share}{' (*)' if rejected else ''}."
            yield f"The smallest corrected p-value is {format_pvalue(smallest)}."
        if self._has_every_method:
            yield "The verdict comes from the default method alone (auto)."
        lines = [self._entries[name].line for name in self._corrected]
        if doubtful := sum(line.status == "doubtful" for line in lines):
            yield f"It rests on {counted(doubtful, 'doubtful p-value')}: see the notes."
        if untestable := len(self._entries) - len(lines):
            yield f"It leaves out {counted(untestable, 'untestable object')}."


def _abridged(untestable: Iterable[Line]) -> Iterator[Line]:
    """The rows of untestable objects, grouped by reason, with only the first few of each group."""
    by_reason = defaultdict(list)
    for line in untestable:
        by_reason[line.notes].append(line)
    for lines in by_reason.values():
        *shown, last = lines[:_ROWS_WITH_ONE_REASON]
        more = len(lines) - _ROWS_WITH_ONE_REASON
        yield from shown
        yield last.marked("", f"and {more} more like it, which --json lists") if more > 0 else last
