"""What there is to draw of a histogram and its expectation, and where its bins go on an axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator
from scipy import special

from histgof._util.arrays import Bools, Floats, Indices
from histgof.binned import Axis
from histgof.display.labels import readable, typeset
from histgof.display.places import bin_label

_MOST_LABELS = 30
_LONGEST_LABEL = 24
_LONGEST_TITLE = 60
_CHARACTER_WIDTH = 0.6  # of the size of the type
_FLOW_WIDTH = 0.05  # of the finite range
_LOG_SPAN = 100

LARGEST_DRAWN = 1e150  # near the end of floating point, matplotlib's ticks and margins overflow

_MOST_BINS = 1000
_THINNED_BINS = 400  # each is still wider than a pixel
_ONE_SIGMA_TAIL = special.ndtr(-1)


@dataclass(frozen=True)
class PlotAxis:
    """An axis with finite `edges` to draw on: categories get unit bins, flow bins a strip.

    With `whole_ticks` the bins are drawn equally wide, and the ticks give their numbers or, with
    `edge_ticks`, their edges.
    """

    axis: Axis
    edges: Floats
    whole_ticks: bool = False
    edge_ticks: bool = False
    log: bool = False

    @classmethod
    def numbered(cls, bins: int) -> PlotAxis:
        """Bins of unknown edges, centred on their indices."""
        edges = np.arange(-0.5, bins, dtype=np.float64)
        return cls(Axis(tuple(edges.tolist()), title="Bin"), edges, whole_ticks=True)

    @classmethod
    def of(cls, axis: Axis) -> PlotAxis:
        """Place the bins of `axis`, logarithmically if that evens out their widths."""
        if axis.edges is None:
            return cls(axis, cls.numbered(len(axis)).edges)
        edges = np.array(axis.edges, dtype=float)
        if not np.all(edges[1:] > edges[:-1]):  # ROOT stores such axes
            return cls.numbered(len(axis))
        finite = edges[np.isfinite(edges)]
        if finite.any() and not 1 / LARGEST_DRAWN < np.abs(finite).max() < LARGEST_DRAWN:
            return cls.numbered(len(axis))
        log = _suits_log(finite)
        if not log and _has_dominant_bin(finite):
            return cls(axis, np.arange(edges.size, dtype=float), whole_ticks=True, edge_ticks=True)
        ends = np.log(finite) if log else finite if finite.size else np.zeros(1)
        strip = _FLOW_WIDTH * (np.ptp(ends) or 1.0)
        beyond = np.array([ends[0] - strip, ends[-1] + strip])
        return cls(axis, np.clip(edges, *(np.exp(beyond) if log else beyond)), log=log)

    @property
    def centres(self) -> Floats:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def flow_bins(self) -> dict[str, int]:
        """The index of each bin that reaches to infinity, by its name."""
        edges = self.axis.edges or (0.0,)
        ends = {"underflow": 0, "overflow": -1}
        return {name: end for name, end in ends.items() if math.isinf(edges[end])}

    @property
    def widths(self) -> Floats:
        """The width of each bin. A flow bin counts as wide as its neighbour."""
        widths = np.diff(self.axis.edges or self.edges)
        for end in self.flow_bins.values():
            widths[end] = widths[-2 if end else 1] if widths.size > len(self.flow_bins) else 1.0
        return widths

    @property
    def is_regular(self) -> bool:
        """Whether the bins are equally wide."""
        widths = self.widths
        return bool(np.allclose(widths, widths[0], rtol=1e-3, atol=0))

    @property
    def title(self) -> str:
        """What the axis shows, as it was typed."""
        return self.axis.title

    def bin_title(self, index: int) -> str:
        """A heading for the slice at one bin."""
        label = bin_label(self.axis, index)
        return f"{self.title}: {label}" if self.title else label

    def group_starts(self, groups: int) -> Indices:
        """The first bin of each of at most so many equally wide groups. Flow bins stay alone."""
        bins = self.edges.size - 1
        if bins <= groups:
            return np.arange(bins)
        drawn = np.log(self.edges) if self.log else self.edges
        even = np.searchsorted(drawn, np.linspace(drawn[0], drawn[-1], groups, endpoint=False))
        flow = [bins - 1 if end else 1 for end in self.flow_bins.values()]
        return np.unique(np.array([*even[even < bins], *flow]))

    def grouped(self, starts: Indices) -> PlotAxis:
        """The same axis, with one drawn bin for each group."""
        return replace(self, edges=np.append(self.edges[starts], self.edges[-1]))

    def apply(self, panel: Axes, direction: str, *, titled: bool = True) -> None:
        """Set the scale, range, ticks and title of the "x" or "y" of a panel."""
        drawn = panel.xaxis if direction == "x" else panel.yaxis
        scale = {f"{direction}scale": "log"} if self.log else {}
        panel.set(**scale, **{f"{direction}lim": (self.edges[0], self.edges[-1])})
        if titled:
            title = typeset(self.title, _LONGEST_TITLE) + " (bins not to scale)" * self.edge_ticks
            panel.set(**{f"{direction}label": title})
        if self.axis.labels is not None:
            self._name_categories(panel, direction, self.axis.labels)
        elif self.whole_ticks:
            drawn.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        if self.edge_ticks:
            drawn.set_major_formatter(self._edge_label)
        if self.axis.labels is not None or self.whole_ticks:
            drawn.set_minor_locator(NullLocator())
        rule = panel.axvline if direction == "x" else panel.axhline
        for end in self.flow_bins.values():
            rule(self.edges[-2 if end else 1], color="0.4", linestyle=":", linewidth=1)

    def _edge_label(self, index: float, _position: object) -> str:
        edges = self.axis.edges or ()
        is_edge = 0 <= index < len(edges) and math.isfinite(edges[int(index)])
        return f"{edges[int(index)]:.4g}" if is_edge else ""

    def _name_categories(self, panel: Axes, direction: str, labels: tuple[str, ...]) -> None:
        """Label as many categories as there is room for, on a slant where they would touch."""
        drawn = panel.xaxis if direction == "x" else panel.yaxis
        pixels = panel.bbox.width if direction == "x" else panel.bbox.height
        points = pixels * 72 / panel.figure.dpi
        size = float(drawn.get_major_ticks(1)[0].label1.get_fontsize())
        step = math.ceil(len(labels) / min(_MOST_LABELS, max(points / size, 1)))
        shown = labels[::step]
        longest = min(max(len(readable(label)) for label in shown), _LONGEST_LABEL)
        style: dict[str, object] = {"parse_math": True, "usetex": False}
        room = points / len(shown)
        if direction == "x" and (longest + 1) * _CHARACTER_WIDTH * size > room:
            style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
            style["fontsize"] = min(0.8 * size, 0.62 * room)
        names = [typeset(label, _LONGEST_LABEL) for label in shown]
        drawn.set_ticks(range(0, len(labels), step), names, minor=False, **style)


def _has_dominant_bin(edges: Floats) -> bool:
    """Whether one bin, such as a last one that catches the tail, would squeeze all the others."""
    widths = np.diff(edges)
    return widths.size > 2 and widths.max() > max(widths.sum() / 2, 20 * np.median(widths))


def _suits_log(edges: Floats) -> bool:
    if edges.size < 4 or edges[0] <= 0 or edges[-1] < _LOG_SPAN * edges[0]:
        return False
    linear, logarithmic = np.diff(edges), np.diff(np.log(edges))
    return bool(linear.min() / linear.sum() < 0.2 * logarithmic.min() / logarithmic.sum())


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
