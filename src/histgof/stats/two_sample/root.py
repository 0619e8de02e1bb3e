"""The χ² tests of ROOT's TH1::Chi2Test, with its treatment of empty bins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, anywhere, everywhere, least
from histgof.stats.core.outcome import Details, Finding, Outcome
from histgof.stats.core.pieces import binwise
from histgof.stats.core.rows import row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.two_sample.pair import Pair

_FEWEST_COUNTS = 1
_FEWEST_EFFECTIVE = 10


class _Side(NamedTuple):
    sumw: Floats
    sumw2: Floats
    total: Floats
    least: float  # no bin holds less


class _Terms(NamedTuple):
    """Each bin's contribution to χ² and whether it counts towards ndf, and the undefined rows."""

    squares: Floats
    used: Bools | None  # None for all
    undefined: Bools
    details: Callable[[], tuple[Floats, Bools]]  # each bin's sign, and whether it is sparse

    @property
    def every_used(self) -> Bools:
        """`used`, spelt out."""
        return np.ones(self.squares.shape, bool) if self.used is None else self.used


def chosen(pair: Pair) -> Outcome:
    """UU, UW or WW, row by row. Counts times one constant weight are counts."""
    form = pair.a.counts + 2 * pair.b.counts
    # ROOT's variance for an empty weighted bin depends on the unit, so UW needs the stored one.
    forms: list[Callable[[Pair], _Terms]] = [
        lambda x: _ww(_side(x.a), _side(x.b)),
        lambda x: _uw(_side(x.a), _stored(x.b)),
        lambda x: _flipped(_uw(_side(x.b), _stored(x.a))),
        lambda x: _uu(_side(x.a), _side(x.b)),
    ]

    def remarks() -> list[Finding]:
        named = {"WW": form == 0, "UW": (form == 1) | (form == 2), "UU": form == 3}
        return [Finding(x, f"The contents call for ROOT's {y} form.") for y, x in named.items()]

    return _outcome(pair, _row_by_row(pair, form, forms), remarks=remarks)


def unweighted(pair: Pair) -> Outcome:
    """UU, on the contents as they stand."""
    terms = _uu(_stored(pair.a), _stored(pair.b))
    wrong = ~(_plain_counts(pair.a) & _plain_counts(pair.b))
    return _outcome(pair, terms, doubts=[Finding(wrong, _NOT_COUNTS.format("both histograms"))])


def mixed(pair: Pair) -> Outcome:
    """UW. The unweighted histogram is a, unless b alone holds counts."""
    first, second = _plain_counts(pair.a), _plain_counts(pair.b)
    forms: list[Callable[[Pair], _Terms]] = [
        lambda x: _uw(_stored(x.a), _stored(x.b)),
        lambda x: _flipped(_uw(_stored(x.b), _stored(x.a))),
    ]
    wrong = Finding(~first & ~second, _NOT_COUNTS.format("one histogram"))
    return _outcome(pair, _row_by_row(pair, (second & ~first) * 1, forms), doubts=[wrong])


def weighted(pair: Pair) -> Outcome:
    """WW."""
    return _outcome(pair, _ww(_side(pair.a), _side(pair.b)))


def normalised(pair: Pair) -> Outcome:
    """UU NORM: UU on the effective events, rounded."""
    a, b = (np.floor(s.effective + 0.5) for s in (pair.a, pair.b))
    terms = _uu(*(_Side(x, x, row_sum(x), least(x)) for x in (a, b)))
    wrong = Finding(~(pair.a.counts & pair.b.counts), _NOT_SCALED)
    return _outcome(pair, terms, doubts=[wrong])


def _uu(a: _Side, b: _Side) -> _Terms:
    used = None
    if max(a.least, b.least) < 1:
        used = (a.sumw >= 1) | (b.sumw >= 1)
        if min(a.least, b.least) < 0:
            used |= (a.sumw <= -1) | (b.sumw <= -1)
    scale = a.total / b.total
    variance = a.sumw + b.sumw
    variance *= scale
    return _Terms(
        _squares(_difference(a, b), variance, used),
        used,
        (a.total * b.total == 0)[:, 0],
        lambda: (_difference(a, b) * b.total, np.minimum(a.sumw, b.sumw) < _FEWEST_COUNTS),
    )


def _ww(a: _Side, b: _Side) -> _Terms:
    used = None if max(a.least, b.least) > 0 else (a.sumw != 0) | (b.sumw != 0)
    variance = (a.total / b.total) ** 2 * b.sumw2
    variance += a.sumw2
    undefined = _any(_among(used, variance == 0))
    return _Terms(
        _squares(_difference(a, b), variance, used),
        used,
        undefined,
        lambda: (
            _difference(a, b) * b.total,
            _few_effective(a.sumw, a.sumw2) | _few_effective(b.sumw, b.sumw2),
        ),
    )


def _difference(a: _Side, b: _Side) -> Floats:
    """With b scaled to the total of a."""
    scaled = a.total / b.total * b.sumw
    return np.subtract(a.sumw, scaled, out=scaled)


def _squares(difference: Floats, variance: Floats, used: Bools | None) -> Floats:
    """Written over `difference`."""
    difference *= difference
    difference /= variance
    if used is not None and not everywhere(used):
        np.copyto(difference, 0.0, where=~used)
    return difference


def _uw(a: _Side, b: _Side) -> _Terms:
    counts, total, v = a.sumw, a.total, b.sumw2
    used = None if max(a.least, b.least) > 0 else (counts != 0) | (b.sumw != 0)
    undefined = np.zeros(len(counts), dtype=bool)
    if not least(v) > 0:
        v = v.copy()
        np.copyto(v, row_sum(v) / b.total, where=(b.sumw == 0) & (v == 0))
        undefined = _any(_among(used, (b.sumw == 0) & (v <= 0)))
    if not a.least > 0:
        counts, total = _with_added_events(a, b._replace(sumw2=v), used)
    return _Terms(
        _uw_squares(counts, b.sumw, v, used, total / b.total, b.total),
        used,
        undefined,
        lambda: (
            counts / total - b.sumw / b.total,
            (a.sumw < _FEWEST_COUNTS) | _few_effective(b.sumw, v),
        ),
    )


def _with_added_events(a: _Side, b: _Side, used: Bools | None) -> tuple[Floats, Floats]:
    """The counts, and their total as each bin sees it.

    Where the fitted probability would be 0, ROOT adds an event, and keeps it in the total for
    the bins that follow. That can tip a later bin, hence the loop.
    """
    rows, bins = a.sumw.shape
    empty = np.flatnonzero(_among(used, a.sumw == 0))
    row = empty // bins
    first = np.searchsorted(empty, bins * np.arange(rows))[row]
    total, pull = a.total.take(row), b.total.take(row) * b.sumw.take(empty)
    variance = b.sumw2.take(empty)
    added = np.zeros(empty.size, dtype=bool)
    while True:
        before = added.cumsum() - added
        tipped = ~added & (pull <= (total + (before - before[first])) * variance)
        if not anywhere(tipped):
            break
        added |= tipped
    if not anywhere(added):
        return a.sumw, a.total
    counts = a.sumw.copy()
    counts.put(empty[added], 1.0)
    # The total is a step function: it starts anew with each row, and rises at each added event.
    places = np.concatenate([bins * np.arange(rows), empty[added]])
    levels = np.concatenate([a.total[:, 0], (total + (before - before[first] + 1))[added]])
    order = np.argsort(places, kind="stable")
    lengths = np.diff(places[order], append=counts.size)
    return counts, levels[order].repeat(lengths).reshape(rows, bins)


@binwise
def _uw_squares(
    counts: Floats, b: Floats, v: Floats, used: Bools | None, scale: Floats, total_b: Floats
) -> Floats:
    """Both sides' χ² at the fitted content f of b, which solves f² - (b - s v) f = n v."""
    half = scale * v
    np.subtract(b, half, out=half)
    half *= 0.5
    product = counts * v
    fitted = half * half
    fitted += product
    np.sqrt(fitted, out=fitted)
    # Of the solution's two forms, the one that subtracts nothing. A negative total mirrors both.
    mirrored = not everywhere(total_b > 0)
    rising = (half * np.sign(total_b) if mirrored else half) >= 0
    fitted += np.abs(half, out=half)
    if not everywhere(rising):
        fitted = np.where(rising, fitted, np.divide(product, fitted, out=product))
    if mirrored:
        fitted *= np.sign(total_b)
    squares = _squares(np.subtract(b, fitted, out=half), v, _among(used, v > 0))
    fitted *= scale
    squares += _squares(np.subtract(counts, fitted, out=product), fitted, used)
    return squares


def _among(used: Bools | None, bins: Bools) -> Bools:
    return bins if used is None else used & bins


def _any(bins: Bools) -> Bools:
    return np.asarray(bins.any(1)) if anywhere(bins) else np.zeros(len(bins), dtype=bool)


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
    columns = zip(*((x.squares, x.every_used, x.undefined) for x in parts), strict=True)
    squares, used, undefined = (np.concatenate(column)[back] for column in columns)

    def details() -> tuple[Floats, Bools]:
        signs, sparse = zip(*(part.details() for part in parts), strict=True)
        return np.concatenate(signs)[back], np.concatenate(sparse)[back]

    return _Terms(squares, used, undefined, details)


def _side(s: Sample) -> _Side:
    return _Side(s.sumw, s.sumw2, s.observed_total[:, None], s.least)


def _stored(s: Sample) -> _Side:
    """In the user's units."""
    if everywhere(s.unit == 1):
        return _side(s)
    sumw = s.sumw * s.unit[:, None]
    return _Side(sumw, s.sumw2 * s.unit[:, None] ** 2, row_sum(sumw), least(sumw))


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
        (sign, sparse), used = terms.details(), terms.every_used
        skipped = Finding(pair.a.used & ~used, _SKIPPED)
        return Details(
            np.where(used, np.copysign(np.sqrt(np.abs(terms.squares)), sign), np.nan),
            doubts=(*doubts, Finding(sparse & used, _SPARSE)),
            remarks=(*remarks(), skipped),
        )

    bins = pair.a.bins if terms.used is None else row_sum(terms.used)[:, 0]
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
