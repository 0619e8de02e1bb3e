"""Results go to standard output, and messages and progress bars to standard error."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress
from enum import IntEnum
from typing import Any, TextIO, TypeVar

from histgof.display.text import printable
from histgof.errors import InputError

T = TypeVar("T")
JSON_VERSION = 1
# For terminals that lack the symbols in histgof's own sentences.
_SPELLINGS = {"χ": "chi", "²": "^2", "Σ": "sum", "≥": ">=", "≤": "<=", "±": "+-"}


class Exit(IntEnum):
    """Exit statuses."""

    PASSED = 0
    REJECTED = 1
    FAILED = 2
    INTERRUPTED = 130


def say(message: str) -> None:
    """Print a message on standard error, on one line, so that logs can be searched."""
    with suppress(OSError):  # an error about standard error could not be shown
        _print(printable(message), sys.stderr)


def emit(*blocks: str) -> None:
    """Print blocks of text on standard output, with empty lines between them."""
    try:
        if text := "\n\n".join(filter(None, blocks)):
            _print(text, sys.stdout)
    except BrokenPipeError:
        pass  # a reader such as `head` has closed the pipe
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None


def _print(text: str, stream: TextIO | None) -> None:
    if stream is None:  # closed by the shell
        return
    encoding = stream.encoding or "utf-8"
    for symbol, spelling in _SPELLINGS.items():
        if not symbol.encode(encoding, "ignore").decode(encoding):
            text = text.replace(symbol, spelling)
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Discard the buffer, or Python would fail to flush it on exit and change the exit status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def emit_json(**fields: Any) -> None:
    """Print one object of strict JSON."""
    emit(json.dumps({"format_version": JSON_VERSION, **fields}, allow_nan=False))


def is_watched() -> bool:
    """Whether standard error is a terminal, on which progress can be shown."""
    return bool(sys.stderr and sys.stderr.isatty())


def progress(items: Collection[T], description: str) -> Iterable[T]:
    """`items`, with a progress bar if standard error is a terminal."""
    if len(items) < 2 or not is_watched():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description, console=Console(stderr=True), transient=True)


def counted(number: int, noun: str) -> str:
    """Such as "1 histogram" or "2 histograms"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
