"""What a fit returns."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from histgof.result.fit_fields import FitFields
from histgof.result.fit_stored import fit_arguments, fit_to_dict
from histgof.result.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult(FitFields, Result):
    """A fit. It is also the `Result` of testing the fitted curve, and is stored like any other.

    Attributes
    ----------
    values
        The fitted parameters by name: the model's, then "total" if that was fitted.
    covariance
        In the order of `values`. 0 for fixed parameters, and NaN if the fit failed.
    valid
        Whether a minimum was found. If not, `values` are only where Minuit stopped, there is no
        p-value, and the first note says why.
    model, cost
        The names of the model and of the cost that was minimised.
    fixed
        The names of the parameters that were held.
    trials
        For an efficiency, the histogram of all events; otherwise None.
    minuit
        For scans, contours and MINOS. None once the result has been stored or pickled.
        With a "quasi-" cost its errors are approximate, and `errors` are the ones to quote.
    """

    _section = "fit"
    _section_arguments = staticmethod(fit_arguments)

    @property
    def gof(self) -> Result:
        """The test of the fitted curve alone, with the ndf lowered by the free parameters."""
        return Result(**{field.name: getattr(self, field.name) for field in fields(Result)})

    def _section_to_dict(self) -> dict[str, Any]:
        return fit_to_dict(self)
