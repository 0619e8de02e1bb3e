"""The entries of a file comparison and its verdict, apart from the ways to report them."""

from __future__ import annotations

from dataclasses import dataclass

from histgof.files.entry import VERDICTS, Entry


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """The fields of a `FileComparison`."""

    a: str
    b: str
    alpha: float
    correction: str
    entries: tuple[Entry, ...]

    @property
    def counts(self) -> dict[str, int]:
        """How many entries have each verdict that occurs, worst first."""
        verdicts = [entry.verdict for entry in self.entries]
        return {verdict: verdicts.count(verdict) for verdict in VERDICTS if verdict in verdicts}

    @property
    def verdict(self) -> str:
        """One of "compatible", "rejected", "incomplete" (unreadable objects) and "untestable"."""
        failures = {entry.verdict for entry in self.entries if entry.fails}
        if failures:
            return "incomplete" if failures == {"unreadable"} else "rejected"
        return "compatible" if self.counts.keys() & {"compatible", "identical"} else "untestable"

    @property
    def passed(self) -> bool:
        """Whether something was compared, and nothing failed."""
        return self.verdict == "compatible"
