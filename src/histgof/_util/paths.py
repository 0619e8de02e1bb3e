"""The paths that users give, and what is wrong with one that cannot be read."""

from __future__ import annotations

import difflib
import os
from contextlib import suppress
from itertools import islice
from pathlib import Path

from histgof._util.phrases import cause
from histgof.errors import InputError, InputTypeError

PathLike = str | os.PathLike[str]
_MOST_NEIGHBOURS = 10_000


def local_path(path: PathLike) -> Path:
    """`path` with a leading ~ expanded. URLs are refused."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str):
        raise InputTypeError(f"path is a {type(path).__name__}. Give the name of a file.")
    if "://" in text:
        raise InputError(f"{text} is a URL, and only local files are used. Copy it here first.")
    if not _can_name_a_file(text):
        raise InputError(f"{text!r} has a character that no file name can hold here.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on "~name")


def _can_name_a_file(text: str) -> bool:
    try:
        return b"\0" not in os.fsencode(text)
    except UnicodeError:
        return False


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a regular file. Raises InputError if there is none, or it cannot be read."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a directory. Give a file in it.")
        if not path.exists():
            raise InputError(f"There is no file {path}. {_suggest_neighbour(path)}")
        if not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"{path} is not a regular file. Save its contents as one first.")
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        remedy = "Check its permissions." if isinstance(error, PermissionError) else "Copy it."
        remedy = remedy if os.path.lexists(path) else "Check the path."
        raise InputError(f"Cannot read {path}: {cause(error)}. {remedy}") from None


def _suggest_neighbour(path: Path) -> str:
    with suppress(OSError):
        names = [file.name for file in islice(path.parent.iterdir(), _MOST_NEIGHBOURS)]
        for name in difflib.get_close_matches(path.name, names, 1, 0.85):
            if name != path.name:  # as a broken link would be
                return f"Did you mean {path.with_name(name)}?"
    return "Check the path."
