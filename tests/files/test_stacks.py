"""Each object of a file gives what it gives alone, although objects are tested in stacks."""

import json
import os

import numpy as np
import pytest
import uproot
from awkward_rows import alone, assert_close, some_edges, some_row
from commands import run
from scipy import stats
from uproot.writing.identify import to_TAxis, to_TH1x

from histgof import compare, compare_files, gof, open_file
from histgof.inference import comparison, stacks

SEEDS = range(2 * int(os.environ.get("HISTGOF_SEARCH", "1")))
COUNT = 70


def th1(rng, edges):
    """Some have no Sumw2, some NaN, and fEntries may or may not be the number of fills."""
    sumw, sumw2 = some_row(rng, edges)
    if rng.random() < 0.03:
        sumw[2] = np.nan
    events = np.ceil(np.sum(sumw**2 / np.where(sumw2 > 0, sumw2, 1)))
    entries = rng.choice([events, 2 * events, sumw.sum()])
    axis = to_TAxis("xaxis", f"x{rng.integers(3)}", len(edges) - 1, edges[0], edges[-1], edges)
    totals = sumw[1:-1].sum(), sumw2[1:-1].sum(), 0.0, 0.0
    stored = sumw.astype(rng.choice([np.float32, np.float64]))
    return to_TH1x(None, "", stored, entries, *totals, None if rng.random() < 0.1 else sumw2, axis)


@pytest.fixture(scope="module", params=SEEDS)
def files(request, tmp_path_factory):
    rng, folder = np.random.default_rng(request.param), tmp_path_factory.mktemp("stacks")
    edges = {f"h{i}": some_edges(rng, rng.choice([6, 15])) for i in range(COUNT)}
    for side in "ab":
        with uproot.recreate(folder / f"{side}.root") as out:
            out.update({name: th1(rng, own) for name, own in edges.items()})
    return folder / "a.root", folder / "b.root"


@pytest.mark.parametrize(
    "options", [{}, {"flow": True}, {"ratio": 1.0}, {"density": True}, {"method": "root"}], ids=str
)
def test_pairs(files, options):
    entries = compare_files(*files, **options).entries
    with open_file(files[0]) as a, open_file(files[1]) as b:
        singles = {name: alone(compare, a[name], b[name], **options) for name in a}
    assert sum(entry.result is not None for entry in entries) > COUNT / 3
    for entry in entries:
        if not isinstance(single := singles[entry.name], str) and entry.result:
            assert_close(entry.result.to_dict(), single.to_dict(), entry.name)
        elif entry.result:
            assert "bad-bins" in {note.code for note in entry.result.notes}
        else:
            assert (
                isinstance(single, str) or "empty" in entry.reason or entry.verdict == "identical"
            )


@pytest.mark.parametrize(
    ("expected", "p0", "flags", "options"),
    [
        ("expon(0, 9)", stats.expon(0, 9), "", {}),
        ("expon(0, 9)", stats.expon(0, 9), "--flow --total 99", {"flow": True, "total": 99}),
        ("poisson(3)", stats.poisson(3), "", {}),
        ("uniform", "uniform", "--density", {"density": True}),
        ("uniform", "uniform", "--method corr", {"method": "corr"}),
        ("[6, 5, 4, 3, 2, 1]", [6, 5, 4, 3, 2, 1], "--ddof 1", {"ddof": 1}),
    ],
)
def test_histograms_against_a_hypothesis(files, expected, p0, flags, options):
    outcome = run("gof", str(files[0]), "--expected", expected, "--json", *flags.split())
    entries = json.loads(outcome.stdout)["results"]
    assert sum(entry["pvalue"] is not None for entry in entries) > COUNT / 8
    with open_file(files[0]) as file:
        for entry in entries:
            single = alone(gof, file[entry["name"]], p0, label=expected, **options)
            stored = {"notes": [single]} if isinstance(single, str) else single.to_dict()
            assert_close({key: entry[key] for key in stored}, stored, entry["name"])


def test_one_shape_takes_one_call_whatever_the_edges(tmp_path, monkeypatch):
    rng, calls = np.random.default_rng(0), []
    for side in "ab":
        with uproot.recreate(tmp_path / side) as out:
            out.update(
                {f"h{i}": (rng.poisson(50.0, 9) * 1.0, np.arange(10.0) * i) for i in range(1, 30)}
            )

    def counting(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x: calls.append(name) or original(*x))

    counting(comparison, "to_pair")
    counting(stacks, "result_of")
    assert compare_files(tmp_path / "a", tmp_path / "b").counts == {"compatible": 29}
    assert run("gof", str(tmp_path / "a"), "--expected", "norm(0, 1e4)").exit_code == 0
    assert calls == ["to_pair", "result_of"]
