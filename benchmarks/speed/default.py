"""The default `gof` on 20 bins, alone and in a batch, against uproot's read of one histogram."""

from functools import partial

import hist
import numpy as np
import uproot

from benchmarks.speed.harness import Row
from benchmarks.speed.samples import FILLINGS, draw, spectrum
from histgof import Binned, gof

_BINS = 20
_PEER = "uproot's read"


def rows(setup):
    for filling in FILLINGS:
        events = spectrum(_BINS, filling)
        sums = draw(events, setup.size(20_000, 30))
        yield from _rows(setup, sums, events / events.sum(), filling)


def _rows(setup, sums, p0, filling):
    count = sums.shape[1]
    sparsest = np.count_nonzero(sums[0, :10], axis=1).argmin()
    h = hist.Hist.new.Reg(_BINS, 0, 1).Weight()
    h[...] = sums[:, sparsest].T
    path = setup.scratch / "one.root"
    with uproot.recreate(path) as file:
        file["h"] = h

    with uproot.open(path, object_cache=None, array_cache=None) as file:
        # uproot keeps the arrays that it derives, so each call gets an object that is new.
        fresh = []
        read, *singles = setup.best(
            lambda: fresh.append(file["h"]),
            lambda: gof(fresh.pop(), p0).pvalue,
            lambda: gof(h, p0).pvalue,
            seconds=2,
            least=100,
        )
    for source, ours in zip(("an uproot object", "a hist"), singles, strict=True):
        yield Row(f"one default `gof` of {source}, {filling}", ours, _PEER, read, 4)
    for threads, ours in setup.best_by_threads(partial(_pvalues, sums, p0)):
        work = f"default `gof`, {count:,} × {_BINS} bins, {filling}, {threads}"
        yield Row(work, ours / count, _PEER, read, None)


def _pvalues(sums, p0):
    return gof(Binned(*sums), p0).pvalue
