"""Open local ROOT files, and create files whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from histgof.errors import InputError, InputTypeError

PathLike = str | os.PathLike[str]


def local_path(path: PathLike) -> Path:
    """A path on this machine; never a URL."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path is a {type(path).__name__}. Give the name of a file.")
    if "://" in os.fspath(path):
        raise InputError(f"{path} is a URL, and only local files are used. Copy it here first.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on "~name")


def cause(error: Exception) -> str:
    """One line about an error from another library."""
    return getattr(error, "strerror", None) or (
        f"{type(error).__name__}: {str(error).strip()}".splitlines()[0].rstrip(":. ")
    )


@contextmanager
def open_root(path: PathLike) -> Iterator[Any]:
    """The top directory of a ROOT file, for reading."""
    import uproot

    path = local_path(path)
    try:
        with path.open("rb") as stream:
            is_root = stream.read(4) == b"root"
    except OSError as error:
        raise InputError(f"Cannot read {path}: {cause(error)}. Check the path.") from None
    if not is_root:
        raise InputError(f"{path} is not a ROOT file. Check the path.")
    try:
        # The dict and the handler keep uproot from finding object names and URLs in the path.
        top = uproot.open({str(path.absolute()): None}, handler=uproot.MemmapSource)
    except Exception as error:
        raise InputError(
            f"{path} is damaged or incomplete ({cause(error)}). Copy or write it again."
        ) from error
    with top:
        yield top


def newest_keys(directory: Any, prefix: str = "") -> dict[str, Any]:
    """The key of the newest cycle of every object below `directory`, by path.

    A directory that cannot be opened is listed in place of what it holds.
    """
    keys = {}
    for name in directory.keys(recursive=False, cycle=False):
        key = _newest_key(directory, name)
        keys[prefix + name] = key
        if is_directory(key):
            try:
                below = newest_keys(key.get(), f"{prefix}{name}/")
            except Exception:  # noqa: BLE001, S112 (reading its key again gives the cause)
                continue
            del keys[prefix + name]
            keys |= below
    return keys


def _newest_key(directory: Any, name: str) -> Any:
    if "/" not in name and ";" not in name and ":" not in name:
        return directory.key(name)
    # uproot's look-up would take these characters for syntax.
    return max((k for k in directory._keys if k.fName == name), key=lambda k: k.fCycle)


def is_directory(key: Any) -> bool:
    """Whether a key stands for a directory."""
    return key.fClassName in ("TDirectory", "TDirectoryFile")


def read_object(key: Any) -> Any:
    """What a key stands for."""
    try:
        return key.get()
    except Exception as error:
        raise InputError(
            f"This {key.fClassName} cannot be read ({cause(error)}). The file may be damaged."
        ) from error


def check_destination(path: Path, *, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a path that a new file must not, or cannot, take."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no directory {path.parent}.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give the name of a new file.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, which is never replaced. Choose another name.")
    except OSError as error:
        raise _unwritable(path, error) from None
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)


@contextmanager
def new_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """An empty draft beside `path`, which takes that name if the block succeeds."""
    draft = path.with_name(f".histgof-{uuid.uuid4().hex}.part")
    try:
        try:
            draft.touch(exist_ok=False)
            yield draft
            with draft.open("r+b") as stream:
                os.fsync(stream.fileno())
            if overwrite:
                draft.replace(path)
            else:
                _take_free_name(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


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
    return InputError(f"Cannot write {path}: {cause(error)}.")
