"""Parse numbers written with a decimal point or comma, and with or without thousands marks."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from afm_sm._arrays import Floats, Rows
from afm_sm._checks import choice
from afm_sm.datasets._cells import Row, cell_error
from afm_sm.exceptions import InputError

_BLOCK_CELLS = 2**15
"""The number of cells parsed at a time. It affects only speed and memory."""
MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null", ".."}
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group} ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, group in _OTHER_MARK.items()
}


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a missing value such as NA."""
    forms = _NUMBER_PATTERNS.values()
    return cell.lower() in MISSING or any(form.fullmatch(cell) for form in forms)


def parse_numbers(
    rows: Sequence[Row],
    columns: Mapping[str, int],
    separator: str,
    decimal: str | None,
    places: Rows | None = None,
    takes_na_values: bool = False,
) -> Floats:
    """Return the numbers in the chosen columns as an array, with NaN for missing values.

    `columns` maps names to positions in a row. If `decimal` is None, the decimal mark is inferred
    from all the cells. `places` gives each row's position in the array; the default is file order.
    `takes_na_values` says whether an error may advise the keyword `na_values`.
    """

    def error_at_first_match(cell: str, fault: str) -> InputError:
        line, name = next(
            (row.line, name)
            for row in rows
            for name, found in zip(columns, _select_cells(row, columns), strict=True)
            if found == cell
        )
        return cell_error(line, cell, fault, name)

    evidence = _MarkEvidence()
    for _, cells in _blocks(rows, columns):
        evidence.add(_distinct_values(cells))
    if decimal is None:
        decimal, ambiguous = evidence.infer(separator)
        if ambiguous:
            raise error_at_first_match(
                ambiguous,
                "may hold a decimal or a thousands mark. Pass decimal='.' or decimal=','.",
            )
    choice("decimal", decimal, _NUMBER_PATTERNS)

    to_python = str.maketrans(decimal, ".", _OTHER_MARK[decimal] + " ")
    invalid = evidence.invalid[decimal]
    values = np.empty((len(rows), len(columns)))
    for block, cells in _blocks(rows, columns):
        parsed = dict.fromkeys(cells, np.nan)
        for cell in _distinct_values(parsed):
            value = None if cell == invalid else float(cell.translate(to_python))
            if value is None or math.isinf(value):
                fault = (
                    f"is not a number with the decimal mark {decimal!r}. "
                    "Correct or empty it, or delete its column."
                )
                if takes_na_values:
                    fault += " If it is a code for a missing value, list it in na_values=[...]."
                raise error_at_first_match(cell, fault)
            parsed[cell] = value
        numbers = np.fromiter(map(parsed.__getitem__, cells), float, len(cells))
        destination = block if places is None else places[block]
        values[destination] = numbers.reshape(-1, len(columns))
    return values


def _select_cells(row: Row, columns: Mapping[str, int]) -> list[str]:
    cells = list(row.cells)
    return [cells[j] for j in columns.values()]


def _blocks(rows: Sequence[Row], columns: Mapping[str, int]) -> Iterator[tuple[slice, list[str]]]:
    """Yield blocks of rows as (slice, flat list of cells). All cells at once need much memory."""
    size = max(1, _BLOCK_CELLS // len(columns))
    for first in range(0, len(rows), size):
        block = slice(first, first + size)
        yield block, [cell for row in rows[block] for cell in _select_cells(row, columns)]


def _distinct_values(cells: Iterable[str]) -> list[str]:
    """Return the distinct cells that are not missing, so that a repeated cell is parsed once."""
    return [cell for cell in dict.fromkeys(cells) if cell.lower() not in MISSING]


class _MarkEvidence:
    """The evidence in the cells so far on whether the decimal mark is a point or a comma."""

    def __init__(self) -> None:
        self.certain = dict.fromkeys(_OTHER_MARK, 0)
        """For each mark, the number of cells that are numbers only if it is the decimal mark."""
        self.grouped = dict.fromkeys(_OTHER_MARK, False)
        """Whether any of the `certain` cells uses the other mark to separate thousands."""
        self.ambiguous = dict.fromkeys(_OTHER_MARK, "")
        """The first cell that contains the mark and can be read either way, such as 1.234."""
        self.invalid = dict.fromkeys(_OTHER_MARK, "")
        """The first cell that is not a number if this mark is the decimal mark."""

    def add(self, cells: list[str]) -> None:
        """Update the evidence with more non-missing cells, given in file order."""
        fits = {mark: set(filter(form.fullmatch, cells)) for mark, form in _NUMBER_PATTERNS.items()}
        fits_both = fits["."] & fits[","]
        both = [cell for cell in cells if cell in fits_both]
        for mark, other in _OTHER_MARK.items():
            certain = fits[mark] - fits[other]
            self.certain[mark] += len(certain)
            self.grouped[mark] |= any(other in cell for cell in certain)
            ambiguous = (cell for cell in both if mark in cell)
            self.ambiguous[mark] = self.ambiguous[mark] or next(ambiguous, "")
            invalid = (cell for cell in cells if cell not in fits[mark])
            self.invalid[mark] = self.invalid[mark] or next(invalid, "")

    def infer(self, separator: str) -> tuple[str, str]:
        """Return the decimal mark, and a cell that is still ambiguous ("" if there is none)."""
        decimal = "," if self.certain[","] > self.certain["."] else "."
        # A mark's role is settled only if some cell can be read in no other way. The exception is
        # a comma-separated file, where a point is taken to be the decimal mark.
        settled = {
            decimal: bool(self.certain[decimal]) or (separator == "," and decimal == "."),
            _OTHER_MARK[decimal]: self.grouped[decimal],
        }
        ambiguous = (self.ambiguous[mark] for mark in _OTHER_MARK if not settled[mark])
        return decimal, next(filter(None, ambiguous), "")
