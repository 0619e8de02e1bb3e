"""Turn a survey of rows of arrays into a Result, in the user's shapes, units and words."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats, everywhere
from histgof._util.deferred import later
from histgof.binned import Binned, bin_name
from histgof.inference.survey import Survey
from histgof.result import Heuristic, Result
from histgof.stats.core.outcome import Finding

_MOST_NAMED = 3
_LN_10 = math.log(10)


@dataclass(kw_only=True)
class Report:
    """What a Result says besides the survey, of which `data` is the rows `at`."""

    survey: Survey
    at: slice
    data: Binned
    method: str
    tests_rate: bool
    n_source: str
    notes: tuple[str, ...]
    toys: int | None
    expected: Callable[[], Floats]
    expected_errors: Callable[[], Floats] | None = None
    remarks: Sequence[Finding] = ()
    estimates: dict[str, Floats] | None = None

    def result(self) -> Result:
        """Build the Result."""
        numbers, at, toys, by_row = self.survey.numbers, self.at, self.toys, self._by_row
        log_pvalue, n, errors = numbers.log_pvalue[at], numbers.n[at], self.expected_errors
        pvalue = np.exp(log_pvalue)
        if toys:
            pvalue = np.rint(pvalue * (toys + 1)) / (toys + 1)
        return Result(
            statistic=by_row(numbers.statistic[at]),
            ndf=self._whole_if_possible(numbers.ndf[at]),
            pvalue=by_row(pvalue),
            log10_pvalue=by_row(log_pvalue) / _LN_10,
            method=self.method,
            hypothesis="shape and rate" if self.tests_rate else "shape",
            status=later(self._status),
            notes=later(self._notes),
            heuristic=later(self._heuristic),
            residuals=later(lambda: self._by_bin(self.survey.explanation.residuals[at])),
            expected=self._later_by_bin(self.expected),
            expected_errors=None if errors is None else self._later_by_bin(errors),
            data=self.data,
            n=None if everywhere(np.isnan(n)) else self._whole_if_possible(n),
            n_source=self.n_source,
            estimates=later(self._estimates),
            toys=toys,
            pvalue_error=by_row(np.sqrt(pvalue * (1 - pvalue) / toys)) if toys else None,
        )

    def _status(self) -> Any:
        status = np.full(len(self.survey.numbers.ndf[self.at]), "ok", dtype="U10")
        for doubt in self._here(self.survey.explanation.doubts):
            status[doubt.rows] = "doubtful"
        status[np.isnan(self.survey.numbers.log_pvalue[self.at])] = "untestable"
        return self._by_row(status)

    def _notes(self) -> tuple[str, ...]:
        found = self.survey.explanation
        findings = self._here([*found.refusals, *found.remarks, *self.remarks, *found.doubts])
        return *(sentence(finding, self.data) for finding in findings), *self.notes

    def _here(self, findings: list[Finding]) -> list[Finding]:
        return [here for where, text in findings if (here := Finding(where[self.at], text)).holds]

    def _heuristic(self) -> Heuristic:
        statistic, ndf, pvalue = (values[self.at] for values in self.survey.heuristic)
        whole = self._whole_if_possible(ndf)
        return Heuristic(self._by_row(statistic), whole, self._by_row(pvalue))

    def _estimates(self) -> dict[str, Any]:
        found = self.survey.explanation
        named = {name: values[self.at] for name, values in found.estimates.items()}
        if found.residuals.shape[1] > self.data.sumw.shape[-1]:
            named["lost_residual"] = found.residuals[self.at, -1]
        return {name: self._by_row(x) for name, x in (named | (self.estimates or {})).items()}

    def _by_row(self, values: NDArray[Any]) -> Any:
        batch = self.data.batch_shape
        return values.reshape(batch) if batch else values.item()

    def _whole_if_possible(self, values: Floats) -> Any:
        if not self.data.batch_shape:
            value = values.item()
            return int(value) if value.is_integer() and value < 2**62 else value
        whole = everywhere((values == np.rint(values)) & (values < 2**62))
        return self._by_row(values.astype(np.int64) if whole else values)

    def _by_bin(self, values: Floats) -> Floats:
        data = self.data
        return values[:, : data.sumw.shape[-1]].reshape(*data.batch_shape, *data.shape)

    def _later_by_bin(self, compute: Callable[[], Floats]) -> Any:
        def quietly() -> Floats:
            with np.errstate(all="ignore"):
                return self._by_bin(compute())

        return later(quietly)


def sentence(finding: Finding, data: Binned) -> str:
    """A finding in words, with its bins and rows named. The bins are those of its first row."""
    rows = np.flatnonzero(finding.rows)
    text = finding.text
    if finding.where.ndim == 2:
        marked = np.flatnonzero(finding.where[rows[0]])
        names = [
            "the bin of lost events" if i == data.sumw.shape[-1] else bin_name(int(i), data.axes)
            for i in marked[:_MOST_NAMED]
        ]
        same = (finding.where[rows] == finding.where[rows[0]]).all()
        example = "" if same else " (in the first of these rows)"
        text = text.replace("{bins}", _listed(names, len(marked)) + example)
    if not data.batch_shape:
        return text
    places = [np.unravel_index(row, data.batch_shape) for row in rows[:_MOST_NAMED]]
    names = [str(at[0]) if len(at) == 1 else str(tuple(map(int, at))) for at in places]
    return f"Row{'s' * (len(rows) > 1)} {_listed(names, len(rows))}: {text}"


def _listed(names: list[str], count: int) -> str:
    if count > len(names):
        names = [*names, f"{count - len(names)} more"]
    return names[0] if count == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
