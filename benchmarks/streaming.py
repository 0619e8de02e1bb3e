"""Peak memory and time of `histgof gof` on large files. Run: python -m benchmarks.streaming.

Each command runs in a process of its own. Times are CPU times, compared within one run.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import uproot

EVERYTHING = ["--json", "--output", "out.root"]
PLOTS = ["--plot", "out.pdf", "--overwrite"]
Row = tuple[str, str, str, bool]  # the work, what was measured, the target, and whether it is met


class Usage(NamedTuple):
    megabytes: float
    seconds: float


def gof(source: Path, options: list[str], folder: Path) -> Usage:
    (folder / "out.root").unlink(missing_ok=True)
    # A child inherits the peak memory of its parent, so a small process in between measures it.
    program = (
        "import os, subprocess, sys\n"
        "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)\n"
        "_, status, used = os.wait4(child.pid, 0)\n"
        "print(os.waitstatus_to_exitcode(status), used.ru_maxrss, used.ru_utime + used.ru_stime)"
    )
    command = [sys.executable, "-m", "histgof", "gof", source, "--expected", "uniform", *options]
    done = subprocess.run(
        [sys.executable, "-c", program, *command], cwd=folder, capture_output=True, check=True
    )
    status, peak, seconds = map(float, done.stdout.split())
    if status not in (0, 1):
        raise RuntimeError(done.stderr.decode())
    return Usage(peak / (1e6 if sys.platform == "darwin" else 1e3), seconds)


def make_file(path: Path, count: int, shape: tuple[int, ...], per_bin: float) -> Path:
    rng = np.random.default_rng(1)
    edges = [np.arange(bins + 1.0) for bins in shape]
    with uproot.recreate(path) as file:
        for number in range(count):
            file[f"h{number}"] = rng.poisson(per_bin, shape).astype(float), *edges
    return path


def growth(folder: Path) -> Iterator[Row]:
    """Ten times as many histograms must add under 100 MB."""
    for count, shape, options in ((100, (100, 100), EVERYTHING), (10, (100, 100), PLOTS)):
        few, many = (
            gof(make_file(folder / "in.root", number, shape, 20), options, folder).megabytes
            for number in (count, 10 * count)
        )
        work = f"{count} and {10 * count} maps of 10,000 bins, {_flags(options)}"
        yield work, f"{few:.0f} and {many:.0f} MB", "under 100 MB more", many - few < 100


def sparse(folder: Path) -> Iterator[Row]:
    """As in a detector's monitoring file: many bins, nearly all empty."""
    used = gof(make_file(folder / "in.root", 90, (1000, 1000), 1e-3), EVERYTHING, folder)
    work = f"90 maps of a million nearly empty bins, {_flags(EVERYTHING)}"
    yield work, f"{used.megabytes:.0f} MB", "under 2000 MB", used.megabytes < 2000


def output(folder: Path) -> Iterator[Row]:
    """Storing thousands of small histograms must cost no more than testing them."""
    real = Path(os.environ.get("HISTGOF_REAL_FILES", "."), "combine_vhbb.root").absolute()
    source = real if real.exists() else make_file(folder / "in.root", 3031, (15,), 20)
    tested, stored = (gof(source, more, folder).seconds for more in ([], EVERYTHING[1:]))
    work = f"3031 objects of {real.name if real.exists() else 'a generated file'}, --output"
    yield work, f"{stored / tested:.2f} times the time without it", "at most 2", stored < 2 * tested


def _flags(options: list[str]) -> str:
    return " ".join(x for x in options if x.startswith("--") and x != "--overwrite")


PARTS = {part.__name__: part for part in (growth, sparse, output)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    print("| work | measured | target | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in [only] if only else PARTS:
            for *cells, met in PARTS[name](Path(folder)):
                print(f"| {' | '.join(cells)} | {'met' if met else '**missed**'} |", flush=True)


if __name__ == "__main__":
    main()
