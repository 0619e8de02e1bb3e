"""What importing histgof loads, each time in a new interpreter."""

import pickle
import subprocess
import sys

import pytest

import histgof

OPTIONAL = {"boost_histogram", "hist", "iminuit", "jinja2", "matplotlib", "rich"}


def run(code, stdin=b""):
    done = subprocess.run(
        [sys.executable, "-c", code], input=stdin, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.mark.parametrize(
    ("code", "unloaded"),
    [
        ("import histgof", {"numpy", "scipy", "uproot", "click", *OPTIONAL}),
        (
            "from histgof.cli import main; main(['--help'], standalone_mode=False)",
            {"scipy", "uproot", *OPTIONAL},
        ),
        (
            "import histgof; histgof.gof([5, 9, 7], [1, 1, 1]).pvalue",
            {"scipy.stats", "uproot", "histgof.studies", "histgof.fitting.fit", *OPTIONAL},
        ),
    ],
)
def test_heavy_modules_stay_unloaded(code, unloaded):
    loaded = run(f"{code}; import sys; print(*sys.modules)").split()
    assert unloaded.isdisjoint(loaded)


def test_names_and_submodules_are_there_before_their_import():
    run(
        "import histgof\n"
        "assert {*histgof.__all__, '__version__'} <= set(dir(histgof))\n"
        "assert histgof.__version__[0].isdigit()\n"
        "assert histgof.errors.InputError is histgof.InputError\n"
        "from histgof import *\n"
        "assert fit is histgof.fit and studies.reproduce\n"
    )


@pytest.mark.parametrize("name", ["goof", "__main__", "stats.methods", ""])
def test_other_names_are_no_attributes(name):
    with pytest.raises(AttributeError, match="attribute"):
        getattr(histgof, name)


def test_a_result_unpickles_where_nothing_is_imported():
    pickled = pickle.dumps(histgof.gof([40, 50, 60], [1, 1, 1], method="pearson"))
    code = "import pickle, sys; print(round(pickle.load(sys.stdin.buffer).statistic, 9))"
    assert float(run(code, pickled)) == (10**2 + 10**2) / 50
