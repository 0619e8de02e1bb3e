"""Fits against iminuit, ROOT, SciPy and closed forms."""

import json
import subprocess
import sys

import hist
import numpy as np
import pytest
import uproot
from iminuit import Minuit
from iminuit import cost as iminuit_cost
from scipy import optimize, special, stats

from histgof import Axis, Binned, Cost, fit, gof

EDGES = np.linspace(-4, 4, 33)


def filled(x, w=1.0, edges=EDGES):
    w = np.broadcast_to(w, len(x))
    cells = np.searchsorted(edges, x)
    sums = (np.bincount(cells, w**k, len(edges) + 1)[1:-1] for k in (1, 2))
    return Binned(*sums, axes=(Axis(tuple(edges)),))


def gaussian(events=500, seed=1, weights=lambda rng, n: 1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(0.2, 1, rng.poisson(events))
    return filled(x, weights(rng, len(x)))


def lognormal(rng, n):
    return rng.lognormal(-0.5, 1, n)


def signed(rng, n):
    return rng.choice([1, -1], n, p=[0.8, 0.2]) / 0.6


def bell(x, mu, sigma):
    return np.exp(-(((x - mu) / sigma) ** 2) / 2)


def yields(mu, sigma, total):
    p = np.diff(stats.norm.cdf(EDGES, mu, sigma))
    return total * p / p.sum()


def assert_same(result, values, errors=None, within=0.01):
    """Values agree to a share of their errors, and errors to the same share of themselves."""
    own = np.array([list(result.values.values()), list(result.errors.values())])[:, : len(values)]
    assert result.valid
    assert np.abs((own[0] - list(values)) / own[1]).max() < within
    if errors is not None:
        assert own[1] == pytest.approx(list(errors), rel=within)


@pytest.mark.parametrize("weight", [1, 10])
@pytest.mark.parametrize(
    ("model", "start"), [(lambda x, c: c, [1]), (lambda x: np.ones_like(x), {})]
)
def test_a_constant_reports_the_right_chi_square_whatever_the_weight(model, start, weight):
    counts = np.array([0, 1, 3, 4])
    result = fit(Binned(counts * weight, counts * weight**2), model, start, cost="baker-cousins")
    assert result.gof.expected == pytest.approx([2.0 * weight] * 4, rel=1e-4)
    assert (round(result.gof.statistic, 4), result.gof.ndf) == (6.5917, 3)
    assert round(result.minuit.fval, 4) == 6.5917


@pytest.mark.parametrize("events", [30, 5000])
def test_baker_cousins_is_iminuits_binned_likelihood(events):
    def scaled_cdf(x, mu, sigma, total):
        cdf = stats.norm.cdf(x, mu, sigma)
        return total * cdf / (cdf[-1] - cdf[0])

    h = gaussian(events)
    theirs = Minuit(iminuit_cost.ExtendedBinnedNLL(h.sumw, EDGES, scaled_cdf), 0, 1, events)
    theirs.tol = 1e-4
    theirs.migrad().hesse()
    result = fit(h, "gauss", cost="baker-cousins")
    assert_same(result, theirs.values, theirs.errors)
    assert result.gof.statistic == pytest.approx(theirs.fval, abs=1e-4)
    assert result.gof.ndf == theirs.ndof


@pytest.mark.parametrize("index", range(6))
def test_neyman_is_roots_chi_square_fit(fixtures, index):
    root = json.loads((fixtures / "root-fits.json").read_text())["chi2"][index]
    with uproot.open(fixtures / "fit-inputs.root") as file:
        h = file[root["name"]]
    result = fit(h, root["model"], cost="neyman", integrate=root["integrate"], range=root["range"])
    assert_same(result, root["values"][1:], root["errors"][1:], within=0.02)
    assert result.gof.statistic == pytest.approx(root["chi2"], abs=1e-4)
    assert result.gof.ndf == root["ndf"]


def almeida_25(k, f):
    return np.sum(2 * (f - k) + (2 * k + 1) * np.log((2 * k + 1) / (2 * f + 1)))


def almeida_a10(k, f):
    rest, expected_rest = k.sum() - k, k.sum() - f
    inside = (2 * k + 1) * np.log((2 * k + 1) / (2 * f + 1))
    return np.sum(inside + (2 * rest + 1) * np.log((2 * rest + 1) / (2 * expected_rest + 1)))


@pytest.mark.parametrize(
    ("name", "formula"), [("almeida", almeida_25), ("almeida-binomial", almeida_a10)]
)
def test_the_papers_costs_as_printed(name, formula):
    h = gaussian(40)
    start = [0, 1, 40] if name == "almeida" else [0, 1]
    best = optimize.minimize(
        lambda p: formula(h.sumw, yields(*[*p, h.sumw.sum()][:3])), start, method="Nelder-Mead"
    )
    result = fit(h, "gauss", cost=name)
    assert_same(result, best.x)
    assert result.gof.statistic == pytest.approx(best.fun, abs=1e-4)
    assert result.gof.ndf == result.minuit.ndof == 32 - 3


def test_the_minimum_of_74_over_the_total_is_75():
    h = filled(np.linspace(-4, 4, 900) ** 3 / 16, np.linspace(1, 2, 900))
    p, r = yields(0, 2, 1), h.sumw / h.sumw2
    closed = 2 * np.sqrt((r * p).sum() * (r * h.sumw**2 / p).sum()) - 2 * (r * h.sumw).sum()
    result = fit(h, "gauss", cost="corr", fixed={"mu": 0, "sigma": 2})
    assert [result.minuit.fval, result.gof.statistic] == pytest.approx([closed] * 2, rel=1e-7)
    assert (result.gof.method, result.gof.ndf) == ("corr", 31)


@pytest.mark.parametrize(
    "name", ["auto", "neyman", "baker-cousins", "almeida", "almeida-binomial", "corr"]
)
def test_minuit_takes_a_cost_directly(name):
    h = gaussian()
    cost = Cost(h, bell, name)
    start = {"mu": 0, "sigma": 1.2, "total": 450}
    minuit = Minuit(cost, **{key: start[key] for key in cost.parameters}).migrad().hesse()
    result = fit(h, "gauss", cost=name)
    assert_same(result, minuit.values, minuit.errors, within=0.03)
    assert minuit.errordef == 1
    assert minuit.ndof == ((h.sumw > 0).sum() if name == "neyman" else 32) - 3


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("gauss", bell),
        ("breit-wigner", lambda x, mu, sigma: 1 / (2 * sigma**2 + (x - mu) ** 2)),
        ("moyal", lambda x, mu, sigma: np.exp(-(x - mu) / sigma - np.exp(-(x - mu) / sigma))),
    ],
)
@pytest.mark.parametrize("integrate", [True, False])
def test_built_in_shapes_are_the_papers(name, printed, integrate):
    h = gaussian()
    theirs = fit(h, printed, [0, 1], integrate=integrate)
    assert_same(fit(h, name, integrate=integrate), theirs.values.values(), theirs.errors.values())


@pytest.mark.parametrize("unit", [1e-9, 1e6, 1e9])
def test_the_unit_of_x_does_not_matter(unit):
    h = gaussian()
    plain = fit(h, "gauss")
    moved = Binned(h.sumw, axes=(Axis(tuple(EDGES * unit)),))
    wanted = np.multiply([[*plain.values.values()], [*plain.errors.values()]], [unit, unit, 1])
    assert_same(fit(moved, "gauss"), *wanted)
    assert_same(fit(moved, bell, [0, 2 * unit]), *wanted)


def test_a_cdf_and_a_scipy_method_give_the_same_fit():
    h = gaussian()
    wanted = fit(h, "gauss")
    for result in fit(h, stats.norm.cdf, [0, 1], cdf=True), fit(h, stats.norm.pdf, [0, 1]):
        assert_same(result, wanted.values.values(), wanted.errors.values())


def test_a_peak_far_narrower_than_a_bin_is_integrated():
    def density(x, share):
        return share * stats.norm.pdf(x, 0.4, 0.02) + (1 - share) / 4

    h = Binned([400, 100, 100, 100], axes=(Axis((0, 1, 2, 3, 4)),))
    assert_same(fit(h, density, [0.3]), [3 / 7, 700])


def test_flow_bins_take_the_tails():
    h = hist.new.Reg(6, -1, 1).Double().fill(np.random.default_rng(2).normal(size=800))
    result = fit(h, bell, [0, 2], flow=True)
    assert_same(result, fit(h, "gauss", flow=True).values.values())
    assert result.values["total"] == pytest.approx(800, abs=0.1)


def test_a_given_total_tests_the_rate():
    result = fit(gaussian(), "gauss", total=800, cost="baker-cousins")
    assert list(result.values) == ["mu", "sigma"]
    assert (result.gof.hypothesis, result.gof.ndf) == ("shape and rate", 30)
    assert result.gof.pvalue < 1e-9


def test_a_model_with_its_own_yields_gets_no_total():
    def peak_on_flat(x, signal, background, mu):
        return signal * stats.norm.pdf(x, mu, 0.3) + background / 8

    exact = 3e6 * np.diff(stats.norm.cdf(EDGES, 1, 0.3)) + 2e6 / 32
    h = Binned(np.rint(exact), axes=(Axis(tuple(EDGES)),))
    result = fit(h, peak_on_flat, [1, 1, 0.8], cost="baker-cousins")
    assert_same(result, [3e6, 2e6, 1], within=0.02)
    assert (len(result.values), result.gof.ndf) == (3, 29)
    assert any("scaled by signal and background" in note for note in result.notes)


def test_fixed_parameters_keep_their_degree_of_freedom():
    result = fit(gaussian(), bell, {"mu": 0, "sigma": 1.1}, fixed="sigma", cost="almeida")
    assert (result.values["sigma"], result.errors["sigma"], result.gof.ndf) == (1.1, 0, 30)


def test_a_parameter_at_its_limit_is_reported():
    result = fit(gaussian(20_000), "gauss", limits={"mu": (None, 0.14)})
    assert result.values["mu"] == pytest.approx(0.14, abs=1e-4)
    assert result.errors["mu"] == pytest.approx(20_000**-0.5, rel=0.02)
    assert result.status == "doubtful"
    assert any("mu is at its limit" in note for note in result.notes)


@pytest.mark.parametrize("cost", ["auto", "almeida"])
def test_a_range_is_the_same_as_a_slice(cost):
    h = gaussian()
    part = fit(Binned(h.sumw[8:20], axes=(Axis(tuple(EDGES[8:21])),)), "gauss", cost=cost)
    result = fit(h, "gauss", range=(-2.1, 1.1), cost=cost)
    assert result.values == pytest.approx(part.values)
    assert (result.statistic, result.ndf) == pytest.approx((part.statistic, part.ndf), rel=1e-3)
    assert np.flatnonzero(np.isfinite(result.residuals)).tolist() == list(range(8, 20))
    assert not any("Dropped" in note for note in result.notes)


def test_the_filled_range_keeps_empty_bins_inside_it():
    result = fit([0, 0, 2, 0, 5, 1, 0], lambda x: 1, range="filled", cost="almeida")
    assert np.isfinite(result.expected).tolist() == [0, 0, 1, 1, 1, 1, 0]
    assert result.gof.ndf == 3


def test_two_dimensions_match_iminuit():
    def cdf(xy, mu, slope):
        return stats.norm.cdf(xy[0], mu) * -np.expm1(-slope * xy[1])

    def scaled_cdf(xy, mu, slope, total):
        inside = (special.ndtr(3 - mu) - special.ndtr(-2 - mu)) * -np.expm1(-slope * 2)
        return total * cdf(xy, mu, slope) / inside

    rng = np.random.default_rng(3)
    h = hist.new.Reg(7, -2, 3).Var([0, 0.2, 0.5, 1, 2]).Double()
    h.fill(rng.normal(0.5, 1, 900), rng.exponential(0.7, 900))
    edges = [axis.edges for axis in h.axes]
    theirs = Minuit(iminuit_cost.ExtendedBinnedNLL(h.values(), edges, scaled_cdf), 0.5, 1.4, 850)
    theirs.tol = 1e-4
    theirs.migrad().hesse()

    def density(xy, mu, slope):
        return bell(xy[0], mu, 1) * np.exp(-slope * xy[1])

    assert_same(fit(h, density, [0, 1]), theirs.values, theirs.errors)
    assert_same(fit(h, cdf, [0, 1], cdf=True), theirs.values, theirs.errors)
    assert np.isfinite(fit(h, density, [0, 1], range=[None, (0, 1)]).expected).sum() == 21


def test_auto_tests_with_the_default_method_and_a_lowered_ndf():
    h = gaussian(weights=lognormal)
    result = fit(h, "gauss")
    wanted = gof(h, yields(**result.values), ddof=2)
    assert (result.cost, result.method, result.published.ndf) == ("quasi-poisson", "auto", 29)
    assert (result.statistic, result.ndf) == pytest.approx((wanted.statistic, wanted.ndf), rel=1e-3)


@pytest.mark.parametrize("weights", [lognormal, signed])
@pytest.mark.parametrize("scale", [1e-12, 10, 1e12])
def test_the_scale_of_the_weights_does_not_matter(weights, scale):
    h = gaussian(weights=weights)
    plain = fit(h, "gauss")
    scaled = fit(Binned(h.sumw * scale, h.sumw2 * scale**2, axes=h.axes), "gauss")
    wanted = np.multiply([[*plain.values.values()], [*plain.errors.values()]], [1, 1, scale])
    assert_same(scaled, *wanted)
    assert scaled.gof.statistic == pytest.approx(plain.gof.statistic, rel=1e-3)


def test_weighted_errors_are_those_of_a_weighted_mean():
    rng = np.random.default_rng(4)
    x, w = rng.normal(size=3000), lognormal(rng, 3000)
    mean = np.average(x, weights=w)
    result = fit(filled(x, w, np.linspace(-7, 7, 701)), "gauss")
    assert result.values["mu"] == pytest.approx(mean, abs=1e-3)
    assert result.errors["mu"] == pytest.approx(np.linalg.norm(w * (x - mean)) / w.sum(), rel=0.01)
    assert result.errors["total"] == pytest.approx(np.linalg.norm(w), rel=0.01)


@pytest.mark.parametrize("weights", [lognormal, signed])
def test_weighted_pulls_are_standard(weights):
    results = [fit(gaussian(2000, seed, weights), "gauss") for seed in range(150)]
    truth = {"mu": 0.2, "sigma": 1, "total": 2000}
    pulls = np.array([[(r.values[k] - truth[k]) / r.errors[k] for k in truth] for r in results])
    assert np.abs(pulls.mean(0)).max() < 4 / np.sqrt(150)
    assert np.abs(pulls.std(0) - 1).max() < 4 / np.sqrt(300)


def test_steep_weights_do_not_waste_the_tail():
    rng = np.random.default_rng(5)
    x = rng.uniform(0, 20, 20_000)
    result = fit(filled(x, np.exp(-x), np.linspace(0, 20, 81)), lambda x, a: np.exp(-a * x), [2])
    # Uniform events measure a slope to 1/(σ √n); one scale for all bins would give 0.016.
    assert result.errors["a"] == pytest.approx(np.sqrt(12 / 20_000) / 20, rel=0.1)
    assert abs(result.values["a"] - 1) < 4 * result.errors["a"]


def test_toys_refit():
    """Unfitted toys would have two degrees of freedom more, and give a p-value far higher."""
    h = Binned([120, 205, 400, 222, 110], axes=(Axis((-2.5, -1.2, -0.5, 0.5, 1.2, 2.5)),))
    asymptotic = fit(h, "gauss", cost="baker-cousins").gof
    result = fit(h, "gauss", cost="baker-cousins", toys=200, rng=1).gof
    assert abs(result.pvalue - asymptotic.pvalue) < 3 * result.pvalue_error
    assert abs(result.pvalue - stats.chi2.sf(result.statistic, 4)) > 4 * result.pvalue_error


@pytest.mark.parametrize("options", [{}, {"range": "filled"}, {"range": (-1, 2), "total": 40}])
def test_toys_lift_the_doubt_about_sparse_bins_and_repeat(options):
    one, again = (
        fit(gaussian(50), "gauss", cost="almeida", toys=9, rng=1, **options) for _ in "ab"
    )
    assert (one.status, one.toys) == ("ok", 9)
    assert one == again


def test_toys_draw_from_given_weights():
    weights = lognormal(np.random.default_rng(0), 500)
    result = fit(gaussian(weights=lognormal), "moyal", toys=19, rng=1, weights=weights)
    assert result.pvalue == 1 / 20
    assert "The toys draw their weights from those given." in result.notes


def test_iminuit_is_imported_only_for_a_fit():
    code = "import sys, histgof.cli; sys.exit('iminuit' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_strongly_correlated_parameters_get_the_errors_of_least_squares():
    edges = np.linspace(100, 160, 61)
    counts = np.random.default_rng(6).poisson(700 * np.exp((100 - edges[1:]) / 30))
    x = edges[1:] - 0.5
    values, covariance = np.polyfit(x, counts, 3, w=counts**-0.5, cov="unscaled")

    def cubic(x, a, b, c, d):
        return np.polyval([a, b, c, d], x)

    h = Binned(counts, axes=(Axis(tuple(edges)),))
    result = fit(h, cubic, [0, 0, 0, 1], cost="neyman", integrate=False)
    assert_same(result, values, np.sqrt(np.diag(covariance)))


@pytest.mark.parametrize("start", [[-12, 0.4], [-36, 4], [12, 12], [0, 400], [-4, 2]])
def test_a_poor_start_ends_at_the_same_minimum_with_a_positive_width(start):
    h = filled(np.random.default_rng(7).normal(size=5000), edges=np.linspace(-12, 12, 61))
    wanted = fit(h, "gauss")
    assert_same(fit(h, bell, start), wanted.values.values(), wanted.errors.values())


def test_toys_from_given_weights_drop_the_advice_to_use_them():
    weights = lognormal(np.random.default_rng(0), 1000)
    h = gaussian(25, weights=lognormal)
    assert any("Use toys" in note for note in fit(h, "gauss").notes)
    result = fit(h, "gauss", toys=5, rng=1, weights=weights)
    assert not any("Use toys" in note for note in result.notes)


def test_toys_that_guess_the_weights_keep_the_doubt():
    result = fit(gaussian(weights=lognormal), "gauss", cost="corr", toys=5, rng=1)
    assert result.status == "doubtful"
    assert any("5 expected events" in note for note in result.notes)


def test_toys_keep_flow_bins_and_axes():
    rng = np.random.default_rng(8)
    h = hist.new.Reg(4, -1, 1).Reg(3, -1, 1).Double().fill(*rng.normal(size=(2, 900)))
    result = fit(h, lambda xy, s: bell(xy, 0, s).prod(0), [2], flow=True, toys=9, rng=1)
    assert (result.status, result.toys, result.expected.shape) == ("ok", 9, (6, 5))
