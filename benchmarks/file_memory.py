"""Peak memory and CPU time of `histgof compare` on many histograms, and on many empty bins."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import uproot

OUTPUTS = {
    "table": [],
    "--json --html --output": ["--json", "--html", "r.html", "--output", "o.root", "--overwrite"],
}


def write_spectra(path, count, rng):
    """Histograms of 50 bins with 5000 events, in directories of 100."""
    edges = np.linspace(0, 1, 51)
    with uproot.recreate(path) as out:
        for start in range(0, count, 100):
            names = (f"d{start}/h{i}" for i in range(start, min(start + 100, count)))
            out.update({name: (rng.poisson(100, 50).astype(float), edges) for name in names})


def write_maps(path, count, side, rng):
    """Square maps with 2000 events each, like those of a detector's monitoring."""
    edges = np.arange(side + 1.0)
    with uproot.recreate(path) as out:
        for i in range(count):
            out[f"map{i}"] = np.histogram2d(*rng.uniform(0, side, (2, 2000)), [edges, edges])


def measure(folder, options):
    """The peak resident memory in MB, and the CPU seconds, of one run."""
    words = [sys.executable, "-m", "histgof", "compare", "a.root", "b.root", *options]
    process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    with process.stderr:
        messages = process.stderr.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 1) or "Traceback" in messages:
        sys.exit(f"{' '.join(words)} failed: {messages}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{megabytes:.0f} MB, {usage.ru_utime + usage.ru_stime:.0f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histograms", type=int, default=3000, help="and then ten times as many")
    parser.add_argument("--bins", type=int, default=90, help="millions, in all maps together")
    options = parser.parse_args()
    few, bins = options.histograms, options.bins
    cases = {
        f"{few:,} spectra": (write_spectra, few),
        f"{10 * few:,} spectra": (write_spectra, 10 * few),
        f"{bins} maps of 1000 × 1000 bins": (write_maps, bins, 1000),
        f"{bins // 9} maps of 3000 × 3000 bins": (write_maps, bins // 9, 3000),
    }
    print("| each file holds |", " | ".join(OUTPUTS), "|\n|---" + "|--:" * len(OUTPUTS) + "|")
    rng = np.random.default_rng(1)
    for label, (write, *sizes) in cases.items():
        if sizes[0]:
            with tempfile.TemporaryDirectory() as folder:
                for name in ("a.root", "b.root"):
                    write(Path(folder, name), *sizes, rng)
                cells = [measure(folder, flags) for flags in OUTPUTS.values()]
            print("|", " | ".join([label, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
