"""What histgof says to its users, as strings that also carry data for programs.

Code tells notes apart by their `code` and `severity`, and never by their wording.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from string import Formatter
from typing import Any, Self


class Severity(Enum):
    """What a note means for the p-value beside it."""

    REFUSAL = "refusal"  # the method does not apply to this input
    FAILURE = "failure"  # it applies, but has no answer
    DOUBT = "doubt"  # the p-value cannot be trusted
    APPROXIMATION = "approximation"  # a doubt about the asymptotic distribution, which toys lift
    REMARK = "remark"  # the p-value stands, but this could change a decision
    DETAIL = "detail"  # kept for the record, and left out of printed summaries

    @property
    def casts_doubt(self) -> bool:
        """Whether a result with such a note is doubtful."""
        return self in (Severity.DOUBT, Severity.APPROXIMATION)


class Text(str):
    """A sentence that knows which of its words are Python arguments, so the command can show flags.

    The template marks arguments with backticks, and takes everything else through `{fields}`.
    Fields are never searched for markup, so a user's own text must come in through one.

    >>> text = Text("{name} needs `n`.", name="`a`")
    >>> print(text, text.spelled(lambda argument: f"--{argument}"))
    `a` needs n. `a` needs --n.
    """

    pieces: tuple[str, ...]  # plain text and arguments by turns, beginning with plain text

    def __new__(cls, template: str, /, **fields: Any) -> Self:
        """Fill the fields of `template`. One that is a `Text` keeps its own arguments."""
        pieces = [""]
        for place, part in enumerate(template.split("`")):
            if place % 2:
                pieces += [part.format_map(fields), ""]
                continue
            for literal, name, spec, conversion in _parsed(part):
                first, *others = _field(fields[name], spec, conversion) if name else ("",)
                pieces[-1] += literal + first
                pieces += others
        return cls.from_pieces(pieces)

    @classmethod
    def from_pieces(cls, pieces: Iterable[str]) -> Self:
        """The text that has these `pieces`."""
        pieces = tuple(pieces)
        text = str.__new__(cls, "".join(pieces))
        text.pieces = pieces
        return text

    def spelled(self, spell: Callable[[str], str]) -> Self:
        """The same, with each argument written as `spell` says."""
        text = self.from_pieces(spell(x) if i % 2 else x for i, x in enumerate(self.pieces))
        vars(text).update(vars(self) | vars(text))
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_pieces, (self.pieces,), vars(self)


class Note(Text):
    """A sentence about a histogram or its test."""

    code: str
    severity: Severity
    cases: RowCases | None = None  # None if it is true of every row of a batch, as it stands

    def __new__(cls, code: str, severity: Severity, template: str, /, **fields: Any) -> Self:
        """`code` is a short name in lower case, such as "dropped-bins"."""
        note = super().__new__(cls, template, **fields)
        note.code, note.severity = code, severity
        return note

    def about(self, subject: str) -> Note:
        """The same note, headed by the rows or the histogram that it is true of."""
        heading = as_text(subject).pieces

        def headed(note: Note) -> Note:
            joint = f"{heading[-1]}: {note.pieces[0]}"
            return note._with((*heading[:-1], joint, *note.pieces[1:]), note.severity)

        return self._changed(headed)

    def as_doubt(self) -> Note:
        """The same note, as one that makes a result doubtful."""
        return self._changed(lambda note: note._with(note.pieces, Severity.DOUBT))

    def without_advice(self) -> Note:
        """The same note up to its semicolon, for where what follows could not be done."""

        def cut(note: Note) -> Note:
            last = max((i for i, x in enumerate(note.pieces) if "; " in x), default=None)
            if last is None:
                return note._with(note.pieces, note.severity)
            end = note.pieces[last].rpartition("; ")[0]
            return note._with((*note.pieces[:last], f"{end}."), note.severity)

        return self._changed(cut)

    def in_rows(self, rows: Sequence[int], wording: Callable[[int], Note] | None = None) -> Note:
        """The same note, true of these rows of a flattened batch alone, which must be in order.

        `wording` gives the note of each row, if they differ. A note that is true of no row is
        about the batch as a whole.
        """
        note = self._with(self.pieces, self.severity)
        note.cases = RowCases(rows, wording or self._with(self.pieces, self.severity))
        return note

    def for_row(self, row: int) -> list[Note]:
        """How the note reads for one row of a flattened batch; nothing if it is not true of it."""
        if self.cases is None:
            return [self]
        return [self.cases.of_row(row)] if row in self.cases else []

    def _with(self, pieces: Iterable[str], severity: Severity) -> Note:
        note = Note.from_pieces(pieces)
        note.code, note.severity = self.code, severity
        return note

    def _changed(self, change: Callable[[Note], Note]) -> Note:
        note = change(self)
        note.cases = self.cases and self.cases.changed(change)
        return note

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(groups := state.get("cases"), tuple):  # as earlier versions pickled them
            self.cases = RowCases.of_groups(groups) if groups else None


@dataclass(frozen=True, eq=False)
class RowCases:
    """The rows of a batch that a note is true of, and how it reads for each.

    A function words a row only when that is looked at, so a batch of any size can afford to keep
    the bins and figures of every row.
    """

    rows: Sequence[int]
    wording: Note | Callable[[int], Note]

    @classmethod
    def of_groups(cls, groups: Sequence[tuple[Sequence[int], Note]]) -> RowCases:
        """The inverse of `groups`."""
        by_row = {row: note for rows, note in groups for row in rows}
        return cls(sorted(by_row), groups[0][1] if len(groups) == 1 else by_row.__getitem__)

    def groups(self) -> list[tuple[Sequence[int], Note]]:
        """Each wording, after the rows that have it."""
        if isinstance(self.wording, Note):
            return [(self.rows, self.wording)]
        by_wording: dict[Note, list[int]] = {}
        for row in self.rows:
            by_wording.setdefault(self.wording(row), []).append(row)
        return [(rows, note) for note, rows in by_wording.items()]

    def of_row(self, row: int) -> Note:
        """The wording for one of the rows."""
        return self.wording if isinstance(self.wording, Note) else self.wording(row)

    def changed(self, change: Callable[[Note], Note]) -> RowCases:
        """The same rows, with each wording changed."""
        if isinstance(self.wording, Note):
            return RowCases(self.rows, change(self.wording))
        return RowCases(self.rows, lambda row: change(self.of_row(row)))

    def __contains__(self, row: int) -> bool:
        place = bisect_left(self.rows, row)
        return place < len(self.rows) and self.rows[place] == row

    def __reduce__(self) -> tuple[Any, ...]:
        return RowCases.of_groups, (self.groups(),)


def as_text(text: str) -> Text:
    """Any string as a `Text`. A plain one has no arguments."""
    return text if isinstance(text, Text) else Text.from_pieces([text])


def as_note(text: str) -> Note:
    """Any string as a `Note`. A plain one, such as a user's own, is a remark."""
    return text if isinstance(text, Note) else Note("other", Severity.REMARK, "{text}", text=text)


def message_of(error: BaseException) -> Text:
    """What an exception says, with its arguments still marked if it was given a `Text`."""
    given = error.args[0] if len(error.args) == 1 else None
    return given if isinstance(given, Text) else as_text(str(error))


@lru_cache(maxsize=1024)  # a file of thousands of histograms uses a few templates over and over
def _parsed(template: str) -> list[tuple[str, str | None, str | None, str | None]]:
    return list(Formatter().parse(template))


def _field(value: Any, spec: str | None, conversion: str | None) -> tuple[str, ...]:
    if isinstance(value, Text) and not (spec or conversion):
        return value.pieces
    return (
        format(Formatter().convert_field(value, conversion) if conversion else value, spec or ""),
    )
