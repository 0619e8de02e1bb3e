"""Make histograms with ROOT, and print what histgof sees in each through PyROOT and uproot.

test_routes.py runs this in a Python that has ROOT: made_by_root.py FILE PATH...
"""

import json
import sys

sys.path += sys.argv[2:]

import numpy as np
import ROOT
import uproot
from scipy import stats

from histgof import gof, to_binned
from histgof.errors import HistgofError

ROOT.TH1.AddDirectory(False)
ROOT.gErrorIgnoreLevel = ROOT.kError
EDGES = np.array([0, 0.1, 0.2, 0.4, 0.6, 1, 1.5, 2, 3, 5])
EDITS = [
    lambda h: h.GetXaxis().SetRange(2, 4),
    lambda h: h.GetYaxis().SetRange(1, 2),
    lambda h: h.SetBinContent(h.GetBin(2, 1, 1), 7),
    lambda h: h.SetBinError(h.GetBin(3, 1, 1), 0),
    lambda h: h.Scale(0.37),
    lambda h: h.Scale(1, "width"),
    lambda h: h.Add(h.Clone(), 2),
    lambda h: h.Sumw2(False),
    lambda h: h.ResetStats(),
    lambda h: h.SetBit(ROOT.TH1.kIsAverage),
    lambda h: [h.GetXaxis().SetBinLabel(i + 1, f"b{i}") for i in range(h.GetNbinsX())],
]


def filled(rng, n, *, dimensions=1, storage="D", weighted=False, variable=True, reach=5):
    axis = (len(EDGES) - 1, EDGES) if variable else (7, 0.1, 5.3)
    h = getattr(ROOT, f"TH{dimensions}{storage}")("h", "", *axis * dimensions)
    for x in rng.exponential(1, (n, dimensions)) % reach + 0.1 * (not variable):
        h.Fill(*x, rng.lognormal(0, 0.5) if weighted else 1.0)
    return h


def generated(rng):
    h = filled(
        rng,
        300,
        dimensions=int(rng.choice([1, 1, 2, 3])),
        storage=rng.choice(list("DDFFISC")),
        weighted=rng.random() < 0.5,
        variable=rng.random() < 0.5,
        reach=rng.choice([5, 9]),
    )
    for edit in rng.choice(EDITS, rng.integers(0, 4)):
        edit(h)
    return h


def special(rng):
    for weighted in (False, True):
        kind = "weighted" if weighted else "counts"
        passed = filled(rng, 4000, weighted=weighted)
        total = filled(rng, 1000, weighted=weighted)
        total.Add(passed)
        total.Sumw2()
        for option in ("B", ""):
            ratio = total.Clone()
            ratio.Divide(passed, total, 1, 1, option)
            yield f"{kind} divided {option}".strip(), ratio
        passed.Scale(1, "width")
        yield f"{kind} per width", passed
    drifted = ROOT.TH1F("h", "", 3, 0, 3)
    for x, n in enumerate([3_000_000, 1_500_000, 150_000]):
        drifted.FillN(n, np.full(n, x + 0.5), np.full(n, 0.1))
    yield "drifted", drifted
    stack = ROOT.THStack("h", "")
    members = [filled(rng, 100, weighted=weighted) for weighted in (False, True)]
    for member in members:
        stack.Add(member)
    yield "stack", stack


def seen(h):
    try:
        data = to_binned(h)
    except HistgofError as error:
        return {"refusal": str(error)}
    return {
        "sums": [data.sumw.tolist(), data.sumw2.tolist()],
        "n": [None if data.n is None else float(data.n), data.n_source],
        "axes": repr(data.axes),
        "notes": {note.code: [note.severity.value, note] for note in data.notes},
    }


rng, found = np.random.default_rng(1), {}
with ROOT.TFile(sys.argv[1], "recreate") as file:
    for name, h in [(f"generated {i}", generated(rng)) for i in range(150)]:
        file.WriteObject(h, name)
        found[name] = [seen(h)]
    for name, h in special(rng):
        file.WriteObject(h, name)
        found[name] = [seen(h)]
with uproot.open(sys.argv[1]) as file:
    for name, routes in found.items():
        routes.append(seen(file[name]))

integers = {}
for axis in [(100, 0, 100), (700, 0, 70), (147, 0, 49), (330, -10, 100)]:
    h = ROOT.TH1D("h", "", *axis)
    h.FillN(20_000, rng.poisson(30, 20_000).astype(float), np.ones(20_000))
    integers[str(axis)] = gof(h, stats.poisson(30), method="robust").pvalue
json.dump({"histograms": found, "integers": integers}, sys.stdout)
