"""`compare`: do these two histograms agree with each other?"""  # noqa: D400

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats
from histgof.adapters import to_pair
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError
from histgof.inference.arguments import for_each_row, method_named, read_toys
from histgof.inference.inputs import ordering, to_sample
from histgof.inference.reporting import to_result
from histgof.notes import Text, as_note
from histgof.result import Result
from histgof.stats.core.outcome import Outcome
from histgof.stats.methods import PAIR_METHODS, Method, Total
from histgof.stats.run.batches import blocks_of, order_refusal
from histgof.stats.run.two_sample import comes_second, run_pair_test, swapped_back
from histgof.stats.toys.ranking import Toys
from histgof.stats.toys.two_sample import pair_with_toys
from histgof.stats.two_sample.pair import Pair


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
) -> Result:
    """Test whether two independent histograms, or batches of them, have one distribution.

    Parameters
    ----------
    a, b
        Histograms from hist, boost-histogram, uproot, PyROOT or NumPy, `Binned`, or counts.
        A list or a hist.Stack of histograms is summed. One histogram may face a whole batch.
    method
        "auto" is `robust`. "ks" and "ad" use the order of the bins. "root" is ROOT's Chi2Test
        in the form that suits the contents; "root-uu", "root-uw", "root-ww" and "root-norm"
        force one.
    ratio
        The expected a/b. With it, the rate is tested too.
    flow
        Whether to test underflow and overflow too.
    over
        Names or numbers of axes to batch along.
    toys
        Take the p-value from this many simulated pairs.
    rng
        A seed or a generator for the toys.

    Returns
    -------
    Result
        Its `data` is a, its `expected` is b times `estimates["ratio"]`, and its `heuristic`
        is ROOT's χ² of the shapes.

    Raises
    ------
    InputError
        For wrong input, binnings that differ, or a method that does not apply.
    """
    chosen, simulation = _method(method, ratio), read_toys(toys, rng)
    first, second, ratios = _read(chosen, a, b, ratio, flow=flow, over=over)
    pair = Pair.of(to_sample(first), to_sample(second), ratios)
    outcome, heuristic = _test(chosen, pair, simulation)
    return _result(chosen, first, second, pair, outcome, heuristic, ratios, simulation)


@np.errstate(all="ignore")
def compare_each(
    pairs: Sequence[tuple[Any, Any]], *, method: str, ratio: float | None, flow: bool = False
) -> list[Result | HistgofError]:
    """What `compare` returns or raises for each pair of single histograms.

    Pairs of one shape are tested as a batch, which is many times faster than one by one.
    """
    found: dict[int, Result | HistgofError] = {}
    alike: dict[object, list[tuple[int, Binned, Binned]]] = {}
    for place, (a, b) in enumerate(pairs):
        try:
            chosen = _method(method, ratio)
            a, b, _ = _read(chosen, a, b, ratio, flow=flow, over=None)
            alike.setdefault((a.shape, ordering(a)), []).append((place, a, b))
        except HistgofError as error:
            found[place] = error
    for members in alike.values():
        for block in blocks_of((len(members), members[0][1].sumw.size)):
            _, firsts, seconds = zip(*members[block], strict=True)
            ratios = None if ratio is None else np.full(len(firsts), float(ratio))
            pair = Pair.of(to_sample(*firsts), to_sample(*seconds), ratios)
            outcome, heuristic = _test(chosen, pair, None)
            for row, (place, a, b) in enumerate(members[block]):
                at = slice(row, row + 1)
                tested = pair.take(at), outcome.take(at), heuristic.take(at)
                found[place] = _result(
                    chosen, a, b, *tested, None if ratios is None else ratios[at]
                )
    return [found[place] for place in range(len(pairs))]


def _method(name: str, ratio: ArrayLike | None) -> Method[Pair]:
    method = method_named(name, PAIR_METHODS)
    if ratio is not None and method.total is Total.UNUSED:
        text = (
            f"'{name}' tests the shape alone and cannot use `ratio`. "
            "Leave `ratio` out, or use `method='auto'`."
        )
        raise InputError(Text(text))
    return method


def _read(
    method: Method[Pair], a: Any, b: Any, ratio: ArrayLike | None, *, flow: bool, over: Any
) -> tuple[Binned, Binned, Floats | None]:
    first, second = to_pair(a, b, flow=flow, over=over)
    ratios = None if ratio is None else for_each_row(ratio, "ratio", first)
    if ratios is not None and (ratios <= 0).any():
        raise InputError(Text(f"`ratio` is {ratios.min():g}. Give the expected a/b, above 0."))
    if method.needs_order and (refusal := order_refusal(method.name, ordering(first))):
        raise InputError(Text(refusal))
    return first, second, ratios


def _test(method: Method[Pair], pair: Pair, toys: Toys | None) -> tuple[Outcome, Outcome]:
    """The outcome of `method`, and that of ROOT's χ² of the shapes."""
    swap = comes_second(pair) & method.symmetric
    tested = pair.swapped(swap) if swap.any() else pair
    outcome = run_pair_test(method, tested)
    if toys:
        outcome = pair_with_toys(method, tested, outcome, toys)
    if swap.any():
        outcome = swapped_back(outcome, swap)
    if method is PAIR_METHODS["root"] and not toys:
        return outcome, outcome
    return outcome, run_pair_test(PAIR_METHODS["root"], replace(pair, ratio=None))


def _result(
    method: Method[Pair],
    a: Binned,
    b: Binned,
    pair: Pair,
    outcome: Outcome,
    heuristic: Outcome,
    given_ratio: Floats | None,
    toys: Toys | None = None,
) -> Result:
    ratio = outcome.scale * pair.a.unit / pair.b.unit if given_ratio is None else given_ratio
    factor = np.where(np.isfinite(ratio), ratio, 1.0).reshape(*b.batch_shape, 1)
    notes = [
        note if note in a.notes and note in b.notes else as_note(note).about(name)
        for name, data in (("a", a), ("b", b))
        for note in data.notes
    ]
    return to_result(
        replace(outcome, estimates={**outcome.estimates, "ratio": ratio}),
        pair.a,
        a,
        method=method.name,
        tests_rate=given_ratio is not None,
        heuristic=heuristic,
        expected=b.sumw * factor,
        expected_errors=np.sqrt(b.sumw2) * np.abs(factor),
        notes=tuple(dict.fromkeys(notes)),
        toys=toys,
    )
