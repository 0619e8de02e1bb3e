"""What a test returns. Every array has one row for each histogram."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, Indices
from histgof.notes import Severity
from histgof.stats.rows import row_count
from histgof.stats.tails import chi2_logsf

Rows = Bools | slice


@dataclass(frozen=True, eq=False)
class Finding:
    """A note, and the histograms that it is true of.

    Declare one as a constant and say where it applies with `at`. `where` marks either rows, or
    bins within rows. In that case the names of the bins take the place of "{bins}" in `text`.
    """

    code: str
    severity: Severity
    text: str
    where: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def at(self, where: Bools) -> Finding:
        """The same note, about these rows or bins."""
        return Finding(self.code, self.severity, self.text, where)

    def within(self, rows: Bools) -> Finding:
        """The same note, about the marked rows alone."""
        return self if rows.all() else self.at((self.where.T & rows).T)

    @property
    def rows(self) -> Bools:
        """The rows that the note is true of."""
        return row_count(self.where) > 0 if self.where.ndim == 2 else self.where


class BestWindows(NamedTuple):
    """The most discrepant range of bins in each histogram. Where there is none, the rest is NaN.

    `start` and `stop` are (histograms, axes), as in a slice, and count any flow bins.
    """

    start: Indices
    stop: Indices
    observed: Floats  # this and `expected` are sums of weights, in the sample's unit
    expected: Floats
    log_local_pvalue: Floats
    log_global_pvalue: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """All that a test found. Histograms that could not be tested have NaN and a finding.

    Attributes
    ----------
    statistic, ndf, log_pvalue
        One number for each histogram. The logarithm is natural.
    scale
        The expected total T that the test was given or fitted, in the sample's unit.
        For two histograms it is their ratio a/b.
    residuals
        Standardised residuals, one for each bin.
    estimates
        What else the method estimated, by name, in the user's units.
    parts
        The outcomes of the tests that this one combines, by name.
    window
        Where each histogram is most discrepant, if the test looked.
    """

    statistic: Floats
    ndf: Floats
    log_pvalue: Floats
    scale: Floats
    residuals: Floats
    findings: tuple[Finding, ...] = ()
    estimates: Mapping[str, Floats] = field(default_factory=dict)
    parts: Mapping[str, Outcome] = field(default_factory=dict)
    window: BestWindows | None = None

    def __post_init__(self) -> None:
        true = tuple(finding for finding in self.findings if finding.where.any())
        object.__setattr__(self, "findings", true)

    @classmethod
    def of_chi2(cls, statistic: Floats, ndf: Floats, **others: Any) -> Outcome:
        """The outcome for a statistic that follows the χ² distribution."""
        return cls(statistic=statistic, ndf=ndf, log_pvalue=chi2_logsf(statistic, ndf), **others)

    @classmethod
    def of_one(
        cls, statistic: float, ndf: float, log_pvalue: float | None = None, **others: Any
    ) -> Outcome:
        """That of a single histogram, from plain numbers. The p-value is by default that of χ²."""
        log_pvalue = float(chi2_logsf(statistic, ndf)) if log_pvalue is None else log_pvalue
        figures = {"statistic": statistic, "ndf": ndf, "log_pvalue": log_pvalue, "scale": 1}
        arrays: dict[str, Any] = {
            name: np.array([value], dtype=float) for name, value in figures.items()
        }
        arrays["residuals"] = np.empty((1, 0))
        return cls(**arrays | others)

    @property
    def tested(self) -> Bools:
        """The histograms that have a p-value."""
        return ~np.isnan(self.log_pvalue)

    def noting(self, *findings: Finding) -> Outcome:
        """The same outcome with more findings."""
        return replace(self, findings=(*self.findings, *findings))

    def withdrawing(self, *failures: Finding) -> Outcome:
        """The same outcome, with no p-value where a failure applies. Each row notes the first."""
        kept, noted = first_that_applies(failures, np.ones(len(self.ndf), dtype=bool))
        if not noted:
            return self
        others = self.without(~kept)
        return replace(others, findings=(*noted, *others.findings))

    def without(self, rows: Bools) -> Outcome:
        """The same outcome, with no p-value and no finding in these rows."""
        return replace(
            self,
            statistic=np.where(rows, np.nan, self.statistic),
            ndf=np.where(rows, 0.0, self.ndf),
            log_pvalue=np.where(rows, np.nan, self.log_pvalue),
            findings=tuple(finding.within(~rows) for finding in self.findings),
            parts={name: part.without(rows) for name, part in self.parts.items()},
        )

    def in_brief(self) -> Outcome:
        """Without the residuals and findings, for where only the figures are shown."""
        return replace(self, residuals=np.empty((len(self.ndf), 0)), findings=())

    def take(self, rows: Rows) -> Outcome:
        """The outcome of these rows alone."""
        return Outcome(
            statistic=self.statistic[rows],
            ndf=self.ndf[rows],
            log_pvalue=self.log_pvalue[rows],
            scale=self.scale[rows],
            residuals=self.residuals[rows],
            findings=tuple(finding.at(finding.where[rows]) for finding in self.findings),
            estimates={name: values[rows] for name, values in self.estimates.items()},
            parts={name: part.take(rows) for name, part in self.parts.items()},
            window=self.window and BestWindows._make(values[rows] for values in self.window),
        )


def gather(pieces: Sequence[tuple[Rows, Outcome]], shape: tuple[int, ...]) -> Outcome:
    """Join the outcomes of different rows into that of a batch of this (rows, bins) `shape`."""
    rows = shape[0]
    if len(pieces) == 1 and len(pieces[0][1].ndf) == rows:
        return pieces[0][1]

    def joined(arrays: Iterable[tuple[Rows, NDArray[Any]]], blank: Any, *bins: int) -> Any:
        whole = np.full((rows, *bins), blank)
        for at, values in arrays:
            whole[at] = values
        return whole

    bins = pieces[0][1].residuals.shape[1] if pieces else shape[1]
    findings: dict[str, Finding] = {}
    for at, piece in pieces:
        for finding in piece.findings:
            if finding.text not in findings:
                findings[finding.text] = finding.at(joined([], False, *finding.where.shape[1:]))
            findings[finding.text].where[at] |= finding.where
    estimates = dict.fromkeys(name for _, piece in pieces for name in piece.estimates)
    parts = dict.fromkeys(name for _, piece in pieces for name in piece.parts)
    window = None
    if windows := [(at, piece.window) for at, piece in pieces if piece.window]:
        window = BestWindows._make(
            joined(
                ((at, x[i]) for at, x in windows), 0 if like.ndim == 2 else np.nan, *like.shape[1:]
            )
            for i, like in enumerate(windows[0][1])
        )
    return Outcome(
        window=window,
        statistic=joined(((at, x.statistic) for at, x in pieces), np.nan),
        ndf=joined(((at, x.ndf) for at, x in pieces), 0.0),
        log_pvalue=joined(((at, x.log_pvalue) for at, x in pieces), np.nan),
        scale=joined(((at, x.scale) for at, x in pieces), np.nan),
        residuals=joined(((at, x.residuals) for at, x in pieces), np.nan, bins),
        findings=tuple(findings.values()),
        estimates={
            name: joined(
                ((at, x.estimates[name]) for at, x in pieces if name in x.estimates), np.nan
            )
            for name in estimates
        },
        parts={
            name: gather([(at, x.parts[name]) for at, x in pieces if name in x.parts], shape)
            for name in parts
        },
    )


def first_that_applies(findings: Iterable[Finding], rows: Bools) -> tuple[Bools, list[Finding]]:
    """The marked rows that no finding is true of, and for each of the others the first that is."""
    noted = []
    for finding in findings:
        if finding.where.any() and (here := finding.within(rows)).where.any():
            noted.append(here)
            rows = rows & ~here.rows
    return rows, noted
