"""The steps of the test, in order."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats, everywhere
from histgof._util.deferred import cached
from histgof.stats.core.pieces import PIECE
from histgof.stats.core.precision import without_residue
from histgof.stats.core.rows import divide, ratio, row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.robust.doubts import doubts
from histgof.stats.robust.excess import Tails, excess_log_pvalue, tail_sums, with_bound
from histgof.stats.robust.geometry import merging_path, trend_terms
from histgof.stats.robust.merging import Groups, merge
from histgof.stats.robust.statistic import fitted_total, matched_chi2, variance_growth
from histgof.stats.robust.variance import group_variance, observed_level, rough_scale


class RobustTest:
    """Tests each row against its `p`, and against its `total` if that is given.

    Bins with p = 0 must be empty, and every row must hold something.
    `statistic`, `ndf`, `log_pvalue` and `total` have one value for each row.
    """

    def __init__(self, s: Sample) -> None:
        # Indices that make a single histogram a vector with scalars, and a batch have columns.
        rows, column = (0, 0) if len(s.sumw) == 1 else (slice(None), (slice(None), None))
        self._bins = sumw, sumw2, p = s.sumw[rows], s.sumw2[rows], s.p[rows]
        self._geometry, self._origin = (s.shape, s.ordered), s.log_size[column]

        terms, rough, groups, tails = self._grouping()
        # Memory is short at millions of bins, and these two can be found again.
        self._kept = (rough.copy(), groups) if p.shape[-1] <= PIECE else None
        w, v, q = groups.add_each(self._bins)
        if groups.index is not None:
            terms, rough = _averaged(terms, rough, p, q, groups)
        del groups
        self._q = q
        self._model = model = group_variance(w, v, q, terms, rough, self._origin)

        expected = fitted_total(w, q, model.scale)
        self._growth: Floats | float = 1.0
        self._given = s.total is not None
        if s.total is not None:
            fitted, expected = expected, s.total[column]
            self._growth = variance_growth(expected, fitted, model)
        self._expected = expected
        parameters = s.ddof + (s.total is None)
        chi2, ndf = matched_chi2(w, v, q, expected, self._growth, model, parameters)
        bound = excess_log_pvalue(sumw, sumw2, p, expected, tails)

        chi2, self.ndf, self.total, bound = np.array([chi2, ndf, expected, bound]).reshape(4, -1)
        self.statistic, self.log_pvalue = with_bound(chi2, self.ndf, bound)

    def _grouping(self) -> tuple[Floats, Floats, Groups, Tails | None]:
        sumw, sumw2, p = self._bins
        terms = trend_terms(p, *self._geometry, spare=1)
        rough = rough_scale(sumw, sumw2, terms[..., :-1, :], self._origin)
        events = row_sum(np.abs(sumw)) * p / rough
        if not everywhere(seen := row_sum(events) > 0):
            events = np.where(seen, events, observed_level(sumw, sumw2, p, rough) * p / rough)
        groups = merge(events, lambda: merging_path(p, *self._geometry))
        return terms, rough, groups, tail_sums(sumw, sumw2, p, events)

    @property
    def groups(self) -> Floats:
        """How many groups each row was merged into."""
        return row_sum(self._q > 0).reshape(-1)

    @cached
    def variance(self) -> Floats:
        """The variance of each bin under the hypothesis."""
        rough, groups = self._kept or self._grouping()[1:3]
        share = self._bins[2] * rough
        value = self._model.level * self._q * self._model.scale * self._growth
        return np.atleast_2d(share * groups.spread(ratio(value, groups.add(share))))

    @property
    def residuals(self) -> Floats:
        """Each bin's difference from its expectation, over the root of `variance`."""
        sumw, _, p = self._bins
        return ratio(sumw - self._expected * p, np.sqrt(self.variance))

    @property
    def doubts(self) -> dict[str, Bools]:
        """Each reason for doubt, with the rows that it applies to."""
        sumw, sumw2, _ = self._bins
        events = self._model.level * self._q / self._model.scale
        total = self._expected if self._given else without_residue(self._expected, sumw)
        return doubts(sumw, sumw2, total, events, self._model.structure)


def _averaged(
    terms: Floats, rough: Floats, p: Floats, q: Floats, groups: Groups
) -> tuple[Floats, Floats]:
    """`terms` and `rough`, averaged over each group. The terms give up their memory for it."""
    expects = q > 0
    averages = terms[..., : q.shape[-1]]
    averages[..., 0, :] = expects
    for row in range(1, terms.shape[-2] - 1):
        averages[..., row, :] = divide(groups.add(p * terms[..., row, :]), q, expects)
    return averages, divide(groups.add(p * rough), q, expects, otherwise=1.0)
