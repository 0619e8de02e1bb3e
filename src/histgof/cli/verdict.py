"""One verdict over many histograms, by Holm's step-down correction."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from histgof.cli.terminal import Exit

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Verdict:
    """The corrected log10 p-value of each histogram that has one, and the level."""

    corrected: dict[str, float]
    alpha: float

    @staticmethod
    def of(log10_pvalues: Mapping[str, float], alpha: float) -> Verdict:
        """Correct over the histograms whose p-value is not NaN."""
        ranked = sorted((p, name) for name, p in log10_pvalues.items() if not math.isnan(p))
        corrected, floor = {}, -math.inf
        for rank, (log10_pvalue, name) in enumerate(ranked):
            floor = max(floor, min(0.0, log10_pvalue + math.log10(len(ranked) - rank)))
            corrected[name] = floor
        return Verdict(corrected, alpha)

    def rejects(self, name: str) -> bool:
        """Whether the corrected p-value is at most alpha; toys can give exactly alpha."""
        return self.corrected.get(name, math.inf) <= math.log10(self.alpha) + _ROUNDING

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
