"""gof against a Prediction."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import hist
import numpy as np
import pytest
from scipy import optimize, special, stats

import histgof
from histgof import Binned, InputError, InputTypeError, Prediction, Result, gof
from histgof.prediction import toys as toys_module

X = np.linspace(0, 1, 12)
TOP, JETS = 200 * np.exp(-3 * X), 60 * np.exp(-X)
TILT = np.exp(0.1 * (2 * X - 1))
DATA = np.random.default_rng(1).poisson(TOP + JETS).astype(float)


def deviance(n, mean):
    return 2 * special.kl_div(n, mean).sum()


def filled(contents, weight=1.0, name=None):
    h = hist.Hist.new.Reg(len(contents), 0, 120, name="mass").Weight(name=name)
    h[...] = np.stack([contents, weight * np.asarray(contents)], axis=-1)
    return h


def prediction(**more):
    systematics = {"lumi": 1.03, "jes": {"top": (filled(TOP / TILT), filled(TOP * TILT))}}
    return Prediction({"top": filled(TOP, 0.1), "jets": filled(JETS, 0.3)}, systematics, **more)


def test_factors_and_a_free_sample_against_a_direct_minimisation():
    def by_hand(x):
        expected = 1.03 ** x[0] * (TOP * 1.2 ** x[1] + JETS * x[2])
        return deviance(DATA, expected) + x[0] ** 2 + x[1] ** 2

    wanted = optimize.minimize(by_hand, [0, 0, 1], tol=1e-10)
    systematics = {"lumi": 1.03, "xsec": {"top": (1 / 1.2, 1.2)}}
    model = Prediction({"top": TOP, "jets": JETS}, systematics, free=["jets"])
    result = gof(DATA, model, method="saturated")
    assert (result.statistic, result.ndf) == (pytest.approx(wanted.fun, abs=1e-6), 11)
    assert result.pvalue == pytest.approx(stats.chi2.sf(wanted.fun, 11))
    values = [result.parameters[name].value for name in ("lumi", "xsec", "jets")]
    assert values == pytest.approx(wanted.x, abs=1e-3)
    assert result.parameters["xsec"].pull == values[1]
    assert np.isnan(result.parameters["jets"].pull)
    assert result.channels[""].statistic + result.constraint_term == pytest.approx(wanted.fun)
    assert sum(result.samples.values()) == pytest.approx(result.expected)


def test_a_free_normalisation_has_the_poisson_error_and_band():
    result = gof(DATA, Prediction({"all": TOP + JETS}, free="all"), method="saturated")
    factor = result.parameters["all"]
    assert factor.value == pytest.approx(DATA.sum() / (TOP + JETS).sum())
    assert factor.error == pytest.approx(factor.value / np.sqrt(DATA.sum()), rel=1e-4)
    assert result.expected_errors == pytest.approx(result.expected / np.sqrt(DATA.sum()), rel=1e-4)


def test_monte_carlo_errors_give_the_likelihood_ratio_of_two_samples():
    counts, simulated, weight = np.array([7.0, 0, 3, 1, 0]), np.array([20.0, 3, 0, 1, 0]), 0.25
    sample = Binned(weight * simulated, weight**2 * simulated)
    result = gof(counts, Prediction({"mc": sample}), method="saturated")
    both = (counts + simulated) / (1 + weight)
    wanted = deviance(counts, weight * both) + deviance(simulated, both)
    assert (result.statistic, result.ndf) == (pytest.approx(wanted, abs=1e-4), 4)
    assert result.status == "doubtful"


def test_a_sample_held_at_zero_is_as_good_as_absent():
    samples = {"sparse": Binned([9.0, 2, 0], [3, 1, 0]), "signal": Binned([0, 3, 8.0], [0, 1, 1])}
    held = gof(
        [8, 3, 1], Prediction(samples, free="signal"), method="saturated", fixed={"signal": 0}
    )
    alone = gof([8, 3, 1], Prediction({"sparse": samples["sparse"]}), method="saturated")
    assert held.statistic == pytest.approx(alone.statistic, rel=0.02)


def test_a_precise_sample_does_not_hide_that_the_others_are_sparse():
    rough = np.array([6.0, 3, 1, 0])
    precise = Binned(np.full(4, 0.02), np.full(4, 1e-6))
    model = Prediction({"a": Binned(rough, rough), "b": Binned(rough, rough), "precise": precise})
    assert gof([12, 6, 2, 3], model).pvalue > 0.05


@pytest.mark.parametrize(("up", "wanted"), [([110, 45], [121, 40.5]), ([30, 120], [0, 190])])
def test_two_sigmas_of_a_mild_and_of_a_drastic_variation(up, wanted):
    model = Prediction({"a": [100.0, 50]}, {"s": {"a": ([100.0, 50], up)}})
    expected = gof([0, 50], model, method="saturated", fixed={"s": 2}).expected
    assert expected == pytest.approx(wanted, abs=1e-5)


def test_negative_bins_and_samples():
    samples = {
        "all": Binned([50.0, 20, -0.5], [5, 2, 1]),
        "prompt": Binned([-10.0, -4, 0], [1, 1, 0]),
    }
    result = gof([41, 15, 0], Prediction(samples))
    assert result.pvalue > 0.3
    assert (result.expected >= 0).all()
    assert "negative-prediction" in [note.code for note in result.notes]


def test_a_heavy_sample_does_not_hide_an_excess_far_from_its_events():
    peak = np.where(np.arange(30) < 4, 400.0, 0)
    flat, counts = np.full(30, 20.0), peak + 20
    counts[24] = 60
    model = Prediction({"peak": Binned(peak, 20 * peak), "flat": Binned(flat, 0.01 * flat)})
    assert gof(counts, model).pvalue < 1e-8


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_a_covariance_matrix_gives_the_generalised_chi2(correlation):
    mean = np.full(5, 1e8)
    covariance = 4e8 * correlation ** np.abs(np.subtract.outer(range(5), range(5)))
    excess = np.array([3e4, -1e4, 2e4, 5e4, 0])
    result = gof(
        mean + excess, Prediction({"sum": mean}, covariance=covariance), method="saturated"
    )
    wanted = excess @ np.linalg.solve(covariance + np.diag(mean), excess)
    assert result.statistic == pytest.approx(wanted, rel=1e-3)
    assert list(result.samples) == ["sum"]


def test_every_way_of_giving_samples_agrees():
    top, jets = filled(TOP, 0.1, "top"), filled(JETS, 0.3, "jets")
    both = hist.Hist(
        hist.axis.StrCategory(["top", "jets"], name="process"), *top.axes, storage="weight"
    )
    both["top", :], both["jets", :] = top.view(), jets.view()
    forms = [{"top": top, "jets": jets}, hist.Stack(top, jets), [top, jets], both]
    models = [Prediction(form, {"xsec": {"top": 1.1}}, free=["jets"]) for form in forms]
    top.reset()
    first, *others = (gof(filled(DATA), model, method="saturated") for model in models)
    assert first.pvalue > 0.01
    assert all(other.statistic == first.statistic for other in others)


def test_channels_share_their_parameters():
    parts = {"low": slice(0, 5), "high": slice(5, 12)}
    samples = {name: {"top": TOP[at], "jets": JETS[at]} for name, at in parts.items()}
    data = {name: DATA[at] for name, at in parts.items()}
    whole = Prediction({"top": TOP, "jets": JETS}, {"xsec": {"top": 1.1}}, ["jets"])
    split = Prediction(
        samples, {"xsec": {"top": 1.5, **{(x, "top"): 1.1 for x in parts}}}, ["jets"]
    )
    result = gof(data, split, method="saturated")
    assert result.statistic == pytest.approx(gof(DATA, whole, method="saturated").statistic)
    for name, channel in result.channels.items():
        assert channel.statistic == pytest.approx(deviance(data[name], channel.expected))
    data["high"] = data["high"] + [0, 0, 70, 0, 0, 0, 0]
    result = gof(data, split)
    assert (result.window_channel, result.window.bins) == ("high", ((2, 3),))
    blinded = gof(data, split, mask={"high": np.arange(7) == 2})
    assert (blinded.pvalue > 0.01, blinded.ndf) == (True, 10)


def test_a_bump_is_named_and_goes_far_beyond_the_toys():
    result = gof(filled(DATA + 60 * np.isin(np.arange(12), (7, 8))), prediction())
    assert result.pvalue < 1e-9
    assert (result.window.bins, result.window.edges) == (((7, 9),), ((70, 90),))
    assert result.window.expected == pytest.approx((TOP + JETS)[7:9].sum(), rel=0.1)
    assert result.window.local_pvalue <= result.window.global_pvalue <= result.pvalue
    assert result.status == "ok"


@pytest.mark.parametrize(("found", "tail"), [(10, stats.poisson.sf(9, 0.7)), (0, np.exp(-30))])
def test_a_windows_local_pvalue_is_the_poisson_tail(found, tail):
    expected = np.array([500, 300, 0.7 if found else 30, 400])
    result = gof([500, 300, found, 400], Prediction({"exact": expected}), method="window")
    assert result.window.local_pvalue == pytest.approx(tail, rel=1e-6)
    assert result.pvalue == result.window.global_pvalue
    assert 1 < result.pvalue / tail < 30


def test_the_rate_is_tested_even_where_the_fit_absorbs_it():
    expected = np.full(50, 1e6)
    counts = np.random.default_rng(0).poisson(expected * 1.02**6)
    result = gof(counts, Prediction({"sum": expected}, {"lumi": 1.02}))
    assert stats.norm.isf(result.window.local_pvalue) == pytest.approx(6, abs=0.05)
    assert result.pvalue < 1e-5
    assert "lumi by +6.0σ" in " ".join(result.notes)


def test_a_hot_patch_in_two_dimensions():
    h = hist.Hist.new.Reg(8, 0, 8).Reg(6, 0, 3).Double()
    h[...] = np.random.default_rng(0).poisson(30, (8, 6))
    h[2:4, 4:6] = np.full((2, 2), 60)
    result = gof(h, Prediction({"flat": np.full((8, 6), 25.0)}, free=["flat"]))
    assert result.window.bins == ((2, 4), (4, 6))
    assert result.pvalue < 1e-9


def test_flow_bins_and_densities():
    data, sample = filled(DATA), filled(TOP + JETS, 0.0)
    data[hist.overflow], sample[hist.overflow] = (9, 9), (4, 0)
    model, inner = Prediction({"sum": sample}), deviance(DATA, TOP + JETS)
    with_flow = gof(data, model, method="saturated", flow=True)
    assert with_flow.statistic == pytest.approx(inner + deviance(9, 4))
    per_width = gof(filled(DATA / 10, 0.1), model, method="saturated", density=True, label="SM")
    assert (per_width.statistic, per_width.label) == (pytest.approx(inner), "SM")


def test_the_default_holds_its_size_with_sparse_monte_carlo():
    rng, mean, pvalues = np.random.default_rng(5), 8 * np.exp(-6 * X), []
    for _ in range(80):
        simulated = rng.poisson(2 * mean)
        model = Prediction({"mc": Binned(simulated / 2, simulated / 4)}, {"xsec": 1.2})
        pvalues.append(gof(rng.poisson(mean * 1.2 ** rng.normal()), model, toys=100).pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_toys_give_the_exact_tail_of_a_sparse_bin():
    result = gof([3], Prediction({"sum": [0.8]}), method="saturated", toys=4000, rng=0)
    assert abs(result.pvalue - stats.poisson.sf(2, 0.8)) < 3 * result.pvalue_error
    assert (result.status, len(result.null_distribution)) == ("ok", 4000)


def test_toys_with_systematics_follow_chi2_where_bins_are_full():
    result = gof(DATA, prediction(free=["jets"]), method="saturated", toys=1000, rng=0)
    assert stats.kstest(result.null_distribution, stats.chi2(11).cdf).pvalue > 0.001


def test_results_repeat_without_a_seed_and_on_any_executor(capsys):
    model = pickle.loads(pickle.dumps(prediction()))
    with ThreadPoolExecutor(2) as executor:
        assert gof(DATA, model, executor=executor, progress=True) == gof(DATA, prediction())
    assert "Fitting toys" in capsys.readouterr().err
    assert gof(DATA, model, rng=1).pvalue != gof(DATA, model, rng=2).pvalue


def test_toys_whose_fit_fails_are_counted(monkeypatch):
    def failing(*arguments):
        found = minimise(*arguments)
        found.converged[::5] = False
        return found

    minimise = toys_module.minimise
    monkeypatch.setattr(toys_module, "minimise", failing)
    result = gof(DATA + 12 * (X > 0.8), prediction(), method="saturated", toys=1000, rng=0)
    assert (result.failed_toys, len(result.null_distribution)) == (200, 800)
    assert result.status == "doubtful"
    assert "200 of 1000 toys" in result.notes[0]


def test_asimov_data_and_data_with_broken_errors():
    model = Prediction({"sum": TOP + JETS})
    assert gof(TOP + JETS, model, method="saturated").statistic == pytest.approx(0, abs=1e-9)
    assert gof(filled(TOP + JETS, 0.1), model, method="saturated").status == "doubtful"
    broken = gof(filled(DATA, np.nan), model, method="saturated")
    assert (broken.statistic, broken.status) == (pytest.approx(deviance(DATA, TOP + JETS)), "ok")


@pytest.mark.parametrize("content", [0, -1])
def test_events_where_nothing_can_be_refute_the_prediction(content):
    result = gof([10, 1], Prediction({"exact": [9.5, content]}, {"lumi": 1.1}))
    assert result.pvalue == 0
    assert "bin 1" in result.notes[0]


def test_the_usual_chi2_knows_no_uncertainty_but_the_datas():
    usual = gof(DATA, prediction()).heuristic
    assert (usual.statistic, usual.ndf) == (
        pytest.approx(((DATA - TOP - JETS) ** 2 / DATA).sum()),
        12,
    )


def test_the_result_is_stored_whole(tmp_path):
    data = filled(DATA)
    result = gof(data, prediction(free=["jets"]))
    restored = Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert restored == result == pickle.loads(pickle.dumps(result))
    assert restored.parameters["jes"] == result.parameters["jes"]
    histgof.attach(data, result)
    histgof.write_results(tmp_path / "out.root", {"data": data})
    assert histgof.read_results(tmp_path / "out.root")["data"].results[-1] == result
    assert "expected" not in result.to_dict(brief=True)["model"]["channels"][0]
    with pytest.raises(TypeError):
        result.parameters["jes"] = None


def test_a_percentage_given_as_a_factor_is_doubted():
    result = gof(DATA, Prediction({"sum": TOP + JETS}, {"lumi": 0.025}))
    assert result.status == "doubtful"
    assert "write 1.025" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"samples": {"top": TOP, "jets": JETS[1:]}},
            "Sample 'jets' has 11 bins, but sample 'top'",
        ),
        (
            {"samples": {"SR": {"top": TOP}}, "systematics": {"jes": {"top": (TOP, TOP[1:])}}},
            r"Channel 'SR', sample 'top', systematic 'jes' \(up\) has 11 bins",
        ),
        ({"systematics": {"jes": {"tops": 1.1}}}, "'jes'.*'tops' is not .* mean 'top'"),
        (
            {"systematics": {"jes": {"top": (None, TOP)}}},
            "'top', systematic 'jes': down is missing",
        ),
        ({"systematics": {"jes": {"top": filled(TOP)}}}, "only one side"),
        ({"systematics": {"jes": (TOP, TOP)}}, "several samples"),
        ({"systematics": {"lumi": -1}}, "no factor"),
        ({"free": ["wjets"]}, "free sample 'wjets'"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"samples": {}}, "needs named samples"),
    ],
)
def test_predictions_that_are_refused(arguments, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        Prediction(**{"samples": {"top": TOP, "jets": JETS}} | arguments)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"total": 100}, "total cannot be used.*free"),
        (DATA, {"ddof": 1}, "ddof cannot be used"),
        (DATA, {"method": "corr"}, "auto, saturated, window"),
        (DATA, {"toys": 10}, "needs 50 or more"),
        (DATA, {"method": "saturated", "rng": 1}, "used only by toys"),
        (DATA, {"fixed": {"lumy": 0}}, "Did you mean 'lumi'"),
        (DATA, {"fixed": {"lumi": "0"}}, "finite number"),
        (filled(DATA, 2.0), {}, "weighted.*compare"),
        (DATA - 100, {}, "no number of events"),
        (np.stack([DATA, DATA]), {}, "batch"),
        (DATA[1:], {}, "Sample 'top'"),
        ({"SR": DATA}, {}, "no channel 'SR'|lack"),
    ],
)
def test_calls_that_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        gof(data, prediction(), **options)
