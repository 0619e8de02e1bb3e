"""Do these two histograms agree with each other?"""  # noqa: D400

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Bools, Floats, Sums, anywhere
from histgof._util.deferred import cached
from histgof._util.threads import cut
from histgof.adapters.histograms.samples import to_pair
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError
from histgof.inference import arguments
from histgof.inference.assemble import Report
from histgof.inference.problem import Toys, flat_sums, ordering, read_toys
from histgof.inference.survey import BLOCK, Numbers, Survey
from histgof.result import Result
from histgof.stats.core.verdict import Verdict
from histgof.stats.cumulative.distances import order_refusal
from histgof.stats.toys.two_sample import simulate_pair
from histgof.stats.two_sample.methods import PAIR_METHODS, PairMethod, evaluate_pair
from histgof.stats.two_sample.pair import Pair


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
    chosen = _method(method, with_ratio=ratio is not None)
    simulation = read_toys(toys, rng, None, 0)
    with np.errstate(all="ignore"):
        first, second, ratios = _read(chosen, a, b, ratio, flow=flow, over=over)
        survey = _survey(chosen, _sums(first), _sums(second), ratios, first, simulation)
        count = simulation.count if simulation else None
        return _result(chosen, first, second, ratios, survey, slice(None), count)


def compare_each(
    pairs: Sequence[tuple[Binned, Binned]], *, method: str, ratio: float | None
) -> list[Result | HistgofError]:
    """What `compare` returns or raises for each pair of single histograms.

    Pairs of one shape are tested as a batch.
    """
    found: dict[int, Result | HistgofError] = {}
    alike: dict[object, list[tuple[int, Binned, Binned, Floats | None]]] = {}
    with np.errstate(all="ignore"):
        for place, (a, b) in enumerate(pairs):
            try:
                chosen = _method(method, with_ratio=ratio is not None)
                a, b, ratios = _read(chosen, a, b, ratio, flow=False, over=None)
                alike.setdefault((a.shape, ordering(a)), []).append((place, a, b, ratios))
            except HistgofError as error:
                found[place] = error
        for members in alike.values():
            like = members[0][1]
            for block in cut(len(members), max(BLOCK // like.sumw.size, 1)):
                places, firsts, seconds, given = zip(*members[block], strict=True)
                ratios = None if ratio is None else np.concatenate(given)
                survey = _survey(chosen, _stack(firsts), _stack(seconds), ratios, like, None, True)
                for row, (place, a, b) in enumerate(zip(places, firsts, seconds, strict=True)):
                    found[place] = _result(chosen, a, b, ratios, survey, slice(row, row + 1), None)
    return [found[place] for place in range(len(pairs))]


def _method(name: str, *, with_ratio: bool) -> PairMethod:
    if not isinstance(name, str) or (name != "auto" and name not in PAIR_METHODS):
        raise InputError(f"method is {name!r}. Choose from: auto, {', '.join(PAIR_METHODS)}.")
    method = PAIR_METHODS["robust" if name == "auto" else name]
    if with_ratio and method.from_root:
        raise InputError(
            f"'{name}' tests the shape alone and cannot use ratio. "
            "Leave ratio out, or use method='auto'."
        )
    return method


def _read(
    method: PairMethod, a: Any, b: Any, ratio: ArrayLike | None, *, flow: bool, over: Any
) -> tuple[Binned, Binned, Floats | None]:
    first, second = to_pair(a, b, flow=flow, over=over)
    ratios = None if ratio is None else arguments.for_each_row(ratio, "ratio", first)
    if ratios is not None and (ratios <= 0).any():
        raise InputError(f"ratio is {ratios.min():g}. Give the expected a/b, above 0.")
    if method.needs_order and (refusal := order_refusal(method.name, ordering(first))):
        raise InputError(refusal)
    return first, second, ratios


def _sums(data: Binned) -> Sums:
    sumw, sumw2 = flat_sums(data)
    return sumw, sumw2, np.full(len(sumw), np.nan) if data.n is None else data.n.reshape(-1)


def _stack(singles: Sequence[Binned]) -> Sums:
    return (
        np.array([data.sumw for data in singles]),
        np.array([data.sumw2 for data in singles]),
        np.array([np.nan if data.n is None else data.n for data in singles]),
    )


def _survey(
    method: PairMethod, a: Sums, b: Sums, ratios: Floats | None, like: Binned, toys: Toys | None,
    at_once: bool = False,
) -> Survey:  # fmt: skip
    shape, ordered = like.shape, ordering(like)

    def part(sums: Sums, rows: slice) -> Sums:
        sumw = sums[0][rows]
        return sumw, sumw if sums[1] is sums[0] else sums[1][rows], sums[2][rows]

    def trial(rows: slice) -> _Trial:
        x, y, ratio = part(a, rows), part(b, rows), None if ratios is None else ratios[rows]
        return _Trial(method, x, y, Pair.of(x, y, ratio, shape, ordered), ratio, toys)

    return Survey(trial, *a[0].shape, light=method.from_root, at_once=at_once or toys is not None)


@dataclass
class _Trial:
    """The test of some rows: `a` and `b` in the user's units, and `pair` in its own."""

    method: PairMethod
    a: Sums
    b: Sums
    pair: Pair
    ratio: Floats | None
    toys: Toys | None

    @cached
    def verdict(self) -> Verdict:
        pair = self.pair
        swapped = np.zeros(0, bool) if self.method.from_root else _comes_second(self.a, self.b)
        if any_swapped := anywhere(swapped):
            pair = pair.swapped(swapped, self.ratio)
        verdict = evaluate_pair(self.method, pair)
        if any_swapped:
            verdict.invert(swapped)
        if toys := self.toys:
            verdict = verdict.explained()
            simulate_pair(self.method, pair, verdict, toys=toys.count, rng=toys.rng)
        return verdict

    def numbers(self) -> Numbers:
        a, v = self.pair.a, self.verdict
        ratio = v.total * a.unit / self.pair.b.unit if self.ratio is None else self.ratio
        return Numbers(v.statistic, v.ndf, v.log_pvalue, ratio, a.n, a.counts, a.counts)

    def heuristic(self) -> tuple[Floats, Floats, Floats]:
        usual = evaluate_pair(PAIR_METHODS["root"], replace(self.pair, ratio=None))
        return usual.statistic, usual.ndf, np.exp(usual.log_pvalue)


def _comes_second(a: Sums, b: Sums) -> Bools:
    """The rows to swap, so that not even rounding or toys depend on the order of arguments.

    Empty rows stay, because their note names the side.
    """

    def order(x: Floats, y: Floats) -> Floats:
        first = np.arange(len(x)), (x != y).argmax(1)
        return np.asarray(np.sign(x[first] - y[first]))

    later = 2 * order(a[0], b[0]) + order(a[1], b[1]) > 0
    return np.asarray(later & (a[0].any(1) | a[1].any(1)) & (b[0].any(1) | b[1].any(1)))


def _result(
    method: PairMethod, a: Binned, b: Binned, ratios: Floats | None, survey: Survey, at: slice,
    toys: int | None,
) -> Result:  # fmt: skip
    scale = survey.numbers.total[at]

    def shown() -> Floats:
        return np.where(np.isfinite(scale), scale, 1.0)[:, None]

    notes = [
        note if note in a.notes and note in b.notes else f"{name}: {note}"
        for name, data in (("a", a), ("b", b))
        for note in data.notes
    ]
    derived = a.n is None and anywhere(survey.numbers.counts[at])
    return Report(
        survey=survey,
        at=at,
        data=a,
        method=method.name,
        tests_rate=ratios is not None,
        n_source="the sum of the counts" if derived else a.n_source,
        notes=tuple(dict.fromkeys(notes)),
        toys=toys,
        expected=lambda: flat_sums(b)[0] * shown(),
        expected_errors=lambda: np.sqrt(flat_sums(b)[1]) * np.abs(shown()),
        estimates={"ratio": scale},
    ).result()
