"""How the runner shares out its work: chunks of histograms, and worker processes."""

import os
import subprocess
import sys

import numpy as np
import pytest
import uproot
from scipy import stats

from histgof import compare_files
from histgof.files import runner
from histgof.inference import comparison

COUNT = 40
MARK = 7777


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(5)
    drawn = {f"h{i:02}": rng.poisson(80, (2, 4 + i % 3)).astype(float) for i in range(COUNT)}
    drawn["h11"][0, 0] = MARK
    return drawn


@pytest.fixture(scope="module")
def files(counts, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("scan") / name for name in ("a.root", "b.root")]
    for side, path in enumerate(paths):
        with uproot.recreate(path) as out:
            out.update({k: (v[side], np.arange(v.shape[1] + 1.0)) for k, v in counts.items()})
    return paths


@pytest.mark.parametrize("chunk", [1, 7, 512])
def test_each_object_gets_its_own_result_and_settings(files, counts, chunk, monkeypatch, tmp_path):
    monkeypatch.setattr(runner, "_CHUNK_OBJECTS", chunk)
    (config := tmp_path / "c.toml").write_text(
        'method = "root"\nignore = ["h?3"]\n[[rule]]\npattern = "h?5"\nmethod = "auto"\nratio = 2'
    )
    entries = compare_files(*files, config=config).entries
    assert sorted(entry.name for entry in entries) == sorted(counts)
    for entry in entries:
        if entry.name.endswith("3"):
            assert entry.verdict == "ignored"
        elif entry.name.endswith("5"):
            assert (entry.verdict, entry.result.estimates["ratio"]) == ("rejected", 2)
        else:
            expected = stats.chi2_contingency(counts[entry.name]).statistic
            assert entry.result.statistic == pytest.approx(expected)


def test_a_fault_in_one_pair_spares_its_chunk(files, monkeypatch):
    run_pair = comparison.run_pair

    def faulty(method, pair, toys):
        if MARK in pair.a.sumw:
            raise ZeroDivisionError("a bug")
        return run_pair(method, pair, toys)

    monkeypatch.setattr(comparison, "run_pair", faulty)
    run = compare_files(*files)
    assert run.counts == {"unreadable": 1, "compatible": COUNT - 1}
    assert run.entries[0].name == "h11"
    assert "ZeroDivisionError: a bug" in run.entries[0].reason


# Workers import this script again. The first to get to the given moment does the given deed.
SCRIPT = """
import contextlib, os, signal, time
from histgof._util import parallel
from histgof.cli import main
from histgof.files import runner

def act():
    with contextlib.suppress(FileExistsError):
        os.mkdir("acted")
        {deed}

def prepared(test, name, *rest, original=runner._prepare):
    with open("examined", "a") as log:
        print(name, file=log)
    act()
    for _ in parallel.until_abandoned(range(6000)):
        time.sleep(0.01)
    return original(test, name, *rest)

runner._prepare = prepared
if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    main()
elif {moment!r} == "importing":
    act()
"""
CTRL_C = "os.killpg(0, signal.SIGINT)"


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize(
    ("moment", "deed", "status", "message"),
    [
        ("importing", CTRL_C, 130, "Interrupted."),
        ("working", CTRL_C, 130, "Interrupted."),
        ("working", "os._exit(9)", 2, "Error: A worker process died"),
    ],
)
def test_a_stopped_run_leaves_one_line_and_no_output(
    files, tmp_path, moment, deed, status, message
):
    (tmp_path / "script.py").write_text(SCRIPT.format(moment=moment, deed=deed))
    (log := tmp_path / "examined").touch()
    words = [sys.executable, "script.py", "compare", *files, "--jobs", "2", "--html", "page.html"]
    done = subprocess.run(
        words, cwd=tmp_path, capture_output=True, text=True, start_new_session=True, check=False,
        timeout=120,
    )  # fmt: skip
    assert (done.returncode, done.stdout) == (status, "")
    (line,) = done.stderr.splitlines()
    assert line.startswith(message)
    assert len(log.read_text().split()) <= 2  # each worker ends with the object that it is on
    assert {path.name for path in tmp_path.iterdir()} == {"script.py", "examined", "acted"}
