"""The blocks that a printed summary is made of, laid out as plain text or as HTML."""

from __future__ import annotations

import base64
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from histgof.display.text import printable, wrap
from histgof.notes import as_text

# Text takes the page's colour and every tint is translucent, so any theme stays legible.
# Styles are inline because notebook viewers strip style sheets.
_TINTS = {
    "ok": "rgba(128,128,128,.18)",
    "doubtful": "rgba(240,170,0,.4)",
    "untestable": "rgba(230,60,50,.4)",
}
_TABLE = "border-collapse:collapse;margin:.5em 0;color:inherit;font-size:inherit;table-layout:auto"
_CELL = "padding:.15em .7em;vertical-align:top;"
_RULE = "border-bottom:1px solid rgba(128,128,128,.6);"

# Every page of histgof begins so, which tells it from a file that must not be lost.
PAGE_START = '<!doctype html>\n<html lang="en" data-generator="histgof">'


@dataclass(frozen=True)
class Heading:
    """A title."""

    text: str


@dataclass(frozen=True)
class Column:
    """One column of a table. Numeric ones are aligned to the right."""

    heading: str
    cells: Sequence[str]
    numeric: bool


@dataclass(frozen=True)
class Table:
    """Columns of equal length."""

    columns: Sequence[Column]

    @classmethod
    def of_rows(cls, rows: Sequence[Mapping[str, str]], numeric: Container[str]) -> Table:
        """From rows of cells by heading. The fullest row decides the columns."""
        headings = max(rows, key=len, default={})
        return cls([Column(h, [row.get(h, "") for row in rows], h in numeric) for h in headings])

    def __bool__(self) -> bool:
        return bool(self.columns)


@dataclass(frozen=True)
class Facts:
    """Short statements, each after its label."""

    entries: Sequence[tuple[str, str]]

    def __bool__(self) -> bool:
        return bool(self.entries)


@dataclass(frozen=True)
class Bullets:
    """A list of sentences under a heading."""

    heading: str
    sentences: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.sentences)


# A plain string is a paragraph. Empty blocks are left out when a summary is rendered.
Block = Heading | str | Table | Facts | Bullets


def render_text(blocks: Iterable[Block], spell: Callable[[str], str] = str) -> str:
    """Lay out a summary. `spell` rewrites the Python arguments that notes name, as into flags."""
    return "\n\n".join("\n".join(_text_lines(block, spell)) for block in blocks if block)


def _text_lines(block: Block, spell: Callable[[str], str]) -> list[str]:
    def paragraph(text: str, lead: str = "") -> str:
        return wrap(as_text(text).spelled(spell), lead)

    match block:
        case Heading(text) | str(text):
            return [paragraph(text)]
        case Table():
            return _text_table(block)
        case Facts(entries):
            width = max(len(label) for label, _ in entries) + 2
            return [paragraph(text, label.ljust(width)) for label, text in entries]
        case Bullets(heading, sentences):
            return [heading, *(paragraph(sentence, "- ") for sentence in sentences)]


def _text_table(table: Table) -> list[str]:
    columns = []
    for column in table.columns:
        cells = [printable(cell) for cell in (column.heading, *column.cells)]
        width = max(map(len, cells))
        columns.append([c.rjust(width) if column.numeric else c.ljust(width) for c in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def render_html(blocks: Iterable[Block]) -> str:
    """Lay out a summary as one self-contained element."""
    elements = "".join(_element(block) for block in blocks if block)
    # The two classes keep MathJax 2 and 3 away from dollar signs in users' text.
    return (
        '<div class="histgof tex2jax_ignore mathjax_ignore" '
        f'style="max-width:56em;line-height:1.4">{elements}</div>'
    )


def html_document(title: str, blocks: Iterable[Block], png: bytes) -> str:
    """A whole page with a summary and one picture. It needs no other file."""
    picture = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return (
        f'{PAGE_START}<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{_safe(title)}</title></head>"
        '<body style="font-family:sans-serif;margin:2em auto;padding:0 1em;max-width:80em">'
        f'<h1 style="font-size:1.4em">{_safe(title)}</h1>{render_html(blocks)}'
        f'<img src="{picture}" alt="The data and the fitted prediction" style="max-width:100%">'
        "</body></html>\n"
    )


def _element(block: Block) -> str:
    match block:
        case Heading(text):
            return f"<div><b>{_safe(text)}</b></div>"
        case str(text):
            return f'<p style="margin:.4em 0">{_safe(text)}</p>'
        case Table(columns):
            return _table(columns)
        case Facts(entries):
            return _facts(entries)
        case Bullets(heading, sentences):
            items = "".join(f"<li>{_safe(sentence)}</li>" for sentence in sentences)
            return f'<b>{_safe(heading)}</b><ul style="margin:.2em 0 .6em">{items}</ul>'


def _safe(text: str) -> str:
    return escape(printable(text))


def _table(columns: Sequence[Column]) -> str:
    cells = []
    for column in columns:
        style = f"{_CELL}white-space:pre;text-align:{'right' if column.numeric else 'left'}"
        content = _badge if column.heading == "status" else _safe
        head = f'<th style="{_RULE}{style}">{_safe(column.heading)}</th>'
        cells.append([head, *(f'<td style="{style}">{content(c)}</td>' for c in column.cells)])
    rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
    return f'<table style="{_TABLE};font-variant-numeric:tabular-nums">{rows}</table>'


def _badge(status: str) -> str:
    if status not in _TINTS:
        return _safe(status)
    style = f"background:{_TINTS[status]};border-radius:.3em;padding:0 .45em"
    return f'<span style="{style}">{status}</span>'


def _facts(facts: Sequence[tuple[str, str]]) -> str:
    style = f"{_CELL}text-align:left"
    rows = "".join(
        f'<tr><td style="{style};opacity:.75">{_safe(label)}</td>'
        f'<td style="{style}">{_safe(text)}</td></tr>'
        for label, text in facts
    )
    return f'<table style="{_TABLE}">{rows}</table>'
