"""Whatever a parser is given, it returns a value or raises an error of ours.

HISTGOF_FUZZ_SCALE=100 makes the run a hundred times as long.
"""

import io
import json
import os
import random
import warnings
from contextlib import suppress

import numpy as np
import uproot
from scipy import stats
from uproot.writing.identify import to_TList

from histgof import HistgofError
from histgof.adapters.readers import read_raw
from histgof.binned import Axis
from histgof.cli.gof import parse_distribution
from histgof.files.settings import load_settings
from histgof.formats.reading import open_file
from histgof.formats.text.yields import read_yields

SCALE = int(os.environ.get("HISTGOF_FUZZ_SCALE", "1"))
PIECES = [
    *"0159,,;.\t\n\n \"'#|-+e%[]{}():=_\\\0\r\xa0\ufeff“−²٣∞\u2028",
    *("inf", "nan", "1e999", "1e-999", "9" * 400, "1,234", "1.234", "sep=;\n", "```", "null"),
    *("low", "high", "bin", "edge", "yield", "Total", "overflow", "#N/A", "[0, 1)", "true"),
    *("[" * 1200, "(" * 300, "-" * 900, "+1" * 400, "[]", "{}", '""'),
]
LINE, FLOW = Axis((0, 1, 2, 3)), Axis((-np.inf, 0, 1, 2, 3, np.inf), None, "x", True, True)
BINNINGS = [(LINE,), (FLOW,), (Axis(labels=("a", "b", "c")),), (Axis((0, 1, 2)), LINE)]
TEXTS = [
    "yield\n6\n5\n4\n15",
    "6,5,4",
    "Title\n\nlow,high,yield,error\n0,1,6.5,1\n1,2,5,1\n2,3,4,1\nTotal,,15.5,",
    'bin;edge;y\n0;-inf;1\n1;0;"1.200,5"\n2;1;5\n3;2;4\n4;3;1',
    "edges 0 1 2 3\nyields 6 5 4",
    "label\tcount\nb\t5\na\t6\nc\t4",
    ",0-1,1-2,2-3\n0.5,6,5,4\n1.5,3,2,1",
    "6 5 4\n3 2 1",
    "x,y,n\n0,0,6\n0,1,5\n0,2,4\n1,0,9\n1,1,8\n1,2,7",
    *map(
        json.dumps,
        [
            [[6, 5, 4], [3, 2, 1]],
            {"edges": [0, 1, 2, 3], "y": [6, 5, 4]},
            {"data": [{"bin": label, "yield": 5} for label in "abc"]},
            {"columns": ["low", "y"], "data": [[0, 6], [1, 5], [2, 4]]},
            {"y": {"0": 6, "1": 5, "2": 4}},
        ],
    ),
]


def mutated(rng, text, pieces=PIECES):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, other = (rng.randrange(len(text) + 1) for _ in range(2))
        new = rng.choice(
            [rng.choice(pieces), rng.choice(pieces), text[:0], text[other : other + 12]]
        )
        text = text[:at] + new + text[at + rng.choice([0, 0, 1, 1, 3, 20]) :]
    return text


def check_yields(path, content, rng):
    """Returns how many of the binnings it could be read for."""
    path.write_bytes(content)
    read = 0
    for axes in BINNINGS:
        with suppress(HistgofError):
            yields, _ = read_yields(path, rng.choice(["", "", "", "2", "y"]), [axes])
            assert yields.values.size == np.prod([len(axis) for axis in axes]), content
            read += 1
    return read


def test_tables_and_json(tmp_path):
    rng, read = random.Random(SCALE), 0
    for _ in range(250 * SCALE):
        content = mutated(rng, rng.choice(TEXTS)).encode(rng.choice(["utf-8"] * 5 + ["utf-16-le"]))
        read += check_yields(tmp_path / rng.choice(["y.csv", "y.json"]), content, rng)
    assert read > 20


def test_npy(tmp_path):
    rng, read = random.Random(SCALE), 0
    pieces = [piece.encode() for piece in [*PIECES, "O", "V0", "U1", "True", "-1", "'<M8'"]]
    for _ in range(100 * SCALE):
        array = rng.choice([np.ones(3), np.ones((2, 3), "i2"), np.ones(3, [("y", "f4")])])
        np.save(stream := io.BytesIO(), array)
        content = mutated(rng, stream.getvalue(), pieces)
        read += check_yields(tmp_path / "y.npy", content + bytes(rng.choice([0, 50])), rng)
    assert read > 2


def test_distributions():
    rng, read = random.Random(SCALE), 0
    families = sorted(name for name, value in vars(stats).items() if hasattr(value, "numargs"))
    numbers = ["0", "1", "-1", "2.5", "3", "1e308", "inf", "1e-320", "scale=2"]
    for _ in range(300 * SCALE):
        text = f"{rng.choice(families)}({', '.join(rng.choices(numbers, k=rng.randrange(5)))})"
        if rng.random() < 0.7:
            text = mutated(rng, rng.choice(["norm(91, 2.5)", "stats.Normal(mu=-1, sigma=2)"]))
        with suppress(HistgofError):
            assert not np.isnan(quiet_support(parse_distribution(text))).any(), text
            read += 1
    assert read > 10


def quiet_support(distribution):
    with warnings.catch_warnings(action="ignore"):
        return distribution.support()


def test_settings(tmp_path):
    rng, read = random.Random(SCALE), 0
    text = 'alpha = 0.05\nignore = ["a*"]\n[[rule]]\npattern = "[b]"\nratio = 2\nmethod = "auto"\n'
    for _ in range(500 * SCALE):
        encoding = rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"])
        (path := tmp_path / "c.toml").write_bytes(mutated(rng, text).encode(encoding, "replace"))
        with suppress(HistgofError):
            settings = load_settings(path, {})
            settings.ignoring("b")
            assert 0 < settings.for_object("b").alpha < 1
            read += 1
    assert read > 20


HISTOGRAM_FILES = [
    (
        "BEGIN YODA_HISTO1D_V2 /a\n---\nUnderflow Underflow 1 1 0 0 1\n0 1 5 5 0 0 5\n"
        "1 3 4 4 0 0 4\nEND YODA_HISTO1D_V2\n"
    ),
    (
        'BEGIN YODA_ESTIMATE1D_V3 /a\n---\nEdges(A1): [0, 1, 3]\nErrorLabels: [""]\nnan --- ---\n'
        "5 -1 1\n4 -1 1\nnan --- ---\nEND YODA_ESTIMATE1D_V3\n"
    ),
    "#: data_file: t\nX,X LOW,X HIGH,DN/DX,stat +,stat -\n0.5,0,1,5,1,-1\n2,1,3,4,1%,-1%\n",
    (
        "independent_variables:\n- header: {name: X}\n  values: [{value: 1}, {value: 2}]\n"
        "dependent_variables:\n- header: {name: N}\n  values: [{value: 5}, {value: 4}]\n"
    ),
    (
        '{"a": {"uhi_schema": 1, "axes": [{"type": "boolean"}], '
        '"storage": {"type": "double", "values": [5, 4]}}}'
    ),
]


def read_everything(path):
    """Returns how many objects could be read."""
    read = 0
    with suppress(HistgofError), open_file(path) as file:
        for stored in file.objects.values():
            with suppress(HistgofError):
                read += read_raw(stored.read()).values.size > 0
    return read


def test_yoda_hepdata_and_uhi(tmp_path):
    rng, read = random.Random(SCALE), 0
    for _ in range(500 * SCALE):
        (path := tmp_path / "file").write_text(mutated(rng, rng.choice(HISTOGRAM_FILES)), "utf-8")
        read += read_everything(path)
    assert read > 50


def test_root_lists(tmp_path):
    rng, read = random.Random(SCALE), 0
    h = uproot.to_writable((np.ones(3), np.arange(4.0)))
    with uproot.recreate(path := tmp_path / "list.root", compression=None) as out:
        out["h"], out["list"] = h, to_TList([h, to_TList([h, h])])
    with uproot.open(path) as top:
        start, size = top.key("list").data_cursor.index, top.key("list").data_uncompressed_bytes
    sound = path.read_bytes()
    for _ in range(40 * SCALE):
        content = bytearray(sound)
        for _ in range(5):
            content[start + rng.randrange(size)] = rng.choice([0, 1, 64, 128, 255])
        path.write_bytes(content)
        read += read_everything(path)
    assert read > 60
