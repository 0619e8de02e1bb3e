import json
import os
import re
import shutil
import subprocess
from html import unescape

import hist
import numpy as np
import pytest
import uproot
from click.testing import CliRunner
from pandas.testing import assert_frame_equal
from scipy import stats

from histgof import InputError, compare_files
from histgof.cli import main
from histgof.stats.corrections import correct

MARKUP = "<img src=x onerror=alert(1)><!--<script>"


def filled(seed, shift=0.0, bins=10, dimensions=1, events=2000):
    rng = np.random.default_rng(seed)
    axes = [hist.axis.Regular(bins, -3, 3, name=name) for name in "xyz"[:dimensions]]
    x = rng.normal(shift, 1, (dimensions, events))
    return hist.Hist(*axes, storage="weight").fill(*x, weight=rng.uniform(0.5, 2, events))


def write(path, objects):
    with uproot.recreate(path) as out:
        out.update(objects)
    return str(path)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    pairs = {
        "good/like": (filled(1), filled(2)),
        "good/same": (filled(1), filled(1)),
        "shifted": (filled(1), filled(2, 3)),
        "map": (filled(1, dimensions=2), filled(2, 1, dimensions=2)),
        "cube": (filled(1, bins=3, dimensions=3), filled(2, bins=3, dimensions=3)),
        "rebinned": (filled(1), filled(2, bins=5)),
        "emptied": (filled(1), filled(2, events=0)),
        "text": ("a", "b"),
        MARKUP: (filled(3), filled(4)),
    }
    a, b = ({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))
    return write(folder / "a.root", a | {"lone": filled(1)}), write(folder / "b.root", b)


def verdicts(run):
    return {entry.name: entry.verdict for entry in run.entries}


def command(*arguments):
    return CliRunner().invoke(main, ["compare", *map(str, arguments)])


def test_every_object_gets_a_verdict_worst_first(files):
    run = compare_files(*files)
    assert verdicts(run) == {
        "shifted": "rejected", "map": "rejected", "rebinned": "mismatched",
        "emptied": "mismatched", "lone": "missing", "good/like": "compatible",
        "cube": "compatible", MARKUP: "compatible", "text": "untestable", "good/same": "identical",
    }  # fmt: skip
    assert run.entries[0].name == "shifted"
    assert "B has 5 bins" in repr(run)
    # The last digit of a p-value can depend on which histograms are tested in one batch.
    assert_frame_equal(compare_files(*files, jobs=2).to_frame(), run.to_frame(), rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("pattern", "options", "status"),
    [
        ("", [], 1),
        ("good", [], 0),
        ("good/same", ["--ratio", 2], 1),
        ("[lg]o*", [], 1),
        ("[lg]o*", ["--allow-missing"], 0),
        ("*i[kn]*", [], 1),
        ("*i[kn]*", ["--allow-mismatched"], 0),
        ("text", [], 2),
        ("absent", [], 2),
        ("good", ["--alpha", "nan"], 2),
        ("good", ["--ratio", 1, "--method", "root"], 2),
    ],
)
def test_exit_status(files, pattern, options, status):
    done = command(f"{files[0]}:{pattern}", files[1], *options)
    assert done.exit_code == status
    assert "Traceback" not in done.output, done.output


def test_json_lists_every_object(files):
    results = {r["name"]: r for r in json.loads(command(*files, "--json").stdout)["results"]}
    assert results["lone"]["status"] == "untestable"
    like = results["good/like"]
    assert like["pvalue"] <= like["adjusted_pvalue"]


def test_objects_and_directories_of_different_names(tmp_path):
    path = write(tmp_path / "f.root", {"old/h": filled(1), "new/h": filled(2)})
    for a, b in ("old", "new"), ("old/h", "new/h"):
        assert verdicts(compare_files(f"{path}:{a}", f"{path}:{b}")) == {"old/h": "compatible"}


def test_a_damaged_object_neither_stops_nor_passes_the_run(tmp_path):
    good = write(tmp_path / "good.root", {"x": filled(1), "y": filled(2)})
    with uproot.open(good) as top:
        start = top.key("x").data_cursor.index
    raw = bytearray((tmp_path / "good.root").read_bytes())
    raw[start : start + 60] = b"\xff" * 60
    (bad := tmp_path / "bad.root").write_bytes(raw)
    assert verdicts(compare_files(good, bad)) == {"x": "unreadable", "y": "identical"}
    assert command(good, bad).exit_code == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_configuration(files, tmp_path, encoding):
    text = 'ignore = ["map"]\r\n[[rule]]\r\npattern = "good/*"\r\nmethod = "root"\r\nflow = true'
    (config := tmp_path / "c.toml").write_bytes(text.encode(encoding))
    entries = {e.name: e for e in compare_files(*files, config=config, ignore=["lone"]).entries}
    assert entries["map"].verdict == entries["lone"].verdict == "ignored"
    assert entries["good/like"].result.method.startswith("root")
    assert entries["good/like"].result.data.shape == (12,)
    assert entries["shifted"].result.data.shape == (10,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alhpa = 0.1", "'alhpa' is no setting"),
        ("alpha = 5", "alpha is 5"),
        ("ignore = 5", "list of patterns"),
        ("[rule]", "double brackets"),
        ("[[rule]]\nflow = true", "rule 1 has no pattern"),
        ("alpha", "not valid TOML"),
    ],
)
def test_bad_configuration(files, tmp_path, text, message):
    (config := tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        compare_files(*files, config=config)


def test_benjamini_hochberg_is_scipys():
    pvalues = np.random.default_rng(0).random(30) ** 3
    adjusted = correct(dict(enumerate(np.log10(pvalues))), "bh")
    assert [10 ** adjusted[i] for i in range(30)] == pytest.approx(
        stats.false_discovery_control(pvalues)
    )


def test_the_page_replaces_only_a_report(files, tmp_path):
    (other := tmp_path / "other.html").write_text("mine")
    assert command(*files, "--html", other).exit_code == 2
    assert other.read_text() == "mine"
    assert "is an input" in command(*files, "--html", files[0], "--overwrite").stderr
    assert [command(*files, "--html", tmp_path / "r.html").exit_code for _ in "12"] == [1, 1]


DRIVER = """<script>
const all = (selector) => [...document.querySelectorAll(selector)];
const names = () => all("#rows td:first-child").map((cell) => cell.textContent);
const seen = { worst: names()[0], errors: [], drawn: {} };
onerror = (message) => seen.errors.push(message);
all("#rows tr").forEach((row) => {
  row.click();
  seen.drawn[all("h2")[0].textContent] = all("#detail svg").length;
  if (all("#detail svg").some((svg) => svg.innerHTML.includes('NaN '))) seen.errors.push("NaN");
});
seen.images = all("img").length;
all("#filter")[0].value = "GOOD";
all("#filter")[0].dispatchEvent(new Event("input", { bubbles: true }));
all("th")[0].click();
all("th")[0].click();
seen.filtered = names();
document.title = JSON.stringify(seen);
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_page_in_a_browser(files, tmp_path):
    compare_files(*files).write_html(page := tmp_path / "report.html")
    page.write_text(page.read_text("utf-8") + DRIVER, "utf-8")
    flags = ["--headless", "--disable-background-networking", "--disable-gpu", "--dump-dom"]
    flags += ["--disable-quic", "--no-first-run", "--disable-component-update", "--disable-sync"]
    flags += ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)
    browser = ["chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(browser, capture_output=True, check=True, timeout=120).stdout.decode()
    seen = json.loads(unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert (seen["worst"], seen["errors"], seen["images"]) == ("shifted", [], 0)
    assert seen["filtered"] == ["good/same", "good/like"]
    assert [seen["drawn"][name] for name in (MARKUP, "map", "cube", "lone")] == [1, 3, 3, 0]


def test_a_real_regression(real):
    run = compare_files(real / "histcmp_ckf_a.root", real / "histcmp_ckf_b.root")
    assert run.counts == {"rejected": 2, "identical": 26}
    worst = run.entries[0]
    assert worst.name == "nHoles_vs_eta"
    assert -np.inf < worst.log10_pvalue < -1000
    with uproot.open(real / "histcmp_ckf_a.root") as top:
        assert worst.result.data.sumw == pytest.approx(top[worst.name].values())


def test_real_efficiencies(real):
    path = real / "histcmp_ckf_a.root"
    (entry,) = compare_files(f"{path}:trackeff_vs_eta", f"{path}:duplicationRate_vs_eta").entries
    assert (entry.verdict, entry.result.method) == ("rejected", "fisher")


def test_real_files_pass_against_themselves(real):
    for path in sorted(set(real.glob("*.root")) - {real / "combine_vhbb.root"}):
        expected = "untestable" if re.search("tree|rooplot", path.name) else "compatible"
        assert compare_files(path, path).verdict == expected, path
