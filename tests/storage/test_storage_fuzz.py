"""Damaged input gives a result or histgof's own error. HISTGOF_FUZZ multiplies the runs."""

import copy
import json
import os
import random
from contextlib import suppress
from pathlib import Path

import commands
import hist
import numpy as np
import pytest
import uproot
from results_by_hand import places

from histgof import InputError, Result, attach, attached, compare, fit, gof, read_results
from histgof.files.report.table import ResultRow, with_numbered_notes
from histgof.formats.objects import split_source

SCALE = int(os.environ.get("HISTGOF_FUZZ", "1"))
VERSION_1 = Path(__file__).parents[1] / "data" / "format-1.root"
ODD_VALUES = [
    None, True, 0, -1, 2, 0.5, -0.5, 1e308, -1e308, 5e-324, 2**63 - 1, 10**400, "", "ok", 
    "\x1b\ud800", "Infinity", "-Infinity", [], {}, [[]], [None], [1, [2]], ["a", "b"],
    [0, 0], {"a": 1},
]  # fmt: skip


def counts():
    h = hist.Hist.new.Regular(5, -2.5, 2.5).Double()
    h[...] = [7, 24, 38, 26, 5]
    return h


def stored_results():
    grid = hist.Hist.new.StrCat(["a", "b"], name="kind").Regular(3, 0, 1).Double()
    grid[...] = [[20, 30, 25], [9, 0, 4]]
    results = [
        gof(counts(), "uniform", toys=20, rng=1),
        gof(grid, np.ones((2, 3))),
        gof(grid, "uniform", over="kind"),
        compare(counts(), counts()),
        fit(counts(), "gauss"),
    ]
    return [result.to_dict() for result in results]


def spoiled(tree, rng):
    tree = copy.deepcopy(tree)
    for _ in range(rng.choice([1, 1, 2])):
        (parent, key), (other, other_key) = rng.sample(list(places(tree)), 2)
        if (draw := rng.random()) < 0.15:
            del parent[key]
        else:
            parent[key] = copy.deepcopy(other[other_key] if draw < 0.3 else rng.choice(ODD_VALUES))
    return tree


def test_a_spoiled_result_is_refused_or_usable():
    rng, originals, accepted = random.Random(1), stored_results(), 0
    for _ in range(runs := 600 * SCALE):
        try:
            result = Result.from_dict(spoiled(rng.choice(originals), rng))
        except InputError:
            continue
        accepted += 1
        assert Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result
        assert "\x1b" not in repr(result) + with_numbered_notes([ResultRow.of("h", result)])
        assert result._repr_html_()
    assert 0 < accepted < runs / 2


def test_a_spoiled_record_is_never_overwritten():
    rng, h = random.Random(2), counts()
    attach(h, result := gof(h, "uniform"))
    text, refused = h.histgof, 0
    for _ in range(300 * SCALE):
        at = rng.randrange(len(text))
        insert = rng.choice(["", '"', "[" * 5000, "NaN", "e999", "9" * 5000, "-", "\\ud800", "\0"])
        h.histgof = before = rng.choice(
            [
                text[:at] + insert + text[at + rng.randrange(3) :],
                json.dumps(spoiled(json.loads(text), rng)),
            ]
        )
        try:
            attached(h)
        except InputError:
            refused += 1
            with pytest.raises(InputError):
                attach(h, result)
            assert h.histgof == before
        else:
            attach(h, result)
            assert attached(h)[-1] == result
    assert refused > 100


def test_a_file_and_a_pattern_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(3)
    pieces = [":", "::", " ", "é", "μ", ".root", "a", ";1", "*", "[", "%20", "?", "#", "\n", "\\"]
    for _ in range(300 * SCALE):
        name, pattern = ("".join(rng.choices(pieces, k=rng.randint(1, 5))) for _ in range(2))
        Path(name).touch()
        assert split_source(name) == (Path(name), "")
        assert split_source(f"{name}:{pattern}") == (Path(name), pattern)
        Path(name).unlink()
        nonsense = rng.choices([*pieces, "/", "~", "\0", "\ud800", "\udcff", "x" * 300], k=4)
        with pytest.raises(InputError):
            split_source("".join(nonsense))


def run(*arguments):
    outcome = commands.run(*arguments)
    assert outcome.exit_code in (0, 1, 2)
    if outcome.exit_code == 2:
        assert outcome.stderr.splitlines()[-1].startswith("Error: ")
    return outcome


def damaged(data, rng):
    if rng.random() < 0.3:
        return data[: rng.randrange(len(data))]
    at = rng.randrange(len(data))
    patch = rng.choice([b"\0" * 8, b"\xff" * 4, b"\x7f", rng.randbytes(1), rng.randbytes(30)])
    return data[:at] + patch + data[at + len(patch) :]


def test_a_damaged_file_is_copied_faithfully_or_not_at_all(fixtures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with uproot.recreate("plain.root", compression=None) as out:
        out["a"] = out["d/b"] = out["d/e/c"] = counts()
    plain = Path("plain.root").read_bytes()
    Path("plain.root").unlink()
    rng, written = random.Random(4), 0
    for _ in range(25 * SCALE):
        data = rng.choice([plain, (fixtures / "example.root").read_bytes(), VERSION_1.read_bytes()])
        Path("in.root").write_bytes(damaged(data, rng))
        tested = run("gof", "in.root", "--expected", "uniform", "--output", "out.root", "--json")
        if tested.exit_code < 2:
            written += 1
            printed = {e["name"]: e for e in json.loads(tested.stdout)["results"] if e["method"]}
            stored = read_results("out.root")
            assert stored.keys() == printed.keys()
            for name, kept in stored.items():
                assert kept.matches
                assert kept.results[-1].to_dict()["pvalue"] == printed[name]["pvalue"]
            Path("out.root").unlink()
        run("show", "in.root")
        run("compare", "in.root", "in.root")
        with suppress(InputError):
            read_results("in.root")
        assert [file.name for file in tmp_path.iterdir()] == ["in.root"]
    assert written > 5
