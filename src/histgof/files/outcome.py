"""What `compare_files` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from histgof._util.paths import PathLike, local_path
from histgof.files.entry import Entry
from histgof.files.report import conclusion, page, terminal
from histgof.files.run import Run
from histgof.result.fields import REPORT_VERSION
from histgof.result.frames import pandas

if TYPE_CHECKING:
    from pandas import DataFrame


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
        return json_fields(self, [entry.to_dict(brief=brief) for entry in self.entries])

    def to_frame(self) -> DataFrame:
        """A pandas table with a row for each object, worst first, indexed by name."""
        return pandas().DataFrame(map(_row, self.entries)).set_index("name")  # type: ignore[no-any-return]

    def write_html(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one page that needs no other file and no network.

        An earlier report is replaced; any other file only with `overwrite`; an input never.
        """
        path = local_path(path)
        page.check_page(path, overwrite=overwrite, inputs=self._inputs)
        page.write_page(path, self, map(page.details_of, self.entries), overwrite=overwrite)

    def __repr__(self) -> str:
        return terminal.render(self)


def json_fields(
    run: Run, results: Iterable[dict[str, Any]], spell: conclusion.Spell = str
) -> dict[str, Any]:
    """The JSON object of a run, around the `to_dict` of its entries."""
    return {
        "format_version": REPORT_VERSION,
        "a": run.a,
        "b": run.b,
        "alpha": run.alpha,
        "correction": run.correction,
        "verdict": run.verdict,
        "counts": run.counts,
        "doubtful": sum(map(conclusion.is_doubtful, run.entries)),
        "notes": [*map(str, conclusion.qualifications(run, spell))],
        "warnings": [*run.warnings],
        "results": results,
    }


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
