import io
import random

import pytest
from matplotlib.figure import Figure
from matplotlib.textpath import TextToPath

from histgof.display.labels import readable, split_unit, typeset


def glyphs(string):
    """The characters that matplotlib draws for a string."""
    text = Figure().text(0, 0, string)
    line, is_math = text._preprocess_math(string)
    if not is_math:
        return line
    drawn = TextToPath().mathtext_parser.parse(line).glyphs
    return "".join(chr(glyph[2]) for glyph in drawn)


@pytest.mark.parametrize(
    ("label", "in_unicode", "drawn"),
    [
        ("$p_T$ [GeV]", "p_T [GeV]", "pT [GeV]"),
        ("p_{T} [GeV]", "p_T [GeV]", "pT [GeV]"),
        ("#eta", "η", "η"),
        ("#Delta#phi(j_{1}, j_{2})", "Δϕ(j₁, j₂)", "Δϕ(j1, j2)"),
        ("#DeltaR", "ΔR", "ΔR"),
        ("#mu^{+}#mu^{-}", "μ⁺μ⁻", "μ+μ−"),
        ("m_{#mu#mu}", "m_μμ", "mμμ"),
        ("138 fb^{-1}", "138 fb⁻¹", "138 fb−1"),
        (r"$\cos\theta$", "cosθ", "cosθ"),
        (r"$m_{\mathrm{jj}}$", "m_jj", "mjj"),
        ("Z #rightarrow #tau#tau", "Z → ττ", "Z → ττ"),
        ("#font[52]{N}_{jets}", "N_jets", "Njets"),
    ],
)
def test_mathematics_is_typeset(label, in_unicode, drawn):
    assert readable(label) == in_unicode
    assert glyphs(typeset(label)) == drawn


@pytest.mark.parametrize(
    ("label", "in_unicode"),
    [
        ("t#bar{t}", "tt\u0304"),
        ("#sqrt{s}", "√s"),
        ("E_{T}^{miss}", "E_T^miss"),
        ("#frac{1}{N} dN/dx", "1/N dN/dx"),
        (r"$\frac{a+b}{2}$", "(a+b)/2"),
        ("p_{T}^{jet 1}", "p_T^(jet 1)"),
    ],
)
def test_stacked_constructs_get_a_linear_form(label, in_unicode):
    assert readable(label) == in_unicode
    assert not set(glyphs(typeset(label))) & set("#{}$")


@pytest.mark.parametrize(
    "label",
    [
        "ttbar_CMS_eff_Up",
        "# of jets",
        "#muons",
        "#events",
        "from $5 to $10",
        "100$",
        r"$\nosuch{$",
        r"$\nosuch$",
        "p_{T",
        "#frac{1}",
        "a\\",
        "$" + "{" * 50 + "x" + "}" * 50 + "$",
        r"$\hspace{1e9}$",
        "<b>&amp;",
    ],
)
def test_anything_else_stays_as_typed(label):
    assert readable(label) == label
    assert glyphs(typeset(label)) == label


def test_no_label_raises_when_drawn():
    pieces = [*"$$${}{}_^#\\ %a1\n", "#eta", "\\eta", "#frac", "\\frac", "#bar", "_{", "^{", "\\$"]
    rng = random.Random(0)
    figure = Figure()
    for _ in range(400):
        label = "".join(rng.choices(pieces, k=rng.randint(1, 7)))
        figure.text(0, 0, typeset(label))
        assert readable(label).isprintable()
    figure.savefig(io.BytesIO(), format="svg")


def test_a_long_label_is_cut_by_what_is_seen_of_it():
    assert typeset("abcdefgh", 5) == "ab…gh"
    assert glyphs(typeset("#alpha#beta#gamma", 5)) == "αβγ"


@pytest.mark.parametrize(
    ("title", "parts"),
    [
        ("$m_{jj}$ [GeV]", ("$m_{jj}$", "GeV")),
        ("H_{T} (GeV)", ("H_{T}", "GeV")),
        ("p (GeV/c)", ("p", "GeV/c")),
        ("m / MeV", ("m", "MeV")),
        ("#eta (leading jet)", ("#eta (leading jet)", "")),
        ("log10(E/TeV)", ("log10(E/TeV)", "")),
        ("jets[0]", ("jets[0]", "")),
        ("", ("", "")),
    ],
)
def test_unit_of_a_title(title, parts):
    assert split_unit(title) == parts
