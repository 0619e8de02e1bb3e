"""The Markdown that a run prints."""

from __future__ import annotations

import platform
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks.speed.harness import Row, usable_cores
from benchmarks.speed.root import Root

HEADER = "| work | histgof | peer | peer's cost | ratio | target | |\n|---|--:|---|--:|--:|--:|---|"
_PACKAGES = ("histgof", "numpy", "scipy", "uproot", "hist")
_PREFIXES = (("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9))


def preamble(root: Root | None, *, tiny: bool) -> str:
    """The hardware, the versions, and how to read the table."""
    versions = [f"Python {platform.python_version()}", *filter(None, map(_version, _PACKAGES))]
    lines = [
        f"{_processor()}, {usable_cores()} cores, {platform.system()}.",
        ", ".join(versions) + (f", ROOT {root.version}." if root else "."),
        "Times are the shortest of several. The ratio is histgof's cost over the peer's.",
    ]
    if not root:
        lines.append("ROOT is not installed, so it is not timed. HISTGOF_ROOT_PYTHON can name it.")
    if tiny:
        lines.append("This is a tiny run, whose figures mean nothing.")
    return "\n".join(lines)


def line(row: Row) -> str:
    theirs, ratio, outcome = "not installed", "", ""
    if row.theirs is not None:
        theirs, ratio = _amount(row.theirs, row.unit), _ratio(row.ours / row.theirs)
        if row.at_most is not None:
            outcome = "met" if row.ours <= row.at_most * row.theirs else "**missed**"
    target = "" if row.at_most is None else f"≤ {_ratio(row.at_most)}"
    cells = row.work, _amount(row.ours, row.unit), row.peer, theirs, ratio, target, outcome
    return f"| {' | '.join(cells)} |"


def _ratio(value: float) -> str:
    return f"1/{_digits(1 / value)}" if value < 0.5 else _digits(value)


def _amount(value: float, unit: str) -> str:
    prefix, size = next((pair for pair in _PREFIXES if value >= pair[1]), _PREFIXES[-1])
    return f"{_digits(value / size)} {prefix}{unit}"


def _digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _version(package: str) -> str | None:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return None


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.+)", info.read_text())
    return named[1] if named else platform.processor() or platform.machine()
