"""Record what the default test gives today on a few hundred varied inputs.

    python tests/data/make_default_record.py

default-record.jsonl is a record of behaviour, and no independent truth: it only makes a change of
the default visible. Each line holds one input and its figures. The inputs are kept in the file, so
a later run changes the figures alone. Renew it in a commit of its own, which says why.
"""

import json
from pathlib import Path

import numpy as np

from histgof import Axis, Binned, Prediction, compare, fit, gof
from histgof.studies.scenarios import SCENARIOS

RECORD = Path(__file__).with_name("default-record.jsonl")
_MOST_BINS = 400


def result_of(case):
    """Run the default on one recorded input."""
    axes = tuple(
        Axis(edges=range(size + 1)) if case["ordered"] else Axis(labels=range(size))
        for size in case["shape"]
    )

    def binned(sums):
        return Binned(*sums, axes=axes)

    data, options = binned(case["data"]), case["options"]
    if case["call"] == "gof":
        return gof(data, case["p0"], **options)
    if case["call"] == "compare":
        shared = {"shared": case["shared"]} if "shared" in case else {}
        return compare(data, binned(case["other"]), **options, **shared)
    if case["call"] == "fit":
        return fit(data, **options)
    samples = {name: binned(sums) for name, sums in case["samples"].items()}
    return gof(data, Prediction(samples, **options), rng=1)


def figures_of(result):
    """What is recorded of a result."""
    parts = {name: part.log10_pvalue for name, part in result.components.items()}
    return {
        "status": result.status,
        "notes": sorted({note.code for note in result.notes}),
        "window": result.window and [list(span) for span in result.window.bins],
        "chi2": _rounded([result.statistic, result.ndf], 9),
        "log10_pvalues": dict(
            zip(["auto", *parts], _rounded([result.log10_pvalue, *parts.values()], 9), strict=True)
        ),
    }


def _rounded(values, digits=6):
    return [float(f"{x:.{digits}g}") for x in np.ravel(values)]


def _fault(rng, scenario):
    """A factor on each bin: none, a tilt, a bump or a hole, of a size that can be seen."""
    x = np.linspace(-1, 1, scenario.p.size)
    size = rng.uniform(2, 9) / np.sqrt(scenario.events)
    near = np.abs(x - rng.uniform(-0.9, 0.6)) < 0.1
    return [1 + 0 * x, np.exp(size * x), 1 + 4 * size * near, 1 / (1 + 6 * size * near)][
        rng.choice(4, p=[0.4, 0.2, 0.2, 0.2])
    ]


def _filled(rng, scenario, factor=1.0):
    sumw, sumw2 = scenario.draw(1, rng)
    return [_rounded(sumw * factor), _rounded(sumw2 * factor**2)]


def _counts(rng, expected):
    return [rng.poisson(expected).tolist()]


def _inputs():
    rng = np.random.default_rng(2026)
    for scenario in (x for x in SCENARIOS if x.p.size <= _MOST_BINS):
        common = {"name": scenario.name, "shape": scenario.shape, "ordered": scenario.ordered}
        for call, options, fields in _calls(rng, scenario):
            yield common | {"call": call, "options": options} | fields
    yield from _extreme_inputs()


def _extreme_inputs():
    """Inputs near the thresholds that the scenarios never reach."""
    rng, x = np.random.default_rng(2027), np.arange(48)

    def sums(events, weights):
        counts = rng.poisson(events, x.size)
        return [_rounded(counts * weights), _rounded(counts * weights**2)]

    def signed(up, down):
        up, down = rng.poisson(up, x.size), rng.poisson(down, x.size)
        return [(up - down).tolist(), (up + down).tolist()]

    common = {"name": "extreme", "shape": [x.size], "ordered": True, "options": {}}
    for events in 3, 7, 15, 70, 150:
        steps = 3.0 ** (x // 4 % 2 + x // 16)
        for weights in 1 + 0 * x, steps, 20.0 ** (x > 30), rng.lognormal(0, 0.6, x.size):
            yield common | {"call": "gof", "data": sums(events, weights), "p0": _rounded(weights)}
        for down in 0.8 * events, events * (0.2 + 2.0 * (x > 35)):
            both = {"data": signed(events, down), "other": signed(events, down)}
            yield common | {"call": "compare"} | both
        hot = {"data": sums(events * (1 + 9 * (x == 9)), 1), "other": sums(events, 1)}
        yield common | {"call": "compare", "options": {"method": "robust"}} | hot


def _calls(rng, scenario):
    expected, bins = scenario.events * scenario.p, scenario.p.size
    inner = (np.arange(bins) % 7 == 3) & (np.arange(bins) < bins - 1)
    for options in ({}, {}, {"total": scenario.events}, {"total": 1.15 * scenario.events}):
        p0 = _rounded(scenario.p / _fault(rng, scenario))
        yield "gof", options, {"data": _filled(rng, scenario), "p0": p0}
    options = {"ddof": 1} if rng.random() < 0.5 or bins < 8 else {"mask": inner.tolist()}
    yield "gof", options, {"data": _filled(rng, scenario), "p0": _rounded(scenario.p)}
    for times in (1, 30):
        counts = _counts(rng, times * expected * _fault(rng, scenario))
        yield "gof", {}, {"data": counts, "p0": _rounded(scenario.p)}

    for options in ({}, {}, {"ratio": 1.1}):
        other = _filled(rng, scenario, _fault(rng, scenario))
        yield "compare", options, {"data": _filled(rng, scenario), "other": other}
    for options, times in (({}, 0.3), ({"ratio": 3}, 3)):
        counts = _counts(rng, times * expected * _fault(rng, scenario))
        yield "compare", options, {"data": counts, "other": _filled(rng, scenario)}
    common, own, other = (np.array(_filled(rng, scenario)) for _ in range(3))
    sums = {"data": common + own / [[4], [16]], "other": common + other / [[4], [16]]}
    fields = {name: [_rounded(x) for x in both] for name, both in sums.items()}
    yield "compare", {}, fields | {"shared": _rounded(common[1])}

    if scenario.ordered and len(scenario.shape) == 1 and 8 < bins <= 40:
        yield "fit", {"model": "exponential"}, {"data": _filled(rng, scenario)}
    if bins <= 60 and scenario.events > 100:
        for options in ({}, {"systematics": {"xsec": {"a": 1.2}}, "free": ["b"] * (bins > 3)}):
            samples = {"a": _filled(rng, scenario, 0.2), "b": _filled(rng, scenario, 0.1)}
            counts = _counts(rng, 0.3 * expected * _fault(rng, scenario) ** 2)
            yield "prediction", options, {"data": counts, "samples": samples}


def recorded_cases():
    """The lines of the record."""
    return [json.loads(line) for line in RECORD.read_text("utf-8").splitlines()]


if __name__ == "__main__":
    cases = recorded_cases() if RECORD.exists() else list(_inputs())
    lines = (case | {"recorded": figures_of(result_of(case))} for case in cases)
    RECORD.write_text("".join(json.dumps(x, separators=(",", ":")) + "\n" for x in lines), "utf-8")
