"""A file as version 1 wrote it. Every later version must read it: never write it again."""

import json
from pathlib import Path

import numpy as np
import pytest
import uproot
from scipy import stats

from histgof import compare, fit, read_results

FILE = Path(__file__).parents[1] / "data" / "format-1.root"


def test_version_1_has_its_meaning():
    stored = read_results(FILE)
    assert {name: s.matches for name, s in stored.items()} == {
        "counts": True,
        "weighted/by_channel": True,
    }
    plain, with_toys = stored["counts"].results
    assert plain.pvalue == pytest.approx(stats.chisquare([120, 105, 95, 80]).pvalue)
    assert (plain.method, plain.n, plain.toys, with_toys.toys) == ("pearson", 400, None, 99)

    (batch,) = stored["weighted/by_channel"].results
    assert batch.statistic[0] == pytest.approx(10**2 / 55 + 10**2 / 95)
    assert np.isnan(batch.pvalue[1])
    assert batch.data.axes[0].edges == (0, 0.1, 0.3, 0.7)
    assert batch.data.batch_axes[0].labels == ("μ", "e")


def test_every_stored_key_is_documented(fixtures):
    with uproot.open(fixtures / "example.root") as file:
        fitted, compared = fit(file["data"], "gauss").to_dict(), compare(file["data"], file["mc"])
    data = fitted["data"]
    keys = {*fitted, *fitted["fit"], *data, *data["axes"][0], *compared.to_dict()}
    page = (fixtures.parent / "docs/guides/keeping-results.md").read_text("utf-8")
    assert [key for key in keys if f"`{key}`" not in page] == []


def test_version_1_opens_whole():
    with uproot.open(FILE) as file:
        for name, stored in read_results(FILE).items():
            entries = json.loads(file[f"{name}__histgof"])["results"]
            for entry, result in zip(entries, stored.results, strict=True):
                restored = result.to_dict()
                # Significance is recomputed on reading, so its last digit may differ.
                for key in entry.keys() - {"format_version", "significance"}:
                    assert restored[key] == entry[key]
