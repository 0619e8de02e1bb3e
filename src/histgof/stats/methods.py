"""Every method, declared once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Generic, TypeVar

from histgof._util.arrays import Floats
from histgof.stats.cumulative import Distance, anderson_darling, cumulative_test, kolmogorov_smirnov
from histgof.stats.default.chi2 import robust_pair_test as robust_pair
from histgof.stats.default.chi2 import robust_test
from histgof.stats.default.combination import default_pair_test, default_test, window_test
from histgof.stats.default.differences import Differences
from histgof.stats.default.one_sample import fit_null_model
from histgof.stats.default.two_sample import pair_differences
from histgof.stats.outcome import Outcome
from histgof.stats.published import almeida, gagunashvili
from histgof.stats.published.chi2test import chosen, mixed, normalised, unweighted, weighted
from histgof.stats.published.classic import (
    COCHRAN,
    FIVE_EXPECTED,
    TWENTY_FIVE,
    ValidityRule,
    heuristic,
    pearson,
)
from histgof.stats.sample import Pair, Sample

Input = TypeVar("Input", Sample, Pair)


class TotalUse(Enum):
    """What a method does with the expected sum of weights, or with the expected ratio a/b."""

    UNUSED = "not used"
    OPTIONAL = "optional"
    ASSUMED = "n unless given"
    NEEDED = "needed"


class AcceptedContents(Enum):
    """Which histograms a method can take."""

    COUNTS = "counts"
    POSITIVE = "positive bins"
    SIGNED = "any weights"
    ANY = "any"  # even bins with content and no variance, for which it has a rule of its own


@dataclass(frozen=True)
class Method(Generic[Input]):
    """A test of one histogram or of two: how it is computed, what it needs, and its source."""

    name: str
    compute: Callable[[Input], Outcome]
    reference: str
    contents: AcceptedContents = AcceptedContents.SIGNED
    total: TotalUse = TotalUse.OPTIONAL
    ndf: str = "m; one less without total"
    rule: ValidityRule | None = None
    needs_n: bool = False
    needs_order: bool = False
    # Whether a given total costs a degree of freedom all the same.
    always_loses_one: bool = False
    # Whether toys are ranked by their p-values, as their statistics are not comparable.
    ranks_by_pvalue: bool = False
    # Whether b against a gives what a against b does.
    symmetric: bool = False
    # Estimates that cost too much to make for every toy.
    diagnostics: Callable[[Input], dict[str, Floats]] | None = None


def _differences(batch: Sample | Pair) -> Differences:
    return pair_differences(batch) if isinstance(batch, Pair) else fit_null_model(batch).differences


def _window(batch: Sample | Pair) -> Outcome:
    return window_test(_differences(batch))


def _running_sum(batch: Sample | Pair, distance: Distance) -> Outcome:
    fitted = differences = _differences(batch)
    if not differences.fits_total:
        free = replace(batch, ratio=None) if isinstance(batch, Pair) else replace(batch, total=None)
        fitted = _differences(free)
    return cumulative_test(differences, fitted, distance)


_own = partial(Method, reference="this project, unpublished", ranks_by_pvalue=True)
_cumulative = partial(
    _own,
    reference="this project's weighted form, unpublished",
    ndf="m; one less without total; not used",
    needs_order=True,
)
_counts = partial(Method, contents=AcceptedContents.COUNTS, rule=FIVE_EXPECTED)
_positive = partial(Method, contents=AcceptedContents.POSITIVE, rule=FIVE_EXPECTED)
_normalized = partial(
    _positive,
    total=TotalUse.ASSUMED,
    ndf="m - 1",
    needs_n=True,
    always_loses_one=True,
    diagnostics=gagunashvili.eigenvalues,
)
_unnormalized = partial(_positive, total=TotalUse.UNUSED, ndf="m - 2", needs_n=True)
_root = partial(
    Method,
    reference="ROOT's TH1::Chi2Test",
    contents=AcceptedContents.ANY,
    total=TotalUse.UNUSED,
    ranks_by_pvalue=True,
)
_2015, _2000 = "Gagunashvili 2015", "Almeida et al. 2000"

_ONE_HISTOGRAM: list[Method[Sample]] = [
    _own("auto", default_test, ndf="that of its χ² part"),
    _own("robust", robust_test, ndf="matched to the moments"),
    _counts("pearson", pearson, f"{_2015}, (23)", total=TotalUse.UNUSED, ndf="m - 1", rule=COCHRAN),
    Method(
        "heuristic",
        heuristic,
        "Gagunashvili 2008, (9)",
        contents=AcceptedContents.ANY,
        ndf="filled bins - 1",
        rule=TWENTY_FIVE,
        always_loses_one=True,
    ),
    _normalized("normalized", gagunashvili.normalized, f"{_2015}, (54)"),
    _normalized(
        "normalized-median",
        partial(gagunashvili.normalized, median=True),
        f"{_2015}, (50)",
        rule=COCHRAN,
    ),
    _unnormalized("unnormalized", gagunashvili.unnormalized, f"{_2015}, (61)"),
    _unnormalized(
        "unnormalized-median",
        partial(gagunashvili.unnormalized, median=True),
        f"{_2015}, (63)",
        rule=COCHRAN,
    ),
    _counts("poisson", pearson, f"{_2015}, (72)", total=TotalUse.NEEDED, ndf="m", rule=COCHRAN),
    _positive("corr0", gagunashvili.corr0, f"{_2015}, (74)", total=TotalUse.NEEDED, ndf="m"),
    _positive("corr", gagunashvili.corr, f"{_2015}, (75)", total=TotalUse.UNUSED, ndf="m - 1"),
    Method(
        "neyman",
        almeida.neyman,
        f"{_2000}, (1)",
        contents=AcceptedContents.ANY,
        ndf="filled bins; one less without total",
        rule=TWENTY_FIVE,
    ),
    _counts("baker-cousins", almeida.baker_cousins, f"{_2000}, (2)"),
    _counts("almeida", almeida.almeida, f"{_2000}, (25)"),
    _counts(
        "almeida-binomial",
        almeida.almeida_binomial,
        f"{_2000}, (A.10)",
        total=TotalUse.UNUSED,
        ndf="m - 1",
    ),
    _cumulative("ks", partial(_running_sum, distance=kolmogorov_smirnov)),
    _cumulative("ad", partial(_running_sum, distance=anderson_darling)),
    _own("window", _window, ndf="m; one less without total; not used"),
]
_TWO_HISTOGRAMS: list[Method[Pair]] = [
    _own("auto", default_pair_test, symmetric=True),
    _own("robust", robust_pair, symmetric=True),
    _own("window", _window, symmetric=True),
    _cumulative("ks", partial(_running_sum, distance=kolmogorov_smirnov), symmetric=True),
    _cumulative("ad", partial(_running_sum, distance=anderson_darling), symmetric=True),
    _root("root", chosen),
    _root("root-uu", unweighted),
    _root("root-uw", mixed),
    _root("root-ww", weighted),
    _root("root-norm", normalised),
]

METHODS = {method.name: method for method in _ONE_HISTOGRAM}
PAIR_METHODS = {method.name: method for method in _TWO_HISTOGRAMS}
