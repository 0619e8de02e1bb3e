"""Peaks, backgrounds and their sums by name, against iminuit with SciPy's densities."""

import json

import numpy as np
import pytest
import uproot
from click.testing import CliRunner
from iminuit import Minuit
from iminuit.cost import ExtendedBinnedNLL
from scipy import integrate, optimize, special, stats

from histgof import Binned, Cost, InputError, Result, fit
from histgof.cli import main

EDGES = np.linspace(60, 120, 61)


def scaled(cdf, total):
    return total * (cdf - cdf[0]) / (cdf[-1] - cdf[0])


def falling(x, slope):
    return np.exp(slope * (x - 90))


def chebyshev(x, c1, c2):
    u = (x - 90) / 30
    return u + c1 * u**2 / 2 + c2 * (2 * u**3 / 3 - u)


def gauss_exponential(x, mu, sigma, slope, signal, background):
    return scaled(stats.norm.cdf(x, mu, sigma), signal) + scaled(falling(x, slope), background)


def crystal_ball_pol2(x, mu, sigma, alpha, n, c1, c2, signal, background):
    peak = stats.crystalball.cdf(np.sign(alpha) * (x - mu) / sigma, abs(alpha), n)
    return scaled(peak, signal) + scaled(chebyshev(x, c1, c2), background)


def voigt_exponential(x, mu, sigma, width, slope, signal, background):
    fine = np.linspace(60, 120, 1201)
    faddeeva = special.wofz((fine - mu + 0.5j * width) / (sigma * np.sqrt(2))).real
    peak = integrate.cumulative_simpson(faddeeva, x=fine, initial=0)[::20]
    return scaled(peak, signal) + scaled(falling(x, slope), background)


def two_peaks_flat(x, mu_1, sigma_1, mu_2, sigma_2, first, second, flat):
    one, two = stats.norm.cdf(x, mu_1, sigma_1), stats.norm.cdf(x, mu_2, sigma_2)
    return scaled(one, first) + scaled(two, second) + scaled(x, flat)


def exponential(x, slope, total):
    return scaled(falling(x, slope), total)


def counts_of(cdf, truth, seed=1):
    return np.random.default_rng(seed).poisson(np.diff(cdf(EDGES, *truth)))


BUMP = counts_of(gauss_exponential, [95, 2, -0.03, 700, 60_000])


@pytest.mark.parametrize(
    ("model", "cdf", "truth"),
    [
        ("gauss+exponential", gauss_exponential, [95, 2, -0.03, 700, 60_000]),
        ("gauss+exponential", gauss_exponential, [91, 3, 0.02, 50_000, 300]),
        ("gauss+exponential", gauss_exponential, [110, 1.5, -0.2, 50, 100_000]),
        ("gauss+exponential", gauss_exponential, [80, 2, -0.02, 50, 80]),
        ("crystal-ball+pol2", crystal_ball_pol2, [95, 2, 1, 3, -0.4, 0.1, 90_000, 30_000]),
        ("crystal-ball+pol2", crystal_ball_pol2, [80, 2, -1, 3, 0.3, -0.1, 90_000, 30_000]),
        ("voigt+exponential", voigt_exponential, [91.2, 2, 2.5, -0.04, 50_000, 4000]),
        ("gauss+gauss+pol0", two_peaks_flat, [75, 2, 100, 3, 20_000, 600, 9000]),
        ("exponential", exponential, [-0.1, 500]),
    ],
)
def test_with_no_start_the_fit_is_iminuits_from_the_truth(model, cdf, truth):
    counts = counts_of(cdf, truth)
    theirs = Minuit(ExtendedBinnedNLL(counts, EDGES, cdf), *truth)
    theirs.errors, theirs.tol = 0.003 * np.abs(truth), 1e-3
    theirs.migrad().hesse()
    result = fit((counts, EDGES), model, cost="baker-cousins")
    assert result.valid
    assert (result.statistic, result.ndf) == pytest.approx((theirs.fval, theirs.ndof), abs=2e-3)
    shifts = np.subtract([*result.values.values()], theirs.values) / theirs.errors
    assert np.abs(shifts).max() < 0.03
    assert [*result.errors.values()] == pytest.approx([*theirs.errors], rel=0.03)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("gauss+exponential", "mu sigma slope gauss_yield exponential_yield"),
        ("Poly1 + CrystalBall", "c1 mu sigma alpha n pol1_yield crystal_ball_yield"),
        ("gauss+voigt", "mu_1 sigma_1 mu_2 sigma_2 width_2 gauss_yield_1 voigt_yield_2"),
        ("pol2", "c1 c2 total"),
        ("moyal", "mu sigma total"),
    ],
)
def test_the_names_of_the_parameters(model, names):
    assert Cost((BUMP, EDGES), model).parameters == tuple(names.split())


@pytest.mark.parametrize(
    ("model", "values", "root"),
    [
        ("crystal-ball", [125, 2, 1.2, 3], [0.003232757, 0.06877083, 1, 0.011109, 1.176911e-34]),
        (
            "crystal-ball",
            [125, 2, -1.2, 3],
            [5.380186e-32, 0.002187491, 1, 0.09565829, 0.002893948],
        ),
        ("voigt", [125, 2, 2.5], [0.0007036847, 0.01084684, 0.1290003, 0.01643282, 0.0006475562]),
        ("pol2", [-0.4, 0.1], [1.473556, 1.092, 0.9722222, 0.8868889, 0.7222222]),
    ],
)
def test_the_parameters_mean_what_they_do_in_root(model, values, root):
    """From crystalball_function, TMath::Voigt and RooChebychev of ROOT 6.40, at five points."""
    edges = np.unique([100, 160, *np.add.outer([101, 118, 125, 131, 150], [-0.5, 0.5]).flat])
    heights = Cost(([1] * 11, edges), model, integrate=False).expected([*values, 1])[1::2]
    assert heights / heights[2] == pytest.approx(np.divide(root, root[2]), rel=1e-5, abs=0)


def test_the_components_are_kept_and_add_up():
    result = fit((BUMP, EDGES), "gauss+exponential")
    assert (result.label, [*result.samples]) == ("gauss+exponential", ["exponential", "gauss"])
    assert sum(result.samples.values()) == pytest.approx(result.expected)
    mu, sigma, _, signal, _ = result.values.values()
    assert result.samples["gauss"] == pytest.approx(
        signal * np.diff(special.ndtr((EDGES - mu) / sigma)), abs=1e-9
    )
    assert Result.from_dict(result.to_dict()) == result


@pytest.mark.parametrize("hint", [{"start": {"mu": 101}}, {"limits": {"mu": (95, 110)}}])
def test_a_hint_picks_the_lesser_of_two_peaks(hint):
    counts = counts_of(two_peaks_flat, [75, 2, 100, 1.5, 1500, 900, 30_000])
    assert fit((counts, EDGES), "gauss+pol0").values["mu"] == pytest.approx(75, abs=0.5)
    assert fit((counts, EDGES), "gauss+pol0", **hint).values["mu"] == pytest.approx(100, abs=0.5)


def test_the_yield_of_a_fixed_peak_may_be_negative():
    counts = np.rint(np.diff(gauss_exponential(EDGES, 95, 2, -0.03, -300, 600_000)))
    result = fit((counts, EDGES), "gauss+exponential", fixed={"mu": 95, "sigma": 2})
    assert (result.values["gauss_yield"], result.status) == (pytest.approx(-300, abs=5), "ok")


def test_a_peak_fitted_to_noise_is_called_a_possible_fluctuation():
    def codes(counts):
        return [note.code for note in fit((counts, EDGES), "gauss+exponential").notes]

    assert "weak-peak" in codes(counts_of(exponential, [-0.03, 6000]))
    assert "weak-peak" not in codes(BUMP)


def test_weights_and_units_change_only_the_scale():
    plain = fit((BUMP, EDGES), "gauss+exponential")
    axes = fit((BUMP, EDGES * 1e6), "pol0").data.axes
    scaled_fit = fit(Binned(BUMP * 1e-9, BUMP * 1e-18, axes=axes), "gauss+exponential")
    wanted = np.multiply([*plain.values.values()], [1e6, 1e6, 1e-6, 1e-9, 1e-9])
    assert [*scaled_fit.values.values()] == pytest.approx(wanted, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("gauss+landau", {}, "one of gauss, .* or a sum"),
        ("gauss+", {}, "or a sum"),
        ("pol1+pol2", {}, "one polynomial"),
        ("gauss+pol1", {"total": 5}, "yields of gauss[+]pol1 set its total"),
        ("gauss+pol1", {"fixed": {"total": 5}}, "not among the parameters: mu, sigma, c1"),
        ("voigt", {"cdf": True}, "built-in"),
    ],
)
def test_mistakes(model, options, message):
    with pytest.raises(InputError, match=message):
        fit((BUMP, EDGES), model, **options)


@pytest.fixture
def command(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        file["mass"] = BUMP.astype(float), EDGES
    return lambda *words: CliRunner().invoke(main, ["fit", f"{tmp_path}/a.root:mass", *words])


def test_the_command_fits_a_sum_and_sidebands(command):
    assert command("--model", "exponential").exit_code == 1
    done = command("--model", "gauss+exponential")
    assert (done.exit_code, "gauss_yield" in done.stdout) == (0, True)
    done = command("--model", "exponential", "--range", ":88", "--range", "102:", "--json")
    (entry,) = json.loads(done.stdout)["results"]
    wanted = fit((BUMP, EDGES), "exponential", range=[(60, 88), (102, 120)])
    assert (done.exit_code, entry["fit"]["values"]) == (0, pytest.approx(wanted.values))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--model gauss+landau", "crystal-ball"),
        ("--model pol1 --range filled --range 1:2", "alone"),
        ("--model gauss --fix mu=1 --fix mu=2", "twice"),
        ("--model pol1 --flow", "Leave --flow out"),
        ("--model pol1 --fix mu=1", "--fix names 'mu'"),
    ],
)
def test_the_command_names_mistakes(command, words, said):
    done = command(*words.split())
    assert (done.exit_code, said in " ".join(done.output.split())) == (2, True)


def test_a_background_that_wants_to_be_negative_is_held_at_zero():
    counts = counts_of(gauss_exponential, [90, 3, -0.15, 2000, 15], seed=2)

    def cost(p):  # with the background as its heights at both ends, which can be limited
        mean = p[2] * np.diff(stats.norm.cdf(EDGES, p[0], p[1])) + np.linspace(p[3], p[4], 60)
        return -2 * stats.poisson.logpmf(counts, mean).sum()

    bounds = [(None, None)] * 3 + [(0, None)] * 2
    best = optimize.minimize(cost, [90, 3, 2000, 0.5, 0.1], bounds=bounds, method="Powell").x
    result = fit((counts, EDGES), "gauss+pol1")
    assert (best[4], result.valid, result.status) == (pytest.approx(0, abs=1e-3), True, "doubtful")
    assert "background-vanishes" in [note.code for note in result.notes]
    for name, value in {"mu": best[0], "sigma": best[1], "gauss_yield": best[2]}.items():
        assert result.values[name] == pytest.approx(value, abs=0.1 * result.errors[name])
