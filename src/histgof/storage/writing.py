"""Write histograms and their results to a new ROOT file."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from histgof._util.faults import cause
from histgof._util.new_files import check_destination, new_file
from histgof._util.paths import PathLike, local_path
from histgof.adapters.histograms.from_root import is_pyroot, is_uproot
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    UHI_SUFFIX,
    newest_keys,
    open_root,
    read_object,
)
from histgof.formats.root.sizes import check_record_size
from histgof.storage.attachment import current_record
from histgof.storage.conversion import to_root, to_uhi_text
from histgof.storage.copying import can_copy, copy_keys, is_copy, originals, source_of
from histgof.storage.reading import mismatch, names_with_results, read_record
from histgof.storage.record import ATTRIBUTE


@dataclass(frozen=True)
class Item:
    """A histogram to write, the text of its record and, if an open file holds it, its key."""

    histogram: Any
    digest: str
    record: str
    key: Any | None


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
        Histograms that `attach` has given results, by name in the file: "mass" or "signal/mass".
    overwrite
        Whether to replace an existing file. One that a histogram was read from is never replaced,
        nor one with results that are damaged or in a newer format.

    Raises
    ------
    InputError
        If a histogram has no results for its present contents, or the file cannot be written.
    """
    path = local_path(path)
    _check(histograms)
    check_names(histograms)
    digests = {name: _digest_of_tested(name, h) for name, h in histograms.items()}
    sources = {source for h in histograms.values() if (source := source_of(h))}
    check_root_destination(path, overwrite=overwrite, inputs=sources)
    with originals(histograms, digests) as keys:
        items = {
            name: Item(h, digests[name], vars(h)[ATTRIBUTE], keys.get(name))
            for name, h in histograms.items()
        }
        write_items(path, items, overwrite=overwrite)


def check_root_destination(path: Path, *, overwrite: bool, inputs: Iterable[Path]) -> None:
    """As `check_destination`, and never a file with results that this version cannot read."""
    check_destination(path, overwrite=overwrite, inputs=inputs)
    with ExitStack() as stack:
        try:
            keys = newest_keys(stack.enter_context(open_root(path)))
        except InputError:
            return  # no ROOT file, so no results
        for name in names_with_results(keys):
            try:
                read_record(keys, name)
            except InputError as error:
                raise InputError(
                    f"{path} holds results that cannot be read, so it is not replaced. "
                    f"Choose another name, or delete the file yourself. {error}"
                ) from None


def write_items(path: Path, items: Mapping[str, Item], *, overwrite: bool) -> None:
    """Write a file whose names and destination have been checked."""
    for name, item in items.items():
        check_record_size(name, len(item.record))
    with new_file(path, overwrite=overwrite) as draft:
        _write(draft, items)
        _verify(draft, items)


def _check(histograms: object) -> None:
    if not isinstance(histograms, Mapping):
        raise InputTypeError(
            f"histograms is a {type(histograms).__name__}. Give a dict such as {{'mass': h}}."
        )
    if not histograms:
        raise InputError("histograms is empty. Give a dict such as {'mass': h}.")


def check_names(names: Collection[Any]) -> None:
    """Refuse names that the histograms of one ROOT file cannot have."""
    for name in names:
        if not isinstance(name, str) or "" in name.split("/") or ";" in name:
            raise InputError(
                f"{name!r} cannot name a histogram in a ROOT file. "
                "Give text such as 'mass' or 'signal/mass', without ';'."
            )
        if any(part.endswith((RESULTS_SUFFIX, UHI_SUFFIX)) for part in name.split("/")):
            raise InputError(f"{name!r} has an ending that marks results. Choose another name.")
        directories = accumulate(name.split("/")[:-1], "{}/{}".format)
        if clash := [directory for directory in directories if directory in names]:
            raise InputError(f"{clash[0]!r} names both a histogram and a directory. Rename one.")


def _digest_of_tested(name: str, h: Any) -> str:
    if (record := current_record(h)) is None:
        raise InputError(
            f"{name} has no results for its present contents. "
            "Call attach(h, gof(h, p0)) on this very object first."
        )
    return record.digest


def _write(draft: Path, items: Mapping[str, Item]) -> None:
    import uproot

    with draft.open("r+b") as stream, uproot.recreate(stream) as out:
        for place, group in _by_place(items).items():
            directory = out.mkdir(place) if place else out
            held = {n: i.key for n, i in group.items() if i.key and can_copy(i.key, i.histogram, n)}
            copied = copy_keys(directory, held)
            objects: dict[str, Any] = {}
            for name, item in group.items():
                if name not in copied:
                    objects |= _objects(item.histogram, name)
                objects[name + RESULTS_SUFFIX] = item.record
            # One update writes the streamers once, not once for each object.
            directory.update(objects)


def _by_place(items: Mapping[str, Item]) -> dict[str, dict[str, Item]]:
    """Uproot cannot follow a path through a directory with a colon: start below the last one."""
    groups: dict[str, dict[str, Item]] = defaultdict(dict)
    for name, item in items.items():
        split = re.fullmatch(r"(.*:[^/]*)/(.*)", name, re.DOTALL)
        groups[split[1] if split else ""][split[2] if split else name] = item
    return groups


def _objects(h: Any, name: str) -> dict[str, Any]:
    """What stands for `h` in the file, where it cannot be copied."""
    import uproot

    if is_uproot(h) or is_pyroot(h):
        try:
            uproot.to_writable(h).serialize(name=name.rpartition("/")[2])
        except Exception as error:
            raise InputError(
                f"uproot cannot write {name} anew ({cause(error)}). It can copy the newest cycle "
                "of a histogram from a local file, if its name and contents stay as they are there."
            ) from error
        return {name: h}
    beside = {name + UHI_SUFFIX: to_uhi_text(h, name)} if hasattr(h, "_to_uhi_") else {}
    return {name: to_root(h, name), **beside}


def _verify(draft: Path, items: Mapping[str, Item]) -> None:
    try:
        with open_root(draft) as top:
            changed = next(_changed(newest_keys(top), items), None)
    except HistgofError as error:
        raise InputError(f"Nothing was written, as the file does not read back. {error}") from None
    if changed is not None:
        raise InputError(
            f"Nothing was written, as {changed} does not read back from a ROOT file unchanged. "
            "Leave it out, or save it by pickle, which keeps attached results."
        )


def _changed(keys: dict[str, Any], items: Mapping[str, Item]) -> Iterator[str]:
    # Decoding is slow. Once one copy of a class has been decoded, equal bytes vouch for the rest.
    decoded = set()
    for name, item in items.items():
        key, record = keys.get(name), keys.get(name + RESULTS_SUFFIX)
        if key is None or record is None or read_object(record) != item.record:
            yield name
            continue
        kind = (item.key.file, key.fClassName) if item.key and is_copy(key, item.key) else None
        if (kind is None or kind not in decoded) and mismatch(key, item.digest):
            yield name
        decoded.add(kind)
