"""The fields of a result, apart from the ways to show and store it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.deferred import Later, LaterField
from histgof.binned import Binned

FORMAT_VERSION = 1

_NUMPY = np.ndarray, np.generic


def _frozen(value: Any) -> Any:
    """A NumPy value as a plain scalar or a read-only view; anything else as it is."""
    if not isinstance(value, _NUMPY):
        return value
    if value.ndim == 0:
        return value.item()
    view = np.asarray(value).view()
    view.flags.writeable = False
    return view


def _frozen_values(named: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _frozen(value) for name, value in named.items()}


class _ReadOnly:
    """Keeps the arrays of a frozen dataclass read-only, also after pickling or copying."""

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, _NUMPY):
                fields[name] = _frozen(value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Heuristic(_ReadOnly):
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
class ResultFields(_ReadOnly):
    """The outcome of a test: plain numbers for one histogram, read-only arrays for a batch.

    Two results are equal when their `to_dict()` are.

    Attributes
    ----------
    statistic, pvalue
        As in SciPy. NaN where untestable; infinity and 0 where the hypothesis is refuted
        outright, by content in a bin that expects none.
    ndf
        Degrees of freedom: whole, or fractional where the reference distribution is
        moment-matched. 0 where untestable.
    log10_pvalue
        Finite where `pvalue` underflows; -inf only where the hypothesis is refuted outright
        or, with the status "doubtful", where even the statistic overflows.
    method
        The name of the test that ran.
    hypothesis
        "shape" or "shape and rate".
    status
        Whether the p-value can be trusted, not whether the fit is good: "ok", "doubtful"
        (a validity rule fails) or "untestable".
    notes
        Plain sentences: bins dropped or merged, the rule that failed, what to do.
    heuristic
        The usual χ² on the same input.
    residuals
        Signed and standardised, in the shape of the batch and then of the histogram.
        NaN in bins that were not used.
    expected
        The sums of weights expected under the hypothesis, in the same shape.
    data
        What was tested.
    n, n_source
        The number of events, and where it came from or why there is none.
        Unknown, it is None (NaN for a row of a batch).
    estimates
        What the method found on the way, by name, such as "C", "n0" or "min_eigenvalue".
    toys, pvalue_error
        How many simulated histograms gave the p-value, and its Monte Carlo error.
        None without toys.
    expected_errors
        The errors of `expected` where it is the second histogram of a comparison, else None.
    """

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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(estimates := vars(self)["estimates"], Later):
            vars(self)["estimates"] = _frozen_values(estimates)
        for array in (self.data.sumw, self.data.sumw2, self.data.n):
            if array is not None:
                array.setflags(write=False)

    @property
    def significance(self) -> Any:
        """The p-value as one-sided Gaussian sigmas: negative above 0.5, and -inf at 1."""
        from scipy.special import ndtri_exp

        return _frozen(0.0 - ndtri_exp(np.asarray(self.log10_pvalue) * np.log(10)))


# A test works these out when they are first read, which a loop over p-values never does.
for _name in ("status", "notes", "heuristic", "residuals", "expected", "expected_errors"):
    setattr(ResultFields, _name, LaterField(_name, _frozen))
ResultFields.estimates = LaterField("estimates", _frozen_values)  # type: ignore[assignment]
