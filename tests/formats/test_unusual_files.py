"""Files that are valid but unusual are read whole, or named for what they are."""

import gzip
import json
import warnings
import zipfile

import hist
import numpy as np
import pytest
import uhi.io.json
import uhi.io.zip
import uproot
from commands import run

from histgof import InputError, compare_files, gof, open_file, read_results, to_binned


def filled(content, bins=2, **metadata):
    h = hist.Hist(hist.axis.Variable(np.arange(bins + 1) ** 2), **metadata)
    h[...] = np.full(bins, content)
    return h


def contents(path):
    with open_file(path) as file:
        return {name: to_binned(h).sumw.tolist() for name, h in file.items()}


@pytest.mark.parametrize("sort_keys", [False, True])
@pytest.mark.parametrize(
    ("layout", "names"),
    [
        (lambda x: {"jets": x}, ["jets/pt", "jets/1", "jets/eta", "jets/pt#2"]),
        (lambda x: x, ["pt", "1", "eta", "pt#2"]),
        (lambda x: {"a": [x[:2], [{"b": x[2]}, x[3]]]}, ["a/0/pt", "a/0/1", "a/1/0/b", "a/1/pt"]),
        (lambda x: {"a/b": x[0], "a": {"b": x[1], "b#2": x[2]}, "z": x[3]}, None),
    ],
    ids=["a list", "at the top", "nested", "one path twice"],
)
def test_every_histogram_in_uhi_json_has_a_name_of_its_own(tmp_path, layout, names, sort_keys):
    histograms = [filled(10, name="pt"), filled(20), filled(30, name="eta"), filled(40, name="pt")]
    text = json.dumps(layout(histograms), default=uhi.io.json.default, sort_keys=sort_keys)
    (path := tmp_path / "h.json").write_text(text)
    read, wanted = contents(path), [[10, 10], [20, 20], [30, 30], [40, 40]]
    assert sorted(read.values()) == wanted
    assert names is None or read == dict(zip(names, wanted, strict=True))


def test_a_key_that_json_repeats_is_listed_twice(tmp_path):
    first, second = (json.dumps(filled(x), default=uhi.io.json.default) for x in (10, 20))
    (path := tmp_path / "h.json").write_text(f'{{"h": {first}, "h": {second}}}')
    assert contents(path) == {"h": [10, 10], "h#2": [20, 20]}


def test_so_is_a_member_of_a_zip_with_its_own_arrays(tmp_path):
    path = tmp_path / "h.zip"
    with zipfile.ZipFile(path, "w") as archive, warnings.catch_warnings(action="ignore"):
        uhi.io.zip.write(archive, "h", filled(10))
        uhi.io.zip.write(archive, "h", filled(20, bins=3))
    assert contents(path) == {"h": [10, 10], "h#2": [20, 20, 20]}


def test_uhi_histograms_in_a_root_file_are_read(tmp_path):
    writer = pytest.importorskip("uhi.io.uproot")
    with uproot.recreate(path := tmp_path / "h.root") as file:
        writer.write(file, "jets/pt", filled(30))
        file.mkrntuple("events", {"x": np.arange(3.0)})
    assert contents(path) == {"jets/pt": [30, 30]}
    output = tmp_path / "out.root"
    assert run("gof", f"{path}:jets", "--expected", "uniform", "--output", output).exit_code == 1
    assert read_results(output)["jets/pt"].matches
    with uproot.open(path) as file, pytest.raises(TypeError, match="read it with open_file"):
        to_binned(file["jets/pt"])


def test_a_dqmio_file_is_named(tmp_path):
    with uproot.recreate(path := tmp_path / "dqmio.root") as file:
        file.mktree("Indices", dict.fromkeys(["Run", "Lumi", "Type", "FirstIndex"], "u4"))
        file.mktree("TH1Fs", {"FullName": "string", "Flags": "u4"})
    for command in ["gof", path, "--expected", "uniform"], ["compare", path, path]:
        outcome = run(*map(str, command))
        said = " ".join(outcome.output.split())
        assert outcome.exit_code == 2
        assert "DQMIO file" in said
        assert "HARVESTING" in said


def yoda_histogram(name, content):
    rows = "".join(f"{i} {i + 1} {content} {content} 0 0 {content}\n" for i in range(2))
    return f"BEGIN YODA_HISTO1D_V2 /{name}\nTitle: é\n---\n{rows}END YODA_HISTO1D_V2\n\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_yoda_is_read_in_any_encoding_and_with_any_line_ends(tmp_path, encoding, newline, pack):
    text = (yoda_histogram("a", 7) + yoda_histogram("é", 9)).replace("\n", newline)
    (path := tmp_path / "run.yoda").write_bytes(pack(text.encode(encoding)))
    assert contents(path) == {"a": [7, 7], "é": [9, 9]}


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8", "\r")])
def test_so_are_uhi_json_and_hepdata(tmp_path, encoding, newline):
    table = (
        "# downloaded\nindependent_variables:\n- header: {name: x}\n"
        "  values: [{low: 0, high: 1}, {low: 1, high: 2}]\n"
        "dependent_variables:\n- header: {name: Events}\n  values: [{value: 7}, {value: 9}]\n"
    )
    text = json.dumps({"é": filled(10)}, default=uhi.io.json.default, indent=1, ensure_ascii=False)
    for name, written in ("h.json", text), ("t.yaml", table):
        (tmp_path / name).write_bytes(written.replace("\n", newline).encode(encoding))
    assert contents(tmp_path / "h.json") == {"é": [10, 10]}
    with open_file(tmp_path / "t.yaml") as file:
        assert gof([70, 90], file["Events"], method="pearson").statistic == pytest.approx(0)


@pytest.mark.parametrize("kind", ["SCATTER2D_V2", "HISTO1D_V2"])
def test_an_empty_yoda_object_is_not_taken_for_damage(tmp_path, kind):
    empty = f"BEGIN YODA_{kind} /b\nPath: /b\n---\n# xval\txerr-\nEND YODA_{kind}\n"
    (path := tmp_path / "run.yoda").write_text(yoda_histogram("a", 7) + empty, "utf-8")
    with open_file(path) as file, pytest.raises(InputError, match="is empty"):
        file["b"]
    assert compare_files(path, path).passed


def test_a_gzipped_file_is_unpacked_once_in_whatever_order_it_is_read(tmp_path, monkeypatch):
    text = "".join(yoda_histogram(f"h{i}", i + 1) for i in range(300))
    (path := tmp_path / "run.yoda.gz").write_bytes(gzip.compress(text.encode()))
    rewinds = []
    monkeypatch.setattr(gzip._GzipReader, "_rewind", rewinds.append)
    with open_file(path) as file:
        read = [to_binned(file[f"h{i}"]).sumw[0] for i in reversed(range(300))]
    assert (read, rewinds) == (list(range(300, 0, -1)), [])
