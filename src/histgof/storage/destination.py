"""Decide whether a file of results may replace an existing ROOT file.

The decision rests on what that file holds, so it does not matter how a histogram was read.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from uuid import UUID

from histgof._util.new_files import check_destination
from histgof._util.phrases import first_few
from histgof.errors import InputError
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    UHI_SUFFIX,
    key_of_cycle,
    newest_keys,
    open_root,
)
from histgof.formats.root.listing import object_of_key
from histgof.storage.reading import names_with_results, read_record


class Destination:
    """The path of a new file of results. Creating one raises InputError if it cannot be used."""

    def __init__(
        self,
        path: Path,
        *,
        overwrite: bool,
        inputs: Iterable[Path],
        input_uuids: Collection[UUID | None] = (),
    ) -> None:
        check_destination(path, overwrite=overwrite, inputs=inputs)
        self.path, self.overwrite = path, overwrite
        self._others: list[str] = []
        with ExitStack() as stack:
            try:
                keys = newest_keys(top := stack.enter_context(open_root(path)))
            except InputError:
                return  # there is no ROOT file to protect
            if top.file.uuid.int and top.file.uuid in input_uuids:  # some writers leave it zero
                raise InputError(
                    f"{path} is an input, or a copy of one, which is never replaced. "
                    "Choose another name."
                )
            self._check_records(keys)
            self._others = [
                name if _is_one_histogram(key) else f"{name};{key.fCycle}"
                for name, key in keys.items()
                if not name.endswith((RESULTS_SUFFIX, UHI_SUFFIX))
                and name + RESULTS_SUFFIX not in keys
            ]

    def check_nothing_is_lost(self, names: Collection[str]) -> None:
        """Refuse if the old file has objects without results that are not among `names`."""
        if lost := [name for name in self._others if name not in names]:
            raise InputError(
                f"{self.path} holds other objects, which would be lost ({first_few(lost)}), so it "
                "is not replaced. Choose another name, or delete the file yourself."
            )

    def _check_records(self, keys: dict[str, Any]) -> None:
        try:
            for name in names_with_results(keys):
                read_record(keys, name)
        except InputError as error:
            raise InputError(
                f"{self.path} holds results that cannot be read, so it is not replaced. "
                f"Choose another name, or delete the file yourself. {error}"
            ) from None


def _is_one_histogram(key: Any) -> bool:
    """Whether a histogram of the same name would take the place of all that this name holds."""
    older = (key_of_cycle(key, cycle) for cycle in range(1, key.fCycle))
    return object_of_key(key).kind.has_bins and not any(older)
