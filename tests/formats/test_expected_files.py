"""Files of expected yields, in the forms that people and programs write."""

import io
import itertools
import json
import os
import pickle
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
import uproot
from click.testing import CliRunner
from scipy import stats

from benchmarks.speed.harness import peak_memory
from histgof import InputError
from histgof._util import limits
from histgof.binned import Axis
from histgof.cli import main
from histgof.formats.text.yields import read_yields

EDGES, YIELDS = (10, 12.5, 15, 20, 30), [1200.5, 1050.25, 950, 800.75]
WHOLE = [60, 50, 55, 40]
MASS = (Axis(EDGES),)
FLOW = (Axis((-np.inf, *EDGES, np.inf), underflow=True, overflow=True),)
UNIT = (Axis((0, 1, 2, 3, 4)),)
CHANNELS = (Axis(labels=("ee", "µµ", "Z#rightarrow#tau#tau", "W jets")),)
JETS = (Axis(labels=("0", "1", "2", ">=3")),)
MAP = (Axis((0, 1, 2), title="eta"), Axis((10, 20, 30, 40), title="p_{T} [GeV]"))
SQUARE = (Axis((0, 1, 2)), Axis((0, 1, 2)))
GRID = [9, 5, 7, 4, 8, 6]
TABLE = "low,high,yield|10,12.5,60|12.5,15,50|15,20,55|20,30,40"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, axes=MASS, name="y.csv", column=""):
    """In text, | stands for the end of a line and ¦ for a bar."""
    if isinstance(content, str):
        content = content.replace("|", "\n").replace("¦", "|").encode()
    Path(name).write_bytes(content)
    return read_yields(Path(name), column, [axes])[0]


def values(*arguments, **options):
    return read(*arguments, **options).values.ravel().tolist()


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def npy(array, **options):
    np.save(stream := io.BytesIO(), array, **options)
    return stream.getvalue()


LAYOUTS = {
    "column": [[y] for y in YIELDS],
    "headed column": [["Erträge"], *([y] for y in YIELDS)],
    "row": [YIELDS],
    "headed row": [["yield", *YIELDS]],
    "table": [["low", "high", "yield"], *zip(EDGES, EDGES[1:], YIELDS, strict=False)],
    "bare table": list(zip(EDGES, EDGES[1:], YIELDS, strict=False)),
    "edges": [["edge", "yield"], *itertools.zip_longest(EDGES, YIELDS, fillvalue="")],
    "across": [["edges", *EDGES], ["yields", *YIELDS]],
}
NOTATIONS = [("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", "."), (" ", ",")]
SURROUNDINGS = [
    (True, [], []),
    (False, ["Expected yields, run 2024", ""], ["", "Source: simulation"]),
    (False, ["# made on 2024-05-01", ""], ["", "", "  "]),
]


def written(rows, separator, grouping=",", mark=".", quote_all=False):
    def cell(value):
        if not isinstance(value, str):
            value = f"{value:,}".translate({ord(","): grouping, ord("."): mark})
        return (
            f'"{value}"' if quote_all or separator in value or " " in separator + value else value
        )

    return [separator.join(map(cell, row)) for row in rows]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " ", ", "])
def test_every_separator_notation_and_quoting(layout, separator):
    for notation, (quote_all, above, below) in itertools.product(NOTATIONS, SURROUNDINGS):
        lines = written(LAYOUTS[layout], separator, *notation, quote_all)
        text = "\n".join([*above, *lines[:2], "", *lines[2:], *below])
        assert values(text.encode()) == YIELDS, text


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", "utf-16-le", "utf-16-be", "utf-32-be"],
)
def test_every_encoding_and_line_end(encoding, line_end):
    table = line_end.join(
        ["Kanal;Erträge", "µµ;50", "ee;60", "W jets;40", "Z#rightarrow#tau#tau;55"]
    )
    assert values(table.encode(encoding), CHANNELS) == WHOLE
    array = json.dumps(WHOLE, indent=1).replace("\n", line_end)
    assert values(array.encode(encoding), name="y.json") == WHOLE


@pytest.mark.parametrize(
    "text",
    [
        "60 50  55 4e1 # the model",
        '"60,50,55,40"',
        "\t60|50\t|  55|40#last",
        "60,|50,|55,|40,",
        "[60.  50. 55|  4.0e+01 ]",
        "array([60., 50.,|       55., 40.], dtype=float32)",
        "y = np.array([60, 50, 55, 40])",
        "[np.float64(60.0), np.float64(50.0), np.float64(55.0), np.float64(40.0)]",
        "(60, 50, 55, 40,)",
        "{60, 50, 55, 40};",
        "const float y[4] = {60.f, 50, 55, 40};",
        "60 +/- 3|50+-2.5|55 ± 1e-1 ± 2|40 +/- 5%",
        "[60+/-3, 50+/-2, 55+/-1, 40+/-1]",
        "low;yield|10;60,0 ± 3,5|12,5;50,0 ± 1,5|15;55 ± 1|20;40",
        "low,yield|10,60 +/- 3|12.5,50 +/- 3|15,55 +/- 3|20,40 +/- 3",
        ",60,50,55,40,,",
        "6.0D+01|5_0|５５|+40.\x1a",
        "2018 data|60|50|55|40",
        "60|50|55|40|205",
        "a,b,c,d|60,50,55,40",
        "10-12.5;12.5-15;15-20;20-30;Total|60;50;55;40;205",
        "sep=;|from;to;N|10;12,5;60|12,5;15;50|15;20;55|20;30;40",
        f"```csv|{TABLE}|```",
        f"Exported,2024-05-01|Luminosity,139|Rows,4||{TABLE}|Total,,205|Mean,,51.25",
        f"{TABLE}|,,205|,,",
        "Bins,,Model|low,high,yield|GeV,GeV,events|10,12.5,60|12.5,15,50|15,20,55|20,30,40",
        '"Lower|edge","Expected|yield"|10,60|12.5,50|15,55|20,40',
        "low,yield|-,events|10,60|12.5,50|15,55|20,40",
        "Expected yields|10 60|12.5 50|15 55|20 40",
        "value,count|10,60|12.5,50|15,55|20,40",
        "# bins 1 2 3|60 50 55 40",
        '"60" # 6" wide|50"|55|40',
        "yield,high,low|40,30,20|60,12.5,10|55,20,15|50,15,12.5",
        "low,high,2018|10,12.5,60|12.5,15,50|15,20,55|20,30,40",
        "# BinLowEdge BinError BinContent|10 1 60|12.5 2 50|15 3 55|20 4 40",
        "mass [GeV],data,mc|11.25,1,60|13.75,9,50|17.5,3,55|25,7,40",
        "centre,yield|11.2,60|13.8,50|17.5,55|25.0,40",
        "edges,counts|10,|12.5,60|15,50|20,55|30,40",
        "10 60|12.5 50|15 55|20 40|30",
        "bin,yield|2,50|1,60|4,40|3,55",
        ",0|0,60|1,50|2,55|3,40",
        "Unnamed: 0,low,yield,stat. error|7,10,60,1|8,12.5,50,1|9,15,55,1|10,20,40,1",
        '"low" "y"|"1" 10 60|"2" 12.5 50|"3" 15 55|"4" 20 40',
        ',count|"(15.0, 20.0]",55|"(10.0, 12.5]",60|"(12.5, 15.0]",50|"(20.0, 30.0]",40',
        "¦ low ¦ yield ¦|¦---¦---:¦|¦ 10 ¦ 60 ¦|¦ 12.5 ¦ 50 ¦|¦ 15 ¦ 55 ¦|¦ 20 ¦ 40 ¦",
        "low,high,yield,remark|10,12.5,60,peak|12.5,15,50|15,20,55|20,30,40,tail",
        "low,high,yield|-inf,10,3|10,12.5,60|12.5,15,50|15,20,55|20,30,40|30,inf,2",
        "low;yield|10;60,000|12,5;50|15;55|20;40",
    ],
)
def test_forms_of_text(text):
    assert values(text) == WHOLE


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        ("60,5|50,25|55|40,75", [60.5, 50.25, 55, 40.75], ""),
        ("1,5|2,05|3,5|4,5", [1.5, 2.05, 3.5, 4.5], ""),
        ("yield|1,5|2,5|3,5|4,5", [1.5, 2.5, 3.5, 4.5], ""),
        ("60,50|55,40", WHOLE, ""),
        ("Modell|60,5|50,2|55,1|40,7", [60.5, 50.2, 55.1, 40.7], "read as one number each"),
        ("yield,error|60,5|50,2|55,1|40,7", WHOLE, ""),
        ("1 200|950|12 000|7", [1200, 950, 12000, 7], ""),
        ("1\xa0200|2\xa0000|3\xa0100|4\xa0100", [1200, 2000, 3100, 4100], ""),
        ("low|10|12.5|15|20", [10, 12.5, 15, 20], "headed 'low'"),
        ("1,234,567|1,234|987|5", [1234567, 1234, 987, 5], ""),
        ("1.234|9.875|0|3.000", [1.234, 9.875, 0, 3], ""),
        ("50%|25 %|12.5%|0.125", [0.5, 0.25, 0.125, 0.125], ""),
        ("low,yield,k|10,60,1|12.5,50,1|15,55,2|20,40,1", WHOLE, "not from 'k'"),
    ],
)
def test_doubts_that_the_file_or_a_convention_settles(text, expected, note):
    found = read(text)
    assert found.values.tolist() == expected
    assert note in " ".join(found.notes)
    assert bool(note) == bool(found.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("low,high,yield", "no numbers"),
        ("1.234|987|5|6", "could be 1.234 or 1234"),
        ("60,5|50,2|55,1|40,7", "one number each, or two columns"),
        ("1,234|987|5|6", "could be 1.234 or 1234"),
        ("bin;yield|1;1.234|2;987|3;5|4;6", "could be 1.234 or 1234"),
        ("0,6|1,5|2,5|3,4", "one number each, or two columns"),
        ("0,6|1,5", "one number each, or two columns"),
        ("0,5, 0,5", "separators or part of the numbers"),
        ("1.5;2,5;3;4", "one decimal mark"),
        ("6,,5,4", "cell 2 has an empty cell"),
        ("6||5|4", "Line 2 has none"),
        ("NA|6|5|5|4", "line 1 has 'NA'"),
        ("6|#DIV/0!|5|5|4", "line 2 has '#DIV/0!'"),
        ("6|about 5|5|4", "line 2 has 'about 5'"),
        ("6|nan|5|4", "line 2 has 'nan'"),
        ("6|−5|5|4", "not negative"),
        ("6|10²|5|4", "not a number"),
        ("0|6|5|5|4", "pandas"),
        pytest.param("91.2,1|" * 5000, "not the events", id="events"),
        ("0|6|5|5|4|0", "give flow=True"),
        ('6|"five|5|4', "Line 2 has a quote"),
        (TABLE.replace("50", ""), "line 3 has an empty cell"),
        (TABLE.replace("40", ""), "line 5 has an empty cell"),
        (TABLE.replace("12.5", "12.6"), "nearest lower edge of the histogram is 12.5"),
        (TABLE.replace("30", "40"), "no upper edge for the bin from 20 to 30"),
        (TABLE.replace("low,high", "high,low"), "'high' runs from '10' to '20'"),
        (TABLE.replace("|15,20,55", ""), "the bin from 15 to 20"),
        (TABLE + "|15,20,3", "lines 4 and 6 both"),
        (TABLE + "|30,40,3", "no such bin"),
        (f"{TABLE}|{TABLE}", "line 6"),
        (TABLE.replace("yield", "error"), "seems to hold yields"),
        (TABLE.replace("yield", "dN/dlog(m)"), "not simply per unit of bin width"),
        (TABLE.replace("50", "1,050"), "line 3 has 4 cells"),
        ("bin,yield|1,6,5|2,5,5|3,5,5|4,4,5", "the header has 2"),
        ("low yield error|10 60 1|12.5 2|15 55 1|20 40 1", "line 3 has 2 cells"),
        ("low,N|10,|12.5,|15,|20,", "seems to hold yields"),
        ("low,yield,k|10,,1|12.5,,1|15,,2|20,,1", "empty cell"),
        ("mass,yield|11,60|14,50|16,55|21,40", "Give both the same binning"),
        ("11 60|14 50|16 55|21 40", "Give both the same binning"),
        ("edge,yield|10,60|12.5,50|15,55|20,40|30,40", "closing edge takes no yield"),
        ("bin,yield|1,60|2,50|3,55", "has 4 bins"),
        (",yield|2,55|0,60|1,50|3,40", "not in their order"),
        ("low,signal yield,background|10,6,1|12.5,5,2|15,5,1|20,4,1", "any of its columns"),
    ],
)
def test_what_is_unclear_or_wrong_is_named(text, message):
    assert message in refusal(text)


def test_a_column_is_named_by_heading_or_number():
    text = "low,signal,Sum|10,6,60|12.5,5,50|15,5,55|20,4,40"
    assert values(text, column="sum") == values(text, column="3") == WHOLE
    assert "Did you mean 'signal'?" in refusal(text, column="signl")
    assert "nearest lower edge" in refusal(text.replace("12.5", "13"), column="Sum")


@pytest.mark.parametrize(
    "header", ["low,high,Events / GeV", "low,high,yield|GeV,GeV,1/GeV", "low,high,yield|,,pb/GeV"]
)
def test_a_density_is_multiplied_by_the_widths(header):
    text = f"{header}|10,12.5,24|12.5,15,20|15,20,11|20,30,4"
    assert values(text) == WHOLE
    assert [note.code for note in read(text).notes] == ["density-expectation"]
    assert values(text, column="3") == [24, 20, 11, 4]
    assert [note.code for note in read(text, column="3").notes] == ["maybe-density"]


def test_yields_that_look_like_bins():
    assert values("bin,N,error|1,5,1|2,6,1|3,7,1|4,8,1") == [5, 6, 7, 8]
    assert "down or across" in refusal("0;500|1;1", (Axis((0, 500, 1000)),))
    assert values("low,y|0,3|1,1|2,4|3,2", UNIT) == [3, 1, 4, 2]
    assert values("low,yield|0,1|1,2|2,3|3,4", UNIT) == values("1|2|3|4", UNIT) == [1, 2, 3, 4]


@pytest.mark.parametrize("style", ["{:.3g}", "{:.2f}", "{:.2e}", "{:g}", "{!r}"])
def test_edges_may_be_rounded_but_not_wrong(style):
    edges = np.geomspace(0.7, 900, 5)

    def table(scale):
        rows = zip((edges * scale).tolist(), WHOLE, strict=False)
        return "low,yield|" + "|".join(f"{style.format(low)},{y}" for low, y in rows)

    assert values(table(1), (Axis(tuple(edges)),)) == WHOLE
    assert "same binning" in refusal(table(1.01), (Axis(tuple(edges)),))


@pytest.mark.parametrize(
    "text",
    [
        "low,high,y|-inf,10,3|10,12.5,60|12.5,15,50|15,20,55|20,30,40|30,inf,2",
        "low,high,y|,10,3|10,12.5,60|12.5,15,50|15,20,55|20,30,40|30,,2",
        "bin,low,y|0,5,3|1,10,60|2,12.5,50|3,15,55|4,20,40|5,30,2",
        "bin,y|1,60|2,50|3,55|4,40|Underflow,3|Overflow,2",
        "range,y|<10,3|10-12.5,60|12.5-15,50|15-20,55|20-30,40|>30,2",
        "edge,y|-inf,3|10,60|12.5,50|15,55|20,40|30,2|inf,",
    ],
)
def test_flow_rows_are_used_or_left_out(text):
    assert values(text, FLOW) == [3, *WHOLE, 2]
    assert values(text, MASS) == WHOLE


def test_flow_needs_its_rows():
    numbered = "bin,y|0,3|1,60|2,50|3,55|4,40|5,2"
    assert values(numbered, FLOW) == [3, *WHOLE, 2]
    assert "give flow=True" in refusal(numbered, MASS)
    assert "no yield for the underflow" in refusal(TABLE, FLOW)


def test_categories():
    assert values("jets,N|1,50|0,60|2,55|>=3,40", JETS) == WHOLE
    assert values(">=3,0,1,2|40,60,50,55", JETS) == WHOLE
    assert values("Run,7|label,y|EE,60|µµ,50|Z#rightarrow#tau#tau,55|W jets,40", CHANNELS) == WHOLE
    assert "'mumu'" in refusal("ee,60|mumu,50|Z#rightarrow#tau#tau,55|W jets,40", CHANNELS)
    assert "category 'µµ'" in refusal("ee,60|Z#rightarrow#tau#tau,55|W jets,40", CHANNELS)
    assert "has categories" in refusal(TABLE, CHANNELS)


@pytest.mark.parametrize(
    "text",
    [
        "9|5|7|4|8|6",
        "9,5,7|4,8,6",
        "[[9. 5. 7.]| [4. 8. 6.]]",
        ",0,1,2|0,9,5,7|1,4,8,6",
        "eta/pt;10-20;20-30;30-40|0-1;9;5;7|1-2;4;8;6",
        ",0.5,1.5|35,7,6|25,5,8|15,9,4",
        "ylow,xlow,yield|10,0,9|10,1,4|20,0,5|20,1,8|30,0,7|30,1,6",
        "0 1 10 20 9|0 1 20 30 5|0 1 30 40 7|1 2 10 20 4|1 2 20 30 8|1 2 30 40 6",
        ",eta,pt,n|0,.5,15,9|1,.5,25,5|2,.5,35,7|3,1.5,15,4|4,1.5,25,8|5,1.5,35,6",
    ],
)
def test_two_dimensions(text):
    assert values(text, MAP) == GRID


def test_which_axis_is_which():
    assert "three axes at most" in refusal(TABLE, MAP + MAP)
    assert "Give a row to each bin of x" in refusal("9,4,|5,8,|7,6,", MAP)
    assert "y axis" in refusal("xlow,yield|0,9|0,5|0,7|1,4|1,8|1,6", MAP)
    for matrix in ("9,5,|7,4,", ",0,1|0,9,5|1,7,4"):
        assert values(matrix, SQUARE) == [9, 5, 7, 4]
        assert "rows are taken for the bins of x" in read(matrix, SQUARE).notes[0]
    rows = "|0,0,9|0,1,5|1,0,7|1,1,4"
    assert values("y,x,yield" + rows, SQUARE) == [9, 7, 5, 4]
    guessed = read("a,b,yield" + rows, SQUARE)
    assert guessed.values.tolist() == [9, 5, 7, 4]
    assert "taken for x" in guessed.notes[0]


RECORDS = [{"low": low, "yield": y} for low, y in zip(EDGES, WHOLE, strict=False)]
PAIRS = [list(record.values()) for record in RECORDS]


@pytest.mark.parametrize(
    "content",
    [
        WHOLE,
        [[y] for y in WHOLE],
        list(map(str, WHOLE)),
        [WHOLE, EDGES],
        PAIRS,
        [["low", "yield"], *PAIRS],
        RECORDS[::-1],
        {"y": WHOLE},
        {"name": "model", "edges": EDGES, "values": WHOLE, "variances": [1, 2, 1, 2]},
        {"version": 2, "data": RECORDS},
        {"columns": ["low", "yield"], "index": [0, 1, 2, 3], "data": PAIRS},
        {"low": dict(enumerate(EDGES[:-1])), "yield": dict(enumerate(WHOLE))},
        dict(enumerate(RECORDS)),
        dict(enumerate(WHOLE)),
    ],
)
def test_forms_of_json(content):
    assert values(json.dumps(content), name="y.json") == values(json.dumps(content)) == WHOLE


def test_json_lines_labels_and_keys():
    assert values('// model|{"#, ]": [60, 50, // peak|55, 40,],}', column="#, ]") == WHOLE
    assert values("|".join(map(json.dumps, RECORDS)), name="y.jsonl") == WHOLE
    assert values('{">=3": 40, "0": 60, "1": 50, "2": 55}', JETS) == WHOLE
    assert values('{"a": [[9, 5, 7], [4, 8, 6]], "b": [1]}', MAP, column="a") == GRID


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[6, 5", "not valid JSON"),
        ("[6, 5,|5 4]", "line 2"),
        ("[6, 5, true, 4]", "item 3 has 'true'"),
        ("[6, 5, null, 4]", "item 3 has an empty cell"),
        ("[6,5, 5,5, 5,5, 4,5]", "shape (8,)"),
        ("[]", "no list of numbers"),
        ('{"y": [6], "y": [5]}', "twice"),
        ('{"a": [6, 5, 5, 4], "b": [7, 5, 5, 4]}', "FILE:a"),
        ('{"edges": [10, 13, 15, 20, 30], "y": [6, 5, 5, 4]}', "item 2 has '13'"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(f'[6, 5, "5", {"9" * 5000}]', "finite", id="long"),
    ],
)
def test_faults_in_json(text, message):
    assert message in refusal(text, name="y.json")


def test_forms_of_npy():
    for dtype in (">f4", "u1", "f8"):
        assert values(npy(np.array(WHOLE, dtype)), name="y.dat") == WHOLE
    assert values(npy(np.asfortranarray(np.reshape(GRID, (2, 3)))), MAP) == GRID
    assert values(npy(PAIRS)) == WHOLE
    assert values(npy(np.array([*map(tuple, PAIRS)], [("low", "f4"), ("n", "i8")]))) == WHOLE


def declaring(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


def workbook():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array(WHOLE, object)), "pickled"),
        (npy(np.array(WHOLE, complex)), "real numbers"),
        (npy(WHOLE)[:-3], "cut short"),
        (npy(WHOLE)[:30], "damaged header"),
        (npy(np.ones((3, 2))), "have shape (2, 3)"),
        (declaring((10**6, 10**6)), "the limit is"),
        (declaring((10**8,)), "0 of 800,000,000 bytes"),
        (declaring((-4,)), "no list of numbers"),
        (pickle.dumps(WHOLE), "a pickle"),
        (workbook(), ".xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), ".xls"),
        (bytes(range(256)), "binary data"),
        ("6\n5\n5\n4".encode("utf-16")[:-1], "damaged or cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_of_other_kinds(content, message):
    assert message in refusal(content, MAP)


def test_a_large_file_is_refused_by_its_size():
    Path("y.csv").write_text("1\n" * 5000)
    os.truncate("y.csv", limits.MOST_TEXT_BYTES + 1)

    def refused():
        with pytest.raises(InputError, match="larger than 256 MiB"):
            read_yields(Path("y.csv"), "", [MASS])

    assert peak_memory(refused) < 2**20


def gof(expected, source="a.root:mass", *options):
    if not Path("a.root").exists():
        with uproot.recreate("a.root") as out:
            out["coarse"] = np.array([100.0, 100]), np.array([10.0, 15, 30])
            out["mass"] = np.array([70.0, 45, 50, 40]), np.array(EDGES, float)
            out["other"] = np.array([70.0, 45, 50, 40]), np.arange(5.0)
            out["text"] = "no histogram"
    arguments = ["gof", source, "--expected", expected, "--json", "--method", "pearson", *options]
    return CliRunner().invoke(main, arguments)


def pvalues(outcome):
    return {entry["name"]: entry["pvalue"] for entry in json.loads(outcome.stdout)["results"]}


PVALUE = pytest.approx(stats.chisquare([70, 45, 50, 40], WHOLE).pvalue)


def test_yields_and_uniform_as_they_are_typed():
    assert pvalues(gof("[60. 50. 55. 40.]"))["mass"] == PVALUE
    flat = stats.chisquare([70, 45, 50, 40], 205 * np.diff(EDGES) / 20).pvalue
    assert pvalues(gof("Uniform"))["mass"] == pytest.approx(flat)


def test_a_table_is_checked_against_every_histogram_of_a_scan():
    Path("y (1).csv").write_text(TABLE.replace("|", "\n"))
    found = pvalues(gof("y (1).csv:yield", "a.root"))
    assert found == {"coarse": None, "mass": PVALUE, "other": None, "text": None}
    Path("y.txt").write_text("60\n50\n55\n40\n205")
    outcome = gof("y.txt", "a.root")
    assert pvalues(outcome)["mass"] == pvalues(outcome)["other"] == PVALUE
    assert "the sum of the others" in outcome.stderr


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("a.root:other", [], "same binning"),
        ("a.root:mass", ["--flow"], "underflow"),
        ("a.root:text", [], "not a histogram"),
    ],
)
def test_a_misfit_is_one_line(source, options, message):
    Path("y.csv").write_text(TABLE.replace("|", "\n"))
    outcome = gof("y.csv", source, *options)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert outcome.stderr.count("\n") == 1


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("endless", [False, True])
def test_pipes(endless, monkeypatch):
    def write():
        with Path("pipe").open("wb", buffering=0) as stream:
            try:
                stream.write(b"60\n50\n55\n40\n")
                while endless:
                    stream.write(b"1\n" * 1000)
            except BrokenPipeError:
                pass

    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", 2**20)
    os.mkfifo("pipe")
    threading.Thread(target=write, daemon=True).start()
    outcome = gof("pipe")
    assert "larger than 1 MiB" in outcome.stderr if endless else pvalues(outcome)["mass"] == PVALUE


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("norm(91; 2,5)", "commas between the parameters"),
        ("norm(91,2,5)", "Decimals take a point"),
        ("gamma(2, 1,5)", "is read as gamma(2, 1, 5)"),
        ("Expo(0, 1)", "Did you mean expon?"),
        ("norm(−1, 0)", "norm(loc, scale)"),
        pytest.param(f"norm(1{'+1' * 450})", "plain numbers", id="deep"),
    ],
)
def test_slips_in_a_distribution(spec, message):
    assert message in gof(spec).stderr
