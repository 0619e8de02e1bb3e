"""Numbers, notes and histograms as strict JSON, and back. Never change what a key means."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof.binned import Axis, Binned
from histgof.errors import HistgofError, InputError
from histgof.notes import Note, RowCases, Severity, Text, as_note

# JSON has no infinity. Python's float() and JavaScript's Number() both read these spellings.
INFINITY = "Infinity"
MINUS_INFINITY = "-Infinity"


def data_to_dict(data: Binned) -> dict[str, Any]:
    """A histogram in JSON's own types."""
    return {
        "sumw": encode(data.sumw),
        "sumw2": encode(data.sumw2),
        "n": encode(data.n),
        "n_source": str(data.n_source),
        "axes": [_axis_to_dict(axis) for axis in data.axes],
        "batch_axes": [_axis_to_dict(axis) for axis in data.batch_axes],
        "notes": [*map(str, data.notes)],
        **({"note_details": details} if (details := note_details(data.notes)) else {}),
        **({"name": data.name} if data.name else {}),
        **({} if data.mask is None else {"masked": np.flatnonzero(data.mask).tolist()}),
    }


def note_details(notes: Iterable[str]) -> list[dict[str, Any]]:
    """What programs need to know of each note, besides its sentence. A user's own has nothing."""

    def details(note: Note) -> dict[str, Any]:
        groups = note.cases.groups() if note.cases else []
        cases = [{"rows": list(rows), "pieces": list(case.pieces)} for rows, case in groups]
        kind = {"code": note.code, "severity": note.severity.value}
        return kind | {"pieces": list(note.pieces), "cases": cases}

    return [details(x) for x in map(as_note, notes) if x.code != "other" or x.cases]


def notes_from_record(record: JsonObject) -> tuple[str, ...]:
    """The notes, with their details. Those of format 1 are plain sentences."""
    sentences = record.texts("notes")
    if not record.has("note_details"):
        return sentences

    def note(details: JsonObject, wording: JsonObject) -> Note:
        if (severity := details.get("severity", str)) not in [x.value for x in Severity]:
            raise details.wrong("severity", "the severity of a note")
        text = Text.from_pieces(wording.texts("pieces") or [""])
        return Note(details.get("code", str), Severity(severity), "{text}", text=text)

    notes = {}
    for details in record.records("note_details"):
        whole = note(details, details)
        groups = [
            (case.numbers("rows").ravel().tolist(), note(details, case))
            for case in details.records("cases")
        ]
        whole.cases = RowCases.of_groups(groups) if groups else None
        notes[str(whole)] = whole
    return tuple(notes.get(sentence, sentence) for sentence in sentences)


def _axis_to_dict(axis: Axis) -> dict[str, Any]:
    return {
        "edges": encode(axis.edges),
        "labels": None if axis.labels is None else list(axis.labels),
        "title": axis.title,
        "underflow": bool(axis.underflow),
        "overflow": bool(axis.overflow),
        **({"name": axis.name} if axis.name else {}),
    }


def encode(values: Any) -> Any:
    """Numbers as nested lists, with NaN as None and infinities spelled out."""
    if values is None:
        return None
    array = np.asarray(values)
    if np.isfinite(array).all():
        return array.tolist()
    encoded = array.astype(object)
    encoded[np.isnan(array)] = None
    encoded[array == np.inf] = INFINITY
    encoded[array == -np.inf] = MINUS_INFINITY
    return encoded.tolist()


def data_from_record(data: JsonObject) -> Binned:
    """The histogram that `data_to_dict` wrote."""
    sumw, sumw2, n = data.numbers("sumw"), data.numbers("sumw2"), data.optional_numbers("n")
    axes, batch_axes = (tuple(map(_axis, data.records(key))) for key in ("axes", "batch_axes"))
    n_source, notes = data.get("n_source", str), notes_from_record(data)
    mask = None
    if data.has("masked"):
        mask = np.isin(np.arange(sumw.size), data.numbers("masked")).reshape(sumw.shape)
    if batch_axes and tuple(map(len, batch_axes)) != sumw.shape[:-1]:
        raise data.wrong("batch_axes", f"the axes of a batch of shape {sumw.shape[:-1]}")
    name = data.optional_text("name")
    try:
        return Binned(
            sumw,
            sumw2,
            n,
            axes=axes,
            batch_axes=batch_axes,
            n_source=n_source,
            notes=notes,
            name=name,
            mask=mask,
        )
    except HistgofError as error:
        raise _damaged(f"its data are no histogram ({error})") from None


def _axis(axis: JsonObject) -> Axis:
    edges = axis.optional_numbers("edges")
    if edges is not None and (edges.ndim != 1 or edges.size < 2):
        raise axis.wrong("edges", "a list of two or more numbers")
    return Axis(
        edges=None if edges is None else tuple(edges.tolist()),
        labels=axis.texts("labels") if edges is None else None,
        title=axis.get("title", str),
        underflow=axis.get("underflow", bool),
        overflow=axis.get("overflow", bool),
        name=axis.optional_text("name"),
    )


def _damaged(fault: str) -> InputError:
    return InputError(f"The stored result is damaged: {fault}. Run the test again to replace it.")


def _decode(value: object) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if value is None:
        return np.nan
    if isinstance(value, str) and value in (INFINITY, MINUS_INFINITY):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(value)
    return value


class JsonObject:
    """One JSON object, read with checks whose errors give the path to the fault."""

    def __init__(self, entries: object, path: str) -> None:
        if not isinstance(entries, Mapping):
            raise _damaged(f"{path.rstrip('.') or 'it'} is {reprlib.repr(entries)}, not a dict")
        self.entries = entries
        self.path = path

    def wrong(self, key: str, wanted: str) -> InputError:
        """The error for an entry that is not what is `wanted`."""
        return _damaged(f"{self.path}{key} is {reprlib.repr(self.entries[key])}, not {wanted}")

    def get(self, key: str, *kinds: type) -> Any:
        """An entry, of one of these types if any are given."""
        if key not in self.entries:
            raise _damaged(f"{self.path}{key} is missing")
        if kinds and type(self.entries[key]) not in kinds:
            raise self.wrong(key, f"of type {kinds[0].__name__}")
        return self.entries[key]

    def has(self, key: str) -> bool:
        """Whether there is an entry that is not null. Earlier formats lack some."""
        return self.entries.get(key) is not None

    def optional_text(self, key: str) -> str:
        """An entry that is a string; empty if there is none."""
        return str(self.get(key, str)) if self.has(key) else ""

    def record(self, key: str) -> JsonObject:
        """An entry that is an object."""
        return JsonObject(self.get(key), f"{self.path}{key}.")

    def records(self, key: str) -> list[JsonObject]:
        """An entry that is a list of objects."""
        return [JsonObject(x, f"{self.path}{key}[{i}].") for i, x in enumerate(self.get(key, list))]

    def texts(self, key: str) -> tuple[str, ...]:
        """An entry that is a list of strings."""
        if not all(isinstance(item, str) for item in self.get(key, list)):
            raise self.wrong(key, "a list of strings")
        return tuple(self.entries[key])

    def numbers(self, key: str, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
        """An entry that is a number or an array."""
        value = self.get(key)
        try:
            array = np.array(_decode(value))
            if array.dtype.kind != "i":
                array = array.astype(np.float64)
        except (TypeError, ValueError, OverflowError, RecursionError):
            raise self.wrong(key, "a number or a regular array of numbers") from None
        if shape is not None and array.shape != shape:
            raise self.wrong(key, f"an array of shape {shape}" if shape else "one number")
        return array

    def optional_numbers(
        self, key: str, shape: tuple[int, ...] | None = None
    ) -> NDArray[Any] | None:
        """As `numbers`, or None for null."""
        return None if self.get(key) is None else self.numbers(key, shape)
