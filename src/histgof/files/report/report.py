"""What the report of every run has: a verdict, what that rests on, and an entry for each object."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from histgof._util.phrases import first_few
from histgof.display.text import format_number, format_statistic, state_pvalue
from histgof.files.entry import Entry, Run, leaves_a_gap, with_figures
from histgof.notes import Text, as_text
from histgof.result.fields import REPORT_VERSION

Spell = Callable[[str], str]  # turns the name of an argument into the reader's word for it

OUTCOMES = {
    "compatible": "Passed",
    "rejected": "Failed",
    "incomplete": "Incomplete",
    "untestable": "Nothing to test",
}
STRICT_FAILS = Text("With `strict=True`, what is untested or doubtful fails the run; see `ignore`.")
_CORRECTIONS = {"holm": "Holm's correction", "bh": "Benjamini and Hochberg's correction"}


@dataclass(frozen=True, kw_only=True)
class Report(ABC):
    """Puts a run into words. Its text, its JSON and its page all take them from here."""

    spell: Spell = str

    @abstractmethod
    def headline(self, run: Run) -> str:
        """The answer."""

    @abstractmethod
    def blocks(self, run: Run, summary_of: Callable[[Entry], str | None]) -> Iterable[str]:
        """The text, in paragraphs. `summary_of` gives what `summary` made of an entry."""

    @abstractmethod
    def failure(self, run: Run, *, has_outputs: bool) -> str:
        """Why the run could not give an answer; "" if it has given one."""

    def condensed(self, entry: Entry) -> Entry:
        """The entry with all that the text needs of its result, which may then be dropped."""
        return with_figures(entry)

    def summary(self, entry: Entry, *, is_alone: bool) -> str | None:
        """The result of an entry in full, if the text is to show that."""
        return None

    def listed(self, run: Run) -> Sequence[Entry]:
        """The entries in the order of the JSON."""
        return run.entries

    def written(self, run: Run) -> Sequence[Entry]:
        """Those whose results are drawn and stored."""
        return [entry for entry in run.entries if entry._figures.tested]

    def warnings(self, run: Run) -> list[str]:
        """What the user should know besides the answer."""
        return [*run.warnings]

    def qualifications(self, run: Run) -> list[str]:
        """What the verdict rests on and what it leaves out, one sentence each."""
        sentences = _level(run), *self._scope(run), _untested(run), *_what_fails(run)
        return [as_text(sentence).spelled(self.spell) for sentence in sentences if sentence]

    def json_fields(self, run: Run, results: Iterable[Any]) -> dict[str, Any]:
        """The JSON object of a run, around the `results` of its entries."""
        return {
            "format_version": REPORT_VERSION,
            **self._json_sides(run),
            "alpha": run.alpha,
            "correction": run.correction,
            "verdict": run.verdict,
            "counts": run.counts,
            "doubtful": sum(map(is_doubtful, run.entries)),
            "notes": [*map(str, self.qualifications(run))],
            "warnings": [*run.warnings],
            "results": results,
        }

    def json_verdict(self, entry: Entry) -> dict[str, Any]:
        """What the JSON of an entry has besides its result."""
        return entry._verdict_fields()

    def _scope(self, run: Run) -> Iterable[str]:
        return ()

    def _json_sides(self, run: Run) -> dict[str, str]:
        return {"a": run.a, "b": run.b}


def is_doubtful(entry: Entry) -> bool:
    """Whether there is a p-value that cannot be trusted."""
    return entry._figures.doubt is not None


def is_allowed(entry: Entry) -> bool:
    """Whether the object would fail the run, had the settings not allowed it."""
    return entry.verdict in ("missing", "mismatched") and not entry.fails


def flow_evidence(entry: Entry) -> str:
    """Why the flow bins are said to differ."""
    return entry._flow_defect or state_pvalue(entry.log10_flow_pvalue)


def statistic_of(entry: Entry) -> str:
    """The statistic over its degrees of freedom."""
    return f"{format_statistic(entry._figures.statistic, 4)}/{format_number(entry._figures.ndf, 3)}"


def _level(run: Run) -> str:
    tests = sum(entry._figures.tested for entry in run.entries)
    correction = f", after {_CORRECTIONS[run.correction]} for {tests} tests" * (tests > 1)
    return f"The level is alpha = {run.alpha:g}{correction}." * (tests > 0)


def _untested(run: Run) -> str:
    if not (untested := [e for e in run.entries if e.verdict in ("untestable", "unreadable")]):
        return ""
    types = Counter(entry.classname for entry in untested).most_common()
    changed = sum(entry._figures.changed for entry in untested)
    listed = first_few([f"{count} {name}" for name, count in types])
    return f"Not tested: {listed}" + f", of which {changed} changed" * bool(changed) + "."


def _what_fails(run: Run) -> list[str]:
    failing = {entry.verdict for entry in run.entries if entry.fails}
    sentences: list[str] = [
        Text("What is {verdict} fails the run without `allow_{verdict}=True`.", verdict=verdict)
        for verdict in ("missing", "mismatched")
        if verdict in failing
    ]
    if failing & {"compatible", "untestable"}:
        sentences.append(STRICT_FAILS)
    elif run.passed and any(map(leaves_a_gap, run.entries)):
        sentences.append(Text("With `strict=True`, this run would fail."))
    return sentences
