"""What a fit returns."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from histgof.display import html, text
from histgof.result.fit_fields import FitFields
from histgof.result.fit_stored import fit_to_dict
from histgof.result.fit_summary import of_fit
from histgof.result.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    @property
    def gof(self) -> Result:
        """The test of the fitted curve alone, with the ndf lowered by the free parameters."""
        return Result(**{field.name: getattr(self, field.name) for field in fields(Result)})

    def to_dict(self) -> dict[str, Any]:
        """The dict of `gof`, with the fit under "fit". `Result.from_dict` restores both."""
        return super().to_dict() | {"fit": fit_to_dict(self)}

    def plot(
        self,
        *,
        title: str | None = None,
        row: int | str | tuple[int | str, ...] | None = None,
        log: bool | None = None,
    ) -> Figure:
        """Draw as `Result.plot` does, with the parameters below. An efficiency is drawn as one."""
        from histgof.result.fit_drawing import plot_fit

        return plot_fit(self, title=title, row=row, log=log)

    def __repr__(self) -> str:
        return "\n\n".join(map(text.render, of_fit(self)))

    def _repr_html_(self) -> str:
        return "<div>" + "".join(map(html.render, of_fit(self))) + "</div>"
