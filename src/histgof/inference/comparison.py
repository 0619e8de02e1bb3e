"""`compare`: whether two histograms agree, as independent ones or with events in common."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, Floats
from histgof._util.parallel import in_threads
from histgof._util.row_notes import of_row
from histgof.adapters.conversion import with_flow_advice_if
from histgof.adapters.expectation import sample_on
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.per_width import for_rate
from histgof.adapters.samples import has_flow_bins, to_pair
from histgof.arguments import for_each_row, label_or, method_named, read_toys, to_sample
from histgof.binned import Binned, locate, ordering
from histgof.errors import InputError
from histgof.inference.bin_by_bin import compare_bin_by_bin, is_tested_bin_by_bin
from histgof.notes import Note, Severity, Text
from histgof.result import Result
from histgof.result.building import ResultDraft, hypothesis, to_result
from histgof.stats.geometry import window_mask
from histgof.stats.methods import METHODS, PAIR_METHODS, Method, TotalUse
from histgof.stats.outcome import BestWindows, Finding, Outcome
from histgof.stats.running import (
    blocks_of,
    comes_second,
    order_refusal,
    run_pair_test,
    run_test,
    swapped_back,
)
from histgof.stats.sample import Pair, is_exact
from histgof.stats.shared_events import SLACK, TOO_ALIKE, difference_of, subset_and_rest, too_alike
from histgof.stats.toys import ToyOptions, pair_with_toys

COUNTED = Finding("shared-events", Severity.REMARK, "The events that both share are allowed for.")
SAME_EVENTS = Finding(
    "same-events", Severity.FAILURE, "Both histograms hold the same events, so nothing can differ."
)
NO_ERRORS = Finding(
    "no-variance", Severity.FAILURE, "With `shared`, both histograms need events and their errors."
)


@np.errstate(all="ignore")
def compare(
    a: Any,
    b: Any,
    *,
    method: str = "auto",
    ratio: ArrayLike | None = None,
    flow: bool = False,
    over: Any = None,
    toys: int | None = None,
    rng: Any = None,
    density: bool = False,
    mask: ArrayLike | None = None,
    shared: Any = None,
    label: str | None = None,
) -> Result:
    """Test whether two histograms, or batches of them, come from one distribution.

    The statistical errors of both are counted. The default has the parts of that of `gof`: a χ²,
    a trend, a scan of windows and the fine structure. It is this project's own and unpublished.
    The "root" methods are the tests of ROOT's TH1::Chi2Test.

    Parameters
    ----------
    a, b
        Histograms from hist, boost-histogram, uproot, PyROOT or NumPy, `Binned`, or counts.
        A list or a hist.Stack of histograms is summed. One histogram may face a whole batch.
        Two profiles are compared by their means, and two efficiencies bin by bin.
    method
        "auto", or one test by name. "window" is a bump hunter and "robust" a χ² test, while
        "ks" and "ad" use the order of the bins. "root" is Chi2Test in the form that suits the
        contents; "root-uu", "root-uw", "root-ww" and "root-norm" force one.
    ratio
        The expected a/b. With it, the rate is tested too.
    flow
        Whether to test underflow and overflow too.
    over
        Names or numbers of axes to batch along.
    toys
        Take the p-value from this many simulated pairs.
    rng
        A seed or a generator for the toys. A seed repeats its result within a version of histgof.
    density
        Whether the histograms hold contents per unit of bin width.
    mask
        True for each bin to leave out, such as a blinded one. A masked array does the same.
    shared
        For histograms that have events in common: the histogram filled with the product of each
        event's two weights, for the events that are in the same bin of both. Or "subset", if
        the events of one are all in the other, with the same weights.
    label
        What `b` is, for printing and storing. By default it is the name of `b`.

    Returns
    -------
    Result
        Its `data` is a, its `expected` is b times `estimates["ratio"]`, and its `heuristic`
        is ROOT's χ² of the shapes.

    Raises
    ------
    InputError
        For wrong input, binnings that differ, or a method that does not apply.

    Examples
    --------
    >>> from histgof import compare
    >>> result = compare([1000, 1000, 10], [1_000_000, 1_000_000, 0])
    >>> result.pvalue < 1e-10, result.window.bins
    (True, ((2, 3),))
    """
    reading = ReadingOptions(flow=flow, over=over, density=density, mask=mask)
    if is_tested_bin_by_bin(a, b):
        unused = {"ratio": ratio, "toys": toys, "rng": rng, "density": density, "shared": shared}
        return compare_bin_by_bin(a, b, reading, method=method, label=label, **unused)
    chosen, simulation = _method(method, ratio), read_toys(toys, rng)
    first, second = to_pair(a, b, reading)
    ratios = _checked_ratios(chosen, first, ratio)
    pair = Pair.of(to_sample(first), to_sample(second), ratios)
    if shared is None:
        outcome = run_pair(chosen, pair, simulation)
    else:
        outcome = run_with_shared(chosen, pair, simulation, shared, first)
    is_usual = chosen.name == "root" and simulation is None and shared is None
    fitted = outcome.scale * pair.a.unit / pair.b.unit if ratios is None else ratios
    factor = np.where(np.isfinite(fitted), fitted, 1.0).reshape(*second.batch_shape, 1)
    notes = with_flow_advice_if(
        lambda: not density and has_flow_bins(a) and has_flow_bins(b), _notes_of_both(first, second)
    )
    draft = ResultDraft(
        outcome=replace(
            outcome,
            window=_with_contents(outcome.window, pair, factor.ravel()),
            estimates={**outcome.estimates, "ratio": fitted},
        ),
        data=first,
        method=chosen.name,
        hypothesis=hypothesis(tests_rate=ratios is not None),
        usual=outcome if is_usual else _usual_chi2(pair),
        usual_hypothesis="shape",
        expected=second.sumw * factor,
        expected_errors=np.sqrt(second.sumw2) * np.abs(factor),
        samples={sample.name: sample.sumw * factor for sample in second.samples},
        label=label_or(label, second.name),
        notes=notes if ratios is None else for_rate(notes),
        sample=pair.a,
        toys=simulation.count if simulation else None,
    )
    return to_result(draft, Result)


def _method(name: str, ratio: ArrayLike | None) -> Method[Pair]:
    method = method_named(name, PAIR_METHODS)
    if ratio is not None and method.total is TotalUse.UNUSED:
        text = (
            f"'{name}' tests the shape alone and cannot use `ratio`. "
            "Leave `ratio` out, or use `method='auto'`."
        )
        raise InputError(Text(text))
    return method


def _checked_ratios(method: Method[Pair], a: Binned, ratio: ArrayLike | None) -> Floats | None:
    """The expected a/b of each row, once it is clear that `method` can take these bins."""
    if method.needs_order and (refusal := order_refusal(method.name, ordering(a))):
        raise InputError(Text(refusal))
    ratios = None if ratio is None else for_each_row(ratio, "ratio", a)
    if ratios is not None and (ratios <= 0).any():
        raise InputError(Text(f"`ratio` is {ratios.min():g}. Give the expected a/b, above 0."))
    return ratios


def _usual_chi2(pair: Pair) -> Outcome:
    return run_pair_test(PAIR_METHODS["root"], replace(pair, ratio=None)).in_brief()


def _with_contents(best: BestWindows | None, pair: Pair, ratio: Floats) -> BestWindows | None:
    """The windows with what a holds in them, and what b times `ratio` does."""
    if best is None:
        return None
    inside = window_mask(pair.a.shape, best.start, best.stop)
    return best._replace(
        observed=np.where(np.isnan(best.observed), np.nan, (inside * pair.a.sumw).sum(1)),
        expected=(inside * pair.b.sumw).sum(1) * pair.b.unit * ratio / pair.a.unit,
    )


def _notes_of_both(a: Binned, b: Binned) -> tuple[Note, ...]:
    """Each note once, headed by the histogram that it is about. A sum names its samples itself."""
    names = (a.name, b.name) if a.name and b.name and a.name != b.name else ("a", "b")
    notes = [
        note if data.samples else _headed(note, name, other)
        for name, data, other in zip(names, (a, b), (b, a), strict=True)
        for note in data.notes
    ]
    return tuple({(note, note.cases and tuple(note.cases.rows)): note for note in notes}.values())


def _headed(note: Note, name: str, other: Binned) -> Note:
    """The note headed by `name`, except in the rows of which the other histogram says the same."""
    twins = [x for x in other.notes if x.code == note.code]
    if note.cases is None and all(x.cases is None for x in twins):
        return note if note in twins else note.about(name)

    def worded(row: int) -> Note:
        (own,) = note.for_row(row)
        return own if own in of_row(twins, row) else own.about(name)

    rows = range(math.prod(other.batch_shape)) if note.cases is None else note.cases.rows
    return note.about(name).in_rows(rows, worded) if twins else note.about(name)


def run_pair(method: Method[Pair], pair: Pair, toys: ToyOptions | None = None) -> Outcome:
    """The outcome of `method`, which is doubtful where the histograms seem to share events."""
    swap = comes_second(pair) & method.symmetric
    tested = pair.swapped(swap) if swap.any() else pair
    outcome = run_pair_test(method, tested)
    if toys:
        outcome = pair_with_toys(method, tested, outcome, toys)
    if swap.any():
        outcome = swapped_back(outcome, swap)
    alike = in_threads(lambda rows: too_alike(pair.take(rows)), blocks_of(pair.a.sumw.shape))
    # Shared events only raise the p-value, so a rejection stands.
    return outcome.noting(
        TOO_ALIKE.at(np.concatenate(alike)).within(outcome.log_pvalue > np.log(0.01))
    )


def run_with_shared(
    method: Method[Pair], pair: Pair, toys: ToyOptions | None, shared: Any, a: Binned
) -> Outcome:
    """Test a pair that has events in common. `a` is its first histogram."""
    if not isinstance(shared, str):
        outcome = _with_products(method, pair, toys, _products(shared, pair, a))
    elif shared == "subset":
        outcome = _with_subset(method, pair, toys, a)
    else:
        text = "`shared` is {x!r}. Give 'subset', or the histogram filled with w_a * w_b."
        raise InputError(Text(text, x=shared))
    return outcome.noting(COUNTED.at(outcome.tested))


def _with_subset(method: Method[Pair], pair: Pair, toys: ToyOptions | None, a: Binned) -> Outcome:
    """A subset and the rest of the events are independent, so any test of a pair applies."""
    first, second = (s.sumw2 * s.unit[:, None] ** 2 for s in (pair.a, pair.b))
    swap = first.sum(1) > second.sum(1)
    too_large = np.where(swap[:, None], second > first * (1 + SLACK), first > second * (1 + SLACK))
    text = (
        "`shared` is 'subset', but each histogram has events that the other lacks, as {place} "
        "shows. If one was scaled or reweighted, give the histogram filled with w_a * w_b instead."
    )
    _refuse(too_large, text, a)
    nested = pair.swapped(swap)
    if nested.ratio is not None and (nested.ratio * nested.a.unit / nested.b.unit >= 1).any():
        text = "`ratio` gives the subset as many events as the whole, or more. Check the order."
        raise InputError(Text(text))
    split = subset_and_rest(nested)
    outcome = run_pair(method, split, toys)
    # From subset / rest to subset / whole, each in its own units.
    odds = outcome.scale * split.a.unit / split.b.unit
    outcome = replace(outcome, scale=odds / (1 + odds) * nested.b.unit / nested.a.unit)
    return swapped_back(outcome, swap).withdrawing(
        SAME_EVENTS.at(split.b.is_empty & ~pair.a.is_empty)
    )


def _with_products(
    method: Method[Pair], pair: Pair, toys: ToyOptions | None, products: Floats
) -> Outcome:
    """Test the difference of the histograms, whose variance the products give."""
    if toys or method.name not in METHODS:
        fault = "Toys take" if toys else f"'{method.name}' takes"
        text = f"{fault} the histograms as independent. With `shared`, use `method='auto'` alone."
        raise InputError(Text(text))
    unusable = is_exact(pair.a) | is_exact(pair.b) | pair.a.is_empty | pair.b.is_empty
    difference = difference_of(pair, products)
    outcome = run_test(METHODS[method.name], difference.sample)
    outcome = replace(outcome, scale=difference.ratio_at(outcome.scale))
    return outcome.withdrawing(NO_ERRORS.at(unusable))


def _products(shared: Any, pair: Pair, a: Binned) -> Floats:
    """Σ w_a w_b in each bin, in the units of the pair."""
    given = np.broadcast_to(sample_on(shared, a, name="shared").yields, a.sumw.shape)
    if a.mask is not None:
        given = np.where(a.mask, 0.0, given)
    products = given.reshape(pair.a.sumw.shape) / pair.a.unit[:, None] / pair.b.unit[:, None]
    text = (
        "`shared` exceeds the product of the two errors in {place}, which no events can give. "
        "Fill it with w_a * w_b, for the events that are in the same bin of both histograms."
    )
    _refuse(~(products**2 <= pair.a.sumw2 * pair.b.sumw2 * (1 + SLACK)), text, a)
    return np.asarray(products)


def _refuse(bins: Bools, text: str, a: Binned) -> None:
    if bins.any():
        raise InputError(Text(text, place=locate(bins.reshape(a.sumw.shape), a.axes)))
