"""From an `Outcome` to a `Result`, in the user's shapes and with bins and rows named."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats
from histgof.binned import Binned, bin_name
from histgof.notes import Note, Severity, as_note
from histgof.result import Heuristic, Result
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.sample import Sample
from histgof.stats.toys.ranking import Toys

_MOST_NAMED = 3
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
    heuristic: Outcome,
    expected: Floats,
    expected_errors: Floats | None = None,
    n_source: str | None = None,
    notes: tuple[str, ...] = (),
    toys: Toys | None = None,
) -> Result:
    """The result of testing `data`. `notes` are those on the input, and hold for every row."""
    pvalue, error = np.exp(outcome.log_pvalue), None
    if toys:
        pvalue = np.rint(pvalue * (toys.count + 1)) / (toys.count + 1)
        error = _by_row(np.sqrt(pvalue * (1 - pvalue) / toys.count), data)
    estimates = dict(outcome.estimates)
    if outcome.residuals.shape[1] > data.sumw.shape[-1]:
        estimates["lost_residual"] = outcome.residuals[:, -1]
    counted = (data.n is None or n_source is not None) and sample.is_unweighted.any()
    findings = sorted(outcome.findings, key=lambda finding: _ORDER_OF_NOTES[finding.severity])
    return Result(
        statistic=_by_row(outcome.statistic, data),
        ndf=_by_row(_whole_if_possible(outcome.ndf), data),
        pvalue=_by_row(pvalue, data),
        log10_pvalue=_by_row(outcome.log_pvalue / np.log(10), data),
        method=method,
        hypothesis="shape and rate" if tests_rate else "shape",
        status=_by_row(status_of(outcome, notes), data),
        notes=(*(to_note(finding, data) for finding in findings), *notes),
        heuristic=Heuristic(
            _by_row(heuristic.statistic, data),
            _by_row(_whole_if_possible(heuristic.ndf), data),
            _by_row(np.exp(heuristic.log_pvalue), data),
        ),
        residuals=_by_bin(outcome.residuals, data),
        expected=_by_bin(expected, data),
        expected_errors=None if expected_errors is None else _by_bin(expected_errors, data),
        data=data,
        n=None if np.isnan(sample.n).all() else _by_row(_whole_if_possible(sample.n), data),
        n_source="the sum of the counts" if counted else n_source or data.n_source,
        estimates={name: _by_row(values, data) for name, values in estimates.items()},
        toys=toys.count if toys else None,
        pvalue_error=error,
    )


def status_of(outcome: Outcome, notes: tuple[str, ...] = ()) -> NDArray[np.str_]:
    """Whether the p-value of each row can be trusted, given these notes on the input."""
    doubtful = np.full(len(outcome.ndf), any(as_note(x).severity.casts_doubt for x in notes))
    for finding in outcome.findings:
        if finding.severity.casts_doubt:
            doubtful |= finding.rows
    return np.array(["ok", "doubtful", "untestable"]).take(np.where(outcome.tested, doubtful, 2))


def to_note(finding: Finding, data: Binned) -> Note:
    """A finding in words, with its rows and bins named. The bins are those of its first row."""
    rows, bins = np.flatnonzero(finding.rows), ""
    if finding.where.ndim == 2:
        first = finding.where[rows[0]]
        names = [
            "the bin of lost events" if i == data.sumw.shape[-1] else bin_name(int(i), data.axes)
            for i in np.flatnonzero(first)[:_MOST_NAMED]
        ]
        bins = _listed(names, int(first.sum()))
        if not (finding.where[rows] == first).all():
            bins += " (in the first of these rows)"
    note = Note(finding.code, finding.severity, finding.text, bins=bins)
    if not data.batch_shape:
        return note
    places = [np.unravel_index(row, data.batch_shape) for row in rows[:_MOST_NAMED]]
    names = [str(at[0]) if len(at) == 1 else str(tuple(map(int, at))) for at in places]
    return note.about(f"Row{'s' * (len(rows) > 1)} {_listed(names, len(rows))}")


def _listed(names: list[str], count: int) -> str:
    if count > len(names):
        names = [*names, f"{count - len(names)} more"]
    return names[0] if count == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def _by_row(values: NDArray[Any], data: Binned) -> NDArray[Any]:
    return values.reshape(data.batch_shape)


def _by_bin(values: Floats, data: Binned) -> Floats:
    """In the shape of `data`, without the bin of lost events."""
    return values[..., : data.sumw.shape[-1]].reshape(*data.batch_shape, *data.shape)


def _whole_if_possible(values: Floats) -> NDArray[Any]:
    whole = ((values == np.rint(values)) & (values < 2**62)).all()
    return values.astype(np.int64) if whole else values
