"""The fields of a fit's result, apart from the ways to show and store it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.result.fields import ResultFields

if TYPE_CHECKING:
    from iminuit import Minuit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitFields(ResultFields):
    """What a fit found, beside the test of the fitted curve. `FitResult` describes each field."""

    values: dict[str, float]
    covariance: Floats
    valid: bool
    model: str
    cost: str
    fixed: tuple[str, ...] = ()
    trials: Binned | None = None
    minuit: Minuit | None = None

    @property
    def errors(self) -> dict[str, float]:
        """The standard errors by name."""
        return dict(zip(self.values, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def __getstate__(self) -> dict[str, Any]:
        # Minuit holds the model, which often cannot be pickled.
        return super().__getstate__() | {"minuit": None}
