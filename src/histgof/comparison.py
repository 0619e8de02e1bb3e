"""Do these two histograms agree with each other?"""  # noqa: D400

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof import arguments
from histgof.adapters.samples import to_pair
from histgof.assemble import Report
from histgof.binned import Binned, Bools, Floats
from histgof.errors import HistgofError, InputError
from histgof.result import Result
from histgof.stats.cumulative import order_refusal
from histgof.stats.evaluate import Verdict
from histgof.stats.two_sample.methods import PAIR_METHODS, PairMethod, evaluate_pair
from histgof.stats.two_sample.pair import Pair
from histgof.stats.two_sample.toys import simulate_pair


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
    if toys is None and rng is not None:
        raise InputError("rng is used only by toys. Give toys too, or leave it out.")
    count = None if toys is None else arguments.number_of_toys(toys, "toys")
    with np.errstate(all="ignore"):
        first, second = to_pair(a, b, flow=flow, over=over)
        ratios = None if ratio is None else _checked_ratio(ratio, first)
        pair = _pair(first, second, ratios)
        if chosen.needs_order and (refusal := order_refusal(method, pair.a.ordered)):
            raise InputError(refusal)
        swapped = _comes_second(first, second) & (not chosen.from_root)
        ordered = _pair(first, second, ratios, swapped) if swapped.any() else pair
        verdict = evaluate_pair(chosen, ordered)
        if count:
            simulate_pair(chosen, ordered, verdict, toys=count, rng=arguments.generator(rng))
        verdict.total[swapped] = 1 / verdict.total[swapped]
        verdict.residuals[swapped] *= -1
        return _result(chosen, first, second, pair, ratios, verdict, count)


def compare_each(
    pairs: Sequence[tuple[Binned, Binned]], *, method: str, ratio: float | None
) -> list[Result | HistgofError]:
    """What `compare` returns or raises for each pair of single histograms."""
    found: list[Result | HistgofError] = []
    for a, b in pairs:
        try:
            found.append(compare(a, b, method=method, ratio=ratio))
        except HistgofError as error:
            found.append(error)
    return found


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


def _checked_ratio(ratio: ArrayLike, data: Binned) -> Floats:
    ratios = arguments.for_each_row(ratio, "ratio", data)
    if (ratios <= 0).any():
        raise InputError(f"ratio is {ratios.min():g}. Give the expected a/b, above 0.")
    return ratios


def _rows(data: Binned) -> tuple[Floats, Floats, Floats]:
    sumw, sumw2 = (x.reshape(-1, x.shape[-1]) for x in (data.sumw, data.sumw2))
    return sumw, sumw2, np.full(len(sumw), np.nan) if data.n is None else data.n.reshape(-1)


def _comes_second(a: Binned, b: Binned) -> Bools:
    """The rows to swap, so that not even rounding or toys depend on the order of arguments.

    Empty rows stay, because their note names the side.
    """
    x, y = (np.hstack(_rows(data)[:2]) for data in (a, b))
    at = (x != y).argmax(1)[:, None]
    later = np.take_along_axis(x, at, 1) > np.take_along_axis(y, at, 1)
    return np.asarray(later[:, 0] & x.any(1) & y.any(1))


def _pair(a: Binned, b: Binned, ratio: Floats | None, swapped: Bools | None = None) -> Pair:
    x, y = _rows(a), _rows(b)
    if swapped is not None:

        def pick(kept: Any, other: Any) -> Any:
            return tuple(
                np.where(swapped, j.T, i.T).T.copy() for i, j in zip(kept, other, strict=True)
            )

        x, y = pick(x, y), pick(y, x)
        ratio = None if ratio is None else np.where(swapped, 1 / ratio, ratio)
    return Pair.of(x, y, ratio, a.shape, tuple(axis.ordered for axis in a.axes) or (True,))


def _result(
    method: PairMethod, a: Binned, b: Binned, pair: Pair, ratios: Floats | None, verdict: Verdict,
    toys: int | None,
) -> Result:  # fmt: skip
    usual = evaluate_pair(PAIR_METHODS["root"], replace(pair, ratio=None))
    scale = verdict.total * pair.a.unit / pair.b.unit if ratios is None else ratios
    sumw, sumw2, _ = _rows(b)
    shown = np.where(np.isfinite(scale), scale, 1.0)[:, None]
    notes = [
        note if note in a.notes and note in b.notes else f"{name}: {note}"
        for name, data in (("a", a), ("b", b))
        for note in data.notes
    ]
    derived = a.n is None and pair.a.counts.any()
    verdict.estimates["ratio"] = scale
    return Report(
        data=a,
        method=method.name,
        tests_rate=ratios is not None,
        heuristic=(usual.statistic, usual.ndf, np.exp(usual.log_pvalue)),
        expected=sumw * shown,
        expected_errors=np.sqrt(sumw2) * np.abs(shown),
        n=pair.a.n,
        n_source="the sum of the counts" if derived else a.n_source,
        notes=tuple(dict.fromkeys(notes)),
        toys=toys,
    ).on(verdict)
