"""The speed benchmark runs and reports truly. Nothing here is timed."""

import pytest

from benchmarks.speed import PARTS, __main__, table
from benchmarks.speed.harness import Row


@pytest.mark.parametrize("part", PARTS)
def test_each_part_runs_without_root(part, monkeypatch, capsys):
    monkeypatch.setattr(__main__, "find_root", lambda python: None)
    __main__.main([part, "--tiny"])
    preamble, rows = capsys.readouterr().out.split(table.HEADER + "\n")
    assert "ROOT is not installed" in preamble
    assert {row.count("|") for row in rows.splitlines()} == {8}


@pytest.mark.parametrize(
    ("theirs", "at_most", "end"),
    [
        (8e-6, 1 / 3, "8 µs | 1/4 | ≤ 1/3 | met"),
        (5e-6, 1 / 3, "5 µs | 1/2.5 | ≤ 1/3 | **missed**"),
        (1e-6, 1.5, "1 µs | 2 | ≤ 1.5 | **missed**"),
        (1e-6, None, "1 µs | 2 |  | "),
        (None, 1, "not installed |  | ≤ 1 | "),
    ],
)
def test_a_row_says_whether_its_target_is_met(theirs, at_most, end):
    row = Row("work", 2e-6, "peer", theirs, at_most)
    assert table.line(row) == f"| work | 2 µs | peer | {end} |"
