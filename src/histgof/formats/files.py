"""Open local ROOT files, and create files whole or not at all."""

from __future__ import annotations

import difflib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from histgof.errors import InputError, InputTypeError
from histgof.formats.sizes import check_axes, check_declared_size

PathLike = str | os.PathLike[str]
_MOST_NEIGHBOURS = 10_000


def local_path(path: PathLike) -> Path:
    """A path on this machine; never a URL."""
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


def cause(error: Exception) -> str:
    """One line about an error from another library."""
    return getattr(error, "strerror", None) or (
        f"{type(error).__name__}: {str(error).strip()}".splitlines()[0].rstrip(":. ")
    )


def own_fault(error: Exception) -> str:
    """Why an object of a scan has no result, where histgof is to blame."""
    return f"histgof failed on this object ({cause(error)}). Please report it."


@contextmanager
def open_root(path: PathLike) -> Iterator[Any]:
    """The top directory of a ROOT file, for reading."""
    import uproot

    path = local_path(path)
    _check_start(path)
    try:
        # The dict and the handler keep uproot from finding object names and URLs in the path.
        top = uproot.open({str(path.absolute()): None}, handler=uproot.MemmapSource)
    except Exception as error:
        raise InputError(
            f"{path} is damaged or incomplete ({cause(error)}). Copy or write it again."
        ) from error
    with top:
        yield top


def check_readable(path: Path) -> bytes:
    """The first four bytes of a regular file."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a directory. Give a file in it.")
        if not path.exists():
            raise InputError(f"There is no file {path}. {_near_file(path)}")
        if not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"{path} is not a regular file. Save its contents as one first.")
        with path.open("rb") as stream:
            return stream.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {cause(error)}. Check the path.") from None


def _near_file(path: Path) -> str:
    with suppress(OSError):
        names = [file.name for file in islice(path.parent.iterdir(), _MOST_NEIGHBOURS)]
        for name in difflib.get_close_matches(path.name, names, 1, 0.85):
            if name != path.name:  # as a broken link would be
                return f"Did you mean {path.with_name(name)}?"
    return "Check the path."


def _check_start(path: Path) -> None:
    if not (start := check_readable(path)):
        raise InputError(f"{path} is empty. Copy or write it again.")
    if start != b"root":
        raise InputError(f"{path} is not a ROOT file. Check the path.")


def truncation(file: Any) -> str:
    """A sentence if an open file is shorter than its header says, or else nothing."""
    if (size := file.source.num_bytes) >= file.fEND:
        return ""
    return f"The file is truncated, to {size:,} of {file.fEND:,} bytes. Copy or write it again."


def newest_keys(top: Any) -> dict[str, Any]:
    """The key of the newest cycle of every object below `top`, by path.

    A directory that cannot be opened is listed in place of what it holds.
    """
    return _keys_below(top, "", set())


def _keys_below(directory: Any, prefix: str, visited: set[int]) -> dict[str, Any]:
    if directory.fSeekKeys and directory.fSeekKeys in visited:
        raise InputError("In a damaged file, a directory can hold itself.")
    visited.add(directory.fSeekKeys)
    newest: dict[str, Any] = {}
    # uproot's look-up by name would take "/", ";" and ":" for syntax.
    for key in directory._keys:
        if key.fName not in newest or abs(key.fCycle) > abs(newest[key.fName].fCycle):
            newest[key.fName] = key
    keys: dict[str, Any] = {}
    for name, key in newest.items():
        if is_directory(key):
            with suppress(Exception):  # reading its key again gives the cause
                keys |= _keys_below(key.get(), f"{prefix}{name}/", visited)
                continue
        keys[prefix + name] = key
    return keys


def is_directory(key: Any) -> bool:
    """Whether a key stands for a directory."""
    return key.fClassName in ("TDirectory", "TDirectoryFile")


def read_object(key: Any) -> Any:
    """What a key stands for, unless it is damaged or past the limits."""
    try:
        check_declared_size(key)
        found = key.get()
        check_axes(found, key.fClassName)
    except InputError:
        raise
    except Exception as error:
        kind = f"This {key.fClassName} cannot be read"
        if truncated := truncation(key.file):
            raise InputError(f"{kind}. {truncated}") from error
        raise InputError(f"{kind} ({cause(error)}). The file may be damaged.") from error
    return found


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
        # Only a trial knows of read-only mounts, quotas and access lists.
        with _draft(path) as trial:
            trial.write_bytes(b"0")
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def new_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """An empty draft beside `path`, which takes that name if the block succeeds."""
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
        raise _unwritable(path, error) from None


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


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {cause(error)}. Choose another place.")
