"""The χ² tests of ROOT's TH1::Chi2Test, with its treatment of empty bins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Bools, Floats, everywhere
from histgof.stats.outcome import Details, Finding, Outcome
from histgof.stats.pieces import binwise
from histgof.stats.rows import divide, row_sum
from histgof.stats.sample import Sample
from histgof.stats.two_sample.pair import Pair

_FEWEST_COUNTS = 1
_FEWEST_EFFECTIVE = 10


class _Terms(NamedTuple):
    """Each bin's contribution to χ² and whether it counts towards ndf, and the undefined rows."""

    squares: Floats
    used: Bools
    undefined: Bools
    details: Callable[[], tuple[Floats, Bools]]  # each bin's sign, and whether it is sparse


def chosen(pair: Pair) -> Outcome:
    """UU, UW or WW, row by row. Counts times one constant weight are counts."""
    form = pair.a.counts + 2 * pair.b.counts
    # ROOT's variance for an empty weighted bin depends on the unit, so UW needs the stored one.
    forms: list[Callable[[Pair], _Terms]] = [
        _ww,
        lambda x: _uw(x.a.sumw, *_stored(x.b)),
        lambda x: _flipped(_uw(x.b.sumw, *_stored(x.a))),
        lambda x: _uu(x.a.sumw, x.b.sumw),
    ]

    def remarks() -> list[Finding]:
        named = {"WW": form == 0, "UW": (form == 1) | (form == 2), "UU": form == 3}
        return [Finding(x, f"The contents call for ROOT's {y} form.") for y, x in named.items()]

    return _outcome(pair, _row_by_row(pair, form, forms), remarks=remarks)


def unweighted(pair: Pair) -> Outcome:
    """UU, on the contents as they stand."""
    terms = _uu(_stored(pair.a)[0], _stored(pair.b)[0])
    wrong = ~(_plain_counts(pair.a) & _plain_counts(pair.b))
    return _outcome(pair, terms, doubts=[Finding(wrong, _NOT_COUNTS.format("both histograms"))])


def mixed(pair: Pair) -> Outcome:
    """UW. The unweighted histogram is a, unless b alone holds counts."""
    first, second = _plain_counts(pair.a), _plain_counts(pair.b)
    forms: list[Callable[[Pair], _Terms]] = [
        lambda x: _uw(_stored(x.a)[0], *_stored(x.b)),
        lambda x: _flipped(_uw(_stored(x.b)[0], *_stored(x.a))),
    ]
    wrong = Finding(~first & ~second, _NOT_COUNTS.format("one histogram"))
    return _outcome(pair, _row_by_row(pair, (second & ~first) * 1, forms), doubts=[wrong])


def weighted(pair: Pair) -> Outcome:
    """WW."""
    return _outcome(pair, _ww(pair))


def normalised(pair: Pair) -> Outcome:
    """UU NORM: UU on the effective events, rounded."""
    terms = _uu(np.floor(pair.a.effective + 0.5), np.floor(pair.b.effective + 0.5))
    wrong = Finding(~(pair.a.counts & pair.b.counts), _NOT_SCALED)
    return _outcome(pair, terms, doubts=[wrong])


def _uu(a: Floats, b: Floats) -> _Terms:
    total_a, total_b = row_sum(a), row_sum(b)
    used = (a >= 1) | (b >= 1)
    if not everywhere(used):
        used |= (a <= -1) | (b <= -1)
    difference = a - total_a / total_b * b
    squares = divide(difference * difference, (a + b) * (total_a / total_b), used)
    return _Terms(
        squares,
        used,
        (total_a * total_b == 0)[:, 0],
        lambda: (difference * total_b, np.minimum(a, b) < _FEWEST_COUNTS),
    )


def _uw(a: Floats, b: Floats, v: Floats) -> _Terms:
    total_a, total_b = row_sum(a), row_sum(b)
    counts, used, undefined = a, a != 0, np.zeros(len(a), dtype=bool)
    some_empty = not everywhere(used)
    if some_empty:
        used |= b != 0
    if not everywhere(v > 0):
        v = np.where((b == 0) & (v == 0), row_sum(v) / total_b, v)
        undefined = _any((b == 0) & (v <= 0) & used)
    if some_empty:
        counts, total_a = _with_added_events(a, b, v, used)
    return _Terms(
        _uw_squares(counts, b, v, used, total_a, total_b),
        used,
        undefined,
        lambda: (counts / total_a - b / total_b, (a < _FEWEST_COUNTS) | _few_effective(b, v)),
    )


def _with_added_events(a: Floats, b: Floats, v: Floats, used: Bools) -> tuple[Floats, Floats]:
    """The counts, and their total as each bin sees it.

    Where the fitted probability would be 0, ROOT adds an event, and keeps it in the total for
    the bins that follow. That can tip a later bin, hence the loop.
    """
    total = row_sum(a)
    running, counts = total, a
    waiting = np.flatnonzero(used & (a == 0))
    pull, variance = row_sum(b).take(waiting // a.shape[1]) * b.take(waiting), v.take(waiting)
    while True:
        before = np.broadcast_to(running, a.shape)[np.divmod(waiting, a.shape[1])]
        tipped = pull <= before * variance
        if not np.count_nonzero(tipped):
            return counts, running
        counts = counts.copy()
        counts.put(waiting[tipped], 1.0)
        running = total + (counts - a).cumsum(1)
        waiting, pull, variance = waiting[~tipped], pull[~tipped], variance[~tipped]


@binwise
def _uw_squares(
    counts: Floats, b: Floats, v: Floats, used: Bools, total_a: Floats, total_b: Floats
) -> Floats:
    """Both sides' χ² at the fitted content of b, which solves a quadratic."""
    scale = total_a / total_b
    half = (b - scale * v) / 2
    product = counts * v
    root = np.sqrt(half * half + product)
    # Of the solution's two forms, the one that subtracts nothing. A negative total mirrors both.
    rising = half >= 0
    if not everywhere(total_b > 0):
        root, rising = np.copysign(root, total_b), half * total_b >= 0
    fitted = half + root
    if not everywhere(rising):
        fitted = np.where(rising, fitted, product / (root - half))
    expected = scale * fitted
    squares = divide((counts - expected) ** 2, expected, used)
    squares += divide((b - fitted) ** 2, v, used & (v > 0))
    return squares


def _ww(pair: Pair) -> _Terms:
    (a, u), (b, v) = ((s.sumw, s.sumw2) for s in (pair.a, pair.b))
    total_b = pair.b.observed_total[:, None]
    scale = pair.a.observed_total[:, None] / total_b
    used = (a != 0) | (b != 0)
    difference = a - scale * b
    squares = divide(difference * difference, scale**2 * v + u, used)
    return _Terms(
        squares,
        used,
        _any(used & ~(pair.a.filled | pair.b.filled)),
        lambda: (difference * total_b, _few_effective(a, u) | _few_effective(b, v)),
    )


def _any(bins: Bools) -> Bools:
    return np.asarray(bins.any(1)) if np.count_nonzero(bins) else np.zeros(len(bins), dtype=bool)


def _few_effective(sumw: Floats, sumw2: Floats) -> Bools:
    """ROOT overlooks a bin that is empty on one side; the rule it applies does not."""
    return np.asarray((sumw**2 < _FEWEST_EFFECTIVE * sumw2) | (sumw == 0))


def _flipped(terms: _Terms) -> _Terms:
    def details() -> tuple[Floats, Bools]:
        sign, sparse = terms.details()
        return -sign, sparse

    return terms._replace(details=details)


def _row_by_row(
    pair: Pair, index: NDArray[np.int_], forms: Sequence[Callable[[Pair], _Terms]]
) -> _Terms:
    """For each row, the form that `index` names."""
    if everywhere(index == index[0]):
        return forms[int(index[0])](pair)
    parts = [forms[at](pair.take(index == at)) for at in np.unique(index)]
    back = np.argsort(np.argsort(index, kind="stable"))
    squares, used, undefined = (np.concatenate([x[at] for x in parts])[back] for at in range(3))

    def details() -> tuple[Floats, Bools]:
        signs, sparse = zip(*(part.details() for part in parts), strict=True)
        return np.concatenate(signs)[back], np.concatenate(sparse)[back]

    return _Terms(squares, used, undefined, details)


def _stored(s: Sample) -> tuple[Floats, Floats]:
    if everywhere(s.unit == 1):
        return s.sumw, s.sumw2
    return s.sumw * s.unit[:, None], s.sumw2 * s.unit[:, None] ** 2


def _plain_counts(s: Sample) -> Bools:
    return np.asarray(s.counts & (s.unit == 1))


def _outcome(
    pair: Pair,
    terms: _Terms,
    *,
    remarks: Callable[[], list[Finding]] = list,
    doubts: Sequence[Finding] = (),
) -> Outcome:
    statistic = row_sum(terms.squares)[:, 0]
    total_a, total_b = pair.a.observed_total, pair.b.observed_total
    undefined = terms.undefined | (total_a == 0) | (total_b == 0)
    undefined |= ~(np.isfinite(statistic) & (statistic >= 0))

    def details() -> Details:
        sign, sparse = terms.details()
        skipped = Finding(pair.a.used & ~terms.used, _SKIPPED)
        return Details(
            np.where(terms.used, np.copysign(np.sqrt(np.abs(terms.squares)), sign), np.nan),
            doubts=(*doubts, Finding(sparse & terms.used, _SPARSE)),
            remarks=(*remarks(), skipped),
        )

    bins = pair.a.bins if everywhere(terms.used) else row_sum(terms.used)[:, 0]
    failures = (Finding(undefined, _UNDEFINED),)
    return Outcome(statistic, bins - 1, total_a / total_b, details, failures=failures)


_SKIPPED = "ROOT's test skips {bins}, which is not empty."
_SPARSE = (
    f"Counts are low in {{bins}}: this test needs {_FEWEST_COUNTS} unweighted or "
    f"{_FEWEST_EFFECTIVE} effective events in every bin of each histogram. Use method='auto'."
)
_UNDEFINED = (
    "ROOT's χ² is undefined here: a total is 0, a filled bin has no variance, or what it takes "
    "for counts is negative. Use method='auto'."
)
_NOT_COUNTS = "This form needs unweighted counts in {}, and the p-value is wrong without them."
_NOT_SCALED = "This form is for counts times one constant, and these events have unequal weights."
