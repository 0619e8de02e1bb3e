"""Scripts depend on every flag, so none may be renamed or removed."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from commands import run

from histgof.cli import main
from histgof.cli.terminal import in_flags
from histgof.notes import Text

RELEASED = {
    "gof": "all alpha ddof expected flow json method n output overwrite plot seed total toys",
    "compare": "all allow-mismatched allow-missing alpha config correction flow html ignore jobs "
    "json method no-flow overwrite ratio",
    "fit": "alpha cost fix flow integrate json limit model no-integrate output overwrite plot "
    "range seed start total toys",
    "show": "json",
    "study": "jobs json output overwrite plot runs seed",
}
SCANS = "brief config density html ignore jobs label mask strict"
ADDED = {
    "gof": f"{SCANS} free sample variations",
    "fit": SCANS,
    "show": "brief",
    "compare": "brief density output plot strict",
    "model": "alpha brief fix html jobs json mass method output overwrite plot seed toys",
}

FIXTURES = Path(__file__).parents[2] / "fixtures"


def flags(name):
    options = [p for p in main.get_command(None, name).params if isinstance(p, click.Option)]
    return {flag.removeprefix("--") for p in options for flag in p.opts + p.secondary_opts}


def test_the_flags_of_every_command():
    assert {name: flags(name) for name in main.commands} == {
        name: set(f"{RELEASED.get(name, '')} {ADDED.get(name, '')}".split())
        for name in RELEASED | ADDED
    }


@pytest.mark.parametrize(
    ("template", "shown"),
    [
        (
            "Use `toys`, or `method='auto'`.",
            "Use --toys, or --method auto.",
        ),
        ("Leave out `flow=True` or `integrate=False`.", "Leave out --flow or --no-integrate."),
        ("`p0` has no category {label!r}.", """--expected has no category "it's `p0`"."""),
        ("Give the event weights as `weights=`.", "Give the event weights as weights= in Python."),
        ("The fitted total leaves out the flow.", "The fitted total leaves out the flow."),
    ],
)
def test_marked_arguments_become_flags(template, shown):
    assert in_flags(Text(template, label="it's `p0`")) == shown


def test_unmarked_text_is_left_alone():
    assert in_flags("Give total, `n` or p0.") == "Give total, `n` or p0."


def single_valued_options():
    for name in main.commands:
        for option in main.get_command(None, name).params:
            if isinstance(option, click.Option) and not (option.is_flag or option.multiple):
                yield name, option.opts[0]


@pytest.mark.parametrize(("command", "flag"), list(single_valued_options()))
def test_a_repeated_option_is_an_error(command, flag):
    outcome = run(command, "a.root", flag, "1", f"{flag}=2")
    assert outcome.exit_code == 2
    assert f"{flag} is given 2 times" in outcome.stderr


@pytest.mark.parametrize(
    ("repeated", "last", "warning"),
    [
        (["--alpha", "0.5", "--alpha", "0.01"], ["--alpha", "0.01"], "is used: 0.01."),
        (["--no-flow", "--flow"], ["--flow"], "is used: --flow."),
        (["--flow", "--no-flow"], ["--no-flow"], "is used: --no-flow."),
    ],
)
def test_the_last_of_a_repeated_option_wins_with_a_warning(repeated, last, warning):
    files = [str(FIXTURES / name) for name in ("new.root", "reference.root")]
    twice, once = (run("compare", *files, "--brief", *options) for options in (repeated, last))
    assert (twice.exit_code, twice.stdout) == (once.exit_code, once.stdout)
    assert json.loads(twice.stdout)["alpha"] == (0.01 if "0.01" in last else 0.05)
    assert warning in twice.stderr
    assert "Warning" not in once.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gof", "a", "--expected", "uniform", "--expected", "b"], "--expected is given 2 times"),
        (["fit", "a", "--model", "gauss", "--fix", "mu=1", "--fix", "mu=2"], "mu is given twice"),
        (["fit", "a", "--model", "gauss", "--fix", "1"], "NAME=VALUE"),
        (["gof", "a", "--expected", "uniform", "--mask", "3"], "LOW:HIGH"),
        (["gof", "a", "--expected", "uniform", "--mask", "3:nan"], "less than"),
        (["show", "a", "--json", "--json"], "no file a"),
    ],
)
def test_values_that_contradict_or_are_malformed(arguments, message):
    outcome = run(*arguments)
    assert outcome.exit_code == 2
    assert message in outcome.stderr


@pytest.mark.parametrize(
    "arguments",
    [["{}"], ["--{}"], ["show", "a", "{}"], ["show", "--{}"], ["gof", "a", "--alpha", "{}"]],
)
def test_escape_sequences_in_arguments_are_not_passed_on(arguments):
    hostile = [argument.format("\x1b]0;title\x07\x1b[2J") for argument in arguments]
    outcome = CliRunner().invoke(main, hostile, color=True)
    assert outcome.exit_code == 2
    assert "title" in outcome.stderr
    assert not {"\x1b", "\x07"} & set(outcome.output)


@pytest.mark.parametrize("name", main.commands)
def test_help_opens_with_two_examples(name):
    opening = run(name, "--help").stdout.split("\n\n")[2]
    examples = [line for line in opening.splitlines() if line.split()[:2] == ["histgof", name]]
    assert len(examples) == 2
    assert max(map(len, opening.splitlines())) <= 80
    for example in examples:
        main.get_command(None, name).make_context(name, shlex.split(example)[2:])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["show", "--help"]])
def test_help_on_a_full_disk(arguments):
    command = [sys.executable, "-m", "histgof", *arguments]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert re.fullmatch("Error: .*No space left on device.?\n", done.stderr)
