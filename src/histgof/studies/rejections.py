"""How often each method rejects a true hypothesis, and how often a false one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError, InputTypeError
from histgof.stats.core.sample import Sample
from histgof.stats.methods import METHODS, Contents, Total
from histgof.stats.run.one_sample import run_test
from histgof.studies.experiment import Experiment, number_of_events
from histgof.studies.runner import Point, Runner
from histgof.studies.study import Row, Study
from histgof.studies.tally import Tally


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
    runner = Runner.of(runs, rng, executor, progress=progress)
    settings = [Setting(experiment, n, names, poisson, rate) for n in numbers]
    rows = sorted(measure(settings, alphas, runner), key=lambda row: names.index(row["method"]))
    title = f"{experiment.p.size} bins, {'Poisson' if poisson else 'fixed'} number of events"
    return Study._of(f"Rejection rates: {title}", rows, runner, figure="rejections")


@dataclass(frozen=True)
class Setting:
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
        return use in (Total.NEEDED, Total.ASSUMED) or (use is Total.OPTIONAL and self.rate)

    def __call__(self, runs: int, rng: np.random.Generator) -> Floats:
        """Logarithms of the p-values, by method, hypothesis and run."""
        experiment = self.experiment
        sumw, sumw2, n = experiment.draw(self.events, runs, poisson=self.poisson, rng=rng)
        sample = Sample.of(sumw, sumw2, experiment.p, n=n, shape=experiment._shape)
        weight = experiment._mean_weight / sample.unit
        found = np.empty((len(self.methods), len(self.hypotheses), runs))
        for i, name in enumerate(self.methods):
            # The tests for a known n take each histogram's own.
            own = METHODS[name].total is Total.ASSUMED
            total = weight * (n if own else self.events * experiment._probabilities.sum())
            told = replace(sample, total=total if self.given_total(name) else None)
            for j, p in enumerate(self.hypotheses):
                tested = replace(told, p=np.broadcast_to(p, sumw.shape))
                found[i, j] = run_test(METHODS[name], tested).log_pvalue
        return found


def measure(settings: Sequence[Setting], alphas: Floats, runner: Runner) -> Iterator[Row]:
    """One row for each setting, method and alpha."""
    points = [Point(f"{s.labels} {s.events}", s.experiment.p.size, s) for s in settings]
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
    usable = [n for n, m in METHODS.items() if m.contents is not Contents.COUNTS]
    usable = list(METHODS) if experiment._is_unweighted else usable
    if methods is None:
        return tuple(
            n for n in usable if n != "robust" and (poisson or METHODS[n].total is not Total.NEEDED)
        )
    names = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
    for name in names or [methods]:
        if name not in usable:
            known = isinstance(name, str) and name in METHODS
            why = ", which needs counts, and these events are weighted" if known else ""
            raise InputError(f"methods has {name!r}{why}. Choose from: {', '.join(usable)}.")
    return tuple(dict.fromkeys(names))
