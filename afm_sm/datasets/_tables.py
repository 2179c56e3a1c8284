"""Find the tables of dated rows in a file that also has notes, and convert one to a DataFrame."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from afm_sm.data.dates import PIVOT_HINT, are_split_years, date_fields, is_date_name
from afm_sm.datasets._cells import Cells, Row, cell_error, line_of, split_rows
from afm_sm.datasets._numbers import is_value, parse_numbers
from afm_sm.datasets._source import Source, read_text
from afm_sm.exceptions import InputError

_DATE_NAMES = ("date", "sasdate")
CLOCK = re.compile(r",?[ T]\d\d?:\d\d.*")
_DECIMAL_YEAR = re.compile(r"(1[7-9]|2[01])\d\d[.,]\d+")
WHOLE_NUMBER = re.compile(r"-?\d+(\.0+)?")
_ONLY_NUMBERS = re.compile(r"\d([-+\d\s.,;/]|NA)*")
_NUMERIC_DATE = re.compile(r"(1[7-9]|2[01])\d\d([1-4]|(0[1-9]|1[0-2])([0-3]\d)?)?(\.0+)?")
"""The whole numbers that can be dates: YYYY, YYYYQ, YYYYMM and YYYYMMDD."""
_LONG_FORMAT_SHARE = 0.25
"""A rule of thumb: if over this share of the rows repeat a date, the file may be in long format."""
_MIN_PACKED_DIGITS = len("YYYYMM")
"""In a later column without a date's name, a shorter number is taken for a value."""


@dataclass(frozen=True)
class Table:
    """One table of a file: the notes above its header, the header, and the rows of data."""

    notes: list[Row]
    header: Row
    header_text: str
    """The header's line as the file has it."""
    body: list[Row]
    separator: str
    titled: bool
    """Whether a title, which may contain commas, is expected directly above the header."""

    @cached_property
    def columns(self) -> dict[str, int]:
        """The positions of the data columns by name. Each row is checked against the header."""
        line = self.header.line
        names = list(self.header.cells)
        if not any(names[1:]):
            raise cell_error(
                line,
                self.header_text,
                "stands just above the data, where a single row of column names is expected. "
                "Delete this line, or add the column names below it.",
            )
        if self._has_two_headers():
            raise cell_error(
                line,
                self.header_text,
                f"stands just above the data, but line {self.notes[-1].line} may hold the column "
                "names. Of the two lines, keep only the one with the names, which must be unique.",
            )
        columns: dict[str, int] = {}
        for j, name in enumerate(names[1:], start=1):
            if name in columns or "\ufffd" in name:
                fault = "names two columns. Make the names that repeat on this line unique."
                raise cell_error(line, name, fault)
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
        takes_na_values: bool = False,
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
        places = order.argsort()
        values = parse_numbers(rows, columns, self.separator, decimal, places, takes_na_values)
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
        headings = [cell for cell, name in zip(above[1:], names[1:], strict=False) if name]
        if not all(headings) or len(set(headings)) < len(headings):
            return False  # These head groups of columns, and cannot be the names.
        # A row with an empty first cell, directly under a full row of names, holds units.
        is_full = not (names[0] or self.titled) and self.notes[-1].line + 1 == self.header.line
        return (_is_date_header(above[0]) or is_full) and _width(above) == _width(names)


def read_tables(source: Source, encoding: str | None, *, several: bool = False) -> list[Table]:
    """Return a file's tables. Text among the data is refused, unless it starts a new table.

    A second table is allowed only with `several`. Text after the last table is ignored.
    """
    content = read_text(source, encoding)
    rows, separator = split_rows(content)
    _move_dates_first(rows)
    start = next((i for i in range(len(rows)) if _starts_data(rows, i)), None)
    if start is None:
        refuse_split_years([row for row in rows if _is_data(row)])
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
                raise cell_error(text[0].line, line_of(text[0], content), fault)
            tables.append(Table(notes, header, line_of(header, content), [], separator, several))
            text = []
        tables[-1].body.append(row)
    return tables


def refuse_split_years(rows: Sequence[Row]) -> None:
    """Refuse rows of data that are labelled like 2000/01, 2001/02, ..."""
    if are_split_years(row.cells[0] for row in rows):
        raise cell_error(
            rows[0].line,
            rows[0].cells[0],
            "is a split year, which does not say in which month it ends. Write each year's last "
            "day, such as 2001-06-30, or a single year, such as 2001.",
        )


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
                if any(moved):
                    rows[k] = rows[k]._replace(cells=Cells(moved))
            return


def _date_position(rows: list[Row], i: int) -> int:
    """If row `i` is a header, return the position of its date column; otherwise return 0."""
    names = list(rows[i].cells)
    for j, name in enumerate(names):
        if j > 0 and name.lower() in _DATE_NAMES:
            return j
    samples = [list(rows[k].cells) for k in (i + 1, (i + len(rows)) // 2) if k < len(rows)]
    if not samples or any(len(cells) != len(names) for cells in samples):
        return 0
    next_label = samples[0][0]
    is_number = bool(next_label) and is_value(next_label)
    if _can_be_date(samples[-1][0]) and not (is_number or is_date(next_label)):
        return 0  # The data begin with their dates, and the next row is a note.

    def holds_dates(j: int, cell: str) -> bool:
        if is_date_name(names[j]) and names[j] != "Unnamed: 0":
            return is_date(cell) or bool(WHOLE_NUMBER.fullmatch(cell))
        if not _can_be_date(cell):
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


def _can_be_date(cell: str) -> bool:
    """Like `is_date`, but a whole number must have a possible year and month, unlike 598153."""
    if WHOLE_NUMBER.fullmatch(cell):
        return bool(_NUMERIC_DATE.fullmatch(cell))
    return is_date(cell)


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
