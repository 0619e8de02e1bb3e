"""A fit's result: shown, drawn, stored, and reached from the command line."""

import json
import pickle

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot
from click.testing import CliRunner
from iminuit import Minuit

from histgof import Cost, FitResult, InputError, Result, attach, attached, fit, write_results
from histgof.cli import main


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def h():
    rng = np.random.default_rng(1)
    return hist.new.Reg(20, -4, 4).Weight().fill(rng.normal(size=900), weight=rng.random(900))


def efficiency():
    return fit([3, 0, 9, 0, 6], lambda x, f: f, [0.5], total=[5, 2, 12, 0, 6])


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


KINDS = {
    "range": lambda h: fit(h, "moyal", range=(-2, 2), fixed={"sigma": 1}),
    "failed": lambda h: fit(h, lambda x, a: np.exp(-(x**2)), [1]),
    "all fixed": lambda h: fit(h, "gauss", fixed={"mu": 0, "sigma": 1}, total=450),
    "efficiency": lambda h: efficiency(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_survives_json_and_pickle(h, kind):
    result = KINDS[kind](h)
    text = json.dumps(result.to_dict(), allow_nan=False, sort_keys=True)
    for back in Result.from_dict(json.loads(text)), pickle.loads(pickle.dumps(result)):
        assert isinstance(back, FitResult)
        assert (back, repr(back), back.minuit) == (result, repr(result), None)
        np.testing.assert_array_equal(back.covariance, result.covariance)
        back.plot().canvas.draw()


def test_gof_is_a_plain_result_and_minuit_is_at_the_minimum(h):
    result = fit(h, "gauss")
    assert type(result.gof) is Result
    assert result.gof.to_dict() == {k: v for k, v in result.to_dict().items() if k != "fit"}
    assert result.minuit.values.to_dict() == result.values


def test_a_damaged_fit_is_refused(h):
    stored = fit(h, "gauss").to_dict()
    stored["fit"]["covariance"].pop()
    with pytest.raises(InputError, match=r"fit\.covariance"):
        Result.from_dict(stored)


def test_a_fit_is_attached_and_written_like_any_result(h, tmp_path):
    result = fit(h, "gauss", range=(-2, 2))
    attach(h, result)
    assert attached(h) == [result]
    write_results(tmp_path / "fit.root", {"h": h})
    (shown,) = json.loads(run("show", tmp_path / "fit.root", "--json").stdout)["results"]
    assert shown["fit"]["values"] == result.values
    h.fill(0.0)
    assert attached(h) == []


def test_values_are_rounded_to_their_errors_and_names_stay_text():
    def flat(x, c):
        return c

    flat.__name__ = "<b>$\\x$"
    result = fit([400, 400, 400, 400], flat, [1])
    assert ["c", "400", "10"] in [line.split() for line in repr(result).splitlines()]
    assert "Fit of &lt;b&gt;$\\x$ by baker-cousins: valid" in result._repr_html_()
    figure = result.plot()
    figure.canvas.draw()
    assert "c = 400 ± 10" in " ".join(" ".join(x.get_text() for x in figure.axes[0].texts).split())


def test_an_efficiency_is_drawn_as_a_ratio():
    top = efficiency().plot().axes[0]
    assert top.get_ylabel() == "Efficiency"
    np.testing.assert_array_equal(top.lines[0].get_ydata(), [0.6, 0, 0.75, np.nan, 1])


def test_minuit_can_visualize_a_cost(h):
    Minuit(Cost(h, "gauss"), 0, 1, 300).visualize()
    assert plt.gca().patches[0].get_data().values.sum() == pytest.approx(300)


def test_the_command_fits_as_the_function_does(fixtures, tmp_path):
    source = fixtures / "fit-inputs.root"
    done = run("fit", f"{source}:moyal", "--model", "moyal", "--cost", "almeida", "--json",
               "--range", ":5", "--fix", "sigma=0.5", "--limit", "mu=0:", "--no-integrate",
               "--plot", tmp_path / "a.png", "--output", tmp_path / "a.root")  # fmt: skip
    with uproot.open(source) as file:
        wanted = fit(file["moyal"], "moyal", cost="almeida", range=(None, 5), integrate=False,
                     fixed={"sigma": 0.5}, limits={"mu": (0, None)})  # fmt: skip
    (entry,) = json.loads(done.stdout)["results"]
    assert (done.exit_code, entry["name"], Result.from_dict(entry)) == (0, "moyal", wanted)
    assert (tmp_path / "a.png").stat().st_size
    assert (tmp_path / "a.root").stat().st_size


@pytest.mark.parametrize(
    ("name", "options", "status", "said"),
    [
        ("gauss", [], 0, "Fit of gauss by baker-cousins: valid"),
        ("breit-wigner", [], 1, "Rejected"),
        ("*", [], 1, "Fit of gauss by quasi-poisson: valid"),
        ("weighted", ["--cost", "almeida"], 2, "needs counts"),
        ("gauss", ["--range", "0:0.5"], 2, "3 free parameters"),
        ("gauss", ["--range", "wide"], 2, "LOW:HIGH"),
        ("gauss", ["--fix", "mu"], 2, "NAME=VALUE"),
        ("trigger", [], 2, "efficiency"),
    ],
)
def test_exit_status(fixtures, name, options, status, said):
    done = run("fit", f"{fixtures / 'fit-inputs.root'}:{name}", "--model", "gauss", *options)
    assert done.exit_code == status
    assert said in done.output
    assert "Traceback" not in done.output
