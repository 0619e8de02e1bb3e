"""List the objects of a ROOT file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from histgof.errors import InputError
from histgof.formats.objects import Kind, Listing, StoredObject, unusable
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    UHI_SUFFIX,
    is_directory,
    newest_keys,
    open_root,
    read_object,
    truncation,
)

_KINDS = {"TProfile": Kind.PROFILE, "TEfficiency": Kind.EFFICIENCY, "TH[123n]": Kind.HISTOGRAM}
_TREE = re.compile(r"TTree|TNtuple|.*RNTuple")


@contextmanager
def open_listing(path: Path) -> Iterator[Listing]:
    """Every object in the file, except the records that histgof keeps beside histograms."""
    with open_root(path) as top:
        objects = {
            name: object_of_key(key)
            for name, key in newest_keys(top).items()
            if not name.endswith((RESULTS_SUFFIX, UHI_SUFFIX))
        }
        if not objects:
            raise InputError(
                f"{path} holds no objects. If its writer was stopped, ROOT may recover some."
            )
        yield Listing(objects, truncation(top.file))


def object_of_key(key: Any) -> StoredObject:
    """What a key stands for."""
    classname = key.fClassName
    if is_directory(key):  # listed only where its contents could not be
        return StoredObject(Kind.DAMAGED, classname, key.fTitle, partial(_refuse_directory, key))
    for pattern, kind in _KINDS.items():
        if re.match(pattern, classname):
            return StoredObject(kind, classname, key.fTitle, partial(read_object, key), key)
    remedy = " Fill a histogram from its events." if _TREE.match(classname) else ""
    return unusable(classname, key.fTitle, f"This is a {classname}, not a histogram.{remedy}")


def _refuse_directory(key: Any) -> None:
    read_object(key)
    raise InputError("This directory cannot be listed. The file may be damaged.")
