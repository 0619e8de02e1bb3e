"""The fields of a result, apart from the ways to show and store it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.frozen import ReadOnly, frozen
from histgof.binned import Binned

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Heuristic(ReadOnly):
    """The usual χ² of HBOOK, PAW and ROOT, on the same input."""

    statistic: Any
    ndf: Any
    pvalue: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Heuristic) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name), equal_nan=True)
            for f in fields(self)
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultFields(ReadOnly):
    """The data of a `Result`, which describes each field."""

    statistic: Any
    ndf: Any
    pvalue: Any
    log10_pvalue: Any
    method: str
    hypothesis: str
    status: Any
    notes: tuple[str, ...]
    heuristic: Heuristic
    residuals: Floats
    expected: Floats
    data: Binned
    n: Any = None
    n_source: str = ""
    estimates: dict[str, Any] = field(default_factory=dict)
    toys: int | None = None
    pvalue_error: Any = None
    expected_errors: Floats | None = None

    @property
    def significance(self) -> Any:
        """The p-value as one-sided Gaussian sigmas: negative above 0.5, and -inf at 1."""
        from scipy.special import ndtri_exp

        return frozen(0.0 - ndtri_exp(np.asarray(self.log10_pvalue) * np.log(10)))
