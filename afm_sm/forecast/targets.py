"""A forecast's target and controls, laid on the sample's dates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Floats, Rows
from afm_sm._checks import warn
from afm_sm.core.forecasting.targets import Targets
from afm_sm.data import dates, frames
from afm_sm.data.alignment import Calendar, read_rows
from afm_sm.data.dates import DateIndex, resolve_frequency
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning, InputError


@dataclass(frozen=True)
class KeyedValues:
    """Columns of values, with each row's key on the panel's calendar."""

    values: Floats
    keys: Rows

    def at(self, keys: Rows) -> Floats:
        """Return the rows of some keys, or NaN."""
        return _take(self.values, pd.Index(self.keys).get_indexer(keys))

    def updated(self, newer: KeyedValues) -> KeyedValues:
        """Return these rows and `newer` ones, which replace those of the same key."""
        older = ~np.isin(self.keys, newer.keys)
        return KeyedValues(
            np.vstack([self.values[older], newer.values]), np.append(self.keys[older], newer.keys)
        )


@dataclass(frozen=True)
class TargetData:
    """The targets and controls, with their times and the sample's on one clock.

    The clock counts the panel's periods, so a date that is dropped or absent still takes its time.
    A target of longer periods has the key of the last month in each.
    """

    target: KeyedValues
    names: pd.Index
    date_index: DateIndex
    period: int
    """The number of the panel's periods in one of the target's."""
    controls: KeyedValues
    control_names: list[str]
    keys: Rows
    """Those of the dates from which forecasts are made."""
    observed_keys: Rows | None
    """Where periods are irregular, the keys at which anything has a value."""

    @cached_property
    def _known(self) -> Rows | None:
        """Where periods are irregular, the key of each time on the clock."""
        if self.observed_keys is None:
            return None
        return dates.period_keys(
            np.union1d(self.observed_keys, self.keys), self.keys, self.date_index.unit
        )

    @cached_property
    def clock(self) -> Rows:
        """The time of each of `keys`."""
        return self.keys if self._known is None else np.searchsorted(self._known, self.keys)

    @cached_property
    def _times(self) -> pd.Index:
        if self._known is None:
            return pd.Index(self.target.keys)
        times = pd.Index(self._known).get_indexer(self.target.keys)
        off_the_clock = -len(self._known) - 1 - np.arange(len(times))
        return pd.Index(np.where(times < 0, off_the_clock, times))

    def target_time(self, offset: int) -> Rows:
        """For each date, return the end of the target's period that lies `offset` after its own."""
        return self.clock + (self._times[0] - self.clock) % self.period + offset * self.period

    def is_mid_period(self, row: int = -1) -> bool:
        """Say whether a date lies before the end of the target's period, as January does."""
        return bool(self.target_time(0)[row] > self.clock[row])

    def last_periods(self, after: int, count: int) -> Rows:
        """Return the keys of up to `count` periods that follow `after` and end with `keys`."""
        last = int(self.keys[-1])
        every = np.arange(last - count, last + 1) if self._known is None else self._known
        found = every[(after < every) & (every <= last)]
        return found[max(len(found) - count, 0) :]

    def rows_at(self, offset: int) -> Rows:
        """For each date, return the target's row `offset` of its periods on, or -1."""
        return self._times.get_indexer(self.target_time(offset))

    def build_leads_and_lags(self, horizon: int, lags: int, cumulate: str | None) -> Targets:
        """Return, for each date, the targets to forecast, the controls and the latest `lags`."""
        values = self.target.values
        steps = range(1, horizon + 1) if cumulate else [horizon]
        leads = np.sum([_take(values, self.rows_at(step)) for step in steps], axis=0)
        # The period in which a date lies is known only at its end, and not to a nowcast of it.
        latest = self.target_time(0) - self.period * (
            (self.target_time(0) > self.clock) | (horizon == 0)
        )
        rows = [self._times.get_indexer(latest - lag * self.period) for lag in range(lags)]
        controls = self.controls.at(self.keys)
        extra = [
            np.column_stack([controls, *(_take(v[:, None], r) for r in rows)]) for v in values.T
        ]
        divisor = horizon if cumulate == "mean" else 1
        return Targets(
            self.clock,
            self.target_time(horizon),
            leads / divisor,
            np.stack(extra),
            controls.shape[1],
        )

    def date_after_last(self, horizon: int) -> object:
        """Return the date that is forecast from the last of `keys`, in the target's style."""
        keys, times, known = self.target.keys, self._times, self._known
        time = key = int(self.target_time(horizon)[-1])
        if known is not None:
            key = dates.key_at(known, key, self.date_index.unit)
        row = int(np.argmin(np.abs(keys - key)))
        if keys[row] == key:
            return self.date_index.index[row]
        last, later = int(np.argmax(keys)), None
        # Padding, such as empty weekends, is off the clock and says nothing of the next date.
        is_padded = known is not None and times.min() < 0
        is_known = known is not None and time < len(known)
        if self.date_index.is_dated and time > times[last] and not (is_padded or is_known):
            later = dates.next_regular_date(
                self.date_index, last, (time - int(times[last])) // self.period
            )
        return later or dates.date_after(
            self.date_index, row, (key - int(keys[row])) // self.period
        )


def read(sample: Sample, target: Any, controls: Any) -> TargetData:
    """Align the target and the controls with the sample."""
    calendar, table = sample.calendar, _table(target, "target", "z")
    names = table.frame.columns
    if names.tolist() == ["z1"] and not isinstance(target, pd.DataFrame):
        names = pd.Index([getattr(target, "name", None) or "target"])
    extra = None if controls is None else _table(controls, "controls", "control")
    own = read_rows(table, "target")
    theirs = own if extra is None else read_rows(extra, "controls")
    calendar = calendar.resolve_frequency(own).resolve_frequency(theirs)
    period = _periods_in(calendar, own)
    if period == 1:
        date_index, keys = calendar.match_rows(table, own, "target")
    else:
        if resolve_frequency(own, replace(own, origin=0)).origin != own.origin:
            warn(
                "The target's quarters are dated in February, May, August and November, and were "
                "read as starting there. If those dates stand for calendar quarters, each forecast "
                'sees a month too much: pass target.to_period("Q"), or else "Q-JAN".',
                AfmWarning,
            )
        start = own.origin or 0
        ends = start + (own.keys(start) + 1) * own.step - 1
        date_index, keys = own, (ends - calendar.origin) // calendar.source.step
    given, control_names = KeyedValues(np.zeros((0, 0)), np.arange(0)), []
    if extra is not None:
        places = calendar.match_rows(extra, theirs, "controls")[1]
        given = KeyedValues(frames.numeric_values(extra.frame, "controls"), places)
        control_names = [str(label) for label in extra.frame.columns]
    observed_keys = (
        None if calendar.source.step else np.union1d(calendar.observed_keys, keys[table.has_values])
    )
    values = KeyedValues(frames.numeric_values(table.frame, "target"), keys)
    return TargetData(
        values, names, date_index, period, given, control_names, calendar.keys, observed_keys
    )


def _periods_in(calendar: Calendar, own: DateIndex) -> int:
    """Return how many of the panel's periods one of the target's spans, as a quarter does 3."""
    mine = calendar.source
    is_longer = mine.unit == own.unit == "month" and own.step > mine.step
    if is_longer and own.step % mine.step == 0 == ((own.origin or 0) - calendar.origin) % mine.step:
        return own.step // mine.step
    return 1


def _table(given: Any, name: str, prefix: str) -> frames.Table:
    first = given[0] if isinstance(given, list) and given else given
    if isinstance(first, str):
        raise InputError(f"{name} takes the values themselves, such as data[{first!r}], not names.")
    return frames.table_of(given, name, prefix)


def _take(values: Floats, rows: Rows) -> Floats:
    return np.vstack([values, np.full((1, values.shape[1]), np.nan)])[rows]
