"""Reading the dates in the first column of a file. An error names the line at fault."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from afm_sm.data.dates import Fields, date_fields, parse_fields
from afm_sm.datasets._cells import Row, cell_error
from afm_sm.exceptions import InputError


def parse_dates(
    rows: Sequence[Row], dayfirst: bool | None, *, since: int | None = None, monthly: bool = False
) -> tuple[pd.DatetimeIndex, str]:
    """Return the dates in the rows' first cells, and their unit: "D", "M", "Q" or "Y".

    Two-digit years fall in the hundred years from `since`, and are refused if it is None. `monthly`
    says that the file has at most one row a month, which can decide the order of day and month.
    """
    dates, unit = parse_fields(
        [_checked_fields(row) for row in rows],
        lambda place, fault: _date_error(rows[place], fault),
        "Pass dayfirst=True or dayfirst=False, or write the dates as YYYY-MM-DD.",
        dayfirst=dayfirst,
        since=since,
        monthly=monthly,
    )
    return dates.rename("date"), unit


def _checked_fields(row: Row) -> Fields:
    """Return the parts of the date in a row's first cell, or refuse the row."""
    parts = date_fields(row.cells[0])
    if parts is None:
        raise _date_error(
            row, "is not a date. The first column must hold dates: correct or delete the row."
        )
    if "serial" in parts:
        raise _date_error(
            row,
            "looks like a spreadsheet's count of days, which starts in 1900 or in 1904. "
            "Format the column as YYYY-MM-DD and save it again.",
        )
    return parts


def _date_error(row: Row, fault: str) -> InputError:
    return cell_error(row.line, row.cells[0], fault)
