"""What a test returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from histgof.binned import Binned, Floats


@dataclass(frozen=True)
class Heuristic:
    """The usual χ² of HBOOK, PAW and ROOT, on the same input."""

    statistic: Any
    ndf: Any
    pvalue: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a test: plain numbers for one histogram, arrays for a batch."""

    statistic: Any
    ndf: Any  # an int, or a float where the reference distribution is moment-matched
    pvalue: Any
    log10_pvalue: Any  # -inf only where the hypothesis is refuted outright
    method: str
    hypothesis: str  # "shape" or "shape and rate"
    status: Any  # "ok", "doubtful" or "untestable"
    notes: tuple[str, ...]
    heuristic: Heuristic
    residuals: Floats  # batch shape + histogram shape; NaN in bins that were not used
    expected: Floats  # same shape: the sums of weights expected under the hypothesis
    data: Binned  # what was tested
    n: Any = None  # None (NaN in a batch) where unknown
    n_source: str = ""
    estimates: dict[str, Any] = field(default_factory=dict)  # "C", "n0", "min_eigenvalue"
    toys: int | None = None
    pvalue_error: Any = None  # Monte Carlo error, with toys

    @property
    def significance(self) -> Any:
        """The p-value as one-sided Gaussian sigmas."""
        import numpy as np
        from scipy.special import ndtri_exp

        sigmas = -ndtri_exp(np.asarray(self.log10_pvalue) * np.log(10))
        return sigmas if sigmas.ndim else float(sigmas)
