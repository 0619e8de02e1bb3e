"""The one rule for every file that histgof writes: nothing that a user had is lost.

- A file that is known to be an input is never replaced.
- Any other file is replaced only if the user has said so.
- If that file holds something that histgof did not write, it is kept beside the new one.
"""

from __future__ import annotations

import contextlib
import inspect
import os
import shutil
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from histgof._util.phrases import cause
from histgof.display.text import printable
from histgof.errors import InputError
from histgof.storage.authorship import is_own_output, is_own_page


def _warn(message: str) -> None:
    """Point the warning at the user's own call."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe()))
    own = str(Path(__file__).parents[1]), contextlib.__file__
    level = 1 + sum(1 for _ in takewhile(lambda file: file.startswith(own), files))
    warnings.warn(printable(message), stacklevel=level)


class Destination:
    """The path of a new file. Making one raises InputError at once if it must not be written.

    `warn` is told where an old file was kept. A page may replace an earlier one unasked.
    """

    def __init__(
        self,
        path: Path,
        *,
        overwrite: bool,
        inputs: Iterable[Path] = (),
        is_page: bool = False,
        warn: Callable[[str], None] = _warn,
    ) -> None:
        self.path, self._warn = path, warn
        try:
            if not path.parent.is_dir():
                raise InputError(f"Cannot write {path}: there is no directory {path.parent}.")
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file. Give the name of a new file.")
            if path.exists() and any(x.exists() and path.samefile(x) for x in inputs):
                raise InputError(
                    f"{path} is an input, which is never replaced. Choose another name."
                )
            self._replaces = overwrite or (is_page and is_own_page(path))
            if os.path.lexists(path) and not self._replaces:
                raise _exists(path)
            # Only a trial write reveals read-only mounts, quotas and access lists.
            with _draft(path) as trial:
                trial.write_bytes(b"0")
        except OSError as error:
            raise unwritable(path, error) from None

    @contextmanager
    def creating(self) -> Iterator[Path]:
        """An empty draft beside the path, which takes its name if the block succeeds."""
        try:
            with _draft(self.path) as draft:
                yield draft
                with draft.open("r+b") as stream:
                    os.fsync(stream.fileno())
                kept = self._put_in_place(draft)
        except OSError as error:
            raise unwritable(self.path, error) from None
        if kept:
            self._warn(f"{self.path} held data that histgof did not write. It is kept as {kept}.")

    def _put_in_place(self, draft: Path) -> Path | None:
        """Give the draft its name. Returns the new name of an old file that had to be kept."""
        if not self._replaces:
            if not _add_name(draft, self.path):
                raise _exists(self.path)
            return None
        with suppress(OSError):  # a private file stays private
            shutil.copymode(self.path, draft)
        kept = None
        # Replacing a link leaves the file that it points to.
        if self.path.exists() and not (self.path.is_symlink() or is_own_output(self.path, draft)):
            # With its own ending, it would be taken in by a pattern such as *.root.
            names = (Path(f"{self.path}.bak{number if number > 1 else ''}") for number in count(1))
            kept = next(name for name in names if _add_name(self.path, name))
        try:
            draft.replace(self.path)
        except BaseException:
            if kept:
                kept.replace(self.path)
                kept.unlink(missing_ok=True)  # renaming a hard link onto its twin does nothing
            raise
        return kept


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".histgof-{uuid.uuid4().hex}.part")
    try:
        draft.touch(exist_ok=False)
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _add_name(file: Path, name: Path) -> bool:
    """Give the file this name, unless it is taken. It may lose the name that it had."""
    try:
        # Unlike a rename, a link fails if another process has taken the name meanwhile.
        name.hardlink_to(file)
    except OSError:
        if os.path.lexists(name):
            return False
        file.replace(name)  # this file system has no hard links
    return True


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path} exists. Choose another name, or replace it with --overwrite "
        "(overwrite=True in Python)."
    )


def unwritable(path: Path, error: OSError) -> InputError:
    """The error to raise when writing to `path` has failed."""
    return InputError(f"Cannot write {path}: {cause(error)}. Choose another place.")
