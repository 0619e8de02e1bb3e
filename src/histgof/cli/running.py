"""What every command that tests does: run over its files, print, write the outputs, and exit."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click

from histgof._util.spool import Spool
from histgof.cli.options import check_seed
from histgof.cli.outputs import Outputs, destinations, writing
from histgof.cli.terminal import (
    Exit,
    JsonText,
    emit_each,
    emit_json,
    flags_of,
    line_width,
    progress,
    say,
    warn,
)
from histgof.errors import InputError
from histgof.files.entry import Entry
from histgof.files.hypothesis import HypothesisTest
from histgof.files.report import page
from histgof.files.report.of_hypothesis import HypothesisReport
from histgof.files.report.report import Report
from histgof.files.runner import Extracts, FileTest, SelectedObjects, StreamedRun, stream
from histgof.files.settings import SettingKeys, Settings, load_settings
from histgof.formats.objects import split_source
from histgof.result.result import Result, Results
from histgof.result.stored import skipped_entry
from histgof.storage.destination import Destination


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """The options that say what to print and write, and how many processes may work on it."""

    as_json: bool
    brief: bool
    html: Path | None
    plot: Path | None
    output: Path | None
    overwrite: bool
    jobs: int = 1

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> OutputOptions:
        """Remove them from all the options of a command."""
        return cls(**{x.name: options.pop(x.name) for x in fields(cls) if x.name in options})


class ResultWriter:
    """Gives the outputs what they hold of each result. A command may add to that."""

    def __init__(self, selection: SelectedObjects, outputs: Outputs) -> None:
        self.selection, self.outputs = selection, outputs

    def add(self, name: str, results: Sequence[Result]) -> None:
        """Store an object with its results, and draw the last of them, which decides."""
        if self.outputs.stores and (stored := self.selection.objects[name][0]):
            self.outputs.store(name, stored.read(), results, stored)
        self.outputs.draw(partial(self.figure, name, results[-1]))

    def figure(self, name: str, result: Result) -> Any:
        """The page of --plot for one object."""
        return result.plot(title=name)

    def page(self, destination: Destination, streamed: StreamedRun, report: Report) -> None:
        """Write --html."""
        details = (streamed.extract("page", entry) for entry in streamed.run.entries)
        page.write_page(destination, streamed.run, report, details)


def run_and_report(
    test: FileTest,
    settings: Settings,
    report: Report,
    options: OutputOptions,
    *,
    inputs: Sequence[Path],
    writer: type[ResultWriter] = ResultWriter,
) -> NoReturn:
    """Test each object, and exit with the verdict. No output may replace one of the `inputs`."""
    paths = {name: getattr(options, name) for name in ("html", "plot", "output")}
    files = destinations(paths, overwrite=options.overwrite, inputs=inputs)
    with (
        test.open() as selection,
        writing(files.get("plot"), files.get("output"), len(selection.objects)) as outputs,
        Spool() as spool,
        _sparing_the_collector(),
    ):
        streamed = stream(
            test,
            selection,
            settings,
            spool,
            condense=report.condensed,
            extracts=_extracts(report, options, is_alone=len(selection.objects) == 1),
            jobs=options.jobs,
            track=partial(progress, description="Testing"),
        )
        run, adding = streamed.run, writer(selection, outputs)
        for warning in report.warnings(run):
            warn(warning)
        if options.as_json or options.brief:
            emit_json(**report.json_fields(run, _json_entries(streamed, report)))
        else:
            emit_each(report.blocks(run, partial(streamed.extract, "summary")))
        if options.html:
            adding.page(files["html"], streamed, report)
            say(f"Wrote {options.html}")
        if has_outputs := outputs.stores or outputs.draws:
            if not (written := report.written(run)) and run.verdict != "untestable":
                say("No object has a test result, so --plot and --output have nothing to write.")
            for entry in progress(written, "Writing"):
                if results := streamed.extract("results", entry):
                    adding.add(entry.name, results)
            for file in selection.files[:1]:
                outputs.mention_left_out(file)
    if failure := report.failure(run, has_outputs=has_outputs):
        raise InputError(failure)
    click.get_current_context().exit(Exit.PASSED if run.passed else Exit.REJECTED)


@contextmanager
def _sparing_the_collector() -> Iterator[None]:
    """Keep Python from searching the loaded modules for garbage again and again during a run."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _extracts(report: Report, options: OutputOptions, *, is_alone: bool) -> Extracts:
    """What the outputs need of each entry's result."""
    extracts: dict[str, Callable[[Entry], Any]] = {}
    if options.as_json or options.brief:
        extracts["json"] = partial(_json_of_result, brief=options.brief)
    else:
        extracts["summary"] = partial(report.summary, is_alone=is_alone)
    if options.html:
        extracts["page"] = page.details_of
    if options.html or options.plot or options.output:
        extracts["results"] = _results
    return extracts


def _json_of_result(entry: Entry, *, brief: bool) -> JsonText | None:
    if not entry.result:
        return None
    others = entry._every_method.to_dict(brief=brief) if entry._every_method else {}
    return JsonText.of({**entry.result.to_dict(brief=brief), **others})


def _json_entries(streamed: StreamedRun, report: Report) -> Iterator[JsonText]:
    for entry in report.listed(streamed.run):
        verdict = report.json_verdict(entry)
        if result := streamed.extract("json", entry):
            yield result.extended(**verdict)
        else:
            yield JsonText.of(skipped_entry(entry.name, entry.reason) | verdict)


def _results(entry: Entry) -> list[Result] | None:
    """The one that decides comes last, so that it is stored as the newest."""
    others = [x for x in (entry._every_method or {}).values() if x is not entry.result]
    return [*others, entry.result] if entry.result else None


def scan_file(
    source: str,
    function: Callable[..., Result | Results],
    options: dict[str, Any],
    settings: Settings,
    *,
    expected: str,
    inputs: Sequence[Path],
    **wording: Any,
) -> NoReturn:
    """Run `histgof gof` or `histgof fit` on FILE[:PATTERN]. `expected` names the hypothesis.

    `options` are those of the command that are no `settings`. All but those on output and --mask
    are passed on to `function`, and `wording` to the report.
    """
    check_seed(options)
    output, blinded = OutputOptions.taken_from(options), options.pop("mask")
    test = HypothesisTest(source, expected, function, options, blinded)
    report = HypothesisReport(
        spell=flags_of(), alpha=settings.alpha, toys=options["toys"], width=line_width(), **wording
    )
    run_and_report(test, settings, report, output, inputs=[split_source(source)[0], *inputs])


def settings_from(options: dict[str, Any], keys: SettingKeys) -> tuple[Settings, list[Path]]:
    """Remove --config and the settings from a command's options. Also gives the file, if any."""
    config = options.pop("config")
    given = {name: options.pop(name) for name in keys.for_runs if name in options}
    return load_settings(config, given, keys), [config] if config else []
