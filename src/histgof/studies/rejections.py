"""How often each method rejects a true hypothesis, and how often a false one.

The rates are tallied in memory that does not grow with the runs.
Equation numbers are those of Gagunashvili 2015.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError, InputTypeError
from histgof.stats.methods import METHODS, AcceptedContents, TotalUse
from histgof.stats.running import run_test
from histgof.stats.sample import Sample
from histgof.studies.experiment import Experiment, number_of_events
from histgof.studies.study import Row, Study, StudyPoint, StudyRunner

# The p-values are histogrammed in ln(-ln p). Near p = 0.05, one bin holds 0.01% of the runs.
_BINS = 2**15
_HALF_RANGE = 12.0


def size_and_power(
    experiment: Experiment,
    events: int | Sequence[int],
    *,
    methods: str | Sequence[str] | None = None,
    alpha: ArrayLike = 0.05,
    poisson: bool = False,
    rate: bool = False,
    runs: int = 10_000,
    rng: Any = None,
    executor: Any = None,
    progress: bool = False,
) -> Study:
    """Measure each method's size, and its power if the experiment has a rival.

    The size is the fraction of simulated histograms that reject the true hypothesis. The power is
    the fraction that reject the rival, at the critical value that makes the size exactly `alpha`.

    Parameters
    ----------
    experiment
        How the histograms are filled.
    events
        The number of events generated for a histogram, or several such numbers.
    methods
        Names as in `gof`. By default "auto" and every other method that applies.
    alpha
        The nominal size, or several.
    poisson
        Whether the number of events is drawn from a Poisson distribution with mean `events`.
    rate
        Whether the methods for which `total` is optional are given it.
    runs
        Histograms simulated for each number of events.
    rng
        A seed or a generator. The study's `seed` repeats it.
    executor
        A `concurrent.futures` executor or a Dask client. The numbers do not depend on it.
    progress
        Whether to show a progress bar on standard error.

    References
    ----------
    N. D. Gagunashvili, "Chi-square goodness of fit tests for weighted histograms" (2015),
    eqs. (80) to (83).

    Examples
    --------
    >>> flat = Experiment.from_densities("uniform", "uniform", [0, 1, 2, 3], rival=np.exp)
    >>> study = size_and_power(flat, 300, methods="pearson", runs=4000, rng=0)
    >>> print(0.04 < study["size"][0] < 0.06, study["power"][0])
    True 1.0
    """
    if not isinstance(experiment, Experiment):
        raise InputTypeError(
            f"experiment is a {type(experiment).__name__}. "
            "Build one with Experiment.from_densities or Experiment.from_events."
        )
    numbers = [number_of_events(n) for n in np.ravel(events).tolist()]
    if not numbers:
        raise InputError("events is empty. Give one number of events or more.")
    alphas = as_floats(alpha, "alpha").ravel()
    if not alphas.size or not ((alphas > 0) & (alphas < 1)).all():
        raise InputError(f"alpha is {alpha!r}. Give a probability between 0 and 1, such as 0.05.")
    names = _chosen(methods, experiment, poisson=poisson)
    runner = StudyRunner.of(runs, rng, executor, progress=progress)
    settings = [StudySetting(experiment, n, names, poisson, rate) for n in numbers]
    rows = sorted(measure(settings, alphas, runner), key=lambda row: names.index(row["method"]))
    title = f"{experiment.p.size} bins, {'Poisson' if poisson else 'fixed'} number of events"
    return Study._of(f"Rejection rates: {title}", rows, runner, figure="rejections")


@dataclass(frozen=True)
class StudySetting:
    """Methods that are all run on the same histograms. `labels` head their rows."""

    experiment: Experiment
    events: int
    methods: tuple[str, ...]
    poisson: bool = False
    rate: bool = False
    labels: Row = field(default_factory=dict)

    @property
    def hypotheses(self) -> list[Floats]:
        """The true one, then the rival if there is one."""
        return [p for p in (self.experiment.p, self.experiment.rival) if p is not None]

    def given_total(self, method: str) -> bool:
        """Whether this method is told the expected sum of weights."""
        use = METHODS[method].total
        return use in (TotalUse.NEEDED, TotalUse.ASSUMED) or (
            use is TotalUse.OPTIONAL and self.rate
        )

    def __call__(self, runs: int, rng: np.random.Generator) -> Floats:
        """Logarithms of the p-values, by method, hypothesis and run."""
        experiment = self.experiment
        sumw, sumw2, n = experiment.draw(self.events, runs, poisson=self.poisson, rng=rng)
        sample = Sample.of(sumw, sumw2, experiment.p, n=n, shape=experiment._shape)
        weight = experiment._mean_weight / sample.unit
        pvalues = np.empty((len(self.methods), len(self.hypotheses), runs))
        for i, name in enumerate(self.methods):
            # The tests for a known n take each histogram's own.
            own = METHODS[name].total is TotalUse.ASSUMED
            total = weight * (n if own else self.events * experiment._probabilities.sum())
            told = replace(sample, total=total if self.given_total(name) else None)
            for j, p in enumerate(self.hypotheses):
                tested = replace(told, p=np.broadcast_to(p, sumw.shape))
                pvalues[i, j] = run_test(METHODS[name], tested).log_pvalue
        return pvalues


def measure(settings: Sequence[StudySetting], alphas: Floats, runner: StudyRunner) -> Iterator[Row]:
    """One row for each setting, method and alpha."""
    points = [StudyPoint(f"{s.labels} {s.events}", s.experiment.p.size, s) for s in settings]
    for chunks, setting in zip(runner.run(points), settings, strict=True):
        tallies = [[Tally(alphas) for _ in setting.hypotheses] for _ in setting.methods]
        for chunk in chunks:
            for i, j in np.ndindex(chunk.shape[:2]):
                tallies[i][j].add(chunk[i, j])
        for name, (null, *rivals) in zip(setting.methods, tallies, strict=True):
            rates = {"size": null.rates}
            for rival in rivals:
                rates |= {"power": rival.power_against(null), "nominal_power": rival.rates}
            for k, alpha in enumerate(alphas.tolist()):
                row = {**setting.labels, "method": name, "total_given": setting.given_total(name)}
                row |= {"events": setting.events, "alpha": alpha}
                for column, values in rates.items():
                    row[column] = fraction = float(values[k])
                    row[f"{column}_error"] = _binomial_error(fraction, runner.runs)
                row["untestable"] = null.untestable
                if rivals:
                    row["rival_untestable"] = rivals[0].untestable
                yield row


def _binomial_error(fraction: float, runs: int) -> float:
    """The standard error of a fraction of so many runs."""
    return float(np.sqrt(fraction * (1 - fraction) / runs))


def _chosen(methods: Any, experiment: Experiment, *, poisson: bool) -> tuple[str, ...]:
    usable = [n for n, m in METHODS.items() if m.contents is not AcceptedContents.COUNTS]
    usable = list(METHODS) if experiment._is_unweighted else usable
    if methods is None:
        return tuple(
            n
            for n in usable
            if n != "robust" and (poisson or METHODS[n].total is not TotalUse.NEEDED)
        )
    names = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
    for name in names or [methods]:
        if name not in usable:
            known = isinstance(name, str) and name in METHODS
            why = ", which needs counts, and these events are weighted" if known else ""
            raise InputError(f"methods has {name!r}{why}. Choose from: {', '.join(usable)}.")
    return tuple(dict.fromkeys(names))


class Tally:
    """The p-values of one method under one hypothesis. An untestable run never rejects."""

    def __init__(self, alphas: Floats) -> None:
        self.alphas = alphas
        self.runs = 0
        self.rejected = np.zeros(alphas.size)
        self.counts = np.zeros(_BINS)  # the smallest p-values first

    def add(self, log_pvalues: Floats) -> None:
        """Count more runs."""
        self.runs += log_pvalues.size
        tested = log_pvalues[~np.isnan(log_pvalues)]
        self.rejected += (tested < np.log(self.alphas)[:, None]).sum(1)
        depth = np.log(np.clip(-tested, np.exp(-_HALF_RANGE), np.exp(_HALF_RANGE)))
        bins = ((_HALF_RANGE - depth) / (2 * _HALF_RANGE) * (_BINS - 1)).astype(np.intp)
        np.add.at(self.counts, bins, 1.0)

    @property
    def untestable(self) -> float:
        """The fraction of runs that gave no p-value."""
        return 1 - float(self.counts.sum()) / self.runs

    @property
    def rates(self) -> Floats:
        """The fraction of runs with p under each alpha: (80) or (81)."""
        return self.rejected / self.runs if self.counts.any() else self.alphas * np.nan

    def power_against(self, null: Tally) -> Floats:
        """The power at the critical value that gives `null` a size of alpha: (82) and (83).

        The bin that holds the critical value is split in proportion, which also breaks ties.
        """
        of_null, of_rival = (np.append(0, tally.counts.cumsum()) for tally in (null, self))
        allowed = self.alphas * null.runs
        critical = np.minimum(np.searchsorted(of_null, allowed) - 1, _BINS - 1)
        part = (allowed - of_null[critical]) / np.maximum(null.counts[critical], 1)
        power = (of_rival[critical] + part * self.counts[critical]) / self.runs
        return np.where(allowed <= of_null[-1], power, np.nan)
