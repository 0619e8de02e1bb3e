"""Write histograms and their results to a new ROOT file."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any
from uuid import UUID

from histgof._util.paths import PathLike, local_path
from histgof.adapters.from_root import is_uproot
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.formats.reading import origin_of
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    UHI_SUFFIX,
    check_record_size,
    newest_keys,
    open_root,
    read_object,
)
from histgof.result import Result
from histgof.storage.attachment import own_record
from histgof.storage.authorship import seal
from histgof.storage.destination import Destination
from histgof.storage.reading import (
    file_path,
    file_uuid,
    mismatch,
    original_keys,
    parse_record,
    record_in_file,
)
from histgof.storage.record import ResultsRecord, digest, digest_of_bytes
from histgof.storage.root_objects import (
    KeyWriter,
    serialised,
    storable,
    stored_bytes,
    to_uhi_text,
    unpacked_bytes,
)


def write_results(
    path: PathLike, histograms: Mapping[str, Any], *, overwrite: bool = False
) -> None:
    """Write a new ROOT file of histograms, each with its attached results beside it.

    The file is read back and checked before it takes its name, so it appears whole or not at all.

    Parameters
    ----------
    path
        The file to create.
    histograms
        Histograms by their name in the file, such as "mass" or "signal/mass". Those without
        results are written too.
    overwrite
        Whether to replace an existing file. One that any of the histograms was read from is never
        replaced. One that holds data that histgof did not write is kept, with ".bak" added.

    Raises
    ------
    InputError
        If a histogram has changed since its results were attached, or the file cannot be written.

    Warns
    -----
    UserWarning
        To say where an old file was kept.

    Examples
    --------
    >>> import hist, histgof
    >>> h = hist.Hist.new.Regular(4, 0, 1).Double()
    >>> h[...] = [120, 105, 95, 80]
    >>> histgof.attach(h, histgof.gof(h, "uniform"))
    >>> histgof.write_results("checked.root", {"muons/phi": h}, overwrite=True)
    >>> list(histgof.read_results("checked.root"))
    ['muons/phi']
    """
    _check_mapping(histograms)
    records = {name: _record_of(name, h) for name, h in histograms.items()}
    path = local_path(path)
    destination = Destination(path, overwrite=overwrite, inputs=_inputs(histograms.values(), path))
    with original_keys(histograms) as keys, results_file(destination) as file:
        for name, h in histograms.items():
            file.add(name, h, records[name], key=keys.get(name))


def _inputs(histograms: Iterable[Any], output: Path) -> set[Path]:
    """The files that the histograms were read from, as far as that is known."""
    uuid_of, inputs = cache(_uuid_of), set()
    for h in histograms:
        path, uuid = origin_of(h) or file_path(h), file_uuid(h)
        # The name that a ROOT file was opened by may no longer lead to it, but its UUID tells.
        if uuid and uuid.int and uuid == uuid_of(output) and not (path and uuid == uuid_of(path)):
            inputs.add(output)
        if path:
            inputs.add(path)
    return inputs


def _uuid_of(path: Path) -> UUID | None:
    with suppress(InputError), open_root(path) as top:
        return UUID(bytes=top.file.uuid.bytes)
    return None


def _check_mapping(histograms: Any) -> None:
    if not isinstance(histograms, Mapping):
        raise InputTypeError(
            f"histograms is a {type(histograms).__name__}. Give a dict such as {{'mass': h}}."
        )
    if not histograms:
        raise InputError("histograms is empty. Give a dict such as {'mass': h}.")
    for name in histograms:
        if not isinstance(name, str) or "" in name.split("/") or ";" in name:
            raise InputError(
                f"{name!r} cannot name a histogram in a ROOT file. "
                "Give text such as 'mass' or 'signal/mass', without ';'."
            )
        if any(part.endswith((RESULTS_SUFFIX, UHI_SUFFIX)) for part in name.split("/")):
            raise InputError(f"{name!r} has an ending that marks results. Choose another name.")
        directories = accumulate(name.split("/")[:-1], "{}/{}".format)
        if clash := [directory for directory in directories if directory in histograms]:
            raise InputError(f"{clash[0]!r} names both a histogram and a directory. Rename one.")


def _record_of(name: str, h: Any) -> ResultsRecord:
    contents, record = digest(h), own_record(h)
    if record and record.digest != contents:
        raise InputError(
            f"{name} has no results for its present contents, only for earlier ones. Test it "
            "again and attach that result, or discard the old ones with del h.histgof."
        )
    return record or record_in_file(h) or ResultsRecord.of(contents, ())


@contextmanager
def results_file(destination: Destination) -> Iterator[ResultsFile]:
    """A file to add histograms to. It takes its name when the block ends without an error."""
    import uproot

    with destination.creating() as draft:
        with draft.open("r+b") as stream, uproot.recreate(stream) as top:
            yield (file := ResultsFile(KeyWriter(top)))
        seal(draft)
        file.verify(draft)


class ResultsFile:
    """A ROOT file that is being written. It keeps no histogram in memory."""

    def __init__(self, keys: KeyWriter) -> None:
        self._keys = keys
        self._to_decode: dict[str, str] = {}  # the digest that each must have when read back
        self._siblings: dict[Any, dict[str, Any]] = {}  # the keys of each source directory
        self.dropped: list[str] = []  # histograms whose earlier results were stale or unreadable

    @property
    def names(self) -> Collection[str]:
        """The paths written so far."""
        return self._keys.checksums.keys()

    def add_tested(self, name: str, h: Any, results: Iterable[Result], key: Any) -> None:
        """Write an object of any input file, in the nearest form that a ROOT file can hold."""
        name, results = self._usable_name(name), tuple(results)
        if copied := _can_copy(key, name):
            h = h if is_uproot(h) else read_object(key)
        else:
            h = storable(h, name, results[-1].data if results else None)
        try:
            contents = digest(h)
        except HistgofError:  # a profile, an efficiency or a huge THnSparse
            contents = digest_of_bytes(unpacked_bytes(key) if copied else serialised(h, name)[1])
        self.add(name, h, ResultsRecord.of(contents, results), key=key)

    def _usable_name(self, name: str) -> str:
        """A path like `name` that this file can take: other formats and lists allow more."""
        *places, last = [part.replace(";", "_") for part in name.split("/") if part] or ["_"]
        path = ""
        for place in places:
            path += place
            while path in self.names:
                path += "_"
            path += "/"
        path += last
        while not self._keys.is_free(path) or path.endswith((RESULTS_SUFFIX, UHI_SUFFIX)):
            path += "_"
        return path

    def add(self, name: str, h: Any, record: ResultsRecord, *, key: Any = None) -> None:
        """Write a histogram and its record.

        With the `key` that it was read from, it is copied, and so are its earlier results.
        """
        earlier = key and self._earlier_record(name, key, record.digest)
        record = record.after(earlier)
        if _can_copy(key, name):
            if self._keys.copy(name, key):
                self._to_decode[name] = record.digest
            if earlier and (uhi := self._beside(key, UHI_SUFFIX)):
                self._keys.copy(name + UHI_SUFFIX, uhi)
        else:
            writable, data = serialised(h, name)
            self._keys.write(name, writable, data, str(writable.member("fTitle")))
            self._to_decode[name] = record.digest
            if hasattr(h, "_to_uhi_"):
                self._keys.write_text(name + UHI_SUFFIX, to_uhi_text(h, name), "UHI JSON")
        if record.results:
            check_record_size(name, len(text := record.text()))
            self._keys.write_text(name + RESULTS_SUFFIX, text, record.title())

    def _earlier_record(self, name: str, key: Any, contents: str) -> ResultsRecord | None:
        if (beside := self._beside(key, RESULTS_SUFFIX)) is None:
            return None
        with suppress(InputError):
            if (record := parse_record(beside, name)).digest == contents:
                return record
        self.dropped.append(name)
        return None

    def _beside(self, key: Any, suffix: str) -> Any | None:
        if (directory := id(key.parent)) not in self._siblings:
            oldest_first = sorted(key.parent._keys, key=lambda sibling: abs(sibling.fCycle))
            self._siblings[directory] = {sibling.fName: sibling for sibling in oldest_first}
        return self._siblings[directory].get(key.fName + suffix)

    def verify(self, draft: Path) -> None:
        """Read the closed file back, and refuse it unless it holds what was written."""
        try:
            with open_root(draft) as top:
                keys = newest_keys(top)
                changed = next((name for name in self.names if self._differs(name, keys)), None)
        except HistgofError as error:
            raise InputError(
                f"Nothing was written, as the file does not read back. {error}"
            ) from None
        if changed is not None:
            raise InputError(
                f"Nothing was written, as {changed} does not read back from a ROOT file unchanged. "
                "Leave it out, or save it by pickle, which keeps attached results."
            )

    def _differs(self, name: str, keys: dict[str, Any]) -> bool:
        if name not in keys or zlib.crc32(stored_bytes(keys[name])) != self._keys.checksums[name]:
            return True
        return name in self._to_decode and bool(mismatch(keys[name], self._to_decode[name]))


def _can_copy(key: Any, name: str) -> bool:
    return bool(key) and key.fName == name.rpartition("/")[2]
