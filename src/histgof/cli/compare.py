"""`histgof compare`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import click

from histgof._util.spool import Spool
from histgof.cli import options
from histgof.cli.outputs import Outputs, writing
from histgof.cli.terminal import Exit, emit, emit_json, flag, progress, say
from histgof.files.entry import Entry
from histgof.files.outcome import json_fields
from histgof.files.pairing import Pairing, open_pairs
from histgof.files.report import page, terminal
from histgof.files.run import Run
from histgof.files.settings import load_settings
from histgof.files.streaming import StreamedRun, stream
from histgof.formats.objects import split_source
from histgof.stats.corrections import CORRECTIONS
from histgof.stats.methods import PAIR_METHODS

_switch = partial(click.option, is_flag=True, default=None)  # None leaves it to --config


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
@_switch("--density", help="The histograms hold contents per unit of bin width.")
@click.option("--ignore", metavar="PATTERN", multiple=True, help="Leave these out. Repeatable.")
@_switch("--allow-missing", help="Pass although one file lacks an object.")
@_switch("--allow-mismatched", help="Pass although objects do not match.")
@_switch("--strict", help="Fail if anything is untested or doubtful, or flow bins differ.")
@options.path_option("--config", "F", "Read settings from a TOML file.")
@options.jobs_option
@click.option("--all", "every", is_flag=True, help="List every object, however many pass.")
@options.json_option
@options.brief_option
@options.html_option
@options.plot_option
@options.output_option
@options.overwrite_option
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
    html, config, jobs, every, brief = map(given.pop, ("html", "config", "jobs", "every", "brief"))
    as_json = given.pop("as_json") or brief
    files = {name: given.pop(name) for name in ("plot", "output", "overwrite")}
    settings = load_settings(config, given)
    inputs = [split_source(a)[0], split_source(b)[0], *filter(None, [config])]
    if html:
        _check_page(html, inputs, **files)

    extracts: dict[str, Any] = {"page": page.details_of} if html else {}
    if brief:
        extracts["brief"] = _brief_result
    if (as_json and not brief) or files["plot"] or files["output"]:
        extracts["result"] = attrgetter("result")
    with (
        open_pairs(a, b) as pairing,
        writing(**files, inputs=inputs, count=len(pairing.pairs), names=pairing.pairs) as outputs,
        Spool() as spool,
    ):
        track = partial(progress, description="Comparing")
        streamed = stream((a, b), pairing, settings, extracts, spool, jobs=jobs, track=track)
        run = streamed.run
        for warning in run.warnings:
            say(f"Warning: {warning}")
        if as_json:
            emit_json(**json_fields(run, _json_entries(streamed, brief=brief), _flag))
        else:
            emit(terminal.render(run, every=every, spell=_flag))
        if html:
            details = (streamed.extract("page", entry) for entry in run.entries)
            page.write_page(html, run, details, overwrite=files["overwrite"], spell=_flag)
            say(f"Wrote {html}")
        if outputs.stores or outputs.draws:
            _write_results(streamed, pairing, outputs)
    click.get_current_context().exit(_status(run))


def _flag(argument: str) -> str:
    """Notes may name arguments that are flags of other commands, but not of this one."""
    lacking = argument.partition("=")[0] in ("toys", "rng", "mask", "label", "n", "total")
    return f"{argument} in Python" if lacking else flag(argument)


def _check_page(
    html: Path, inputs: list[Path], plot: Path | None, output: Path | None, overwrite: bool
) -> None:
    if html.resolve() in {path.resolve() for path in (plot, output) if path}:
        raise click.UsageError("--html names the file of another output. Give each its own.")
    page.check_page(html, overwrite=overwrite, inputs=inputs)


def _brief_result(entry: Entry) -> dict[str, Any] | None:
    return entry.result.to_dict(brief=True) if entry.result else None


def _json_entries(streamed: StreamedRun, *, brief: bool) -> Iterator[dict[str, Any]]:
    for entry in streamed.run.entries:
        test = streamed.extract("brief" if brief else "result", entry)
        yield entry._with_verdict(test if brief else test and test.to_dict())


def _write_results(streamed: StreamedRun, pairing: Pairing, outputs: Outputs) -> None:
    """Draw each tested object, worst first, and store the one in A with its result."""
    tested = [entry for entry in streamed.run.entries if entry._figures.tested]
    if not tested:
        say("No object has a test result, so --plot and --output have nothing to write.")
    # The two histograms mostly have the same name, so it takes their files to tell them apart.
    paths = pairing.file_a.path, pairing.file_b.path
    a, b = paths if paths[0].name == paths[1].name else (path.name for path in paths)
    for entry in progress(tested, "Writing"):
        result, stored = streamed.extract("result", entry), pairing.pairs[entry.name][0]
        result = replace(result, label=f"{b}:{result.label or entry.name}")
        if outputs.stores and stored:
            outputs.store(entry.name, stored.read(), [result], stored)
        if outputs.draws:
            data = replace(result.data, name=f"{a}:{result.data.name or entry.name}")
            outputs.draw(partial(replace(result, data=data).plot, title=entry.name))
    outputs.mention_left_out(pairing.file_a)


def _status(run: Run) -> Exit:
    if run.verdict == "untestable":
        say("Error: There is nothing to test.")
    elif run.verdict == "incomplete" and "unreadable" in run.counts:
        say("Error: Some objects could not be read. Mend the files, or --ignore those objects.")
    else:
        return Exit.PASSED if run.passed else Exit.REJECTED
    return Exit.FAILED
