"""Create files whole or not at all, and never in place of an input."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from histgof._util.faults import cause
from histgof.errors import InputError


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
