"""Parsing dates written as text. All cells must have day and month in the same order."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from afm_sm.data.dates.constants import MAX_YEAR, MIN_YEAR
from afm_sm.exceptions import InputError

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), 1)
    for spelling in (name[:3], name[:4], name)  # Such as sep, sept and september.
}
_YEAR = r"(?P<y>\d{4}|\d\d)"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<d>\d\d?)(st|nd|rd|th)?"
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MIDNIGHT = r"([ t](0?0:00(:00(\.0+)?)?(z|\+00:?00)?|12:00(:00)? am))?"
_FORMS = [
    re.compile(_WEEKDAY + form + _MIDNIGHT, re.ASCII)
    for form in (
        r"(?P<y>\d{4})((?P<m>\d\d)(?P<d>\d\d)?)?(\.0+)?",
        r"(?P<y>\d{4})[-/._ ](?P<m>\d\d?)[-/._ ](?P<d>\d\d?)",
        r"(?P<y>\d{4})([-/:_ ]|[-:_ ]?m)(?P<m>\d\d?)",
        r"(?P<y>\d{4})[-/.:_ ]?q0?(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[-/_ ]?{_YEAR}",
        rf"(?P<q>[1-4])q[- ]?{_YEAR}",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        r"(?P<m>0[1-9]|1[0-2])\.(?P<y>(19|20)\d\d)",
        rf"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.]{_YEAR}",
        rf"({_DAY}\.?[-/ ]?)?{_NAME},?[-/_ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}(,? |[-/,]){_YEAR}",
        rf"(?P<y>\d{{4}})[-/_ ]?{_NAME}([-/ ]?{_DAY})?",
        r"(?P<serial>\d{5})",
    )
]
_DATE_LIKE = re.compile(
    r"(?<!\d)(1[7-9]|2[01])\d\d(\d\d){0,2}(?!\d)|\d\d?[-/.]\d\d?[-/.]\d\d|^\d\d[-/]\d\d$"
    rf"|(?<![a-z]){_NAME}\W*\d|\d\W*({'|'.join(_MONTHS)})\b|^\d\d\W?[qmw]\d|^q[1-4]\W+\d"
)
_SPLIT_YEAR = re.compile(r"(\d{4})\s?[-/.:_\u2013]?\s?(\d{4}|\d\d?)", re.ASCII)
_UNITS = {"D": "day", "M": "month", "Q": "quarter", "Y": "year"}

Fields = dict[str, str]
"""A date's parts: y, q, m, d, a month's name, or a and b for day and month in either order."""


def date_fields(cell: str) -> Fields | None:
    """Return the parts of a cell that has the form of a date (even 31 February), else None."""
    cell = " ".join(cell.lower().split())
    for form in _FORMS:
        if match := form.fullmatch(cell):
            return {key: part for key, part in match.groupdict().items() if part}
    return None


def look_like_dates(cells: Sequence[str]) -> bool:
    """Say whether most cells contain a year, a month's name or another piece of a date."""
    date_like = [cell for cell in cells if _DATE_LIKE.search(cell.lower())]
    return len(date_like) > len(cells) / 2


def are_split_years(labels: Iterable[object]) -> bool:
    """Say whether every label is a year and the end of the next, as 2000/01 and 2001-2002 are.

    One such label may be a month. Two would be 13 months apart, which no frequency explains.
    """
    years = set()
    for label in labels:
        match = _SPLIT_YEAR.fullmatch(str(label).strip())
        if not match or not str(int(match[1]) + 1).endswith(match[2]):
            return False
        years.add(int(match[1]))
    return len(years) > 1 and min(years) >= MIN_YEAR and max(years) <= MAX_YEAR


def parse_fields(
    fields: Sequence[Fields],
    refuse: Callable[[int, str], InputError],
    remedy: str,
    *,
    dayfirst: bool | None = None,
    since: int | None = None,
    monthly: bool = False,
) -> pd.DatetimeIndex | pd.PeriodIndex:
    """Return the dates that the cells' fields give: days as timestamps, and others as periods.

    Two-digit years fall in the hundred years from `since`, and are refused if it is None. `monthly`
    says that a month has at most one row, which can decide the order of day and month. If the order
    stays ambiguous, the error ends with the advice in `remedy`. `refuse` builds an error from a
    cell's position and a description of what is wrong with the cell.
    """
    unit = _unit(fields[0])
    for row, parts in enumerate(fields):
        if len(parts["y"]) == 2 and since is None:
            raise refuse(row, "does not give its century. Write the years with four digits.")
        if _unit(parts) != unit:
            raise refuse(
                row,
                f"is a {_UNITS[_unit(parts)]}, but the table begins with a {_UNITS[unit]}. "
                "Correct it, or restore the header of its own table.",
            )

    if dayfirst is not None:
        orders = ["dmy" if dayfirst else "mdy"]
    elif all("a" in parts and len(parts["a"]) == len(parts["y"]) for parts in fields):
        orders = ["mdy", "dmy", "ymd"]
    elif any("a" in parts for parts in fields):
        orders = ["mdy", "dmy"]
    else:
        orders = ["mdy"]
    readings = {order: [_date(parts, order, since) for parts in fields] for order in orders}

    def score(order: str) -> tuple[int, int]:
        """Count the valid dates under an order and, if `monthly`, their distinct months."""
        dates = [date for date in readings[order] if date]
        if not monthly:
            return len(dates), 0
        months = {(date.year, date.month) for date in dates}
        return len(dates), len(months)

    # Year-first order is never chosen. It is tried only to detect ambiguous dates.
    best = max(orders[:2], key=score)
    dates = readings[best]
    if None in dates:
        raise refuse(
            dates.index(None),
            f"is not a date from {MIN_YEAR} to {MAX_YEAR}, with day and month in the same order as "
            "in the other rows. Correct it.",
        )
    for alternative in orders:
        if alternative != best and score(alternative) >= score(best):
            for row, (one, other) in enumerate(zip(dates, readings[alternative], strict=True)):
                if one != other:
                    raise refuse(row, f"may be {one} or {other}. {remedy}")
    days = pd.DatetimeIndex(np.array(dates, dtype="datetime64[ns]"))
    return days if unit == "D" else days.to_period(unit)


def _unit(parts: Fields) -> str:
    if "d" in parts or "a" in parts:
        return "D"
    if "m" in parts or "name" in parts:
        return "M"
    return "Q" if "q" in parts else "Y"


def _date(parts: Fields, order: str, since: int | None) -> dt.date | None:
    """Return the date with ambiguous parts read in an `order` such as "dmy"; None if invalid."""
    if "a" in parts:
        parts = dict(zip(order, (parts["a"], parts["b"], parts["y"]), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2 and since is not None:
        year = since + (year - since) % 100
    if "name" in parts:
        month = _MONTHS[parts["name"]]
    elif "q" in parts:
        month = 3 * int(parts["q"])
    else:
        month = int(parts.get("m", 1))
    if not MIN_YEAR <= year <= MAX_YEAR:
        return None
    try:
        return dt.date(year, month, int(parts.get("d", 1)))
    except ValueError:
        return None
