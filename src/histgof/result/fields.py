"""The fields of every kind of result, apart from the ways to show and store them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.special import ndtri_exp

from histgof._util.arrays import Floats
from histgof._util.frozen import FrozenDict, ReadOnly, altered, frozen
from histgof._util.row_notes import of_row
from histgof.binned import Binned
from histgof.notes import Note

if TYPE_CHECKING:
    from iminuit import Minuit

FORMAT_VERSION = 2  # of one stored result
REPORT_VERSION = 1  # of the JSON around results: that of a command, a file comparison or a study
STATUSES = ("ok", "doubtful", "untestable")
COUNTED_EVENTS = "the sum of the counts"  # the `n_source` of an unweighted histogram

Fields = TypeVar("Fields", bound="ResultFields")


class _Figures(ReadOnly):
    """A few numbers for one histogram, or arrays of them for a batch. NaN equals NaN."""

    def __eq__(self, other: object) -> bool:
        def same(x: Any, y: Any) -> bool:
            return np.array_equal(x, y, equal_nan=np.asarray(x).dtype.kind == "f")

        names = getattr(self, "__dataclass_fields__", ())
        return type(other) is type(self) and all(
            same(getattr(self, name), getattr(other, name)) for name in names
        )


@dataclass(frozen=True, eq=False)
class Heuristic(_Figures):
    """The usual χ² of HBOOK, PAW and ROOT, on the same input.

    `hypothesis` is what it tested, which for two histograms is always their shape alone.
    """

    statistic: Any
    ndf: Any
    pvalue: Any
    hypothesis: str = ""


@dataclass(frozen=True, eq=False)
class Published(_Figures):
    """The published test that suits the input, as `gof` with this `method` would give it."""

    method: str
    statistic: Any
    ndf: Any
    pvalue: Any
    status: Any
    hypothesis: str


@dataclass(frozen=True, eq=False)
class Component(_Figures):
    """One of the tests that the default combines, with the p-value that it has on its own."""

    statistic: Any
    pvalue: Any
    log10_pvalue: Any


@dataclass(frozen=True, eq=False)
class Window(_Figures):
    """The most discrepant range of bins.

    Attributes
    ----------
    bins
        One (start, stop) for each axis, as in a slice of the bins without underflow and overflow.
    edges
        One (low, high) for each axis. An infinite edge means that the window takes in a flow bin.
        Categories and bins without known edges are numbered from 0.
    observed, expected
        The sums of weights in the window.
    local_pvalue, global_pvalue
        The p-value of this window alone, and after the look-elsewhere effect.
    log10_local_pvalue, log10_global_pvalue
        Their logarithms, which do not underflow.

    In a batch each number is an array. A row without a window has start = stop and NaN.
    """

    bins: tuple[tuple[Any, Any], ...]
    edges: tuple[tuple[Any, Any], ...]
    observed: Any
    expected: Any
    local_pvalue: Any
    global_pvalue: Any
    log10_local_pvalue: Any
    log10_global_pvalue: Any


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
    components: dict[str, Component] = field(default_factory=dict)
    window: Window | None = None
    published: Published | None = None
    label: str = ""
    samples: dict[str, Floats] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of the first release lack these two, which have no default on the class.
        super().__setstate__({"components": {}, "samples": {}} | state)

    @property
    def significance(self) -> Any:
        """The p-value as one-sided Gaussian sigmas: negative above 0.5, and -inf at 1."""
        return sigmas(self.log10_pvalue)


def sigmas(log10_pvalue: Any) -> Any:
    """The one-sided Gaussian significance of a p-value."""
    return frozen(0.0 - ndtri_exp(np.asarray(log10_pvalue) * np.log(10)))


def is_comparison(result: ResultFields) -> bool:
    """Whether the expectation is a second histogram, profile or efficiency."""
    return "ratio" in result.estimates or result.hypothesis in ("means", "efficiencies")


def row_of(result: Fields, row: tuple[int, ...]) -> Fields:
    """The result of one histogram of a batch, as it would be alone."""
    if not (batch := result.data.batch_shape):
        return result
    flat = row[0] if len(row) == 1 else int(np.ravel_multi_index(row, batch))

    def picked(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.item(flat)
        return tuple(map(picked, value)) if isinstance(value, tuple) else value

    def figures(of_all: Any) -> Any:
        own = {name: picked(value) for name, value in vars(of_all).items()}
        return altered(of_all, **own | ({"ndf": _whole(own["ndf"])} if "ndf" in own else {}))

    def if_known(of_all: Any, name: str) -> Any:
        return figures(of_all) if of_all and not math.isnan(picked(getattr(of_all, name))) else None

    data, n = _histogram_of(result.data, row, flat), picked(result.n)
    n = None if n is None or math.isnan(n) else _whole(n)
    n_source = result.n_source
    if isinstance(n_source, Note) or n_source == COUNTED_EVENTS:
        n_source = COUNTED_EVENTS if n is not None and data.n is None else data.n_source or n_source
    parts = {name: if_known(part, "pvalue") for name, part in result.components.items()}
    numbers = "statistic", "pvalue", "log10_pvalue", "status", "pvalue_error"
    return altered(
        result,
        **{name: picked(getattr(result, name)) for name in numbers},
        ndf=_whole(picked(result.ndf)),
        notes=of_row(result.notes, flat),
        heuristic=figures(result.heuristic),
        published=if_known(result.published, "pvalue"),
        components=FrozenDict({name: part for name, part in parts.items() if part}),
        window=if_known(result.window, "observed"),
        estimates=FrozenDict({name: picked(x) for name, x in result.estimates.items()}),
        residuals=result.residuals[row],
        expected=result.expected[row],
        expected_errors=None if result.expected_errors is None else result.expected_errors[row],
        samples=FrozenDict({name: x[row] for name, x in result.samples.items()}),
        data=data,
        n=n,
        n_source=n_source,
    )


def _whole(number: float) -> float:
    return int(number) if number % 1 == 0 and number < 2**62 else number


def _histogram_of(data: Binned, row: tuple[int, ...], flat: int) -> Binned:
    sumw, n_source = data.sumw[row], data.n_source
    return altered(
        data,
        sumw=sumw,
        sumw2=sumw if data.sumw2 is data.sumw else data.sumw2[row],
        n=None if data.n is None or math.isnan(data.n[row]) else np.asarray(data.n[row]),
        n_source=str(n_source.for_row(flat)[0]) if isinstance(n_source, Note) else n_source,
        batch_axes=(),
        notes=of_row(data.notes, flat),
        mask=data.mask[row] if data.mask is not None and data.mask[row].any() else None,
        samples=tuple(_histogram_of(sample, row, flat) for sample in data.samples),
    )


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
