"""Write histograms and their results to a new ROOT file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from histgof.adapters.from_root import is_pyroot, is_uproot
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.storage.attachment import current_record
from histgof.storage.conversion import to_root, to_uhi_text
from histgof.storage.copying import copy_originals, source_of
from histgof.storage.files import (
    PathLike,
    cause,
    check_destination,
    local_path,
    new_file,
)
from histgof.storage.reading import read_results
from histgof.storage.record import ATTRIBUTE, RESULTS_SUFFIX, UHI_SUFFIX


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
        Whether to replace an existing file. One that a histogram was read from is never replaced.

    Raises
    ------
    InputError
        If a histogram has no results for its present contents, or the file cannot be written.
    """
    path = local_path(path)
    _check(histograms)
    sources = {source for h in histograms.values() if (source := source_of(h))}
    check_destination(path, overwrite=overwrite, inputs=sources)
    with new_file(path, overwrite=overwrite) as draft:
        _write(draft, histograms)
        _verify(draft, histograms)


def _check(histograms: object) -> None:
    if not isinstance(histograms, Mapping):
        raise InputTypeError(
            f"histograms is a {type(histograms).__name__}. Give a dict such as {{'mass': h}}."
        )
    if not histograms:
        raise InputError("histograms is empty. Give a dict such as {'mass': h}.")
    for name, h in histograms.items():
        if not isinstance(name, str) or "" in name.split("/") or ";" in name:
            raise InputError(
                f"{name!r} cannot name a histogram in a ROOT file. "
                "Give text such as 'mass' or 'signal/mass', without ';'."
            )
        if any(part.endswith((RESULTS_SUFFIX, UHI_SUFFIX)) for part in name.split("/")):
            raise InputError(f"{name!r} has an ending that marks results. Choose another name.")
        if clash := [p for p in map(str, PurePosixPath(name).parents) if p in histograms]:
            raise InputError(f"{clash[0]!r} names both a histogram and a directory. Rename one.")
        if current_record(h) is None:
            raise InputError(
                f"{name} has no results for its present contents. "
                "Call attach(h, gof(h, p0)) on this very object first."
            )


def _write(draft: Path, histograms: Mapping[str, Any]) -> None:
    import uproot

    with draft.open("r+b") as stream, uproot.recreate(stream) as out:
        copied = copy_originals(out, histograms)
        objects: dict[str, Any] = {}
        for name, h in histograms.items():
            if name not in copied:
                objects |= _objects(h, name)
            objects[name + RESULTS_SUFFIX] = vars(h)[ATTRIBUTE]
        # One update writes the streamers and each directory once, not once for each object.
        out.update(objects)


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


def _verify(draft: Path, histograms: Mapping[str, Any]) -> None:
    try:
        stored = read_results(draft)
    except HistgofError as error:
        raise InputError(f"Nothing was written, as the file does not read back. {error}") from None
    for name in histograms:
        if name not in stored or not stored[name].matches:
            raise InputError(
                f"Nothing was written, as {name} does not read back from a ROOT file unchanged. "
                "Leave it out, or save it by pickle, which keeps attached results."
            )
