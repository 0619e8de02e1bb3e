import json

import hist
import numpy as np
import pytest
import uhi.io.json
import uproot
from commands import run_with_root
from hist import axis

from histgof import InputError, attach, gof, read_results, write_results
from histgof.storage import writing

AXES = {
    "regular": [axis.Regular(7, -0.3, 0.4)],
    "log": [axis.Regular(4, 1e-9, 1e3, transform=axis.transform.log)],
    "no flow": [axis.Variable([0, 1, 3, 7], flow=False)],
    "one flow": [axis.Regular(3, 0, 1, underflow=False)],
    "circular": [axis.Regular(3, 0, 1, circular=True)],
    "words": [axis.StrCategory(["μ", "e", "τ"])],
    "codes": [axis.IntCategory([11, 13, 5])],
    "2D": [axis.Integer(0, 3), axis.Boolean()],
    "3D": [axis.Regular(2, 0, 1), axis.StrCategory(["a", "b", "c"]), axis.Regular(4, 0, 1)],
}


def with_result(*axes, storage=hist.storage.Weight):
    """A histogram with other contents in each cell, flow included."""
    h = hist.Hist(*(axes or AXES["regular"]), storage=storage(), label="A title")
    view = h.view(flow=True)
    cells = 50 + np.arange(view.size).reshape(view.shape)
    view[...] = np.stack([cells, cells / 2], axis=-1) if storage is hist.storage.Weight else cells
    attach(h, gof(h, np.ones(h.shape), method="neyman"))
    return h


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new: file.root"


def read(path, name):
    with uproot.open({str(path): None}) as file:
        return file[name]


@pytest.mark.parametrize("kind", AXES)
@pytest.mark.parametrize("storage", [hist.storage.Weight, hist.storage.Int64])
def test_hist_objects_lose_nothing(path, kind, storage):
    h = with_result(*AXES[kind], storage=storage)
    h.campaign = "spring"
    write_results(path, {"a/b/h": h})
    stored = read_results(path)["a/b/h"]
    assert stored.matches
    assert stored.results == (gof(h, np.ones(h.shape), method="neyman"),)
    written = read(path, "a/b/h")
    assert np.array_equal(written.variances(), h.variances())
    assert written.values(flow=True).sum() == h.values(flow=True).sum()
    text = read(path, "a/b/h__histgof_uhi")
    whole = hist.Hist(json.loads(text, object_hook=uhi.io.json.object_hook))
    assert np.array_equal(whole.view(flow=True), h.view(flow=True))
    assert (whole.campaign, written.title) == ("spring", "A title")


@pytest.fixture
def source(tmp_path):
    with uproot.recreate(tmp_path / "source.root") as out:
        out["d/h"] = with_result()
        out["d/h"] = with_result() * 2
    return tmp_path / "source.root"


@pytest.mark.parametrize(("key", "scale"), [("d/h", 2), ("d/h;1", 1)])
@pytest.mark.parametrize("name", ["d/h", "elsewhere/h", "renamed"])
def test_the_tested_cycle_is_written(source, path, key, scale, name):
    before = source.read_bytes()
    h = read(source, key)
    attach(h, gof(h, "uniform"))
    write_results(path, {name: h})
    assert read(path, name).values().tolist() == [scale * w for w in range(51, 58)]
    assert read(path, name).member("fEntries") == h.member("fEntries")
    assert source.read_bytes() == before


def test_a_source_is_never_replaced(source, tmp_path):
    h = read(source, "d/h")
    attach(h, gof(h, "uniform"))
    (link := tmp_path / "link.root").symlink_to(source)
    for destination in (source, link):
        with pytest.raises(InputError, match="is an input"):
            write_results(destination, {"h": h}, overwrite=True)


def test_a_file_is_replaced_only_on_request(path):
    path.write_text("precious")
    with pytest.raises(InputError, match="overwrite=True"):
        write_results(path, {"h": with_result()})
    assert path.read_text() == "precious"
    with pytest.warns(UserWarning, match="is kept as"):
        write_results(path, {"h": with_result()}, overwrite=True)
    assert list(read_results(path)) == ["h"]


def test_a_file_that_appears_meanwhile_is_kept(path, monkeypatch):
    monkeypatch.setattr(writing.ResultsFile, "verify", lambda *_: path.write_text("precious"))
    with pytest.raises(InputError, match="exists"):
        write_results(path, {"h": with_result()})
    assert [file.read_text() for file in path.parent.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("fault", "seen"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "full"), InputError)]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(path, monkeypatch, fault, seen):
    def fail(*_):
        raise fault

    path.write_text("precious")
    monkeypatch.setattr(writing, "serialised", fail)
    with pytest.raises(seen):
        write_results(path, {"h": with_result()}, overwrite=True)
    assert [file.read_text() for file in path.parent.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("histograms", "message"),
    [
        (lambda h: {}, "empty"),
        (lambda h: {"h": h * 2}, "no results for its present contents"),
        (lambda h: {"h;1": h}, "cannot name"),
        (lambda h: {"h__histgof": h}, "marks results"),
        (lambda h: {"a": h, "a/b": h}, "both a histogram and a directory"),
        (lambda h: {"h": with_result(*[axis.Boolean() for _ in range(4)])}, "4 axes"),
        (lambda h: setattr(h, "owner", object()) or {"h": h}, "metadata"),
    ],
)
def test_refusals(path, histograms, message):
    with pytest.raises(InputError, match=message):
        write_results(path, histograms(with_result()))
    assert list(path.parent.iterdir()) == []


def test_changed_and_missing_histograms_are_told_apart(tmp_path):
    path, h = tmp_path / "out.root", with_result()
    write_results(path, {"kept": h, "changed": h, "gone": h})
    with uproot.update(path) as file:
        file["changed"] = h * 2
        del file["gone"]
    stored = read_results(path)
    assert {name for name, s in stored.items() if s.matches} == {"kept"}
    assert "changed" in stored["changed"].reason
    assert "no longer" in stored["gone"].reason


READ_WITH_ROOT = """
import json, sys, ROOT
file = ROOT.TFile(sys.argv[1])
h, words = file.Get("d/h"), file.Get("words")
record = json.loads(file.Get("d/h__histgof").GetString().Data())
print(json.dumps([
    [h.GetBinContent(i) for i in range(9)], record["results"][0]["pvalue"],
    words.GetXaxis().GetBinLabel(2), words.GetBinContent(4), words.GetBinError(4) ** 2,
]))
"""


def test_root_reads_the_file(source, tmp_path):
    h = read(source, "d/h")
    attach(h, result := gof(h, "uniform"))
    write_results(path := tmp_path / "out.root", {"d/h": h, "words": with_result(*AXES["words"])})
    printed = run_with_root(READ_WITH_ROOT, path)
    contents = list(range(100, 118, 2))
    assert json.loads(printed) == [contents, result.pvalue, "e", 53, pytest.approx(26.5)]
