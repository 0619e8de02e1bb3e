"""The paths that users give: check an input, and create an output whole or not at all."""

from __future__ import annotations

import difflib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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


def check_destination(path: Path, *, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a path that a new file must not, or cannot, take."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no directory {path.parent}.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give the name of a new file.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, which is never replaced. Choose another name.")
        if os.path.lexists(path) and not overwrite:
            raise _exists(path)
        # Only a trial write reveals read-only mounts, quotas and access lists.
        with _draft(path) as trial:
            trial.write_bytes(b"0")
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def new_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """An empty draft file beside `path`, which is renamed to it if the block succeeds."""
    try:
        with _draft(path) as draft:
            yield draft
            with draft.open("r+b") as stream:
                os.fsync(stream.fileno())
            if overwrite:
                with suppress(OSError):  # a private file stays private
                    shutil.copymode(path, draft)
                draft.replace(path)
            else:
                _take_free_name(draft, path)
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".histgof-{uuid.uuid4().hex}.part")
    try:
        draft.touch(exist_ok=False)
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _take_free_name(draft: Path, path: Path) -> None:
    try:
        # Unlike a rename, a link fails if another process has taken the name meanwhile.
        path.hardlink_to(draft)
    except OSError:
        if os.path.lexists(path):
            raise _exists(path) from None
        draft.replace(path)  # this file system has no hard links


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path} exists. Choose another name, or replace it with --overwrite "
        "(overwrite=True in Python)."
    )


def unwritable(path: Path, error: OSError) -> InputError:
    """The error to raise when writing to `path` has failed."""
    return InputError(f"Cannot write {path}: {cause(error)}. Choose another place.")
