"""`compare_files`, and the `FileComparison` that it returns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from histgof._util.paths import PathLike, local_path
from histgof.arguments import whole_number
from histgof.display.text import printable
from histgof.errors import InputError
from histgof.files.entry import Entry, Run, with_figures
from histgof.files.pairs import PairTest
from histgof.files.report import page
from histgof.files.report.of_comparison import ComparisonReport
from histgof.files.runner import examine_files, judge
from histgof.files.settings import load_settings
from histgof.result.frames import pandas
from histgof.storage.destination import Destination

if TYPE_CHECKING:
    from pandas import DataFrame


def compare_files(
    a: PathLike,
    b: PathLike,
    *,
    config: PathLike | None = None,
    method: str | None = None,
    alpha: float | None = None,
    flow: bool | None = None,
    ratio: float | None = None,
    correction: str | None = None,
    ignore: Sequence[str] | None = None,
    allow_missing: bool | None = None,
    allow_mismatched: bool | None = None,
    strict: bool | None = None,
    density: bool | None = None,
    jobs: int = 1,
    executor: Any = None,
) -> FileComparison:
    """Compare every histogram, profile and efficiency of two files.

    Objects are paired by their paths, and each pair is tested as `compare` would test it. The
    p-values are then corrected for their number, by the method of S. Holm, Scand. J. Statist. 6
    (1979) 65, so that the whole run has the false-alarm rate `alpha`.

    The comparison keeps every result in memory. The command `histgof compare` does not, and so
    suits very large files.

    Parameters
    ----------
    a, b
        Paths of ROOT, YODA or UHI files, each optionally followed by ":PATTERN". A pattern on one
        side applies to both.
    config
        A TOML file of settings. Arguments that are given replace those at its top level.
    method, flow, ratio, density
        As in `compare`. Profiles and efficiencies have their own tests, and use only `flow`.
    alpha
        The false-alarm rate of the whole run; 0.05 by default.
    correction
        "holm" (the default), or "bh" for Benjamini and Hochberg's false discovery rate.
    ignore
        Patterns of objects to leave out.
    allow_missing, allow_mismatched
        Whether the run may pass with objects that one file lacks, or that do not match.
    strict
        Whether an object fails the run if it is untestable, if its p-value is doubtful, or if its
        flow bins differ.
    jobs
        How many processes to use.
    executor
        In place of `jobs`, a `concurrent.futures` executor or a Dask client whose workers can
        open `a` and `b` as they are given; absolute paths are safest.

    Raises
    ------
    InputError
        If a file or a setting cannot be used. A fault in one object goes into its entry.

    Warns
    -----
    UserWarning
        If a pattern of the settings matches nothing, or if a file is truncated.

    Examples
    --------
    >>> from histgof import compare_files
    >>> run = compare_files("fixtures/example.root", "fixtures/example.root")
    >>> run.passed, run.entries[0].verdict
    (True, 'identical')
    """
    options = {
        "method": method,
        "alpha": alpha,
        "flow": flow,
        "ratio": ratio,
        "correction": correction,
        "ignore": ignore,
        "allow_missing": allow_missing,
        "allow_mismatched": allow_mismatched,
        "strict": strict,
        "density": density,
    }
    for source in (a, b):
        local_path(source)
    settings = load_settings(config, options)
    jobs = whole_number(jobs, "jobs", 1)
    if executor is not None and jobs > 1:
        raise InputError(f"jobs is {jobs}, but the executor has its own workers. Leave jobs out.")
    test = PairTest(os.fspath(a), os.fspath(b))
    with test.open() as selection:
        entries = list(examine_files(test, selection, settings, with_figures, jobs, executor))
        run = judge(test, selection, settings, entries)
    for warning in run.warnings:
        warnings.warn(printable(warning), stacklevel=2)
    inputs = [file.path for file in selection.files] + ([local_path(config)] if config else [])
    return FileComparison(**vars(run), _inputs=tuple(path.absolute() for path in inputs))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FileComparison(Run):
    """Two files, compared.

    Attributes
    ----------
    a, b
        The files, as they were given.
    alpha, correction
        The level of the run, and "holm" or "bh".
    entries
        One for each object of either file, worst first.
    warnings
        About settings that match nothing, and about truncated files.
    """

    _inputs: tuple[Path, ...] = ()

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """Strict JSON, with the entries under "results". `brief` leaves out the arrays of bins."""
        results = [entry.to_dict(brief=brief) for entry in self.entries]
        return ComparisonReport().json_fields(self, results)

    def to_frame(self) -> DataFrame:
        """A pandas table with a row for each object, worst first, indexed by name."""
        return pandas().DataFrame(map(_row, self.entries)).set_index("name")  # type: ignore[no-any-return]

    def write_html(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one page that needs no other file and no network.

        An earlier report is replaced, and an input never is. Any other file is replaced only with
        `overwrite`, and is then kept with ".bak" added to its name.
        """
        file = Destination(local_path(path), overwrite=overwrite, inputs=self._inputs, is_page=True)
        details = map(page.details_of, self.entries)
        page.write_page(file, self, ComparisonReport(), details)

    def __repr__(self) -> str:
        return "\n\n".join(ComparisonReport().blocks(self))


def _row(entry: Entry) -> dict[str, Any]:
    test = entry._figures
    row = {name: getattr(entry, name) for name in ("name", "classname", "verdict", "fails")}
    return row | {
        "method": entry.result and entry.result.method,
        "statistic": test.statistic,
        "ndf": test.ndf,
        "pvalue": 10**test.log10_pvalue,
        "log10_pvalue": test.log10_pvalue,
        "adjusted_pvalue": 10**entry.log10_adjusted_pvalue,
        "status": entry.result.status if entry.result else "untestable",
        "ratio": test.ratio,
        "flow_pvalue": 10**entry.log10_flow_pvalue,
        "discrepancy": test.discrepancy if entry.verdict == "rejected" else "",
        "reason": str(entry.reason),
        "title": entry.title,
    }
