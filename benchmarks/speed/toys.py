"""Toys for example 1 of Gagunashvili 2015, against a loop of TF1::GetRandom and TH1::Fill.

ROOT only fills its histograms. So does `Experiment.draw`; the other calls test every toy too.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.speed.harness import Row, using_threads
from histgof import Binned, gof
from histgof.studies import size_and_power
from histgof.studies.gagunashvili import peaks, two_peaks

_EVENTS = (200, 3000)
_WEIGHTED, _COUNTS = (replace(two_peaks(source), rival=None) for source in ("g3", "unweighted"))

# The weight is compiled, and one histogram serves for all toys.
_LOOP = """
#include <TF1.h>
#include <TH1D.h>

TF1* source;
TH1D* filled;
long toys, events;
bool weighted;

inline double peaks(double x, double first, double second, double height) {
    return 2 / ((x - first) * (x - first) + 1) + height / ((x - second) * (x - second) + 1);
}
inline double wanted(double x) { return peaks(x, 10, 14, 1); }
inline double drawn(double x) { return weighted ? peaks(x, 9, 15, 2) : wanted(x); }

void prepare(const double*, const double* sizes) {
    toys = sizes[0], events = sizes[1], weighted = sizes[2];
    source = new TF1("source", [](double* x, double*) { return drawn(*x); }, 4, 16, 0);
    filled = new TH1D("filled", "", 20, 4, 16);
}

void loop(double* sums) {
    for (long toy = 0; toy < toys; ++toy) {
        filled->Reset();
        for (long event = 0; event < events; ++event) {
            const double x = source->GetRandom();
            weighted ? filled->Fill(x, wanted(x) / drawn(x)) : filled->Fill(x);
        }
        for (int bin = 0; bin < 20; ++bin) sums[bin] += filled->GetBinContent(bin + 1);
    }
}
"""


def rows(setup):
    toys = setup.size(10_000, 20)
    with using_threads(1):
        for events in _EVENTS:
            in_root = {e: _in_root(setup.root, e, events) for e in (_WEIGHTED, _COUNTS)}
            for name, call in _calls(events).items():
                (seconds,) = setup.best(partial(call, toys), seconds=0.3)
                theirs = in_root[_COUNTS if name.endswith("counts") else _WEIGHTED]
                work = f"a toy of {events} events, {name}, 1 thread"
                yield Row(work, seconds / toys, "GetRandom and Fill", theirs, None)


def _calls(events):
    """Each way of making toys, as a function of their number."""
    weights = _weights_by_bin(events)
    sums = ([np.sum(own**power) for own in weights] for power in (1, 2))
    h, counts = Binned(*sums, events), np.random.default_rng(0).multinomial(events, _COUNTS.p)

    def test(data, method, given, toys):
        return gof(data, _WEIGHTED.p, method=method, toys=toys, rng=0, weights=given).pvalue

    return {
        "`Experiment.draw`": partial(_WEIGHTED.draw, events, rng=0),
        "study of `corr`": partial(_study, events),
        "`corr` with given weights": partial(test, h, "corr", weights),
        "`corr` with guessed weights": partial(test, h, "corr", None),
        "default `gof` with given weights": partial(test, h, "auto", weights),
        "`pearson` on counts": partial(test, counts, "pearson", None),
    }


def _study(events, runs):
    return size_and_power(_WEIGHTED, events, methods="corr", runs=runs, rng=0)


def _weights_by_bin(events):
    """The weights of one histogram's events."""
    x = np.linspace(4, 16, 1_000_000, endpoint=False)
    wanted, drawn = (f / f.sum() for f in (peaks(10, 14, 1, x), peaks(9, 15, 2, x)))
    picked = np.random.default_rng(1).choice(x.size, events, p=drawn)
    return [(wanted / drawn)[picked[picked * 20 // x.size == i]] for i in range(20)]


def _in_root(root, experiment, events):
    if not root:
        return None
    toys = 2_000_000 // events
    seconds, sums = root.time(_LOOP, [0], (toys, events, experiment is _WEIGHTED), 20, seconds=0.5)
    np.testing.assert_allclose(sums / sums.sum(), experiment.p, rtol=0.02, err_msg="ROOT's toys")
    return seconds / toys
