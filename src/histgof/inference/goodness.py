"""`gof`: does this histogram agree with that hypothesis?"""  # noqa: D400

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof import arguments
from histgof._util.arrays import ROUNDING, Bools, Floats, is_whole
from histgof._util.row_notes import restricted
from histgof.adapters.contents import ROOT_ERRORS
from histgof.adapters.conversion import with_flow_advice_if
from histgof.adapters.expectation import data_and_expectation
from histgof.adapters.from_scipy import is_distribution
from histgof.adapters.layout import AS_STORED, ReadingOptions
from histgof.adapters.per_width import for_rate
from histgof.adapters.samples import has_flow_bins, holds_events
from histgof.arguments import as_rows, method_named
from histgof.binned import Binned, ordering
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity, Text, as_note, message_of
from histgof.prediction import Model, Prediction
from histgof.prediction.goodness import PREDICTION_METHODS, gof_of_prediction
from histgof.result import Result, Results
from histgof.result.building import ResultDraft, hypothesis, to_note, to_result
from histgof.stats.methods import METHODS, AcceptedContents, Method, TotalUse
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.rows import divide, quotient, row_max, row_sum
from histgof.stats.running import run_test, usual_chi2_beside
from histgof.stats.sample import Sample
from histgof.stats.toys import ToyOptions, with_toys

# The errors of a histogram given as p0 matter once they add this share to the variance.
_NOTICEABLE = 0.05
_ASIMOV_PULL = 0.01  # no fluctuation is this small in every bin, but the tolerance of a fit is


def gof(
    h: Any,
    p0: Any,
    *,
    method: str = "auto",
    total: ArrayLike | None = None,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Any = None,
    ddof: int = 0,
    toys: int | None = None,
    rng: Any = None,
    lost: Any = None,
    weights: Any = None,
    density: bool = False,
    mask: ArrayLike | None = None,
    label: str | None = None,
    fixed: Mapping[str, float] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Test whether a histogram, or each histogram of a batch, agrees with a hypothesis.

    The default combines four tests into one p-value: a χ² of the bins, a trend along the axes,
    a scan of windows, and the fine structure of sparse bins. It needs only each bin's sum of
    weights and sum of squared weights. It is this project's own and unpublished, so the result also
    holds the published test that suits the input and the usual χ² of ROOT and PAW.

    Parameters
    ----------
    h
        A histogram from hist, boost-histogram, uproot, PyROOT or NumPy, a `Binned`, or counts.
    p0
        The hypothesis: probabilities or yields, a SciPy distribution, a density function,
        "uniform", or a histogram that is taken as exact. A list or a hist.Stack is summed.
        A `Prediction` brings Monte Carlo and systematic uncertainties, which are then profiled.
    method
        "auto", or one test by name: "window" is a bump hunter, and `gof_all` shows the others.
        For a `Prediction`, "saturated" is the statistic of Combine and cabinetry.
    total
        The expected sum of weights in the tested bins. With it, the rate is tested too.
    n
        The number of events in the tested bins, where the histogram does not know it.
    flow
        Whether to test underflow and overflow too.
    over
        Names or numbers of axes to batch along, such as a region or a data set.
    ddof
        How many parameters of `p0`, besides its total, were fitted to this histogram.
    toys
        Take the p-value from this many histograms simulated under the hypothesis.
    rng
        A seed or a generator for the toys. A seed repeats its result within a version of histgof.
    lost
        (sum of weights, sum of squared weights, probability) of the events that reached no bin.
        They are tested as one more bin, and `n` and `total` then include them.
    weights
        Event weights for the toys to draw from: one array, or one array for each bin.
    density
        Whether `h` holds contents per unit of bin width.
    mask
        True for each bin to leave out, such as a blinded one. A masked array does the same.
    label
        What `p0` is, for printing and storing. By default it is the name of `p0`.
    fixed
        For a `Prediction`: parameters to hold, with their values.
    executor, progress
        For the toys of a `Prediction`: a `concurrent.futures` executor or a Dask client to run
        them on, and whether to show a progress bar. By default, long runs show one.

    Returns
    -------
    Result
        Read its `pvalue` together with its `status`. A `Prediction` gives a `ModelResult`.

    Raises
    ------
    InputError
        For wrong input, or a method that does not apply to it.

    References
    ----------
    N. D. Gagunashvili, Chi-square goodness of fit tests for weighted histograms (2015).

    Examples
    --------
    >>> from histgof import gof
    >>> result = gof([52, 48, 47, 95, 55, 49], "uniform")
    >>> result.pvalue < 1e-4, result.status, result.window.bins
    (True, 'ok', ((3, 4),))
    >>> round(gof([40, 50, 60], [1, 1, 1], method="pearson").statistic, 6)
    4.0
    """
    reading = ReadingOptions(n=n, flow=flow, over=over, density=density, mask=mask)
    exact: dict[str, Any] = {"total": total, "ddof": ddof, "lost": lost, "weights": weights}
    fitting: dict[str, Any] = {"fixed": fixed, "executor": executor, "progress": progress}
    if isinstance(p0, Prediction):
        return gof_of_prediction(
            h, p0, reading, method=method, toys=toys, rng=rng, label=label, unused=exact, **fitting
        )
    _refuse_without_prediction(method, fitting)
    chosen = method_named(method, METHODS)
    return result_of(
        chosen, prepare_inputs(h, p0, reading, toys=toys, rng=rng, label=label, **exact)
    )


def gof_all(
    h: Any,
    p0: Any,
    *,
    total: ArrayLike | None = None,
    n: ArrayLike | None = None,
    flow: bool = False,
    over: Any = None,
    ddof: int = 0,
    toys: int | None = None,
    rng: Any = None,
    lost: Any = None,
    weights: Any = None,
    density: bool = False,
    mask: ArrayLike | None = None,
    label: str | None = None,
) -> Results:
    """Run every method of `gof` on one input, to see them side by side.

    The arguments are those of `gof`. Choose the test to quote beforehand: the smallest of these
    p-values is not a p-value.

    Returns
    -------
    Results
        A mapping from method name to `Result`, with the default first. Its `skipped` says why each
        of the other methods does not apply.

    Examples
    --------
    >>> from histgof import gof_all
    >>> results = gof_all([40, 50, 60], "uniform")
    >>> round(results["pearson"].pvalue, 3), "corr0" in results.skipped
    (0.135, True)
    """
    reading = ReadingOptions(n=n, flow=flow, over=over, density=density, mask=mask)
    exact: dict[str, Any] = {"total": total, "ddof": ddof, "lost": lost, "weights": weights}
    if isinstance(p0, Prediction):
        test = partial(gof_of_prediction, h, p0, reading, toys=toys, label=label, unused=exact)
        seeds = dict.fromkeys(PREDICTION_METHODS, rng)
        if toys is None:
            seeds["saturated"] = None  # it then runs no toys, and would refuse a seed
        return Results({name: test(method=name, rng=seed) for name, seed in seeds.items()}, {})
    inputs = prepare_inputs(h, p0, reading, toys=toys, rng=rng, label=label, **exact)
    results, skipped = {}, {}
    for name, method in METHODS.items():
        try:
            results[name] = result_of(method, inputs)
        except InputError as refusal:
            skipped[name] = message_of(refusal)
    return Results(results, skipped)


@np.errstate(all="ignore")
def result_of(method: Method[Sample], inputs: GofInputs) -> Result:
    """Test the inputs by one method."""
    return to_result(draft_of(method, inputs), Result)


def draft_of(method: Method[Sample], inputs: GofInputs) -> ResultDraft:
    """Run `method`, its toys, and the tests that are shown beside it."""
    s, data = inputs.sample, inputs.data
    _check_total(method, s)
    outcome = run_test(method, s)
    refusals = [x for x in outcome.findings if x.severity is Severity.REFUSAL]
    if refusals and np.logical_or.reduce([x.rows for x in refusals]).all():
        raise InputError(to_note(refusals[0], data))
    if method.diagnostics:
        ran = np.isfinite(outcome.scale) & ~np.isinf(outcome.statistic)
        more = {name: np.where(ran, x, np.nan) for name, x in method.diagnostics(s).items()}
        outcome = replace(outcome, estimates={**outcome.estimates, **more})
    if inputs.toys:
        outcome = with_toys(method, s, outcome, inputs.toys)
    assumes_total = method.total is TotalUse.ASSUMED and not s.is_unweighted.all()
    total = outcome.scale * s.unit
    return ResultDraft(
        outcome=inputs.doubting(outcome),
        data=data,
        method=method.name,
        hypothesis=hypothesis(tests_rate=s.total is not None or assumes_total),
        usual=usual_chi2_beside(method, s),
        published=_published(inputs) if method.name == "auto" else None,
        expected=s.expected(total),
        samples={name: share * total[:, None] for name, share in inputs.shares.items()},
        label=inputs.label,
        notes=inputs.notes,
        sample=s,
        n_source=inputs.n_source,
        toys=inputs.toys.count if inputs.toys else None,
    )


def _published(inputs: GofInputs) -> tuple[str, Outcome]:
    """Pearson's test for counts, and otherwise Gagunashvili's, which needs positive bins."""
    s, for_shape, for_rate = inputs.sample, "corr", "corr0"
    if (s.is_unweighted | s.is_empty).all():
        for_shape, for_rate = "pearson", "poisson"
    name = for_shape if s.total is None else for_rate
    return name, inputs.doubting(run_test(METHODS[name], s))


def _refuse_without_prediction(method: Any, fitting: Mapping[str, Any]) -> None:
    given = [name for name, value in fitting.items() if value is not None]
    if given or (isinstance(method, str) and method == "saturated"):
        text = (
            "`{name}` is for counts against a prediction with uncertainties. "
            "Give `p0` as `Prediction({{'name': histogram}})`, or leave it out."
        )
        raise InputError(Text(text, name=given[0] if given else "method='saturated'"))


def _check_total(method: Method[Sample], s: Sample) -> None:
    if s.total is not None and method.total is TotalUse.UNUSED:
        text = (
            f"'{method.name}' tests the shape alone and cannot use `total`. "
            "Leave `total` out, or use `method='auto'`."
        )
        raise InputError(Text(text))
    if s.total is None and method.total is TotalUse.NEEDED:
        text = f"'{method.name}' needs `total`, the expected sum of weights."
        counts = " It also needs counts. For weighted events, use `method='auto'`."
        is_weighted = not (s.is_unweighted | s.is_empty).any()
        raise InputError(
            Text(text + counts * (is_weighted and method.contents is AcceptedContents.COUNTS))
        )


@dataclass(frozen=True, kw_only=True)
class GofInputs:
    """The arguments of `gof`, checked. `doubts` and `notes` hold whichever method is run."""

    sample: Sample
    data: Binned
    label: str
    shares: dict[str, Floats]  # of the expected total, for each sample and bin
    n_source: str | None  # if not that of `data`
    notes: tuple[str, ...]
    doubts: list[Finding]
    toys: ToyOptions | None

    def doubting(self, outcome: Outcome) -> Outcome:
        """The outcome of a test of these inputs, with the doubts that they raise."""
        return outcome.noting(*(doubt.within(outcome.tested) for doubt in self.doubts))


@np.errstate(all="ignore")
def prepare_inputs(
    h: Any,
    p0: Any,
    reading: ReadingOptions = AS_STORED,
    *,
    total: ArrayLike | None = None,
    ddof: int = 0,
    toys: int | None = None,
    rng: Any = None,
    lost: Any = None,
    weights: Any = None,
    label: str | None = None,
    derivatives: Floats | None = None,
) -> GofInputs:
    """Read the arguments of `gof`, with one row for each histogram. A fit gives `derivatives`."""
    if isinstance(p0, Model):
        raise InputTypeError("p0 is a whole model. Give model.data and model.prediction.")
    data, expectation = data_and_expectation(h, p0, reading)
    sumw, sumw2, yields = (as_rows(x, data) for x in (data.sumw, data.sumw2, expectation.yields))
    p = _normalised(yields)
    doubts = [UNDERFLOWED.at((yields > 0) & (p == 0) & (sumw != 0))] if (p == 0).any() else []
    if expectation.sumw2 is not None:
        variance = as_rows(expectation.sumw2, data)
        if (rows := _errors_matter(sumw, sumw2, yields, variance)).any():
            are_counts = (sumw2 <= sumw * (1 + ROUNDING)).all(1) & is_whole(sumw).all(1)
            of_events = holds_events(p0)
            for counts in True, False:
                doubt = _not_exact(of_events=of_events, on_counts=counts)
                doubts.append(doubt.at(rows & (are_counts == counts)))

    shares = {name: as_rows(x, data) / row_sum(yields) for name, x in expectation.samples.items()}

    shape, ordered, events, n_source = data.shape, ordering(data), data.n, None
    notes = (*(data.notes if total is None else for_rate(data.notes)), *expectation.notes)
    notes = _unless_asimov(notes, sumw, p)
    if derivatives is None:
        notes = with_flow_advice_if(lambda: not reading.density and _covers_flow(p0), notes)
    left_out = None if data.mask is None else data.mask.reshape(sumw.shape)
    if lost is not None:
        left_out = None if left_out is None else np.pad(left_out, [(0, 0), (0, 1)])
        lost_sumw, lost_sumw2, lost_p = arguments.lost_bin(lost, data)
        sumw, sumw2 = np.column_stack([sumw, lost_sumw]), np.column_stack([sumw2, lost_sumw2])
        p = np.column_stack([p * (1 - lost_p[:, None]), lost_p])
        shares = {name: share * (1 - lost_p[:, None]) for name, share in shares.items()}
        # One more bin fits on the end of a line, but not on a grid.
        shape, ordered, notes = sumw.shape[1:], (ordered == (True,),), (*notes, LOST)
        if reading.n is None:
            events, n_source = None, "the histogram does not count the lost events"

    totals = None if total is None else arguments.expected_total(total, data)
    if (ddof := arguments.whole_number(ddof, "ddof", 0)) and toys is not None:
        text = (
            f"`ddof` is {ddof}, but toys cannot repeat the fit that gave `p0`. "
            "Leave out `toys`, or leave out `ddof` and accept a p-value that is too high."
        )
        raise InputError(Text(text))
    sample = Sample.of(
        sumw,
        sumw2,
        p,
        n=None if events is None else events.reshape(-1),
        total=totals,
        shape=shape,
        ordered=ordered,
        derivatives=derivatives,
        masked=left_out,
        ddof=min(ddof, sumw.shape[1]),  # already leaves no degree of freedom
    )
    return GofInputs(
        sample=sample,
        data=data,
        label=arguments.label_or(label, expectation.label),
        shares=shares,
        n_source=n_source,
        notes=notes,
        doubts=doubts,
        toys=arguments.read_toys(toys, rng, weights, sumw.shape[1]),
    )


def _covers_flow(p0: Any) -> bool:
    """Whether a hypothesis is known to say what lies beyond the range. "uniform" says: nothing."""
    return isinstance(p0, str) or is_distribution(p0) or has_flow_bins(p0)


def _unless_asimov(notes: tuple[Note, ...], sumw: Floats, p: Floats) -> tuple[Note, ...]:
    """Errors of √W are right for a histogram that is the expectation itself."""
    kept: list[Note] = []
    for note in map(as_note, notes):
        if note.code == ROOT_ERRORS.code:
            is_asimov = ((sumw - p * row_sum(sumw)) ** 2 <= _ASIMOV_PULL**2 * sumw).all(1)
            kept += restricted([note], np.asarray(~is_asimov))
        else:
            kept.append(note)
    return tuple(kept)


def _normalised(yields: Floats) -> Floats:
    """Each row over its sum, which must not overflow. A row of zeros stays."""
    scaled = quotient(yields, row_max(yields))
    return scaled / np.maximum(row_sum(scaled), 1)


def _errors_matter(sumw: Floats, sumw2: Floats, yields: Floats, variance: Floats) -> Bools:
    """Compare the relative variances of the hypothesis and the histogram: overall, and by bin."""
    own, other = sumw.sum(1), yields.sum(1)
    overall = variance.sum(1) / other**2 / (sumw2.sum(1) / own**2)
    both = (sumw > 0) & (sumw2 > 0) & (yields > 0)
    by_bin = divide(variance * sumw, yields * sumw2, both).sum(1) * own / other / both.sum(1)
    return np.asarray((overall > _NOTICEABLE) | (by_bin > _NOTICEABLE))


LOST = Note("lost-events", Severity.REMARK, "The lost events were tested as one more bin.")

UNDERFLOWED = Finding(
    "p0-underflowed",
    Severity.DOUBT,
    "`p0` is so much smaller in {bins} than elsewhere that it had to be taken as 0.",
)


def _not_exact(*, of_events: bool, on_counts: bool) -> Finding:
    """It names only the tests that would take these two histograms."""
    text = "`p0` was taken as exact, but its own errors matter here, so the p-value is too low."
    text += " If they come from a finite sample, use `compare(h, p0)`." * of_events
    text += " If they are systematic, use a `Prediction`." * on_counts
    return Finding("p0-not-exact", Severity.DOUBT, text)
