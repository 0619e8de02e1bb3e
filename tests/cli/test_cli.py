import json
import re
import subprocess
import sys
from pathlib import Path

import hist
import numpy as np
import pytest
import uproot
from click.testing import CliRunner
from commands import run
from scipy import stats

from histgof import read_results
from histgof.cli import main
from histgof.inference import goodness
from histgof.notes import Severity

EDGES = np.arange(5.0)
PEARSON = "--method", "pearson"
FLAT, TILTED, STEEP = [98, 105, 101, 96], [120, 105, 95, 80], [400, 300, 200, 100]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with uproot.recreate("a.root") as out:
        out["flat"] = np.array(STEEP, float), EDGES
        for name, counts in {
            "flat": FLAT,
            "steep": STEEP,
            "empty": [0, 0, 0, 0],
            "dir/tilted": TILTED,
            "dir/sub/flat2": FLAT,
        }.items():
            out[name] = np.array(counts, float), EDGES
        out["text"] = "no histogram"
    return tmp_path


def gof(source, *options, expected="uniform"):
    return run("gof", source, "--expected", expected, *options)


def entries(source, *options, **expected):
    listed = json.loads(gof(source, "--json", *options, **expected).stdout)["results"]
    return {entry["name"]: entry for entry in listed}


def pearson(counts, yields=(1, 1, 1, 1)):
    expected = np.divide(yields, np.sum(yields)) * sum(counts)
    return pytest.approx(stats.chisquare(counts, expected).pvalue, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("", {"flat", "steep", "empty", "dir/tilted", "dir/sub/flat2", "text"}),
        (":flat", {"flat"}),
        (":flat*", {"flat", "dir/sub/flat2"}),
        (":dir", {"dir/tilted", "dir/sub/flat2"}),
        (":dir/t?lted", {"dir/tilted"}),
    ],
)
def test_patterns(pattern, names):
    assert set(entries(f"a.root{pattern}")) == names


def test_cycles():
    assert entries("a.root:flat", *PEARSON)["flat"]["pvalue"] == pearson(FLAT)
    assert entries("a.root:flat;1", *PEARSON)["flat"]["pvalue"] == pearson(STEEP)


def test_spaces_and_colons_in_paths():
    Path("a.root").rename(name := "run 12:30::b.root")
    assert gof(f"{name}:steep", "--output", "out 1:2.root", expected=f"{name}:steep").exit_code == 0
    assert run("show", "out 1:2.root").exit_code == 0


@pytest.mark.parametrize(
    ("source", "options", "status"),
    [
        ("flat", [], 0),
        ("dir/tilted", [], 1),  # p = 0.037
        ("dir/tilted", ["--alpha", "0.01"], 0),
        ("dir", [], 0),  # twice 0.037
        ("*", [], 1),
        ("flat", ["--total", "600", "--method", "poisson"], 1),
        ("empty", [], 2),
        ("text", [], 2),
    ],
)
def test_exit_status(source, options, status):
    assert (
        gof(
            f"a.root:{source}", *(options if "--method" in options else [*PEARSON, *options])
        ).exit_code
        == status
    )


def test_holm_steps_down():
    found = entries("a.root", "--method", "pearson")
    steep, tilted, flat = (stats.chisquare(counts).pvalue for counts in (STEEP, TILTED, FLAT))
    corrected = {"steep": 4 * steep, "dir/tilted": 3 * tilted, "flat": min(2 * flat, 1)}
    for name, pvalue in corrected.items():
        assert found[name]["holm_pvalue"] == pytest.approx(pvalue, rel=1e-6, abs=0)
    assert found["empty"]["holm_pvalue"] is None
    assert [name for name, entry in found.items() if entry["rejected"]] == ["steep"]


def test_all_methods_and_one_verdict():
    entry = entries("a.root:flat", "--all")["flat"]
    assert entry["results"]["pearson"]["pvalue"] == pearson(FLAT)
    assert entry["pvalue"] == entry["results"]["auto"]["pvalue"]
    assert "poisson" in entry["skipped"]
    assert "default method alone" in " ".join(gof("a.root:flat", "--all").stdout.split())


def test_options_reach_the_test():
    entry = entries("a.root:dir/tilted", "--ddof", "1", "--method", "pearson")["dir/tilted"]
    assert entry["pvalue"] == pytest.approx(stats.chisquare(TILTED, ddof=1).pvalue)
    Path("six.txt").write_text("0 1 1 1 1 0")
    assert len(entries("a.root:flat", "--flow", expected="six.txt")["flat"]["residuals"]) == 6


def test_toys_repeat_with_a_seed_and_warn_when_too_few():
    first, again = (gof("a.root:dir", "--toys", "30", "--seed", "1", "--json") for _ in range(2))
    assert first.stdout == again.stdout
    assert json.loads(first.stdout)["results"][0]["toys"] == 30
    assert "--toys 39" in first.stderr


def test_the_table_fits_and_names_stay_text():
    with uproot.update("a.root") as out:
        out["[red]\x1b]0" + "long" * 12] = np.array(FLAT, float), EDGES
    text = gof("a.root", "--method", "pearson").stdout
    assert max(map(len, text.splitlines())) <= 80
    assert "[red]\\x1b]0long" in text
    assert re.search(r"^\* steep +pearson +200 +3 ", text, re.MULTILINE)
    assert "TObjString is not a histogram" in text


def test_a_damaged_object_does_not_stop_the_scan():
    with uproot.open("a.root") as file:
        start = file.key("steep").data_cursor.index
    with Path("a.root").open("r+b") as stream:
        stream.seek(start)
        stream.write(b"\xff" * 40)
    found = entries("a.root", *PEARSON)
    assert found["steep"]["status"] == "untestable"
    assert "cannot be read" in found["steep"]["notes"][0]
    assert found["dir/tilted"]["pvalue"] == pearson(TILTED)


@pytest.mark.parametrize(
    ("spec", "yields"),
    [
        ("norm(1.5, 9)", np.diff(stats.norm(1.5, 9).cdf(EDGES))),
        ("scipy.stats.expon(-1, scale=1e1)", np.diff(stats.expon(-1, 10).cdf(EDGES))),
        ("Normal(mu=1.5, sigma=9)", np.diff(stats.norm(1.5, 9).cdf(EDGES))),
        ("a.root:dir/sub/flat2", FLAT),
    ],
)
def test_distributions_and_histograms_as_expectation(spec, yields):
    entry = entries("a.root:dir/tilted", *PEARSON, expected=spec)["dir/tilted"]
    assert entry["pvalue"] == pearson(TILTED, yields)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("y.csv", "\ufeffyield\r\n6\r\n5\r\n5\r\n4\r\n"),
        ("y.csv", "6,5,5,4"),
        ("y (1).txt", "# model\n6 5  5 4e0\n\n"),
        ("y.json", "[6, 5, 5, 4.0]"),
        ("y.npy", None),
    ],
)
def test_files_of_yields(name, text):
    if text is None:
        np.save(name, [6, 5, 5, 4])
    else:
        Path(name).write_bytes(text.encode())
    entry = entries("a.root:dir/tilted", *PEARSON, expected=name)["dir/tilted"]
    assert entry["pvalue"] == pearson(TILTED, [6, 5, 5, 4])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("y.csv", "0,6\n1,5\n", "two columns"),
        ("y.csv", "0,5;0,5", "2 yields"),
        ("y.csv", "6,,5,4", "empty cell"),
        ("y.csv", "NA\n6\n5\n5\n4", "line 1"),
        ("y.csv", "", "no numbers"),
        ("y.json", "[6, 5, true, 4]", "true"),
        ("y.json", "[6, 5", "not valid JSON"),
        ("y.npy", None, "pickled"),
    ],
)
def test_unclear_files_of_yields(name, text, message):
    if text is None:
        np.save(name, np.array([6, 5, 5, 4], dtype=object))
    else:
        Path(name).write_text(text)
    outcome = gof("a.root:flat", expected=name)
    assert outcome.exit_code == 2
    assert message in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "expected", "message"),
    [
        (["b.root:flat"], "uniform", "no file b.root."),
        (["."], "uniform", "is a directory"),
        (["file:///a.root"], "uniform", "only local files"),
        ([__file__], "uniform", "not a ROOT file"),
        (["a.root:Steap"], "uniform", "Did you mean steep"),
        (["a.root:tilted"], "uniform", "Did you mean dir/tilted?"),
        (["a.root:flat;9"], "uniform", "no cycle 9"),
        (["a.root"], "a.root:dir", "Name one"),
        (["a.root"], "a.root:text", "not a histogram"),
        (["a.root"], "flat", "It takes uniform"),
        (["a.root"], "gauss(0, 1)", "Did you mean norm?"),
        (["a.root"], "norm(0, -1)", "norm(loc, scale)"),
        (["a.root"], "norm(0, 1", "Write a distribution"),
        (["a.root"], "norm(open('made', 'w'))", "plain numbers"),
        (["a.root"], "open('made', 'w')", "no distribution"),
        (["a.root", "--all", "--method", "pearson"], "uniform", "not both"),
        (["a.root", "--seed", "1"], "uniform", "--toys"),
        (["a.root", "--alpha", "nan"], "uniform", "finite"),
        (["a.root", "--plot", "p.png"], "uniform", "Give a .pdf"),
        (["a.root:flat", "--plot", "p.doc"], "uniform", "End the name"),
        (["a.root", "--output", "no/o.root"], "uniform", "no directory"),
        (["a.root", "--output", "a.root", "--overwrite"], "uniform", "is an input"),
        (["a.root:empty", "--output", "o.root"], "uniform", "no file was written"),
    ],
)
def test_mistakes(arguments, expected, message, folder):
    outcome = gof(*arguments, expected=expected)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert [file.name for file in folder.iterdir()] == ["a.root"]


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (MemoryError, 2)])
def test_a_failure_is_no_rejection(monkeypatch, fault, status):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(goodness, "gof", fail)
    outcome = CliRunner().invoke(main, ["gof", "a.root", "--expected", "uniform"])
    assert outcome.exit_code == status


def test_plots():
    assert gof("a.root:flat", "--plot", "one.png").exit_code == 0
    assert Path("one.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in gof("a.root:flat", "--plot", "one.png").stderr
    gof("a.root:dir", "--plot", "two.pdf")
    assert b"/Count 2" in Path("two.pdf").read_bytes()


def test_output_and_show():
    printed = entries("a.root:dir", "--output", "o.root")
    shown = run("show", "o.root", "--json")
    assert shown.exit_code == 0
    listed = json.loads(shown.stdout)["results"]
    assert {e["name"]: e["pvalue"] for e in listed} == {n: e["pvalue"] for n, e in printed.items()}
    assert set(entries("o.root")) == set(printed)

    with uproot.update("o.root") as file:
        file["dir/tilted"] = np.array(FLAT, float), EDGES
    shown = run("show", "o.root")
    assert shown.exit_code == 1
    assert re.findall(r"^! (\S+)", shown.stdout, re.MULTILINE) == ["dir/tilted"]

    with uproot.update("o.root") as file:
        file["dir/tilted__histgof"] = "{"
    shown = run("show", "o.root")
    assert shown.exit_code == 2
    assert "damaged" in shown.stderr
    assert "dir/sub/flat2" in shown.stdout


def test_output_of_all_methods_ends_with_the_default():
    gof("a.root:flat", "--all", "--output", "o.root")
    methods = [result.method for result in read_results("o.root")["flat"].results]
    assert "neyman" in methods
    assert methods.index("auto") == len(methods) - 1


@pytest.mark.parametrize("name", ["example.root", "traps.root"])
def test_files_written_by_root_are_copied_byte_for_byte(fixtures, name):
    gof(str(fixtures / name), "--output", "o.root")
    stored = read_results("o.root")
    assert len(stored) > 1
    with uproot.open(fixtures / name) as source, uproot.open("o.root") as copy:
        for path in stored:
            old, new = (f.key(path).get_uncompressed_chunk_cursor()[0] for f in (source, copy))
            assert new.raw_data.tobytes() == old.raw_data.tobytes()


def test_show_without_results():
    outcome = run("show", "a.root")
    assert outcome.exit_code == 2
    assert "holds no results" in outcome.stderr


def test_python_dash_m():
    command = [sys.executable, "-m", "histgof", "--version"]
    assert re.fullmatch(r"histgof, version \d\S+\n", subprocess.check_output(command, text=True))


def test_every_real_histogram_gets_a_result_or_a_reason(real):
    for path in sorted(real.glob("*.root")):
        with uproot.open(path) as file:
            classes = file.classnames(cycle=False)
        names = {name for name, kind in classes.items() if not kind.startswith("TDirectory")}
        pattern = ""
        if len(names) > 150:
            pattern = "*" + sorted(names)[len(names) // 2][-12:]
        found = entries(f"{path}:{pattern}")
        # A list or a canvas is answered for by its members.
        answered = {n for n in names if n in found or any(x.startswith(f"{n}/") for x in found)}
        assert pattern or answered == names
        for entry in found.values():
            assert entry["notes"] if entry["status"] == "untestable" else 0 <= entry["pvalue"] <= 1


def test_a_listing_leads_with_the_verdict_and_says_where():
    with uproot.update("a.root") as out:
        out["bump"] = np.array([500.0] * 12 + [640] + [500] * 7), np.arange(21.0)
    text = gof("a.root", "--alpha", "1e-3").stdout
    assert text.startswith("Rejected at alpha = 0.001: Holm's correction rejects 2 of 5")
    assert re.findall(r"^([* ]) (steep|bump|flat) ", text, re.MULTILINE)[:3] == [
        ("*", "steep"),
        ("*", "bump"),
        (" ", "flat"),
    ]
    assert re.search(r"^\* bump .*\n +There is an excess between 12 and 13", text, re.MULTILINE)


def test_details_are_stored_but_not_listed():
    with uproot.recreate("b.root") as out:
        for name in "ab":
            out[name] = h = hist.Hist.new.Regular(4, 0, 4).Double().fill(np.arange(-1, 4e5) / 1e5)
    notes = goodness.gof(h, "uniform").notes
    details = [note for note in notes if note.severity is Severity.DETAIL]
    assert any("flow" in note for note in details)
    assert "flow" not in gof("b.root", "--output", "o.root").stdout + run("show", "o.root").stdout
    assert set(details) <= set(entries("b.root")["a"]["notes"])


def test_many_objects_with_one_reason_are_counted():
    with uproot.update("a.root") as out:
        out.update({f"text{number}": "no histogram" for number in range(30)})
    text = gof("a.root").stdout
    assert "and 21 more like it" in text
    assert "leaves out 32 untestable objects" in " ".join(text.split())


@pytest.mark.parametrize(
    ("ranges", "kept"),
    [(["1:2"], [0, 2, 3]), (["1.5:2.1"], [0, 3]), ([":1", "3:"], [1, 2])],
)
def test_blinded_bins_are_left_out(ranges, kept):
    masks = [f"--mask={text}" for text in ranges]
    entry = entries("a.root:dir/tilted", *PEARSON, *masks)["dir/tilted"]
    assert entry["pvalue"] == pytest.approx(stats.chisquare(np.take(TILTED, kept)).pvalue)
    assert np.flatnonzero(entry["data"]["sumw"]).tolist() == kept


def test_a_mask_that_covers_nothing_is_refused():
    assert "--mask 100:200 covers no bin" in gof("a.root:flat", "--mask", "100:200").stderr


def test_contents_per_width():
    h = hist.Hist.new.Variable([0, 1, 3, 7, 8]).Weight()
    counts, widths = np.array([120.0, 210, 380, 90]), h.axes[0].widths
    h[...] = np.stack([counts / widths, counts / widths**2], axis=-1)
    with uproot.recreate("b.root") as out:
        out["h"] = h
    assert "--density" in gof("b.root").output
    entry = entries("b.root", "--density", "--method", "pearson")["h"]
    assert entry["pvalue"] == pearson(counts, widths)


def test_samples_with_a_free_normalisation_and_variations():
    with uproot.recreate("t.root") as out:
        for name, counts in {
            "data": [520, 405, 295, 180],
            "a": STEEP,
            "b": [50, 50, 50, 50],
            "a_slopeUp": [420, 305, 195, 80],
            "a_slopeDown": [380, 295, 205, 120],
        }.items():
            out[name] = np.array(counts, float), EDGES
    samples = ["gof", "t.root:data", "--sample", "t.root:a", "--sample", "t.root:b", "--seed", "1"]
    assert run(*samples).exit_code == 1
    assert run(*samples, "--free", "b", "--variations", "--output", "o.root").exit_code == 0
    (result,) = read_results("o.root")["data"].results
    assert {"b", "slope"} <= result.parameters.keys()
    assert result.parameters["b"].value == pytest.approx(2, abs=0.1)
    assert result.label == "a + b"
    assert "is an input" in run(*samples, "--output", "t.root", "--overwrite").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "either --expected or --sample"),
        (["--expected", "uniform", "--sample", "a.root:steep"], "either --expected or --sample"),
        (["--expected", "uniform", "--free", "steep"], "Give --sample"),
    ],
)
def test_an_expectation_or_samples(options, message):
    assert message in run("gof", "a.root:flat", *options).stderr


def test_a_label_that_looks_like_an_argument_is_printed_as_it_is():
    label = "it's p0, `total` or {n}"
    with uproot.recreate("b.root") as out:
        for name, counts in {"data": [100, 30, 100], "model": [1, 0, 1]}.items():
            h = hist.Hist.new.StrCat(["a", label, "b"]).Double()
            h[...] = counts
            out[name] = h
    printed = gof("b.root:data", "--output", "o.root", expected="b.root:model").stdout
    for text in (printed, run("show", "o.root").stdout):
        assert label in " ".join(text.split())
