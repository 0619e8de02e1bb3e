"""What a result says of a prediction must not depend on how that was written down."""

import json

import numpy as np
import pytest

from histgof import Binned, Prediction, gof, read_model

DATA = np.array([310, 205, 160, 96, 80, 41.0])
TOP, JETS = np.array([200, 120, 70, 40, 25, 15.0]), np.array([90, 80, 70, 55, 40, 30.0])


def simulated(sumw, weight):
    return Binned(sumw, weight * sumw)


@pytest.mark.parametrize("size", [0.1, 1, 10])
def test_the_usual_chi2_does_not_depend_on_the_size_of_a_free_sample(size):
    samples = {"top": simulated(TOP, 2), "jets": simulated(size * JETS, 3 * size)}
    result = gof(DATA, Prediction(samples, {"xsec": {"top": 1.1}}, "jets"), method="saturated")
    errors = np.sqrt(DATA)
    _, (least,), *_ = np.linalg.lstsq((JETS / errors)[:, None], (DATA - TOP) / errors)
    assert (result.heuristic.statistic, result.heuristic.ndf) == (pytest.approx(least), 5)


@pytest.mark.parametrize("side", ["down", "up"])
def test_an_empty_variation_is_named(side):
    def result(varied):
        pair = (varied, 1.05 * JETS)[:: 1 if side == "down" else -1]
        prediction = Prediction({"top": TOP, "jets": JETS}, {"jes": {"jets": pair}})
        return gof(DATA, prediction, method="saturated")

    assert result(0 * JETS).status == "doubtful"
    assert f"'jes' {side} of 'jets'" in " ".join(result(0 * JETS).notes)
    assert result(JETS).status == "ok"  # as the note advises


def workspace(path, size, name="signal region"):
    empty = {"lo_data": [0] * 6, "hi_data": list(1.1 * size * JETS)}
    modifiers = [{"name": "jes", "type": "histosys", "data": empty}]
    samples = [
        {"name": "top", "data": list(TOP), "modifiers": []},
        {"name": "jets", "data": list(size * JETS), "modifiers": modifiers},
    ]
    whole = {
        "channels": [{"name": name, "samples": samples}],
        "observations": [{"name": name, "data": list(DATA)}],
        "measurements": [{"name": "m", "config": {"poi": "", "parameters": []}}],
        "version": "1.0.0",
    }
    path.write_text(json.dumps(whole))
    return read_model(path)


@pytest.mark.parametrize(("size", "status"), [(1, "doubtful"), (0.001, "ok")])
def test_so_it_is_in_a_workspace_where_the_sample_matters(tmp_path, size, status):
    model = workspace(tmp_path / "w.json", size)
    result = gof(model.data, model.prediction, method="saturated")
    assert result.status == status
    assert "'jes' down of 'jets' in channel 'signal region'" in " ".join(result.notes)


def test_names_cannot_act_on_a_terminal(tmp_path):
    model = workspace(tmp_path / "w\x1b[2J.json", 1, name="SR\x1b[31m")
    result = gof(model.data, model.prediction, method="saturated")
    for shown in model, model.prediction, result, Prediction({"top\x1b[31m": TOP}):
        assert "\x1b" not in repr(shown)
    with pytest.raises(ValueError, match=r"\\x1b") as error:
        read_model(tmp_path / "other\x1b[2J.json")
    assert "\x1b" not in str(error.value)


def test_with_a_free_total_the_window_is_the_part_with_less_content():
    truth = np.round(3000 * np.exp(-np.arange(20) / 4))
    result = gof(truth * (np.arange(20) < 6), Prediction({"mc": truth}, free="mc"))
    assert (result.window.bins[0][0], result.window.observed) == (6, 0)
    assert result.components["window"].statistic < 0


def test_one_event_beyond_the_last_simulated_one_refutes_nothing():
    mc = np.array([2400, 900, 330, 120, 45, 16, 6, 6, 1, 0, 0, 0, 0, 0.0]) / 3
    data, prediction = np.round(mc), Prediction({"mc": simulated(mc, 1 / 3)})
    assert gof(data + (np.arange(14) == 13), prediction).pvalue > 0.05
    assert 0 < gof(data + 25 * (np.arange(14) == 13), prediction).pvalue < 1e-6
