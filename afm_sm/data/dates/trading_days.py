"""Counting periods between dates that have no fixed spacing, such as trading days."""

import numpy as np

from afm_sm._arrays import Rows

_LONGEST_CLOSURE = 10
"""In days. A longer gap in daily data counts as missing dates, not as a holiday."""


def _is_daily(keys: Rows, unit: str) -> bool:
    return unit == "day" and np.median(np.diff(keys)) <= 3


def _stride(keys: Rows, unit: str) -> tuple[int, str] | None:
    """Return (n, NumPy's weekmask) if the dates are every nth day or business day, else None."""
    days = keys.astype("datetime64[D]")
    for week in ("1111100", "1111111") if unit == "day" and len(keys) > 2 else ():
        gaps = np.busday_count(days[:-1], days[1:], week)
        if np.is_busday(days, week).all() and 1 < np.gcd.reduce(gaps) == np.median(gaps):
            return int(np.median(gaps)), week
    return None


def _add_strides(key: int, periods: int | Rows, stride: tuple[int, str]) -> Rows:
    day = np.datetime64(int(key), "D")
    return np.busday_offset(day, periods * stride[0], weekmask=stride[1]).astype(np.int64)


def _with_absent_dates(seen: Rows) -> Rows:
    """Insert keys into gaps of several median lengths, if 80% of gaps are near the median."""
    gaps = np.diff(seen)
    periods = gaps / np.median(gaps)
    if np.mean(np.abs(periods - 1) < 0.25) < 0.8:
        return seen
    absent = [
        np.linspace(seen[i], seen[i + 1], round(periods[i]), endpoint=False).astype(np.int64)
        for i in np.flatnonzero(periods > 1.75)
    ]
    return np.unique(np.concatenate([seen, *absent]))


def period_keys(seen: Rows, sample: Rows, unit: str) -> Rows:
    """Return one key for each period. `seen` holds the keys at which any input has a value.

    Absent dates are added. In daily data, weekdays that never occur in `sample` are left out.
    """
    if stride := _stride(seen, unit):
        days = _add_strides(seen[0], np.arange((seen[-1] - seen[0]) // stride[0] + 1), stride)
        return days[days <= seen[-1]]
    if not _is_daily(sample, unit):
        return _with_absent_dates(seen) if unit == "day" else seen
    long = np.flatnonzero(np.diff(seen) > _LONGEST_CLOSURE)
    days = np.unique(np.concatenate([seen, *(np.arange(seen[i], seen[i + 1]) for i in long)]))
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
    return int(days[np.isin(days % 7, known % 7)][beyond - 1])
