"""The papers' studies at a small size, and the command that runs them."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate

from histgof import fit
from histgof.cli import main
from histgof.fitting.shapes import SHAPES
from histgof.intervals import poisson_density
from histgof.studies import reproduce
from histgof.studies.almeida import SETTINGS, filled_span, fit_batch
from histgof.studies.gagunashvili import differences


def drawn(study):
    figure = study.plot()
    figure.canvas.draw()
    plt.close(figure)
    return len(figure.axes)


def test_the_2015_tables_agree_with_the_printed_ones():
    study = reproduce("2015-tables", runs=1000)
    assert len(study.rows) == 270
    large = study["events"] >= 3000
    assert np.abs(study["size"] - study["printed_size"])[large].max() < 0.03
    assert np.abs(study["power"] - study["printed_power"])[large].max() < 0.12
    assert abs(np.mean((study["size"] - study["printed_size"])[large])) < 0.004
    assert abs(np.mean((study["power"] - study["printed_power"])[large])) < 0.015
    assert drawn(study) == 12


def test_every_cell_outside_the_tolerance_is_listed():
    cell = {"table": 1, "source": "g2", "method": "corr", "size": 0.05, "power": 0.5}
    rows = [
        cell | {"events": 3000, "printed_size": 0.054, "printed_power": 0.53},
        cell | {"events": 200, "printed_size": 0.055, "printed_power": 0.51},
    ]
    assert [note for note in differences(rows) if note.startswith("Outside")] == [
        "Outside: Table 1, g2, corr, 3000 events: power 50.00, printed 53.0.",
        "Outside: Table 1, g2, corr, 200 events: size 5.00, printed 5.5.",
    ]


def test_the_2008_heuristic_rejects_too_often_and_power_grows():
    sizes = reproduce("2008-sizes", runs=150)
    sparse = (sizes["alpha"] == 0.05) & (sizes["events"] == 400) & (sizes["bins"] == 50)
    heuristic = sizes["method"] == "heuristic"
    assert sizes["size"][sparse & heuristic].mean() > 2 * sizes["size"][sparse & ~heuristic].mean()
    powers = reproduce("2008-powers", runs=100)
    few, many = (powers["nominal_power"][powers["events"] == n].mean() for n in (200, 10_000))
    assert few < 0.2
    assert many > 0.7
    assert (drawn(sizes), drawn(powers)) == (9, 6)


def test_almeida_densities_match_the_papers_table_1():
    study = reproduce("almeida-densities")
    printed = [0.7251045244, 0.6990903884, 0.6926877287, 0.6872666311, 0.6850897795]
    assert study["within_1"] == pytest.approx(printed, abs=1e-8)
    content = integrate.quad(lambda z: poisson_density(z, 2), 2.162277660, 4.162277660)[0]
    assert content == pytest.approx(printed[2], abs=1e-8)
    assert drawn(study) == 1


@pytest.mark.parametrize("cost", ["almeida", "baker-cousins", "neyman"])
@pytest.mark.parametrize("name", SETTINGS)
def test_batched_fits_are_those_of_fit(name, cost):
    mu, sigma, low, high = SETTINGS[name]
    edges = np.linspace(low, high, 101)
    p = SHAPES[name].integrals(edges, mu, sigma)
    counts = np.random.default_rng(0).multinomial([50, 100, 3000], p / p.sum()).astype(float)
    found = fit_batch(counts, filled_span(counts), edges, SHAPES[name], cost, (mu, sigma))
    for row, values in zip(counts, found, strict=True):
        one = fit((row, edges), name, {"mu": mu, "sigma": sigma}, cost=cost, range="filled")
        for parameter, value in zip(("mu", "sigma"), values, strict=True):
            assert value == pytest.approx(one.values[parameter], abs=0.03 * one.errors[parameter])


def test_almeida_fits_reach_the_cramer_rao_bound():
    study = reproduce("almeida-fits", runs=150)
    full = (study["shape"] == "gauss") & (study["entries"] == 10_000) & (study["cost"] != "neyman")
    assert study["mu_rms"][full] == pytest.approx(1 / 100, rel=0.2)
    assert study["sigma_rms"][full] == pytest.approx(1 / np.sqrt(2e4), rel=0.2)
    assert drawn(study) == 12


def test_the_calibration_finds_the_default_near_its_size_and_the_heuristic_not():
    study = reproduce("calibration", runs=40)
    sizes = {m: study["5%_size"][study["method"] == m].mean() for m in ("robust", "heuristic")}
    assert 0.01 < sizes["robust"] < 0.09 < sizes["heuristic"]
    assert drawn(study) == 3


def test_the_command_saves_what_it_prints_however_many_jobs(tmp_path):
    table, figure = tmp_path / "t.json", tmp_path / "t.png"
    words = ["study", "2015-table3", "--runs", "50", "--seed", "3", "--json"]
    files = ["--output", str(table), "--plot", str(figure), "--jobs", "2"]
    ran = CliRunner().invoke(main, words + files)
    assert ran.exit_code == 0
    expected = reproduce("2015-table3", runs=50, rng=3).to_dict()
    assert json.loads(ran.stdout) == json.loads(table.read_text()) == expected
    assert figure.read_bytes().startswith(b"\x89PNG")
    again = CliRunner().invoke(main, words + files)
    assert (again.exit_code, again.stdout, "--overwrite" in again.stderr) == (2, "", True)


@pytest.mark.parametrize(
    ("words", "message"),
    [(["table"], "Choose from: 2015-tables"), (["2015-tables", "--output", "t.txt"], ".csv")],
)
def test_the_command_names_mistakes_before_it_runs(words, message):
    ran = CliRunner().invoke(main, ["study", *words])
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert message in ran.stderr
