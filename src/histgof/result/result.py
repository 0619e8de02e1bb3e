"""What a test returns: a `Result`, its kinds for fits and predictions, and several side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from histgof.display.places import find_row
from histgof.display.tables import render_html, render_text
from histgof.errors import InputError, InputTypeError
from histgof.result import summary
from histgof.result.encoding import JsonObject
from histgof.result.fields import FORMAT_VERSION, FitFields, ModelFields, ResultFields, row_of
from histgof.result.frames import frame_of, frame_of_methods
from histgof.result.stored import (
    FIT_KEYS,
    RESULT_KEYS,
    StoredKeys,
    model_keys,
    read_keys,
    tested_data,
    write_keys,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class NoSuchRowError(InputError, KeyError, IndexError):
    """A batch has no row of this label or index."""

    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ResultFields):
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
    components
        The tests that the default combines, by name, each with `statistic` and `pvalue`.
        The result's own `statistic` and `ndf` are those of the "chi2" part.
    window
        The most discrepant range of bins, with `bins`, `edges`, `observed`, `expected`,
        `local_pvalue` and `global_pvalue`. None if the method does not look for one.
    published
        Beside the default, the published test that suits the input, with `method`, `statistic`,
        `ndf`, `pvalue` and `status`. None if none does.
    heuristic
        The usual χ² of ROOT and PAW on the same input, with `statistic`, `ndf` and `pvalue`.
    label
        What the histogram was tested against.
    residuals
        Signed and standardised, in the shape of the batch and then of the histogram.
        NaN in bins that were not used.
    expected
        The sums of weights expected under the hypothesis, in the same shape.
    samples
        If the expectation is a sum of samples, each one's part of `expected`, by name.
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
        The errors of `expected` where it is a second histogram or a prediction, else None.
    """

    def __getitem__(self, row: int | str | tuple[int | str, ...]) -> Self:
        """One histogram of a batch, by a label or an index for each batch axis."""
        if not self.data.batch_shape:
            raise InputTypeError("This is the result of one histogram, so it has no rows to pick.")
        try:
            return row_of(self, find_row(self.data, row))
        except InputError as error:
            raise NoSuchRowError(*error.args) from None

    __iter__ = None  # rows are picked by label, and a result is no sequence

    def to_frame(self) -> DataFrame:
        """A pandas table with one row for each histogram, indexed by the labels of the batch."""
        return frame_of(self)

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """Every field under its own name, as strict JSON, with a "format_version".

        Arrays become nested lists, NaN becomes None, and infinities become the strings
        "Infinity" and "-Infinity", which `float` reads. `brief` leaves out the arrays of bins,
        without which `from_dict` cannot restore the result.
        """
        sections = {
            name: write_keys(keys, self, brief=brief)
            for name, kind, keys in _sections(brief=brief)
            if isinstance(self, kind)
        }
        return write_keys(RESULT_KEYS, self, brief=brief) | sections

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> Result:
        """Restore the result that `to_dict` gave, with its data and axes.

        Raises `InputError` if `stored` is damaged, or in a newer format than this version reads.
        """
        top = JsonObject(stored, "")
        common = read_keys(RESULT_KEYS, top, data := tested_data(top))
        for name, kind, keys in _sections(brief=False):
            if name in top.entries:
                return kind(**common, **read_keys(keys, top.record(name), data))
        return Result(**common)

    def plot(
        self,
        *,
        title: str | None = None,
        row: int | str | tuple[int | str, ...] | None = None,
        log: bool | None = None,
        ax: Any = None,
        panel: str | None = None,
        density: bool = False,
    ) -> Figure:
        """Draw the histogram over its expectation, with the p-value and the discrepant window.

        In 2D and 3D it draws maps of the pulls. It follows the matplotlib style in use, and leaves
        room for mplhep's CMS and ATLAS labels.

        Parameters
        ----------
        title
            A heading.
        row
            Which histogram of a batch: an index or a label for each batch axis.
            For a model, which channel.
        log
            Whether the contents of a 1D histogram go on a logarithmic scale.
            Left out, steep spectra do.
        ax
            Matplotlib axes to draw into: one, or a pair for the histogram and its lower panel.
        panel
            What the lower panel shows: "ratio" or "pull". Left out, well-filled data against a
            simulation get ratios. For a prediction, "parameters" or "toys" draws that alone.
        density
            Whether to divide the contents by the bin widths.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with `savefig`, or show it with `matplotlib.pyplot.show`.
        """
        from histgof.result.drawing import plot_result

        return plot_result(self, title=title, row=row, log=log, ax=ax, panel=panel, density=density)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return render_text(summary.of_result(self))

    def _repr_html_(self) -> str:
        return render_html(summary.of_result(self))


class Results(Mapping[str, Result]):
    """Several tests of one input: a read-only mapping from method name to `Result`."""

    def __init__(self, results: Mapping[str, Result], skipped: Mapping[str, str]) -> None:
        self._results = dict(results)
        self._skipped = dict(skipped)

    @property
    def skipped(self) -> Mapping[str, str]:
        """Why each of the other methods does not apply, by name."""
        return MappingProxyType(self._skipped)

    def to_frame(self) -> DataFrame:
        """A pandas table with one row for each method, and for each histogram of a batch."""
        return frame_of_methods(self)

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """Strict JSON: "format_version", then "results" and "skipped", each by method name."""
        return {
            "format_version": FORMAT_VERSION,
            "results": {name: result.to_dict(brief=brief) for name, result in self.items()},
            "skipped": dict(self._skipped),
        }

    def __getitem__(self, method: str) -> Result:
        if method in self._skipped:
            raise KeyError(f"{method} does not apply: {self._skipped[method]}")
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Results) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return render_text(summary.of_results(self, self.skipped))

    def _repr_html_(self) -> str:
        return render_html(summary.of_results(self, self.skipped))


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

    @property
    def gof(self) -> Result:
        """The test of the fitted curve alone, with the ndf lowered by the free parameters."""
        return Result(**{field.name: getattr(self, field.name) for field in fields(Result)})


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


@cache
def _sections(*, brief: bool) -> list[tuple[str, type[Result], StoredKeys]]:
    """Under which key of the stored form each kind of result keeps its own fields."""
    return [("fit", FitResult, FIT_KEYS), ("model", ModelResult, model_keys(brief=brief))]
