"""What histgof says to its users, as strings that also carry data for programs.

Code tells notes apart by their `code` and `severity`, and never by their wording.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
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
            for literal, name, spec, conversion in Formatter().parse(part):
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
    # If it is true of only some rows of a batch: those rows, and how the note reads for each.
    cases: tuple[tuple[Sequence[int], Note], ...] = ()

    def __new__(cls, code: str, severity: Severity, template: str, /, **fields: Any) -> Self:
        """`code` is a short name in lower case, such as "dropped-bins"."""
        note = super().__new__(cls, template, **fields)
        note.code, note.severity = code, severity
        return note

    def about(self, subject: str) -> Note:
        """The same note, headed by the rows or the histogram that it is true of."""
        note = Note(self.code, self.severity, "{subject}: {note}", subject=subject, note=self)
        note.cases = tuple((rows, case.about(subject)) for rows, case in self.cases)
        return note

    def as_doubt(self) -> Note:
        """The same note, as one that makes a result doubtful."""
        note = Note(self.code, Severity.DOUBT, "{note}", note=self)
        note.cases = tuple((rows, case.as_doubt()) for rows, case in self.cases)
        return note

    def only_in(self, rows: Iterable[int]) -> Note:
        """The same note, true of these rows of a flattened batch alone."""
        note = Note(self.code, self.severity, "{note}", note=self)
        note.cases = ((tuple(map(int, rows)), self),)
        return note

    def for_row(self, row: int) -> list[Note]:
        """How the note reads for one row of a flattened batch; nothing if it is not true of it."""
        return [case for rows, case in self.cases if row in rows] if self.cases else [self]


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


def _field(value: Any, spec: str | None, conversion: str | None) -> tuple[str, ...]:
    if isinstance(value, Text) and not (spec or conversion):
        return value.pieces
    return (format(Formatter().convert_field(value, conversion), spec or ""),)
