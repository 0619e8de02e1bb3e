"""`histgof model` and `histgof gof --sample`."""

import json
import shutil
from pathlib import Path

import pytest
import uproot
from commands import run

from histgof import Prediction, gof, read_results

CARDS = Path(__file__).parents[1] / "data" / "cards"
CARD, TEMPLATES = str(CARDS / "mcstats10.txt"), CARDS / "corners.root"


def first_result(*arguments):
    return json.loads(run(*arguments, "--json").stdout)["results"][0]


def test_the_statistic_with_a_parameter_held():
    result = first_result("model", CARD, "--fix", "r=0", "--method", "saturated")
    assert result["statistic"] == pytest.approx(5.98994, abs=1e-4)  # Combine's
    assert [channel["name"] for channel in result["model"]["channels"]] == ["a", "cr"]


def test_exit_statuses():
    assert run("model", CARD).exit_code == 0
    assert run("model", CARD, "--fix", "r=15").exit_code == 1
    refused = run("model", CARD, "--fix", "mu=0")
    assert refused.exit_code == 2
    assert "--fix names 'mu'" in refused.output


def test_a_model_without_freedom_still_shows_its_statistic(tmp_path):
    (card := tmp_path / "one.txt").write_text(
        "bin x\nobservation 0\nbin x x\nprocess s b\nprocess 0 1\nrate 1 2"
    )
    outcome = run("model", str(card), "--json")
    assert outcome.exit_code == 2
    assert json.loads(outcome.stdout)["results"][0]["statistic"] == pytest.approx(4)
    assert "Hold one with --fix" in " ".join(outcome.stderr.split())


def test_toys_do_not_depend_on_the_number_of_jobs():
    toys = "model", CARD, "--toys", "1100"
    assert first_result(*toys, "--jobs", "2") == first_result(*toys)


def test_files_are_written(tmp_path):
    plot, page, stored = (tmp_path / name for name in ("fit.png", "fit.html", "fit.root"))
    printed = first_result("model", CARD, f"--plot={plot}", f"--html={page}", f"--output={stored}")
    assert read_results(stored)["model"].results[-1].pvalue == printed["pvalue"]
    with uproot.open(stored) as file:
        assert file["channels/a"].values().tolist() == [101, 48, 37, 11, 6, 0]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "tilt" in page.read_text(encoding="utf-8")


def test_the_templates_of_a_card_are_never_overwritten(tmp_path):
    card, templates = (shutil.copy(path, tmp_path) for path in (CARD, TEMPLATES))
    assert run("model", card, "--output", templates, "--overwrite").exit_code == 2
    assert Path(templates).read_bytes() == TEMPLATES.read_bytes()


@pytest.mark.parametrize("patterns", [("a/*",), ("a/sig", "a/b*")])
def test_samples_and_their_variations(patterns):
    with uproot.open(TEMPLATES) as top:
        file, systematics = top["a"], {"tilt": {}, "bow": {}, "maybe": {}}
        samples = {name: file[name] for name in ("sig", "b1", "b2")}
        for systematic, names in {"tilt": samples, "bow": samples, "maybe": ["b1"]}.items():
            for name in names:
                sides = (file[f"{name}_{systematic}{side}"] for side in ("Down", "Up"))
                systematics[systematic][name] = tuple(sides)
        wanted = gof(file["data_obs"], Prediction(samples, systematics, ["b1"]))
    options = [f"--sample={TEMPLATES}:{pattern}" for pattern in patterns]
    result = first_result("gof", f"{TEMPLATES}:a/data_obs", *options, "--free=b1", "--variations")
    assert result["statistic"] == pytest.approx(wanted.statistic)
    assert [sample["name"] for sample in result["samples"]] == ["sig", "b1", "b2"]


def test_a_variation_without_its_other_side(tmp_path):
    with uproot.open(TEMPLATES) as old, uproot.recreate(path := tmp_path / "half.root") as new:
        for name in ("data_obs", "b1", "b1_tiltUp"):
            new[name] = old[f"a/{name}"]
    outcome = run("gof", f"{path}:data_obs", "--sample", f"{path}:b*", "--variations")
    assert outcome.exit_code == 2
    assert "Sample 'b1', systematic 'tilt'" in outcome.output
