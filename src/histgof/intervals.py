"""The approximate 68% intervals of Almeida, Barbi and do Vale, and their densities.

Each rests on a change of variable, from the mean or efficiency x to z, that makes the likelihood
nearly Gaussian. All arguments broadcast. Equation numbers are those of the paper,
Nucl. Instrum. Meth. A 449 (2000) 383.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError
from histgof.stats.published.almeida import deviance

__all__ = ["binomial", "binomial_density", "binomial_z", "poisson", "poisson_density", "poisson_z"]

_STIRLING = 50  # from here on, three terms of the series are exact to rounding


def poisson_z(k: ArrayLike) -> tuple[Floats, Floats]:
    """The limits √(4k + 2) ∓ 1 on z = 2√x after `k` events: Almeida et al. 2000, eq. (21).

    Examples
    --------
    >>> np.round(poisson_z(2), 3).tolist()
    [2.162, 4.162]
    """
    peak = 2 * np.sqrt(_events(k, "k") + 0.5)
    return peak - 1, peak + 1


def poisson(k: ArrayLike) -> tuple[Floats, Floats]:
    """The limits (√(k + ½) ∓ ½)² on a Poisson mean after `k` events: Almeida et al., eq. (22).

    Examples
    --------
    >>> np.round(poisson(2), 3).tolist()
    [1.169, 4.331]
    """
    low, high = poisson_z(k)
    return (low / 2) ** 2, (high / 2) ** 2


@np.errstate(all="ignore")
def poisson_density(z: ArrayLike, k: ArrayLike) -> Floats:
    """The density of z = 2√x after `k` events: Almeida et al. 2000, eq. (20).

    It is (z/2)^(2k + 1) exp(-z²/4) / k!, and 0 for negative z.

    Examples
    --------
    >>> print(f"{poisson_density(2, 0):.4f}")  # 1/e
    0.3679
    """
    at, events = _together(z=_points(z), k=_events(k, "k"))
    return np.exp(_log_density(events, np.maximum(at / 2, 0.0) ** 2))


def binomial_z(k: ArrayLike, n: ArrayLike) -> tuple[Floats, Floats]:
    """The limits on z = arcsin(2x - 1) when `k` of `n` trials pass: Almeida et al., eq. (A.9).

    They are arcsin[(2k - n)/(n + 1)] ∓ 1/√(n + 1).

    Examples
    --------
    >>> np.round(binomial_z(12, 24), 3).tolist()
    [-0.2, 0.2]
    """
    low, high = _half_angles(k, n)
    return 2 * low - np.pi / 2, 2 * high - np.pi / 2


def binomial(k: ArrayLike, n: ArrayLike) -> tuple[Floats, Floats]:
    """The limits on an efficiency when `k` of `n` trials pass: Almeida et al. 2000, eq. (A.9).

    They are x = (1 + sin z)/2 at the limits of `binomial_z`, and never reach 0 or 1.

    Examples
    --------
    >>> np.round(binomial(12, 24), 3).tolist()
    [0.401, 0.599]
    """
    low, high = _half_angles(k, n)
    return np.sin(low) ** 2, np.sin(high) ** 2


@np.errstate(all="ignore")
def binomial_density(z: ArrayLike, k: ArrayLike, n: ArrayLike) -> Floats:
    """The density of z = arcsin(2x - 1) when `k` of `n` trials pass: Almeida et al., eq. (A.7).

    It is (n + 1) C(n, k) x^(k + ½) (1 - x)^(n - k + ½), and 0 beyond ±π/2.

    Examples
    --------
    >>> print(f"{binomial_density(0, 1, 2):.4f}")
    0.7500
    """
    passed, trials = _passed_of(k, n)
    at, passed, failed = _together(z=_points(z), k=passed, n=trials - passed)
    angle = np.where(np.abs(at) >= np.pi / 2, 0.0, at / 2 + np.pi / 4)
    # Two Poisson densities, given that their means add up to n + 1.
    mean = passed + failed + 1
    return np.exp(
        _log_density(passed, mean * np.sin(angle) ** 2)
        + _log_density(failed, mean * np.cos(angle) ** 2)
        - _log_density(mean, mean)
        + np.log(mean) / 2
    )


def _log_density(k: Floats, mean: Floats) -> Floats:
    """The logarithm of (20), from its peak down, so that no huge terms have to cancel."""
    m = k + 0.5
    stirling = (1 - (7 / 120 - 31 / 1680 / m**2) / m**2) / m / 24 - np.log(2 * np.pi) / 2
    peak = np.where(m < _STIRLING, m * np.log(m) - m - special.gammaln(k + 1), stirling)
    return np.where(np.isinf(mean / m), -np.inf, peak - deviance(m, mean) / 2)


def _half_angles(k: ArrayLike, n: ArrayLike) -> tuple[Floats, Floats]:
    """(A.9) in z/2 + π/4 = arcsin √x, which keeps small efficiencies accurate."""
    passed, trials = _passed_of(k, n)
    peak = np.arctan2(np.sqrt(passed + 0.5), np.sqrt(trials - passed + 0.5))
    width = 0.5 / np.sqrt(trials + 1)
    return peak - width, peak + width


def _points(z: ArrayLike) -> Floats:
    points = as_floats(z, "z")
    if np.isnan(points).any():
        raise InputError("z is nan. Give the points at which the density is wanted.")
    return points


def _events(values: ArrayLike, name: str) -> Floats:
    events = as_floats(values, name)
    if (bad := ~np.isfinite(events) | (events < 0)).any():
        raise InputError(f"{name} is {events[bad][0]:g}. Give a number of events, 0 or more.")
    return events


def _passed_of(k: ArrayLike, n: ArrayLike) -> tuple[Floats, ...]:
    passed, trials = _together(k=_events(k, "k"), n=_events(n, "n"))
    if (bad := passed > trials).any():
        raise InputError(
            f"k is {passed[bad][0]:g} where n is {trials[bad][0]:g}. "
            "Give the events that passed as k, and all events as n."
        )
    return passed, trials


def _together(**arrays: Floats) -> tuple[Floats, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"{shapes}. Give shapes that broadcast together.") from None
