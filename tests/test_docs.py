"""The manual's examples run, and its table of methods is the one that the code declares."""

import doctest
import inspect
import re
import shlex
import shutil
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import uproot
from click.testing import CliRunner
from printed import failed_examples

import histgof
from histgof.cli import main
from histgof.stats.methods import METHODS
from histgof.studies.catalogue import CATALOGUE, reproduce

REPOSITORY = Path(__file__).parents[1]
PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").rglob("*.md"))]
DOCUMENTED = [
    *(name for name in histgof.__all__ if inspect.isfunction(getattr(histgof, name))),
    *("Binned", "Cost", "Prediction"),
    *(
        f"{module}.{name}"
        for module in ("intervals", "studies")
        for name in getattr(histgof, module).__all__
        if inspect.isfunction(attrgetter(f"{module}.{name}")(histgof))
    ),
]


@pytest.fixture(autouse=True)
def _beside_the_fixtures(fixtures, tmp_path, monkeypatch):
    shutil.copytree(fixtures, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def page_id(page):
    return str(page.relative_to(REPOSITORY))


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def sessions(page):
    """The interactive examples, whose output is shown, as one text for doctest."""
    blocks = re.findall(r"^```pycon\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    # A blank line within the output need not be written as doctest's marker.
    return "\n".join(re.sub(r"\n\n(?!>>>)", "\n<BLANKLINE>\n", block) for block in blocks)


def commands(page):
    """The arguments of each histgof command in a code block, unless it is a synopsis."""
    blocks = re.findall(
        r"^```(?:sh|console)\n(?s:(.*?))^```|^    (histgof .*)",
        page.read_text("utf-8"),
        re.MULTILINE,
    )
    text = "\n".join(map("".join, blocks)).replace("\\\n", "")
    lines = re.findall(r"(?:^|^\$ |/)histgof ([^|&>\n]*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines if "[--" not in line]


def short_study(name, **_):
    """The studies take minutes and have their own tests: here any that exists is a short one."""
    return reproduce("almeida-densities" if name in CATALOGUE else name)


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
    assert method_table() in (REPOSITORY / "docs/reference/methods.md").read_text("utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=page_id)
def test_examples_run(page):
    namespace = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)  # noqa: S102


@pytest.mark.parametrize("page", [p for p in PAGES if sessions(p)], ids=page_id)
def test_printed_output_is_current(page):
    session = doctest.DocTestParser().get_doctest(sessions(page), {}, page.name, str(page), 0)
    assert failed_examples(session) == 0


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_public_function_has_an_example_that_runs(name):
    found = doctest.DocTestFinder().find(attrgetter(name)(histgof), name)
    assert any(test.examples for test in found)
    assert sum(map(failed_examples, found)) == 0


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=page_id)
def test_commands_run(page, fixtures, monkeypatch):
    with uproot.open(fixtures / "example.root") as file:
        for name, h in {"run": file["data"], "new": file["mc"], "reference": file["nlo"]}.items():
            with uproot.recreate(f"{name}.root") as out:
                out.update(dict.fromkeys(["before", "after", "muons/mass"], h))
    monkeypatch.setattr("histgof.cli.study.reproduce", short_study)
    for arguments in commands(page):
        outcome = CliRunner().invoke(main, arguments)
        assert outcome.exit_code in (0, 1), outcome.output
        assert outcome.stdout


def test_the_first_command_of_the_readme_is_among_those_run():
    assert commands(PAGES[0])[0][0] == "gof"


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
