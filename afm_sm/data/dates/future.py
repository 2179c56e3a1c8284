"""Labels for dates that an index does not contain, such as the date of a forecast."""

import numpy as np
import pandas as pd

from afm_sm.data.dates.index import DateIndex, read_long_periods
from afm_sm.data.dates.labels import integers_as_periods

_MIN_COVERAGE = 0.8
"""Intraday data follows a daily schedule if it fills this share of the schedule's times."""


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
        later = _months_after(dates, local.normalize(), steps) + (local - local.normalize())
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
        return _in_zone(local + (freq if freq.n > 0 else -freq) * periods, dates)
    gaps = (all_local[1:] - all_local[:-1]).unique()
    if date_index.unit == "instant":
        is_even = len(np.unique(np.diff(np.sort(date_index.ordinals)))) == 1
        later = None if is_even else _later_session_time(all_local, local, periods)
        return later if later is None else _in_zone(later, dates)
    if len(gaps) == 1 and all_local.day.nunique() > 5:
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
    ahead, slot = divmod(times.get_loc(last - last.normalize()) + periods, len(times))
    weekdays = set(days.day_of_week)
    if days[-1] - days[0] < pd.Timedelta(days=7):  # Under a week of data: assume Monday to Friday.
        weekdays |= set(range(5))
    open_days = [day in weekdays for day in range(7)]
    day = np.busday_offset(last.date(), ahead, weekmask=open_days)
    return pd.Timestamp(day) + times[slot]


def _months_after(dates: pd.DatetimeIndex, day: pd.Timestamp, months: int) -> pd.Timestamp:
    """Add months to `day`, keeping the pattern of `dates`, such as the last business day."""
    later = day + pd.DateOffset(months=months)
    left = dates.days_in_month - dates.day  # Days left in each month.
    weeks = set((dates.day - 1) // 7)
    if len(dates) > 5 and dates.day_of_week.nunique() == 1 and (len(weeks) == 1 or left.max() < 7):
        # Such as the third or the last Friday.
        first = later.replace(day=later.days_in_month - 6 if left.max() < 7 else 7 * max(weeks) + 1)
        return first + pd.Timedelta(days=(day.day_of_week - first.day_of_week) % 7)
    if left.max() <= 4:
        last = later.replace(day=later.days_in_month)
        return last if left.max() == 0 else pd.offsets.BDay().rollback(last)
    if 1 < dates.day.max() <= 5 and dates.day.nunique() > 1:
        return pd.offsets.BDay().rollforward(later.replace(day=1))
    return later
