"""The verdict of a file comparison in words, with all that it does not cover."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from statistics import median

from histgof._util.phrases import counted, first_few
from histgof.display.text import format_number, state_pvalue
from histgof.files.entry import Entry, leaves_a_gap
from histgof.files.run import Run
from histgof.notes import Text, as_text
from histgof.stats.shared_events import TOO_ALIKE

Spell = Callable[[str], str]  # turns the name of an argument into the reader's word for it

OUTCOMES = {
    "compatible": "Passed",
    "rejected": "Failed",
    "incomplete": "Incomplete",
    "untestable": "Nothing to test",
}
_CORRECTIONS = {"holm": "Holm's correction", "bh": "Benjamini and Hochberg's correction"}


def headline(run: Run) -> str:
    """The answer, in one sentence."""
    counts = Counter(run.counts)
    differing = counts["rejected"] + counts["mismatched"] + counts["missing"]
    compared = differing + counts["compatible"] + counts["identical"]
    untested = counts["untestable"] + counts["unreadable"]
    if not compared:
        return "Nothing in these files could be compared."
    objects = counted(compared, "object")
    found = "The files differ in" if differing else "No difference was found in"
    found += f" {differing} of" * (0 < differing < compared)
    gaps = [f"{untested} more could not be tested"] * bool(untested)
    if flows := sum(entry.flow_differs for entry in run.entries):
        gaps.append(f"the flow bins of {flows} differ")
    if doubtful := sum(map(is_doubtful, run.entries)):
        gaps.append(f"the result is doubtful for {doubtful}")
    return "; ".join([f"{found} {objects}", *gaps]) + "."


def tally(run: Run) -> str:
    """Such as "Passed: 20 compatible (2 doubtful), 3 untestable."."""
    doubtful = Counter(entry.verdict for entry in run.entries if is_doubtful(entry))
    counts = (
        f"{count} {verdict}" + f" ({doubtful[verdict]} doubtful)" * (verdict in doubtful)
        for verdict, count in run.counts.items()
    )
    return f"{OUTCOMES[run.verdict]}: {', '.join(counts)}."


def qualifications(run: Run, spell: Spell) -> list[str]:
    """What the verdict rests on and what it leaves out, one sentence each."""
    tested = [entry for entry in run.entries if entry._figures.tested]
    sentences = (
        _level(run, len(tested)),
        *_rates(tested),
        _flow_bins(run),
        _shared_events(run, tested),
        _untested(run),
        *_what_fails(run),
    )
    return [as_text(sentence).spelled(spell) for sentence in sentences if sentence]


def is_doubtful(entry: Entry) -> bool:
    """Whether there is a p-value that cannot be trusted."""
    return entry._figures.doubt is not None


def is_allowed(entry: Entry) -> bool:
    """Whether the object would fail the run, had the settings not allowed it."""
    return entry.verdict in ("missing", "mismatched") and not entry.fails


def flow_evidence(entry: Entry) -> str:
    """Why the flow bins are said to differ."""
    return entry._flow_defect or state_pvalue(entry.log10_flow_pvalue)


def _level(run: Run, tests: int) -> str:
    correction = f", after {_CORRECTIONS[run.correction]} for {tests} tests" * (tests > 1)
    return f"The level is alpha = {run.alpha:g}{correction}." * (tests > 0)


def _rates(tested: list[Entry]) -> list[str]:
    histograms = [entry._figures for entry in tested if not math.isnan(entry._figures.ratio)]
    given = [figures.ratio for figures in histograms if figures.tests_rate]
    fitted = [figures.ratio for figures in histograms if not figures.tests_rate]
    sentences = []
    if given:
        which = f" in {counted(len(given), 'histogram')}" * bool(fitted)
        sentences.append(f"Rates were compared as well as shapes{which}, at A/B = {_span(given)}.")
    if fitted:
        template = (
            "{opening} shapes were compared, not rates: the scale A/B is {scale}. "
            "Give `ratio=1` to test for equal rates."
        )
        opening = "In the others only" if given else "Only"
        sentences.append(Text(template, opening=opening, scale=_span(fitted)))
    return sentences


def _span(ratios: list[float]) -> str:
    low, middle, high = (format_number(f(ratios), 3) for f in (min, median, max))
    if low == high:
        return low
    return f"{low} to {high}" + f" (median {middle})" * (len(ratios) > 2)


def _flow_bins(run: Run) -> str:
    if not (differing := [entry for entry in run.entries if entry.flow_differs]):
        return ""
    worst = min(differing, key=lambda entry: entry.log10_flow_pvalue)
    return Text(
        "The flow bins differ in {name}{others}: {evidence}. The tests leave them out without "
        "`flow=True`.",
        name=worst.name,
        evidence=flow_evidence(worst),
        others=f" (and in {len(differing) - 1} more)" * (len(differing) > 1),
    )


def _shared_events(run: Run, tested: list[Entry]) -> str:
    doubts = [entry._figures.doubt for entry in tested]
    if any(doubt and doubt.code == TOO_ALIKE.code for doubt in doubts):
        clue = "The files seem to share events"
    elif {"identical", "compatible"} <= run.counts.keys():
        clue = "Some objects are identical, so the files may share events"
    else:
        return ""
    return (
        f"{clue}, as runs with the same seed do. The p-values are then too large, and miss any "
        "change that is smaller than the statistical errors."
    )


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
        template = "With `strict=True`, what is untested or doubtful fails the run; see `ignore`."
        sentences.append(Text(template))
    elif run.passed and any(map(leaves_a_gap, run.entries)):
        sentences.append(Text("With `strict=True`, this run would fail."))
    return sentences
