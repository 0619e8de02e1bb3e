"""The χ² tests of ROOT's TH1::Chi2Test, with its treatment of empty bins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Bools, Floats
from histgof.stats.sample import Finding, Outcome, Sample, divide
from histgof.stats.two_sample.pair import Pair

_FEWEST_COUNTS = 1
_FEWEST_EFFECTIVE = 10


@dataclass(frozen=True)
class _Terms:
    """Each bin's signed contribution to χ², whether it counts towards ndf, and if it is sparse."""

    residuals: Floats
    squares: Floats
    used: Bools
    sparse: Bools
    undefined: Bools


def chosen(pair: Pair) -> Outcome:
    """UU, UW or WW, row by row. Counts times one constant weight are counts."""
    a, b = ((s.sumw, s.sumw2) for s in (pair.a, pair.b))
    form = pair.a.counts + 2 * pair.b.counts
    # ROOT's variance for an empty weighted bin depends on the unit, so UW needs the stored one.
    uw, wu = _uw(a[0], *_stored(pair.b)), _flipped(_uw(b[0], *_stored(pair.a)))
    terms = _select(form, [_ww(*a, *b), uw, wu, _uu(a[0], b[0])])
    forms = {"WW": form == 0, "UW": (form == 1) | (form == 2), "UU": form == 3}
    remarks = [
        Finding(rows, f"The contents call for ROOT's {x} form.") for x, rows in forms.items()
    ]
    return _outcome(pair, terms, remarks=remarks)


def unweighted(pair: Pair) -> Outcome:
    """UU, on the contents as they stand."""
    terms = _uu(_stored(pair.a)[0], _stored(pair.b)[0])
    wrong = ~(_plain_counts(pair.a) & _plain_counts(pair.b))
    return _outcome(pair, terms, doubts=[Finding(wrong, _NOT_COUNTS.format("both histograms"))])


def mixed(pair: Pair) -> Outcome:
    """UW. The unweighted histogram is a, unless b alone holds counts."""
    a, b = _stored(pair.a), _stored(pair.b)
    first, second = _plain_counts(pair.a), _plain_counts(pair.b)
    terms = _select((second & ~first) * 1, [_uw(a[0], *b), _flipped(_uw(b[0], *a))])
    wrong = Finding(~first & ~second, _NOT_COUNTS.format("one histogram"))
    return _outcome(pair, terms, doubts=[wrong])


def weighted(pair: Pair) -> Outcome:
    """WW."""
    return _outcome(pair, _ww(pair.a.sumw, pair.a.sumw2, pair.b.sumw, pair.b.sumw2))


def normalised(pair: Pair) -> Outcome:
    """UU NORM: UU on the effective events, rounded."""
    terms = _uu(np.floor(pair.a.effective + 0.5), np.floor(pair.b.effective + 0.5))
    wrong = Finding(~(pair.a.counts & pair.b.counts), _NOT_SCALED)
    return _outcome(pair, terms, doubts=[wrong])


def _uu(a: Floats, b: Floats) -> _Terms:
    total_a, total_b = a.sum(1, keepdims=True), b.sum(1, keepdims=True)
    used = (np.abs(a) >= 1) | (np.abs(b) >= 1)
    difference = total_b * a - total_a * b
    squares = divide(difference**2, total_a * total_b * (a + b), used)
    undefined = np.broadcast_to(total_a * total_b == 0, a.shape)
    return _terms(difference, squares, used, np.minimum(a, b) < _FEWEST_COUNTS, undefined)


def _uw(a: Floats, b: Floats, v: Floats) -> _Terms:
    total_b = b.sum(1, keepdims=True)
    used = (a != 0) | (b != 0)
    v = np.where((b == 0) & (v == 0), v.sum(1, keepdims=True) / total_b, v)
    # Where the fitted probability would be 0, ROOT adds an event, and keeps it in the total
    # for the bins that follow. That can tip a later bin, hence the loop.
    added = np.zeros_like(used)
    for _ in range(a.shape[1]):
        before = a.sum(1, keepdims=True) + np.cumsum(added, axis=1) - added
        more = used & (a == 0) & (total_b * b <= before * v) & ~added
        if not more.any():
            break
        added |= more
    total_a = a.sum(1, keepdims=True) + np.cumsum(added, axis=1)
    counts = a + added
    linear = total_b * b - total_a * v
    root = np.sqrt(linear**2 + 4 * total_b**2 * counts * v)
    p = np.where(linear >= 0, (linear + root) / (2 * total_b**2), 2 * counts * v / (root - linear))
    squares = divide((counts - total_a * p) ** 2, total_a * p, used)
    squares += divide((b - total_b * p) ** 2, v, used & (v > 0))
    sparse = (a < _FEWEST_COUNTS) | _few_effective(b, v)
    undefined = (b == 0) & (v <= 0) & used
    return _terms(counts / total_a - b / total_b, squares, used, sparse, undefined)


def _ww(a: Floats, u: Floats, b: Floats, v: Floats) -> _Terms:
    total_a, total_b = a.sum(1, keepdims=True), b.sum(1, keepdims=True)
    used = (a != 0) | (b != 0)
    difference = total_b * a - total_a * b
    squares = divide(difference**2, total_a**2 * v + total_b**2 * u, used)
    sparse = _few_effective(a, u) | _few_effective(b, v)
    return _terms(difference, squares, used, sparse, used & (u == 0) & (v == 0))


def _few_effective(sumw: Floats, sumw2: Floats) -> Bools:
    """ROOT overlooks a bin that is empty on one side; the rule it applies does not."""
    return np.asarray((sumw**2 < _FEWEST_EFFECTIVE * sumw2) | (sumw == 0))


def _terms(sign: Floats, squares: Floats, used: Bools, sparse: Bools, undefined: Bools) -> _Terms:
    residuals = np.where(used, np.copysign(np.sqrt(np.abs(squares)), sign), np.nan)
    return _Terms(residuals, squares, used, sparse & used, undefined)


def _flipped(terms: _Terms) -> _Terms:
    return _Terms(**vars(terms) | {"residuals": -terms.residuals})


def _select(index: NDArray[np.int_], options: list[_Terms]) -> _Terms:
    columns = zip(*(vars(option).values() for option in options), strict=True)
    return _Terms(*(np.choose(index[:, None], column) for column in columns))


def _stored(s: Sample) -> tuple[Floats, Floats]:
    return s.sumw * s.unit[:, None], s.sumw2 * s.unit[:, None] ** 2


def _plain_counts(s: Sample) -> Bools:
    return np.asarray(s.counts & (s.unit == 1))


def _outcome(
    pair: Pair,
    terms: _Terms,
    *,
    remarks: list[Finding] | None = None,
    doubts: list[Finding] | None = None,
) -> Outcome:
    statistic = terms.squares.sum(1)
    total_a, total_b = pair.a.sumw.sum(1), pair.b.sumw.sum(1)
    undefined = terms.undefined.any(1) | (total_a == 0) | (total_b == 0)
    undefined |= ~(np.isfinite(statistic) & (statistic >= 0))
    skipped = Finding(pair.a.used & ~terms.used, "ROOT's test skips {bins}, which is not empty.")
    return Outcome(
        statistic,
        terms.used.sum(1) - 1.0,
        total_a / total_b,
        terms.residuals,
        failures=(Finding(undefined, _UNDEFINED),),
        doubts=(*(doubts or ()), Finding(terms.sparse, _SPARSE)),
        remarks=(*(remarks or ()), skipped),
    )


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
