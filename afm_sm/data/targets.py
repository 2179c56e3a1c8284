"""A forecast's target and controls, laid on the sample's dates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.data import frames, later_dates, trading_days
from afm_sm.data.alignment import Rows, read_rows
from afm_sm.data.dates import DateIndex
from afm_sm.data.frames import Floats
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class TargetData:
    """The targets, with their times and the sample's on one clock.

    The clock counts periods, so a date that is dropped or absent still takes its time.
    """

    values: Floats
    names: pd.Index
    stamps: DateIndex
    keys: Rows
    known: Rows | None
    """Where periods are irregular, the key of each time on the clock."""
    times: Rows
    clock: Rows
    controls: Floats
    control_names: list[str]

    def rows_at(self, offset: int) -> Rows:
        """For each date of the sample, return the target's row `offset` periods on, or -1."""
        return pd.Index(self.times).get_indexer(self.clock + offset)

    def at(self, offset: int) -> Floats:
        """For each date of the sample, return the targets dated `offset` periods on."""
        return _take(self.values, self.rows_at(offset))

    def extra(self, lags: int) -> Floats:
        """Return, for each target, the T x p controls and its latest `lags` known values."""
        lagged = [self.at(-lag) for lag in range(lags)]
        return np.stack(
            [
                np.column_stack([self.controls, *(values[:, i] for values in lagged)])
                for i in range(len(self.names))
            ]
        )

    def date_after_sample(self, horizon: int) -> object:
        """Return the date `horizon` periods after the sample's last, in the target's style."""
        time = key = int(self.clock[-1]) + horizon
        if self.known is not None:
            key = trading_days.key_at(self.known, key, self.stamps.unit)
        row = int(np.argmin(np.abs(self.keys - key)))
        if self.keys[row] == key:
            return self.stamps.index[row]
        last, later = int(np.argmax(self.keys)), None
        # Padding, such as empty weekends, is off the clock and says nothing of the next date.
        is_padded = self.known is not None and self.times.min() < 0
        is_known = self.known is not None and time < len(self.known)
        if self.stamps.is_dated and time > self.times[last] and not (is_padded or is_known):
            later = later_dates.continued(self.stamps, last, time - int(self.times[last]))
        return later or later_dates.date_after(self.stamps, row, key - int(self.keys[row]))


def read(sample: Sample, target: Any, controls: Any) -> TargetData:
    """Align the target and the controls with the sample."""
    calendar, table = sample.calendar, _table(target, "target", "z")
    names = table.frame.columns
    if names.tolist() == ["z1"] and not isinstance(target, pd.DataFrame):
        names = pd.Index([getattr(target, "name", None) or "target"])
    extra = None if controls is None else _table(controls, "controls", "control")
    own = read_rows(table, "target")
    theirs = own if extra is None else read_rows(extra, "controls")
    calendar = calendar.beside(own).beside(theirs)
    stamps, keys = calendar.place(table, own, "target")
    known, times, clock = None, keys, calendar.keys
    if not calendar.source.step:
        known = trading_days.count(
            np.union1d(calendar.known, keys[table.has_values]), clock, stamps.unit
        )
        times, clock = pd.Index(known).get_indexer(keys), np.searchsorted(known, clock)
        times = np.where(
            times < 0, -len(known) - 1 - np.arange(len(times)), times
        )  # Off the clock.
    placed, control_names = np.zeros((len(clock), 0)), []
    if extra is not None:
        rows = pd.Index(calendar.place(extra, theirs, "controls")[1]).get_indexer(calendar.keys)
        placed = _take(frames.numeric_values(extra.frame, "controls"), rows)
        control_names = [str(label) for label in extra.frame.columns]
    values = frames.numeric_values(table.frame, "target")
    return TargetData(values, names, stamps, keys, known, times, clock, placed, control_names)


def _table(given: Any, name: str, prefix: str) -> frames.Table:
    first = given[0] if isinstance(given, list) and given else given
    if isinstance(first, str):
        raise InputError(f"{name} takes the values themselves, such as data[{first!r}], not names.")
    return frames.table_of(given, name, prefix)


def _take(values: Floats, rows: Rows) -> Floats:
    return np.where(rows[:, None] >= 0, values[rows], np.nan)
