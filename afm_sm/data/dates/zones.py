"""Detecting timestamps whose dates were shifted by conversion to another time zone."""

import zoneinfo

import numpy as np
import pandas as pd

from afm_sm.exceptions import InputError

_MAX_TIMES = 4
"""The most distinct times of day that one fixed local time can become in another zone, because of
daylight saving and other changes in the zones' offsets."""

# Times of day are in minutes after midnight.
_HOUR = 60
_DAY = 24 * _HOUR
_NEW_YORK_CLOSE = 16 * _HOUR
_EVENING = 18 * _HOUR
"""A rule of thumb: a time from here on may be the next day's midnight in a zone further east."""


def check_zone_shift(dates: pd.DatetimeIndex, other: pd.Index, periods: str, name: str) -> None:
    """Raise an error if a conversion between time zones seems to have changed the `dates`.

    `other` is the index that `dates` will be matched with, and `name` names `dates` in the error.
    `periods` is "M" if only the months of the timestamps matter, and "D" otherwise.
    """
    times = _times_of_day(dates)
    has_timestamps = isinstance(other, pd.DatetimeIndex)
    if times == {0} or (has_timestamps and times == _times_of_day(other)):
        return
    if periods == "D" or np.any((dates.day == dates.days_in_month) & (dates.hour == 23)):
        check_daylight_saving(dates, name)
    if dates.tz is None:
        return
    weekdays = set(dates.day_of_week)
    other_weekdays = set(other.day_of_week)
    in_own_zone = len(times) == 1 and any(dates.tz_localize(None) != dates.tz_convert(None))
    if periods == "D" and has_timestamps and len(other_weekdays) < 7:
        day_earlier = {(day - 1) % 7 for day in other_weekdays}
        day_later = {(day + 1) % 7 for day in other_weekdays}
        if weekdays in (day_earlier, day_later):
            raise _shift_error(dates, name)
        # The weekdays of a few rows may also fit dates that were moved a day back. The time of day
        # then decides. New York's close is accepted, though it is midnight in Moscow or Dubai.
        may_be_moved_back = weekdays <= day_earlier
        at_close = _times_of_day(dates.tz_convert("America/New_York")) == {_NEW_YORK_CLOSE}
        if weekdays <= other_weekdays and (at_close or not may_be_moved_back):
            return
        if may_be_moved_back and max(times) >= _EVENING:
            in_own_zone = False
    if not in_own_zone and _are_midnights_elsewhere(dates, periods):
        raise _shift_error(dates, name)


def match_zone(
    dates: pd.DatetimeIndex, other: pd.Index, periods: str, name: str
) -> pd.DatetimeIndex:
    """Return `dates` in the time zone of `other`, if the zones or the times of day then agree.

    Otherwise run `check_zone_shift`, and return `dates` unchanged.
    """
    zone = getattr(other, "tz", None)
    if zone is not None:
        converted = dates.tz_convert(zone)
        if str(zone) == str(dates.tz) or _times_of_day(converted) <= _times_of_day(other):
            return converted
    check_zone_shift(dates, other, periods, name)
    return dates


def check_daylight_saving(dates: pd.DatetimeIndex, name: str) -> None:
    """Raise an error if daylight saving seems to move one time of day to and fro over midnight."""
    times = _times_of_day(dates)
    crosses_midnight = any(time + _HOUR - _DAY in times for time in times)
    if len(times) <= _MAX_TIMES and crosses_midnight:
        raise _shift_error(dates, name)


def _shift_error(dates: pd.DatetimeIndex, name: str) -> InputError:
    """Return the error for timestamps that may stand for other dates than the dates shown."""
    example = dates[np.argmax(dates != dates.normalize())]
    return InputError(
        f"The timestamps of {name}, such as {example}, seem to have been moved to "
        f"{dates.tz or 'UTC'} from another time zone, in which their dates differ. Convert them "
        "back with tz_convert. If the dates shown are right, use tz_localize(None).normalize()."
    )


def _times_of_day(dates: pd.DatetimeIndex) -> set[int]:
    """Return the distinct times of day, in minutes after midnight."""
    minutes = dates.tz_localize(None).to_numpy("datetime64[m]").astype(np.int64)
    return set((minutes % _DAY).tolist())


def _are_midnights_elsewhere(dates: pd.DatetimeIndex, periods: str) -> bool:
    """Say whether there is a time zone in which all the timestamps are midnights.

    The zone counts only if it puts some timestamp in a different day (or month, for `periods` "M").
    """
    if len(_times_of_day(dates)) > _MAX_TIMES:
        return False
    own = dates.tz_localize(None).to_period(periods)
    instants = dates.tz_convert("UTC").floor("us").to_pydatetime()
    for key in zoneinfo.available_timezones():
        zone = zoneinfo.ZoneInfo(key)
        local_times = (time.astimezone(zone) for time in instants)
        if all(time.hour == time.minute == 0 for time in local_times):
            converted = pd.DatetimeIndex([time.astimezone(zone).date() for time in instants])
            if not converted.to_period(periods).equals(own):
                return True
    return False
