"""A scan of 40 bins with its global p-value, against pyBumpHunter with 10,000 toys."""

import contextlib
import io
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks.speed.harness import Row
from benchmarks.speed.samples import draw, spectrum
from histgof import gof

_BINS = 40


def rows(setup):
    expected = spectrum(_BINS, "some bins empty")
    toys = setup.size(10_000, 10)
    for name, bump in ("no bump", 0), ("a bump", 20):
        signal = bump * (np.arange(_BINS) // 3 == 7)
        counts = draw(expected + signal, 1, "U")[0, 0]
        (ours,) = setup.best(partial(_scan, counts, expected))
        theirs = None
        if find_spec("pyBumpHunter"):
            (theirs,) = setup.best(partial(_bump_hunter, counts, expected, toys), least=2)
        peer = f"pyBumpHunter, {toys:,} toys"
        yield Row(f"`window` on {_BINS} bins, {name}", ours, peer, theirs, 1 / 300)


def _scan(counts, expected):
    return gof(counts, expected, total=expected.sum(), method="window").pvalue


def _bump_hunter(counts, expected, toys):
    from pyBumpHunter import BumpHunter1D

    hunter = BumpHunter1D(bins=np.arange(_BINS + 1.0), npe=toys, nworker=1, seed=1)
    with contextlib.redirect_stdout(io.StringIO()):
        hunter.bump_scan(counts, expected, is_hist=True)
    return hunter.global_Pval
