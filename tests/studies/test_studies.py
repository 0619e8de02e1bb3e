"""The study API: its simulation against plain event sampling, and its rates against theory."""

import csv
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.speed.harness import peak_memory
from histgof import Binned, HistgofError, gof
from histgof.studies import Experiment, reproduce, size_and_power
from histgof.studies.experiment import condense
from histgof.studies.rejections import StudySetting, Tally

EDGES = np.linspace(0, 1, 6)
FLAT = Experiment.from_densities("uniform", "uniform", EDGES, rival=lambda x: 1 + 0.2 * x)
STEEP = Experiment.from_densities(
    "uniform", stats.expon(scale=0.2), EDGES, rival=stats.expon(0, 0.21)
)


def fill(bins, weights, count):
    """Sums of weights and of their squares, from one row of events for each histogram."""
    cells = (bins + count * np.arange(len(bins))[:, None]).ravel()
    sums = [np.bincount(cells, (weights**k).ravel(), len(bins) * count) for k in (1, 2)]
    return [s.reshape(-1, count) for s in sums]


def test_few_weights_keep_five_moments_of_many():
    rng = np.random.default_rng(0)
    weights = rng.lognormal(0, 1.5, 50_000) * rng.choice([1, -1, 0], 50_000, p=[0.7, 0.2, 0.1])
    law = condense(weights, np.ones(weights.size))
    assert law.values.size < 70
    for order in range(1, 6):
        assert law.moment(order) == pytest.approx(np.mean(weights**order), rel=1e-9)
    assert law.probabilities[law.values < 0].sum() == pytest.approx(np.mean(weights < 0))


@pytest.mark.parametrize("events", [30, 300])
def test_a_detector_behaves_as_with_events_drawn_one_by_one(events):
    rng, runs, target = np.random.default_rng(1), 6000, stats.truncexpon(4, scale=0.25)
    experiment = Experiment.from_densities(
        "uniform", target, EDGES, acceptance=lambda x: 1 - x / 2, resolution=0.2, flow=True,
        lost=True,
    )  # fmt: skip
    x = rng.random((runs, events))
    bins = np.digitize(rng.normal(x, 0.2), EDGES)
    bins[rng.random(x.shape) < x / 2] = 7
    plain = fill(bins, target.pdf(x), 8)
    quick = experiment.draw(events, runs, rng=2)[:2]
    for method in ("heuristic", "normalized", "unnormalized", "corr"):
        a, b = (gof(Binned(*s, events), experiment.p, method=method).pvalue for s in (plain, quick))
        assert stats.ks_2samp(a, b, nan_policy="omit").pvalue > 1e-3, method


def test_wide_signed_weights_behave_as_when_resampled_one_by_one():
    rng = np.random.default_rng(3)
    x = rng.random(5000)
    w = rng.lognormal(0, 1 + x / 2) * rng.choice([1, -1], x.size, p=[0.85, 0.15])
    experiment = Experiment.from_events(x, w, EDGES)
    assert experiment.p == pytest.approx(np.histogram(x, EDGES, weights=w)[0] / w.sum())
    picked = rng.integers(x.size, size=(8000, 50))
    plain = fill(np.digitize(x, EDGES)[picked] - 1, w[picked], 5)
    quick = experiment.draw(50, 8000, rng=4)[:2]
    a, b = (gof(Binned(*s), experiment.p, method="heuristic").statistic for s in (plain, quick))
    assert stats.ks_2samp(a, b).pvalue > 1e-3


def test_probabilities_are_the_folded_density():
    experiment = Experiment.from_densities(
        "uniform", lambda x: 2 * x, [0, 0.3, 1.2], support=(0, 1), acceptance=lambda x: 1 - x / 2,
        resolution=lambda x: 0.1 + x / 5, flow=True, lost=True,
    )  # fmt: skip

    def below(x, edge):
        return 2 * x * (1 - x / 2) * stats.norm.cdf(edge, x, 0.1 + x / 5)

    seen = [integrate.quad(below, 0, 1, args=(e,))[0] for e in (0, 0.3, 1.2, np.inf)]
    assert experiment.p == pytest.approx(np.diff([0, *seen, 1]), rel=1e-8)


def test_events_that_reach_no_bin_do_not_count():
    half = Experiment.from_densities("uniform", "uniform", EDGES, acceptance=0.5)
    sumw, _, n = half.draw(100, 4000, rng=0)
    assert n == pytest.approx(sumw.sum(1))
    assert (n.mean(), n.var()) == pytest.approx((50, 25), rel=0.08)
    assert half.draw(100, 4000, poisson=True, rng=0)[2].var() == pytest.approx(50, rel=0.08)


def test_events_in_two_dimensions():
    rng = np.random.default_rng(5)
    x, w = rng.normal(0.5, 0.4, (3000, 2)), rng.random(3000)
    axes = [EDGES, [0, 0.2, 1]]
    experiment = Experiment.from_events(x, w, axes, rival="uniform")
    filled = np.histogramdd(x, axes, weights=w)[0]
    assert experiment.p == pytest.approx(filled.ravel() / filled.sum())
    assert experiment.rival == pytest.approx([0.04, 0.16] * 5)


def test_each_run_is_what_gof_finds():
    names = ("auto", "normalized", "corr0", "corr")
    found = StudySetting(STEEP, 80, names, poisson=True)(40, np.random.default_rng(6))
    h = Binned(*STEEP.draw(80, 40, poisson=True, rng=6))
    for (size, power), name in zip(found, names, strict=True):
        total = 80 if name == "corr0" else None
        for log_p, p0 in ((size, STEEP.p), (power, STEEP.rival)):
            expected = gof(h, p0, method=name, total=total).pvalue
            assert np.exp(log_p) == pytest.approx(expected, rel=1e-7, nan_ok=True)


@pytest.mark.parametrize(("method", "ndf"), [("pearson", 4), ("poisson", 5)])
def test_rates_follow_the_noncentral_chi_square_law(method, ndf):
    options = {"methods": method, "poisson": ndf == 5, "alpha": [0.05, 0.2], "rng": 7}
    study = size_and_power(FLAT, 3000, runs=20_000, **options)
    shift = 3000 * ((FLAT.p - FLAT.rival) ** 2 / FLAT.rival).sum()
    power = stats.ncx2.sf(stats.chi2.isf([0.05, 0.2], ndf), ndf, shift)
    assert (np.abs(study["size"] - [0.05, 0.2]) < 4 * study["size_error"]).all()
    assert study["size_error"] == pytest.approx(np.sqrt([0.0475 / 20e3, 0.16 / 20e3]), rel=0.05)
    assert study["power"] == pytest.approx(power, abs=0.02)
    assert study["nominal_power"] == pytest.approx(power, abs=0.02)


def test_power_is_taken_at_the_simulated_threshold():
    rng = np.random.default_rng(8)
    false, true = rng.random(50_000) ** 2, rng.random(50_000) ** 5
    false[:5000] = np.nan
    null, rival = Tally(np.array([0.05, 0.95])), Tally(np.array([0.05, 0.95]))
    null.add(np.log(false))
    rival.add(np.log(true))
    power = rival.power_against(null)
    assert power[0] == pytest.approx(np.mean(true <= np.sort(false)[2499]), abs=3e-4)
    assert np.isnan(power[1])
    assert (null.rates[0], null.untestable) == pytest.approx((np.mean(false < 0.05), 0.1))


def test_runs_with_no_pvalue_for_the_rival_are_reported():
    # Against this rival Σ r p is over 1, so the matrix of (54) is not positive definite.
    distant = densities(source=np.exp, target="uniform", rival=lambda x: np.exp(2 * x))
    (row,) = size_and_power(distant, 1000, methods="normalized", runs=50, rng=0).rows
    assert (row["untestable"], row["rival_untestable"], row["power"]) == (0, 1, 0)


def test_the_rate_is_tested_on_request():
    shape, rate = (
        size_and_power(STEEP, 5000, methods="neyman", poisson=True, rate=r, runs=4000, rng=9)
        for r in (False, True)
    )
    assert [s.rows[0]["total_given"] for s in (shape, rate)] == [False, True]
    assert rate["size"] == pytest.approx(0.05, abs=0.015)


def test_default_methods_are_those_that_apply():
    weighted, counts = (set(size_and_power(e, 50, runs=5)["method"]) for e in (STEEP, FLAT))
    assert {"auto", "heuristic", "normalized", "corr"} <= weighted
    assert counts - weighted == {"pearson", "baker-cousins", "almeida", "almeida-binomial"}


def test_the_reported_seed_repeats_a_study_and_points_are_independent():
    first = size_and_power(STEEP, [50, 90], methods="corr", runs=500)
    assert (
        size_and_power(STEEP, 90, methods="corr", runs=500, rng=first.seed).rows == first.rows[1:]
    )


def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        return peak_memory(lambda: size_and_power(FLAT, 100, methods="pearson", runs=runs, rng=0))

    FLAT.draw(100, 20_000)  # builds the tables, which are kept
    peaks = [peak(runs) for runs in (20_000, 300_000)]
    assert peaks[1] < 1.2 * peaks[0]


def test_printing_saving_plotting_and_progress(tmp_path, capsys):
    study = size_and_power(STEEP, [1, 200], methods="corr", runs=400, rng=0, progress=True)
    out, err = capsys.readouterr()
    assert (out, "100%" in err) == ("", True)
    size = study.rows[1]["size"]
    assert f"{100 * size:.2f} ±" in repr(study)
    assert f"{100 * size:.2f} ±" in study._repr_html_()
    study.save(tmp_path / "s.json")
    study.save(tmp_path / "s.csv")
    assert json.loads((tmp_path / "s.json").read_text())["rows"][1] == study.rows[1]
    assert float(list(csv.DictReader((tmp_path / "s.csv").read_text().split()))[1]["size"]) == size
    figure = study.plot()
    assert figure.axes[0].lines[0].get_ydata()[1] == pytest.approx(100 * size)
    plt.close(figure)


def densities(**changes):
    return Experiment.from_densities(
        **{"source": "uniform", "target": np.exp, "edges": EDGES} | changes
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: densities(source=lambda x: x > 0.5), "source is 0 at"),
        (lambda: densities(target=lambda x: x - 0.5), "target is -0.4"),
        (lambda: densities(target=[1, 2]), "density function"),
        (lambda: densities(edges=[0, 2, 1]), "does not rise after 2"),
        (lambda: densities(support=(0, np.inf)), "finite"),
        (lambda: densities(support=(5, 6)), "fewer than two bins"),
        (lambda: densities(acceptance=1.5), "acceptance is 1.5"),
        (lambda: Experiment.from_events([0.1, 0.5], [1], EDGES), "one weight for each"),
        (lambda: Experiment.from_events([0.1, 0.5], [1, -1], EDGES), "bin 2"),
        (lambda: Experiment.from_events([0.1, np.nan], [1, 1], EDGES), r"values\[1\]"),
        (lambda: size_and_power(STEEP, 100, methods="pearson"), "needs counts"),
        (lambda: size_and_power(STEEP, 100, methods=["chi"]), "Choose from: auto"),
        (lambda: size_and_power(STEEP, 0), "events is 0"),
        (lambda: size_and_power(STEEP, 10, alpha=5), "alpha is 5"),
        (lambda: size_and_power(STEEP, 10, executor=4), "executor is 4"),
        (lambda: size_and_power(STEEP, 10, runs=2).save("s.txt"), ".csv or .json"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(HistgofError, match=message):
        mistake()


def test_an_interrupted_save_keeps_the_old_file(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    path = tmp_path / "study.json"
    path.write_text("old")
    monkeypatch.setattr("json.dump", interrupt)
    with pytest.raises(KeyboardInterrupt):
        reproduce("almeida-densities").save(path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]
