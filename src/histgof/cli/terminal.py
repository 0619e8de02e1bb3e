"""Results go to standard output, and messages and progress bars to standard error.

Notes and errors name Python arguments. Here they are shown as flags.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from enum import IntEnum
from functools import partial
from typing import Any, TextIO, TypeVar

import click

from histgof._util.parallel import with_progress
from histgof.display.text import WIDTH, printable
from histgof.errors import InputError
from histgof.notes import Text, as_text

T = TypeVar("T")
# For terminals that lack the symbols in histgof's own sentences.
_SPELLINGS = {"χ": "chi", "²": "^2", "Σ": "sum", "≥": ">=", "≤": "<=", "±": "+-", "σ": " sigma"}

_SAME_NAME = """
    cost ddof density flow free ignore label mask mass method n range ratio start strict total toys
"""
_FLAGS = {name: f"--{name}" for name in _SAME_NAME.split()} | {
    "p0": "--expected",
    "rng": "--seed",
    "fixed": "--fix",
    "limits": "--limit",
    "allow_missing": "--allow-missing",
    "allow_mismatched": "--allow-mismatched",
    "entries": "--all",
    "integrate=False": "--no-integrate",
    "compare": "histgof compare",
    "compare(h, p0)": "histgof compare",
    "h": "the histogram",
    "a": "A",
    "b": "B",
}


class Exit(IntEnum):
    """Exit statuses."""

    PASSED = 0
    REJECTED = 1
    FAILED = 2
    INTERRUPTED = 130


class JsonText(str):
    """A value that is already written as strict JSON."""

    @staticmethod
    def of(value: Any) -> JsonText:
        """`value` as JSON, unless it is that already."""
        return (
            value if isinstance(value, JsonText) else JsonText(json.dumps(value, allow_nan=False))
        )

    def extended(self, **fields: Any) -> JsonText:
        """The same JSON object, with further keys."""
        return JsonText(f"{self[:-1]}, {JsonText.of(fields)[1:]}")


def say(message: str) -> None:
    """Print a message on standard error, on one line, so that logs can be searched."""
    with suppress(OSError):  # an error about standard error could not be shown
        _write(printable(message) + "\n", sys.stderr)


def warn(message: str) -> None:
    """Say something that the user may have to act on."""
    say(f"Warning: {message}")


def emit(*blocks: str) -> None:
    """Print blocks of text on standard output, with empty lines between them."""
    emit_each(blocks)


def emit_each(blocks: Iterable[str]) -> None:
    """As `emit`, for blocks that are made one at a time."""
    for place, block in enumerate(filter(None, blocks)):
        _emit("\n" * bool(place) + block + "\n")


def emit_json(**fields: Any) -> None:
    """Print one object of strict JSON. An iterator becomes a list, written item by item."""
    from histgof.result.fields import REPORT_VERSION  # here, so that --help does not load SciPy

    for at, (name, value) in enumerate({"format_version": REPORT_VERSION, **fields}.items()):
        _emit(f'{", " if at else "{"}"{name}": ')
        if not isinstance(value, Iterator):
            _emit(JsonText.of(value))
            continue
        _emit("[")
        for place, item in enumerate(value):
            _emit(", " * bool(place) + JsonText.of(item))
        _emit("]")
    _emit("}\n")


def _emit(text: str) -> None:
    try:
        _write(text, sys.stdout)
    except BrokenPipeError:
        pass  # a reader such as `head` has closed the pipe
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:  # closed by the shell
        return
    if not text.isascii():
        encoding = stream.encoding or "utf-8"
        for symbol, spelling in _SPELLINGS.items():
            if not symbol.encode(encoding, "ignore").decode(encoding):
                text = text.replace(symbol, spelling)
        text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Discard the buffer, or Python would fail to flush it on exit and change the exit status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def drop_unwritable_output() -> None:
    """Discard what click itself has failed to write, such as --help on a full disk."""
    with suppress(OSError):
        _write("", sys.stdout)


def is_watched() -> bool:
    """Whether standard error is a terminal, on which progress can be shown."""
    return bool(sys.stderr and sys.stderr.isatty())


def line_width() -> int:
    """The columns that a table may take: 80, or more on a wide terminal."""
    on_terminal = sys.stdout and sys.stdout.isatty()
    return max(shutil.get_terminal_size().columns, WIDTH) if on_terminal else WIDTH


def progress(items: Collection[T], description: str) -> Iterable[T]:
    """`items`, with a progress bar if standard error is a terminal."""
    return with_progress(items, description, len(items), show=len(items) > 1 and is_watched())


def in_flags(sentence: str, spell: Callable[[str], str] | None = None) -> Text:
    """A note or an error message, with each marked argument replaced by its flag."""
    return as_text(sentence).spelled(spell or flag)


def flag(argument: str, known: Collection[str] | None = None) -> str:
    """How the user of the command gives what Python calls `argument`.

    If the command's `known` flags are given, no other is named.
    """
    name, _, value = (argument, "", "") if argument in _FLAGS else argument.partition("=")
    own = _FLAGS.get(name)
    if own is None or (known is not None and own.startswith("--") and own not in known):
        return f"{argument} in Python"
    return own if value in ("", "True") else " ".join((own, value.strip("'")))


def flags_of(command: click.Command | None = None) -> Callable[[str], str]:
    """`flag` for this command, or else for the one that is running."""
    options = (command or click.get_current_context().command).params
    return partial(flag, known=frozenset(x for o in options for x in (*o.opts, *o.secondary_opts)))
