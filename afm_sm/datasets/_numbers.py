"""Numbers as files spell them: with a decimal point or comma, grouped or not."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from afm_sm._checks import choice
from afm_sm.datasets._cells import Row, refusal
from afm_sm.exceptions import InputError

_BLOCK_CELLS = 2**15
_MISSING = {"", ".", "na", "n/a", "#n/a", "nan"}
_OTHER = {".": ",", ",": "."}
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group} ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, group in _OTHER.items()
}


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, or a mark for a missing one."""
    return cell.lower() in _MISSING or any(form.fullmatch(cell) for form in _SPELLING.values())


def parse_numbers(
    rows: Sequence[Row],
    columns: Mapping[str, int],
    separator: str,
    decimal: str | None,
    places: NDArray[np.intp] | None = None,
) -> NDArray[np.float64]:
    """Return the cells of `columns`, a map from names to positions, as an array.

    `places` gives each row's place in the array, if that is not the order of the file.
    """

    def refuse(cell: str, fault: str) -> InputError:
        line, name = next(
            (row.line, name)
            for row in rows
            for name, found in zip(columns, _chosen(row, columns), strict=True)
            if found == cell
        )
        return refusal(line, cell, fault, name)

    marks = _Marks()
    known: dict[str, float] = {}
    for _, cells in _blocks(rows, columns):
        marks.add(_fresh(cells, known))
    if decimal is None:
        decimal, doubtful = marks.infer(separator)
        if doubtful:
            raise refuse(
                doubtful, "may hold a decimal or a thousands mark. Pass decimal='.' or decimal=','."
            )
    choice("decimal", decimal, _SPELLING)

    plain, misfit = str.maketrans(decimal, ".", _OTHER[decimal] + " "), marks.misfit[decimal]
    values = np.empty((len(rows), len(columns)))
    known.clear()
    for block, cells in _blocks(rows, columns):
        for cell in _fresh(cells, known):
            if cell == misfit or math.isinf(value := float(cell.translate(plain))):
                raise refuse(
                    cell,
                    f"is not a number with the decimal mark {decimal!r}. "
                    "Correct or empty it, or delete its column.",
                )
            known[cell] = value
        numbers = np.fromiter(map(known.__getitem__, cells), float, len(cells))
        values[block if places is None else places[block]] = numbers.reshape(-1, len(columns))
    return values


def _chosen(row: Row, columns: Mapping[str, int]) -> list[str]:
    cells = list(row.cells)
    return [cells[j] for j in columns.values()]


def _blocks(rows: Sequence[Row], columns: Mapping[str, int]) -> Iterator[tuple[slice, list[str]]]:
    """Yield a few rows at a time with their cells, which as strings far outweigh the file."""
    size = max(1, _BLOCK_CELLS // len(columns))
    for first in range(0, len(rows), size):
        block = slice(first, first + size)
        yield block, [cell for row in rows[block] for cell in _chosen(row, columns)]


def _fresh(cells: list[str], known: dict[str, float]) -> list[str]:
    """Enter the cells not met lately in `known`, as NaN. Return those that are not missing."""
    if len(known) > _BLOCK_CELLS:
        known.clear()
    new = dict.fromkeys(filterfalse(known.__contains__, cells), np.nan)
    known.update(new)
    return [cell for cell in new if cell.lower() not in _MISSING]


class _Marks:
    """What the cells seen so far say for each mark as the decimal one."""

    def __init__(self) -> None:
        self.certain = dict.fromkeys(_OTHER, 0)
        """How many cells fit this mark alone."""
        self.grouped = dict.fromkeys(_OTHER, False)
        """Whether one of those holds the other mark, between its thousands."""
        self.doubtful = dict.fromkeys(_OTHER, "")
        """The first cell that holds the mark and fits both, as 1.234 does."""
        self.misfit = dict.fromkeys(_OTHER, "")
        """The first cell that does not fit the mark."""

    def add(self, spelled: list[str]) -> None:
        """Take in more cells, in the order of the file."""
        fits = {mark: set(filter(form.fullmatch, spelled)) for mark, form in _SPELLING.items()}
        both = list(filter((fits["."] & fits[","]).__contains__, spelled))
        for mark, other in _OTHER.items():
            certain = fits[mark] - fits[other]
            self.certain[mark] += len(certain)
            self.grouped[mark] |= any(other in cell for cell in certain)
            doubtful = (cell for cell in both if mark in cell)
            self.doubtful[mark] = self.doubtful[mark] or next(doubtful, "")
            misfits = (cell for cell in spelled if cell not in fits[mark])
            self.misfit[mark] = self.misfit[mark] or next(misfits, "")

    def infer(self, separator: str) -> tuple[str, str]:
        """Return the decimal mark, and the first doubtful cell that the rest do not settle."""
        decimal = "," if self.certain[","] > self.certain["."] else "."
        # A mark is taken for a decimal or a thousands mark only if some cell must be read that way.
        settled = {
            decimal: bool(self.certain[decimal]) or (separator == "," and decimal == "."),
            _OTHER[decimal]: self.grouped[decimal],
        }
        doubtful = (self.doubtful[mark] for mark in _OTHER if not settled[mark])
        return decimal, next(filter(None, doubtful), "")
