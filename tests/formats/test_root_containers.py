"""Lists, folders, stacks and canvases. The expected contents are ROOT's own."""

import json
import shutil

import hist
import numpy as np
import pytest
import uproot
from commands import run

from benchmarks.speed.harness import peak_memory
from histgof import InputError, compare, compare_files, gof, to_binned
from histgof.adapters.raw import ObjectKind
from histgof.formats.reading import open_file


@pytest.fixture(scope="module")
def path(fixtures):
    return fixtures / "containers.root"


@pytest.fixture(scope="module")
def contents(fixtures):
    return json.loads((fixtures / "containers.json").read_text())["contents"]


@pytest.fixture
def file(path):
    with open_file(path) as opened:
        yield opened


@pytest.mark.parametrize("order", [list, reversed])
def test_every_member_has_the_contents_that_root_gave_it(file, contents, order):
    for name in order(contents):
        assert to_binned(file[name]).sumw == pytest.approx(contents[name]), name


def test_labels_of_a_member_that_refers_to_classes_named_before_it(file):
    assert to_binned(file["task/cuts/kind"]).axes[0].labels == ("ee", "emu", "mumu")


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("task/cuts", ["task/cuts/pt", "task/cuts/kind"]),
        ("task/pt", ["task/pt"]),
        ("rev*", ["task/array/reversed"]),
        ("backgrounds", ["backgrounds"]),
        ("backgrounds;1", ["backgrounds"]),
        ("backgrounds/t*", ["backgrounds/ttbar", "canvas/canvas_2/backgrounds/ttbar"]),
        ("canvas/canvas_1", ["canvas/canvas_1/ttbar", "canvas/canvas_1/data"]),
    ],
)
def test_members_are_selected_like_those_of_a_directory(file, pattern, names):
    assert list(file.select(pattern)) == names


def test_the_decorations_of_a_canvas_are_not_listed(file):
    assert {stored.classname for stored in file.select("canvas").values()} == {"TH1D"}


def test_a_stack_is_its_sum_or_its_samples(file):
    assert list(file.select("backgrounds", samples=True)) == [
        "backgrounds/ttbar",
        "backgrounds/wjets",
    ]
    assert "backgrounds" not in file.select()
    samples = [file["backgrounds/ttbar"], file["backgrounds/wjets"]]
    expected = compare(file["task/pt"], samples).pvalue
    assert compare(file["task/pt"], file["backgrounds"]).pvalue == pytest.approx(expected)


def test_the_file_is_a_mapping_of_its_histograms(path):
    with open_file(path) as file:
        assert {"task/response", "graph", "sparse"} <= set(file)
        assert "task/TObjString" not in set(file)
        assert file.objects["task/response"].kind is ObjectKind.PROFILE
        assert file.get("nowhere") is None
        assert file in {file}
        with pytest.raises(InputError, match="Did you mean task/array/reversed"):
            file["reversed"]
        with pytest.raises(InputError, match="TList holds no histograms"):
            file["task/nothing"]
        h = file["/task/pt"]
    assert gof(h, "uniform").pvalue < 1e-10
    with pytest.raises(InputError, match="is closed"):
        file["task/pt"]


def test_a_reversed_spectrum_in_a_list_is_rejected(path):
    outcome = compare_files(f"{path}:task/array/pt", f"{path}:task/array/reversed")
    assert [entry.verdict for entry in outcome.entries] == ["rejected"]
    arguments = ["gof", f"{path}:task/array", "--expected", "expon(0, 30)", "--json"]
    found = {r["name"]: r["pvalue"] for r in json.loads(run(*arguments).stdout)["results"]}
    assert found["task/array/reversed"] < 1e-100
    assert found["task/array/pt"] > 0.001


def test_a_damaged_list_does_not_hide_the_rest(path, tmp_path, contents):
    with uproot.open(path) as top:
        start = top.key("task").data_cursor.index
    with open(shutil.copy(path, tmp_path), "r+b") as stream:  # noqa: PTH123
        stream.seek(start + 100)
        stream.write(bytes(50))
    with open_file(tmp_path / path.name) as file:
        assert file.objects["task"].kind is ObjectKind.DAMAGED
        with pytest.raises(InputError, match="may be damaged"):
            file["task"]
        assert to_binned(file["own/pt"]).sumw.tolist() == contents["own/pt"]


@pytest.mark.parametrize("compression", [uproot.ZLIB(1), None])
def test_memory_follows_a_member_and_not_its_list(tmp_path, compression):
    count, bins = 100, 200_000  # 160 MB in all

    def member(i):
        h = hist.Hist.new.Reg(bins, 0, bins).Double().fill([i + 0.5])
        return uproot.to_writable(h)

    with uproot.recreate(tmp_path / "big.root", compression=compression) as out:
        out["first"] = member(0)  # uproot describes only the classes of whole keys
        out["list"] = uproot.writing.identify.to_TList([member(i) for i in range(count)])

    def read_all():
        with open_file(tmp_path / "big.root") as file:
            found = [np.argmax(x.read().values()) for x in file.select("list").values()]
        assert found == list(range(count))

    assert peak_memory(read_all) < 8 * count * bins / 2


def test_nested_lists_of_a_public_file(real):
    with open_file(real / "pachyderm_list.root") as file, uproot.open(file.path) as top:
        assert len(file) == 9
        inner = top["mainList"][3][2]
        assert file["mainList/innerList/test_2"].values().tolist() == inner.values().tolist()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("testdata_rooplot.root", ["RooPlot", "RooFit"]),
        ("testdata_nanoaod_tree.root", ["TTree", "Fill a histogram"]),
        ("gohep_tcanvas.root", ["graph"]),
    ],
)
def test_what_cannot_be_tested_is_named(real, name, words):
    outcome = run("gof", str(real / name), "--expected", "uniform")
    assert outcome.exit_code == 2
    assert all(word in " ".join(outcome.output.split()) for word in words)
