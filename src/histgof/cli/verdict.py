"""One verdict over many histograms, by Holm's step-down correction."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from histgof.cli.terminal import Exit
from histgof.stats.corrections import correct, rejects


@dataclass(frozen=True)
class Verdict:
    """The corrected log10 p-value of each histogram that has one, and the level."""

    corrected: dict[str, float]
    alpha: float

    @staticmethod
    def of(log10_pvalues: Mapping[str, float], alpha: float) -> Verdict:
        """Correct over the histograms whose p-value is not NaN."""
        return Verdict(correct(log10_pvalues, "holm"), alpha)

    def rejects(self, name: str) -> bool:
        """Whether the corrected p-value is at most alpha."""
        return rejects(self.corrected.get(name, math.inf), self.alpha)

    @property
    def status(self) -> Exit:
        """The exit status."""
        if not self.corrected:
            return Exit.FAILED
        return Exit.REJECTED if any(map(self.rejects, self.corrected)) else Exit.PASSED

    @property
    def word(self) -> str:
        """The verdict in one word."""
        return {Exit.PASSED: "compatible", Exit.REJECTED: "rejected"}.get(self.status, "untestable")
