"""Run the command, and check what must hold of every run."""

from click.testing import CliRunner

from histgof.cli import main


def run(*arguments):
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert "Traceback" not in outcome.output, outcome.output
    assert "report it" not in " ".join(outcome.output.split()), outcome.output
    return outcome
