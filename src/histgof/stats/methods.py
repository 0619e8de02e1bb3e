"""Every method, declared once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

from histgof._util.arrays import Floats
from histgof.stats import chisquare, default, multinomial
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.sample import Sample
from histgof.stats.cumulative import distances as cumulative
from histgof.stats.published import almeida as likelihood
from histgof.stats.published.validity import COCHRAN, FIVE_EXPECTED, TWENTY_FIVE, Rule


class Total(Enum):
    """What a method does with the expected sum of weights."""

    UNUSED = "not used"
    OPTIONAL = "optional"
    ASSUMED = "n unless given"
    NEEDED = "needed"


class Contents(Enum):
    """What a method can take."""

    COUNTS = "counts"
    POSITIVE = "positive bins"
    VARIANCES = "any"  # even bins with content and no variance, which it skips
    SIGNED = "any weights"


@dataclass(frozen=True)
class Method:
    """A test: how it is computed, what it needs, when it is valid, and where it is from."""

    name: str
    compute: Callable[[Sample], Outcome]
    contents: Contents
    total: Total
    ndf: str
    rule: Rule | None
    reference: str
    needs_n: bool = False
    needs_order: bool = False
    # With a given total, whether ndf is the full number of bins.
    keeps_all_degrees: bool = True
    diagnose: Callable[[Sample], dict[str, Floats]] | None = None


_FITTED = "m; one less without total"
_normalized = partial(
    Method,
    contents=Contents.POSITIVE,
    total=Total.ASSUMED,
    ndf="m - 1",
    needs_n=True,
    keeps_all_degrees=False,
    diagnose=multinomial.eigenvalues,
)
_unnormalized = partial(
    Method, contents=Contents.POSITIVE, total=Total.UNUSED, ndf="m - 2", needs_n=True
)
_ordered = partial(
    Method,
    contents=Contents.SIGNED,
    total=Total.OPTIONAL,
    ndf="m; one less without total; not used",
    rule=None,
    reference="this project's weighted form, unpublished",
    needs_order=True,
)

# fmt: off
METHODS = {method.name: method for method in (
    Method("robust", default.robust, Contents.SIGNED, Total.OPTIONAL,
           "matched to the moments", None, "this project, unpublished"),
    Method("pearson", chisquare.corr0, Contents.COUNTS, Total.UNUSED,
           "m - 1", COCHRAN, "Gagunashvili 2015, (23)"),
    Method("heuristic", chisquare.heuristic, Contents.VARIANCES, Total.OPTIONAL,
           "filled bins - 1", TWENTY_FIVE, "Gagunashvili 2008, (9)", keeps_all_degrees=False),
    _normalized("normalized", multinomial.normalized,
                rule=FIVE_EXPECTED, reference="Gagunashvili 2015, (54)"),
    _normalized("normalized-median", partial(multinomial.normalized, median=True),
                rule=COCHRAN, reference="Gagunashvili 2015, (50)"),
    _unnormalized("unnormalized", multinomial.unnormalized,
                  rule=FIVE_EXPECTED, reference="Gagunashvili 2015, (61)"),
    _unnormalized("unnormalized-median", partial(multinomial.unnormalized, median=True),
                  rule=COCHRAN, reference="Gagunashvili 2015, (63)"),
    Method("poisson", chisquare.corr0, Contents.COUNTS, Total.NEEDED,
           "m", COCHRAN, "Gagunashvili 2015, (72)"),
    Method("corr0", chisquare.corr0, Contents.POSITIVE, Total.NEEDED,
           "m", FIVE_EXPECTED, "Gagunashvili 2015, (74)"),
    Method("corr", chisquare.corr, Contents.POSITIVE, Total.UNUSED,
           "m - 1", FIVE_EXPECTED, "Gagunashvili 2015, (75)"),
    Method("neyman", chisquare.neyman, Contents.VARIANCES, Total.OPTIONAL,
           "filled bins; one less without total", TWENTY_FIVE, "Almeida et al. 2000, (1)"),
    Method("baker-cousins", likelihood.baker_cousins, Contents.COUNTS, Total.OPTIONAL,
           _FITTED, FIVE_EXPECTED, "Almeida et al. 2000, (2)"),
    Method("almeida", likelihood.almeida, Contents.COUNTS, Total.OPTIONAL,
           _FITTED, FIVE_EXPECTED, "Almeida et al. 2000, (25)"),
    Method("almeida-binomial", likelihood.almeida_binomial, Contents.COUNTS, Total.UNUSED,
           "m - 1", FIVE_EXPECTED, "Almeida et al. 2000, (A.10)"),
    _ordered("ks", partial(cumulative.against_hypothesis, distance=cumulative.kolmogorov_smirnov)),
    _ordered("ad", partial(cumulative.against_hypothesis, distance=cumulative.anderson_darling)),
)}
# fmt: on
