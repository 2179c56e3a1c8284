"""The rows of a delimited text, and the error that points at one of their cells."""

from __future__ import annotations

import csv
import io
import re
from typing import NamedTuple

from afm_sm.exceptions import InputError

_PLAIN = str.maketrans("\u2212\u00a0\u202f\u2009", "-   ")


class Row(NamedTuple):
    """A line of the file, counted from 1, and its stripped cells."""

    line: int
    cells: list[str]


def split(text: str) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the separator."""
    text = text.translate(_PLAIN)
    separator = _separator(text)
    rows = []
    # Line by line, so that a stray quote in a note cannot swallow the rows below it.
    for line, content in enumerate(io.StringIO(text, newline=None), start=1):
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
            rows.append(Row(line, cells))
    return rows, separator


def _separator(text: str) -> str:
    """Choose the mark that most lines put before a number, wary of commas inside numbers."""
    lines = text[: 2**20].splitlines()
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
