"""The difference between a histogram and what it is tested against, with its fluctuations.

Every bin is divided by its weight scale, so that it counts by its effective events. All the
quantities here add up over bins: the same formulas hold for a bin, a window and a weighted sum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.rows import quotient, row_dot, row_sum
from histgof.stats.sample import magnitude
from histgof.stats.tails import half_deviance_ratio

# A sum of whose variance a fit has left less than this share is not tested, since the first-order
# account of the fit would decide its p-value.
LEAST_LEFT = 0.05
_GAUSSIAN_PULL = 3.0  # by convention, a larger pull is reported only as far as it is significant
_INDEPENDENT = 1e-6  # a derivative that adds less than this to the others is a combination of them
HIGHEST_LOG_PVALUE = -1e-17  # a perfect match has a p that rounds to 1, and a finite significance
FAR_TAIL = 0.003  # calibrated: down to this p-value, every part holds its size without a check


def is_far(log_pvalue: Floats) -> Bools:
    """Whether a p-value is so small that the rarest fluctuations decide it."""
    return np.asarray(log_pvalue < np.log(FAR_TAIL))


def in_far_tail(log_pvalue: Floats, log_second: Floats) -> Floats:
    """The larger of two p-values, where the second levels off at `FAR_TAIL`."""
    return np.asarray(np.fmax(log_pvalue, -np.logaddexp(-log_second, -np.log(FAR_TAIL))))


class SideSums(NamedTuple):
    """One histogram that fluctuates: the only one in `gof`, and either one in `compare`."""

    content: Floats
    squares: Floats  # the sum of squared weights that was observed
    variance: Floats  # under the hypothesis, with the estimated weight scale
    cautious: Floats  # the same, with a weight scale that allows for missing heavy events


@dataclass(frozen=True)
class BinSums:
    """The difference, the expected content, and the fields of each `SideSums`, in one array."""

    values: Floats

    @classmethod
    def of(cls, difference: Floats, mean: Floats, sides: Sequence[SideSums]) -> BinSums:
        """Stack arrays of one shape."""
        return cls(np.array([difference, mean, *(sums for side in sides for sums in side)]))

    @property
    def difference(self) -> Floats:
        """The content less the expectation, or a less b."""
        return np.asarray(self.values[0])

    @property
    def sides(self) -> SideSums:
        """Both sides at once: each field has one more dimension in front."""
        return SideSums(self.values[2::4], self.values[3::4], self.values[4::4], self.values[5::4])

    @property
    def variance(self) -> Floats:
        """The variance of the difference, with the estimated weight scales."""
        return np.asarray(
            self.values[4] if len(self.values) == 6 else self.values[4] + self.values[8]
        )

    @property
    def own_variances(self) -> Floats:
        """Each side's variance under the hypothesis, with the weight scale of its own events."""
        content, squares, _, _ = self.sides
        return np.asarray(self.values[1] * quotient(squares, magnitude(content, squares)))

    @property
    def null_variances(self) -> Floats:
        """Each side's variance under the hypothesis, on the safe side.

        An excess of heavy events shows in the sum's own weight scale, which counts if it is larger
        than the estimate. Heavy events that are missing leave no trace, so a deficit is judged by
        the cautious estimate.
        """
        content, _, variance, cautious = self.sides
        estimated = np.where(content < self.values[1], cautious, variance)
        return np.maximum(estimated, self.own_variances)

    @property
    def deviance(self) -> Floats:
        """The square of each sum's significance."""
        return 2 * half_deviance(self.difference, self.null_variances, self.sides.squares)


def half_deviance(difference: Floats, variances: Floats, squares: Floats) -> Floats:
    """(d/σ)² ⟨h(V/σ²)⟩, averaged over the independent terms of d with their variances as weights.

    For counts this is the log-likelihood ratio of Poisson or binomial counts. For one sum of any
    weights it is at most the log-likelihood ratio: see the manual's page on the default test.
    """
    total = variances.sum(0)
    shapes = half_deviance_ratio(quotient(squares, variances, otherwise=1.0))
    per_variance = quotient(1.0, total)
    return np.asarray(difference**2 * (per_variance * (variances * per_variance * shapes).sum(0)))


@dataclass(frozen=True)
class WaryDifferences:
    """The differences once more, with weight scales that allow for a rare lack of heavy events.

    Only small p-values need them, so `estimate` is given the rows to work on.
    """

    estimate: Callable[[Bools], Differences]
    weights_vary: Bools
    _known: dict[bytes, Differences] = field(default_factory=dict)

    def of(self, rows: Bools) -> Differences:
        """Those of the marked rows. Several parts may ask for the same."""
        if (key := rows.tobytes()) not in self._known:
            self._known[key] = self.estimate(rows)
        return self._known[key]


@dataclass(frozen=True, kw_only=True)
class Differences:
    """The `BinSums` of every bin, as (fields, histograms, bins), and what a test must know of them.

    Attributes
    ----------
    observed, expected
        The contents and what they are tested against, as sums of weights.
    pulls
        Their differences over the standard deviations.
    scale
        As in `Outcome`.
    fits_total
        Whether the total, or the ratio a/b, was fitted. The differences then add up to 0.
    ddof, derivatives
        The other fitted parameters, and the derivatives of the expected contents by them if they
        are known, as (histograms, parameters, bins).
    free_bins
        The bins that are tested, less all that was fitted.
    signed
        Whether each side is seen to hold negative weights, as (sides, histograms).
    doubts
        Where too little is known of the weights for any test to hold its size.
    wary
        The same with a wary estimate of the weight scales; None if this is that estimate.
    """

    bins: BinSums
    shape: tuple[int, ...]
    ordered: tuple[bool, ...]
    observed: Floats
    expected: Floats
    pulls: Floats
    scale: Floats
    fits_total: bool
    free_bins: Floats
    signed: Bools
    doubts: tuple[Finding, ...]
    wary: WaryDifferences | None
    ddof: int = 0
    derivatives: Floats | None = None

    @cached_property
    def variance(self) -> Floats:
        """That of each bin's difference."""
        return self.bins.variance

    @property
    def is_comparison(self) -> bool:
        """Whether both sides fluctuate."""
        return len(self.signed) == 2

    @property
    def knows_fit(self) -> bool:
        """Whether it is known what the fitted parameters, if there are any, have absorbed."""
        return not self.ddof or self.derivatives is not None

    @cached_property
    def absorbed(self) -> Floats:
        """The directions u that the known derivatives add to that of a fitted total.

        The fit takes u uᵀ out of the covariance of the differences, for each of them.
        """
        assert self.derivatives is not None
        error = np.sqrt(self.variance)[:, None]
        standardised = quotient(self.derivatives, error)
        standardised = quotient(standardised, np.sqrt(row_sum(standardised**2)))
        if self.fits_total:
            standardised -= error * row_sum(standardised * error) / row_sum(error**2)
        _, sizes, directions = np.linalg.svd(np.nan_to_num(standardised), full_matrices=False)
        return np.asarray(error * directions * (sizes > _INDEPENDENT)[..., None])

    def significance(self, lever: Floats) -> Floats:
        """That of Σ lever d, with its sign. The lever must be of order 1, as the weights are."""
        difference, squared = row_dot(self.bins.difference, lever), lever * lever
        sums, sides = BinSums(np.vecdot(self.bins.values, squared)), self.bins.sides
        # Where the lever and the sum have opposite signs, the first side would have a deficit.
        low = np.array([lever * difference < 0, lever * difference > 0])[: len(sides.content)]
        estimated = np.vecdot(np.where(low, sides.cautious, sides.variance), squared)
        variances = np.maximum(estimated, sums.own_variances)
        deviance = half_deviance(difference[:, 0], variances, sums.sides.squares)
        return np.asarray(np.sign(difference[:, 0]) * np.sqrt(2 * deviance))

    def checked(self, log_pvalue: Floats, test: Callable[[Differences, Bools], Floats]) -> Floats:
        """A p-value in the far tail, raised to what `test` gives on the wary differences.

        `test` also gets the rows that those are of.
        """
        if not self.wary or not (rows := is_far(log_pvalue) & self.wary.weights_vary).any():
            return log_pvalue
        second = log_pvalue.copy()
        second[rows] = test(self.wary.of(rows), rows)
        return in_far_tail(log_pvalue, second)

    def outcome(
        self, statistic: Floats, ndf: Floats, log_pvalue: Floats, *findings: Finding
    ) -> Outcome:
        """That of a test of these differences."""
        return Outcome(
            statistic=statistic,
            ndf=ndf,
            log_pvalue=log_pvalue,
            scale=self.scale,
            residuals=self._residuals(),
            findings=(*self.doubts, *findings),
        )

    def _residuals(self) -> Floats:
        """The pulls, with the large ones cut back to the significance of their bins.

        One event where 0.0001 are expected has a pull of 100, but a significance of 4.
        """
        pulls = self.pulls.copy()
        if (large := np.abs(pulls) > _GAUSSIAN_PULL).any():
            deviance = BinSums(self.bins.values[:, large]).deviance
            limit = np.maximum(np.sqrt(deviance), _GAUSSIAN_PULL)
            pulls[large] = np.clip(pulls[large], -limit, limit)
        return pulls


class PartFigures(NamedTuple):
    """One part's figures for each histogram; NaN where the part does not apply."""

    statistic: Floats
    log_pvalue: Floats

    @classmethod
    def of(cls, statistic: Floats, log_pvalue: Floats) -> PartFigures:
        """With a p-value below 1."""
        return cls(statistic, np.minimum(log_pvalue, HIGHEST_LOG_PVALUE))
