"""The manual's examples run, and its table of methods is the one that the code declares."""

import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from histgof.stats.methods import METHODS

REPOSITORY = Path(__file__).parents[1]
PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def method_table():
    rows = [
        f"| `{m.name}` | {m.contents.value}{', n' * m.needs_n} | {m.total.value} | {m.ndf} "
        f"| {m.rule.wording if m.rule else 'see its page'} | {m.reference} |"
        for m in METHODS.values()
    ]
    return "\n".join(
        ["| method | takes | `total` | ndf | valid with | source |", "|---" * 6 + "|", *rows]
    )


def test_the_method_table_is_current():
    assert method_table() in (REPOSITORY / "docs" / "methods.md").read_text("utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda p: p.name)
def test_examples_run(page, fixtures, tmp_path, monkeypatch):
    shutil.copytree(fixtures, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)  # noqa: S102
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
