"""The entries of a file comparison and its verdict, apart from the ways to report them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from histgof.files.entry import VERDICTS, Entry

_DIFFERENCES = {"rejected", "mismatched", "missing"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """The fields of a `FileComparison`."""

    a: str
    b: str
    alpha: float
    correction: str
    entries: tuple[Entry, ...]
    warnings: tuple[str, ...] = ()

    @property
    def counts(self) -> dict[str, int]:
        """How many entries have each verdict that occurs, worst first."""
        counts = Counter(entry.verdict for entry in self.entries)
        return {verdict: counts[verdict] for verdict in VERDICTS if verdict in counts}

    @property
    def verdict(self) -> str:
        """One of "compatible", "rejected", "incomplete" and "untestable".

        A run is incomplete if it fails only for what it could not establish: because an object
        is unreadable or, with `strict`, untested or doubtful.
        """
        failures = {entry.verdict for entry in self.entries if entry.fails}
        if failures & _DIFFERENCES:
            return "rejected"
        if not any(
            e._figures.tested or e.verdict in ("identical", "unreadable") for e in self.entries
        ):
            return "untestable"
        return "incomplete" if failures else "compatible"

    @property
    def passed(self) -> bool:
        """Whether something was compared, and nothing failed."""
        return self.verdict == "compatible"
