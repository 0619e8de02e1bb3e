"""`compare`: do these two histograms agree with each other?"""  # noqa: D400

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats
from histgof.adapters.per_width import for_rate
from histgof.adapters.samples import to_pair
from histgof.arguments import for_each_row, label_or, method_named, read_toys, to_sample
from histgof.binned import Binned, ordering
from histgof.errors import HistgofError, InputError
from histgof.inference.bin_by_bin import compare_bin_by_bin, is_tested_bin_by_bin
from histgof.inference.shared_events import run_pair, run_with_shared
from histgof.notes import Note, Text
from histgof.result import Result
from histgof.result.building import chi2_figures, to_result
from histgof.result.fields import Heuristic
from histgof.stats.geometry import window_mask
from histgof.stats.methods import PAIR_METHODS, Method, TotalUse
from histgof.stats.outcome import Outcome
from histgof.stats.running import blocks_of, order_refusal, run_pair_test
from histgof.stats.sample import Pair
from histgof.stats.toys import ToyOptions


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
    if is_tested_bin_by_bin(a, b):
        unused = {"ratio": ratio, "toys": toys, "rng": rng, "density": density, "shared": shared}
        return compare_bin_by_bin(
            a, b, method=method, flow=flow, over=over, mask=mask, label=label, **unused
        )
    chosen, simulation = _method(method, ratio), read_toys(toys, rng)
    first, second = to_pair(a, b, flow=flow, over=over, density=density, mask=mask)
    ratios = _checked_ratios(chosen, first, ratio)
    pair = Pair.of(to_sample(first), to_sample(second), ratios)
    if shared is None:
        outcome = run_pair(chosen, pair, simulation)
    else:
        outcome = run_with_shared(chosen, pair, simulation, shared, first)
    is_usual = chosen.name == "root" and simulation is None and shared is None
    tested = _Tested(chosen, pair, ratios, outcome, outcome if is_usual else _usual_chi2(pair))
    return tested.result(first, second, label_or(label, second.name), simulation)


@np.errstate(all="ignore")
def compare_each(
    pairs: Sequence[tuple[Any, Any]],
    *,
    method: str,
    ratio: float | None,
    flow: bool = False,
    density: bool = False,
) -> list[Result | HistgofError]:
    """What `compare` returns or raises for each pair of single histograms.

    Pairs of one shape are tested as a batch, which is many times faster than one by one.
    """
    found: dict[int, Result | HistgofError] = {}
    alike: dict[object, list[tuple[int, Binned, Binned]]] = {}
    for place, (a, b) in enumerate(pairs):
        try:
            chosen = _method(method, ratio)
            a, b = to_pair(a, b, flow=flow, over=None, density=density)
            _checked_ratios(chosen, a, ratio)
            alike.setdefault((a.shape, ordering(a)), []).append((place, a, b))
        except HistgofError as error:
            found[place] = error
    for members in alike.values():
        for block in blocks_of((len(members), members[0][1].sumw.size)):
            _, firsts, seconds = zip(*members[block], strict=True)
            ratios = None if ratio is None else np.full(len(firsts), float(ratio))
            pair = Pair.of(to_sample(*firsts), to_sample(*seconds), ratios)
            tested = _Tested(chosen, pair, ratios, run_pair(chosen, pair), _usual_chi2(pair))
            for row, (place, a, b) in enumerate(members[block]):
                found[place] = tested.take(slice(row, row + 1)).result(a, b, b.name)
    return [found[place] for place in range(len(pairs))]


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


@dataclass(frozen=True)
class _Tested:
    """A batch of pairs with its outcomes. `ratios` are the given ones, in the user's units."""

    method: Method[Pair]
    pair: Pair
    ratios: Floats | None
    outcome: Outcome
    usual_chi2: Outcome

    def take(self, rows: slice) -> _Tested:
        ratios = None if self.ratios is None else self.ratios[rows]
        outcomes = self.outcome.take(rows), self.usual_chi2.take(rows)
        return _Tested(self.method, self.pair.take(rows), ratios, *outcomes)

    def result(self, a: Binned, b: Binned, label: str, toys: ToyOptions | None = None) -> Result:
        outcome, pair = self.outcome, self.pair
        ratio = outcome.scale * pair.a.unit / pair.b.unit if self.ratios is None else self.ratios
        factor = np.where(np.isfinite(ratio), ratio, 1.0).reshape(*b.batch_shape, 1)
        if window := outcome.window:
            inside = window_mask(pair.a.shape, window.start, window.stop)
            found = ~np.isnan(window.observed)
            observed = np.where(found, (inside * pair.a.sumw).sum(1), np.nan)
            expected = (inside * pair.b.sumw).sum(1) * pair.b.unit * factor.ravel() / pair.a.unit
            outcome = replace(outcome, window=window._replace(observed=observed, expected=expected))
        notes = _notes_of_both(a, b)
        return to_result(
            replace(outcome, estimates={**outcome.estimates, "ratio": ratio}),
            pair.a,
            a,
            method=self.method.name,
            tests_rate=self.ratios is not None,
            heuristic=Heuristic(**chi2_figures(self.usual_chi2, a), hypothesis="shape"),
            expected=b.sumw * factor,
            expected_errors=np.sqrt(b.sumw2) * np.abs(factor),
            samples={sample.name: sample.sumw * factor for sample in b.samples},
            label=label,
            notes=notes if self.ratios is None else for_rate(notes),
            toys=toys,
        )


def _notes_of_both(a: Binned, b: Binned) -> tuple[Note, ...]:
    """Each note once, headed by the histogram that it is about. A sum names its samples itself."""
    named = a.name and b.name and a.name != b.name
    notes = [
        note
        if data.samples or (note in a.notes and note in b.notes)
        else note.about(data.name if named else side)
        for side, data in (("a", a), ("b", b))
        for note in data.notes
    ]
    return tuple(dict.fromkeys(notes))
