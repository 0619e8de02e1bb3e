"""What a study simulates: where events land, what they weigh, and what they are tested against."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from histgof._util.arrays import Floats, as_floats
from histgof._util.limits import check_bins
from histgof.adapters.conversion import to_binned
from histgof.adapters.expectation import to_expectation
from histgof.arguments import generator, number_of_toys, whole_number
from histgof.errors import InputError, InputTypeError
from histgof.stats.toy_sources import MOST_EVENTS, UNIT_WEIGHT, ToySource, WeightDistribution

_ROUNDING = 1e-12  # of a sum of probabilities
_PANELS = 2048
_NODES = 8

_WEIGHTS_IN_A_BAND = 3
_BAND_RATIO = 4.0
# Weights under this fraction of the root mean square all go in one band.
_NEGLIGIBLE = 1e-6
# A band narrower than this fraction of its weights holds a single weight.
_FLAT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """A way of filling histograms. Build one with `from_densities` or `from_events`.

    Attributes
    ----------
    p
        The true fraction of the sum of weights in each tested bin. Size is measured against it.
    rival
        The fractions under a wrong hypothesis, or None. Power is measured against it.

    Examples
    --------
    >>> experiment = Experiment.from_densities("uniform", lambda x: x, [0, 1, 2])
    >>> experiment.p.round(3).tolist()
    [0.25, 0.75]
    >>> sumw, sumw2, n = experiment.draw(events=100, runs=5, rng=0)
    >>> sumw.shape
    (5, 2)
    """

    p: Floats
    rival: Floats | None
    _probabilities: Floats  # that an event lands in each tested bin
    _weights: list[WeightDistribution]
    _shape: tuple[int, ...]

    @classmethod
    def from_densities(
        cls,
        source: Any,
        target: Any,
        edges: ArrayLike,
        *,
        rival: Any = None,
        support: tuple[float, float] | None = None,
        acceptance: Any = 1.0,
        resolution: Any = 0.0,
        flow: bool = False,
        lost: bool = False,
    ) -> Experiment:
        """Events drawn from `source`, each weighted by `target` / `source`.

        Parameters
        ----------
        source, target, rival
            Densities of the true value: functions of an array, SciPy distributions or
            "uniform". Each is normalised on the support.
        edges
            Bin edges of the measured value.
        support
            The finite range of the true value; by default that of the edges.
        acceptance
            The probability that an event is seen: a number, or a function of the true value.
        resolution
            The width of a Gaussian smearing: a number, or a function of the true value.
        flow, lost
            Whether underflow and overflow, and the events not seen, are tested as more bins.
        """
        cuts = _increasing(edges, "edges")
        ends = cuts[[0, -1]] if support is None else _increasing(support, "support")
        if ends.size != 2:
            raise InputError(f"support has {ends.size} values. Give (low, high).")
        grid = FoldingGrid.over(ends, cuts)
        drawn, wanted = grid.masses(source, "source"), grid.masses(target, "target")
        wrong = wanted if rival is None else grid.masses(rival, "rival")
        if (missed := (drawn == 0) & (wanted > 0)).any():
            raise InputError(
                f"source is 0 at {grid.x[missed][0]:g}, where target is not, and no weight can "
                "make up for that. Widen the source, or narrow the support."
            )
        weights = np.divide(wanted, drawn, out=np.zeros_like(drawn), where=drawn > 0)
        responses = grid.responses(
            cuts, grid.values(acceptance, "acceptance", 1), grid.values(resolution, "resolution")
        )
        tested = [flow, *[True] * (cuts.size - 1), flow, lost]
        probabilities, distributions, yields = [], [], []
        for response, is_tested in zip(responses, tested, strict=True):
            if is_tested:
                probabilities.append(drawn @ response)
                distributions.append(condense(weights, drawn * response))
                yields.append(wrong @ response)
        return cls._of(
            np.array(probabilities),
            distributions,
            None if rival is None else np.array(yields),
            (len(distributions),),
        )

    @classmethod
    def from_events(
        cls, values: ArrayLike, weights: ArrayLike, edges: Any, *, rival: Any = None
    ) -> Experiment:
        """Events drawn again from a sample, whose own histogram is taken as the truth.

        Parameters
        ----------
        values
            One value for each event, or an array of shape (events, axes).
        weights
            One weight for each event, of either sign.
        edges
            Bin edges, or a list of them with one entry for each axis.
        rival
            A wrong hypothesis, in any form that `gof` takes for `p0`.
        """
        x, w = as_floats(values, "values"), as_floats(weights, "weights")
        if x.ndim not in (1, 2) or w.shape != x.shape[:1] or not x.size:
            raise InputError(
                f"values has shape {x.shape} and weights {w.shape}. "
                "Give events in rows, and one weight for each."
            )
        if (bad := np.flatnonzero(~np.isfinite(w))).size:
            raise InputError(f"weights[{bad[0]}] is {w[bad[0]]:g}. Give finite weights.")
        if (missing := np.argwhere(np.isnan(x))).size:
            raise InputError(f"values[{missing[0, 0]}] is NaN. Leave that event out.")
        axes = [_increasing(axis, "edges") for axis in ([edges] if x.ndim == 1 else edges)]
        columns = x.reshape(len(x), -1).T
        if len(axes) != len(columns):
            raise InputError(f"edges has {len(axes)} axes and values {len(columns)}. Match them.")
        shape = tuple(axis.size - 1 for axis in axes)
        at = np.array([a.searchsorted(c, "right") - 1 for a, c in zip(axes, columns, strict=True)])
        inside = ((at >= 0) & (at < np.array(shape)[:, None])).all(0)
        bins = np.ravel_multi_index(tuple(at[:, inside]), shape)
        counts = np.bincount(bins, minlength=int(np.prod(shape)))
        by_bin = np.split(w[inside][np.argsort(bins, kind="stable")], counts.cumsum()[:-1])
        distributions = [condense(own, np.ones(own.size)) for own in by_bin]
        yields = None
        if rival is not None:
            binning = to_binned((counts.reshape(shape), *axes))
            yields = to_expectation(rival, binning).yields
        return cls._of(counts / len(x), distributions, yields, shape)

    @classmethod
    def _of(
        cls,
        probabilities: Floats,
        distributions: list[WeightDistribution],
        rival: Floats | None,
        shape: tuple[int, ...],
    ) -> Experiment:
        yields = probabilities * [x.moment(1) for x in distributions]
        if (negative := np.flatnonzero(yields < 0)).size:
            raise InputError(
                f"The weights in bin {negative[0]} have a negative sum, which no hypothesis "
                "expects. Use wider bins or more events."
            )
        if np.count_nonzero(yields) < 2:
            raise InputError("Events reach fewer than two bins. Check the edges.")
        if rival is not None and (rival.shape != yields.shape or not rival.any()):
            raise InputError("rival must be one hypothesis that expects something in the bins.")
        wrong = None if rival is None else rival / rival.sum()
        return cls(yields / yields.sum(), wrong, probabilities, distributions, shape)

    def __setstate__(self, state: dict[str, Any]) -> None:
        first_release = {"_chances": "_probabilities", "_laws": "_weights"}
        vars(self).update({first_release.get(name, name): x for name, x in state.items()})

    def __repr__(self) -> str:
        return (
            f"<Experiment: {self.p.size} bins, {'counts' if self._is_unweighted else 'weighted'}>"
        )

    def draw(
        self, events: int, runs: int, *, poisson: bool = False, rng: Any = None
    ) -> tuple[Floats, Floats, Floats]:
        """W, V and the events in the tested bins, for `runs` histograms: what `Binned` takes.

        `events` are generated for each, or a Poisson number with that mean.
        """
        events, runs = number_of_events(events), number_of_toys(runs, "runs")
        check_bins("The draw", (runs, self.p.size))
        # One more bin counts the events that reach none of the others.
        lost = 1 - self._probabilities.sum()
        probabilities = np.append(self._probabilities, lost if lost > _ROUNDING else 0)
        distributions = [*self._weights, UNIT_WEIGHT]
        source = ToySource(
            events * probabilities, np.ones(1), distributions, None if poisson else events
        )
        sumw, sumw2, n = source.draw(runs, generator(rng))
        return sumw[:, :-1], sumw2[:, :-1], n - sumw[:, -1]

    @cached_property
    def _mean_weight(self) -> float:
        return float(np.average([x.moment(1) for x in self._weights], weights=self._probabilities))

    @property
    def _is_unweighted(self) -> bool:
        reached = [x for x, p in zip(self._weights, self._probabilities, strict=True) if p]
        values = np.concatenate([x.values for x in reached])
        return bool(np.allclose(values, values[0], rtol=1e-9, atol=0))


def number_of_events(events: Any) -> int:
    """The `events` argument."""
    if (number := whole_number(events, "events", 1)) > MOST_EVENTS:
        raise InputError(f"events is over the limit of {MOST_EVENTS:g}. Give fewer.")
    return number


def _increasing(values: ArrayLike, name: str) -> Floats:
    array = as_floats(values, name)
    if array.ndim != 1 or array.size < 2 or not np.isfinite(array).all():
        raise InputError(f"{name} is {values!r}. Give two or more finite numbers in a row.")
    if (stalls := np.flatnonzero(np.diff(array) <= 0)).size:
        raise InputError(f"{name} does not rise after {array[stalls[0]]:g}. Give rising values.")
    return array


@dataclass(frozen=True)
class FoldingGrid:
    """Quadrature points in the true value, and their weights."""

    x: Floats
    dx: Floats

    @classmethod
    def over(cls, support: Floats, edges: Floats) -> FoldingGrid:
        """Gauss-Legendre panels that never straddle a bin edge."""
        cuts = np.union1d(np.linspace(support[0], support[1], _PANELS + 1), edges.clip(*support))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        half = np.diff(cuts)[:, None] / 2
        return cls((cuts[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel())

    def values(self, function: Any, name: str, most: float = np.inf) -> Floats:
        """A number, or a function of the true value, at every point."""
        at_points = as_floats(function(self.x.copy()) if callable(function) else function, name)
        if at_points.shape not in ((), self.x.shape):
            raise InputError(f"{name} has shape {at_points.shape}. Give one value for each x.")
        at_points = np.broadcast_to(at_points, self.x.shape)
        if (bad := ~(np.isfinite(at_points) & (at_points >= 0) & (at_points <= most))).any():
            wanted = "finite values of 0 or more" if most == np.inf else f"values from 0 to {most}"
            raise InputError(
                f"{name} is {at_points[bad][0]:g} at {self.x[bad][0]:g}. Give {wanted}."
            )
        return at_points

    def masses(self, density: Any, name: str) -> Floats:
        """The probability of each point under a density, normalised on the support."""
        function = getattr(density, "pdf", density)
        if isinstance(density, str) and density == "uniform":
            function = 1.0
        elif not callable(function):
            raise InputTypeError(
                f"{name} is {density!r}. Give a density function, a SciPy distribution "
                "or 'uniform'."
            )
        masses = self.values(function, name) * self.dx
        if not masses.any():
            raise InputError(f"{name} is 0 all over the support. Check the support.")
        return np.asarray(masses / masses.sum())

    def responses(self, edges: Floats, accepted: Floats, sigma: Floats) -> Iterator[Floats]:
        """Each point's probability to land in the underflow, each bin, the overflow, or nowhere."""
        for low, high in pairwise([-np.inf, *edges, np.inf]):
            probability = ((low <= self.x) & (self.x < high)).astype(np.float64)
            if (smeared := sigma > 0).any():
                a, b = ((edge - self.x[smeared]) / sigma[smeared] for edge in (low, high))
                # Taken in the nearer tail, where the difference keeps its digits.
                side = np.where(a > 0, -1.0, 1.0)
                probability[smeared] = np.abs(special.ndtr(side * b) - special.ndtr(side * a))
            yield accepted * probability
        yield 1 - accepted


def condense(weights: Floats, masses: Floats) -> WeightDistribution:
    """A distribution with the first five moments of `weights`, whose frequencies are `masses`.

    Weights are split by sign and into bands a factor of 4 wide, and each band keeps its own
    probability and moments. So rare large weights stay rare and large, and small ones small.
    """
    weights, masses = weights[masses > 0], masses[masses > 0]
    if not weights.any():
        return WeightDistribution(np.zeros(1), np.ones(1))
    masses = masses / masses.sum()
    largest = np.abs(weights).max()
    relative = np.abs(weights) / largest
    floor = _NEGLIGIBLE * np.sqrt(masses @ relative**2)
    bands = np.sign(weights) * np.floor(
        1 - np.log(np.maximum(relative, floor)) / np.log(_BAND_RATIO)
    )
    rules = [_gauss_quadrature(weights[bands == b], masses[bands == b]) for b in np.unique(bands)]
    values, probabilities = np.concatenate(rules, axis=1)
    return WeightDistribution(values, probabilities / probabilities.sum())


def _gauss_quadrature(points: Floats, masses: Floats) -> Floats:
    """Nodes and masses of the Gauss rule for a discrete measure, by Lanczos's recurrence."""
    scale = np.abs(points).max() or 1.0
    scaled = points / scale
    basis = [np.sqrt(masses / masses.sum())]
    while len(basis) < _WEIGHTS_IN_A_BAND:
        following = scaled * basis[-1]
        for earlier in basis * 2:  # twice, since once leaves rounding errors behind
            following -= (following @ earlier) * earlier
        if (norm := np.linalg.norm(following)) < _FLAT:
            break
        basis.append(following / norm)
    vectors = np.array(basis)
    nodes, rotation = np.linalg.eigh(vectors * scaled @ vectors.T)
    return np.stack([nodes * scale, masses.sum() * rotation[0] ** 2])
