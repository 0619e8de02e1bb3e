"""A p-value from the rank of the data among toys."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.toys.weights import MOST_DRAWN, WeightDistribution

TIE = 1e-9  # a toy this close to the data counts as no less discrepant
# Toys that cannot be tested are drawn again, up to this many times as many as were asked for.
_MOST_ATTEMPTS = 20

FAILED = Finding(
    "toys-failed",
    Severity.FAILURE,
    "Toys that this method can test could not be drawn from the hypothesis. "
    "Use `method='auto'` without `toys`.",
)


@dataclass(frozen=True)
class Toys:
    """How many toys to draw, from which weights if they are known, and with which generator."""

    count: int
    weights: list[WeightDistribution] | None
    rng: np.random.Generator


def toy_log_pvalue(
    simulate: Callable[[int], Floats], observed: float, toys: int, bins: int
) -> float:
    """The logarithm of (k + 1) / (toys + 1), if k toys are as discrepant as the data.

    `simulate` gives the discrepancies of so many new toys, with NaN for those that cannot be
    tested. If too many cannot, the answer is NaN.
    """
    beyond = tested = drawn = 0
    while tested < toys:
        if drawn > _MOST_ATTEMPTS * max(toys, 100):
            return np.nan
        found = simulate(max(1, min(toys - tested, MOST_DRAWN // bins)))
        beyond += int((found >= observed - TIE * (1 + abs(observed))).sum())
        tested += int((~np.isnan(found)).sum())
        drawn += len(found)
    return float(np.log((beyond + 1) / (toys + 1)))


def with_toy_pvalues(outcome: Outcome, log_pvalue: Floats, exact: Bools) -> Outcome:
    """The outcome with the toys' p-values. `exact` ones lift the doubts about asymptotics."""
    findings = tuple(
        finding.within(~exact) if finding.severity is Severity.APPROXIMATION else finding
        for finding in outcome.findings
    )
    failed = FAILED.at(outcome.tested & np.isnan(log_pvalue))
    return replace(outcome, log_pvalue=log_pvalue, findings=findings).withdrawing(failed)
