"""The rows of a delimited text, and the error that points at one of their cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from afm_sm.exceptions import InputError

MAX_ROWS = 1_000_000
MAX_COLUMNS = 100_000
"""A row or a name costs far more than its text, so the file's size alone does not bound memory."""

_PLAIN = str.maketrans("\u2212\u00a0\u202f\u2009", "-   ")
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")


class Cells(Sequence[str]):
    """A row's cells in one string, joined by NUL. A list would be ten times the size of the text.

    Any cell but the first costs a pass over the row: to read many, make a list.
    """

    __slots__ = ("_text",)

    def __init__(self, cells: Iterable[str]) -> None:
        self._text = "\0".join(cells)

    def __len__(self) -> int:
        return self._text.count("\0") + 1

    def __iter__(self) -> Iterator[str]:
        return iter(self._text.split("\0"))

    def __getitem__(self, key: Any) -> Any:
        return self._text.split("\0", 1 if key == 0 else -1)[key]


class Row(NamedTuple):
    """A line of the file, counted from 1, and its stripped cells."""

    line: int
    cells: Sequence[str]


def split(text: str) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the separator."""
    separator = _separator(text[: 2**20].translate(_PLAIN))
    rows = []
    # Line by line, so that a stray quote in a note cannot swallow the rows below it.
    for line, match in enumerate(_LINE.finditer(text), start=1):
        content = match[1] if match[1].isascii() else match[1].translate(_PLAIN)
        if content.count(separator) > MAX_COLUMNS:
            raise InputError(
                f"Line {line} has more than {MAX_COLUMNS:,} columns, the limit. Delete some."
            )
        try:
            cells = (
                next(csv.reader([content], delimiter=separator, skipinitialspace=True))
                if '"' in content
                else content.split(separator)
            )
        except csv.Error as error:
            raise InputError(f"Line {line} is not CSV ({error}). Correct or delete it.") from error
        cells = [cell.strip() for cell in cells]
        if any(cells):
            rows.append(Row(line, Cells(cells)))
        if len(rows) > MAX_ROWS:
            raise InputError(
                f"The file has more than {MAX_ROWS:,} rows, the limit. "
                "Check that it is the right one, or trim it."
            )
    return rows, separator


def _separator(text: str) -> str:
    """Choose the mark that most lines put before a number, wary of commas inside numbers."""
    lines = text.splitlines()
    count = {}
    for mark in ";\t,":
        before_number = re.compile(mark + r'[ "]*[-+]?[.,]?\d')
        count[mark] = sum(1 for line in lines if before_number.search(line))
    rival = max(";\t", key=count.__getitem__)
    return rival if 2 * count[rival] > count[","] else ","


def refusal(line: int, value: str, fault: str, column: str | None = None) -> InputError:
    """Return the error for a cell. `fault` completes the sentence and gives the remedy."""
    if "\ufffd" in value:
        fault = "holds bytes that cannot be decoded. Name the code page, as in encoding='cp1252'."
    where = f"Line {line}" if column is None else f"Line {line}, column {column!r}"
    shown = value if len(value) <= 60 else value[:57] + "..."
    return InputError(f"{where}: {shown!r} {fault}")
