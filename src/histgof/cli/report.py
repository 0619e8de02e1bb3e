"""What `histgof gof` and `histgof fit` print."""

from __future__ import annotations

import math
import sys
from typing import Any

from histgof.cli.listing import Line, listing
from histgof.cli.outcomes import Skipped, Tested, tested_of
from histgof.cli.terminal import counted, emit, emit_json, say
from histgof.cli.verdict import Verdict
from histgof.cli.wording import described, in_flags
from histgof.display.text import format_pvalue, wrap
from histgof.result.stored import skipped_entry


def judge(outcomes: list[Tested | Skipped], alpha: float, toys: int | None) -> Verdict:
    """The verdict, with a warning if there are too few toys for any p-value to be rejected."""
    verdict = Verdict.of({t.name: t.result.log10_pvalue for t in tested_of(outcomes)}, alpha)
    needed = math.ceil(min(len(verdict.corrected) / alpha, sys.maxsize)) - 1
    if toys and toys < needed:
        say(
            f"Warning: {counted(toys, 'toy')} cannot give a p-value small enough to reject at "
            f"this alpha. Give --toys {needed} or, better, ten times as many."
        )
    return verdict


def explain_failure(opening: str, outcomes: list[Tested | Skipped]) -> None:
    """Say in one line why the first object has no p-value."""
    first = outcomes[0]
    notes = [first.reason] if isinstance(first, Skipped) else first.result.notes
    say(f"Error: {opening} {first.name}: {' '.join(map(in_flags, notes))}")


def print_json(outcomes: list[Tested | Skipped], verdict: Verdict, expected: str) -> None:
    """Print one JSON object, whose `results` has an entry for each object of the file."""
    emit_json(
        expected=expected,
        alpha=verdict.alpha,
        verdict=verdict.word,
        results=[_entry(outcome, verdict) for outcome in outcomes],
    )


def _entry(outcome: Tested | Skipped, verdict: Verdict) -> dict[str, Any]:
    name = outcome.name
    if isinstance(outcome, Skipped):
        entry = skipped_entry(name, outcome.reason)
    else:
        entry = {"name": name, **outcome.result.to_dict()}
        if outcome.every_method is not None:
            entry |= outcome.every_method.to_dict()
    corrected = 10 ** verdict.corrected[name] if name in verdict.corrected else None
    return entry | {"holm_pvalue": corrected, "rejected": verdict.rejects(name)}


def print_text(
    outcomes: list[Tested | Skipped], verdict: Verdict, expected: str, *, in_full: bool = False
) -> None:
    """Print one histogram in full or many in a table (or both), and then the verdict."""
    tested = tested_of(outcomes)
    blocks = []
    for t in tested:
        if in_full or t.every_method is not None or len(outcomes) == 1:
            blocks += [wrap(f"{t.name} against {expected}"), described(t.every_method or t.result)]
    if len(outcomes) > 1:
        blocks += [
            wrap(f"{counted(len(outcomes), 'object')} against {expected}"),
            listing([_line(outcome, verdict) for outcome in outcomes]),
        ]
    emit(*blocks, wrap(" ".join(_conclusion(tested, len(outcomes), verdict))))


def _line(outcome: Tested | Skipped, verdict: Verdict) -> Line:
    if isinstance(outcome, Skipped):
        return Line(outcome.name, None, (outcome.reason,))
    mark = "*" if verdict.rejects(outcome.name) else ""
    return Line(outcome.name, outcome.result, outcome.result.notes, mark)


def _conclusion(tested: list[Tested], objects: int, verdict: Verdict) -> list[str]:
    judged = [t for t in tested if t.name in verdict.corrected]
    if not judged:
        return []
    smallest = format_pvalue(min(verdict.corrected.values()))
    opening = f"{verdict.word.capitalize()} at alpha = {verdict.alpha:g}:"
    if objects == 1:
        sentences = [f"{opening} p = {smallest}."]
    else:
        rejected = sum(map(verdict.rejects, verdict.corrected))
        share = f"{rejected} of {counted(len(judged), 'histogram')}{' (*)' if rejected else ''}"
        sentences = [
            f"{opening} Holm's correction rejects {share}.",
            f"The smallest corrected p-value is {smallest}.",
        ]
    if any(t.every_method is not None for t in judged):
        methods = " or ".join(sorted({t.result.method for t in judged}))
        sentences.append(f"The verdict comes from the default method alone ({methods}).")
    if doubtful := sum(t.result.status == "doubtful" for t in judged):
        sentences.append(f"It rests on {counted(doubtful, 'doubtful p-value')}: see the notes.")
    if untestable := objects - len(judged):
        sentences.append(f"It leaves out {counted(untestable, 'untestable object')}.")
    return sentences
