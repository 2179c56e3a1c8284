"""Reading an index as dates: its frequency, and whole numbers by which to match its rows.

An *ordinal* counts a date's months, days or nanoseconds since 1970. The *step* is the length of one
period in ordinals (3 for quarters, 7 for weeks), and the *origin* is an ordinal at which a period
starts. A date's *key*, (ordinal - origin) // step, counts its period; if periods vary in length,
the key is the ordinal. Rows of two tables match when their keys are equal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Rows
from afm_sm._checks import listing, warn
from afm_sm.data.dates import zones
from afm_sm.data.dates.constants import (
    MAX_DAILY_GAP,
    MAX_YEAR,
    MONDAY,
    MONTH_END_DAYS,
    MONTH_START_DAYS,
)
from afm_sm.data.dates.labels import (
    Dates,
    as_dates,
    as_numbers,
    holds_periods,
    integers_as_periods,
    is_date_name,
    look_like_dates,
)
from afm_sm.data.dates.text import are_split_years
from afm_sm.exceptions import AfmWarning, InputError

PIVOT_HINT = (
    "If the frame is in long format, with a row for each date and series, pivot it first: "
    'frame.pivot(index="date", columns="series", values="value").'
)
DATED = ("month", "week", "day", "instant")

_DAYS_IN_MONTH = 30.44  # 365.25 / 12
_MONTH_TOLERANCE = 5
"""In days. A gap that is closer than this to whole months counts as whole months. This allows for
the months' lengths, and for dates that were moved to a business day."""
_MIN_REGULAR_SHARE = 0.7
"""A rule of thumb: dates are in months or weeks if over this share of the gaps are whole ones."""
_SHORT_GAP = 0.6
"""A rule of thumb: a gap under this share of a period shows an extra date within the period."""
_FIRST_FOUR_DIGIT_YEAR = 1000
_FEW_ROWS = 3
"""Up to this many rows may be evenly spaced by chance, so they do not show a frequency."""
_OFF_CALENDAR = -(10**12)
"""Empty rows that lie between periods get ordinals from here up, so that they match no date."""
_MOST_SHOWN = 6
"""A message lists up to this many dates in full."""
_YEAR_STARTS = (pd.offsets.YearBegin, pd.offsets.BYearBegin)
"""With such a `freq`, each date starts a year, even if it is 1 December."""
_FREQUENCY_NAMES = {1: "monthly", 3: "quarterly", 12: "annual"}


@dataclass(frozen=True)
class DateIndex:
    """The row labels of one input, in the user's order, with their frequency and ordinals."""

    index: pd.Index
    """The user's row labels."""
    unit: str
    """One of `DATED`; "number" for ordered integers; "row" for any other labels."""
    step: int
    """The length of a period in ordinals; 0 if the length varies, as for trading days."""
    ordinals: Rows
    origin: int | None = None
    """An ordinal at which a period starts, or None if the dates do not show where periods start."""
    original_index: pd.Index | None = None
    """The table's own row labels, if a date column replaced them."""

    @property
    def is_dated(self) -> bool:
        return self.unit in DATED

    @property
    def on_calendar(self) -> Flags:
        """Flags every row except the empty rows that lie between periods."""
        if self.unit not in ("month", "week"):
            return np.ones(len(self.ordinals), dtype=bool)
        return self.ordinals > _OFF_CALENDAR // 2

    @cached_property
    def dates(self) -> Dates:
        """The labels parsed as dates, for the `on_calendar` rows of a dated index."""
        dates = as_dates(self.index, "The index")
        if dates is None:
            dates = integers_as_periods(self.index)
        assert dates is not None
        return dates[self.on_calendar]

    @property
    def median_gap(self) -> float:
        gaps = _gaps(self.ordinals)
        return float(np.median(gaps)) if gaps.size else 1.0

    @property
    def drifts(self) -> bool:
        """Whether the dates are about whole months apart but do not follow calendar months."""
        return self.unit == "day" and _gaps_in_months(_gaps(self.ordinals)) is not None

    def take(self, rows: Rows) -> DateIndex:
        if np.array_equal(rows, np.arange(len(self.index))):
            return self
        index = self.index[rows]
        ordinals = self.ordinals[rows]
        return replace(self, index=index, ordinals=ordinals, original_index=None)

    @property
    def frequency(self) -> str:
        """The frequency in words."""
        if self.unit == "month":
            return _FREQUENCY_NAMES.get(self.step, f"every {self.step} months")
        if self.unit == "week":
            return "weekly" if self.step == 7 else f"every {self.step // 7} weeks"
        if self.unit == "day":
            gap = self.median_gap
            return "daily" if gap <= MAX_DAILY_GAP else f"about every {gap:.0f} days"
        return "intraday"

    @property
    def default_origin(self) -> int:
        """The origin of calendar months, quarters and years, and of weeks that start on Monday."""
        if self.unit == "week":
            return MONDAY
        if self.unit == "number":
            return int(self.ordinals[0])
        return 0

    def keys(self, origin: int) -> Rows:
        """Return each row's key. The start and the end of a period get the same key."""
        return (self.ordinals - origin) // self.step if self.step else self.ordinals


def show(label: object) -> str:
    """Format a label for a message, leaving out a time of midnight."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def show_span(labels: pd.Index) -> str:
    return f"{show(labels[0])} to {show(labels[-1])}"


def show_all(labels: pd.Index) -> str:
    """Format up to six labels for a message, or else the first four and the last."""
    if len(labels) <= _MOST_SHOWN:
        return listing(map(show, labels))
    return f"{listing(map(show, labels[:4]))}, ..., {show(labels[-1])}"


def index_dates(index: pd.Index, name: str, quiet: bool = True) -> Dates | None:
    """Return an index parsed as dates, or None if its labels are not dates."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            f"The rows of {name} have a MultiIndex, but need one date each. If its levels are "
            f'parts of a date, name them "year" and "month" or "quarter". {PIVOT_HINT}'
        )
    return None if _is_unnamed_default(index) else as_dates(index, f"The index of {name}", quiet)


def is_default_index(index: pd.Index) -> bool:
    """Say whether the labels only count the rows from 0, as those of a new frame do."""
    return bool(index.equals(pd.RangeIndex(len(index))))


def _is_unnamed_default(index: pd.Index) -> bool:
    """Say whether an index is pandas' default. A named one may be Stata's count of periods."""
    return isinstance(index, pd.RangeIndex) and index.name is None and is_default_index(index)


def read_index(index: pd.Index, name: str, filled: Flags | None = None) -> DateIndex:
    """Return the DateIndex of one input's rows. Refuse missing and duplicate dates.

    `filled` flags the rows that have values. A few empty rows do not affect the frequency.
    """
    index = index.copy()
    dates = index_dates(index, name, quiet=False)
    if dates is None:
        return _read_undated(index, name)
    if dates.hasnans:
        row = int(np.argmax(dates.isna()))
        raise InputError(f"Row {row} of {name} has no date. Drop that row, or give it its date.")
    if dates.has_duplicates:
        raise InputError(
            f"{name} has duplicate dates: {show_all(dates[dates.duplicated()].unique())}. Keep "
            f"one row for each date. {PIVOT_HINT}"
        )
    if isinstance(dates, pd.PeriodIndex) and not holds_periods(index):
        dates = widen_periods(dates)
    if isinstance(dates, pd.PeriodIndex):
        date_index = _read_periods(dates)
    elif filled is not None and max(2, len(index) / 2) < filled.sum() < len(index):
        date_index = _infer_from_filled_rows(dates, filled)
    else:
        date_index = infer_frequency(dates)
    if date_index.unit == "month" and isinstance(dates.freq, _YEAR_STARTS):
        date_index = replace(date_index, origin=int(date_index.ordinals[0]) % date_index.step)
    keys = date_index.keys(date_index.default_origin)
    repeats = pd.Index(keys).duplicated()
    if repeats.any():
        if isinstance(dates, pd.DatetimeIndex):
            zones.check_daylight_saving(dates, name)
        repeated_key = keys[repeats][0]
        in_one_period = dates[keys == repeated_key].sort_values()
        rows = " and ".join(map(show, in_one_period[:2]))
        raise InputError(
            f"{name} is {date_index.frequency}, but its rows {rows} fall in one period. Keep one "
            "row for each period."
        )
    return replace(date_index, index=index)


def resolve_frequency(own: DateIndex, other: DateIndex) -> DateIndex:
    """Return `own`, using `other` to decide its frequency or origin if either is ambiguous."""
    if not own.is_dated:  # Whole numbers that are matched with annual dates are years.
        counted = read_counted_periods(own) if other.unit == "month" else None
        return counted if counted and counted.step == other.step else own
    is_short = len(own.index) <= min(_FEW_ROWS, len(other.index) - 1)
    if is_short and other.unit == "month" and (months := written_months(own.index)) is not None:
        return replace(other, index=own.index, ordinals=months.asi8, original_index=None)
    drifts = own.step and other.drifts
    are_quarterly = own.step == 3 and other.step == 3
    may_be_mid_quarter = are_quarterly and own.origin == 1 and other.origin == 0
    dates = as_dates(own.index, "The index") if drifts or may_be_mid_quarter else None
    if not isinstance(dates, pd.DatetimeIndex):
        return own
    if may_be_mid_quarter:  # 1 February may start a fiscal quarter, or stand for January to March.
        are_month_starts = dates[own.on_calendar].day.max() <= MONTH_START_DAYS
        return replace(own, origin=0) if are_month_starts else own
    # A few dates 30 days apart look monthly. If most are among `other`'s dates, count in days.
    days = ordinals_in("day", dates)
    within = days[(other.ordinals.min() <= days) & (days <= other.ordinals.max())]
    is_part = np.isin(within, other.ordinals).sum() > len(within) / 2
    return replace(own, unit="day", step=0, ordinals=days, origin=None) if is_part else own


def read_counted_periods(undated: DateIndex) -> DateIndex | None:
    """Return labels that are years, or Stata's counts, as dated periods; None for other labels."""
    periods = integers_as_periods(undated.index)
    if periods is None:
        return None
    return replace(_read_periods(periods), index=undated.index)


def written_months(index: pd.Index) -> pd.PeriodIndex | None:
    """Return labels like 199503 or "1995-03" as months; None for others, even Period objects."""
    dates = None if holds_periods(index) else as_dates(index, "The index")
    return dates if isinstance(dates, pd.PeriodIndex) and dates.freqstr == "M" else None


def widen_periods(periods: pd.PeriodIndex) -> Dates:
    """Return months or quarters that were read from text or numbers, at their true frequency.

    199503, 199506, ... become quarters, and labels a year apart become years. At any other regular
    spacing, such as half a year, they become the periods' last days.
    """
    length = {"M": 1, "Q-DEC": 3}.get(periods.freqstr, 0)
    known = periods.dropna().unique()
    step = length * int(np.gcd.reduce(np.diff(known.asi8)))
    if step <= length or (step not in (3, 12) and len(known) <= _FEW_ROWS):
        return periods
    last_days = periods.asfreq("D", "end").to_timestamp()
    if step not in (3, 12):
        return last_days
    # Any month stands for its calendar quarter, and January or Q1 for its calendar year.
    last_month = known[0].end_time.month
    follows_calendar = step == 3 or last_month == length
    origin = 0 if follows_calendar else last_month
    return to_periods(last_days, step, origin)


def to_periods(days: pd.DatetimeIndex, step: int, origin: int) -> pd.PeriodIndex:
    """Return the quarters (`step` 3), years (12) or else months that contain the days."""
    last = (origin - 1) % 12 + 1
    ends = {3: pd.offsets.QuarterEnd(startingMonth=last), 12: pd.offsets.YearEnd(month=last)}
    return days.tz_localize(None).to_period(ends.get(step, "M"))


def _read_undated(index: pd.Index, name: str) -> DateIndex:
    """Read labels that are not dates: ordered integers get the unit "number", others "row"."""
    if _is_unnamed_default(index) and len(index) > 1:
        return DateIndex(index, "number", 1, np.arange(len(index)))
    are_periods = integers_as_periods(index) is not None
    is_integer = pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans
    date_index = DateIndex(index, "row", 1, np.arange(len(index)))
    if len(index) > 1 and (are_periods or is_integer):
        numbers = np.asarray(index if is_integer else as_numbers(index), np.int64)
        gaps = np.diff(np.sort(numbers) if are_periods else numbers)
        may_be_years = numbers.min() >= _FIRST_FOUR_DIGIT_YEAR and numbers.max() < MAX_YEAR
        years_newest_first = may_be_years and gaps.max() < 0
        if gaps.min() > 0 or years_newest_first:
            step = int(np.gcd.reduce(gaps))
            if np.median(np.abs(gaps)) != step:
                step = 0  # The periods vary in length.
            date_index = DateIndex(index, "number", step, numbers)
        if years_newest_first:
            are_periods = True
        in_order = pd.Index(numbers).is_monotonic_increasing or np.diff(numbers).max() < 0
        if are_periods and not (in_order or is_date_name(index.name)):
            warn(
                f"The row labels of {name}, such as {str(index[0])!r}, were read as years and "
                'sorted. If they are years, say so with rename_axis("year"); if not, use '
                "reset_index(drop=True).",
                AfmWarning,
            )
    if are_split_years(index):
        warn(
            f"The row labels of {name}, such as {str(index[0])!r}, look like dates but are split "
            "years, which do not say in which month a year ends, so the rows are taken in the "
            "order given. To match them by date, label each year by its last day.",
            AfmWarning,
        )
    elif not are_periods and look_like_dates(index):
        warn(
            f"The row labels of {name}, such as {str(index[0])!r}, look like dates but cannot be "
            "read as such, so the rows are taken in the order given. Convert the labels with "
            "pd.to_datetime, giving their format.",
            AfmWarning,
        )
    return date_index


def _read_periods(periods: pd.PeriodIndex) -> DateIndex:
    return read_long_periods(periods) or infer_frequency(periods.to_timestamp())


def read_long_periods(periods: pd.PeriodIndex) -> DateIndex | None:
    """Return the DateIndex of periods of whole weeks or months, or None for shorter periods."""
    letter = periods.freqstr.lstrip("0123456789").split("-")[0]
    months = {"M": 1, "Q": 3, "Y": 12, "A": 12}.get(letter)
    if months is None and letter != "W":
        return None
    if months is None:
        unit = "week"
        step = 7 * periods.freq.n
        ordinals = periods.asfreq("D", how="start").asi8
    else:
        unit = "month"
        step = months * periods.freq.n
        ordinals = periods.asfreq("M", how="start").asi8
    return DateIndex(periods, unit, step, ordinals, int(ordinals[0]) % step)


def _gaps(ordinals: Rows) -> Rows:
    ordered = np.sort(ordinals)
    return ordered[1:] - ordered[:-1]


def _gaps_in_months(gaps: Rows) -> tuple[Rows, Flags] | None:
    """Round gaps in days to whole months, and flag the gaps within `_MONTH_TOLERANCE` of them.

    Return None unless over `_MIN_REGULAR_SHARE` of the gaps are flagged.
    """
    months = np.maximum(np.round(gaps / _DAYS_IN_MONTH), 1).astype(np.int64)
    near = np.abs(gaps - _DAYS_IN_MONTH * months) < _MONTH_TOLERANCE
    return (months, near) if gaps.size and near.mean() > _MIN_REGULAR_SHARE else None


def infer_frequency(dates: pd.DatetimeIndex) -> DateIndex:
    """Return timestamps, in any order, as a DateIndex whose frequency follows from their gaps.

    The unit is "instant" (intraday) if the median gap is under a day. It is "month" if over 70% of
    the gaps are nearly whole months, unless the dates drift through the calendar, and else "week"
    if over 70% are whole weeks. All other dates have the unit "day". For months and weeks, the step
    is the greatest common divisor of the gaps.
    """
    days = ordinals_in("day", dates)
    gaps = _gaps(days)
    if gaps.size and np.median(gaps) < 1:
        return DateIndex(dates, "instant", 0, ordinals_in("instant", dates))
    if found := _gaps_in_months(gaps):
        months, near = found
        step = int(np.gcd.reduce(months[near]))
        ordinals = ordinals_in("month", dates)
        # If dates are four or five weeks apart, some months have two dates or none (`slips`).
        # The data are then not monthly, unless extra dates within a period explain these months.
        month_gaps = step * _gaps(ordinals // step)
        slips = np.sum(near & ((month_gaps == 0) | (month_gaps > months)))
        extra_dates = np.sum(gaps < _SHORT_GAP * _DAYS_IN_MONTH * step)
        month_ends = np.sum(dates.day == dates.days_in_month)
        on_commonest_day = np.bincount(dates.day).max()
        on_one_day = max(on_commonest_day, month_ends) > len(dates) / 2
        if slips <= extra_dates or on_one_day:
            origin = _start_month(dates, int(ordinals[0]), step)
            return DateIndex(dates, "month", step, ordinals, origin)
    elif gaps.size and np.mean(gaps % 7 == 0) > _MIN_REGULAR_SHARE:
        weeks = np.maximum(np.round(gaps / 7), 1).astype(int)
        return DateIndex(dates, "week", 7 * int(np.gcd.reduce(weeks)), days)
    return DateIndex(dates, "day", 0, days)


def _infer_from_filled_rows(dates: pd.DatetimeIndex, filled: Flags) -> DateIndex:
    """Infer the frequency from the rows that have values.

    An empty row that shares its period with another row gets an `_OFF_CALENDAR` ordinal.
    """
    found = infer_frequency(dates[filled])
    if found.unit == "instant":
        return infer_frequency(dates)
    found = replace(found, index=dates, ordinals=ordinals_in(found.unit, dates))
    keys = found.keys(found.default_origin)
    filled_first = np.argsort(~filled, kind="stable")
    shares_period = np.zeros(len(dates), dtype=bool)
    shares_period[filled_first] = pd.Index(keys[filled_first]).duplicated()
    ranks = np.argsort(dates.argsort())
    off_calendar = _OFF_CALENDAR + found.step * ranks
    ordinals = np.where(shares_period & ~filled, off_calendar, found.ordinals)
    return replace(found, ordinals=ordinals) if found.step else found


def _start_month(dates: pd.DatetimeIndex, month: int, step: int) -> int | None:
    """Return the origin if all dates start or all end a period. `month` is the first's ordinal."""
    days_left = dates.days_in_month - dates.day
    if days_left.max() <= MONTH_END_DAYS:
        return (month + 1) % step
    # FRED-QD and others label a calendar quarter with the first day of its last month.
    is_last_month = month % step == step - 1
    if dates.day.max() <= MONTH_START_DAYS and not is_last_month:
        return month % step
    return None


def ordinals_in(unit: str, dates: pd.DatetimeIndex) -> Rows:
    """Return the ordinals of timestamps in a `DATED` unit: instants in UTC, others locally."""
    if dates.tz is not None:
        dates = dates.tz_convert(None) if unit == "instant" else dates.tz_localize(None)
    precision = {"month": "M", "instant": "ns"}.get(unit, "D")
    return dates.to_numpy().astype(f"datetime64[{precision}]").astype(np.int64)
