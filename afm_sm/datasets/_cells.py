"""Split delimited text into rows of cells, and build the error for a bad cell."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from afm_sm.exceptions import InputError

MAX_ROWS = 1_000_000
MAX_COLUMNS = 100_000
"""A row or column takes far more memory than its text, so a limit on file size is not enough."""

_SAMPLE_LENGTH = 2**20
"""The separator is detected in this many characters from the start of the file."""
_MAX_QUOTED = 60
"""An error quotes at most this many characters of a cell."""
_TO_ASCII = str.maketrans("\u2212\u00a0\u202f\u2009", "-   ")
"""Replaces the typographic minus sign, and the spaces that separate thousands."""
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")


class Cells(Sequence[str]):
    """A row's cells, stored as one NUL-separated string. A list takes ten times the memory.

    Indexing any cell but the first splits the whole row, so convert to a list to read many cells.
    """

    __slots__ = ("_text",)

    def __init__(self, cells: Iterable[str]) -> None:
        self._text = "\0".join(cells)

    def __len__(self) -> int:
        return self._text.count("\0") + 1

    def __iter__(self) -> Iterator[str]:
        return iter(self._text.split("\0"))

    def __getitem__(self, key: Any) -> Any:
        if key == 0:
            return self._text.partition("\0")[0]
        return self._text.split("\0")[key]


class Row(NamedTuple):
    """A line's number in the file, counted from 1, and its cells without surrounding spaces."""

    line: int
    cells: Sequence[str]
    start: int
    """The position of the line in the file's text."""


def split_rows(text: str) -> tuple[list[Row], str]:
    """Return the non-empty rows of `text`, and the separator between their cells."""
    sample = text[:_SAMPLE_LENGTH].translate(_TO_ASCII)
    separator = _detect_separator(sample)
    rows = []
    # Parse each line alone, so that an unclosed quote in a note does not absorb the rows below.
    for line, match in enumerate(_LINE.finditer(text), start=1):
        content = match[1] if match[1].isascii() else match[1].translate(_TO_ASCII)
        if content.count(separator) > MAX_COLUMNS:
            raise InputError(
                f"Line {line} has more than {MAX_COLUMNS:,} columns, the limit. Delete some."
            )
        try:
            if '"' in content:
                cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True))
            else:
                cells = content.split(separator)
        except csv.Error as error:
            raise InputError(f"Line {line} is not CSV ({error}). Correct or delete it.") from error
        cells = [cell.strip() for cell in cells]
        if any(cells):
            rows.append(Row(line, Cells(cells), match.start()))
        if len(rows) > MAX_ROWS:
            raise InputError(
                f"The file has more than {MAX_ROWS:,} rows, the limit. "
                "Check that it is the right file, or delete some rows."
            )
    return rows, separator


def line_of(row: Row, text: str) -> str:
    """Return a row's line as the file's `text` has it, for an error to quote."""
    return next(_LINE.finditer(text, row.start))[1]


def as_cell(text: str) -> str:
    """Return `text` as `split_rows` would give it in a cell."""
    return text.translate(_TO_ASCII).strip()


def _detect_separator(text: str) -> str:
    """Return the separator (comma, semicolon or tab) that precedes a number on the most lines.

    Commas also occur inside numbers, so a line counts only half as much for the comma.
    """
    lines = text.splitlines()
    count = {}
    for mark in ";\t,":
        before_number = re.compile(mark + r'[ "]*[-+]?[.,]?\d')
        count[mark] = sum(1 for line in lines if before_number.search(line))
    alternative = max(";\t", key=count.__getitem__)
    return alternative if 2 * count[alternative] > count[","] else ","


def cell_error(line: int, value: str, fault: str, column: str | None = None) -> InputError:
    """Return an InputError that quotes a cell. `fault` says what is wrong and what to do."""
    if "\ufffd" in value:
        fault = "holds bytes that cannot be decoded. Name the code page, as in encoding='cp1252'."
    where = f"Line {line}" if column is None else f"Line {line}, column {column!r}"
    if len(value) > _MAX_QUOTED:
        value = value[: _MAX_QUOTED - len("...")] + "..."
    return InputError(f"{where}: {value!r} {fault}")
