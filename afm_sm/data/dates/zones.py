"""Stamps whose dates depend on the time zone in which they are read."""

from __future__ import annotations

import zoneinfo

import numpy as np
import pandas as pd

from afm_sm.exceptions import InputError

_FEW = 4
"""The most times of day that one time shows in another zone, as the rules of both change."""


def check(dates: pd.DatetimeIndex, other: pd.Index, periods: str, name: str) -> None:
    """Refuse stamps that a change of zone seems to have moved off the dates of `other`.

    `periods` is "M" if only their months matter, and otherwise "D".
    """
    clocks = _clocks(dates)
    has_stamps = isinstance(other, pd.DatetimeIndex)
    if clocks == {0} or (has_stamps and clocks == _clocks(other)):
        return
    if _straddle_midnight(dates) and (periods == "D" or _near_month_end(dates)):
        raise _moved(dates, name)
    if dates.tz is None:
        return
    mine, theirs = set(dates.day_of_week), set(other.day_of_week)
    if periods == "D" and has_stamps and len(theirs) < 7:
        if any(mine == {(day + shift) % 7 for day in theirs} for shift in (-1, 1)):
            raise _moved(dates, name)
        if mine <= theirs:
            return
    at_home = len(clocks) == 1 and np.any(dates.tz_localize(None) != dates.tz_convert(None))
    if not at_home and _are_other_midnights(dates, periods):
        raise _moved(dates, name)


def beside(dates: pd.DatetimeIndex, other: pd.Index, periods: str, name: str) -> pd.DatetimeIndex:
    """Return stamps in the zone of `other` if there they have its times of day; else `check`."""
    zone = getattr(other, "tz", None)
    if zone is not None:
        there = dates.tz_convert(zone)
        if str(zone) == str(dates.tz) or _clocks(there) <= _clocks(other):
            return there
    check(dates, other, periods, name)
    return dates


def check_repeats(dates: pd.DatetimeIndex, name: str) -> None:
    """Refuse stamps that share a period because they lie on both sides of midnight."""
    if _straddle_midnight(dates):
        raise _moved(dates, name)


def _moved(dates: pd.DatetimeIndex, name: str) -> InputError:
    """Return the error for stamps that may stand for other dates than they show."""
    stamp = dates[np.argmax(dates != dates.normalize())]
    return InputError(
        f"The stamps of {name}, such as {stamp}, seem to have been moved to {dates.tz or 'UTC'} "
        "from another time zone, in which their dates differ. Return them to that zone with "
        "tz_convert. If they do show the right dates, say so with tz_localize(None).normalize()."
    )


def _clocks(dates: pd.DatetimeIndex) -> set[int]:
    """Return the times of day, in minutes."""
    return set(60 * dates.hour + dates.minute)


def _straddle_midnight(dates: pd.DatetimeIndex) -> bool:
    """Say whether the hour of daylight saving carries one time of day across midnight."""
    clocks = _clocks(dates)
    return len(clocks) <= _FEW and any(clock - 23 * 60 in clocks for clock in clocks)


def _near_month_end(dates: pd.DatetimeIndex) -> bool:
    return bool(np.any((dates.day == dates.days_in_month) & (dates.hour == 23)))


def _are_other_midnights(dates: pd.DatetimeIndex, periods: str) -> bool:
    """Say whether some zone has all the stamps at midnight, and some in other periods."""
    if len(_clocks(dates)) > _FEW:
        return False
    own, stamps = (
        dates.tz_localize(None).to_period(periods),
        dates.tz_convert("UTC").floor("us").to_pydatetime(),
    )
    for key in zoneinfo.available_timezones():
        zone = zoneinfo.ZoneInfo(key)
        if all(s.hour == s.minute == 0 for s in (stamp.astimezone(zone) for stamp in stamps)):
            there = pd.DatetimeIndex([stamp.astimezone(zone).date() for stamp in stamps])
            if not there.to_period(periods).equals(own):
                return True
    return False
