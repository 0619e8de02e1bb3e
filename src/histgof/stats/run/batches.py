"""What the tests of one histogram and of two have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats
from histgof._util.threads import cut, in_threads
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome, gather
from histgof.stats.core.precision import OUT_OF_RANGE, OVERFLOWED
from histgof.stats.methods import Input

BLOCK = 2**17  # so many bins at a time stay in the processor's cache

NO_FREEDOM = Finding(
    "no-degrees-of-freedom",
    Severity.FAILURE,
    "No degrees of freedom are left. This test needs more bins or events, or a lower `ddof`.",
)
OVERLOOKED = Finding(
    "overlooked-bins",
    Severity.DOUBT,
    "The residual in {bins} is far beyond chance, and this test is not sensitive to it. "
    "Use `method='auto'`.",
)
_BEYOND_CHANCE = 1e-6  # the probability of so large a residual in any bin
_UNREMARKABLE = 0.01  # a p-value that does not warn of it


def blocks_of(shape: tuple[int, ...]) -> list[slice]:
    """Slices of rows that cover a batch of this (rows, bins) shape."""
    return cut(shape[0], max(BLOCK // shape[1], 1))


def in_blocks(test: Callable[[Input], Outcome], batch: Input, shape: tuple[int, ...]) -> Outcome:
    """Test a batch a few rows at a time, on several threads."""
    outcomes = in_threads(lambda rows: (rows, test(batch.take(rows))), blocks_of(shape))
    return gather(outcomes, shape)


def checked(outcome: Outcome, used: Bools) -> Outcome:
    """A method's outcome, without meaningless p-values or the residuals of unused bins."""
    failures = [x for x in outcome.findings if x.severity is Severity.FAILURE]
    others = [x for x in outcome.findings if x.severity is not Severity.FAILURE]
    return replace(
        outcome,
        residuals=outcome.residuals if used.all() else np.where(used, outcome.residuals, np.nan),
        findings=(*others, OVERFLOWED.at(np.isinf(outcome.log_pvalue)), _overlooked(outcome, used)),
    ).withdrawing(
        NO_FREEDOM.at(outcome.ndf <= 0),
        *failures,
        OUT_OF_RANGE.at(np.isnan(outcome.log_pvalue + outcome.ndf)),
    )


def _overlooked(outcome: Outcome, used: Bools) -> Finding:
    """The bins whose residual contradicts the p-value beside it."""
    limit = -special.ndtri(_BEYOND_CHANCE / (2 * used.shape[1]))
    unremarkable = outcome.log_pvalue[:, None] > np.log(_UNREMARKABLE)
    return OVERLOOKED.at((np.abs(outcome.residuals) > limit) & used & unremarkable)


def refuted(
    forbidden: Finding, excess: Floats, ndf: Floats, scale: Floats
) -> tuple[Bools, Outcome]:
    """The rows that have content in bins where none can be, and their p-value of 0."""
    certain = np.full(len(ndf), np.inf)
    outcome = Outcome(
        statistic=certain,
        ndf=np.maximum(ndf, 0),
        log_pvalue=-certain,
        scale=scale,
        residuals=np.where(forbidden.where, np.inf * excess, np.nan),
        findings=(forbidden,),
    )
    return forbidden.rows, outcome.take(forbidden.rows)


def order_refusal(name: str, ordered: tuple[bool, ...]) -> str | None:
    """Why a test that uses the order of the bins cannot take these axes."""
    if ordered == (True,):
        return None
    fault = "are categories" if len(ordered) == 1 else f"lie along {len(ordered)} axes"
    return (
        f"'{name}' needs one ordered axis, and these bins {fault}. "
        "Project, batch with `over`, or use `method='auto'`."
    )
