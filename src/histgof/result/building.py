"""From an `Outcome` to a `Result`, in the user's shapes, units and words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, Indices
from histgof.binned import Axis, Binned, bin_name
from histgof.display.places import row_name
from histgof.notes import Note, Severity, as_note
from histgof.result import Result
from histgof.result.fields import STATUSES, Component, Heuristic, Published, Window
from histgof.stats.outcome import BestWindows, Finding, Outcome
from histgof.stats.sample import Sample
from histgof.stats.toys import ToyOptions

_LN_10 = np.log(10)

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


def to_result(
    outcome: Outcome,
    sample: Sample,
    data: Binned,
    *,
    method: str,
    tests_rate: bool,
    heuristic: Heuristic,
    expected: Floats,
    expected_errors: Floats | None = None,
    samples: Mapping[str, Floats] | None = None,
    published: Published | None = None,
    label: str = "",
    n_source: str | None = None,
    notes: tuple[str, ...] = (),
    toys: ToyOptions | None = None,
) -> Result:
    """The result of testing `data`, which `sample` holds. `notes` are those on the input."""
    pvalue, error = np.exp(outcome.log_pvalue), None
    if toys:
        pvalue = np.rint(pvalue * (toys.count + 1)) / (toys.count + 1)
        error = _by_row(np.sqrt(pvalue * (1 - pvalue) / toys.count), data)
    estimates = dict(outcome.estimates)
    if outcome.residuals.shape[1] > data.sumw.shape[-1]:
        estimates["lost_residual"] = outcome.residuals[:, -1]
    counted = (data.n is None or n_source is not None) and sample.is_unweighted.any()
    return Result(
        statistic=_by_row(outcome.statistic, data),
        ndf=_by_row(_whole_if_possible(outcome.ndf), data),
        pvalue=_by_row(pvalue, data),
        log10_pvalue=_by_row(outcome.log_pvalue / _LN_10, data),
        method=method,
        hypothesis=hypothesis(tests_rate=tests_rate),
        label=label,
        status=_by_row(status_of(outcome, notes), data),
        notes=(*notes_of(outcome, data), *(with_rows_named(as_note(x), data) for x in notes)),
        components={
            name: _component(part, data)
            for name, part in outcome.parts.items()
            if part.tested.any()
        },
        window=to_window(outcome.window, data, unit=sample.unit, tested=outcome.tested),
        published=published,
        heuristic=heuristic,
        residuals=_by_bin(outcome.residuals, data),
        expected=_by_bin(expected, data),
        expected_errors=None if expected_errors is None else _by_bin(expected_errors, data),
        samples={name: _by_bin(values, data) for name, values in (samples or {}).items()},
        data=data,
        n=None if np.isnan(sample.n).all() else _by_row(_whole_if_possible(sample.n), data),
        n_source="the sum of the counts" if counted else n_source or data.n_source,
        estimates={name: _by_row(values, data) for name, values in estimates.items()},
        toys=toys.count if toys else None,
        pvalue_error=error,
    )


def hypothesis(*, tests_rate: bool) -> str:
    """What was tested, in the words of `Result.hypothesis`."""
    return "shape and rate" if tests_rate else "shape"


def chi2_figures(outcome: Outcome, data: Binned) -> dict[str, Any]:
    """The statistic, ndf and p-value of a test that is shown beside the main one."""
    return {
        "statistic": _by_row(outcome.statistic, data),
        "ndf": _by_row(_whole_if_possible(outcome.ndf), data),
        "pvalue": _by_row(np.exp(outcome.log_pvalue), data),
    }


def status_of(outcome: Outcome, notes: tuple[str, ...] = ()) -> NDArray[np.str_]:
    """Whether the p-value of each row can be trusted, given these notes on the input."""
    doubtful = np.zeros(len(outcome.ndf), dtype=bool)
    for finding in outcome.findings:
        if finding.severity.casts_doubt:
            doubtful |= finding.rows
    for note in map(as_note, notes):
        if note.severity.casts_doubt:
            doubtful[[*note.cases[0][0]] if note.cases else slice(None)] = True
    return np.array(STATUSES).take(np.where(outcome.tested, doubtful, 2))


def to_window(
    found: BestWindows | None,
    data: Binned,
    *,
    unit: Floats | float = 1.0,
    tested: Bools | bool = True,
) -> Window | None:
    """A window in the user's bins, edges and weights; None if no tested row has one."""
    if found is None or not (exists := tested & ~np.isnan(found.observed)).any():
        return None
    start, stop = found.start, found.stop
    if start.shape[1] != len(data.shape):  # a bin of lost events made a list of the grid
        exists &= start[:, 0] < data.sumw.shape[-1]
        start = np.column_stack(np.unravel_index(start[:, 0] * exists, data.shape))
        stop = start + 1

    def by_row(values: Floats) -> Any:
        return _by_row(np.where(exists, values, np.nan), data)

    bins, edges = [], []
    for i, axis in enumerate(data.axes or [Axis(edges=tuple(range(data.shape[0] + 1)))]):
        positions = np.array(axis.edges or range(len(axis) + 1), dtype=np.float64)
        first, last = (np.minimum(x[:, i], len(axis)) for x in (start, stop))
        inner = len(axis) - axis.underflow - axis.overflow
        low, high = (np.clip(x - axis.underflow, 0, inner) * exists for x in (first, last))
        bins.append((_by_row(low, data), _by_row(high, data)))
        edges.append((by_row(positions[first]), by_row(positions[last])))
    return Window(
        bins=tuple(bins),
        edges=tuple(edges),
        observed=by_row(found.observed * unit),
        expected=by_row(found.expected * unit),
        local_pvalue=by_row(np.exp(found.log_local_pvalue)),
        global_pvalue=by_row(np.exp(found.log_global_pvalue)),
        log10_local_pvalue=by_row(found.log_local_pvalue / _LN_10),
        log10_global_pvalue=by_row(found.log_global_pvalue / _LN_10),
    )


def _component(part: Outcome, data: Binned) -> Component:
    figures = part.statistic, np.exp(part.log_pvalue), part.log_pvalue / _LN_10
    return Component(*(_by_row(values, data) for values in figures))


def _by_row(values: NDArray[Any], data: Binned) -> NDArray[Any]:
    return values.reshape(data.batch_shape)


def _by_bin(values: Floats, data: Binned) -> Floats:
    """In the shape of `data`, with NaN in masked bins, and without the bin of lost events."""
    values = values[..., : data.sumw.shape[-1]].reshape(data.sumw.shape)
    if data.mask is not None:
        values = np.where(data.mask, np.nan, values)
    return values.reshape(*data.batch_shape, *data.shape)


def _whole_if_possible(values: Floats) -> NDArray[Any]:
    whole = ((values == np.rint(values)) & (values < 2**62)).all()
    return values.astype(np.int64) if whole else values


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
    bins = _bin_names(where[rows[0]], data) if where.ndim == 2 else ""
    if not data.batch_shape:
        return worded(bins)
    if where.ndim == 1 or (where[rows] == where[rows[0]]).all():
        return with_rows_named(worded(bins).only_in(rows.tolist()), data)
    note = worded(f"{bins} (in the first of these rows)").about(_row_names(rows, data))
    if len(rows) > _MOST_CASES:
        note.cases = ((tuple(rows.tolist()), worded("some bins")),)
    else:
        note.cases = tuple(((row,), worded(_bin_names(where[row], data))) for row in rows.tolist())
    return note


def with_rows_named(note: Note, data: Binned) -> Note:
    """A note that is true of some rows of a batch, headed by their names. Any other as it is."""
    if not (note.cases and data.batch_shape):
        return note
    named = note.about(_row_names(note.cases[0][0], data))
    named.cases = note.cases
    return named


def _bin_names(marked: Bools, data: Binned) -> str:
    names = [
        "the bin of lost events" if i == data.sumw.shape[-1] else bin_name(int(i), data.axes)
        for i in np.flatnonzero(marked)[:_MOST_NAMED]
    ]
    return _listed(names, int(marked.sum()))


def _row_names(rows: Sequence[int] | Indices, data: Binned) -> str:
    places = [tuple(map(int, np.unravel_index(x, data.batch_shape))) for x in rows[:_MOST_NAMED]]
    names = [row_name(data, at) if len(at) == 1 else f"({row_name(data, at)})" for at in places]
    listed = _listed(names, len(rows))
    return listed if data.batch_axes else f"Row{'s' * (len(rows) > 1)} {listed}"


def _listed(names: list[str], count: int) -> str:
    if count > len(names):
        names = [*names, f"{count - len(names)} more"]
    return names[0] if count == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


MASKED = Finding("masked-bins", Severity.REMARK, "The mask leaves out {bins}.")
