"""What `compare_files` returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from histgof._util.new_files import check_destination, new_file
from histgof._util.paths import PathLike, local_path
from histgof.files.report import page, terminal
from histgof.files.run import Run
from histgof.result import FORMAT_VERSION

_REPORT_START = b'<!doctype html>\n<html lang="en" data-generator="histgof">'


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
    """

    _inputs: tuple[Path, ...] = ()

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, with the entries under "results"."""
        return {
            "format_version": FORMAT_VERSION,
            "a": self.a,
            "b": self.b,
            "alpha": self.alpha,
            "correction": self.correction,
            "verdict": self.verdict,
            "counts": self.counts,
            "results": [entry.to_dict() for entry in self.entries],
        }

    def write_html(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one page that needs no other file and no network.

        An earlier report is replaced; any other file only with `overwrite`; an input never.
        """
        path = local_path(path)
        overwrite = overwrite or is_report(path)
        check_destination(path, overwrite=overwrite, inputs=self._inputs)
        with new_file(path, overwrite=overwrite) as draft:
            draft.write_bytes(page.render(self).encode("utf-8", "backslashreplace"))

    def __repr__(self) -> str:
        return terminal.render(self, every=False)


def is_report(path: Path) -> bool:
    """Whether `write_html` wrote this file."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(len(_REPORT_START)) == _REPORT_START
    except OSError:
        return False
