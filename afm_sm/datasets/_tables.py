"""Find the dated tables among a file's notes, and turn one into a DataFrame."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afm_sm.data.dates import date_fields
from afm_sm.datasets._cells import Cells, Row, refusal, split
from afm_sm.datasets._numbers import is_value, parse_numbers
from afm_sm.datasets._source import Source, read_text
from afm_sm.exceptions import InputError

_DATE_NAMES = ("date", "sasdate")
_FIGURES = re.compile(r"\d([-+\d\s.,;/]|NA)*")


@dataclass(frozen=True)
class Table:
    """A header, with the text above it and the rows below it."""

    notes: list[Row]
    header: Row
    body: list[Row]
    separator: str

    def columns(self) -> dict[str, int]:
        """Return the position of each column after the dates, once every row is seen to fit."""
        line, names = self.header.line, list(self.header.cells)
        if not any(names[1:]) or self._has_two_headers():
            raise refusal(
                line,
                self.separator.join(names),
                "stands just above the data, where the one row of column names belongs. "
                "Delete it, or add the names below it.",
            )
        columns: dict[str, int] = {}
        for j, name in enumerate(names[1:], start=1):
            if name in columns or "\ufffd" in name:
                raise refusal(line, name, "names two columns. Rename or delete one.")
            if name:
                columns[name] = j

        # An extra or absent cell shifts the values after it, even in a row that ends in blanks.
        width = _width(names)
        usual = max(width, Counter(len(row.cells) for row in self.body).most_common(1)[0][0])
        unnamed = [j for j in range(1, usual) if j >= width or not names[j]]
        for row in self.body:
            cells = list(row.cells) if unnamed else row.cells
            if len(cells) != usual and not len(cells) == _width(cells) == width:
                raise refusal(
                    row.line,
                    cells[0],
                    f"begins a row of {len(cells)} cells, where {usual} are expected from the "
                    f"header on line {line}. Correct or delete the row.",
                )
            for j in unnamed:
                if j < len(cells) and cells[j]:
                    raise refusal(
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
        """Return the numbers in `rows` under their dates, oldest first, with NaN for `missing`."""
        if index.has_duplicates:
            again = int(index.duplicated().argmax())
            first = rows[int((index == index[again]).argmax())]
            raise refusal(
                rows[again].line,
                rows[again].cells[0],
                f"repeats the period of line {first.line}, {first.cells[0]!r}. "
                "Correct or delete one of the rows.",
            )
        order = index.argsort()
        values = parse_numbers(rows, columns, self.separator, decimal, order.argsort())
        for code in missing:
            values[values == code] = np.nan
        return pd.DataFrame(values, index=index[order], columns=list(columns), copy=False)

    def _has_two_headers(self) -> bool:
        """Tell whether the names may be in the row above, with units or the like below them."""
        if not self.notes:
            return False
        names, above = self.header.cells, self.notes[-1].cells
        if not above[0] and names[0].lower() in _DATE_NAMES:
            return False
        return _names_dates(above[0]) and _width(above) == _width(names)


def read_tables(source: Source, encoding: str | None, *, several: bool = False) -> list[Table]:
    """Return a file's tables. Only text before a header or after the last table is passed over."""
    rows, separator = split(read_text(source, encoding))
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
        raise refusal(
            rows[0].line, rows[0].cells[0], "begins data with no column names above. Add them."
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
                raise refusal(
                    text[0].line,
                    separator.join(text[0].cells),
                    "is text among the rows of data. Correct or delete it.",
                )
            tables.append(Table(notes, header, [], separator))
            text = []
        tables[-1].body.append(row)
    return tables


def _move_dates_first(rows: list[Row]) -> None:
    """Move a column that is named as the dates to the front."""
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
    """Count a row of numbers as data even if its date is spoilt, so that it is not passed over."""
    # Figures in one cell are a row that was cut short, or typed with another separator.
    if _is_dated(row) or _FIGURES.fullmatch(row.cells[0]):
        return True
    filled = [cell for cell in row.cells[1:] if cell]
    return bool(filled) and 2 * sum(map(is_value, filled)) >= len(filled)


def _starts_table(header: Row, previous: Table) -> bool:
    first = header.cells[0]
    apart = header.line > previous.body[-1].line + 1
    return apart and (_names_dates(first) or first == previous.header.cells[0])


def _names_dates(cell: str) -> bool:
    return not cell or cell.lower() in _DATE_NAMES


def _width(cells: Sequence[str]) -> int:
    return max(j for j, cell in enumerate(cells, start=1) if cell)
