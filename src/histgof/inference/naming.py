"""From findings to notes, with the bins and rows named as the user knows them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Bools, Indices
from histgof.binned import Binned, bin_name
from histgof.display.rows import row_name
from histgof.notes import Note, Severity
from histgof.stats.core.outcome import Finding, Outcome

_MOST_NAMED = 3
_MOST_CASES = 100  # for more rows than this, a note does not keep the bins of each
_ORDER_OF_NOTES = {
    Severity.REFUSAL: 0,
    Severity.FAILURE: 1,
    Severity.REMARK: 2,
    Severity.DETAIL: 2,
    Severity.APPROXIMATION: 3,
    Severity.DOUBT: 4,
}


def notes_of(outcome: Outcome, data: Binned) -> list[Note]:
    """The outcome's findings in words. Masked bins are said to be masked, and not to be dropped."""
    findings = list(outcome.findings)
    if data.mask is not None and data.mask.any():
        masked = np.zeros(outcome.residuals.shape, dtype=bool)
        masked[:, : data.sumw.shape[-1]] = data.mask.reshape(len(masked), -1)
        findings = [x.at(x.where & ~masked) if x.code == "dropped-bins" else x for x in findings]
        findings.append(MASKED.at(masked))
    findings.sort(key=lambda finding: _ORDER_OF_NOTES[finding.severity])
    return [to_note(finding, data) for finding in findings if finding.where.any()]


def to_note(finding: Finding, data: Binned) -> Note:
    """A finding in words. If its rows differ in their bins, those of the first are named."""

    def worded(bins: str) -> Note:
        return Note(finding.code, finding.severity, finding.text, bins=bins)

    rows, where = np.flatnonzero(finding.rows), finding.where
    bins = _bins(where[rows[0]], data) if where.ndim == 2 else ""
    if not data.batch_shape:
        return worded(bins)
    if where.ndim == 1 or (where[rows] == where[rows[0]]).all():
        return with_rows_named(worded(bins).only_in(rows.tolist()), data)
    note = worded(f"{bins} (in the first of these rows)").about(_rows(rows, data))
    if len(rows) > _MOST_CASES:
        note.cases = ((tuple(rows.tolist()), worded("some bins")),)
    else:
        note.cases = tuple(((row,), worded(_bins(where[row], data))) for row in rows.tolist())
    return note


def with_rows_named(note: Note, data: Binned) -> Note:
    """A note that is true of some rows of a batch, headed by their names. Any other as it is."""
    if not (note.cases and data.batch_shape):
        return note
    named = note.about(_rows(note.cases[0][0], data))
    named.cases = note.cases
    return named


def _bins(marked: Bools, data: Binned) -> str:
    names = [
        "the bin of lost events" if i == data.sumw.shape[-1] else bin_name(int(i), data.axes)
        for i in np.flatnonzero(marked)[:_MOST_NAMED]
    ]
    return _listed(names, int(marked.sum()))


def _rows(rows: Sequence[int] | Indices, data: Binned) -> str:
    places = [tuple(map(int, np.unravel_index(x, data.batch_shape))) for x in rows[:_MOST_NAMED]]
    names = [row_name(data, at) if len(at) == 1 else f"({row_name(data, at)})" for at in places]
    listed = _listed(names, len(rows))
    return listed if data.batch_axes else f"Row{'s' * (len(rows) > 1)} {listed}"


def _listed(names: list[str], count: int) -> str:
    if count > len(names):
        names = [*names, f"{count - len(names)} more"]
    return names[0] if count == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


MASKED = Finding("masked-bins", Severity.REMARK, "The mask leaves out {bins}.")
