"""What `histgof compare` prints and writes while it streams, and what Python gets."""

import gc
import json
import re
import tracemalloc
from dataclasses import replace

import hist
import numpy as np
import pytest
import uhi.io.json
import uproot
from commands import run as histgof
from commands import run_with_root

from histgof import compare, compare_files, read_results
from histgof.display.labels import readable
from histgof.files import merging


@pytest.fixture(scope="module")
def releases(fixtures):
    return str(fixtures / "new.root"), str(fixtures / "reference.root")


def rows_of(page):
    text = re.search('<script id="entries".*?>(.*?)</script>', page.read_text("utf-8"))[1]
    return {row["name"]: row for row in json.loads(text)}


def test_the_terminal_leads_with_the_answer_and_says_where(releases):
    text = " ".join(histgof("compare", *releases).stdout.split())
    assert text.startswith("The files differ in 2 of 6 objects")
    assert re.search(r"muons/efficiency rejected .*? lower efficiency .*?1\.[258]", text)
    assert re.search(r"muons/map rejected .*? deficit", text)


def test_identical_objects_are_counted_and_not_listed(releases):
    same = releases[0], releases[0]
    text = histgof("compare", *same).stdout
    assert "6 identical" in text
    assert "muons/pt" not in text
    assert "muons/pt" in histgof("compare", *same, "--all").stdout


@pytest.mark.parametrize("options", [["--json"], ["--brief"], ["--json", "--jobs", "2"]])
def test_streamed_json_is_that_of_python(releases, options):
    streamed = json.loads(histgof("compare", *releases, *options).stdout)
    expected = compare_files(*releases).to_dict(brief="--brief" in options)
    assert len(streamed.pop("notes")) == len(expected.pop("notes"))  # flags against arguments
    assert streamed == expected
    assert ("residuals" in streamed["results"][0]) == ("--json" in options)


def test_the_page_marks_the_window_and_spells_out_labels(releases, tmp_path):
    histgof("compare", *releases, "--html", str(page := tmp_path / "report.html"))
    row = rows_of(page)["muons/map"]
    plot = json.loads(row["plot"])
    assert [axis["title"] for axis in plot["axes"]] == ["η", readable("#phi")]
    assert np.ravel(plot["window"]) == pytest.approx([1.2, 1.8, 0.8, 2.4], abs=0.45)
    assert "deficit" in row["findings"][0]


@pytest.mark.parametrize("shape", [(300_000,), (600, 500), (70, 70, 70)])
def test_the_page_thins_out_huge_histograms_and_keeps_the_largest_pull(tmp_path, shape):
    rng = np.random.default_rng(1)
    counts = rng.poisson(5, (2, *shape)).astype(float)
    counts[0].flat[12_345] = 200
    edges = [np.arange(size + 1.0) for size in shape]
    with uproot.recreate(path := tmp_path / "f.root", compression=None) as out:
        out.update({name: (values, *edges) for name, values in zip("ab", counts, strict=True)})
    run = compare_files(f"{path}:a", f"{path}:b", method="root")
    run.write_html(page := tmp_path / "report.html")
    plot = json.loads(rows_of(page)["a"]["plot"])
    assert page.stat().st_size < 600_000
    assert sum(plot["a"]["values"]) == pytest.approx(counts[0].sum(), rel=1e-4)
    largest = np.nanmax(run.entries[0].result.residuals)
    assert max(filter(None, plot["pulls"])) == pytest.approx(largest, rel=0.01)


def test_plot_and_output(releases, tmp_path):
    plot, output = tmp_path / "all.pdf", tmp_path / "out.root"
    done = histgof("compare", *releases, "--plot", str(plot), "--output", str(output))
    assert done.exit_code == 1
    assert len(re.findall(rb"/Type /Page\b", plot.read_bytes())) == 6
    stored = read_results(output)
    tested = {
        e.name: e.result for e in compare_files(*releases).entries if e.verdict != "untestable"
    }
    assert stored.keys() == tested.keys()
    for name, result in tested.items():
        assert stored[name].results == (replace(result, label=f"reference.root:{result.label}"),)
    assert "debug/errors" in done.stderr
    assert histgof("compare", *releases, "--output", releases[1], "--overwrite").exit_code == 2
    assert histgof("compare", *releases, "--plot", str(tmp_path / "all.png")).exit_code == 2


def test_to_frame(releases):
    run = compare_files(*releases)
    frame = run.to_frame()
    assert list(frame.index) == [entry.name for entry in run.entries]
    assert frame.loc["muons/mass", "pvalue"] == pytest.approx(
        next(e.result.pvalue for e in run.entries if e.name == "muons/mass")
    )
    assert frame.loc["muons/mass", "ratio"] == pytest.approx(1, abs=0.01)
    assert np.isnan(frame.loc["debug/errors", "pvalue"])


def test_no_bins_stay_in_memory_until_the_output(tmp_path, monkeypatch):
    bins, rng, held = 5000, np.random.default_rng(2), []
    with uproot.recreate(path := tmp_path / "f.root") as out:
        for name in (f"{side}/{i:02}" for side in "ab" for i in range(30)):
            out[name] = rng.poisson(0.1, bins).astype(float), np.arange(bins + 1.0)

    def emit_json(**_):
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])

    monkeypatch.setattr("histgof.cli.running.emit_json", emit_json)
    words = "compare", f"{path}:a", f"{path}:b", "--method", "root", "--json"
    histgof(*words)  # imports what it needs
    tracemalloc.start()
    histgof(*words)
    tracemalloc.stop()
    assert held[-1] < 30 * bins * 8 / 2  # half an array for each histogram


REVERSED_SPECTRUM = """
import sys, ROOT
for path, contents in zip(sys.argv[2:], ([400, 200, 100, 50], [50, 100, 200, 400])):
    file, box = ROOT.TFile(path, "RECREATE"), getattr(ROOT, sys.argv[1])()
    h = ROOT.TH1D("h", "", 4, 0, 4)
    h.SetDirectory(0)
    for x, count in enumerate(contents):
        for _ in range(count):
            h.Fill(x)
    box.Add(h)
    file.WriteTObject(box, "box")
    file.Close()
    box.RecursiveRemove(h)
"""


def test_containers(fixtures):
    path = fixtures / "containers.root"
    run = compare_files(path, path)
    assert run.passed
    assert any(e.name.startswith("task/") and e.verdict == "identical" for e in run.entries)
    sparse = compare_files(f"{path}:sparse", f"{path}:sparse_shifted")
    assert sparse.counts == {"rejected": 1}
    assert "bins that either has filled" in " ".join(repr(sparse).split())


@pytest.mark.parametrize("container", ["TList", "THStack"])
def test_a_reversed_spectrum_inside_a_container(tmp_path, container):
    paths = tmp_path / "a.root", tmp_path / "b.root"
    run_with_root(REVERSED_SPECTRUM, container, *paths)
    (entry,) = compare_files(*paths).entries
    assert (entry.name, entry.verdict) == ("box/h", "rejected")
    assert entry.log10_pvalue < -100


def test_across_formats(tmp_path):
    """A UHI histogram without flow bins, against a ROOT one that has them."""
    rng = np.random.default_rng(3)

    def filled(shift, **options):
        axis = hist.axis.Regular(10, -3, 3, **options)
        return hist.Hist(axis, storage="weight").fill(rng.normal(shift, 1, 3000))

    first = {"like": filled(0), "shifted": filled(0.5), "same": filled(0)}
    second = {"like": filled(0, flow=False), "shifted": filled(0), "same": first["same"]}
    with uproot.recreate(a := tmp_path / "a.root") as out:
        out.update(first)
    (b := tmp_path / "b.json").write_text(json.dumps(second, default=uhi.io.json.default))
    entries = compare_files(a, b).entries
    assert [(entry.name, entry.verdict) for entry in entries] == [
        ("shifted", "rejected"),
        ("like", "compatible"),
        ("same", "identical"),
    ]
    assert entries[1].result.pvalue == pytest.approx(compare(first["like"], second["like"]).pvalue)
    assert compare_files(f"{a}:like", b, flow=True).counts == {"mismatched": 1}


def test_huge_and_nearly_empty_maps_are_tested_on_merged_bins(tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "_MOST_TESTED_BINS", 5000)
    monkeypatch.setattr(merging, "_MERGED_BINS", 1000)
    rng, edges = np.random.default_rng(4), np.arange(101.0)
    hot, plain = rng.poisson(0.02, (2, 100, 100)).astype(float)
    hot[41, 70] = 60
    plain[:2, 0] = 1, 0
    moved = plain.copy()
    moved[:2, 0] = 0, 1  # within one merged bin
    with uproot.recreate(path := tmp_path / "f.root") as out:
        maps = {"hot": hot, "plain": plain, "moved": moved}
        out.update({name: (values, edges, edges) for name, values in maps.items()})
    run = compare_files(f"{path}:hot", f"{path}:plain")
    assert "were merged" in " ".join(repr(run).split())
    assert run.entries[0].result.data.sumw.sum() == hot.sum()
    (left, right), (bottom, top) = run.entries[0].result.window.edges
    assert 30 < left <= 41 < right < 55
    assert 60 < bottom <= 70 < top < 85
    assert compare_files(f"{path}:plain", f"{path}:plain").counts == {"identical": 1}
    assert compare_files(f"{path}:moved", f"{path}:plain").counts == {"compatible": 1}
