"""Datacards. The values beside the cards in data/cards were recorded from Combine 10.6.0."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import uproot
from scipy import optimize, special

from histgof import InputError, gof, read_model

CARDS = Path(__file__).parents[1] / "data" / "cards"
RECORDED = sorted(CARDS.glob("*.json"))
PUBLIC = Path(os.environ.get("HISTGOF_MODEL_FILES", "nowhere"))
COUNTING = """\
imax 2
jmax 1
kmax 1
bin sr cr
observation 14 90
bin sr sr cr
process sig bkg bkg
process 0 1 1
rate 3 10 100
lumi lnN 1.1 1.1 1.1
"""


def saturated(path, fixed=None, mass=None):
    model = read_model(path, mass=mass)
    return gof(model.data, model.prediction, method="saturated", fixed=fixed)


def deviance(n, mean):
    return 2 * special.kl_div(n, mean).sum()


@pytest.fixture
def write(tmp_path):
    shutil.copy(CARDS / "corners.root", tmp_path)

    def write(text, encoding="utf-8"):
        (tmp_path / "card.txt").write_bytes(text.encode(encoding))
        return tmp_path / "card.txt"

    return write


def check_against_combine(recorded, folder):
    card, mass = folder / recorded["card"], recorded["mass"]
    for case, fixed in {"r floating": None, "r = 0": {"r": 0}, "r = 1": {"r": 1}}.items():
        if (wanted := recorded["saturated"][case]) is not None:
            assert saturated(card, fixed, mass).statistic == pytest.approx(wanted, abs=0.002)


@pytest.mark.parametrize("path", RECORDED, ids=lambda path: path.stem)
def test_statistic_and_parameters_are_combines(path):
    recorded = json.loads(path.read_text())
    check_against_combine(recorded, CARDS)
    found = saturated(CARDS / recorded["card"]).parameters
    floating = {name: x.value for name, x in found.items() if x.kind != "fixed"}
    wanted = {name: x["fit"] for name, x in recorded["parameters"].items()}
    assert floating == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("path", RECORDED, ids=lambda path: path.stem)
def test_yields_are_combines(path):
    recorded = json.loads(path.read_text())
    for point in recorded["points"]:
        channels = saturated(CARDS / recorded["card"], point["values"]).channels
        for name, channel in channels.items():
            wanted = point["expected"][name][: len(channel.expected)]
            assert channel.expected == pytest.approx(wanted, rel=1e-6)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="HISTGOF_MODEL_FILES names no folder of models")
def test_public_cards_and_workspaces():
    records = [json.loads(path.read_text()) for path in (PUBLIC / "values").glob("*.json")]
    assert records
    for recorded in records:
        if "card" not in recorded:
            result = saturated(PUBLIC / "workspaces" / recorded["workspace"])
            assert result.statistic == pytest.approx(recorded["saturated"], abs=0.002)
            assert result.ndf == recorded["ndf"]
        elif not (CARDS / recorded["card"]).exists():
            check_against_combine(recorded, PUBLIC / "cards")


@pytest.mark.parametrize(
    ("retype", "encoding"),
    [
        (lambda text: text.replace(" ", "\t").replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace("\n", "  # Müller's note\n-----\n\n  "), "cp1252"),
        (lambda text: "Combination of a.txt\n" + text.replace("observ", "Observ"), "utf-16"),
        (
            lambda text: text.replace(" -", " \u2212").replace("1.05 \u2212", "1.05 --- by 5%"),
            "utf-8",
        ),
    ],
)
def test_cards_as_people_type_them(write, retype, encoding):
    text = retype((CARDS / "mcstats10.txt").read_text())
    assert saturated(write(text, encoding)).statistic == pytest.approx(5.48167, abs=1e-4)


@pytest.mark.parametrize(
    ("counts", "start"), [((30, 40, 100, 200), 1), ((1, 2, 1, 0), 50)], ids=["many", "few"]
)
def test_formulas_make_an_abcd_estimate(write, counts, start):
    card = write(
        f"bin A B C D\nobservation {' '.join(map(str, counts))}\n"
        "bin A B C D\nprocess q q q q\nprocess 1 1 1 1\nrate 1 1 1 1\n"
        "a rateParam A q (@0*TMath::Power(@1,2)^0.5/min(@2,1e3))*@3 b,c,d,k\n"
        f"b rateParam B q {start}\nc rateParam C q {2 * start}\nk extArg 1\n"
        f"d rateParam D q {10 * start} [-1000, 1000]\n"
    )
    table = np.reshape(counts, (2, 2))
    independent = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    result = saturated(card)
    assert result.statistic == pytest.approx(deviance(table, independent), abs=1e-5)
    assert result.ndf == 1


def test_a_sideband_without_events_keeps_its_process(write):
    card = write(
        COUNTING.replace("3 10 100", "3 0 100").replace("kmax 1", "kmax 2") + "n gmN 0 - 2 -"
    )

    def by_hand(x):
        lumi, events = 1.1 ** x[0], x[1]
        return deviance([14, 90, 0], [2 * events * lumi, 100 * lumi, events]) + x[0] ** 2

    wanted = optimize.minimize(by_hand, [0, 3], method="Nelder-Mead").fun
    assert saturated(card, {"r": 0}).statistic == pytest.approx(wanted, abs=1e-4)


def test_masses_and_unnormalised_morphing(write, tmp_path):
    edges = np.arange(3.0)
    with uproot.recreate(tmp_path / "m125.root") as file:
        contents = {
            "data_obs": [13, 30],
            "b125": [10, 20],
            "b125_sUp": [14, 24],
            "b125_sDown": [6, 16],
        }
        for name, values in contents.items():
            file[name] = np.array(values, dtype=float), edges
    card = write(
        "shapes * * m$MASS.root $PROCESS$MASS $PROCESS$MASS_$SYSTEMATIC\n"
        "shapes data_obs * m$MASS.root data_obs\n"
        "bin x\nprocess b\nprocess 1\nrate 30\ns shapeU 1\nx autoMCStats -1 0 2\n"
    )
    result = saturated(card, mass=125.0)
    assert result.statistic == pytest.approx(deviance([13, 30], [14, 24]), abs=1e-5)
    with pytest.raises(InputError, match=r"Line 2 .* uses \$MASS. Give mass"):
        read_model(card)


def test_edits_equal_the_rows_that_they_make(write):
    edits = """\
nuisance edit add bkg sr lumi lnN 1.2 addq
nuisance edit add bkg cr lumi lnN 0.9/1.3 overwrite
nuisance edit rename lumi beam
nuisance edit drop * * other ifexists
"""
    both = np.exp(np.hypot(np.log(1.1), np.log(1.2)))
    direct = COUNTING.replace("lumi lnN 1.1 1.1 1.1", f"beam lnN 1.1 {both} 0.9/1.3")
    edited = saturated(write(COUNTING + edits), {"r": 0})
    assert edited.statistic == pytest.approx(saturated(write(direct), {"r": 0}).statistic)
    assert "beam" in edited.parameters
    assert not edited.notes


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x gmM 0.1 0.1 -", "Line 11 .*'gmM' is not supported"),
        ("x trG 0.1 0.1 -", "Line 11 .*'trG' is not supported"),
        ("x discrete", "Line 11 .*discrete.*RooFit"),
        ("x extArg in.root:w", "Line 11 .*RooWorkspace"),
        ("x rateParam sr bkg in.root:w", "Line 11 .*RooWorkspace"),
        ("nuisance edit flip * * lumi", "Line 11 .*'flip' is not supported"),
        ("nuisance edit add bkg sr lumi lnN 1.2", "Line 11 .*'bkg' in channel 'sr' already"),
        ("x lnN 1.1 1.1", "Line 11 .*2 entries, but the rate line has 3"),
        ("x lnN 1,1 - -", "Line 11 .*'1,1' is not a number"),
        ("x lnN -0.5 - -", "Line 11 .*not positive"),
        ("lumi lnU 1.5 - -", "Line 11 .*another constraint"),
        ("x shape 1 - -", "Channel 'sr', process 'sig', variation 'xDown'"),
        ("x rateParam sr wjets 1", "Line 11 .*No process matches 'wjets'"),
        ("x rateParam sr bkg @0*@1 lumi", "Line 11 .*'@1', which is not understood"),
        ("x rateParam sr bkg 2*@0 y", "Line 11 .*'y' is not defined"),
        ("x rateParam sr bkg 2*@0 x", "Line 11 .*depends on itself"),
        ("x rateParam sr bkg 1/@0 lumi", "Line 11 .*gives inf"),
        ("x rateParam sr bkg @0.real lumi", "Line 11 .*not understood"),
        ("x rateParam sr bkg open('made','w') lumi", "Line 11 .*not understood"),
        ("x param 0", "Line 11 .*MEAN SIGMA"),
        ("mumu autoMCStats 0", "Line 11 .*No channel matches 'mumu'"),
    ],
)
def test_lines_that_are_refused(write, line, message):
    with pytest.raises(InputError, match=message):
        read_model(write(COUNTING.replace("kmax 1", "kmax *") + line))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("jmax *", "jmax 2", "Line 2 .*has 3 processes besides the first"),
        ("kmax *", "kmax 2", "Line 3 .*has 3 systematics"),
        (
            "bow shape",
            "bend shape",
            "Channel 'a', process 'b1', variation 'bendDown'.*no histogram",
        ),
        ("bow shape", "bow shapeN", "Channel 'a', process 'b1', systematic 'bow'.*cannot be mixed"),
        ("160.5", "170", "Channel 'a', process 'b1' has the rate 170"),
        ("observation -1", "observation 210", "observation 210, but its data_obs holds 203"),
        ("shapes * cr FAKE", "shapes * cr FAKE\nshapes b2 a FAKE", "'b2' has the rate -1"),
        ("shapes * cr FAKE", "shapes * cr FAKE\nshapes b1 a FAKE", "'b1' has 1 bin, but .* have 6"),
        ("$CHANNEL/$PROCESS ", "w:$PROCESS ", "Line 4 .*RooWorkspace"),
        ("corners.root", "corner.root", "no file .*Did you mean .*corners.root"),
        ("rate -1", "rates -1", "no 'rate' line"),
    ],
)
def test_cards_that_do_not_fit_their_templates(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_model(write((CARDS / "shape_scaled.txt").read_text().replace(old, new)))


def test_what_combine_passes_over_is_noted(write):
    text = COUNTING.replace("rate 3", "* autoMCStats 0\nrate 3") + "nuisance edit freeze lumy"
    notes = saturated(write(text)).notes
    assert [note[:7] for note in notes if note.code == "card-line"] == ["Line 9 ", "Line 12"]


def test_no_freedom_names_the_channels_and_parameters(write):
    result = saturated(write(COUNTING + "k rateParam * bkg 1"))
    assert result.status == "untestable"
    assert "channels 'sr', 'cr'" in result.notes[0]
    assert "r (on sig), k (on bkg)" in result.notes[0]
