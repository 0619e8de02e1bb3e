"""The built-in models: peaks, backgrounds, and sums of them such as "gauss+exponential".

The `SHAPES` are exactly as Almeida, Barbi and do Vale print them in (26) to (28).
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from scipy import special

from histgof._util.arrays import Floats
from histgof.errors import InputError
from histgof.notes import Text

Span = tuple[float, float]  # the lowest and the highest edge of the fitted bins


@dataclass(frozen=True)
class PeakShape:
    """A peak at `mu` with a width set by `sigma`, as functions of h = (x - mu) / sigma.

    The survival function `sf` is 1 - `cdf`, without the loss of digits in the upper tail.
    """

    density: Callable[[Floats], Floats]
    cdf: Callable[[Floats], Floats]
    sf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    note: str

    def __call__(self, x: Floats, mu: float, sigma: float) -> Floats:
        """The density at `x`; NaN unless `sigma` is positive."""
        return self.density(_standardised(x, mu, sigma)) / sigma

    def integrals(self, edges: Floats, mu: float, sigma: float) -> Floats:
        """The probability of each bin."""
        h = _standardised(edges, mu, sigma)
        return np.where(h[:-1] > 0, -np.diff(self.sf(h)), np.diff(self.cdf(h)))

    def start(self, edges: Floats, sumw: Floats) -> dict[str, float]:
        """The values that match the quartiles of the histogram, which long tails do not upset."""
        levels = np.array([0.25, 0.5, 0.75])
        filled = np.concatenate([[0], np.cumsum(np.maximum(sumw, 0))])
        finite = edges[np.isfinite(edges)]
        seen = np.interp(levels * filled[-1], filled, np.clip(edges, finite[0], finite[-1]))
        standard = self.quantile(levels)
        sigma = (seen[2] - seen[0]) / (standard[2] - standard[0]) or np.ptp(finite)
        return {"mu": float(seen[1] - sigma * standard[1]), "sigma": float(sigma)}


def _standardised(x: Floats, mu: float, sigma: float) -> Floats:
    return (x - mu) / (sigma if sigma > 0 else np.nan)


_ROOT2 = np.sqrt(2)

SHAPES = {
    "gauss": PeakShape(
        lambda h: np.exp(-(h**2) / 2) / np.sqrt(2 * np.pi),
        special.ndtr,
        lambda h: special.ndtr(-h),
        special.ndtri,
        "",
    ),
    "breit-wigner": PeakShape(
        lambda h: _ROOT2 / np.pi / (2 + h**2),
        lambda h: np.arctan2(_ROOT2, -h) / np.pi,
        lambda h: np.arctan2(_ROOT2, h) / np.pi,
        lambda q: _ROOT2 * np.tan(np.pi * (q - 0.5)),
        "The shape is 1 / (2 sigma² + (x - mu)²), as Almeida et al. print it: "
        "its full width at half maximum is 2√2 sigma.",
    ),
    "moyal": PeakShape(
        lambda h: np.exp(-h - np.exp(-h)),
        lambda h: np.exp(-np.exp(-h)),
        lambda h: -np.expm1(-np.exp(-h)),
        lambda q: -np.log(-np.log(q)),
        "The shape is exp(-h - exp(-h)) with h = (x - mu) / sigma, as Almeida et al. print it. "
        "The usual Moyal density, SciPy's too, has half that exponent.",
    ),
}


def crystal_ball(x: Floats, mu: float, sigma: float, alpha: float, n: float) -> Floats:
    """A Gaussian that turns into a power law |alpha| sigmas from its mean.

    As in ROOT, the tail is on the low side for a positive alpha, and otherwise on the high side.
    """
    h, a = (x - mu) / sigma * np.sign(alpha), abs(alpha)
    tail = -(a**2) / 2 - n * np.log1p(a / n * np.maximum(-h - a, 0))
    return np.asarray(np.exp(np.where(h > -a, -(h**2) / 2, tail)))


def voigt(x: Floats, mu: float, sigma: float, width: float) -> Floats:
    """A Breit-Wigner of full `width` at half maximum, convolved with a Gaussian."""
    return special.voigt_profile(x - mu, sigma, width / 2)


def exponential(x: Floats, slope: float, *, span: Span) -> Floats:
    """exp(slope x), divided by its highest value so that it cannot overflow."""
    return np.exp(slope * (x - span[int(slope > 0)]))


def polynomial(x: Floats, *coefficients: float, span: Span) -> Floats:
    """1 + Σ c_k T_k(u), with Chebyshev polynomials T_k and u from -1 to 1, as in RooChebychev."""
    u = (2 * x - span[0] - span[1]) / (span[1] - span[0])
    return np.asarray(chebyshev.chebval(u, [1, *coefficients]))


@dataclass(frozen=True)
class CurveTerm:
    """One term of a model. A background's `density` also takes the fit's `span`.

    `roles` are the usual names of its parameters, and `number` tells like components apart.
    """

    family: str
    density: Callable[..., Floats]
    roles: tuple[str, ...]
    number: str = ""

    @property
    def is_peak(self) -> bool:
        """Whether it has a position and a width."""
        return "mu" in self.roles

    @property
    def name(self) -> str:
        """Its name among the result's `samples`."""
        return self.family + self._suffix

    @property
    def parameters(self) -> dict[str, str]:
        """The name of each parameter of its shape, by role."""
        return {role: role + self._suffix for role in self.roles}

    @property
    def yield_name(self) -> str:
        """The name of its yield, where it is part of a sum."""
        return f"{self.family.replace('-', '_')}_yield{self._suffix}"

    def guess(self, edges: Floats, sumw: Floats) -> dict[str, float]:
        """Rough values of its parameters, as if it made up the whole histogram."""
        by_role = {"alpha": 1.5, "n": 4.0}
        if self.is_peak:
            by_role |= SHAPES.get(self.family, SHAPES["gauss"]).start(edges, sumw)
            by_role["width"] = by_role["sigma"]
        elif "slope" in self.roles:
            # Of two exponentials the second starts steeper, or no fit could tell them apart.
            by_role["slope"] = _slope(edges, sumw) * int(self.number or 1)
        return {name: by_role.get(role, 0.0) for role, name in self.parameters.items()}

    @property
    def _suffix(self) -> str:
        return self.number and f"_{self.number}"


def _slope(edges: Floats, sumw: Floats) -> float:
    """The slope of a straight line through the logarithm of the contents per unit of x."""
    if (filled := sumw > 0).sum() < 2:
        return 0.0
    x, heights = (edges[:-1] + edges[1:]) / 2, sumw / np.diff(edges)
    return float(
        Polynomial.fit(x[filled], np.log(heights[filled]), 1, w=sumw[filled] ** 0.5).deriv()(0)
    )


FAMILIES = {
    component.family: component
    for component in (
        *(CurveTerm(name, shape, ("mu", "sigma")) for name, shape in SHAPES.items()),
        CurveTerm("crystal-ball", crystal_ball, ("mu", "sigma", "alpha", "n")),
        CurveTerm("voigt", voigt, ("mu", "sigma", "width")),
        CurveTerm("exponential", exponential, ("slope",)),
    )
}

CHOICES = f"{', '.join(FAMILIES)}, pol0 to pol9"


def components_of(model: str) -> tuple[CurveTerm, ...]:
    """The terms that the name of a model lists. Those that share a parameter are numbered."""
    terms = [_component(word.strip().lower(), model) for word in model.split("+")]
    if sum(component.density is polynomial for component in terms) > 1:
        template = "`model` is {model!r}, but a sum of polynomials is one polynomial. Keep one."
        raise InputError(Text(template, model=model))
    uses = Counter(role for component in terms for role in component.roles)
    numbers: Counter[bool] = Counter()
    for index, component in enumerate(terms):
        if any(uses[role] > 1 for role in component.roles):
            numbers[component.is_peak] += 1
            terms[index] = replace(component, number=str(numbers[component.is_peak]))
    return tuple(terms)


def _component(word: str, model: str) -> CurveTerm:
    if degree := re.fullmatch(r"pol(?:y|ynomial)?([0-9])", word):
        roles = tuple(f"c{k + 1}" for k in range(int(degree[1])))
        return CurveTerm(f"pol{degree[1]}", polynomial, roles)
    for family, component in FAMILIES.items():
        if re.sub("[-_]", "", word) == family.replace("-", ""):
            return component
    raise InputError(
        Text(
            "`model` is {model!r}. Give a function, one of {choices}, "
            "or a sum of those such as gauss+exponential.",
            model=model,
            choices=CHOICES,
        )
    )
