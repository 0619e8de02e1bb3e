"""The χ² tests of ROOT's TH1::Chi2Test, with its treatment of empty bins.

U stands for an unweighted histogram, and W for a weighted one. The contents are a and b, their
variances u and v, and their totals A and B.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.outcome import Finding, Outcome, gather
from histgof.stats.rows import divide, row_sum
from histgof.stats.sample import Pair, Sample, net_sum

_FEWEST_COUNTS = 1
_FEWEST_EFFECTIVE = 10


class _SideSums(NamedTuple):
    sumw: Floats
    sumw2: Floats
    total: Floats


class _BinTerms(NamedTuple):
    """What each bin adds to χ², with the sign of a - b."""

    squares: Floats
    sign: Floats
    used: Bools  # the bins that count towards the degrees of freedom
    sparse: Bools  # those that break ROOT's validity rule
    undefined: Bools  # those in which ROOT gives up


def _uu(a: _SideSums, b: _SideSums) -> _BinTerms:
    """Σ (B a - A b)² / (A B (a + b)), over the bins in which either has an event."""
    used = (np.abs(a.sumw) >= 1) | (np.abs(b.sumw) >= 1)
    scale = a.total / b.total
    difference = a.sumw - scale * b.sumw
    squares = divide(difference**2, scale * (a.sumw + b.sumw), used)
    sparse = np.minimum(a.sumw, b.sumw) < _FEWEST_COUNTS
    return _BinTerms(squares, difference * b.total, used, sparse, a.total * b.total == 0)


def _ww(a: _SideSums, b: _SideSums) -> _BinTerms:
    """Σ (B a - A b)² / (A² v + B² u), over the bins in which either has content."""
    used = (a.sumw != 0) | (b.sumw != 0)
    scale = a.total / b.total
    difference, variance = a.sumw - scale * b.sumw, a.sumw2 + scale**2 * b.sumw2
    sparse = _few_effective(a.sumw, a.sumw2) | _few_effective(b.sumw, b.sumw2)
    squares = divide(difference**2, variance, used)
    return _BinTerms(squares, difference * b.total, used, sparse, used & (variance == 0))


def _uw(a: _SideSums, b: _SideSums) -> _BinTerms:
    """Σ (a - s f)² / (s f) + (b - f)² / v, with s = A/B and f the fitted content of b."""
    used = (a.sumw != 0) | (b.sumw != 0)
    v = np.where((b.sumw == 0) & (b.sumw2 == 0), row_sum(b.sumw2) / b.total, b.sumw2)
    counts, total = _with_added_events(a, b.total * b.sumw, v, used)
    scale = total / b.total

    # f solves f² - (b - s v) f = a v. Of the solution's two forms, take the one that subtracts
    # nothing. A negative total mirrors both.
    half, sign = (b.sumw - scale * v) / 2, np.sign(b.total)
    large = np.sqrt(half**2 + counts * v) + np.abs(half)
    fitted = sign * np.where(sign * half >= 0, large, counts * v / large)

    squares = divide((counts - scale * fitted) ** 2, scale * fitted, used)
    squares += divide((b.sumw - fitted) ** 2, v, used & (v > 0))
    sparse = (a.sumw < _FEWEST_COUNTS) | _few_effective(b.sumw, v)
    undefined = used & (b.sumw == 0) & (v <= 0)
    return _BinTerms(squares, counts / total - b.sumw / b.total, used, sparse, undefined)


def _wu(a: _SideSums, b: _SideSums) -> _BinTerms:
    terms = _uw(b, a)
    return terms._replace(sign=-terms.sign)


def _with_added_events(
    a: _SideSums, weighted: Floats, v: Floats, used: Bools
) -> tuple[Floats, Floats]:
    """The counts, and their total A as each bin sees it. `weighted` is B b.

    Where a = 0 and B b ≤ A v, the fitted content would be 0. There ROOT adds an event, and keeps
    it in A for the bins that follow. That can tip a later bin, hence the loop.
    """
    added, total = np.zeros_like(used), a.total
    while (tipped := used & (a.sumw == 0) & ~added & (weighted <= total * v)).any():
        added |= tipped
        total = a.total + added.cumsum(1)
    return a.sumw + added, total


def _few_effective(sumw: Floats, sumw2: Floats) -> Bools:
    """ROOT's rule for weighted bins, applied also to a bin that is empty, which ROOT overlooks."""
    return np.asarray((sumw**2 < _FEWEST_EFFECTIVE * sumw2) | (sumw == 0))


def chosen(pair: Pair) -> Outcome:
    """UU, UW or WW, as each row's contents call for. Counts times one constant are counts."""
    first, second = pair.a.is_unweighted, pair.b.is_unweighted
    # ROOT's variance for an empty weighted bin depends on the unit, so UW needs the stored one.
    outcome = _by_rows(
        pair,
        [
            (~first & ~second, lambda x: _ww(_in_unit(x.a), _in_unit(x.b))),
            (first & ~second, lambda x: _uw(_in_unit(x.a), _as_stored(x.b))),
            (~first & second, lambda x: _wu(_as_stored(x.a), _in_unit(x.b))),
            (first & second, lambda x: _uu(_in_unit(x.a), _in_unit(x.b))),
        ],
    )
    forms = {"WW": ~first & ~second, "UW": first ^ second, "UU": first & second}
    remarks = [
        Finding("root-form", Severity.REMARK, f"The contents call for ROOT's {form} form.", rows)
        for form, rows in forms.items()
    ]
    return replace(outcome, findings=(*remarks, *outcome.findings))


def unweighted(pair: Pair) -> Outcome:
    """UU, on the contents as they stand."""
    outcome = _outcome(pair, _uu(_as_stored(pair.a), _as_stored(pair.b)))
    return outcome.noting(
        _needs_counts("both histograms", ~(_is_counts(pair.a) & _is_counts(pair.b)))
    )


def mixed(pair: Pair) -> Outcome:
    """UW. The unweighted histogram is a, unless b alone holds counts."""
    first, second = _is_counts(pair.a), _is_counts(pair.b)
    outcome = _by_rows(
        pair,
        [
            (first | ~second, lambda x: _uw(_as_stored(x.a), _as_stored(x.b))),
            (~first & second, lambda x: _wu(_as_stored(x.a), _as_stored(x.b))),
        ],
    )
    return outcome.noting(_needs_counts("one histogram", ~first & ~second))


def weighted(pair: Pair) -> Outcome:
    """WW."""
    return _outcome(pair, _ww(_in_unit(pair.a), _in_unit(pair.b)))


def normalised(pair: Pair) -> Outcome:
    """UU NORM: UU on the effective events, rounded."""
    a, b = (np.floor(s.effective_events + 0.5) for s in (pair.a, pair.b))
    outcome = _outcome(pair, _uu(_SideSums(a, a, row_sum(a)), _SideSums(b, b, row_sum(b))))
    return outcome.noting(NOT_SCALED.at(~(pair.a.is_unweighted & pair.b.is_unweighted)))


def _in_unit(s: Sample) -> _SideSums:
    return _SideSums(s.sumw, s.sumw2, s.observed_total[:, None])


def _as_stored(s: Sample) -> _SideSums:
    sumw = s.sumw * s.unit[:, None]
    return _SideSums(sumw, s.sumw2 * s.unit[:, None] ** 2, net_sum(sumw)[:, None])


def _is_counts(s: Sample) -> Bools:
    return np.asarray(s.is_unweighted & (s.unit == 1))


def _by_rows(pair: Pair, forms: Sequence[tuple[Bools, Callable[[Pair], _BinTerms]]]) -> Outcome:
    """Test the rows of each mask with its own form."""
    parts = [(rows, form, pair.take(rows)) for rows, form in forms if rows.any()]
    outcomes = [(rows, _outcome(part, form(part))) for rows, form, part in parts]
    return gather(outcomes, pair.a.sumw.shape)


def _outcome(pair: Pair, terms: _BinTerms) -> Outcome:
    statistic = terms.squares.sum(1)
    total_a, total_b = pair.a.observed_total, pair.b.observed_total
    undefined = terms.undefined.any(1) | (total_a == 0) | (total_b == 0)
    undefined |= ~(np.isfinite(statistic) & (statistic >= 0))
    residuals = np.copysign(np.sqrt(np.abs(terms.squares)), terms.sign)
    return Outcome.of_chi2(
        statistic,
        terms.used.sum(1) - 1.0,
        scale=total_a / total_b,
        residuals=np.where(terms.used, residuals, np.nan),
        findings=(
            UNDEFINED.at(undefined),
            SKIPPED.at(pair.a.used & ~terms.used),
            SPARSE.at(terms.sparse & terms.used),
        ),
    )


def _needs_counts(which: str, rows: Bools) -> Finding:
    text = f"This form needs unweighted counts in {which}, and the p-value is wrong without them."
    return Finding("needs-counts", Severity.APPROXIMATION, text, rows)


SKIPPED = Finding("skipped-bins", Severity.REMARK, "ROOT's test skips {bins}, which is not empty.")

SPARSE = Finding(
    "validity-rule",
    Severity.APPROXIMATION,
    f"Counts are low in {{bins}}: this test needs {_FEWEST_COUNTS} unweighted or "
    f"{_FEWEST_EFFECTIVE} effective events in every bin of each histogram. Use `method='auto'`.",
)

UNDEFINED = Finding(
    "undefined",
    Severity.FAILURE,
    "ROOT's χ² is undefined here: a total is 0, a filled bin has no variance, or what it takes "
    "for counts is negative. Use `method='auto'`.",
)

NOT_SCALED = Finding(
    "needs-counts",
    Severity.APPROXIMATION,
    "This form is for counts times one constant, and these events have unequal weights.",
)
