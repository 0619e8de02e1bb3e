"""Pieces of sentences: lists of names, and what an unexpected exception said."""

from __future__ import annotations

from collections.abc import Sequence


def name_of_sum(names: Sequence[str]) -> str:
    """Such as "top + jets", or "sum of 12 samples"."""
    return " + ".join(names) if len(names) <= 4 else f"sum of {len(names)} samples"


def first_few(names: Sequence[str], most: int = 5) -> str:
    """A list of names that stays short, such as "a, b and 3 more"."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def cause(error: Exception) -> str:
    """One line about an error from another library, to be quoted in a message."""
    return getattr(error, "strerror", None) or (
        f"{type(error).__name__}: {str(error).strip()}".splitlines()[0].rstrip(":. ")
    )


def unforeseen(error: Exception) -> str:
    """Why an object in a file has no result, when histgof did not raise the error on purpose."""
    if isinstance(error, MemoryError):
        return "There is not enough memory to test it. Use wider bins."
    return f"histgof failed on this object ({cause(error)}). Please report it."


def counted(number: int, noun: str) -> str:
    """Such as "1 histogram" or "2 histograms"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
