"""Standard output for results, standard error for the rest, and the exit status."""

from __future__ import annotations

import json
import os
import sys
import textwrap
from collections.abc import Collection, Iterable
from enum import IntEnum
from typing import Any, TypeVar

import click

from histgof.display.text import WIDTH, printable

T = TypeVar("T")
JSON_VERSION = 1


class Exit(IntEnum):
    """Exit statuses."""

    PASSED = 0
    REJECTED = 1
    FAILED = 2
    INTERRUPTED = 130


def wrap(text: str, lead: str = "") -> str:
    """A paragraph that is safe to print, with names and paths left whole."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def say(message: str) -> None:
    """Print a message on standard error, on one line for the sake of logs."""
    click.echo(printable(message), err=True)


def emit(*blocks: str) -> None:
    """Print blocks of text on standard output, with empty lines between them."""
    encoding = sys.stdout.encoding or "utf-8"
    text = "\n\n".join(filter(None, blocks))
    try:
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; Python would fail again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def emit_json(**fields: Any) -> None:
    """Print one object of strict JSON."""
    emit(json.dumps({"format_version": JSON_VERSION, **fields}, allow_nan=False))


def progress(items: Collection[T], description: str) -> Iterable[T]:
    """`items`, with a progress bar if standard error is a terminal."""
    if len(items) < 2 or not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description, console=Console(stderr=True), transient=True)


def counted(number: int, noun: str) -> str:
    """Such as "1 histogram" or "2 histograms"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
