"""Time a C++ loop in ROOT, in a process of its own, which needs nothing but ROOT and NumPy.

The C++ source defines two functions. Only the second is timed.

    void prepare(const double* data, const double* sizes);   // builds histograms
    void loop(double* answers);
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_OPTIMISED = "#pragma cling optimize(3)\n"
_CLOCK = """
#include <algorithm>
#include <chrono>

double shortest_loop(double* answers, double seconds) {
    double shortest = 1e300, spent = 0;
    for (int round = 0; round < 3 || spent < seconds; ++round) {
        const auto start = std::chrono::steady_clock::now();
        loop(answers);
        const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
        shortest = std::min(shortest, took.count());
        spent += took.count();
    }
    return shortest;
}
"""


@dataclass(frozen=True)
class Root:
    """An interpreter that can import ROOT."""

    python: str
    version: str

    def time(self, source: str, data, sizes, answers: int, seconds: float = 1.0):
        """The shortest time that `loop` takes, and the `answers` numbers that it writes."""
        with tempfile.TemporaryDirectory() as folder:
            job, outcome = Path(folder, "job.npz"), Path(folder, "outcome.npz")
            np.savez(job, source=source, data=data, sizes=sizes, answers=answers, seconds=seconds)
            # -P: the modules beside this one must not hide others of their names.
            # -W: the ROOT from PyPI announces at each start that it is an alpha.
            subprocess.run(
                [self.python, "-P", "-Wignore::UserWarning", __file__, job, outcome], check=True
            )
            with np.load(outcome) as found:
                return float(found["seconds"]), found["answers"]


def find_root(python: str | None) -> Root | None:
    """ROOT in this interpreter, if it is there, or in the given one, where it must be."""
    ask = [python or sys.executable, "-P", "-c", "import ROOT; print(ROOT.gROOT.GetVersion())"]
    try:
        answer = subprocess.run(ask, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        if python:
            sys.exit(f"{python} cannot import ROOT. Give an interpreter that can, or none.")
        return None
    return Root(ask[0], answer.stdout.strip())


def check_agreement(ours, theirs, work: str) -> None:
    """A race is fair only if both sides work out the same numbers."""
    np.testing.assert_allclose(theirs, ours, rtol=1e-8, err_msg=f"ROOT disagrees on {work}")


def _run(job_path: str, outcome_path: str) -> None:
    import ROOT

    ROOT.gErrorIgnoreLevel = ROOT.kError  # printing about empty bins would slow ROOT down
    ROOT.TH1.AddDirectory(False)
    with np.load(job_path) as job:
        if not ROOT.gInterpreter.Declare(_OPTIMISED + str(job["source"]) + _CLOCK):
            sys.exit("The loop does not compile.")
        ROOT.prepare(*(np.ascontiguousarray(job[x], float).ravel() for x in ("data", "sizes")))
        answers = np.zeros(int(job["answers"]))
        seconds = ROOT.shortest_loop(answers, float(job["seconds"]))
    np.savez(outcome_path, seconds=seconds, answers=answers)


if __name__ == "__main__":
    _run(*sys.argv[1:])
