"""What `gof` and `fit` have from the runner and the report that they share with `compare`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import uproot
from commands import run
from scipy import stats

FLAT, STEEP, EDGES = [98.0, 105, 101, 96], [400.0, 300, 200, 100], np.arange(5.0)
GOF = "gof", "a.root", "--expected", "uniform"
FIT = "fit", "a.root", "--model", "pol0"


@pytest.fixture(autouse=True)
def _file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with uproot.recreate("a.root") as out:
        for name, counts in {"flat": FLAT, "<b>steep": STEEP, "empty": [0.0] * 4}.items():
            out[name] = np.array(counts), EDGES
        out["version"] = "1.0"


def report(*words):
    printed = json.loads(run(*words, "--brief").stdout)
    return printed, {entry["name"]: entry for entry in printed["results"]}


@pytest.mark.parametrize("command", [GOF, FIT])
def test_ignore_and_strict(command):
    assert run(*command).exit_code == 1
    passed = run(*command, "--ignore", "*steep")
    assert passed.exit_code == 0
    assert "It leaves out 1 ignored object." in " ".join(passed.stdout.split())
    strict = run(*command, "--ignore", "*steep", "--strict")
    assert strict.exit_code == 1
    assert re.search("^Incomplete.*With --strict", " ".join(strict.stdout.split()))
    assert run(*command, "--ignore", "*steep", "--ignore", "empty", "--strict").exit_code == 0


def test_rules_give_single_objects_their_own_settings():
    Path("c.toml").write_text(
        'ignore = ["nothing"]\n[[rule]]\npattern = "flat"\nmethod = "pearson"\nalpha = 0.99'
    )
    printed, entries = report(*GOF, "--config", "c.toml")
    assert (entries["flat"]["method"], entries["<b>steep"]["method"]) == ("pearson", "auto")
    assert entries["flat"]["pvalue"] == pytest.approx(stats.chisquare(FLAT).pvalue)
    assert entries["flat"]["verdict"] == "rejected"
    assert printed["warnings"] == ["The ignore pattern 'nothing' matches nothing in the file."]


@pytest.mark.parametrize(("command", "line"), [(GOF, "ratio = 1"), (FIT, 'method = "corr"')])
def test_a_setting_of_another_command_is_refused(command, line):
    Path("c.toml").write_text(line)
    outcome = run(*command, "--config", "c.toml")
    assert (outcome.exit_code, "is no setting here" in outcome.stderr) == (2, True)


def test_the_json_has_the_keys_of_a_comparison():
    ours, entries = report(*GOF)
    theirs, compared = report("compare", "a.root", "a.root", "--ratio", "2")
    assert ours.keys() - {"expected"} == theirs.keys() - {"a", "b"}
    assert entries["flat"].keys() - {"holm_pvalue"} == compared["flat"].keys()
    assert ours["counts"] == {"rejected": 1, "compatible": 1, "untestable": 2}


@pytest.mark.parametrize("command", [GOF, FIT])
def test_the_page_draws_each_histogram_and_its_expectation(command):
    run(*command, "--html", "page.html", "--mask", "3:4")
    page = Path("page.html").read_text("utf-8")
    rows = json.loads(re.search('<script id="entries".*?>(.*?)</script>', page)[1])
    assert [row["name"] for row in rows] == ["<b>steep", "flat", "empty", "version"]
    plot = json.loads(rows[0]["plot"])
    assert plot["a"]["values"] == [*STEEP[:3], None]
    assert plot["b"]["values"][:3] == pytest.approx([300] * 3, rel=1e-3)
    assert "<b>steep" not in page
    assert run(*command, "--html", "a.root", "--overwrite").exit_code == 2


@pytest.mark.parametrize("command", [GOF, FIT])
def test_several_processes_print_the_same(command):
    assert run(*command, "--jobs", "2").stdout == run(*command).stdout
