"""From text to rows of cells: comments, the separator and quotes."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from histgof._util.limits import check_bins
from histgof.errors import InputError
from histgof.formats.text.cells import MISSING, YIELD_ROLES, ColumnRole, is_number, role_of
from histgof.formats.text.decoding import shown
from histgof.notes import Note, Severity

T = TypeVar("T")
Row = tuple[str, ...]

_SEPARATORS = "\t;|, "  # of two that fit equally well, the first is meant
_NO_SEPARATOR = "\0"
_SAMPLE_LINES = 200
_DECLARATION = re.compile(r'\s*"?sep=(\\t|[^\w"\n])"?[,;\t ]*$', re.IGNORECASE)
_DECORATION = re.compile(r"```.*|[-=+|:_ ]*[-=_]{3}[-=+|:_ ]*")  # fences and ruled lines
# "#" starts a comment only after a number, because ROOT labels hold it too: Z#rightarrow#mu#mu.
_QUOTE_OR_COMMENT = re.compile(r'"[^"]*+"|(?<=[\d."])(\s*+#)')


class AmbiguousCommasError(InputError):
    """Lines such as "60,5" could each be one number or two."""


@dataclass(frozen=True)
class TextRows:
    """The rows that are not empty, their line numbers, and the comments by line number."""

    cells: list[Row]
    lines: list[int]
    comments: dict[int, Row]
    separator: str
    notes: tuple[Note, ...]


def head_and_tail(items: Sequence[T]) -> list[T]:
    """The first and the last items: enough to tell the layout of a file of any length."""
    return [*items[:_SAMPLE_LINES], *items[max(_SAMPLE_LINES, len(items) - _SAMPLE_LINES) :]]


def split_rows(text: str) -> TextRows:
    """Cut `text` into cells, with one separator for the whole of it."""
    check_bins("It", [max(map(text.count, "\n,;\t"))])
    lines = text.splitlines()
    declared = _DECLARATION.match(lines[0]) if lines else None
    if declared:
        lines[0] = ""
    comments = _take_comments(lines) if "#" in text else {}
    filled = [i for i, line in enumerate(lines) if line and not line.isspace()]
    for i in head_and_tail(filled):
        if len(lines[i]) < 1000 and _DECORATION.fullmatch(lines[i].strip()):
            lines[i] = ""
    if '"' in text:
        lines = list(map(_without_stray_quotes, lines))
    sample = [line for i in head_and_tail(filled) if (line := lines[i].strip()[:2000])]
    separator, notes = (declared[1].replace("\\t", "\t"), ()) if declared else _separator(sample)
    cells, numbers = [], []
    for number, row in _split(lines, separator):
        if any(row):
            cells.append(row)
            numbers.append(number)
    if separator == "," and len(cells) == 1:
        _refuse_mixed_commas(lines[numbers[0] - 1])
    remarks = {n: _cells(comments[n], separator) for n in list(comments)[:_SAMPLE_LINES]}
    return TextRows(cells, numbers, remarks, separator, notes)


def _take_comments(lines: list[str]) -> dict[int, str]:
    """Blank out the comments, and return those that were whole lines."""
    comments = {}
    for i, line in enumerate(lines):
        if "#" not in line:
            continue
        if not (line := line.strip()).startswith("#"):
            if match := next((m for m in _QUOTE_OR_COMMENT.finditer(line) if m[1]), None):
                lines[i] = line[: match.start()]
        elif not MISSING.fullmatch(re.split("[,;\t]", line, maxsplit=1)[0]):
            comments[i + 1], lines[i] = line.lstrip("# "), ""
    return comments


def _without_stray_quotes(line: str) -> str:
    """Unquote a line of numbers that has a lone quote, or was quoted whole as one cell."""
    quotes = line.count('"')
    if not (quotes % 2 or (quotes == 2 and line[0] == line[-1] == '"')):
        return line
    bare = line.replace('"', "")
    plain = re.fullmatch(r"[-+\d.,;\t eE]+", bare) and not ("," in bare and is_number(bare.strip()))
    return bare if plain and (quotes % 2 or not is_number(bare.strip())) else line


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, Row]]:
    if separator == " ":
        lines = list(map(_single_spaced, lines))
    if not any('"' in line for line in lines):  # csv refuses long cells, and is slower
        for number, line in enumerate(lines, 1):
            yield number, tuple(map(str.strip, line.split(separator)))
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number:
                if reader.line_num > number + 10 or row[-1].endswith("\n"):
                    raise csv.Error
                row = [" ".join(cell.split()) for cell in row]
            yield number, tuple(map(str.strip, row))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"Line {number} has a quote that is not closed. Close it.") from None


def _single_spaced(line: str) -> str:
    # Where plain spaces separate the cells, a no-break space separates thousands.
    if line.isascii() or not re.search("[ \t]", line.strip()):
        return " ".join(line.split())
    return " ".join(filter(None, map(str.strip, re.split("[ \t]", line))))


def _cells(line: str, separator: str) -> Row:
    return next(_split([line[:2000]], separator))[1]


def _separator(sample: list[str]) -> tuple[str, tuple[Note, ...]]:
    """Find the separator. Each line votes for the one that turns most of it into numbers."""
    votes = dict.fromkeys(_SEPARATORS, 0.0)
    for line in sample:
        scores = {mark: _score(row) for mark in _SEPARATORS if len(row := _cells(line, mark)) > 1}
        best = max([_score(_cells(line, _NO_SEPARATOR)), *scores.values()])
        if winners := [mark for mark, score in scores.items() if score == best]:
            votes[winners[0]] += best
    separator = max(_SEPARATORS, key=lambda mark: votes[mark])
    whole = [line for line in sample if is_number(line.strip('"'))]
    if not votes[separator]:
        return _NO_SEPARATOR, ()
    if 2 * sum(_score((line.strip('"'),)) for line in whole) < votes[separator]:
        return separator, ()
    # Many lines, like "12,5", are also one number. A line like "0.5,12" or "12," is not.
    for line in set(sample) - set(whole):
        row = _cells(line, separator)
        if len(row) > 1 and is_number(row[0]) and (is_number(row[1]) or not row[-1]):
            return separator, ()
    if separator not in ", " or whole[0] == ",0":  # the header of a pandas Series
        return separator, ()
    first = sample.index(whole[0])
    return _decimal_mark_or_separator(whole, separator, sample[first - 1] if first else "")


def _score(row: Row) -> float:
    """How well a row was split: its digits that lie in numbers, discounted by other characters."""
    digits = sum(char.isdigit() for cell in row if is_number(cell) for char in cell)
    return digits**2 / max(sum(char.isalnum() for cell in row for char in cell), 1)


def _decimal_mark_or_separator(
    lines: list[str], mark: str, heading: str
) -> tuple[str, tuple[Note, ...]]:
    """Decide whether each of `lines`, such as "12,5" or "1 250", is one number or several."""
    rows = [_cells(line, mark) for line in lines]
    # The last row of a table may hold the closing edge alone.
    widths = {len(row) for row in rows[: -1 if len(rows[-1]) == 1 else None]}
    if len(rows) == 1 and widths:
        return mark, ()
    one_heading = heading.isalpha() and role_of(heading) in YIELD_ROLES
    if len(widths) != 1 or widths == {1} or one_heading or mark not in "".join(lines):
        return _NO_SEPARATOR, ()
    if widths != {2}:
        return mark, ()
    pairs = [row for row in rows if len(row) == 2]
    if any(re.match(r"0\d", second) for _, second in pairs):
        return _NO_SEPARATOR, ()
    names = _cells(heading, mark)
    if mark == " " or (len(names) == 2 and ", " not in heading):
        return mark, ()
    firsts = [float(row[0]) if re.fullmatch(r"-?\d+\.?\d*", row[0]) else 0 for row in rows]
    rising = all(a < b for a, b in pairwise(firsts))
    if rising and len(names) == 2 and role_of(names[1]) is not ColumnRole.UNKNOWN:
        return mark, ()
    if rising or (not heading and any(second for _, second in pairs)):
        raise AmbiguousCommasError(
            f"{shown(lines[0])} and the lines like it could be one number each, or two columns. "
            "Add a first line that says which: 'yield', 'bin,yield' or 'yield,error'."
        )
    note = Note(
        "decimal-comma",
        Severity.REMARK,
        "{line} and the lines like it are read as one number each. "
        "If they are two columns, head them as in 'yield,error'.",
        line=shown(lines[0]),
    )
    return _NO_SEPARATOR, (note,)


def _refuse_mixed_commas(line: str) -> None:
    if re.search(r"\d,\d", line) and re.search(r"\d,\s+\S", line):
        raise InputError(
            "Its commas could be separators or part of the numbers. Separate them by semicolons."
        )
