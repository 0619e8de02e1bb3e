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
        The fitted parameters by name: the model's, then "total" or the yields of a sum.
    errors
        Their standard errors by name.
    covariance
        In the order of `values`. 0 for fixed parameters, and NaN if the fit failed.
    valid
        Whether a minimum was found. If not, `values` are only where Minuit stopped, there is no
        p-value, and the first note says why.
    model, cost
        The names of the model and of the cost that was minimised.
    samples
        For a sum such as "gauss+exponential", the bin contents of each component by name.
    estimates
        With sidebands or masked bins, "gap_yield" and "gap_yield_error" are what the curve
        predicts in the bins left out between the fitted ones.
    fixed
        The names of the parameters that were held.
    trials
        For an efficiency, the histogram of all events; otherwise None.
    minuit
        For scans, contours and MINOS. None once the result has been stored or pickled.
        With a "quasi-" cost its errors are approximate, and `errors` are the ones to quote.

    Examples
    --------
    >>> from histgof import fit
    >>> result = fit([400, 400, 400, 400], "pol0")
    >>> print(result.valid, round(result.values["total"]), round(result.errors["total"]))
    True 1600 40
    """

    _section = "fit"
    _section_arguments = staticmethod(fit_arguments)

    @property
    def gof(self) -> Result:
        """The test of the fitted curve alone, with the ndf lowered by the free parameters."""
        return Result(**{field.name: getattr(self, field.name) for field in fields(Result)})

    def _section_to_dict(self) -> dict[str, Any]:
        return fit_to_dict(self)

    def _section_in_brief(self) -> dict[str, Any]:
        return {key: value for key, value in fit_to_dict(self).items() if key != "trials"}
