"""The same histogram gives the same result, by whichever route it comes."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from scipy import stats

from histgof import compare, compare_files, gof
from tests.commands import run

LABELS = ["e", "mu", "tau", "jet", "gamma"]


def generated(seed):
    """Two histograms of one random kind, whose growing axes may differ, and in any axis order."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["regular", "variable", "integer", "growing"], rng.choice([1, 1, 2, 3]))
    weights = rng.choice(["none", "wide", "signed"])
    pair = []
    for _ in range(2):
        n, axes, values = rng.integers(300, 3000), [], []
        for i, kind in enumerate(kinds):
            name = f"x{i}"
            if kind == "regular":
                axes.append(hist.axis.Regular(6, -1.3, 2.1, name=name))
            elif kind == "variable":
                axes.append(hist.axis.Variable([-2, -0.3, 0, 0.1, 1, 2.5], name=name))
            elif kind == "integer":
                axes.append(hist.axis.Integer(-1, 3, name=name))
            else:
                axes.append(hist.axis.StrCategory([], growth=True, name=name))
            x = rng.normal(0.3, 1, n)
            values.append(
                rng.choice(LABELS[: rng.integers(3, 6)], n)
                if kind == "growing"
                else np.floor(x).astype(int)
                if kind == "integer"
                else x
            )
        if weights == "none":
            pair.append(hist.Hist(*axes).fill(*values))
        else:
            w = rng.lognormal(0, 0.8, n) * np.where(
                rng.random(n) < 0.1 * (weights == "signed"), -1, 1
            )
            pair.append(hist.Hist(*axes, storage="weight").fill(*values, weight=w))
    return pair[0], pair[1].project(*map(int, rng.permutation(len(kinds))))


def written(folder, a, b):
    paths = [str(folder / f"{side}.root") for side in "ab"]
    for path, h in zip(paths, (a, b), strict=True):
        with uproot.recreate(path) as file:
            file["h"] = h
    return paths


def figures(result):
    result = result if isinstance(result, dict) else result.to_dict()
    return result["status"], pytest.approx([result[key] for key in ("statistic", "ndf", "pvalue")])


@pytest.mark.parametrize("seed", range(20))
def test_a_comparison_by_every_route(seed, tmp_path):
    a, b = generated(seed)
    paths = written(tmp_path, a, b)
    stored = [uproot.open({path: "h"}) for path in paths]
    (entry,) = json.loads(run("compare", *paths, "--json").stdout)["results"]
    routes = {
        "boost": compare(bh.Histogram(a), bh.Histogram(b)),
        "serialised": compare(a._to_uhi_(), b._to_uhi_()) if same_labels(a, b) else compare(a, b),
        "uproot": compare(*stored),
        "mixed": compare(a, stored[1]),
        "files": compare_files(*paths).entries[0].result,
        "command": entry,
    }
    status, numbers = figures(compare(a, b))
    for route, result in routes.items():
        assert figures(result) == (status, numbers.expected), route


def same_labels(a, b):
    return all(set(axis) == set(b.axes[axis.name]) for axis in a.axes)


@pytest.mark.parametrize("seed", range(20))
def test_a_goodness_of_fit_test_by_every_route(seed, tmp_path):
    h, _ = generated(seed)
    path, _ = written(tmp_path, h, h)
    stored = uproot.open({path: "h"})
    continuous = h.ndim == 1 and not h.axes[0].traits.discrete
    p0, spec = (stats.norm(0.3, 1), "norm(0.3, 1)") if continuous else ("uniform", "uniform")
    (entry,) = json.loads(run("gof", f"{path}:h", "--expected", spec, "--json").stdout)["results"]
    status, numbers = figures(gof(h, p0))
    for source in (bh.Histogram(h), h._to_uhi_(), stored, stored.to_hist()):
        assert figures(gof(source, p0)) == (status, numbers.expected)
    assert figures(entry) == (status, numbers.expected)


@pytest.fixture(scope="module")
def made_by_root(tmp_path_factory):
    python = os.environ.get("HISTGOF_ROOT_PYTHON") or (find_spec("ROOT") and sys.executable)
    if not python:
        pytest.skip("ROOT is not installed, and HISTGOF_ROOT_PYTHON names no Python that has it")
    script, path = Path(__file__).with_name("made_by_root.py"), tmp_path_factory.mktemp("root")
    done = subprocess.run(
        [python, script, path / "h.root", *sys.path], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_pyroot_and_uproot_see_the_same(made_by_root):
    histograms = made_by_root["histograms"]
    for name, (in_memory, from_file) in histograms.items():
        assert in_memory == from_file, name
    assert sum("sums" in seen for seen, _ in histograms.values()) > len(histograms) / 3


@pytest.mark.parametrize(
    ("name", "finding"),
    [
        ("counts divided B", "one count divided by another"),
        ("counts divided", "one count divided by another"),
        ("weighted divided B", "may hold ratios"),
        ("counts per width", "density=True"),
        ("weighted per width", "density=True"),
        ("drifted", "fTsumw"),
    ],
)
def test_what_root_made_is_recognised(made_by_root, name, finding):
    assert finding in str(made_by_root["histograms"][name][0])


def test_integers_filled_by_root(made_by_root):
    assert min(made_by_root["integers"].values()) > 1e-3
