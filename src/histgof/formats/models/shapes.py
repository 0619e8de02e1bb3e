"""Find and read the histograms that the `shapes` lines of a datacard point to."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.paths import local_path
from histgof.adapters import read_cells
from histgof.adapters.binning.axes import in_range, without_flow
from histgof.binned import Axis
from histgof.display.text import counted
from histgof.errors import HistgofError, InputError
from histgof.formats.models.card import Card, Line, at_line
from histgof.formats.objects import StoredObject
from histgof.formats.reading import HistogramFile, open_file
from histgof.formats.root.keys import first_listed_cycle
from histgof.formats.root.listing import object_of_key
from histgof.notes import Note, Severity, Text, message_of


class Shape(NamedTuple):
    """A TH1 without its flow bins."""

    contents: Floats
    errors: Floats  # unchecked, since only autoMCStats uses them
    axis: Axis


class Shapes:
    """The templates of a card. Its files stay open as long as `resources`."""

    def __init__(self, card: Card, folder: Path, mass: str | None, resources: ExitStack) -> None:
        self._card, self._folder, self._mass, self._resources = card, folder, mass, resources
        self._files: dict[str, HistogramFile] = {}
        self._bins: dict[str, int] = {}  # by channel

    @property
    def paths(self) -> list[Path]:
        """The files that have been read."""
        return [file.path for file in self._files.values()]

    def is_counting(self, channel: str, process: str) -> bool:
        """Whether the process is one number in this channel, and not a histogram."""
        return not self._card.shapes or self._line(channel, process).words[3] == "FAKE"

    def has(self, channel: str, process: str, variation: str) -> bool:
        """Whether there is a template for this variation, such as "jesUp"."""
        if self.is_counting(channel, process) or len(self._line(channel, process).words) < 6:
            return False
        with at_line(line := self._line(channel, process)):
            file, name = self._locate(line, channel, process, variation)
        return name in file.objects

    def read(self, channel: str, process: str, variation: str = "") -> Shape:
        """The nominal template, or that of a variation."""
        subject = f"Channel {channel!r}, process {process!r}"
        subject += f", variation {variation!r}" if variation else ""
        if self.is_counting(channel, process):
            raise InputError(f"{subject}: a shape needs templates. Add a shapes line, or use lnN.")
        with at_line(line := self._line(channel, process)):
            try:
                file, name = self._locate(line, channel, process, variation)
                shape = _shape(self._stored(file, name), name)
                self.check_bins(channel, len(shape.contents), name)
            except HistgofError as error:
                why = message_of(error)
                raise InputError(Text("{subject}: {why}", subject=subject, why=why)) from None
        return shape

    def check_bins(self, channel: str, bins: int, name: str) -> None:
        """Refuse a number of bins that differs from the first in this channel, its data's."""
        if (wanted := self._bins.setdefault(channel, bins)) != bins:
            raise InputError(
                f"{name} has {counted(bins, 'bin')}, but the data of channel {channel!r} "
                f"have {wanted}. Give them the same binning."
            )

    def _line(self, channel: str, process: str) -> Line:
        for key in ((channel, process), (channel, "*"), ("*", process), ("*", "*")):
            if key in self._card.shapes:
                return self._card.shapes[key]
        raise InputError(
            f"No shapes line covers {process!r} in channel {channel!r}. Add one; for a counting "
            f"channel it is: shapes * {channel} FAKE"
        )

    def _locate(
        self, line: Line, channel: str, process: str, variation: str
    ) -> tuple[HistogramFile, str]:
        if variation and len(line.words) < 6:
            raise InputError("The line has no name for variations. Add $PROCESS_$SYSTEMATIC.")
        texts = [line.words[3], line.words[5 if variation else 4]]
        if ":" in texts[1]:
            raise InputError(
                f"{texts[1]} is in a RooWorkspace, which needs ROOT. Write TH1 templates instead."
            )
        if self._mass is None and "$MASS" in "".join(texts):
            raise InputError(Text("The line uses $MASS. Give `mass`."))
        values = {"CHANNEL": channel, "PROCESS": process, "SYSTEMATIC": variation}
        for key, value in (values | {"MASS": self._mass or ""}).items():
            texts = [text.replace(f"${key}", value) for text in texts]
        file, name = texts
        if file not in self._files:
            path = local_path(file)
            path = path if path.is_file() else self._folder / path
            self._files[file] = self._resources.enter_context(open_file(path))
        return self._files[file], name.strip("/")

    def _stored(self, file: HistogramFile, name: str) -> StoredObject:
        if name not in file.objects:
            raise InputError(
                f"{file.path} has no histogram {name!r}. Add it, or correct the names in the card."
            )
        stored = file.objects[name]
        if stored.key is None or (first := first_listed_cycle(stored.key)) is stored.key:
            return stored
        if not any(note.code == "older-cycle" for note in self._card.notes):
            template = (
                "{file} holds several versions of some templates, such as {name!r}. As in Combine, "
                "the one listed first is used, which is not the newest."
            )
            fields = {"file": file.path.name, "name": name}
            self._card.notes.append(Note("older-cycle", Severity.REMARK, template, **fields))
        return object_of_key(first)


def _shape(stored: StoredObject, name: str) -> Shape:
    cells = read_cells(stored.read())
    if len(cells.axes) != 1:
        raise InputError(f"{name} is a {stored.classname}. Unroll it into a TH1.")
    inside = in_range(cells.axes[0])
    # Combine works on copies in single precision, which large yields make visible.
    contents = cells.sumw[inside].astype(np.float32).astype(float)
    variances = np.abs(contents) if cells.sumw2 is None else cells.sumw2[inside]
    if (broken := ~np.isfinite(contents)).any():
        raise InputError(f"{name} has no valid number in bin {broken.argmax()}. Fill it again.")
    errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
    return Shape(contents, errors, without_flow(cells.axes[0]))
