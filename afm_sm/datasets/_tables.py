"""Find the tables of dated rows in a file that also has notes, and convert one to a DataFrame."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from afm_sm.data.dates import PIVOT_HINT, date_fields, is_date_name
from afm_sm.datasets._cells import Cells, Row, cell_error, split_rows
from afm_sm.datasets._numbers import is_value, parse_numbers
from afm_sm.datasets._source import Source, read_text
from afm_sm.exceptions import InputError

_DATE_NAMES = ("date", "sasdate")
CLOCK = re.compile(r",?[ T]\d\d?:\d\d.*")
_DECIMAL_YEAR = re.compile(r"(1[7-9]|2[01])\d\d[.,]\d+")
WHOLE_NUMBER = re.compile(r"-?\d+(\.0+)?")
_ONLY_NUMBERS = re.compile(r"\d([-+\d\s.,;/]|NA)*")
_LONG_FORMAT_SHARE = 0.25
"""A rule of thumb: if over this share of the rows repeat a date, the file may be in long format."""
_MIN_PACKED_DIGITS = len("YYYYMM")
"""In a later column without a date's name, a shorter number is taken for a value."""


@dataclass(frozen=True)
class Table:
    """One table of a file: the notes above its header, the header, and the rows of data."""

    notes: list[Row]
    header: Row
    body: list[Row]
    separator: str
    titled: bool
    """Whether a title, which may contain commas, is expected directly above the header."""

    @cached_property
    def columns(self) -> dict[str, int]:
        """The positions of the data columns by name. Each row is checked against the header."""
        line = self.header.line
        names = list(self.header.cells)
        if not any(names[1:]) or self._has_two_headers():
            raise cell_error(
                line,
                self.separator.join(names),
                "stands just above the data, where a single row of column names is expected. "
                "Delete this line, or add the column names below it.",
            )
        columns: dict[str, int] = {}
        for j, name in enumerate(names[1:], start=1):
            if name in columns or "\ufffd" in name:
                raise cell_error(line, name, "names two columns. Rename or delete one.")
            if name:
                columns[name] = j

        # An extra or absent cell shifts the later values into the wrong columns, so check the
        # length of every row, even one that ends in empty cells.
        width = _width(names)
        lengths = Counter(len(row.cells) for row in self.body)
        usual_length, _ = lengths.most_common(1)[0]
        expected = max(width, usual_length)
        unnamed = [j for j in range(1, expected) if j >= width or not names[j]]
        for row in self.body:
            cells = list(row.cells) if unnamed else row.cells
            if len(cells) != expected and not len(cells) == _width(cells) == width:
                raise cell_error(
                    row.line,
                    cells[0],
                    f"begins a row of {len(cells)} cells, where {expected} are expected from the "
                    f"header on line {line}. Correct or delete the row.",
                )
            for j in unnamed:
                if j < len(cells) and cells[j]:
                    raise cell_error(
                        row.line,
                        cells[j],
                        f"is in column {j + 1}, which has no name on line {line}. "
                        "Name the column, or correct the row.",
                    )
        return columns

    def frame(
        self,
        rows: Sequence[Row],
        index: pd.Index,
        columns: Mapping[str, int],
        decimal: str | None,
        missing: Sequence[float] = (),
    ) -> pd.DataFrame:
        """Return `rows` as a DataFrame on `index`, oldest first. `missing` codes become NaN."""
        if index.has_duplicates:
            repeats = np.flatnonzero(index.duplicated())
            repeat = repeats[0]
            is_long = len(repeats) > max(1, _LONG_FORMAT_SHARE * len(index))
            first = rows[np.flatnonzero(index == index[repeat])[0]]
            raise cell_error(
                rows[repeat].line,
                rows[repeat].cells[0],
                f"repeats the period of line {first.line}, {first.cells[0]!r}. "
                f"Correct or delete one of the rows. {PIVOT_HINT if is_long else ''}".strip(),
            )
        order = index.argsort()
        values = parse_numbers(rows, columns, self.separator, decimal, order.argsort())
        for code in missing:
            values[values == code] = np.nan
        return pd.DataFrame(values, index[order].rename("date"), list(columns), copy=False)

    def _has_two_headers(self) -> bool:
        """Tell whether the header looks like a second header row, such as units below names."""
        if not self.notes:
            return False
        names = self.header.cells
        above = self.notes[-1].cells
        if not above[0] and is_date_name(names[0]):
            return False
        # A row with an empty first cell, directly under a full row of names, holds units.
        is_full = not (names[0] or self.titled) and self.notes[-1].line + 1 == self.header.line
        return (_is_date_header(above[0]) or is_full) and _width(above) == _width(names)


def read_tables(source: Source, encoding: str | None, *, several: bool = False) -> list[Table]:
    """Return a file's tables. Text among the data is refused, unless it starts a new table.

    A second table is allowed only with `several`. Text after the last table is ignored.
    """
    rows, separator = split_rows(read_text(source, encoding))
    _move_dates_first(rows)
    start = next((i for i in range(len(rows)) if _starts_data(rows, i)), None)
    if start is None:
        raise InputError(
            "The file has no row that begins with a date, such as 2024-01-31 or 202401, followed "
            "by a comma, semicolon or tab. Check that it is a CSV file with the "
            "dates in the first column or in one named Date."
        )
    while start > 0 and _is_data(rows[start - 1]):
        start -= 1
    if not rows[start].cells[0] and (start == 0 or _width(rows[start - 1].cells) == 1):
        start += 1  # This row is the header, although its names are numbers.
    if start == 0:
        raise cell_error(
            rows[0].line, rows[0].cells[0], "begins the data, with no column names above. Add them."
        )

    tables: list[Table] = []
    text = rows[:start]
    for row in rows[start:]:
        if not _is_data(row):
            text.append(row)
            continue
        if text:
            *notes, header = text
            if tables and not (several and _starts_table(header, tables[-1])):
                fault = "is text among the rows of data. Correct or delete it."
                if _starts_table(header, tables[-1]):
                    fault += " To choose one of several tables, use read_french."
                raise cell_error(text[0].line, separator.join(text[0].cells), fault)
            tables.append(Table(notes, header, [], separator, several))
            text = []
        tables[-1].body.append(row)
    return tables


def _move_dates_first(rows: list[Row]) -> None:
    """Move a later column of dates to the front of `rows`, in place, and drop any row numbers."""
    for i, row in enumerate(rows):
        if is_date(row.cells[0]):
            break
        if j := _date_position(rows, i):
            below = (other.cells for other in rows[i + 1 :] if len(other.cells) > j)
            is_count = row.cells[0] in ("", "Unnamed: 0") and all(
                cells[0].isdigit() for cells in below if is_date(cells[j])
            )
            first_kept = 1 if is_count else 0
            for k in range(i, len(rows)):
                cells = list(rows[k].cells)
                moved = cells[j : j + 1] + cells[first_kept:j] + cells[j + 1 :]
                rows[k] = Row(rows[k].line, Cells(moved) if any(moved) else rows[k].cells)
            return


def _date_position(rows: list[Row], i: int) -> int:
    """If row `i` is a header, return the position of its date column; otherwise return 0."""
    names = list(rows[i].cells)
    for j, name in enumerate(names):
        if j > 0 and name.lower() in _DATE_NAMES:
            return j
    samples = [list(rows[k].cells) for k in (i + 1, (i + len(rows)) // 2) if k < len(rows)]
    if any(len(cells) != len(names) for cells in samples):
        return 0

    def holds_dates(j: int, cell: str) -> bool:
        if is_date_name(names[j]) and names[j] != "Unnamed: 0":
            return is_date(cell) or bool(WHOLE_NUMBER.fullmatch(cell))
        if not is_date(cell):
            return False
        is_packed = cell.isdigit() and len(cell) >= _MIN_PACKED_DIGITS
        return j == 0 or is_packed or not is_value(cell)

    for j in range(len(names)):
        if all(holds_dates(j, cells[j]) for cells in samples):
            return j
    return 0


def is_date(cell: str) -> bool:
    """Tell whether a cell has the form of a date, with or without a time of day."""
    return bool(date_fields(CLOCK.sub("", cell)) or _DECIMAL_YEAR.fullmatch(cell))


def _starts_data(rows: list[Row], i: int) -> bool:
    """Tell whether row `i` begins with a date, or with a whole number under a name like month."""
    is_named = any(is_date_name(row.cells[0]) for row in rows[max(i - 2, 0) : i])
    is_count = is_named and bool(WHOLE_NUMBER.fullmatch(rows[i].cells[0]))
    return len(rows[i].cells) > 1 and (is_count or is_date(rows[i].cells[0]))


def _is_data(row: Row) -> bool:
    """Tell whether a row is data. Numbers with a bad date count, so that the date is reported."""
    # A first cell made of numbers means a row that was cut short or uses another separator.
    if is_date(row.cells[0]) or _ONLY_NUMBERS.fullmatch(row.cells[0]):
        return True
    if is_date_name(row.cells[0]):
        return False
    filled = [cell for cell in row.cells[1:] if cell]
    values = [cell for cell in filled if is_value(cell)]
    return bool(filled) and len(values) >= len(filled) / 2


def _starts_table(header: Row, previous: Table) -> bool:
    """Tell whether `header` starts a new table: it follows a gap and heads a date column."""
    first = header.cells[0]
    after_blank = header.line > previous.body[-1].line + 1
    return after_blank and (_is_date_header(first) or first == previous.header.cells[0])


def _is_date_header(cell: str) -> bool:
    """Tell whether a header cell can head the dates: it is empty, or a name like Date."""
    return not cell or is_date_name(cell)


def _width(cells: Sequence[str]) -> int:
    """Return the number of cells up to and including the last non-empty one."""
    return max(j for j, cell in enumerate(cells, start=1) if cell)
