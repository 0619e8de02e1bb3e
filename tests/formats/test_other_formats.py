"""YODA, UHI and HEPData files, and files that cannot be read."""

import gzip
import json
import pickle
import zipfile
from itertools import pairwise
from pathlib import Path

import h5py
import hist
import numpy as np
import pytest
import uhi.io
import uhi.io.hdf5
import uhi.io.json
import uhi.io.zip
import uproot
import yaml
from commands import run
from scipy import stats

from histgof import InputError, compare, compare_files, gof, to_binned
from histgof.adapters.raw import ObjectKind
from histgof.formats import uhi as uhi_format
from histgof.formats.densities import is_density
from histgof.formats.reading import open_file

EDGES = [0.0, 1.0, 2.0, 4.0, 8.0]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, name=None, file_name="file.dat"):
    Path(file_name).write_bytes(content.encode() if isinstance(content, str) else content)
    with open_file(file_name) as file:
        return file[name or next(iter(file.objects))]


def filled(seed, scale=3.0, events=3000, dimensions=1):
    """A histogram with weights, and one that counts its fills."""
    rng = np.random.default_rng(seed)
    x = rng.exponential(scale, (dimensions, events)) - 0.2
    axes = [hist.axis.Variable(EDGES), hist.axis.Variable(EDGES[:3])][:dimensions]
    weighted = hist.Hist(*axes, storage="weight").fill(*x, weight=rng.uniform(0.5, 2, events))
    return weighted, hist.Hist(*axes).fill(*x)


def yoda_text(h, fills, version, name="/RAW/ANA/pt"):
    """Written here from the format's description, with the moments left at 0."""
    moments = [0] * (2 if h.ndim == 1 else 5)

    def sums(index):
        cell = h.view(flow=True)[index]
        return [cell.value, cell.variance, *moments, fills.values(flow=True)[index]]

    if version == 3:
        rows = [[f"Edges(A{i}): {axis.edges.tolist()}"] for i, axis in enumerate(h.axes, 1)]
        rows += [sums(index[::-1]) for index in np.ndindex(h.axes.extent[::-1])]
    else:
        rows = [["Total", "Total", *[0] * (3 + len(moments))]]
        if h.ndim == 1:
            rows += [["Underflow"] * 2 + sums(0), ["Overflow"] * 2 + sums(-1)]
        for index in np.ndindex(h.shape):
            edges = [x for axis, i in zip(h.axes, index, strict=True) for x in axis[i]]
            rows.append([*edges, *sums(tuple(i + 1 for i in index))])
    body = "\n".join("\t".join(map(str, row)) for row in rows)
    kind = f"YODA_HISTO{h.ndim}D_V{version}"
    return f"BEGIN {kind} {name}\nPath: {name}\nTitle: A title\n---\n# sums\n{body}\nEND {kind}\n\n"


SAVED_AS = {
    "plain": str.encode,
    "gzipped": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("version", [2, 3])
def test_yoda_sums_and_entries(version, dimensions, saved_as):
    h, fills = filled(1, dimensions=dimensions)
    text = yoda_text(h, fills, version, "/first") + yoda_text(h * 2, fills, version, "/A/x[MUR=2]")
    stored = read(SAVED_AS[saved_as](text), "/A/x[MUR=2]")
    for flow in (False, True)[: 1 if (version, dimensions) == (2, 2) else 2]:
        data = to_binned(stored, flow=flow)
        assert data.sumw == pytest.approx(2 * h.values(flow=flow).ravel())
        assert data.sumw2 == pytest.approx(4 * h.variances(flow=flow).ravel())
        assert data.n == fills.sum(flow=flow)
    assert to_binned(stored).axes[0].edges == tuple(EDGES)


@pytest.mark.parametrize("name", ["gohep_h1d", "babyyoda_histo1d_v3", "babyyoda_histo2d_v3"])
def test_yoda_agrees_with_babyyoda(real, name):
    from babyyoda.grogu import read as read_with_babyyoda

    (theirs,) = read_with_babyyoda(str(real / f"{name}.yoda")).values()
    bins = list(theirs.bins())
    if name == "gohep_h1d":  # babyyoda lists the bin that starts at 0 first
        bins.sort(key=lambda b: b.xMin())
    with open_file(real / f"{name}.yoda") as file:
        data = to_binned(file["histogram"])
    assert data.sumw.reshape(data.shape).ravel("F").tolist() == [b.sumW() for b in bins]
    assert data.n == sum(b.numEntries() for b in bins)


def test_two_generator_runs_are_compared_across_formats():
    same, harder = (filled(1), filled(2)), (filled(3), filled(4, scale=4))
    for side, version in enumerate((2, 3)):
        text = yoda_text(*same[side], version, "/ANA/same") + yoda_text(
            *harder[side], version, "/ANA/harder"
        )
        Path(f"{side}.yoda").write_text(
            text + "BEGIN YODA_COUNTER_V2 /_EVTCOUNT\n---\n1 1 1\nEND YODA_COUNTER_V2\n"
        )
    entries = {entry.name: entry for entry in compare_files("0.yoda", "1.yoda").entries}
    assert entries["ANA/harder"].verdict == "rejected"
    assert entries["ANA/same"].result.pvalue == pytest.approx(
        compare(same[0][0], same[1][0]).pvalue
    )
    assert "Counter" in entries["_EVTCOUNT"].reason


def block(kind, body):
    return f"BEGIN YODA_{kind} /ANA/x|Path: /ANA/x|---|{body}|END YODA_{kind}|".replace("|", "\n")


def test_yoda_gaps_masks_and_labels():
    gap = to_binned(read(block("HISTO1D_V2", "3 4 2 2 0 0 2|0 1 5 5 0 0 5")))
    assert (gap.sumw.tolist(), gap.mask.tolist()) == ([5, 0, 2], [False, True, False])
    rows = "|".join(f"{n} {n} 0 0 {n}" for n in (1, 5, 0, 2, 1))
    masked = to_binned(read(block("HISTO1D_V3", f"Edges(A1): [0, 1, 3, 4]|MaskedBins: [2]|{rows}")))
    assert (masked.sumw.tolist(), masked.mask.tolist()) == ([5, 0, 2], [False, True, False])
    labelled = to_binned(
        read(block("BINNEDHISTO<S>_V3", 'Edges(A1): ["ee", "mm"]|1 1 1|7 7 7|9 9 9'))
    )
    assert (labelled.axes[0].labels, labelled.sumw.tolist()) == (("ee", "mm"), [7, 9])


def test_yoda_profile():
    y, w = np.array([1.0, 2, 6]), np.array([1.0, 2, 1])
    row = f"0 1 {w.sum()} {w @ w} 0 0 {w @ y} {w @ y**2} 3"
    expected = hist.Hist.new.Reg(1, 0, 1).WeightedMean().fill([0.5] * 3, sample=y, weight=w)
    profile = read(block("PROFILE1D_V2", row))
    assert profile.values() == pytest.approx(expected.values())
    assert profile.variances() == pytest.approx(expected.variances())


COUNTS = (np.array([410, 290, 210, 90]), EDGES)
YIELDS = np.array([400.0, 300, 200, 100])
DENSITIES = (YIELDS / np.diff(EDGES)).tolist()
PVALUE = pytest.approx(stats.chisquare(COUNTS[0], YIELDS).pvalue)


@pytest.mark.parametrize(
    "text",
    [
        block("SCATTER2D_V2", "0.5 .5 .5 400 1 1|1.5 .5 .5 300 1 1|3 1 1 100 .1 .1|6 2 2 25 .1 .1"),
        block(
            "ESTIMATE1D_V3",
            f'Edges(A1): {EDGES}|ErrorLabels: ["stats"]|nan --- ---|'
            "400 -1 1|300 -1 1|100 --- ---|25 -.1 .1|nan --- ---",
        ),
    ],
)
def test_finalised_yoda_objects_are_expectations_only(text):
    assert gof(COUNTS, read(text), method="pearson").pvalue == PVALUE
    with pytest.raises(InputError, match="RAW/ANA/x"):
        compare(COUNTS, read(text))


def test_damaged_yoda():
    text = yoda_text(*filled(1), 3, "/a") + yoda_text(*filled(2), 3, "/b")
    Path("cut.yoda").write_text(text[:-60])
    with open_file("cut.yoda") as file:
        assert (list(file), file.objects["b"].kind) == (["a"], ObjectKind.DAMAGED)
        assert "truncated" in file.warning
    with pytest.raises(InputError, match="cannot be read"):
        read(text.replace("8.0]", "8.0, 9.0]"))


def write_json(path, histograms):
    Path(path).write_text(json.dumps(histograms, default=uhi.io.json.default, sort_keys=True))


def write_zip(path, histograms):
    with zipfile.ZipFile(path, "w") as archive:
        for name, h in histograms.items():
            uhi.io.zip.write(archive, name, h)


def write_hdf5(path, histograms):
    with h5py.File(path, "w") as file:
        for name, h in histograms.items():
            uhi.io.hdf5.write(file.create_group(name), h)


@pytest.mark.parametrize("write", [write_json, write_zip, write_hdf5])
def test_uhi(write, monkeypatch):
    monkeypatch.setattr(uhi_format, "_CHUNK_BYTES", 7)
    h, counts = filled(5, dimensions=2)
    h.label = 'braces } and "quotes" \\'
    mean = hist.Hist.new.Reg(2, 0, 2).Mean().fill([0.5, 0.5], sample=[1, 2])
    write("a.dat", {"SR/h": h, "sparse": uhi.io.to_sparse(counts._to_uhi_()), "mean": mean})
    with open_file("a.dat") as file:
        kinds = {name: stored.kind for name, stored in file.objects.items()}
        assert kinds == {
            "SR/h": ObjectKind.HISTOGRAM,
            "sparse": ObjectKind.HISTOGRAM,
            "mean": ObjectKind.PROFILE,
        }
        assert (
            to_binned(file["SR/h"], flow=True).sumw2.tolist() == h.variances(True).ravel().tolist()
        )
        assert to_binned(file["sparse"]).sumw.tolist() == counts.values().ravel().tolist()
    outcome = run("gof", "a.dat:sparse", "--expected", "a.dat:SR/h", "--json")
    assert json.loads(outcome.stdout)["results"][0]["pvalue"] == pytest.approx(
        gof(counts, h).pvalue
    )


def test_json_of_a_single_histogram():
    h, _ = filled(6)
    write_json("h.json", h)
    assert read(Path("h.json").read_text(), "histogram").values().tolist() == h.values().tolist()
    with pytest.raises(InputError, match="damaged"):
        read(Path("h.json").read_text()[:-1])


def test_an_array_in_a_zip_is_never_unpickled():
    stored = filled(6)[1]._to_uhi_()
    stored["storage"]["values"] = stored["storage"]["values"].astype(object)
    write_zip("h.zip", {"h": stored})
    with pytest.raises(InputError, match="allow_pickle"):
        read(Path("h.zip").read_bytes())


def hepdata_csv(heading, values, error="0.1%", edges=EDGES):
    rows = zip(edges, edges[1:], values, strict=False)
    return (
        "#: table_doi: made up\n#: name: Table 1\n#: description: Two lines,\nwith a comma\n\n"
        "#: data_file: Table1.yaml\n#: RE,,,P P --> X\n"
        f'PT [GEV],PT [GEV] LOW,PT [GEV] HIGH,"{heading}",stat +,stat -,"sys,lumi +","sys,lumi -"\n'
    ) + "".join(f"{(a + b) / 2},{a},{b},{y},{error},-{error},1e-3,-1e-3\n" for a, b, y in rows)


def hepdata_yaml(heading, values, error="0.1%", edges=EDGES):
    bins = [{"low": a, "high": b} for a, b in pairwise(edges)]
    errors = [{"symerror": error}, {"asymerror": {"plus": "1e-3", "minus": ""}}]
    rows = [{"value": y, "errors": errors} for y in values]
    return yaml.safe_dump(
        {
            "independent_variables": [{"header": {"name": "PT", "units": "GEV"}, "values": bins}],
            "dependent_variables": [{"header": {"name": heading}, "values": rows}],
        }
    )


@pytest.mark.parametrize("table", [hepdata_csv, hepdata_yaml])
def test_hepdata(table):
    def tested(*arguments):
        return gof(COUNTS, read(table(*arguments)), method="pearson")

    density, yields = tested("D(SIG)/DPT [PB/GEV]", DENSITIES), tested("Events", YIELDS.tolist())
    assert density.pvalue == yields.pvalue == PVALUE
    assert density.status == yields.status == "ok"
    assert "multiplied by the bin widths" in " ".join(density.notes)
    uncertain = tested("D(SIG)/DPT", DENSITIES, "10%")
    assert uncertain.status == "doubtful"
    assert "own errors matter" in " ".join(uncertain.notes)
    assert tested("Result", DENSITIES).status == "doubtful"
    with pytest.raises(InputError, match="not simply per unit"):
        tested("(1/(2*PI*PT))*D2(N)/DPT/DYRAP", DENSITIES)
    with pytest.raises(InputError, match="only be the expectation"):
        compare(COUNTS, read(table("Events", YIELDS.tolist())))
    without_last = tested("Events", [400, 300, 200, "-"])
    assert without_last.pvalue == pytest.approx(
        stats.chisquare([410, 290, 210], YIELDS[:3] * 910 / 900).pvalue
    )


def test_hepdata_on_the_command_line():
    with uproot.recreate("a.root") as out:
        out["pt"] = COUNTS[0].astype(float), np.array(EDGES)
    second = hepdata_csv("DN/DPT", DENSITIES).partition("Table1.yaml\n")[2]
    Path("t.csv").write_text(hepdata_csv("DN/DPT", [1, 1, 1, 1]) + "\n" + second)
    assert "stands for 2 objects" in run("gof", "a.root", "--expected", "t.csv").stderr
    outcome = run("gof", "a.root", "--expected", "t.csv:DN/DPT#2", "--method", "pearson", "--json")
    assert json.loads(outcome.stdout)["results"][0]["pvalue"] == PVALUE


@pytest.mark.parametrize(
    "resaved",
    [
        lambda text: text.replace("\n", ",\r\n").replace("1.5,", ",,,\n1.5,"),
        lambda text: text.replace(",", ";"),
        lambda text: text.replace("LOW", "low").replace("HIGH", "high"),
    ],
    ids=["empty cells", "semicolons", "lower case"],
)
def test_hepdata_after_a_spreadsheet(resaved):
    table = read(resaved(hepdata_csv("DN/DPT", DENSITIES)))
    assert gof(COUNTS, table, method="pearson").pvalue == PVALUE


def test_hepdata_in_two_dimensions():
    header = "#: data_file: t.yaml\nX,X LOW,X HIGH,Y,Y LOW,Y HIGH,{}\n"
    rows = "2,1,3,1,0,2,5\n0.5,0,1,1,0,2,7\n2,1,3,3.5,2,5,1\n0.5,0,1,3.5,2,5,2\n"
    counts = np.array([[14, 6], [20, 6]]), [0, 1, 3], [0, 2, 5]
    assert gof(
        counts, read(header.format("D2(SIG)/DX/DY") + rows), method="pearson"
    ).statistic == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="along which axes"):
        read(header.format("D(SIG)/DX") + rows)


@pytest.mark.parametrize(
    "heading",
    [
        "D(SIG)/DPT",
        "(1/SIG)*D(SIG)/D(M)",
        "DSIG/DABS(YRAP)",
        "dN/dx",
        r"$\mathrm{d}\sigma / \mathrm{d}p_{T}$",
        r"$\frac{1}{\sigma}\frac{d\sigma_{t\bar{t}}}{d|y|}$",
        r"$\frac{d^{2}\sigma}{dp_T dy}$",
        "dσ/dη",
        "Yield [GEV**-1]",
        "Yield [(GeV/c)^{-1}]",
        "Cross section [fb/TeV]",
        "Events / 10 GeV",
        "Events per GeV",
        "1/GeV",
    ],
)
def test_headings_of_densities(heading):
    assert is_density(heading)


@pytest.mark.parametrize(
    "heading",
    [
        "Events",
        "Events / bin",
        "SIG [PB]",
        "Data/DY",
        "pT [GeV/c]",
        "yield at 13 TeV",
        "Predicted / data",
        "Yield [139 fb^-1]",
    ],
)
def test_headings_of_yields(heading):
    assert not is_density(heading)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.dat", pickle.dumps([1]), "is a pickle"),
        ("h.pkl", pickle.dumps([1], protocol=0), "is a pickle"),
        ("h.coffea", b"\x04\x22\x4d\x18", "is a pickle"),
        ("h.root", pickle.dumps([1]), "is a pickle"),
        ("h.gz", gzip.compress(b"1 2 3"), "compressed"),
        ("h.csv", b"1,2,3", "only as the expectation"),
        ("h.yoda", b"", "is empty"),
        ("h.h5", b"\x89HDF and no more", "damaged"),
        ("h.yaml", b"dependent_variables: [3", "HEPData's format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_named_with_a_way_forward(name, content, message):
    Path(name).write_bytes(content)
    outcome = run("gof", name, "--expected", "uniform")
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert "Check the path" not in outcome.stderr
