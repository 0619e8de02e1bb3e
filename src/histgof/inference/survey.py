"""Test a batch in blocks of rows: the p-values at once, the rest on demand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats
from histgof._util.deferred import cached
from histgof._util.threads import cut, in_threads, keep_freed_memory
from histgof.stats.core.outcome import Finding
from histgof.stats.core.verdict import Verdict

T = TypeVar("T")

# Bins in a block. Light work takes more, or threads spend their time waiting for the interpreter.
BLOCK, LIGHT_BLOCK = 2**16, 2**18
_KEPT = 2**11  # up to so many bins, keeping the intermediate arrays beats finding them again


class Numbers(NamedTuple):
    """One value for each row."""

    statistic: Floats
    ndf: Floats
    log_pvalue: Floats
    total: Floats  # in the user's units; for a pair, a/b
    n: Floats
    counts: Bools
    published: Bools  # where `auto` chose a published test


class Explanation(NamedTuple):
    """All else that a verdict holds, less the findings that are true of no row."""

    residuals: Floats
    estimates: dict[str, Floats]
    refusals: list[Finding]
    remarks: list[Finding]  # failures first
    doubts: list[Finding]

    @classmethod
    def of(cls, verdict: Verdict) -> Explanation:
        """Work out what the verdict had postponed."""
        v = verdict.explained()
        findings = v.refusals, v.failures + v.remarks, v.approximations + v.doubts
        true = ([(slice(None), [f for f in x if f.holds])] for x in findings)
        return cls(v.residuals, v.estimates, *(_gathered(x, len(v.ndf)) for x in true))


class Trial(Protocol):
    """The test of one block."""

    @property
    def verdict(self) -> Verdict:
        """What the method made of the rows."""

    def numbers(self) -> Numbers:
        """The part of that which every caller wants."""

    def heuristic(self) -> tuple[Floats, Floats, Floats]:
        """The usual χ² with its ndf and p-value."""


class Survey:
    """The trials of all rows. Those of a large batch are run again for their explanation.

    `at_once` runs them once only, in one block, as toys need.
    """

    def __init__(
        self, trial: Callable[[slice], Trial], rows: int, bins: int, *, light: bool, at_once: bool
    ) -> None:
        self._trial = trial
        block = LIGHT_BLOCK if light else BLOCK
        self._blocks = cut(rows, rows if at_once else max(block // bins, 1))
        if at_once or rows * bins <= _KEPT:
            first = trial(self._blocks[0])
            self.numbers, self.refused = _numbers(first)
            if at_once:
                self.explanation = Explanation.of(first.verdict)
            else:
                self._trial = lambda _: first
        else:
            keep_freed_memory()
            parts, refused = zip(*self._each(_numbers), strict=True)
            self.numbers, self.refused = Numbers(*_stacked(parts)), all(refused)

    def _each(self, read: Callable[[Trial], T]) -> list[T]:
        # Where floating point gives out, a row ends as untestable; so NumPy need not warn.
        with np.errstate(all="ignore"):
            return in_threads(lambda rows: read(self._trial(rows)), self._blocks)

    @cached
    def explanation(self) -> Explanation:
        """Residuals, estimates and findings."""
        parts = self._each(lambda trial: Explanation.of(trial.verdict))
        if len(parts) == 1:
            return parts[0]
        residuals = np.concatenate([part.residuals for part in parts])
        rows, blocks = len(residuals), list(zip(self._blocks, parts, strict=True))
        estimates: dict[str, Floats] = {}
        for at, part in blocks:
            for name, values in part.estimates.items():
                if name not in estimates:
                    estimates[name] = np.full(rows, np.nan)
                estimates[name][at] = values
        return Explanation(
            residuals,
            estimates,
            _gathered([(at, part.refusals) for at, part in blocks], rows),
            _gathered([(at, part.remarks) for at, part in blocks], rows),
            _gathered([(at, part.doubts) for at, part in blocks], rows),
        )

    @cached
    def heuristic(self) -> list[Floats]:
        """The statistic, ndf and p-value of the usual χ²."""
        return _stacked(self._each(lambda trial: trial.heuristic()))


def _numbers(trial: Trial) -> tuple[Numbers, bool]:
    """With whether the method refused every row."""
    verdict = trial.verdict
    refused = sum(np.count_nonzero(refusal.rows) for refusal in verdict.refusals)
    return trial.numbers(), refused == len(verdict.ndf)


def _stacked(parts: Sequence[Sequence[NDArray[Any]]]) -> list[NDArray[Any]]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _gathered(blocks: list[tuple[slice, list[Finding]]], rows: int) -> list[Finding]:
    """Each sentence once, with the rows of all blocks."""
    marks: dict[str, Bools] = {}
    for at, findings in blocks:
        for where, text in findings:
            if text not in marks:
                marks[text] = np.zeros((rows, *where.shape[1:]), dtype=bool)
            marks[text][at] |= where
    return [Finding(where, text) for text, where in marks.items()]
