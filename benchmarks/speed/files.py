"""`histgof compare` and `histgof gof` on files of thousands of histograms, as whole processes."""

import shutil
import sys
from functools import partial

import numpy as np
import uproot
from uproot.writing.identify import to_TAxis, to_TH1x

from benchmarks.speed.harness import Row, command

_REAL = "combine_vhbb.root"
_HISTOGRAMS, _BINS = 3031, 5  # as in that file
_VARIED_BINS = 5, 10, 20, 25, 40, 50, 100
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
    yield from _rows(setup, original, copy, label, with_outputs=True)
    varied = [_varied(setup, seed) for seed in (1, 2)]
    yield from _rows(setup, *varied, "7 shapes, each with its own edges", with_outputs=False)


def _rows(setup, a, b, label, *, with_outputs):
    process = partial(command, sys.executable, statuses=_COMPARED, one_core=True)
    outputs = [["--json"], ["--html", setup.scratch / "report.html"]] * with_outputs
    read_both, read_one, gof, plain, *others = setup.best(
        process("-c", _READ, a, b),
        process("-c", _READ, a),
        process("-m", "histgof", "gof", a, "--expected", "uniform"),
        *(process("-m", "histgof", "compare", a, b, *more) for more in [[], *outputs]),
    )
    work, peer = f"`histgof compare`, {label}", "uproot's read of both"
    yield Row(work, plain, peer, read_both, 1.5)
    for (flag, *_), seconds in zip(outputs, others, strict=True):
        yield Row(f"{work}, `{flag}`", seconds, peer, read_both, None)
    if with_outputs:
        yield Row(work, plain, "histcmp", _histcmp(setup, a, b), None)
    yield Row(f"`histgof gof`, {label}", gof, "uproot's read", read_one, None)


def _varied(setup, seed):
    """Falling spectra of counts or weights, with filled overflows. The seed only changes events."""
    layout, rng, histograms = np.random.default_rng(0), np.random.default_rng(seed), {}
    for index in range(setup.size(_HISTOGRAMS, 4)):
        edges = np.linspace(0, layout.uniform(1, 100), layout.choice(_VARIED_BINS) + 1)
        events = int(10 ** layout.uniform(1.5, 3.7))
        x = rng.exponential(0.3 * edges[-1], events)
        weights = rng.gamma(4, 0.25, events) if index % 2 else np.ones(events)
        sums = [np.histogram(x, [-1, *edges, np.inf], weights=weights**k)[0] for k in (1, 2)]
        histograms[f"folder{index % 10}/h{index}"] = _th1f(*sums, edges, events)
    _write(path := setup.scratch / f"varied{seed}.root", histograms)
    return path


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
