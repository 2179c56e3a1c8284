"""Dates as files spell them. One order of day and month must fit a whole column."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from afm_sm._checks import flag
from afm_sm.datasets._cells import Row, refusal
from afm_sm.exceptions import InputError

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_NAMES.split(), start=1) for n in (3, 4, 9)}
_YEAR = r"(?P<y>\d{4}|\d\d)"
_NAME = f"(?P<name>{'|'.join(_MONTHS)})"
_MIDNIGHT = r"([ t](0?0:00(:00(\.0+)?)?z?|12:00(:00)? am))?"
_FORMS = [
    re.compile(form + _MIDNIGHT, re.ASCII)
    for form in (
        r"(?P<y>\d{4})((?P<m>\d\d)(?P<d>\d\d)?)?(\.0+)?",
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})[-/:m](?P<m>\d\d?)",
        r"(?P<y>\d{4})[-: ]?q(?P<q>[1-4])",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        rf"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.]{_YEAR}",
        rf"((?P<d>\d\d?)\.?[- ]?)?{_NAME}\.?[- ]?{_YEAR}",
        rf"{_NAME}\.? (?P<d>\d\d?),? {_YEAR}",
        r"(?P<serial>\d{5})",
    )
]
_UNITS = {"D": "day", "M": "month", "Q": "quarter", "Y": "year"}

_Fields = dict[str, str]


def date_fields(cell: str) -> _Fields | None:
    """Return the parts of a cell that has the look of a date, whether or not the date exists."""
    for form in _FORMS:
        if match := form.fullmatch(cell.lower()):
            return {key: part for key, part in match.groupdict().items() if part}
    return None


def parse_dates(
    rows: Sequence[Row], dayfirst: bool | None, *, since: int | None = None, monthly: bool = False
) -> tuple[pd.DatetimeIndex, str]:
    """Return the dates in the rows' first cells, and their unit: "D", "M", "Q" or "Y".

    Two-digit years fall in the hundred years from `since`, and are refused without it.
    `monthly` says that the file has at most one row a month, which can settle the order.
    """
    fields = [_checked_fields(row, since) for row in rows]
    unit = _unit(fields[0])
    for row, parts in zip(rows, fields, strict=True):
        if _unit(parts) != unit:
            raise _refusal(
                row,
                f"is a {_UNITS[_unit(parts)]}, but the table begins with a {_UNITS[unit]}. "
                "Correct it, or restore the header of its own table.",
            )

    if dayfirst is not None:
        orders = ["dmy" if flag("dayfirst", dayfirst) else "mdy"]
    elif all("a" in parts and len(parts["a"]) == len(parts["y"]) for parts in fields):
        orders = ["mdy", "dmy", "ymd"]
    else:
        orders = ["mdy", "dmy"] if any("a" in parts for parts in fields) else ["mdy"]
    readings = {order: [_date(parts, order, since) for parts in fields] for order in orders}

    def merit(order: str) -> tuple[int, int]:
        dates = [date for date in readings[order] if date]
        return len(dates), len({(date.year, date.month) for date in dates}) if monthly else 0

    # Year first is never assumed: it is tried only to see whether it fits as well.
    best = max(orders[:2], key=merit)
    dates = readings[best]
    if None in dates:
        raise _refusal(
            rows[dates.index(None)],
            "is not a date from 1700 to 2200, with day and month in the order that dayfirst or "
            "the other rows give. Correct it.",
        )
    for rival in orders:
        if rival != best and merit(rival) >= merit(best):
            for row, one, other in zip(rows, dates, readings[rival], strict=True):
                if one != other:
                    raise _refusal(
                        row,
                        f"may be {one} or {other}. Pass dayfirst=True or dayfirst=False, "
                        "or write the dates as YYYY-MM-DD.",
                    )
    return pd.DatetimeIndex(np.array(dates, dtype="datetime64[ns]"), name="date"), unit


def _checked_fields(row: Row, since: int | None) -> _Fields:
    parts = date_fields(row.cells[0])
    if parts is None:
        raise _refusal(
            row, "is not a date. The first column must hold dates: correct or delete the row."
        )
    if "serial" in parts:
        raise _refusal(
            row,
            "looks like a spreadsheet's count of days, which starts in 1900 or in 1904. "
            "Format the column as YYYY-MM-DD and save it again.",
        )
    if len(parts["y"]) == 2 and since is None:
        raise _refusal(row, "does not give its century. Write the years with four digits.")
    return parts


def _unit(parts: _Fields) -> str:
    if "d" in parts or "a" in parts:
        return "D"
    if "m" in parts or "name" in parts:
        return "M"
    return "Q" if "q" in parts else "Y"


def _date(parts: _Fields, order: str, since: int | None) -> dt.date | None:
    if "a" in parts:
        parts = dict(zip(order, (parts["a"], parts["b"], parts["y"]), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2 and since is not None:
        year = since + (year - since) % 100
    if "name" in parts:
        month = _MONTHS[parts["name"]]
    else:
        month = 3 * int(parts["q"]) if "q" in parts else int(parts.get("m", 1))
    try:
        return dt.date(year, month, int(parts.get("d", 1))) if 1700 <= year <= 2200 else None
    except ValueError:
        return None


def _refusal(row: Row, fault: str) -> InputError:
    return refusal(row.line, row.cells[0], fault)
