"""The fields that the test of a prediction has beyond those of any result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from histgof._util.arrays import Floats
from histgof._util.frozen import ReadOnly
from histgof.binned import Binned
from histgof.result.fields import ResultFields


@dataclass(frozen=True)
class FittedParameter:
    """One parameter of a prediction, after the fit.

    Attributes
    ----------
    value, error
        The fitted value and its standard error, which is 0 for a fixed parameter.
    pull, pull_error
        The distance from the nominal value, and `error`, both in units of the uncertainty before
        the fit. NaN for a parameter without a constraint.
    kind
        "systematic", "free", "fixed", or "bin" for the Monte Carlo error of one bin.
    """

    value: float
    error: float
    pull: float
    pull_error: float
    kind: str


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedChannel(ReadOnly):
    """One channel of a prediction, after the fit. Its arrays have the shape of its histogram.

    Attributes
    ----------
    statistic
        Its share of the saturated statistic: the terms of its bins and of their Monte Carlo
        errors. The rest of the statistic is the result's `constraint_term`.
    data
        What was observed.
    expected, expected_errors
        The prediction and its band.
    prefit
        The prediction before the fit.
    samples
        What each sample adds to `expected`.
    residuals
        The signed square root of each bin's share of `statistic`. NaN in bins that were left out.
    """

    statistic: float
    data: Binned
    expected: Floats
    expected_errors: Floats
    prefit: Floats
    samples: Mapping[str, Floats]
    residuals: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelFields(ResultFields):
    """The data of a `ModelResult`, which describes each field."""

    parameters: Mapping[str, FittedParameter]
    channels: Mapping[str, FittedChannel]
    constraint_term: float
    window_channel: str | None = None
    null_distribution: Floats | None = None
    failed_toys: int = 0
