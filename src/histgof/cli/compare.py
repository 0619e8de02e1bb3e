"""`histgof compare`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from histgof.cli import options
from histgof.cli.running import OutputOptions, ResultWriter, run_and_report, settings_from
from histgof.cli.terminal import flags_of
from histgof.files.pairs import PairTest
from histgof.files.report.of_comparison import ComparisonReport
from histgof.files.settings import COMPARISON_KEYS
from histgof.formats.objects import split_source
from histgof.result.result import Result
from histgof.stats.corrections import CORRECTIONS
from histgof.stats.methods import PAIR_METHODS


@click.command()
@click.argument("a", metavar="A[:PATTERN]")
@click.argument("b", metavar="B[:PATTERN]")
@options.auto_option("--method", "M", PAIR_METHODS)
@options.alpha_option(default=None)
@click.option(
    "--correction",
    type=click.Choice(list(CORRECTIONS), case_sensitive=False),
    help="Holm's (the default), or Benjamini and Hochberg's false discovery rate.",
)
@click.option(
    "--ratio", metavar="R", type=float, help="The expected A/B: test rates as well as shapes."
)
@click.option("--flow/--no-flow", default=None, help="Test underflow and overflow too.")
@options.density_option
@options.ignore_option
@options.switch_option("--allow-missing", help="Pass although one file lacks an object.")
@options.switch_option("--allow-mismatched", help="Pass although objects do not match.")
@options.switch_option(
    "--strict", help="Fail if anything is untested or doubtful, or flow bins differ."
)
@options.config_option
@options.jobs_option
@click.option("--all", "every", is_flag=True, help="List every object, however many pass.")
@options.output_options
def compare(a: str, b: str, **given: Any) -> None:
    """Compare the histograms, profiles and efficiencies of two files.

    \b
      histgof compare new.root reference.root --html report.html
      histgof compare 'new.root:muons/*' reference.root --ratio 1 --strict

    Keep the default method: it looks for overall differences, trends and local excesses, and
    suits any weights and sparse bins. --method root repeats ROOT's Chi2Test. Only shapes are
    compared, unless --ratio gives the expected A/B.

    A and B are ROOT, YODA or UHI files. PATTERN is a name, a directory, or a quoted pattern such
    as 'mass_*'. Given on one side, it applies to both.

    Exit status: 0 passed; 1 rejected at --alpha, missing, mismatched, or failed by --strict;
    2 could not run, an object was unreadable, or nothing was testable.
    """  # noqa: D301
    settings, config = settings_from(given, COMPARISON_KEYS)
    report = ComparisonReport(spell=flags_of(), every=given.pop("every"))
    inputs = [split_source(a)[0], split_source(b)[0], *config]
    output = OutputOptions.taken_from(given)
    run_and_report(PairTest(a, b), settings, report, output, inputs=inputs, writer=_NamingFiles)


class _NamingFiles(ResultWriter):
    """The two histograms mostly have the same name, so it takes their files to tell them apart."""

    def add(self, name: str, results: Sequence[Result]) -> None:
        (result,) = results
        super().add(name, [replace(result, label=f"{self._files[1]}:{result.label or name}")])

    def figure(self, name: str, result: Result) -> Any:
        data = replace(result.data, name=f"{self._files[0]}:{result.data.name or name}")
        return super().figure(name, replace(result, data=data))

    @property
    def _files(self) -> Sequence[Path | str]:
        a, b = (file.path for file in self.selection.files)
        return (a, b) if a.name == b.name else (a.name, b.name)
