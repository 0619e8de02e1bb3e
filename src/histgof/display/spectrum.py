"""What there is to draw of a 1D histogram and its expectation, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats, Indices
from histgof.display.plot_axis import PlotAxis

_MOST_BINS = 1000
_THINNED_BINS = 400  # each is still wider than a pixel
_ONE_SIGMA_TAIL = special.ndtr(-1)


@dataclass(frozen=True)
class Series:
    """A value in each bin with the ends of its 68% interval; NaN where there is none."""

    name: str
    values: Floats
    low: Floats
    high: Floats

    @classmethod
    def with_errors(cls, name: str, values: Floats, errors: Floats | None) -> Series:
        """Values with symmetric errors, or with none."""
        margin = 0.0 if errors is None else errors
        return cls(name, values, values - margin, values + margin)

    @classmethod
    def of_counts(cls, name: str, counts: Floats) -> Series:
        """Counts with Garwood's Poisson intervals, as the LHC experiments draw data."""
        distinct, places = np.unique(counts, return_inverse=True)
        low = np.where(distinct == 0, 0.0, special.gammaincinv(distinct, _ONE_SIGMA_TAIL))
        high = np.asarray(special.gammainccinv(distinct + 1, _ONE_SIGMA_TAIL), dtype=np.float64)
        return cls(name, counts, low[places], high[places])

    @property
    def bars(self) -> Floats:
        """The lengths of the error bars, downwards and upwards."""
        return np.fmax([self.values - self.low, self.high - self.values], 0.0)

    def mapped(self, function: Callable[[Floats], Floats]) -> Series:
        """The same, with `function` applied to the values and to both ends."""
        return Series(self.name, function(self.values), function(self.low), function(self.high))


@dataclass(frozen=True)
class MarkedWindow:
    """A range of bins to point out: a (start, stop) for each axis, counting drawn flow bins."""

    bins: tuple[tuple[int, int], ...]
    name: str


@dataclass(frozen=True, kw_only=True)
class Spectrum:
    """Everything in the picture of a 1D histogram. Names are as the user typed them.

    Attributes
    ----------
    samples
        The terms of the expectation, from the bottom of the stack to its top. Each takes the
        colour of its place, and those that are empty are not drawn.
    pulls
        NaN where a bin was not tested. Once thinned, two rows: the highest and the lowest.
    masked
        The bins that the user left out. Nothing is drawn of their contents.
    quantity
        What the vertical axis shows.
    is_sum
        Whether the values are sums over events, unlike means and efficiencies.
    """

    x: PlotAxis
    observed: Series
    expected: Series
    pulls: Floats
    samples: Mapping[str, Floats] = field(default_factory=dict)
    masked: Bools | None = None
    mark: MarkedWindow | None = None
    quantity: str = "Events"
    is_sum: bool = True

    def per_width(self) -> Spectrum:
        """The contents divided by the widths of their bins."""
        widths = self.x.widths
        return self._mapped(lambda contents: contents / widths)

    def drawable(self) -> Spectrum:
        """The same without masked contents, and with no more bins than a plot shows."""
        shown = self
        if (masked := self.masked) is not None:
            hidden = self.observed.mapped(lambda values: np.where(masked, np.nan, values))
            shown = replace(shown, observed=hidden)
        return shown._thinned() if self.pulls.size > _MOST_BINS else shown

    def _mapped(self, function: Callable[[Floats], Floats]) -> Spectrum:
        return replace(
            self,
            observed=self.observed.mapped(function),
            expected=self.expected.mapped(function),
            samples={name: function(contents) for name, contents in self.samples.items()},
        )

    def _thinned(self) -> Spectrum:
        """Groups of bins, each with its mean, its range and its extreme pulls, so none is lost."""
        starts = self.x.group_starts(_THINNED_BINS)
        values = self.observed.values
        observed = Series(
            f"{self.observed.name} (mean and range)",
            _group_means(values, starts),
            np.fmin.reduceat(values, starts),
            np.fmax.reduceat(values, starts),
        )
        return replace(
            self._mapped(lambda contents: _group_means(contents, starts)),
            x=self.x.grouped(starts),
            observed=observed,
            pulls=np.array([f.reduceat(self.pulls, starts) for f in (np.fmax, np.fmin)]),
            masked=None if self.masked is None else np.logical_and.reduceat(self.masked, starts),
            mark=self.mark
            and MarkedWindow((in_groups(self.mark.bins[0], starts),), self.mark.name),
        )


def in_groups(bins: tuple[int, int], starts: Indices) -> tuple[int, int]:
    """The range of groups that covers a range of bins."""
    start, stop = bins
    return int(np.searchsorted(starts, start, "right")) - 1, int(np.searchsorted(starts, stop))


def _group_means(values: Floats, starts: Indices) -> Floats:
    known = ~np.isnan(values)
    members = np.add.reduceat(known, starts, dtype=float)
    sums = np.add.reduceat(np.where(known, values, 0.0), starts)
    return sums / np.where(members > 0, members, np.nan)
