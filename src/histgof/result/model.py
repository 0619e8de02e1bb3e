"""What the test of a prediction returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from histgof.result.model_fields import ModelFields
from histgof.result.model_stored import model_arguments, model_to_dict
from histgof.result.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelResult(ModelFields, Result):
    """The `Result` of testing a `Prediction`, with the fit that the test rests on.

    `statistic` is always the saturated one, and `expected` and `expected_errors` are the prediction
    and its band after the fit. With several channels, `data` holds their bins end to end.

    Attributes
    ----------
    parameters
        By name, each with `value`, `error`, `pull`, `pull_error` and `kind`.
    channels
        By name, each with its share `statistic`, and `data`, `expected`, `expected_errors`,
        `prefit`, `samples` and `residuals`. A prediction that names none has the one channel "".
    constraint_term
        What the pulls of the systematics add to the channels' shares of the statistic.
    window_channel
        The channel to whose bins `window` refers, or None without a window.
    null_distribution
        The saturated statistic of each toy whose fit converged, or None without toys.
    failed_toys
        The number of toys whose fit did not converge.
    """

    _section = "model"
    _section_arguments = staticmethod(model_arguments)

    def _section_to_dict(self) -> dict[str, Any]:
        return model_to_dict(self, brief=False)

    def _section_in_brief(self) -> dict[str, Any]:
        return model_to_dict(self, brief=True)
