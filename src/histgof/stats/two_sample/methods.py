"""Every two-sample method, declared once, and how one is run on a batch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from histgof._util.arrays import Bools, anywhere
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.precision import FAINT, UNRESOLVED, faint, unresolved
from histgof.stats.core.verdict import Verdict, set_aside
from histgof.stats.cumulative.distances import anderson_darling, kolmogorov_smirnov
from histgof.stats.two_sample import root
from histgof.stats.two_sample.ordered import against_each_other
from histgof.stats.two_sample.pair import Pair, is_exact
from histgof.stats.two_sample.robust import robust


@dataclass(frozen=True)
class PairMethod:
    """A test of two histograms. Its outcome's `total` is the a/b that it used."""

    name: str
    compute: Callable[[Pair], Outcome]
    from_root: bool = False  # those test the shape alone, and keep ROOT's rules for odd bins
    needs_order: bool = False


PAIR_METHODS = {
    method.name: method
    for method in (
        PairMethod("robust", robust),
        PairMethod(
            "ks", partial(against_each_other, distance=kolmogorov_smirnov), needs_order=True
        ),
        PairMethod("ad", partial(against_each_other, distance=anderson_darling), needs_order=True),
        PairMethod("root", root.chosen, from_root=True),
        PairMethod("root-uu", root.unweighted, from_root=True),
        PairMethod("root-uw", root.mixed, from_root=True),
        PairMethod("root-ww", root.weighted, from_root=True),
        PairMethod("root-norm", root.normalised, from_root=True),
    )
}


def evaluate_pair(method: PairMethod, pair: Pair) -> Verdict:
    """What `method` makes of every row."""
    a, b = pair.a, pair.b
    verdict = Verdict.blank(a)
    hopeless = [
        Finding(a.empty & b.empty, "Both histograms are empty."),
        Finding(a.empty, _EMPTY.format("a")),
        Finding(b.empty, _EMPTY.format("b")),
        Finding(is_exact(a) & is_exact(b), _BOTH_EXACT),
        Finding(a.bins < 1 + (pair.ratio is None), _ONE_BIN),
    ]
    rows = set_aside(np.ones(len(a.sumw), dtype=bool), hopeless, verdict.failures)
    if not method.from_root and anywhere(is_exact(a) | is_exact(b)):
        rows = _refute(pair, rows, verdict)
    if not a.all_used:
        verdict.remark(lambda: Finding(~a.used, "Dropped {bins}, empty in both.").within(rows))
    if anywhere(rows):
        part = pair.take(rows)
        verdict.enter(None, part.a, method.compute(part), rows)
    verdict.doubt(lambda: _unresolved(pair))
    verdict.doubt(lambda: Finding(faint(a.sumw, a.sumw2) | faint(b.sumw, b.sumw2), FAINT))
    return verdict


def _unresolved(pair: Pair) -> Finding:
    """One side may be as precise as it likes, if the other has an error in that bin."""
    a, b = pair.a, pair.b
    return Finding(unresolved(a.sumw, a.sumw2) & unresolved(b.sumw, b.sumw2), UNRESOLVED)


def _refute(pair: Pair, rows: Bools, verdict: Verdict) -> Bools:
    """Settle the rows with content where an exact side has none; return the others."""
    a, b = pair.a, pair.b
    exact = (is_exact(a)[:, None] & (a.sumw == 0)) | (is_exact(b)[:, None] & (b.sumw == 0))
    forbidden = Finding(exact & (a.sumw != b.sumw), _REFUTED).within(rows)
    ratio = a.observed_total / b.observed_total if pair.ratio is None else pair.ratio
    verdict.refute(forbidden, a.sumw - b.sumw, a.bins - (pair.ratio is None), ratio)
    return rows & ~forbidden.rows


_EMPTY = "Histogram {} is empty, so it has no shape and does not show what its events weigh."
_BOTH_EXACT = "Neither histogram has any variance, so there is nothing to measure a difference by."
_ONE_BIN = "Only one bin is filled, so there is no shape to test. Give ratio to test the rate."
_REFUTED = (
    "One histogram is exact and has nothing in {bins}, where the other has content: "
    "they cannot agree."
)
