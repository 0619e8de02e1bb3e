"""From an `Outcome` to a `Result`, in the user's shapes, units and words.

Every result is made by `to_result`, and gets its status there.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats
from histgof._util.row_notes import rows_with
from histgof.adapters.axes import edges_by_row
from histgof.binned import Axis, Binned, bin_name
from histgof.display.places import row_name
from histgof.notes import Note, Severity, as_note
from histgof.result.fields import COUNTED_EVENTS, STATUSES, Component, Heuristic, Published, Window
from histgof.result.result import Result
from histgof.stats.outcome import BestWindows, Finding, Outcome
from histgof.stats.rows import in_bin
from histgof.stats.sample import Sample

_LN_10 = np.log(10)
_MOST_NAMED = 3
_ORDER_OF_NOTES = {
    Severity.REFUSAL: 0,
    Severity.FAILURE: 1,
    Severity.REMARK: 2,
    Severity.DETAIL: 2,
    Severity.APPROXIMATION: 3,
    Severity.DOUBT: 4,
}

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass(frozen=True, kw_only=True)
class ResultDraft:
    """What a test has found about `data`. Most fields are those of `Result`, with flat arrays.

    Attributes
    ----------
    usual, usual_hypothesis
        The outcome of the usual χ², and what it tested if that is not `hypothesis`.
    published
        The name and the outcome of the published test that stands beside the default.
    notes
        Those that the outcome does not hold, such as notes on the input.
    sample
        The data as they were tested, if they are events: it knows their unit and their number.
    n_source
        Why the number of events is not that of `data`, if it is not.
    toys
        How many toys the p-value is a rank among.
    """

    outcome: Outcome
    data: Binned
    method: str
    hypothesis: str
    usual: Outcome
    usual_hypothesis: str | None = None
    published: tuple[str, Outcome] | None = None
    expected: Floats
    expected_errors: Floats | None = None
    samples: Mapping[str, Floats] = field(default_factory=dict)
    label: str = ""
    notes: tuple[str, ...] = ()
    sample: Sample | None = None
    n_source: str | None = None
    toys: int | None = None

    def without(self, rows: Bools) -> ResultDraft:
        """The same with no p-value of any test in these rows."""
        published = self.published and (self.published[0], self.published[1].without(rows))
        outcome, usual = self.outcome.without(rows), self.usual.without(rows)
        return replace(self, outcome=outcome, usual=usual, published=published)


def to_result(draft: ResultDraft, kind: type[AnyResult], **own: Any) -> AnyResult:
    """The result. `own` are the further fields of its `kind`, and any that it sets itself."""
    data, notes = draft.data, [*map(as_note, draft.notes)]
    if refusals := [note for note in notes if note.severity is Severity.REFUSAL]:
        draft = draft.without(rows_with(refusals, len(draft.outcome.ndf)))
        notes.sort(key=lambda note: note.severity is not Severity.REFUSAL)
    outcome, errors = draft.outcome, draft.expected_errors
    estimates = dict(outcome.estimates)
    if outcome.residuals.shape[1] > data.sumw.shape[-1]:
        estimates["lost_residual"] = outcome.residuals[:, -1]
    usual_hypothesis = (
        draft.hypothesis if draft.usual_hypothesis is None else draft.usual_hypothesis
    )
    unit = 1.0 if draft.sample is None else draft.sample.unit
    fields = {
        **_chi2_figures(outcome, data),
        **_toy_figures(draft),
        **_events(draft),
        "log10_pvalue": _by_row(outcome.log_pvalue / _LN_10, data),
        "method": draft.method,
        "hypothesis": draft.hypothesis,
        "label": draft.label,
        "status": _status(outcome, notes, data),
        "notes": (*_notes_of(outcome, data), *(_with_rows_named(note, data) for note in notes)),
        "components": {
            name: _component(part, data)
            for name, part in outcome.parts.items()
            if part.tested.any()
        },
        "window": to_window(outcome.window, data, unit=unit, tested=outcome.tested),
        "published": _published(draft, notes),
        "heuristic": Heuristic(**_chi2_figures(draft.usual, data), hypothesis=usual_hypothesis),
        "residuals": _by_bin(outcome.residuals, data),
        "expected": _by_bin(draft.expected, data),
        "expected_errors": None if errors is None else _by_bin(errors, data),
        "samples": {name: _by_bin(values, data) for name, values in draft.samples.items()},
        "data": data,
        "estimates": {name: _by_row(values, data) for name, values in estimates.items()},
    }
    return kind(**fields | own)


def hypothesis(*, tests_rate: bool) -> str:
    """What was tested, in the words of `Result.hypothesis`."""
    return "shape and rate" if tests_rate else "shape"


def _status(outcome: Outcome, notes: Sequence[Note], data: Binned) -> NDArray[np.str_]:
    """Untestable without a p-value, doubtful if any note or finding casts doubt, and else ok."""
    doubtful = rows_with((note for note in notes if note.severity.casts_doubt), len(outcome.ndf))
    for finding in outcome.findings:
        if finding.severity.casts_doubt:
            doubtful |= finding.rows
    return _by_row(np.array(STATUSES).take(np.where(outcome.tested, doubtful, 2)), data)


def _chi2_figures(outcome: Outcome, data: Binned) -> dict[str, Any]:
    return {
        "statistic": _by_row(outcome.statistic, data),
        "ndf": _by_row(_whole_if_possible(outcome.ndf), data),
        "pvalue": _by_row(np.exp(outcome.log_pvalue), data),
    }


def _toy_figures(draft: ResultDraft) -> dict[str, Any]:
    if not (toys := draft.toys):
        return {}
    pvalue = np.rint(np.exp(draft.outcome.log_pvalue) * (toys + 1)) / (toys + 1)
    pvalue = _by_row(pvalue, draft.data)
    return {"pvalue": pvalue, "toys": toys, "pvalue_error": np.sqrt(pvalue * (1 - pvalue) / toys)}


def _events(draft: ResultDraft) -> dict[str, Any]:
    data, sample = draft.data, draft.sample
    if sample is None:
        return {}
    unknown = True if data.n is None or draft.n_source is not None else np.isnan(data.n).ravel()
    counted = (sample.is_unweighted & unknown).any()
    return {
        "n": None if np.isnan(sample.n).all() else _by_row(_whole_if_possible(sample.n), data),
        "n_source": COUNTED_EVENTS if counted else draft.n_source or data.n_source,
    }


def _published(draft: ResultDraft, notes: Sequence[Note]) -> Published | None:
    if draft.published is None or not (outcome := draft.published[1]).tested.any():
        return None
    return Published(
        method=draft.published[0],
        status=_status(outcome, notes, draft.data),
        hypothesis=draft.hypothesis,
        **_chi2_figures(outcome, draft.data),
    )


def to_window(
    best: BestWindows | None,
    data: Binned,
    *,
    unit: Floats | float = 1.0,
    tested: Bools | bool = True,
) -> Window | None:
    """A window in the user's bins, edges and weights; None if no tested row has one."""
    if best is None or not (exists := tested & ~np.isnan(best.observed)).any():
        return None
    start, stop = best.start, best.stop
    if start.shape[1] != len(data.shape):  # a bin of lost events made a list of the grid
        exists &= start[:, 0] < data.sumw.shape[-1]
        start = np.column_stack(np.unravel_index(start[:, 0] * exists, data.shape))
        stop = start + 1

    def by_row(values: Floats) -> Any:
        return _by_row(np.where(exists, values, np.nan), data)

    bins, edges = [], []
    for i, axis in enumerate(data.axes or [Axis(edges=tuple(range(data.shape[0] + 1)))]):
        positions = edges_by_row(axis) if axis.ordered else np.arange(len(axis) + 1.0)
        positions = np.broadcast_to(positions, (len(start), len(axis) + 1))
        first, last = (np.minimum(x[:, i], len(axis)) for x in (start, stop))
        inner = len(axis) - axis.underflow - axis.overflow
        low, high = (np.clip(x - axis.underflow, 0, inner) * exists for x in (first, last))
        bins.append((_by_row(low, data), _by_row(high, data)))
        edges.append((by_row(in_bin(positions, first)), by_row(in_bin(positions, last))))
    return Window(
        bins=tuple(bins),
        edges=tuple(edges),
        observed=by_row(best.observed * unit),
        expected=by_row(best.expected * unit),
        local_pvalue=by_row(np.exp(best.log_local_pvalue)),
        global_pvalue=by_row(np.exp(best.log_global_pvalue)),
        log10_local_pvalue=by_row(best.log_local_pvalue / _LN_10),
        log10_global_pvalue=by_row(best.log_global_pvalue / _LN_10),
    )


def _component(part: Outcome, data: Binned) -> Component:
    figures = part.statistic, np.exp(part.log_pvalue), part.log_pvalue / _LN_10
    return Component(*(_by_row(values, data) for values in figures))


def _by_row(values: NDArray[Any], data: Binned) -> NDArray[Any]:
    return values.reshape(data.batch_shape)


def _by_bin(values: Floats, data: Binned) -> Floats:
    """In the shape of `data`, with NaN in masked bins, and without the bin of lost events."""
    rows = values.reshape(math.prod(data.batch_shape), -1)
    values = rows[:, : data.sumw.shape[-1]].reshape(data.sumw.shape)
    if data.mask is not None:
        values = np.where(data.mask, np.nan, values)
    return values.reshape(*data.batch_shape, *data.shape)


def _whole_if_possible(values: Floats) -> NDArray[Any]:
    whole = ((values == np.rint(values)) & (values < 2**62)).all()
    return values.astype(np.int64) if whole else values


def _notes_of(outcome: Outcome, data: Binned) -> list[Note]:
    """The findings in words, in an order that does not depend on the other rows of a batch."""
    ordered = sorted(outcome.findings, key=lambda x: (_ORDER_OF_NOTES[x.severity], x.code, x.text))
    return [to_note(finding, data) for finding in ordered]


def to_note(finding: Finding, data: Binned) -> Note:
    """A finding in words. If its rows differ in their bins, those of the first are named."""
    rows, where = np.flatnonzero(finding.rows), finding.where

    @cache
    def worded(bins: str) -> Note:
        return Note(finding.code, finding.severity, finding.text, bins=bins)

    bins = _bin_names(where[rows[0]], data) if where.ndim == 2 else ""
    if not data.batch_shape:
        return worded(bins)
    if where.ndim == 1 or (where[rows] == where[rows[0]]).all():
        return _with_rows_named(worded(bins).in_rows(rows.tolist()), data)
    note = worded(f"{bins} (in the first of these rows)")
    note = note.in_rows(rows.tolist(), lambda row: worded(_bin_names(where[row], data)))
    return _with_rows_named(note, data)


def _with_rows_named(note: Note, data: Binned) -> Note:
    """A note that is true of some rows of a batch, headed by their names. Any other as it is."""
    if not (note.cases and note.cases.rows and data.batch_shape):
        return note
    named = note.about(_row_names(note.cases.rows, data))
    named.cases = note.cases
    return named


def _bin_names(marked: Bools, data: Binned) -> str:
    (bins,) = marked.nonzero()
    names = [
        "the bin of lost events" if i == data.sumw.shape[-1] else bin_name(i, data.axes)
        for i in bins[:_MOST_NAMED].tolist()
    ]
    return _listed(names, len(bins))


def _row_names(rows: Sequence[int], data: Binned) -> str:
    places = [tuple(map(int, np.unravel_index(x, data.batch_shape))) for x in rows[:_MOST_NAMED]]
    names = [row_name(data, at) if len(at) == 1 else f"({row_name(data, at)})" for at in places]
    listed = _listed(names, len(rows))
    return listed if data.batch_axes else f"Row{'s' * (len(rows) > 1)} {listed}"


def _listed(names: list[str], count: int) -> str:
    if count > len(names):
        names = [*names, f"{count - len(names)} more"]
    return names[0] if count == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
