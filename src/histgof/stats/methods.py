"""Every method, declared once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Generic, TypeVar

from histgof._util.arrays import Floats
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.sample import Sample
from histgof.stats.cumulative.one_sample import against_hypothesis
from histgof.stats.cumulative.statistics import anderson_darling, kolmogorov_smirnov
from histgof.stats.default import pearson_or_robust
from histgof.stats.published import almeida, gagunashvili
from histgof.stats.published.heuristic import heuristic
from histgof.stats.published.pearson import pearson
from histgof.stats.published.validity import COCHRAN, FIVE_EXPECTED, TWENTY_FIVE, Rule
from histgof.stats.robust.one_sample import robust
from histgof.stats.two_sample import root
from histgof.stats.two_sample.cumulative import against_each_other
from histgof.stats.two_sample.pair import Pair
from histgof.stats.two_sample.robust import robust as robust_pair

Input = TypeVar("Input", Sample, Pair)


class Total(Enum):
    """What a method does with the expected sum of weights, or with the expected ratio a/b."""

    UNUSED = "not used"
    OPTIONAL = "optional"
    ASSUMED = "n unless given"
    NEEDED = "needed"


class Contents(Enum):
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
    contents: Contents = Contents.SIGNED
    total: Total = Total.OPTIONAL
    ndf: str = "m; one less without total"
    rule: Rule | None = None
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


_own = partial(Method, reference="this project, unpublished", ranks_by_pvalue=True)
_cumulative = partial(
    _own,
    reference="this project's weighted form, unpublished",
    ndf="m; one less without total; not used",
    needs_order=True,
)
_counts = partial(Method, contents=Contents.COUNTS, rule=FIVE_EXPECTED)
_positive = partial(Method, contents=Contents.POSITIVE, rule=FIVE_EXPECTED)
_normalized = partial(
    _positive,
    total=Total.ASSUMED,
    ndf="m - 1",
    needs_n=True,
    always_loses_one=True,
    diagnostics=gagunashvili.eigenvalues,
)
_unnormalized = partial(_positive, total=Total.UNUSED, ndf="m - 2", needs_n=True)
_root = partial(
    Method,
    reference="ROOT's TH1::Chi2Test",
    contents=Contents.ANY,
    total=Total.UNUSED,
    ranks_by_pvalue=True,
)
_2015, _2000 = "Gagunashvili 2015", "Almeida et al. 2000"

_ONE_HISTOGRAM: list[Method[Sample]] = [
    _own("auto", pearson_or_robust),
    _own("robust", robust, ndf="matched to the moments"),
    _counts("pearson", pearson, f"{_2015}, (23)", total=Total.UNUSED, ndf="m - 1", rule=COCHRAN),
    Method(
        "heuristic",
        heuristic,
        "Gagunashvili 2008, (9)",
        contents=Contents.ANY,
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
    _counts("poisson", pearson, f"{_2015}, (72)", total=Total.NEEDED, ndf="m", rule=COCHRAN),
    _positive("corr0", gagunashvili.corr0, f"{_2015}, (74)", total=Total.NEEDED, ndf="m"),
    _positive("corr", gagunashvili.corr, f"{_2015}, (75)", total=Total.UNUSED, ndf="m - 1"),
    Method(
        "neyman",
        almeida.neyman,
        f"{_2000}, (1)",
        contents=Contents.ANY,
        ndf="filled bins; one less without total",
        rule=TWENTY_FIVE,
    ),
    _counts("baker-cousins", almeida.baker_cousins, f"{_2000}, (2)"),
    _counts("almeida", almeida.almeida, f"{_2000}, (25)"),
    _counts(
        "almeida-binomial",
        almeida.almeida_binomial,
        f"{_2000}, (A.10)",
        total=Total.UNUSED,
        ndf="m - 1",
    ),
    _cumulative("ks", partial(against_hypothesis, distance=kolmogorov_smirnov)),
    _cumulative("ad", partial(against_hypothesis, distance=anderson_darling)),
]
_TWO_HISTOGRAMS: list[Method[Pair]] = [
    _own("robust", robust_pair, symmetric=True),
    _cumulative("ks", partial(against_each_other, distance=kolmogorov_smirnov), symmetric=True),
    _cumulative("ad", partial(against_each_other, distance=anderson_darling), symmetric=True),
    _root("root", root.chosen),
    _root("root-uu", root.unweighted),
    _root("root-uw", root.mixed),
    _root("root-ww", root.weighted),
    _root("root-norm", root.normalised),
]

METHODS = {method.name: method for method in _ONE_HISTOGRAM}
PAIR_METHODS = {method.name: method for method in _TWO_HISTOGRAMS}
PAIR_METHODS = {"auto": PAIR_METHODS["robust"], **PAIR_METHODS}
