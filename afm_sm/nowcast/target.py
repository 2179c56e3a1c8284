"""A nowcast's target: its periods by label, and its values as they are published."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array, is_constant
from afm_sm.data import frames
from afm_sm.data.dates import show, show_span
from afm_sm.data.new_rows import keys_of_new_rows
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError
from afm_sm.targets import aligned

_FEWEST_SHARED = 10
"""On fewer dates than this, a series could match the target by chance."""
_SAME = 1e-6
"""Values that differ by less than this many standard deviations are equal, up to single precision.
"""
_FEWEST_FOR_FREQUENCY = 4
"""Fewer dates than this do not show their frequency, so they are matched to periods one by one."""


@dataclass(frozen=True)
class PanelSeries:
    """The target is `intercept` + `slope` times the panel's series number `column`."""

    column: int
    intercept: float
    slope: float

    def __call__(self, panel: KeyedValues) -> KeyedValues:
        """Return the target's values in rows of the panel."""
        return KeyedValues(self.intercept + self.slope * panel.values[:, [self.column]], panel.keys)


def find_in_panel(target: KeyedValues, panel: KeyedValues) -> PanelSeries | None:
    """Return the series that equals the target, in any units, on the dates that they share."""
    z = target.at(panel.keys)[:, 0]
    for column, values in enumerate(panel.values.T):
        rows = ~np.isnan(z + values)
        if np.count_nonzero(rows) < _FEWEST_SHARED or is_constant(values[rows]):
            continue
        x = values[rows] - values[rows].mean()
        y = z[rows] - z[rows].mean()
        slope = float(x @ y / (x @ x))
        if np.abs(y - slope * x).max() < _SAME * y.std():
            if np.array_equal(values[rows], z[rows]):
                return PanelSeries(column, 0.0, 1.0)
            return PanelSeries(column, float(z[rows].mean() - slope * values[rows].mean()), slope)
    return None


def read_newer(sample: Sample, data: aligned.TargetData, given: Any, times: Array) -> KeyedValues:
    """Return the user's newer values of the target, keyed by time. `times` are all its periods."""
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if np.isscalar(given):
        raise InputError(
            "target needs the period of each value, as in target={'2025Q4': 2.1}; got a number."
        )
    if isinstance(given, pd.Series) and len(given) < _FEWEST_FOR_FREQUENCY:
        index = data.index_at(times)
        rows = [position(index, label, "A date of target") for label in given.index]
        return KeyedValues(frames.numeric_values(given.to_frame(), "target"), times[rows])
    if isinstance(given, np.ndarray | list) and data.period == 1:  # Placed as new rows are.
        values = frames.numeric_values(pd.Series(np.ravel(given)).to_frame(), "target")
        keys = keys_of_new_rows(sample.calendar, None, len(values), "target")
        return data.by_time(KeyedValues(values, keys))
    newer = aligned.read(sample, given)
    newer.require_one("a nowcast")
    found = data.by_time(newer.target)
    if newer.period != data.period or np.any((found.keys - times[0]) % data.period):
        raise InputError(
            "target has other periods than the target that the nowcast was fitted on, whose last "
            f"is {show(data.date_index.index[-1])}. Date it in the same way."
        )
    return found


def position(index: pd.Index, period: Any, name: str) -> int:
    """Return the position of the one label in `index` that `period` names, as a label or text."""
    found = np.flatnonzero([show(label) == str(period) for label in index])
    if not found.size:
        found = _positions_by_date(index, period)
    if len(found) != 1:
        raise InputError(
            f"{name} must be one of the target's periods from {show_span(index)}; got {period!r}."
        )
    return int(found[0])


def _positions_by_date(index: pd.Index, period: Any) -> Array:
    """Return the positions of the timestamps within `period`, or else of the labels equal to it."""
    try:
        if isinstance(index, pd.DatetimeIndex) and isinstance(period, str | pd.Period):
            span = pd.Period(period)
            local = index.tz_localize(None)
            return np.flatnonzero((span.start_time <= local) & (local <= span.end_time))
        location = index.get_loc(period)  # A position, a slice or a mask.
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        return np.arange(0)
    return np.atleast_1d(np.arange(len(index))[location])
