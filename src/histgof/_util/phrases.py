"""Pieces of sentences."""

from __future__ import annotations

from collections.abc import Sequence


def name_of_sum(names: Sequence[str]) -> str:
    """Such as "top + jets", or "sum of 12 samples"."""
    return " + ".join(names) if len(names) <= 4 else f"sum of {len(names)} samples"


def first_few(names: Sequence[str], most: int = 5) -> str:
    """A list of names that stays short, such as "a, b and 3 more"."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
