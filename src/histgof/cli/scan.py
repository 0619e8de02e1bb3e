"""What `histgof gof` and `histgof fit` share: test each selected object, report, and exit.

One histogram is in memory at a time. Its JSON, plot and copy are written before the next is read.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click

from histgof._util.phrases import unforeseen
from histgof.cli.blinding import blinded_bins
from histgof.cli.options import check_seed
from histgof.cli.outputs import Outputs, writing
from histgof.cli.report import Report
from histgof.cli.terminal import Exit, progress, say
from histgof.errors import HistgofError, InputError
from histgof.formats.objects import StoredObject, split_source
from histgof.formats.reading import open_file
from histgof.notes import message_of
from histgof.result import Result, Results

# For --all, it returns the results of every method, among them the default's as "auto".
Test = Callable[..., Result | Results]


def run_scan(
    source: str,
    test: Test,
    options: dict[str, Any],
    *,
    expected: str,
    fitted: bool = False,
    other_inputs: Sequence[Path] = (),
) -> NoReturn:
    """Test each object of FILE[:PATTERN], print and write the results, and exit with the verdict.

    `options` are all those of the command. The ones about output are used here, and the others
    are passed on, as `test(histogram, **others)`. `expected` names the hypothesis in the output.
    """
    check_seed(options)
    printing = {name: options.pop(name) for name in ("alpha", "as_json", "brief")}
    files = {name: options.pop(name) for name in ("plot", "output", "overwrite")}
    report = Report(expected, fitted=fitted, **printing)
    path, pattern = split_source(source)
    with open_file(path) as file:
        objects = file.select(pattern)
        inputs = [path, *other_inputs]
        with writing(**files, inputs=inputs, count=len(objects), names=objects) as outputs:
            run = partial(_run, test, options)
            tested = [
                _examine(name, objects[name], run, report, outputs)
                for name in progress(objects, "Testing")
            ]
            if file.warning and any(tested):  # otherwise the closing error mentions it
                say(f"Warning: {path}: {file.warning}")
            outputs.mention_left_out(file)
            status = report.finish()
            if status == Exit.FAILED and not fitted:
                unwritten = ", so no file was written" if outputs.stores or outputs.draws else ""
                raise InputError(f"Nothing was testable{unwritten}. {report.first_failure()}")
    # A failed fit is still written, since its plot shows best what went wrong.
    if status == Exit.FAILED:
        raise InputError(f"No fit could be tested. {report.first_failure()}")
    click.get_current_context().exit(status)


def _run(test: Test, options: dict[str, Any], h: Any) -> tuple[Result, Results | None]:
    """The result that decides the verdict and, with --all, those of every method."""
    mask = blinded_bins(h, options["mask"], flow=options["flow"])
    found = test(h, **options | {"mask": mask})
    if isinstance(found, Result):
        return found, None
    if "auto" not in found:
        raise InputError(found.skipped["auto"])
    return found["auto"], found


def _examine(
    name: str,
    stored: StoredObject,
    run: Callable[[Any], tuple[Result, Results | None]],
    report: Report,
    outputs: Outputs,
) -> bool:
    """Test one object and pass it on. A failure is reported, and the others are still tested."""
    try:
        result, every_method = run(h := stored.read())
    except HistgofError as error:
        report.skip(name, message_of(error))
    except Exception as error:  # noqa: BLE001
        report.skip(name, unforeseen(error))
    else:
        report.add(name, result, every_method)
        # The result that decides is stored last, as the newest.
        others = [other for other in (every_method or {}).values() if other is not result]
        outputs.store(name, h, [*others, result], stored)
        outputs.draw(partial(result.plot, title=name))
        return True
    return False
