"""Fits that cannot be made raise, and fits that fail say so."""

import math

import numpy as np
import pytest
from iminuit import Minuit
from scipy import stats

from histgof import Axis, Binned, Cost, InputError, InputTypeError, fit

COUNTS = [1, 4, 11, 19, 12, 5, 2]
WEIGHTED = Binned([1.5, 4, -2, 9, 3], [2, 5, 6, 11, 4])


def bell(x, mu, sigma):
    return np.exp(-(((x - mu) / sigma) ** 2) / 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": lambda x, a, b: a - x / b}, r"expectation of -1 in bin 4 at a = 3, b = 1"),
        ({"model": lambda x, a, b: np.log(x - a) / b}, "expectation of nan in bin 0"),
        ({"model": "gauss", "start": [3, -1]}, "nan in bin 0 at mu = 3, sigma = -1"),
        ({"start": [500, 1]}, "is 0 in every fitted bin"),
        ({"h": [3, 4]}, r"3 free parameters \(mu, sigma, total\) but only 2 bins"),
        ({"h": [0, 3, 4, 0], "cost": "neyman"}, "only 2 bins that 'neyman' can use"),
        ({"range": (2, 3)}, "only 2 bins"),
        ({"h": [0, 0, 0, 0]}, "no events"),
        ({"h": Binned([COUNTS, COUNTS])}, "batch"),
        ({"h": Binned([1, 2], axes=(Axis(labels=("a", "b")),))}, "Axis 0 of h has no"),
        ({"h": Binned([-1, -2, 1, -4], [2, 3, 4, 5])}, "sum to -6"),
        ({"h": WEIGHTED, "cost": "almeida"}, "needs counts"),
        ({"h": WEIGHTED, "cost": "corr"}, "it is -2 in bin 2"),
        ({"cost": "chi2"}, "Choose from: auto, baker-cousins"),
        ({"model": "landau"}, "one of gauss, breit-wigner, moyal"),
        ({"model": lambda x, a, b: x[1:]}, "one value for each point"),
        ({"start": [1]}, "start has 1 values and model has 2"),
        ({"start": {"mu": 3}}, "no value for sigma"),
        ({"start": {"mu": 3, "sigma": 1, "tau": 1}}, "start names 'tau'"),
        ({"start": [np.nan, 1]}, "mu starts at nan"),
        ({"fixed": ["tau"]}, "fixed names 'tau'"),
        ({"limits": {"mu": (4, 5)}}, "outside its limits"),
        ({"limits": {"mu": (5, 1)}}, "low < high"),
        ({"range": (10, 20)}, "centre of no bin"),
        ({"range": "full"}, "or 'filled'"),
        ({"total": -1}, "total is -1"),
        ({"total": 50, "cost": "almeida-binomial"}, "own sum"),
        ({"total": 50, "model": lambda x, a, mu: a * bell(x, mu, 1)}, "scaled by a"),
        ({"cdf": True, "integrate": False}, "does not go with"),
        ({"model": lambda x: 1, "start": None, "total": 50}, "Test it with gof"),
        ({"rng": 1}, "only by toys"),
    ],
)
def test_wrong_values(change, message):
    with pytest.raises(InputError, match=message):
        fit(**{"h": COUNTS, "model": bell, "start": [3, 1]} | change)


@pytest.mark.parametrize(
    "change",
    [
        {"model": 3},
        {"model": stats.norm},
        {"model": lambda x, a, b: math.exp(x)},
        {"fixed": {"mu": True}},
        {"limits": [(0, 1)]},
        {"cdf": "yes"},
    ],
)
def test_wrong_types(change):
    with pytest.raises(InputTypeError, match=next(iter(change))):
        fit(**{"h": COUNTS, "model": bell, "start": [3, 1]} | change)


def test_minuit_passes_on_the_error_of_an_impossible_start():
    with pytest.raises(InputError, match="expectation of -1"):
        Minuit(Cost(COUNTS, lambda x, a: a - x), a=3, total=50).migrad()


@pytest.mark.parametrize(
    ("model", "start", "reason"),
    [
        (lambda x, a, b: bell(x, a + b, 1), [1, 1], "do not determine a apart from b"),
        (lambda x, mu, unused: bell(x, mu, 1), [2, 1], "do not determine unused"),
    ],
)
def test_a_failed_fit_says_so(model, start, reason):
    result = fit(COUNTS, model, start)
    assert (result.valid, result.gof.status) == (False, "untestable")
    assert np.isnan([result.gof.pvalue, *result.errors.values()]).all()
    assert reason in result.notes[0]
    assert "FAILED" in repr(result)


def test_a_minimum_where_the_model_turns_negative_is_not_trusted():
    result = fit([30, 14, 3, 0, 0, 0], lambda x, slope: 1 - slope * x, [0.1])
    assert result.status != "ok"
    assert any("model gives an expectation of -" in note for note in result.notes)


def test_as_many_bins_as_parameters_can_be_fitted_but_not_tested():
    result = fit([10, 30, 12], "gauss", cost="baker-cousins")
    assert (result.valid, result.gof.status) == (True, "untestable")
    assert result.expected == pytest.approx([10, 30, 12], rel=1e-3)


def test_content_that_the_model_cannot_reach_is_pointed_out():
    result = fit([*COUNTS, *[0] * 100, 1], "gauss")
    assert (result.status, result.pvalue) == ("doubtful", 0)
    assert any("The model is 0 in bin 107" in note for note in result.notes)
