"""--output, --plot and --json: what they keep, what they say, and that they stream."""

import gc
import json
import re
import subprocess
import sys
from pathlib import Path

import hist
import numpy as np
import pytest
import uhi.io.json
import uproot
from commands import run, run_with_root
from scipy import stats

from histgof import Result, attach, gof, read_results, write_results
from histgof.cli import outputs as plots
from histgof.cli import running
from histgof.storage.destination import Destination

EDGES = np.arange(7.0)
PEAK = np.array([90.0, 300, 520, 480, 280, 110])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with uproot.recreate("in.root") as out:
        out["mass"], out["dir/energy"] = (PEAK, EDGES), (2 * PEAK, EDGES)
        out.mktree("events", {"x": "f8"})
    return tmp_path


def scan(source, *options, expected="uniform"):
    return run("gof", source, "--expected", expected, *options)


def labels(path, name):
    return [result.label for result in read_results(path)[name].results]


def test_earlier_results_survive():
    scan("in.root", "--output", "a.root")
    run("fit", "a.root", "--model", "gauss", "--output", "b.root")
    scan("b.root", "--output", "c.root")  # the same test again is stored once, as the newest
    assert labels("b.root", "dir/energy") == ["uniform", "gauss"]
    assert labels("c.root", "dir/energy") == ["gauss", "uniform"]


def test_results_of_the_first_format_survive():
    old = Path(__file__).parents[1] / "data" / "format-1.root"
    scan(f"{old}:counts", "--output", "new.root")
    assert read_results("new.root")["counts"].results[:2] == read_results(old)["counts"].results


def test_the_whole_hist_object_survives_a_second_output():
    h = hist.Hist.new.Regular(6, 0, 6, name="x").Double()
    h[...] = PEAK
    attach(h, gof(h, "uniform"))
    write_results("a.root", {"h": h})
    scan("a.root", "--output", "b.root")
    with uproot.open("a.root") as a, uproot.open("b.root") as b:
        assert b["h__histgof_uhi"] == a["h__histgof_uhi"]


@pytest.mark.parametrize(
    ("key", "value"), [("mass", (PEAK + 1, EDGES)), ("mass__histgof", "{")], ids=["stale", "bad"]
)
def test_earlier_results_that_cannot_be_kept_are_named(key, value):
    scan("in.root", "--output", "a.root", "--label", "old")
    with uproot.update("a.root") as file:
        file[key] = value
    assert "earlier results of mass," in scan("a.root", "--output", "b.root").stderr
    assert labels("b.root", "mass") == ["uniform"]


def test_it_says_what_it_leaves_out():
    said = scan("in.root:mass", "--output", "a.root").stderr
    assert "leaves out 2 other objects of in.root: dir/energy (TH1D); events (TTree)." in said
    assert "leaves out" not in scan("a.root", "--output", "b.root").stderr


def test_overwrite_replaces_results_but_no_other_objects():
    scan("in.root", "--output", "a.root")
    scan("in.root:mass", "--output", "a.root", "--overwrite")
    assert list(read_results("a.root")) == ["mass"]

    before = Path("in.root").read_bytes()
    outcome = scan("a.root", "--output", "in.root", "--overwrite")
    assert "Warning: in.root held data that histgof did not write" in outcome.stderr
    assert list(read_results("in.root")) == ["mass"]
    assert [path.name for path in Path().glob("*.bak")] == ["in.root.bak"]
    assert Path("in.root.bak").read_bytes() == before


def test_an_untestable_namesake_does_not_excuse_a_loss():
    with uproot.recreate("new.root") as new, uproot.recreate("old.root") as old:
        new["mass"] = old["mass"] = old["energy"] = PEAK, EDGES
        new["energy"] = "no histogram"
    assert (
        "is kept as old.root.bak" in scan("new.root", "--output", "old.root", "--overwrite").stderr
    )


@pytest.mark.parametrize(
    ("options", "expected", "label"),
    [
        ([], "norm(3, 1.2)", "norm(3, 1.2)"),
        ([], "./in.root:dir/energy", "in.root:dir/energy"),
        (["--label", "it's `p0` {x}"], "uniform", "it's `p0` {x}"),
    ],
)
def test_show_says_what_was_tested_against(options, expected, label):
    scan("in.root:mass", "--output", "a.root", *options, expected=expected)
    assert labels("a.root", "mass") == [label]
    assert f"\n    against {label}\n" in run("show", "a.root").stdout


def test_show_prints_the_parameters_of_a_fit():
    run("fit", "in.root:mass", "--model", "gauss", "--fix", "mu=3", "--output", "a.root")
    sigma = read_results("a.root")["mass"].results[0].values["sigma"]
    printed = re.search(r"mu = 3.*sigma = ([\d.]+) ±", run("show", "a.root").stdout)
    assert float(printed[1]) == pytest.approx(sigma, abs=0.01)


def test_brief_json_lacks_only_the_arrays():
    scan("in.root", "--output", "a.root")
    for command in (["gof", "a.root", "--expected", "uniform", "--all"], ["show", "a.root"]):
        full, brief = (run(*command, "--json", *more).stdout for more in ([], ["--brief"]))
        assert '"residuals"' in full
        assert not re.search('"(residuals|sumw|axes)"', brief)
        pvalues = [[e["pvalue"] for e in json.loads(text)["results"]] for text in (full, brief)]
        assert pvalues[0] == pvalues[1]


def test_a_histogram_of_another_format_is_converted():
    h = hist.Hist.new.Regular(6, 0, 6).Weight()
    h[...] = np.stack([PEAK, PEAK / 2], axis=-1)
    Path("h.json").write_text(json.dumps({"a;b": h}, default=uhi.io.json.default))
    scan("h.json", "--output", "a.root")
    assert read_results("a.root")["a_b"].matches
    with uproot.open("a.root") as file:
        assert file["a_b"].variances().tolist() == (PEAK / 2).tolist()


def test_four_axes_are_laid_out_along_one():
    h = hist.Hist(*(hist.axis.Regular(2, 0, 1) for _ in range(4)))
    h[...] = (counts := 100 + np.arange(16.0)).reshape(2, 2, 2, 2)
    Path("h.json").write_text(json.dumps({"h": h}, default=uhi.io.json.default))
    scan("h.json", "--method", "pearson", "--output", "a.root")
    (result,) = read_results("a.root")["h"].results
    assert result.pvalue == pytest.approx(stats.chisquare(counts).pvalue)
    assert result.data.shape == (2, 2, 2, 2)
    with uproot.open("a.root") as file:
        assert file["h"].values().tolist() == counts.tolist()


MAKE_CONTAINERS = """
import ROOT
ROOT.gROOT.SetBatch(True)
file = ROOT.TFile("lists.root", "RECREATE")
def filled(name):
    h = ROOT.TH1F(name, "A title", 10, -3, 3)
    h.SetDirectory(0)
    h.FillRandom("gaus", 2000)
    return h
plain, twin, fitted, stacked = map(filled, ["plain", "plain", "fitted", "stacked"])
fitted.Fit("gaus", "Q0")
output, stack = ROOT.TList(), ROOT.THStack("stack", "")
for h in (plain, twin, fitted):
    output.Add(h)
stack.Add(stacked)
output.Write("output", ROOT.TObject.kSingleKey)
stack.Write()
file.Close()
"""
READ_BACK = """
import ROOT
file = ROOT.TFile("a.root")
for name in ("output/plain", "output/fitted", "stack/stacked"):
    h = file.Get(name)
    print(h.GetTitle(), h.GetEntries(), h.Integral(), abs(h.GetRMS() - 1) < 0.1)
"""


def test_histograms_in_lists_are_written_for_root():
    run_with_root(MAKE_CONTAINERS)
    scan("lists.root", "--output", "a.root")
    assert [stored.matches for stored in read_results("a.root").values()] == [True] * 4
    assert run_with_root(READ_BACK).splitlines() == ["A title 2000.0 2000.0 True"] * 3


def test_every_real_file_can_be_stored(real):
    for path in sorted(real.glob("*.*")):
        if path.suffix == ".md" or path.stat().st_size > 100_000:
            continue
        outcome = scan(str(path), "--method", "robust", "--brief", "--output", f"{path.name}.root")
        if outcome.exit_code == 2:
            assert "Nothing was testable" in outcome.stderr
            continue
        tested = [entry for entry in json.loads(outcome.stdout)["results"] if entry["method"]]
        stored = read_results(f"{path.name}.root")
        assert [s.matches for s in stored.values()] == [True] * len(tested)


def test_results_do_not_pile_up(monkeypatch):
    with uproot.recreate("many.root") as out:
        out.update({f"h{number}": (PEAK + number, EDGES) for number in range(6)})
    alive, finish = [], running.emit_json

    def count_results(**report):
        gc.collect()
        alive.append(sum(type(thing) is Result for thing in gc.get_objects()))
        return finish(**report) if report else None

    count_results()
    monkeypatch.setattr(running, "emit_json", count_results)
    scan("many.root", "--json", "--output", "a.root", "--plot", "a.pdf")
    assert alive[1] <= alive[0]


def test_each_page_of_a_pdf_writes_its_image_at_once():
    import matplotlib.pyplot as plt

    def draw():
        figure, ax = plt.subplots()
        ax.imshow(np.random.default_rng(1).random((200, 200)))
        return figure

    with plots.plot_file(Destination(Path("a.pdf"), overwrite=False)) as add_page:
        add_page(draw)
        add_page(draw)
        (draft,) = Path().glob(".histgof-*")
        written = draft.stat().st_size
    pdf = Path("a.pdf").read_bytes()
    assert written > 0.8 * len(pdf)
    assert len(re.findall(rb"/I\d+ \d+ 0 R", pdf)) == pdf.count(b"/Subtype /Image") == 2


READ_CLASSES = """
import sys, histgof
print(sorted({stored.matches for stored in histgof.read_results(sys.argv[1]).values()}))
"""


def test_every_kind_of_container_opens_in_a_new_process(fixtures):
    """uproot remembers classes, so only a new process shows that the copy describes them all."""
    said = scan(str(fixtures / "containers.root"), "--output", "a.root").stderr
    assert "canvas (TCanvas)" in said
    assert {"task/cuts/pt", "backgrounds/ttbar", "small", "graph"} <= read_results("a.root").keys()
    command = [sys.executable, "-c", READ_CLASSES, "a.root"]
    assert subprocess.check_output(command, text=True) == "[True]\n"


def test_a_key_of_a_file_over_2_gb_keeps_its_length():
    h = uproot.to_writable((PEAK, EDGES))
    with uproot.recreate("big.root") as out:
        out["other"] = h  # for the descriptions of the classes
        data = h.serialize(name="mass")
        out._cascading.add_object(out.file.sink, "TH1D", "mass", "", data, len(data), big=True)
    scan("big.root", "--output", "a.root")
    with uproot.open("big.root") as source, uproot.open("a.root") as copy:
        assert source.key("mass").is_64bit
        assert copy.key("mass").fKeylen == source.key("mass").fKeylen
    program = "import ROOT; file = ROOT.TFile('a.root'); print(file.Get('mass').Integral())"
    assert float(run_with_root(program)) == PEAK.sum()
