"""No route loses an object or a result, and none passes off an altered one."""

import hashlib
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hist
import numpy as np
import pytest
import uproot
from commands import run_with_root

from histgof import Binned, InputError, attach, attached, gof, read_results, write_results

EDGES = np.arange(5.0)
FLAT, TILTED = np.array([98.0, 105, 101, 96]), np.array([120.0, 105, 95, 80])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    with uproot.recreate("in.root") as out:
        out["mass"], out["dir/other"] = (TILTED, EDGES), (FLAT, EDGES)
    return tmp_path


def read(source, name="mass"):
    with uproot.open(source) as file:
        return file[name]


def with_result(h, p0="uniform", **options):
    attach(h, gof(h, p0, method="pearson", **options))
    return h


def from_file_object(path):
    with path.open("rb") as stream:
        return read(stream)


def before_chdir(path):
    h = read(path.name)
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    return h


ROUTES = {
    "path": read,
    "home": lambda path: read(f"~/{path.name}"),
    "URL": lambda path: read(f"file://{path}"),
    "file object": from_file_object,
    "chdir": before_chdir,
}


@pytest.mark.parametrize("route", ROUTES)
def test_an_input_survives_however_the_histogram_was_read(folder, route):
    before = (path := folder / "in.root").read_bytes()
    with pytest.raises(InputError, match="is an input"):
        write_results(path, {"mass": with_result(ROUTES[route](path))}, overwrite=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize("route", ROUTES)
def test_a_file_of_results_is_not_replaced_by_a_part_of_itself(folder, route):
    both = {name: with_result(read("in.root", name)) for name in ("mass", "dir/other")}
    write_results(path := folder / "checked.root", both)
    with pytest.raises(InputError, match="is an input"):
        write_results(path, {"mass": with_result(ROUTES[route](path))}, overwrite=True)
    assert read_results(path).keys() == both.keys()


def test_a_script_can_replace_its_own_output():
    histograms = {"mass": with_result(read("in.root")), "bare": (FLAT, EDGES)}
    write_results("new.root", histograms | {"more": with_result(read("in.root", "dir/other"))})
    write_results("new.root", histograms, overwrite=True)
    assert list(read_results("new.root")) == ["mass"]


@pytest.mark.parametrize(
    "make",
    [lambda: read("in.root"), lambda: read("in.root").to_hist(), lambda: Binned(TILTED)],
    ids=["uproot", "hist", "Binned"],
)
def test_histograms_without_results_are_written(make):
    write_results("new.root", {"mass": make()})
    assert read("new.root").values().tolist() == TILTED.tolist()
    assert read_results("new.root") == {}


@pytest.mark.parametrize("route", ["path", "home", "URL", "file object"])
def test_attached_finds_the_results_in_the_file(folder, route):
    h, twin = with_result(read("in.root")), read("in.root").to_hist()
    write_results(path := folder / "checked.root", {"mass": h, "twin": twin})
    again = ROUTES[route](path)
    assert attached(again) == attached(h)
    assert attached(read(path, "twin")) == []

    write_results("both.root", {"renamed": with_result(again, [4, 3, 2, 1], label="falling")})
    labels = [result.label for result in read_results("both.root")["renamed"].results]
    assert labels == ["uniform", "falling"]


def test_attached_notices_a_rewritten_file():
    write_results("checked.root", {"mass": with_result(read("in.root"), label="first")})
    assert [r.label for r in attached(read("checked.root"))] == ["first"]
    write_results(
        "checked.root", {"mass": with_result(read("in.root"), label="other")}, overwrite=True
    )
    assert [r.label for r in attached(read("checked.root"))] == ["other"]


def test_attached_says_when_it_cannot_look(folder):
    h = before_chdir(folder / "in.root")
    with pytest.warns(UserWarning, match="read_results"):
        assert attached(h) == []


def test_threads_lose_no_result():
    h = read("in.root").to_hist()
    results = [gof(h, [1, 1, 1, 1 + step / 100], method="pearson") for step in range(40)]
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda result: attach(h, result), results))
    finally:
        sys.setswitchinterval(usual)
    assert sorted(r.pvalue for r in attached(h)) == sorted(r.pvalue for r in results)


@pytest.mark.parametrize(
    "alter",
    [
        lambda record: record["results"][0].update(pvalue=0.5),
        lambda record: record["results"][0]["residuals"].reverse(),
        lambda record: record["results"].pop(),
        lambda record: record.update(digest="sha256:" + "0" * 64),
        lambda record: record.pop("checksum"),
    ],
    ids=["p-value", "residuals", "one result less", "digest", "no checksum"],
)
def test_an_altered_record_is_detected(alter):
    h = with_result(with_result(read("in.root").to_hist()), [4, 3, 2, 1])
    write_results("checked.root", {"mass": h})
    record = json.loads(h.histgof)
    h.histgof = json.dumps(record, indent=2)
    assert len(attached(h)) == 2

    alter(record)
    h.histgof = json.dumps(record)
    with uproot.update("checked.root") as file:
        file["mass__histgof"] = h.histgof
    for look in (lambda: attached(h), lambda: read_results("checked.root")):
        with pytest.raises(InputError, match="altered"):
            look()


def test_the_checksum_is_the_documented_one():
    text = with_result(read("in.root")).histgof
    record, results = json.loads(text), text[text.index('"results":') + 10 : -1]
    by_hand = hashlib.sha256((record["digest"] + results).encode()).hexdigest()
    assert record["checksum"] == f"sha256:{by_hand}"


def test_the_title_of_the_key_gives_method_and_pvalue():
    write_results("checked.root", {"mass": with_result(read("in.root"))})
    with uproot.open("checked.root") as file:
        assert file.key("mass__histgof").fTitle == "pearson: p = 0.0367 against uniform"


@pytest.mark.parametrize("options", [{"density": True}, {"mask": [False, True, False, False]}])
def test_results_of_densities_and_of_blinded_histograms_attach(options):
    h = hist.Hist.new.Variable([0, 1, 3, 7, 8]).Weight()
    widths = h.axes[0].widths
    h[...] = np.stack([TILTED / widths, TILTED / widths**2], axis=-1)
    attach(h, result := gof(h, [1, 1, 1, 1], **options))
    assert attached(h) == [result]
    with pytest.raises(InputError, match="not computed from"):
        attach(h * 2, result)


WITH_PYROOT = """
import warnings, ROOT, histgof
warnings.filterwarnings("error", ".* is kept as")
file = ROOT.TFile("checked.root")
h = file.Get("mass")
print([result.label for result in histgof.attached(h)])
for path in ("checked.root", "in.root"):
    try:
        histgof.write_results(path, {"mass": h}, overwrite=True)
    except (histgof.InputError, UserWarning) as error:
        print(error)
"""


def test_pyroot_finds_results_and_destroys_nothing():
    write_results("checked.root", {"mass": with_result(read("in.root"))})
    found, own, other = run_with_root(WITH_PYROOT).splitlines()
    assert found == "['uniform']"
    assert "is an input" in own
    assert "is kept as in.root.bak" in other
