"""Scripts depend on every flag, so none may be renamed or removed."""

import click
import pytest

from histgof.cli import main
from histgof.cli.wording import in_flags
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


def flags(name):
    options = [p for p in main.get_command(None, name).params if isinstance(p, click.Option)]
    return {flag.removeprefix("--") for p in options for flag in p.opts + p.secondary_opts}


def test_the_flags_of_every_command():
    assert {name: flags(name) for name in main.commands} == {
        name: set(names.split()) for name, names in RELEASED.items()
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
