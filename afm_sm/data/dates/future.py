"""Labels for dates that an index does not contain, such as the date of a forecast."""

import numpy as np
import pandas as pd

from afm_sm.data.dates.constants import MONTH_END_DAYS, MONTH_START_DAYS
from afm_sm.data.dates.index import DateIndex, read_long_periods
from afm_sm.data.dates.labels import integers_as_periods

_MIN_COVERAGE = 0.8
"""Intraday data follows a daily schedule if it fills this share of the schedule's times."""
_FEW_DATES = 5
"""A rule of thumb: up to this many dates may share a weekday by chance."""
_FEW_DAYS_OF_MONTH = 5
"""A rule of thumb: dates on at most this many days of the month may follow calendar months, even if
their gaps are equal."""


def date_after(date_index: DateIndex, row: int, distance: int) -> object:
    """Return the label whose key is `distance` above the key of `row`, in the index's style."""
    steps = distance * (date_index.step or 1)
    if not date_index.is_dated:
        return int(date_index.ordinals[row]) + steps
    dates = date_index.dates
    date = dates[int(date_index.on_calendar[:row].sum())]
    if isinstance(date, pd.Period):
        if integers_as_periods(date_index.index) is not None:
            return int(float(date_index.index[row])) + distance
        if written := read_long_periods(dates):  # Labels such as 199503 may stand for quarters.
            return date + steps // written.step
        if date_index.step:
            return date + distance
        length = pd.Timedelta(steps, "ns" if date_index.unit == "instant" else "D")
        return pd.Period(date.start_time + length, dates.freq)
    if date_index.unit == "instant":
        return date + pd.Timedelta(steps)
    local = date.tz_localize(None)
    if date_index.unit == "month":
        midnight = local.normalize()
        time_of_day = local - midnight
        later = _months_after(dates, midnight, steps) + time_of_day
    else:
        later = local + pd.Timedelta(days=steps)
    return _in_zone(later, dates)


def next_regular_date(date_index: DateIndex, last: int, periods: int) -> pd.Timestamp | None:
    """Return the timestamp `periods` after row `last` if the index has a pattern, else None."""
    dates = date_index.dates
    if not isinstance(dates, pd.DatetimeIndex):
        return None
    date = dates[int(date_index.on_calendar[:last].sum())]
    local = date.tz_localize(None)
    all_local = dates.tz_localize(None).sort_values()
    # Work in local time, so that daylight saving does not shift a step of whole days.
    freq = date_index.index.freq if isinstance(date_index.index, pd.DatetimeIndex) else None
    if freq is not None and not isinstance(freq, pd.offsets.Tick):
        forward = freq if freq.n > 0 else -freq
        return _in_zone(local + forward * periods, dates)
    gaps = (all_local[1:] - all_local[:-1]).unique()
    if date_index.unit == "instant":
        utc_gaps = np.diff(np.sort(date_index.ordinals))
        if len(np.unique(utc_gaps)) == 1:
            return None
        later = _later_session_time(all_local, local, periods)
        return None if later is None else _in_zone(later, dates)
    if len(gaps) == 1 and all_local.day.nunique() > _FEW_DAYS_OF_MONTH:
        return _in_zone(local + gaps[0] * periods, dates)
    return None


def _in_zone(local: pd.Timestamp, dates: pd.DatetimeIndex) -> pd.Timestamp:
    return local.tz_localize(dates.tz, ambiguous=True, nonexistent="shift_forward")


def _later_session_time(
    all_local: pd.DatetimeIndex, last: pd.Timestamp, periods: int
) -> pd.Timestamp | None:
    """Return the time `periods` after `last` on the data's intraday schedule, or None if none."""
    days = all_local.normalize()
    times = (all_local - days).unique().sort_values()
    if days.nunique() < 2 or len(all_local) < _MIN_COVERAGE * len(times) * (days.nunique() - 1):
        return None
    last_slot = times.get_loc(last - last.normalize())
    ahead, slot = divmod(last_slot + periods, len(times))
    weekdays = set(days.day_of_week)
    if days[-1] - days[0] < pd.Timedelta(days=7):  # Under a week of data: assume Monday to Friday.
        weekdays |= set(range(5))
    open_days = [day in weekdays for day in range(7)]
    day = np.busday_offset(last.date(), ahead, weekmask=open_days)
    return pd.Timestamp(day) + times[slot]


def _months_after(dates: pd.DatetimeIndex, day: pd.Timestamp, months: int) -> pd.Timestamp:
    """Add months to `day`, keeping the pattern of `dates`, such as the last business day."""
    later = day + pd.DateOffset(months=months)
    most_days_left = (dates.days_in_month - dates.day).max()
    in_last_week = most_days_left < 7
    weeks = set((dates.day - 1) // 7)
    on_one_weekday = len(dates) > _FEW_DATES and dates.day_of_week.nunique() == 1
    if on_one_weekday and (len(weeks) == 1 or in_last_week):
        # Such as the third or the last Friday.
        first_day = later.days_in_month - 6 if in_last_week else 7 * max(weeks) + 1
        week_start = later.replace(day=first_day)
        days_to_weekday = (day.day_of_week - week_start.day_of_week) % 7
        return week_start + pd.Timedelta(days=days_to_weekday)
    if most_days_left <= MONTH_END_DAYS:
        last = later.replace(day=later.days_in_month)
        return last if most_days_left == 0 else pd.offsets.BDay().rollback(last)
    if 1 < dates.day.max() <= MONTH_START_DAYS and dates.day.nunique() > 1:
        return pd.offsets.BDay().rollforward(later.replace(day=1))
    return later
