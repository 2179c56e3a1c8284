"""Classifying the columns of a table as dates, look-alikes of dates, or ordinary data."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import cache, cached_property

import numpy as np
import pandas as pd

from afm_sm._checks import listing, warn
from afm_sm.data.dates import labels
from afm_sm.data.dates.constants import MAX_FOUR_DIGITS, MAX_YEAR, MIN_YEAR
from afm_sm.data.dates.index import index_dates
from afm_sm.data.dates.labels import Dates, is_date_name
from afm_sm.exceptions import AfmWarning, InputError

Found = dict[tuple[Hashable, ...], Dates]
"""Maps the names of one or more columns to the dates that the columns hold."""

_PARTS = {
    "year": (("year", "yr", "yyyy"), r"\d{4}"),
    "month": (("month", "mon", "mo", "mm", "mth"), r"M?(0?[1-9]|1[0-2])|[A-Z]{3,9}\.?"),
    "quarter": (("quarter", "qtr"), "Q?0?[1-4]"),
    "day": (("day", "dd"), r"0?[1-9]|[12]\d|3[01]"),
}
"""For each part of a date, the names of its column, best first, and the pattern of its values."""
PART_NAMES = {name for names, _ in _PARTS.values() for name in names}
_NEVER_SERIES = ("date", "dates", "sasdate", "yyyymm", "yyyymmdd", "year", "unnamed: 0")
_ROW_NAME = re.compile(
    r"X(\.\d)?|V1|\.\.\.1|_n|(?i:unnamed: \d[.\d]*|column_?[01]|id|index|level_0|__index_level_0__"
    r"|row[_. ]?(names?|id|nr|num(ber)?)?)|"
)
"""The names that R, pandas, polars and Stata give to a column of row numbers."""
_TIME_WORD = re.compile("date|time|period|year|yr|month|quarter")
_ENOUGH_ROWS = 12
"""A rule of thumb: with this many rows, numbers are unlikely to all parse as dates by chance.

`DateColumns.find_index` gives the other conditions under which such numbers date the rows.
"""
_FEW_CATEGORIES = 12
"""A rule of thumb: repeated text with up to this many distinct values is a category, not dates."""


class DateColumns:
    """The classification of a table's columns. `name` names the table in messages.

    A column holds written dates (date objects or text), numeric dates (200001, a year beside a
    month, Stata's mdate), a look-alike of dates, or ordinary data. The date index and the warnings
    all follow from these kinds. A column is read only once and only when needed, so a wide panel
    stays fast and an ambiguous column is an error only if it matters.
    """

    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        self._frame = frame
        self._name = name
        self._column = cache(lambda place: _Column(frame.iloc[:, place], name))

    def find_index(self, use_numbers: bool) -> tuple[Dates | None, list[Hashable]]:
        """Return a new date index (or None to keep the index), and the columns with its dates.

        Dates in the table's index come first, then written dates. Numbers are read as dates only if
        `use_numbers`, the index has no dates, and no column has written dates without duplicates.
        The numbers must then give distinct dates, in one of these forms:

        - a year column with a quarter column, or with a month and perhaps a day column;
        - numbers such as 19911, 199102, 1991.02 or 19910228, if the column has a date's name or the
          table has at least `_ENOUGH_ROWS` rows;
        - whole years or Stata's mdate and qdate, if the column has a date's name;
        - decimal years, if no other column holds dates and the name suggests time (see `_Column`).

        If there are no dates, warn of columns that look like unreadable dates.
        """
        if isinstance(levels := self._frame.index, pd.MultiIndex):
            for parts, dates in _join_parts(levels.to_frame(allow_duplicates=True)).items():
                if len(parts) == levels.nlevels:
                    return dates, []
        own = index_dates(self._frame.index, self._name)
        found = self._written_dates(quiet=own is not None)
        if own is not None:
            return None, _columns_holding(own, found)
        if use_numbers and not any(dates.dropna().is_unique for dates in found.values()):
            found = found | self._numeric_dates()
            if not found:
                found = self._decimal_years()
        if not found:
            for column in filter(_Column.is_unreadable, self._candidates):
                warn(
                    f"{column.name} looks like dates but cannot be read as such, so the rows are "
                    "taken in the order given. Convert it with pd.to_datetime, or rename it.",
                    AfmWarning,
                )
            return None, []
        index = _choose(found, self._name)
        return index, _columns_holding(index, found)

    def check_series(self) -> None:
        """Refuse or warn of dates and row numbers, which would dominate the panel's factors."""
        suspects = [c.label for c in self._candidates if c.is_look_alike(any_counter=True)]
        for label in suspects:
            if str(label).strip().lower() in _NEVER_SERIES:
                raise InputError(
                    f"Column {label!r} of the panel looks like dates or row numbers, not a series. "
                    f"Move it to the index with set_index({label!r}), or rename it."
                )
        self._warn_of_use(suspects, "series", "If they are series, rename them.")

    def check_covariates(self) -> None:
        """Warn of covariates that look like dates or row numbers.

        If the index holds dates, a column that counts time is probably meant as a trend. The
        warning then names only numeric dates and the columns of `_row_labels`.
        """
        suspects = [c.label for c in self._candidates if c.is_look_alike(any_counter=False)]
        if suspects and index_dates(self._frame.index, self._name) is not None:
            date_columns = _names(self._numeric_dates())
            suspects = list(dict.fromkeys(date_columns + self._row_labels()))
        self._warn_of_use(suspects, "covariates", "If they are covariates, name them in a formula.")

    def check_forecast_data(self) -> None:
        """Warn of row numbers and decimal years among a forecast's targets or controls."""
        self._warn_of_use(self._row_labels(), "data", "If they are data, rename them.")

    def _row_labels(self) -> list[Hashable]:
        """Return the columns of row numbers or decimal years whose names do not suggest a trend."""
        return [
            c.label
            for c in self._candidates
            if c.is_row_numbers or (c.is_decimal_years and c.has_time_name and c.key != "time")
        ]

    def _warn_of_use(self, suspects: list[Hashable], role: str, otherwise: str) -> None:
        if suspects:
            warn(
                f"The columns {listing(map(repr, suspects))} of {self._name} look like dates or "
                f"row numbers, but are used as {role}. If they are the dates of the rows, make a "
                f"date index of them and drop the columns. {otherwise}",
                AfmWarning,
            )

    @cached_property
    def _candidates(self) -> list[_Column]:
        """The columns that `_screen` says could be dates or row numbers. The rest are data."""
        return list(map(self._column, _screen(self._frame)))

    def _written_dates(self, quiet: bool) -> Found:
        """Return the dates held as objects or text. Text that is all digits counts as numbers."""
        places = [i for i, dtype in enumerate(self._frame.dtypes) if dtype.kind not in "fiub"]
        found: Found = {}
        for column in map(self._column, places):
            if column.numbers is not None or column.is_category():
                continue
            dates = labels.as_dates(column.values, column.name, quiet)
            if dates is not None:
                found[column.label,] = dates
        return found

    def _numeric_dates(self) -> Found:
        """Return the dates in numeric columns without repeats: year and month, 200001 or mdate."""
        found = _join_parts(self._frame)
        counts = {}
        parts = _names(found)
        for column in self._candidates:
            values = column.values
            is_named = column.is_named
            if column.label in parts or column.numbers is None or not values.dropna().is_unique:
                continue
            if column.is_fractional and isinstance(column.parsed_dates, pd.DatetimeIndex):
                continue  # Decimal years may be a trend, so they are the last resort.
            if (is_named or len(values) >= _ENOUGH_ROWS) and column.parsed_dates is not None:
                found[column.label,] = column.parsed_dates
            elif is_named and (dates := labels.integers_as_periods(values)) is not None:
                counts[column.label,] = dates
        return found | counts

    def _decimal_years(self) -> Found:
        """Return the dates of decimal years in columns with a name such as TIME_PERIOD."""
        found: Found = {}
        for column in self._candidates:
            if column.has_time_name and column.is_fractional:
                dates = column.parsed_dates
                if dates is not None and dates.is_unique:
                    found[column.label,] = dates
        return found


class _Column:
    """One column, with the tests that classify it.

    `numbers` is None unless the column holds numbers. `is_named` says that it has a date's name.
    `has_time_name` also accepts names such as "yearfrac", if there are enough rows to be sure.
    """

    def __init__(self, cells: pd.Series, table: str) -> None:
        self.values = pd.Index(cells, tupleize_cols=False)
        self.label = cells.name
        self.name = f"Column {cells.name!r} of {table}"
        self.numbers = labels.as_numbers(self.values)
        self.is_named = is_date_name(cells.name)
        self.key = str(cells.name).strip().lower()
        may_be_named = len(cells) >= _ENOUGH_ROWS and "trend" not in self.key
        self.has_time_name = self.is_named or (may_be_named and bool(_TIME_WORD.search(self.key)))
        numbers = pd.Index([], float) if self.numbers is None else self.numbers.dropna()
        self.is_fractional = bool(np.any(numbers != np.round(numbers)))
        self.is_decimal_years = "trend" not in self.key and labels.look_like_decimal_years(numbers)
        may_count = _ROW_NAME.fullmatch(str(cells.name)) and len(numbers) > 2 and numbers.is_unique
        self.is_row_numbers = bool(may_count and np.median(np.diff(np.sort(numbers))) == 1)

    @cached_property
    def parsed_dates(self) -> Dates | None:
        """The column's numbers, such as 200001, parsed as dates; None if they are not dates."""
        return labels.as_dates(self.values, self.name)

    def is_category(self) -> bool:
        """Say whether the column is text with a few repeated values, such as "1990-99"."""
        kind = pd.api.types.infer_dtype(self.values.to_numpy(object))
        is_text = kind == "string" and not self.is_named
        return is_text and self.values.nunique() <= min(_FEW_CATEGORIES, len(self.values) / 2)

    def is_unreadable(self) -> bool:
        """Say whether a column that was not read as dates seems to hold dates in another form."""
        values = self.values
        numbers = self.numbers
        if numbers is not None and not (self.is_named and _may_count_time(numbers)):
            return False
        is_mostly_distinct = values.nunique() > len(values) / 2
        return is_mostly_distinct and len(values) > 2 and labels.look_like_dates(values)

    def is_look_alike(self, any_counter: bool) -> bool:
        """Say whether a numeric column has a date's name, counts the rows, or parses as dates.

        A counter that starts at 1 or below may be a trend, so it is flagged only if `any_counter`.
        """
        numbers = self.numbers if self.values.dtype.kind in "fiu" else None
        if self.is_row_numbers or self.is_decimal_years:
            return True
        if numbers is None or not _may_count_time(numbers):
            return False
        is_consecutive = set(np.diff(np.sort(numbers))) == {1}
        is_counter = is_consecutive and (any_counter or numbers.min() > 1)
        if self.is_named or is_counter:
            return True
        if len(numbers) < _ENOUGH_ROWS or numbers.nunique() == 1:
            return False
        return numbers.min() > MAX_FOUR_DIGITS and self.parsed_dates is not None


def _screen(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns whose name, dtype or range could be that of dates."""
    # Shortcut: a first row of fractional floats that are not years rules out dates and counters.
    first = frame.iloc[:1].to_numpy()[0].tolist()
    names = frame.columns.tolist()
    is_plain = all(
        type(cell) is float and cell % 1 > 0 and not MIN_YEAR < cell < MAX_YEAR for cell in first
    )
    if is_plain and not any(map(is_date_name, names)):
        return []
    is_number = np.array([dtype.kind in "fiu" for dtype in frame.dtypes.tolist()])
    numbers = frame.loc[:, is_number].to_numpy(float, na_value=np.nan)
    low = np.fmin.reduce(numbers)
    high = np.fmax.reduce(numbers)
    may_count_rows = high == low + len(frame) - 1
    may_be_packed = (low >= 10 * MIN_YEAR) & (low == np.round(low))  # A year, then more digits.
    may_be_years = (low >= MIN_YEAR) & (high < MAX_YEAR)
    chosen = ~is_number
    chosen[is_number] = may_count_rows | may_be_packed | may_be_years
    chosen |= [is_date_name(n) or bool(_ROW_NAME.fullmatch(str(n))) for n in names]
    return list(map(int, np.flatnonzero(chosen)))


def _may_count_time(numbers: pd.Index) -> bool:
    """Say whether the numbers are all whole, or are monotonic as decimal years are."""
    numbers = numbers.dropna()
    is_monotonic = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    return len(numbers) > 0 and bool(is_monotonic or np.all(numbers == np.round(numbers)))


def _join_parts(frame: pd.DataFrame) -> Found:
    """Return the dates that a year column forms with a quarter, or a month and perhaps a day.

    A column whose values cannot be the part that it is named after is data, like the stock MO.
    """
    keys = [str(label).strip().lower() for label in frame.columns.tolist()]
    columns: dict[str, list[str]] = {}
    used = []
    for part, (names, pattern) in _PARTS.items():
        places = [place for place, key in enumerate(keys) if key in names]
        places.sort(key=lambda place: names.index(keys[place]))  # The best name first.
        for place in places:
            values = frame.iloc[:, place]
            known = list(map(_as_text, values.dropna().unique()))
            if known and all(re.fullmatch(pattern, cell) for cell in known):
                columns.setdefault(part, list(map(_as_text, values)))
                used.append(values.name)
    for parts in (("year", "month", "day"), ("year", "month"), ("year", "quarter")):
        if all(part in columns for part in parts):
            cells = zip(*(columns[part] for part in parts), strict=True)
            separator = "Q" if "quarter" in parts else " "
            text = pd.Index([separator.join(row).replace("QQ", "Q") for row in cells], name="date")
            try:
                dates = labels.as_dates(text, "")
            except InputError:  # Such as 30 February. The columns are then only look-alikes.
                continue
            if dates is not None and dates.is_unique:
                return {tuple(used): dates}
    return {}


def _as_text(cell: object) -> str:
    return str(cell).strip().removesuffix(".0").upper()


def _names(found: Found) -> list[Hashable]:
    """Return the names of the columns in `found`, each once."""
    return list(dict.fromkeys(name for names in found for name in names))


def _columns_holding(index: Dates, found: Found) -> list[Hashable]:
    """Return the names of the columns in `found` whose dates agree with `index`."""
    return _names({names: dates for names, dates in found.items() if _agree(dates, index)})


def _choose(found: Found, name: str) -> Dates:
    """Return the dates of the rows. Prefer columns without duplicates, then names like "date"."""
    distinct = {names: dates for names, dates in found.items() if dates.dropna().is_unique}
    options = distinct or found
    named = {names: dates for names, dates in options.items() if is_date_name(names[0])}
    options = named or options
    first, *others = options.values()
    if not all(_agree(first, other) for other in others):
        raise InputError(
            f"{name} has several date columns, {listing(map(repr, _names(options)))}. Choose the "
            "one that holds the dates of the rows with set_index, or leave out the others."
        )
    timestamps = [dates for dates in options.values() if isinstance(dates, pd.DatetimeIndex)]
    return timestamps[0] if timestamps else first


def _agree(first: Dates, second: Dates) -> bool:
    """Say whether two sets of dates are equal, or one holds the periods of the other's dates."""
    for timestamps, periods in ((first, second), (second, first)):
        if isinstance(timestamps, pd.DatetimeIndex) and isinstance(periods, pd.PeriodIndex):
            same = timestamps.tz_localize(None).to_period(periods.freq).equals(periods)
            return bool(same and periods.nunique() == timestamps.nunique())
    return bool(first.equals(second))
