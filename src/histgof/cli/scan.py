"""What `histgof gof` and `histgof fit` share: test each selected object, report, and exit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click

from histgof._util.faults import own_fault
from histgof.cli import report
from histgof.cli.options import check_seed
from histgof.cli.outcomes import Skipped, Tested, tested_of
from histgof.cli.outputs import Outputs
from histgof.cli.terminal import Exit, progress, say
from histgof.errors import HistgofError
from histgof.formats.objects import StoredObject
from histgof.formats.reading import open_file
from histgof.formats.selection import split_source
from histgof.notes import message_of
from histgof.result import Result, Results

# Returns a result, or with --all the result that decides and those of every method.
Test = Callable[..., Result | tuple[Result, Results | None]]


def run_scan(
    source: str,
    test: Test,
    options: dict[str, Any],
    *,
    expected: str,
    fitted: bool = False,
    other_input: Path | None = None,
) -> NoReturn:
    """Test each object of FILE[:PATTERN], print and write the results, and exit with the verdict.

    `options` are all those of the command. The ones about output are used here, and the others
    are passed on, as `test(histogram, **others)`. `expected` names the hypothesis in the output.
    """
    check_seed(options)
    alpha, as_json = options.pop("alpha"), options.pop("as_json")
    outputs = Outputs(options.pop("plot"), options.pop("output"), options.pop("overwrite"))
    path, pattern = split_source(source)
    test = partial(test, **options)
    with open_file(path) as file:
        objects = file.select(pattern)
        outputs.check(objects, [path, *filter(None, [other_input])])
        outcomes = [_examine(name, objects[name], test) for name in progress(objects, "Testing")]
        # If nothing was tested, the closing error mentions the truncation.
        if file.warning and tested_of(outcomes):
            say(f"Warning: {path}: {file.warning}")
        verdict = report.judge(outcomes, alpha, options["toys"])
        if as_json:
            report.print_json(outcomes, verdict, expected)
        else:
            against = f"the fitted {expected}" if fitted else expected
            report.print_text(outcomes, verdict, against, in_full=fitted)
        failed = verdict.status == Exit.FAILED
        if failed:
            unwritten = ", so no file was written" if outputs else ""
            opening = "No fit could be tested." if fitted else f"Nothing was testable{unwritten}."
            report.explain_failure(opening, outcomes)
        # The plot of a failed fit shows best what went wrong.
        if tested_of(outcomes) and (fitted or not failed):
            outputs.write(tested_of(outcomes))
    click.get_current_context().exit(verdict.status)


def _examine(name: str, stored: StoredObject, test: Test) -> Tested | Skipped:
    """Read and test one object. A failure is recorded, so that the others are still tested."""
    try:
        found = test(h := stored.read())
        return Tested(name, stored.key, h, *(found if isinstance(found, tuple) else (found, None)))
    except HistgofError as error:
        return Skipped(name, message_of(error))
    except MemoryError:
        return Skipped(name, "There is not enough memory to test it. Use wider bins.")
    except Exception as error:  # noqa: BLE001
        return Skipped(name, own_fault(error))
