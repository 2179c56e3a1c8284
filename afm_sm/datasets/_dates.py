"""Reading a table's dates and their frequency as the model does. An error names the bad line."""

from collections.abc import Sequence

import pandas as pd

from afm_sm._checks import flag, listing, warn
from afm_sm.data.dates import (
    MAX_YEAR,
    MIN_YEAR,
    MONTH_START_DAYS,
    PART_NAMES,
    DateColumns,
    Dates,
    as_dates,
    check_zone_shift,
    date_fields,
    infer_frequency,
    integers_as_periods,
    is_date_name,
    parse_fields,
    to_periods,
    widen_periods,
)
from afm_sm.datasets._cells import Row, cell_error
from afm_sm.datasets._tables import CLOCK, WHOLE_NUMBER, Table, refuse_split_years
from afm_sm.exceptions import AfmWarning, InputError

_ANY_FIRST_YEAR = 1950
"""Gives two-digit years a century when the dates are parsed only to find a bad line."""
_CALENDAR_STEPS = (1, 3, 12)
"""The number of months in a month, a quarter and a year."""
_FEW_ROWS = 3
"""Up to this many rows may be months with some absent, whatever their spacing."""


def parse_dates(
    table: Table,
    rows: Sequence[Row],
    dayfirst: bool | None,
    *,
    since: int | None = None,
    monthly: bool = False,
    infer_century: bool = False,
) -> tuple[Dates, dict[str, int]]:
    """Return the dates of `rows`, and the positions by name of the table's other columns.

    Two-digit years fall in the hundred years from `since`. If it is None they are refused, unless
    `infer_century` lets `as_dates` choose the century. `monthly` says that the file has at most one
    row a month, which can decide the order of day and month.
    """
    columns = table.columns
    refuse_split_years(rows)
    if dayfirst is not None:
        dayfirst = flag("dayfirst", dayfirst)
    first = date_fields(CLOCK.sub("", rows[0].cells[0])) or {}
    needs_century = len(first.get("y", "")) == 2 and not infer_century
    needs_order = monthly and "a" in first  # The field "a" is either the day or the month.
    if needs_century or needs_order:
        return _parse_by_line(rows, dayfirst, since, monthly), columns

    cells = [_with_decimal_point(row.cells[0]) for row in rows]
    labels = pd.Index(cells, object, name=table.header.cells[0])
    dates = None
    error = InputError("The dates are not all of one known form. Write them as YYYY-MM-DD.")
    try:
        dates = as_dates(labels.rename("date"), "The file", quiet=False, dayfirst=dayfirst)
    except InputError as refusal:
        error = refusal
    else:
        if dates is None:
            dates, columns = _from_whole_numbers(labels, rows, columns)
    if dates is None or dates.hasnans or dates.year.min() < MIN_YEAR or dates.year.max() > MAX_YEAR:
        _parse_by_line(
            rows, dayfirst, since or _ANY_FIRST_YEAR, monthly
        )  # Raises if a line is bad.
        raise error
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.as_unit("ns")
    return dates, columns


def _with_decimal_point(cell: str) -> str:
    """Write a decimal year such as 1995,5 with a point. Return any other cell unchanged."""
    if cell[:4].isdigit() and cell[4:5] == ",":
        return cell.replace(",", ".")
    return cell


def as_periods(dates: Dates) -> Dates:
    """Return monthly, quarterly or annual dates as periods, and other dates as timestamps."""
    if isinstance(dates, pd.PeriodIndex):
        return widen_periods(dates)
    found = infer_frequency(dates.unique())
    step = found.step
    origin = found.origin or 0
    if found.unit != "month" or (step not in _CALENDAR_STEPS and len(dates) > _FEW_ROWS):
        return dates
    check_zone_shift(dates, dates.tz_localize(None).normalize(), "M", "the file")
    if step == 3 and origin == 1 and dates.day.max() <= MONTH_START_DAYS:
        origin = 0
        warn(
            f"The file's quarters are dated like {dates[0].date()}, and were read as calendar "
            "quarters. If they are fiscal quarters, date them by their last days.",
            AfmWarning,
        )
    return to_periods(dates, step, origin)


def _from_whole_numbers(
    labels: pd.Index, rows: Sequence[Row], columns: dict[str, int]
) -> tuple[Dates | None, dict[str, int]]:
    """Read a year with its month or quarter, years alone, or Stata's counts of periods."""
    if all(map(WHOLE_NUMBER.fullmatch, labels)):
        parts = {
            name: [row.cells[j] for row in rows]
            for name, j in columns.items()
            if name.lower() in PART_NAMES or is_date_name(name)
        }
        frame = pd.DataFrame({labels.name: labels, **parts})
        if parts:
            dates, used = DateColumns(frame, "the file").find_index(True)
            if dates is not None:
                return dates, {name: j for name, j in columns.items() if name not in used}
        others = [name for name in parts if is_date_name(name)]
        if others and not labels.is_unique:
            raise InputError(
                f"The columns {listing([labels.name, *others])} do not give each row a valid "
                "date of its own. Correct the rows whose date is missing, impossible or repeated."
            )
    numbers = pd.Index(pd.to_numeric(labels, errors="coerce"), name=labels.name)
    distinct = numbers.unique()
    periods = None if numbers.hasnans else integers_as_periods(distinct)
    if periods is None:
        return None, columns
    return periods[distinct.get_indexer(numbers)], columns


def _parse_by_line(
    rows: Sequence[Row], dayfirst: bool | None, since: int | None, monthly: bool
) -> Dates:
    """Return the dates in the rows' first cells, or raise an error that names a line."""

    def refuse(place: int, fault: str) -> InputError:
        return cell_error(rows[place].line, rows[place].cells[0], fault)

    fields = [date_fields(CLOCK.sub("", row.cells[0])) or {} for row in rows]
    if unread := [i for i, parts in enumerate(fields) if "y" not in parts]:
        # Report text such as "Total" first: a number may be a date that only `as_dates` can parse.
        place = min(unread, key=lambda i: rows[i].cells[0].lstrip("-")[:1].isdigit())
        if "serial" in fields[place]:
            raise refuse(
                place,
                "looks like a spreadsheet's count of days, which starts in 1900 or in 1904. "
                "Format the column as YYYY-MM-DD and save it again.",
            )
        raise refuse(
            place, "is not a date. The first column must hold dates: correct or delete the row."
        )
    remedy = "Pass dayfirst=True or dayfirst=False, or write the dates as YYYY-MM-DD."
    return parse_fields(fields, refuse, remedy, dayfirst=dayfirst, since=since, monthly=monthly)
