"""`histgof compare` of a large file and a fluctuated copy, as a whole process."""

import shutil
import sys

import numpy as np
import uproot
from uproot.writing.identify import to_TAxis, to_TH1x

from benchmarks.speed.harness import Row, command

_REAL = "combine_vhbb.root"
_HISTOGRAMS, _BINS = 3031, 5  # as in that file
_COMPARED = (0, 1)  # the exit statuses of a comparison that ran
_READ = """
import sys, uproot
for path in sys.argv[1:]:
    with uproot.open(path) as file:
        for name in file.keys(filter_classname="TH*", cycle=False):
            file[name]
"""


def rows(setup):
    original, label = _original(setup)
    copy = write_fluctuated(original, setup.scratch / "fluctuated.root")
    page = setup.scratch / "report.html"
    ours = (sys.executable, "-m", "histgof", "compare", original, copy)
    read, plain, as_json, as_html = setup.best(
        command(sys.executable, "-c", _READ, original, copy),
        *(command(*ours, *more, statuses=_COMPARED) for more in ([], ["--json"], ["--html", page])),
    )
    work, peer = f"`histgof compare`, {label}", "uproot's read of both"
    yield Row(work, plain, peer, read, None)
    yield Row(f"{work}, `--json`", as_json, peer, read, None)
    yield Row(f"{work}, `--html`", as_html, peer, read, None)
    yield Row(work, plain, "histcmp", _histcmp(setup, original, copy), None)


def _histcmp(setup, original, copy):
    executable = setup.histcmp or shutil.which("histcmp")
    if not executable:
        return None
    (seconds,) = setup.best(command(executable, original, copy, statuses=_COMPARED), least=1)
    return seconds


def _original(setup):
    if setup.real_files and not setup.tiny:
        if not (path := setup.real_files / _REAL).is_file():
            sys.exit(f"There is no {path}. Name the folder that holds it, or none.")
        return path, _REAL
    count = setup.size(_HISTOGRAMS, 4)
    rng = np.random.default_rng(1)
    edges = np.linspace(0, 1, _BINS + 1)
    path = setup.scratch / "generated.root"
    histograms = {}
    for index in range(count):
        events = int(10 ** rng.uniform(1, 3.5))
        x, weights = rng.random(events), rng.normal(1, 0.8, events)
        sums = [np.pad(np.histogram(x, edges, weights=weights**k)[0], 1) for k in (1, 2)]
        histograms[f"templates/h{index}"] = _th1f(*sums, edges, events)
    _write(path, histograms)
    return path, f"{count} generated histograms"


def write_fluctuated(original, path):
    """Copy a file of 1D histograms, moving the content of each bin by about its error."""
    rng = np.random.default_rng(2)
    histograms = {}
    with uproot.open(original) as file:
        for name, h in file.iteritems(filter_classname="TH1*", cycle=False):
            sumw2 = h.variances(flow=True)
            sumw = rng.normal(h.values(flow=True), np.sqrt(sumw2))
            histograms[name] = _th1f(sumw, sumw2, h.axis().edges(), h.member("fEntries"))
    _write(path, histograms)
    return path


def _th1f(sumw, sumw2, edges, entries):
    axis = to_TAxis("xaxis", "", len(edges) - 1, edges[0], edges[-1], edges)
    totals = sumw[1:-1].sum(), sumw2[1:-1].sum(), 0.0, 0.0
    return to_TH1x(None, "", sumw.astype(np.float32), entries, *totals, sumw2, axis)


def _write(path, histograms):
    with uproot.recreate(path) as file:
        file.update(histograms)
