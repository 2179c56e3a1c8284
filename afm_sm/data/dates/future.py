"""The label of a date that an index does not reach."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm.data.dates.index import DateIndex
from afm_sm.data.dates.labels import counted_periods

_FULL = 0.8
"""Intraday stamps keep to sessions if they fill this share of them."""


def date_after(stamps: DateIndex, row: int, distance: int) -> object:
    """Return the label whose key is `distance` above a row's, in the style of the index."""
    steps = distance * (stamps.step or 1)
    if not stamps.is_dated:
        return int(stamps.ordinals[row]) + steps
    dates = stamps.dates
    date = dates[int(stamps.on_calendar[:row].sum())]
    if isinstance(date, pd.Period):
        if stamps.step:
            is_count = counted_periods(stamps.index) is not None
            return int(float(stamps.index[row])) + distance if is_count else date + distance
        length = pd.Timedelta(steps, "ns" if stamps.unit == "instant" else "D")
        return pd.Period(date.start_time + length, dates.freq)
    if stamps.unit == "instant":
        return date + pd.Timedelta(steps)
    wall = date.tz_localize(None)
    if stamps.unit == "month":
        later = _months_after(dates, wall.normalize(), steps) + (wall - wall.normalize())
    else:
        later = wall + pd.Timedelta(days=steps)
    return _in_zone(later, dates)


def next_regular_date(stamps: DateIndex, last: int, periods: int) -> pd.Timestamp | None:
    """Return the stamp some periods after the latest, if the index has a rule that gives it."""
    dates = stamps.dates
    if not isinstance(dates, pd.DatetimeIndex):
        return None
    date = dates[int(stamps.on_calendar[:last].sum())]
    wall, walls = date.tz_localize(None), dates.tz_localize(None).sort_values()
    # By the clock on the wall, a rule of whole days is not upset by daylight saving.
    rule = stamps.index.freq if isinstance(stamps.index, pd.DatetimeIndex) else None
    if rule is not None and not isinstance(rule, pd.offsets.Tick):
        return _in_zone(wall + (rule if rule.n > 0 else -rule) * periods, dates)
    gaps = (walls[1:] - walls[:-1]).unique()
    if stamps.unit == "instant":
        is_even = len(np.unique(np.diff(np.sort(stamps.ordinals)))) == 1
        later = None if is_even else _session_after(walls, wall, periods)
        return later if later is None else _in_zone(later, dates)
    if len(gaps) == 1 and walls.day.nunique() > 5:
        return _in_zone(wall + gaps[0] * periods, dates)
    return None


def _in_zone(wall: pd.Timestamp, dates: pd.DatetimeIndex) -> pd.Timestamp:
    return wall.tz_localize(dates.tz, ambiguous=True, nonexistent="shift_forward")


def _session_after(
    walls: pd.DatetimeIndex, last: pd.Timestamp, periods: int
) -> pd.Timestamp | None:
    """Go on through the times of day and the days of the week that the stamps keep to."""
    days = walls.normalize()
    times = (walls - days).unique().sort_values()
    if days.nunique() < 2 or len(walls) < _FULL * len(times) * (days.nunique() - 1):
        return None
    ahead, slot = divmod(times.get_loc(last - last.normalize()) + periods, len(times))
    weekdays = set(days.day_of_week)
    if days[-1] - days[0] < pd.Timedelta(days=7):  # Too short to show its week.
        weekdays |= set(range(5))
    open_days = [day in weekdays for day in range(7)]
    day = np.busday_offset(last.date(), ahead, weekmask=open_days)
    return pd.Timestamp(day) + times[slot]


def _months_after(dates: pd.DatetimeIndex, day: pd.Timestamp, months: int) -> pd.Timestamp:
    later = day + pd.DateOffset(months=months)
    left = dates.days_in_month - dates.day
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
