"""What `histgof gof` prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from histgof.cli.listing import Line, listing
from histgof.cli.scan import Skipped, Tested
from histgof.cli.terminal import counted, emit, emit_json, wrap
from histgof.cli.verdict import Verdict
from histgof.display.text import format_pvalue
from histgof.serialization import skipped_entry


def print_json(outcomes: Sequence[Tested | Skipped], verdict: Verdict, expected: str) -> None:
    """One object, with an entry of `results` for each object of the file."""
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


def print_text(outcomes: Sequence[Tested | Skipped], verdict: Verdict, expected: str) -> None:
    """One histogram in full or many in a table, and the verdict."""
    tested = [outcome for outcome in outcomes if isinstance(outcome, Tested)]
    blocks = []
    for t in tested:
        if t.every_method is not None or len(outcomes) == 1:
            blocks += [wrap(f"{t.name} against {expected}"), repr(t.every_method or t.result)]
    if len(outcomes) > 1 or not tested:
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
