"""A progress bar on standard error, for loops that turn out to be long."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

_PATIENCE = 2.0  # seconds


def with_progress(
    items: Iterable[T], description: str, total: int, *, show: bool | None = None
) -> Iterator[T]:
    """`items`, with a bar. Unless `show` decides, that is after a while, and if someone watches."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    items, done = iter(items), 0
    if not show:
        deadline = time.monotonic() + _PATIENCE if watched and show is None else float("inf")
        for item in items:
            yield item
            done += 1
            if time.monotonic() > deadline and done < total:
                break
        else:
            return
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True, force_jupyter=False)
    yield from track(
        items, description, total, done, console=console, transient=console.is_terminal
    )
