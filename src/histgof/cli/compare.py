"""`histgof compare`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

from histgof._util.new_files import check_destination
from histgof.cli.options import (
    alpha_option,
    auto_option,
    html_option,
    jobs_option,
    json_option,
    path_option,
)
from histgof.cli.terminal import Exit, emit, emit_json, progress, say
from histgof.cli.wording import in_flags
from histgof.files.outcome import is_report
from histgof.files.report import terminal
from histgof.files.scan import scan
from histgof.files.settings import load_settings
from histgof.formats.selection import split_source
from histgof.stats.corrections import CORRECTIONS
from histgof.stats.methods import PAIR_METHODS

_STATUS = {"compatible": Exit.PASSED, "rejected": Exit.REJECTED}


@click.command()
@click.argument("a", metavar="A.root[:PATTERN]")
@click.argument("b", metavar="B.root[:PATTERN]")
@html_option
@path_option("--config", "F", "Read settings from a TOML file.")
@auto_option("--method", "M", PAIR_METHODS)
@alpha_option(default=None)
@click.option(
    "--correction",
    type=click.Choice(list(CORRECTIONS)),
    help="Holm (the default), or Benjamini and Hochberg's false discovery rate.",
)
@click.option(
    "--ratio", metavar="R", type=float, help="The expected A/B: test rates as well as shapes."
)
@click.option("--flow/--no-flow", default=None, help="Test underflow and overflow too.")
@click.option("--ignore", metavar="PATTERN", multiple=True, help="Leave these out. Repeatable.")
@click.option(
    "--allow-missing", is_flag=True, default=None, help="Pass although one file lacks an object."
)
@click.option(
    "--allow-mismatched", is_flag=True, default=None, help="Pass although objects do not match."
)
@jobs_option
@click.option("--all", "every", is_flag=True, help="List every object, however many pass.")
@json_option
@click.option("--overwrite", is_flag=True, help="Let --html replace a file that is no report.")
def compare(
    a: str,
    b: str,
    html: Path | None,
    config: Path | None,
    jobs: int,
    every: bool,
    as_json: bool,
    overwrite: bool,
    **options: Any,
) -> None:
    """Compare the histograms, profiles and efficiencies of two ROOT files.

    PATTERN is a name, a directory, or a quoted pattern such as 'mass_*'. Given on one side, it
    applies to both.

    Exit status: 0 compatible; 1 rejected at --alpha, missing or mismatched; 2 could not run, an
    object was unreadable, or nothing was testable.
    """
    settings = load_settings(config, options)
    if html:
        inputs = filter(None, (split_source(a)[0], split_source(b)[0], config))
        check_destination(html, overwrite=overwrite or is_report(html), inputs=inputs)
    run = scan(a, b, settings, jobs, partial(progress, description="Comparing"))
    if as_json:
        emit_json(**run.to_dict())
    else:
        emit(terminal.render(run, every=every, reword=in_flags))
    if html:
        run.write_html(html, overwrite=overwrite)
        say(f"Wrote {html}")
    if run.verdict == "untestable":
        say("Error: There is nothing to test.")
    elif run.verdict == "incomplete":
        say("Error: Some objects could not be read. Mend the files, or --ignore those objects.")
    click.get_current_context().exit(_STATUS.get(run.verdict, Exit.FAILED))
