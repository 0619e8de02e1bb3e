"""The likelihood's own mathematics, against numerical derivatives and SciPy's minimisers."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from histgof.prediction.description import (
    BinParameter,
    ChannelModel,
    Constraints,
    Formula,
    ModelDescription,
    Parameter,
    Template,
    Variation,
)
from histgof.prediction.fit import ModelFit
from histgof.prediction.likelihood import Likelihood, LikelihoodPoint
from histgof.prediction.toys import calibrated


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def likelihood(templates, parameters=(), own=()):
    model = ModelDescription(
        [ChannelModel("", templates, list(own))], {x.name: x for x in parameters}
    )
    return Likelihood(model, np.ones(len(templates[0].nominal), dtype=bool))


def test_gradient_with_every_kind_of_term():
    rng = np.random.default_rng(0)
    templates = [Template(name, rng.uniform(2, 9, 4), floor=1e-9) for name in "abc"]
    for template in templates:
        template.shifts += [
            Variation(x, *rng.normal(0, 0.4, (2, 4)), w)
            for x, w in zip("st", (1, 0.5), strict=True)
        ]
        template.log_factors.append(Variation.log_normal("s", 0.8, 1.1))
        template.normsys.append(Variation("t", 0.1, 0.3))
    templates[0].total, templates[1].total, templates[1].logarithmic = 20.0, 15.0, True
    templates[0].factors += ["k", "k"]
    templates[1].factors.append(Formula(np.hypot, ("k", "g")))
    templates[2].bin_factors.append((3, "g"))
    count = Parameter("z", 3, 0, 1e15, observed=3, tau=1)
    own = [
        BinParameter(Parameter.standard_normal("x", 7), 0, 0, absolute={0: 1.0, 1: 2.0}),
        BinParameter(count, 1, 3, relative={0: 1 / 3}),
        BinParameter(count._replace(observed=0), 1, 0, absolute={2: 4.0}),
    ]
    parameters = [
        *(Parameter.standard_normal(name, 5) for name in "st"),
        Parameter("k", 1, observed=1, sigma_below=0.1, sigma_above=0.3),
        Parameter("g", 1, observed=4, tau=5),
    ]
    model = likelihood(templates, parameters, own)
    data = model.observations(np.array([12.0, 40, 0, 25]))
    for values in ([0.3, -0.2, 0.9, 1.2], [-1.7, 2.2, 1.1, 0.6]):
        moves = 1e-5 * np.vstack([np.eye(4), -np.eye(4)])
        around = LikelihoodPoint(model, values + moves, data.take(np.zeros(8, int))).deviance
        gradient = LikelihoodPoint(model, np.array([values]), data).gradient[0]
        assert gradient == pytest.approx((around[:4] - around[4:]) / 4e-5, rel=1e-4)


@pytest.mark.parametrize("events", [0, 1, 6, 80])
@pytest.mark.parametrize("simulated", [(2, 0), (0, 0), (1, 30)])
def test_the_parameters_of_a_bin_are_at_their_minimum(events, simulated):
    weights, error, rest = np.array([0.4, 3.0]), 1.5, 0.5
    templates = [Template("", np.array([x])) for x in (*(weights * simulated), rest)]
    own = [
        BinParameter(Parameter("", k, 0, 12 + k, k, tau=1), 0, k, absolute={i: weights[i]})
        for i, k in enumerate(simulated)
    ] + [BinParameter(Parameter.standard_normal("", 2), 0, 0, absolute={2: error})]

    def deviance(z):
        expected = max(weights @ z[:2] + rest + error * z[2], 1e-12)
        return 2 * special.kl_div([events, *simulated], [expected, *z[:2]]).sum() + z[2] ** 2

    bounds = [*((1e-12, 12 + k) for k in simulated), (-2, 2)]
    start = [*np.add(simulated, 1.0), 0]
    wanted = optimize.minimize(deviance, start, bounds=bounds, method="SLSQP", tol=1e-12).fun
    found = ModelFit(likelihood(templates, own=own), np.array([events], dtype=float)).statistic
    assert found == pytest.approx(wanted, abs=1e-4)


def test_a_minimum_at_the_kink_where_a_template_meets_its_floor():
    shift = np.array([-2.0, 1.0])
    floored = Template("a", np.array([1.0, 10.0]), [Variation("s", -shift, shift)], floor=1e-9)
    templates = [floored, Template("b", np.array([3.0, 5.0]))]
    fit = ModelFit(
        likelihood(templates, [Parameter.standard_normal("s", 4)]), np.array([0.0, 15.0])
    )
    assert fit.converged
    assert fit.statistic == pytest.approx(6 + 2 * special.kl_div(15, 15.5) + 0.25, abs=1e-5)


def test_the_lower_of_two_minima_is_found():
    both_up = Variation("s", np.array([15.0, 0.0]), np.array([40.0, -40.0]))
    template = Template("a", np.array([100.0, 100.0]), [both_up])
    model = likelihood([template], [Parameter.standard_normal("s", 5)])
    counts, grid = np.array([150.0, 100.0]), np.linspace(-5, 5, 4001)[:, None]
    scan = LikelihoodPoint(
        model, grid, model.observations(counts).take(np.zeros(len(grid), int))
    ).deviance
    fit = ModelFit(model, counts)
    assert fit.statistic == pytest.approx(scan.min(), abs=1e-4)
    assert fit.nearest_statistic == pytest.approx(scan[2000:].min(), abs=1e-4)
    assert fit.nearest_statistic > fit.statistic + 1


def test_auxiliary_measurements_follow_their_constraints():
    limits = Constraints(
        [
            Parameter("uneven", 0, sigma_below=1, sigma_above=3),
            Parameter("count", 1, observed=4, tau=5),
            Parameter.standard_normal("held", 5).fixed_at(2),
        ]
    )
    values = np.array([1.0, 2.0, 2.0])
    drawn = limits.draw(values, 4000, np.random.default_rng(0))
    terms = limits.deviance(np.tile(values, (4000, 1)), drawn)
    assert stats.kstest(terms[:, 0], stats.chi2(1).cdf).pvalue > 0.001
    assert drawn[:, 1].mean() == pytest.approx(10, abs=0.2)
    assert (drawn[:, 2] == 0).all()


@pytest.mark.parametrize("least", [0.02, 1e-3, 1e-6, 1e-12])
def test_the_tail_beyond_the_toys_follows_the_least_of_many_pvalues(least):
    toys = np.log(np.random.default_rng(0).random((500, 20)).min(axis=1))
    found = np.exp(calibrated(np.append(np.log(least), toys), trials=20)[0])
    assert 0.7 < found / -np.expm1(20 * np.log1p(-least)) < 1.4
