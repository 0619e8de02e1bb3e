"""Workspaces, against pyhf itself."""

import json

import numpy as np
import pytest
from scipy import special
from workspaces import workspace

from histgof import InputError, gof, read_model

pyhf = pytest.importorskip("pyhf")
# pyhf 0.7 validates with a part of jsonschema that has since been deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def saturated(spec, **options):
    model = read_model(spec)
    return gof(model.data, model.prediction, method="saturated", **options)


class Oracle:
    def __init__(self, spec):
        whole = pyhf.Workspace(spec, validate=False)
        self.model = whole.model(validate=False)
        self.data, config = np.array(whole.data(self.model)), self.model.config
        counts, best = self.data[: config.nmaindata], np.array(config.suggested_init())
        for name in config.auxdata_order:
            constraint = config.param_set(name)
            measured = np.divide(constraint.auxdata, getattr(constraint, "factors", 1))
            best[config.par_slice(name)] = measured
        ideal = (special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)).sum()
        self.ideal = 2 * (ideal + self.model.constraint_logpdf(self.data[len(counts) :], best))

    def values(self, result):
        names = self.model.config.par_names
        return np.array(
            [result.parameters[x].value if x in result.parameters else 1 for x in names]
        )

    def statistic(self, values):
        return float(self.ideal - 2 * self.model.logpdf(values, self.data)[0])

    def fit(self, start=None):
        return self.statistic(pyhf.infer.mle.fit(self.data, self.model, start, tolerance=1e-9))


KINDS = {
    "ordinary": {},
    "sparse": {"events": 1.0, "channels": 3, "bins": 3},
    "one-sided": {"rough": 1.0, "systematics": 8, "bins": 3},
    "many events": {"events": 1e5, "channels": 1, "bins": 8},
    "more parameters than bins": {"systematics": 25, "channels": 3, "bins": 1},
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_minimum_is_that_of_pyhfs_likelihood(kind, seed):
    spec = workspace(seed, **KINDS[kind])
    result, oracle = saturated(spec), Oracle(spec)
    found = oracle.values(result)
    assert oracle.statistic(found) == pytest.approx(result.statistic, abs=1e-5)
    assert oracle.fit(found.tolist()) > result.statistic - 0.002
    if kind in ("ordinary", "sparse"):
        assert oracle.fit() > result.statistic - 0.002


def test_yields_far_from_the_nominal_values():
    spec, rng = workspace(3), np.random.default_rng(3)
    oracle = Oracle(spec)
    names = oracle.model.config.par_names
    for _ in range(3):
        values = [rng.normal(0, 1.5) if "np" in x else rng.uniform(0.8, 1.2) for x in names]
        result = saturated(spec, fixed=dict(zip(names, values, strict=True)))
        assert result.expected == pytest.approx(oracle.model.expected_actualdata(values), rel=1e-9)
        assert result.statistic == pytest.approx(oracle.statistic(values))


def test_errors_are_those_of_the_hessian():
    from iminuit import Minuit

    spec = workspace(1, channels=1, bins=6, samples=2, events=300)
    result, oracle = saturated(spec), Oracle(spec)
    minuit = Minuit(oracle.statistic, oracle.values(result))
    minuit.hesse()
    errors = [result.parameters[name].error for name in oracle.model.config.par_names]
    assert errors == pytest.approx(list(minuit.errors), rel=0.03)


def test_settings_of_the_measurement_and_bins_without_errors(tmp_path):
    spec = workspace(4, bins=3)
    for sample in spec["channels"][1]["samples"]:
        for modifier in sample["modifiers"]:
            if modifier["type"] in ("staterror", "shapesys"):
                modifier["data"] = [0.0, *modifier["data"][1:]]
    spec["measurements"][0]["config"]["parameters"] += [
        {"name": "mu", "bounds": [[1.4, 3]], "inits": [2]},
        {"name": "np0", "fixed": True, "inits": [0.5]},
        {"name": "np1", "auxdata": [0.7]},
        {"name": "stat_0", "sigmas": [0.1, 0.2, 0.3], "bounds": [[0.99, 1.01]] * 3},
        {"name": "fakes_0", "factors": [4, 5, 6], "auxdata": [5, 0, 6]},
    ]
    (path := tmp_path / "workspace.json").write_text(json.dumps(spec), encoding="utf-8-sig")
    result, oracle = saturated(path), Oracle(spec)
    assert result.statistic == pytest.approx(oracle.fit(), abs=0.002)
    assert (result.parameters["np0"].kind, result.parameters["np0"].value) == ("fixed", 0.5)
    assert result.ndf == 6 - 4


def test_a_signal_strength_that_no_sample_has_can_be_fixed():
    spec = workspace(0)
    spec["measurements"][0]["config"]["poi"] = "mu_SIG"
    assert saturated(spec, fixed={"mu_SIG": 0}).statistic == saturated(spec).statistic


def sample(spec):
    return spec["channels"][1]["samples"][2]


def modified(**modifier):
    return lambda spec: sample(spec)["modifiers"].append({"name": "x", "data": None} | modifier)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda spec: sample(spec)["data"].pop(), "'region1', sample 'sample2': 'data' has 3 bins"),
        (
            modified(type="histosys", data={"lo_data": [1], "hi_data": [2]}),
            "'region1', sample 'sample2', histosys 'x': 'lo_data' has 1 bins",
        ),
        (modified(type="normsys", data={"lo": 0, "hi": 2}), "normsys 'x'.*must be positive"),
        (modified(type="custom"), "unknown type 'custom'"),
        (modified(type="normfactor", name="np0"), "cannot share a parameter"),
        (modified(type="shapesys", name="fakes_0", data=[1] * 4), "more than one sample"),
        (lambda spec: spec["observations"].pop(), "'region1' has no entry in 'observations'"),
        (lambda spec: spec.pop("observations"), "has no 'observations'"),
        (lambda spec: spec["measurements"][0]["config"]["parameters"].clear(), "'auxdata'"),
        (lambda spec: spec.update(patches=[]), "patchset apply"),
    ],
)
def test_faults_are_named(damage, message):
    damage(spec := workspace(0))
    with pytest.raises(InputError, match=message):
        read_model(spec)
