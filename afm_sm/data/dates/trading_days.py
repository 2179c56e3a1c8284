"""Counting periods between dates that have no fixed spacing, such as trading days."""

import numpy as np

from afm_sm._arrays import Rows
from afm_sm.data.dates.constants import MAX_DAILY_GAP

_LONGEST_CLOSURE = 10
"""In days. A longer gap in daily data counts as missing dates, not as a holiday."""
_GAP_TOLERANCE = 0.25
"""A rule of thumb: a gap within this share of the median gap is one period."""
_MIN_REGULAR_SHARE = 0.8
"""A rule of thumb: absent dates are inferred only if this share of the gaps are one period."""
_BUSINESS_DAYS = "1111100"
_ALL_DAYS = "1111111"


def _is_daily(keys: Rows, unit: str) -> bool:
    return unit == "day" and np.median(np.diff(keys)) <= MAX_DAILY_GAP


def _stride(keys: Rows, unit: str) -> tuple[int, str] | None:
    """Return (n, NumPy's weekmask) if the dates are every nth day or business day, else None."""
    if unit != "day" or len(keys) <= 2:
        return None
    days = keys.astype("datetime64[D]")
    for weekmask in (_BUSINESS_DAYS, _ALL_DAYS):
        if not np.is_busday(days, weekmask).all():
            continue
        gaps = np.busday_count(days[:-1], days[1:], weekmask)
        length = int(np.gcd.reduce(gaps))
        if length > 1 and length == np.median(gaps):
            return length, weekmask
    return None


def _add_strides(key: int, periods: int | Rows, stride: tuple[int, str]) -> Rows:
    day = np.datetime64(int(key), "D")
    length, weekmask = stride
    return np.busday_offset(day, periods * length, weekmask=weekmask).astype(np.int64)


def _with_absent_dates(seen: Rows) -> Rows:
    """Insert keys into gaps of several median lengths, if most gaps are near the median."""
    gaps = np.diff(seen)
    periods = gaps / np.median(gaps)
    is_one_period = np.abs(periods - 1) < _GAP_TOLERANCE
    if is_one_period.mean() < _MIN_REGULAR_SHARE:
        return seen
    absent = [
        np.linspace(seen[i], seen[i + 1], round(periods[i]), endpoint=False).astype(np.int64)
        for i in np.flatnonzero(periods > 2 - _GAP_TOLERANCE)
    ]
    return np.unique(np.concatenate([seen, *absent]))


def period_keys(seen: Rows, sample: Rows, unit: str) -> Rows:
    """Return one key for each period. `seen` holds the keys at which any input has a value.

    Absent dates are added. In daily data, weekdays that never occur in `sample` are left out.
    """
    if stride := _stride(seen, unit):
        most_strides = (seen[-1] - seen[0]) // stride[0]
        days = _add_strides(seen[0], np.arange(most_strides + 1), stride)
        return days[days <= seen[-1]]
    if not _is_daily(sample, unit):
        return _with_absent_dates(seen) if unit == "day" else seen
    long = np.flatnonzero(np.diff(seen) > _LONGEST_CLOSURE)
    absent = [np.arange(seen[i], seen[i + 1]) for i in long]
    days = np.unique(np.concatenate([seen, *absent]))
    return days[np.isin(days % 7, sample % 7)]


def key_at(known: Rows, time: int, unit: str) -> int:
    """Return `known[time]`. Past the last key, continue the keys' weekdays or median gap."""
    beyond = time - len(known) + 1
    if beyond <= 0:
        return int(known[time])
    if stride := _stride(known, unit):
        return int(_add_strides(known[-1], beyond, stride))
    if not _is_daily(known, unit):
        return int(known[-1]) + beyond * int(np.median(np.diff(known)))
    days = known[-1] + np.arange(1, 7 * beyond + 1)
    open_days = days[np.isin(days % 7, known % 7)]
    return int(open_days[beyond - 1])
