"""The clock of dates that have no fixed spacing, as trading days do not."""

from __future__ import annotations

import numpy as np

from afm_sm.data.alignment import Rows

_LONGEST_CLOSURE = 10
"""Days. A longer gap in daily data is taken for missing dates, and not for a holiday."""


def _is_daily(keys: Rows, unit: str) -> bool:
    return unit == "day" and np.median(np.diff(keys)) <= 3


def count(seen: Rows, sample: Rows, unit: str) -> Rows:
    """Return the keys that each take one period, given those at which anything is observed.

    In daily data, days of the week that the sample never has do not count.
    """
    if not _is_daily(sample, unit):
        return seen
    long = np.flatnonzero(np.diff(seen) > _LONGEST_CLOSURE)
    days = np.unique(np.concatenate([seen, *(np.arange(seen[i], seen[i + 1]) for i in long)]))
    return days[np.isin(days % 7, sample % 7)]


def key_at(known: Rows, time: int, unit: str) -> int:
    """Return the key at a time. Past `known`, it goes on by weekdays or by the usual gap."""
    beyond = time - len(known) + 1
    if beyond <= 0:
        return int(known[time])
    if not _is_daily(known, unit):
        return int(known[-1]) + beyond * int(np.median(np.diff(known)))
    days = known[-1] + np.arange(1, 7 * beyond + 1)
    return int(days[np.isin(days % 7, known % 7)][beyond - 1])
