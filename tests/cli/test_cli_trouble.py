"""Strangers' files, disks and terminals: each works, or gets one clear line and loses nothing."""

import errno
import io
import json
import os
import re
import signal
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import uproot
from commands import run

from histgof import InputError, read_results
from histgof._util import limits
from histgof.cli import terminal
from histgof.formats.root.keys import check_record_size

PEAK = np.array([9.0, 30, 52, 28, 11]), np.arange(6.0)
READERS = {
    "gof": lambda source: ["gof", source, "--expected", "uniform"],
    "expected": lambda source: ["gof", "a.root:mass", "--expected", source],
    "fit": lambda source: ["fit", source, "--model", "gauss"],
    "compare": lambda source: ["compare", "a.root:mass", source],
    "show": lambda source: ["show", source],
}
WRITERS = {
    "new.root": [*READERS["gof"]("a.root"), "--output"],
    "fit.root": [*READERS["fit"]("a.root:mass"), "--output"],
    "new.svg": [*READERS["gof"]("a.root:mass"), "--plot"],
    "new.html": ["compare", "a.root", "a.root", "--html"],
    "new.csv": ["study", "almeida-densities", "--output"],
}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and pipes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with uproot.recreate("a.root", compression=None) as out:
        out["mass"] = out["muons/energy"] = out["jets/width"] = PEAK
        out.mktree("events", {"x": "f8"})
    return tmp_path


def scan(source, *options):
    return run(*READERS["gof"](source), *options)


def statuses(source, *options):
    listed = json.loads(scan(source, "--json", *options).stdout)["results"]
    return {entry["name"]: entry["status"] for entry in listed}


def error_of(outcome):
    assert outcome.exit_code == 2
    (line,) = outcome.stderr.splitlines()
    assert line.startswith("Error: ")
    return line


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def patch(path, at, new):
    with Path(path).open("r+b") as stream:
        stream.seek(at)
        stream.write(new)


@pytest.mark.parametrize("command", READERS)
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("checked.root:muons/enrgy", "Did you mean muons/energy"),
        ("checked.root:Enrgy", "Did you mean muons/energy"),
        ("cheked.root:mass", "Did you mean checked.root?"),
        ("empty.root", "is empty"),
        ("words.root", "not a ROOT file"),
        ("cut.root", "damaged or incomplete"),
        ("folder.root:mass", "is a directory"),
    ],
)
def test_unusable_input(command, source, message):
    scan("a.root", "--output", "checked.root")
    Path("empty.root").touch()
    Path("words.root").write_text("<html>Not found</html>")
    Path("cut.root").write_bytes(Path("a.root").read_bytes()[:120])
    Path("folder.root").mkdir()
    assert message in error_of(run(*READERS[command](source)))


@posix
def test_a_named_pipe_is_not_waited_for():
    os.mkfifo("pipe.root")
    with pytest.raises(InputError, match="not a regular file"):
        read_results("pipe.root")


@pytest.mark.parametrize("command", ["gof", "expected", "fit"])
def test_a_tree_for_a_histogram(command):
    outcome = run(*READERS[command]("a.root:events"))
    assert "TTree holds events, not bins. Fill a histogram" in error_of(outcome)
    assert outcome.stdout == ""


@pytest.mark.parametrize("writer", ["ROOT", "uproot"])
def test_no_truncation_goes_unmentioned(fixtures, writer):
    whole = (fixtures / "example.root" if writer == "ROOT" else Path("a.root")).read_bytes()
    for size in np.linspace(4, len(whole) - 1, 16, dtype=int):
        Path("cut.root").write_bytes(whole[:size])
        outcome = scan("cut.root", "--output", f"{size}.root")
        assert re.search("truncated|incomplete", outcome.stderr)
        assert Path(f"{size}.root").exists() == (outcome.exit_code != 2)


@pytest.mark.parametrize("fault", ["garbled", "holds itself"])
def test_a_damaged_directory_stops_neither_the_scan_nor_the_copy(fault):
    with uproot.open("a.root") as file:
        header = file.key("muons").data_cursor.index
        with_top_keys = Path("a.root").read_bytes()[file.cursor.index :][:30]
    patch("a.root", header, b"\x7f" * 40 if fault == "garbled" else with_top_keys)
    found = statuses("a.root", "--output", "new.root")
    assert found == {
        "mass": "ok",
        "jets/width": "ok",
        "muons": "untestable",
        "events": "untestable",
    }
    assert read_results("new.root")["jets/width"].matches


def test_odd_names_everywhere():
    names = ["a:b", "mäss é", "漢字", "$x^$", "12:30/x y", "12:30/d/e:f/g"]
    with uproot.recreate(stream := Path("é: b.root").open("w+b")) as out, stream:
        for name in names:
            place, _, last = name.rpartition("/")
            (out.mkdir(place) if place else out)[last] = PEAK
    assert scan("é: b.root", "--output", "ö ü:.root").exit_code == 1
    assert {name: s.matches for name, s in read_results("ö ü:.root").items()} == dict.fromkeys(
        names, True
    )
    for name in names:
        assert statuses(f"ö ü:.root:{name};1") == {name: "ok"}
        assert run("show", f"ö ü:.root:{name}").exit_code == 0
    assert scan("é: b.root:漢字", "--plot", "é: b.png").stderr == "Wrote 1 plot to é: b.png\n"


def test_the_command_copies_the_cycle_that_it_tested():
    with uproot.update("a.root") as out:
        out["mass"] = 2 * PEAK[0], PEAK[1]
    scan("a.root:mass;1", "--output", "new.root")
    with uproot.open("new.root") as file:
        assert file["mass"].values().tolist() == PEAK[0].tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_an_unwritable_place_is_found_before_the_work(name, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)  # root may write anywhere
    outcome = run(*WRITERS[name], name)
    assert f"Cannot write {name}: Permission denied" in error_of(outcome)
    assert outcome.stdout == ""


@posix
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_harms_nothing(name, folder):
    import resource

    run(*WRITERS[name], name)
    before, usual = contents(folder), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before[name]) * 3 // 4, usual[1]))
    try:
        outcome = run(*WRITERS[name], name, "--overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert f"Cannot write {name}: File too large" in error_of(outcome)
    assert contents(folder) == before


@posix
@pytest.mark.parametrize(
    ("name", "stop"), [*zip(WRITERS, ["SIGTERM", "SIGINT", "SIGHUP"] * 2, strict=False)]
)
def test_a_signal_while_writing_harms_nothing(name, stop, folder, monkeypatch):
    Path(name).write_text("precious")
    before, number = contents(folder), getattr(signal, stop)
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
    # A test run in the background, or under nohup, starts with these signals ignored.
    usual = signal.signal(
        number, signal.default_int_handler if stop == "SIGINT" else signal.SIG_DFL
    )
    try:
        assert run(*WRITERS[name], name, "--overwrite").exit_code == 130
    finally:
        signal.signal(number, usual)
    assert contents(folder) == before


@posix
def test_a_replaced_file_stays_private():
    Path("new.root").touch(0o600)
    scan("a.root", "--output", "new.root", "--overwrite")
    assert Path("new.root").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"format_version":2', '"format_version":3', "Upgrade histgof"), ("}]}", "", "is damaged")],
)
def test_unreadable_results_in_a_file_are_never_lost(old, new, message, folder):
    scan("a.root", "--output", "new.root")
    with uproot.open("new.root") as file:
        text = str(file["mass__histgof"])
    with uproot.update("new.root") as out:
        out["mass__histgof"] = text.replace(old, new)
    before = (folder / "new.root").read_bytes()
    assert "kept as new.root.bak" in scan("a.root", "--output", "new.root", "--overwrite").stderr
    assert message in error_of(run("show", "new.root.bak"))
    assert (folder / "new.root.bak").read_bytes() == before


@pytest.fixture
def nothing_is_read(monkeypatch):
    def read(key):
        raise AssertionError(key)

    return lambda: monkeypatch.setattr(uproot.reading.ReadOnlyKey, "get", read)


@pytest.mark.parametrize(
    ("name", "cells"), [("mc", "22"), ("map", "48"), ("grid", "7,098"), ("profile", "7")]
)
def test_too_many_bins_are_refused_unread(fixtures, name, cells, monkeypatch, nothing_is_read):
    with uproot.recreate("big.root", compression=None) as out:
        out["grid"] = np.ones((11, 19, 24)), *(np.arange(bins + 1.0) for bins in (11, 19, 24))
    source = {"grid": "big.root", "profile": fixtures / "traps.root"}.get(
        name, fixtures / "example.root"
    )
    monkeypatch.setattr(limits, "MOST_BINS", 6)
    nothing_is_read()
    assert f"has {cells} bins, and the limit is 6" in error_of(scan(f"{source}:{name}"))


def test_bins_are_counted_unread_in_the_layout_of_geant4(real, monkeypatch, nothing_is_read):
    with uproot.open(path := real / "testdata_geant4.root") as file:
        cells = file["p_b_diff"].values(flow=True).size
    monkeypatch.setattr(limits, "MOST_BINS", 6)
    nothing_is_read()
    assert f"has {cells:,} bins" in error_of(scan(f"{path}:p_b_diff"))


def test_the_limit_on_text_files_does_not_bind_stored_results(monkeypatch):
    scan("a.root:mass", "--output", "old.root")
    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", 500)
    assert read_results("old.root")["mass"].matches


def test_a_record_that_root_cannot_hold_is_refused():
    with pytest.raises(InputError, match="Use wider bins"):
        check_record_size("mass", 2**30)


def test_an_axis_that_declares_more_bins_than_there_are():
    at = Path("a.root").read_bytes().index(struct.pack(">idd", 5, 0, 5))
    patch("a.root", at, struct.pack(">i", 2_000_000_000))
    assert "declares 2,000,000,000 bins, but holds 7" in " ".join(scan("a.root").stdout.split())


@posix
def test_a_closed_pipe_keeps_the_verdict_and_the_file():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "histgof", *WRITERS["fit.root"], "fit.root"]
    status = subprocess.call(command, stdout=writer, stderr=writer)
    os.close(writer)
    assert status == 0
    assert read_results("fit.root")["mass"].matches


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", r"chi^2 +- \xe9 \u6f22"), ("latin-1", r"chi² ± é \u6f22"), ("utf-8", "χ² ± é 漢")],
)
def test_terminals_of_other_encodings(encoding, shown, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    terminal.emit("χ² ± é 漢")
    assert stream.buffer.getvalue().decode(encoding).strip() == shown


@pytest.mark.parametrize("pattern", ["", ":with_flow"])
def test_the_table_has_flags_and_json_the_library_s_words(fixtures, pattern):
    source = f"{fixtures / 'traps.root'}{pattern}"
    text = " ".join(scan(source, *["--all"] * bool(pattern)).stdout.split())
    assert "--flow tests them" in text
    assert not re.search(r"\w=(True|')|\bp0\b", text)
    assert "flow=True tests them" in scan(source, "--json").stdout


def test_help_imports_no_numerics():
    program = (
        "import sys; from histgof.cli import main; main(['--help'], standalone_mode=False); "
        "sys.exit(bool({'numpy', 'scipy', 'uproot', 'matplotlib', 'rich'} & set(sys.modules)))"
    )
    assert b"compare" in subprocess.check_output([sys.executable, "-c", program])
