import hashlib
import json
import pickle
import struct

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uhi.io.json
import uproot

from histgof import Binned, InputError, InputTypeError, attach, attached, gof, gof_all


def filled(library=hist.Hist, seed=1):
    rng = np.random.default_rng(seed)
    h = library(bh.axis.Regular(8, 0, 1), storage=bh.storage.Weight())
    h.fill(rng.uniform(-0.1, 1.1, 1000), weight=rng.exponential(size=1000))
    return h


@pytest.fixture(params=[hist.Hist, bh.Histogram])
def h(request):
    h = filled(request.param)
    attach(h, gof(h, "uniform"))
    return h


def through_uhi(h):
    text = json.dumps(h, default=uhi.io.json.default)
    return type(h)(json.loads(text, object_hook=uhi.io.json.object_hook))


@pytest.mark.parametrize(
    "carry",
    [lambda h: h.copy(), lambda h: pickle.loads(pickle.dumps(h)), through_uhi],
    ids=["copy", "pickle", "uhi"],
)
def test_results_travel_with_the_histogram(h, carry):
    assert attached(carry(h)) == [gof(h, "uniform")]


@pytest.mark.parametrize(
    "change",
    [
        lambda h: h.copy().fill([0.5]),
        lambda h: h.copy().fill([7.0]),
        lambda h: h.copy().fill([0.5, 0.5], weight=[1024, -1024]),
        lambda h: h.copy().reset(),
        lambda h: h * 2,
        lambda h: h + h,
        lambda h: h[1:],
        lambda h: h[:: bh.rebin(2)],
    ],
    ids=["fill", "overflow", "cancelling", "reset", "scale", "sum", "slice", "rebin"],
)
def test_changed_contents_have_no_results(h, change):
    assert attached(change(h)) == []
    assert len(attached(h)) == 1


def test_newest_is_last_and_nothing_is_stored_twice(h):
    first, second = gof(h, "uniform"), gof(h, "uniform", flow=False, method="neyman")
    attach(h, second)
    assert attached(h) == [first, second]
    attach(h, first)
    assert attached(h) == [second, first]


def test_attaching_drops_stale_results_and_spares_the_parent(h):
    scaled = h * 2
    attach(scaled, result := gof(scaled, "uniform", method="neyman"))
    assert attached(scaled) == [result]
    assert attached(h) == [gof(h, "uniform")]


def test_every_method_at_once():
    h = filled()
    attach(h, results := gof_all(h, "uniform"))
    assert attached(h) == list(results.values())


def test_results_with_flow_batches_or_bare_arrays():
    rng = np.random.default_rng(2)
    h = hist.Hist.new.Reg(4, 0, 1).StrCat(["a", "b"], name="set").Int64()
    h.fill(rng.uniform(-0.2, 1.2, 600), rng.choice(["a", "b"], 600))
    results = [
        gof(h, "uniform", over="set"),
        gof(h, np.ones(6), over="set", flow=True),
        gof(Binned(h.values().ravel()), np.ones(8)),
    ]
    for result in results:
        attach(h, result)
    assert attached(h) == results


def test_uproot_objects(tmp_path):
    with uproot.recreate(tmp_path / "h.root") as out:
        out["h"] = filled()
    with uproot.open(tmp_path / "h.root") as file:
        h = file["h"]
    assert attached(h) == []
    attach(h, result := gof(h, "uniform"))
    assert attached(pickle.loads(pickle.dumps(h))) == [result]
    converted = h.to_hist()
    converted.histgof = h.histgof
    assert attached(converted) == [result]


def test_a_result_of_other_contents_or_edges_is_refused():
    h = filled()
    moved = hist.Hist.new.Regular(8, 1, 2).Weight()
    moved.view(flow=True)[...] = h.view(flow=True)
    for other in (filled(seed=2), moved):
        with pytest.raises(InputError, match="not computed from"):
            attach(h, gof(other, "uniform"))
    assert "histgof" not in vars(h)


@pytest.mark.parametrize(
    "h", [[30, 40], np.array([30, 40]), Binned([30, 40]), (np.array([30, 40]), np.arange(3))]
)
def test_objects_that_cannot_hold_results(h):
    with pytest.raises(InputTypeError, match="cannot hold"):
        attach(h, gof(h, [1, 1]))


def test_only_results_are_attached(h):
    with pytest.raises(InputTypeError, match="result is a dict"):
        attach(h, gof(h, "uniform").to_dict())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:-9], "not valid JSON"),
        (lambda text: 5, "not a record"),
        (lambda text: text.replace('"format_version":2', '"format_version":3', 1), "Upgrade"),
        (lambda text: text.replace('[{"format_version":2', '[{"format_version":3'), "Upgrade"),
        (lambda text: text.replace('"digest"', '"x"'), "lacks its digest"),
        (lambda text: text.replace('"pvalue"', '"x"'), "pvalue is missing"),
        (lambda text: text.replace("sha256:", "sha256:0"), "garbled"),
        (lambda text: text.replace('"toys"', '"x":NaN,"toys"'), "not valid JSON"),
    ],
    ids=["cut", "foreign", "newer record", "newer result", "no digest", "no pvalue", "hash", "NaN"],
)
def test_unreadable_text_is_reported_and_kept(h, spoil, message):
    h.histgof = spoiled = spoil(h.histgof)
    with pytest.raises(InputError, match=message):
        attached(h)
    h *= 2
    with pytest.raises(InputError, match=message):
        attach(h, gof(h, "uniform"))
    assert h.histgof == spoiled


def test_the_digest_is_the_documented_one():
    h = hist.Hist.new.Regular(2, 0, 1, underflow=False).Double()
    h[...] = [30, 40]
    attach(h, gof(h, "uniform"))
    axes = b'[{"edges": ["0x0.0p+0", "0x1.0000000000000p-1", "0x1.0000000000000p+0"]}]'
    by_hand = hashlib.sha256(axes + 2 * struct.pack("<4d", 0, 30, 40, 0)).hexdigest()
    assert json.loads(h.histgof)["digest"] == f"sha256:{by_hand}"
