from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from histgof.display import tables as html
from histgof.display import text
from histgof.display.tables import Bullets, Facts, Heading, Table, render_text
from histgof.notes import Text


@pytest.mark.parametrize(
    ("log10_pvalue", "cell", "statement"),
    [
        (0, "1.00", "p = 1.00"),
        (np.log10(0.06), "0.0600", "p = 0.0600"),
        (np.log10(2.87e-7), "2.87e-07", "p = 2.87e-07 (5.0σ)"),
        (stats.norm.logsf(12) / np.log(10), "< 1e-20 (12σ)", "p < 1e-20 (12σ)"),
        (stats.norm.logsf(700) / np.log(10), "< 1e-20 (700σ)", "p < 1e-20 (700σ)"),
        (stats.norm.logsf(99.7) / np.log(10), "< 1e-20 (100σ)", "p < 1e-20 (100σ)"),
        (-np.inf, "0", "p = 0"),
        (np.nan, "-", "p = -"),
    ],
)
def test_pvalues(log10_pvalue, cell, statement):
    assert text.format_pvalue(log10_pvalue) == cell
    assert text.state_pvalue(log10_pvalue) == statement


def test_a_pvalue_is_not_broken_across_lines():
    assert text.wrap("x" * 76 + " p = 0.5").splitlines()[1] == "p = 0.5"


def test_only_marked_arguments_are_respelled():
    blocks = [Bullets("Notes", [Text("{name} needs `n`.", name="`n`")])]
    assert render_text(blocks, lambda argument: f"--{argument}") == "Notes\n- `n` needs --n."


def test_users_text_stays_text_in_every_block():
    label = "<b>&\x1b[31m"
    table = Table.of_rows([{label: label}], ())
    blocks = [Heading(label), label, table, Facts([("name", label)]), Bullets("Notes", [label])]
    assert render_text(blocks).count(r"<b>&\x1b[31m") == 6
    assert (
        list(ElementTree.fromstring(html.render_html(blocks)).itertext()).count(r"<b>&\x1b[31m")
        == 6
    )
    assert "<b>&" not in html.html_document(label, blocks, b"").replace("<b>&lt;", "")
    assert text.printable("χ² a\nb\u202e\udc80") == r"χ² a\nb\u202e\udc80"
