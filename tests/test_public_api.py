"""The public surface. Programs rely on all of it: add to these lists, and never take away."""

import dataclasses
import inspect

import pytest

import histgof
from histgof.stats.methods import METHODS

TEST_OPTIONS = (
    "total=None, n=None, flow=False, over=None, ddof=0, toys=None, rng=None, lost=None, "
    "weights=None, density=False, mask=None, label=None"
)
SIGNATURES = {
    "Axis": "edges=None, labels=None, title='', underflow=False, overflow=False, name=''",
    "Binned": "sumw, sumw2=None, n=None, *, axes=(), batch_axes=(), n_source='', notes=(), "
    "name='', mask=None, samples=()",
    "attach": "h, result",
    "attached": "h",
    "Prediction": "samples, systematics=None, free=(), covariance=None, *, over=None",
    "read_model": "source, *, mass=None",
    "open_file": "path",
    "read_results": "path",
    "write_results": "path, histograms, *, overwrite=False",
    "Cost": "h, model, cost='auto', *, total=None, range=None, cdf=False, integrate=True, "
    "normalize=True, flow=False, names=None, density=False, mask=None",
    "fit": "h, model, start=None, *, cost='auto', total=None, range=None, fixed=None, limits=None, "
    "cdf=False, integrate=True, normalize=None, flow=False, toys=None, rng=None, weights=None, "
    "density=False, mask=None, label=None",
    "compare": "a, b, *, method='auto', ratio=None, flow=False, over=None, toys=None, rng=None, "
    "density=False, mask=None, shared=None, label=None",
    "compare_files": "a, b, *, config=None, method=None, alpha=None, flow=None, ratio=None, "
    "correction=None, ignore=None, allow_missing=None, allow_mismatched=None, strict=None, "
    "density=None, jobs=1, executor=None",
    "gof": f"h, p0, *, method='auto', {TEST_OPTIONS}, fixed=None, executor=None, progress=None",
    "gof_all": f"h, p0, *, {TEST_OPTIONS}",
    "to_binned": "h, *, n=None, flow=False, over=None, density=False, mask=None",
}
OTHER_NAMES = [
    "FileComparison",
    "FitResult",
    "HistgofError",
    "InputError",
    "InputTypeError",
    "ModelResult",
    "Result",
    "Results",
    "StoredResults",
    "intervals",
    "studies",
]


def test_exported_names():
    assert sorted(histgof.__all__) == sorted([*SIGNATURES, *OTHER_NAMES])


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    parameters = inspect.signature(getattr(histgof, name)).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(bare) == f"({SIGNATURES[name]})"


def test_result_fields():
    assert {field.name for field in dataclasses.fields(histgof.Result)} >= {
        "statistic", "ndf", "pvalue", "log10_pvalue", "method", "hypothesis", "status", "notes",
        "heuristic", "residuals", "expected", "data", "n", "n_source", "estimates", "toys",
        "pvalue_error", "expected_errors", "components", "window", "published", "label", "samples",
    }  # fmt: skip


def test_method_names():
    assert set(METHODS) >= {
        "robust", "pearson", "heuristic", "normalized", "normalized-median", "unnormalized",
        "unnormalized-median", "poisson", "corr0", "corr", "neyman", "baker-cousins", "almeida",
        "almeida-binomial",
    }  # fmt: skip


def test_errors_are_the_usual_kinds():
    assert issubclass(histgof.InputError, ValueError)
    assert issubclass(histgof.InputTypeError, TypeError)
