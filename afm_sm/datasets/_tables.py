"""Find the tables of dated rows in a file that also has notes, and convert one to a DataFrame."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afm_sm.data.dates import date_fields
from afm_sm.datasets._cells import Cells, Row, cell_error, split_rows
from afm_sm.datasets._numbers import is_value, parse_numbers
from afm_sm.datasets._source import Source, read_text
from afm_sm.exceptions import InputError

_DATE_NAMES = ("date", "sasdate")
_ONLY_NUMBERS = re.compile(r"\d([-+\d\s.,;/]|NA)*")


@dataclass(frozen=True)
class Table:
    """One table of a file: the notes above its header, the header, and the rows of data."""

    notes: list[Row]
    header: Row
    body: list[Row]
    separator: str

    def columns(self) -> dict[str, int]:
        """Check each row against the header, and map the data columns' names to positions."""
        line, names = self.header.line, list(self.header.cells)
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
        expected = max(width, Counter(len(row.cells) for row in self.body).most_common(1)[0][0])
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
            repeat = int(index.duplicated().argmax())
            first = rows[int((index == index[repeat]).argmax())]
            raise cell_error(
                rows[repeat].line,
                rows[repeat].cells[0],
                f"repeats the period of line {first.line}, {first.cells[0]!r}. "
                "Correct or delete one of the rows.",
            )
        order = index.argsort()
        values = parse_numbers(rows, columns, self.separator, decimal, order.argsort())
        for code in missing:
            values[values == code] = np.nan
        return pd.DataFrame(values, index=index[order], columns=list(columns), copy=False)

    def _has_two_headers(self) -> bool:
        """Tell whether the header looks like a second header row, such as units below names."""
        if not self.notes:
            return False
        names, above = self.header.cells, self.notes[-1].cells
        if not above[0] and names[0].lower() in _DATE_NAMES:
            return False
        return _is_date_header(above[0]) and _width(above) == _width(names)


def read_tables(source: Source, encoding: str | None, *, several: bool = False) -> list[Table]:
    """Return a file's tables. Text among the data is refused, unless it starts a new table.

    A second table is allowed only with `several`. Text after the last table is ignored.
    """
    rows, separator = split_rows(read_text(source, encoding))
    _move_dates_first(rows)
    start = next((i for i, row in enumerate(rows) if row.cells[1:] and _is_dated(row)), None)
    if start is None:
        raise InputError(
            "The file has no row that begins with a date, such as 2024-01-31 or 202401, followed "
            "by a comma, semicolon or tab. Check that it is the publisher's CSV file, with the "
            "dates in the first column or in one named Date."
        )
    while start and _is_data(rows[start - 1]):
        start -= 1
    if not start:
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
                raise cell_error(
                    text[0].line,
                    separator.join(text[0].cells),
                    "is text among the rows of data. Correct or delete it.",
                )
            tables.append(Table(notes, header, [], separator))
            text = []
        tables[-1].body.append(row)
    return tables


def _move_dates_first(rows: list[Row]) -> None:
    """If a later column is headed Date or sasdate, move it to the front of `rows`, in place."""
    for i, row in enumerate(rows):
        if _is_dated(row):
            break
        for j, cell in enumerate(row.cells):
            if j and cell.lower() in _DATE_NAMES:
                for below in range(i, len(rows)):
                    line, cells = rows[below].line, list(rows[below].cells)
                    rows[below] = Row(line, Cells(cells[j : j + 1] + cells[:j] + cells[j + 1 :]))
                return


def _is_dated(row: Row) -> bool:
    return date_fields(row.cells[0]) is not None


def _is_data(row: Row) -> bool:
    """Tell whether a row is data. Numbers with a bad date count, so that the date is reported."""
    # A first cell made of numbers means a row that was cut short or uses another separator.
    if _is_dated(row) or _ONLY_NUMBERS.fullmatch(row.cells[0]):
        return True
    filled = [cell for cell in row.cells[1:] if cell]
    return bool(filled) and 2 * sum(map(is_value, filled)) >= len(filled)


def _starts_table(header: Row, previous: Table) -> bool:
    """Tell whether `header` starts a new table: it is set apart, and heads a date column."""
    first = header.cells[0]
    after_blank = header.line > previous.body[-1].line + 1
    return after_blank and (_is_date_header(first) or first == previous.header.cells[0])


def _is_date_header(cell: str) -> bool:
    """Tell whether a header cell can head the dates: it is empty, Date or sasdate."""
    return not cell or cell.lower() in _DATE_NAMES


def _width(cells: Sequence[str]) -> int:
    """Return the number of cells up to and including the last non-empty one."""
    return max(j for j, cell in enumerate(cells, start=1) if cell)
