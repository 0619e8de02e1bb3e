"""Run the command or a PyROOT program, and check what must hold of every run."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

import pytest
from click.testing import CliRunner

from histgof.cli import main


def run(*arguments):
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert "Traceback" not in outcome.output, outcome.output
    assert "report it" not in " ".join(outcome.output.split()), outcome.output
    return outcome


def run_with_root(program, *arguments):
    """What a program prints. It can import ROOT, and everything that the tests can."""
    python = os.environ.get("HISTGOF_ROOT_PYTHON") or (find_spec("ROOT") and sys.executable)
    if not python:
        pytest.skip("ROOT is not installed, and HISTGOF_ROOT_PYTHON names no Python that has it")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [python, "-c", program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    assert not re.search("(Error|Warning) in <", done.stderr), done.stderr
    return done.stdout
