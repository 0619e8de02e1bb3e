"""Fits and toys of a prediction, against cabinetry and against pyhf with jax, in CPU time."""

import json
import os
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.speed.harness import Row, peak_memory
from histgof import Binned, Prediction, gof, read_model
from tests.workspaces import workspace

_PEER_TOYS = 25  # pyhf's time for these is scaled to the full number


def rows(setup):
    toys = setup.size(1000, 2)
    small = workspace(0, channels=1, bins=10, samples=2, systematics=3)
    yield Row(
        "default test of a small prediction, calibration included",
        _cpu_time(_test(small)),
        "cabinetry, one fit",
        None if setup.tiny else _cabinetry(small),
        1,
    )
    for name, spec in _workspaces(setup).items():
        fit = _cpu_time(_test(spec, method="saturated"))
        yield Row(
            f"one fit, {name}", fit, "cabinetry", None if setup.tiny else _cabinetry(spec), 1 / 20
        )
        ours = _cpu_time(_test(spec, method="saturated", toys=toys, rng=0), rounds=1)
        theirs = None if setup.tiny else _pyhf_toys(spec, toys)
        yield Row(f"{toys} toys, {name}", ours, "pyhf with jax, warm start", theirs, 1 / 10)

    bins, samples, systematics = setup.size(1000, 10), setup.size(20, 2), setup.size(300, 3)
    test = partial(gof, *large_prediction(bins, samples, systematics), method="saturated")
    name = f"{bins} bins, {samples} samples, {systematics} shape systematics"
    yield Row(f"one fit, {name}", _cpu_time(test, rounds=1), "ten seconds", 10, 1)
    memory = peak_memory(partial(test, toys=setup.size(40, 2), rng=0))
    yield Row(f"toys, {name}, peak memory", memory, "2 GB", 2e9, 1, "B")


def large_prediction(bins, samples, systematics):
    """Data, and a prediction in which every systematic changes the shape of every sample."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, bins)
    nominal = {f"s{i}": 30 * np.exp(-rng.uniform(0, 4) * x) for i in range(samples)}

    def sides(contents):
        wave = 0.01 * np.sin(rng.uniform(0, 20) * x + rng.uniform(0, 6))
        return contents * (1 - wave), contents * (1 + rng.uniform(0.5, 1.5) * wave)

    varied = {f"np{k}": {s: sides(y) for s, y in nominal.items()} for k in range(systematics)}
    prediction = Prediction({s: Binned(y, 0.05 * y) for s, y in nominal.items()}, varied)
    return rng.poisson(sum(nominal.values())), prediction


def _workspaces(setup):
    size = {"systematics": setup.size(60, 3), "samples": setup.size(5, 2)}
    specs = {"generated workspace": workspace(0, channels=3, bins=5, **size)}
    if (folder := os.environ.get("HISTGOF_MODEL_FILES")) and not setup.tiny:
        for path in sorted(Path(folder).glob("workspaces/*.json")):
            specs[path.name] = json.loads(path.read_text())
    return specs


def _test(spec, **options):
    model = read_model(spec)
    return partial(gof, model.data, model.prediction, **options)


def _cpu_time(call, rounds=3):
    times = []
    for _ in range(rounds):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def _pyhf_model(spec, backend):
    import pyhf

    pyhf.set_backend(backend)
    whole = pyhf.Workspace(spec)
    model = whole.model(poi_name=None)
    return model, whole.data(model)


def _cabinetry(spec):
    if not find_spec("cabinetry"):
        return None
    import cabinetry
    import pyhf

    model, data = _pyhf_model(spec, "numpy")
    try:
        return _cpu_time(partial(cabinetry.fit.fit, model, data, goodness_of_fit=True), rounds=1)
    except pyhf.exceptions.FailedMinimization:
        return None


def _pyhf_toys(spec, toys):
    if not (find_spec("pyhf") and find_spec("jax")):
        return None
    import pyhf

    model, data = _pyhf_model(spec, "jax")

    def fit(observed, start=None):
        try:
            return pyhf.infer.mle.fit(observed, model, start).tolist()
        except pyhf.exceptions.FailedMinimization:
            return start

    best = fit(data) or model.config.suggested_init()
    np.random.seed(0)  # noqa: NPY002 (pyhf draws from the global generator)
    drawn = model.make_pdf(pyhf.tensorlib.astensor(best)).sample((_PEER_TOYS,))
    fit(drawn[0], best)  # compiles
    return _cpu_time(lambda: [fit(toy, best) for toy in drawn], rounds=1) * toys / _PEER_TOYS
