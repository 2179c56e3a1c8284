"""A forecast's target and controls, laid on the sample's dates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._checks import suggestion
from afm_sm.data import dates, frames
from afm_sm.data.alignment import Rows
from afm_sm.data.dates import Stamps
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
    stamps: Stamps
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
        time = self.clock[-1] + horizon
        row = int(np.argmax(np.where(self.times <= time, self.times, self.times.min() - 1)))
        if self.times[row] == time:
            return self.stamps.index[row]
        return dates.date_after(self.stamps, row, int(time - self.times[row]))


def read(sample: Sample, target: Any, controls: Any) -> TargetData:
    """Align the target, which may name a column of the model's data, and the controls."""
    calendar = sample.calendar
    frame, labelled = _table(sample, target, "target", "z")
    if frame.columns.tolist() == ["z1"] and not isinstance(target, pd.DataFrame):
        frame = frame.set_axis([getattr(target, "name", None) or "target"], axis=1)
    stamps, times = calendar.place(frame.index if labelled else None, len(frame), "target")
    clock = calendar.keys
    if not calendar.source.step:
        known = np.union1d(calendar.known, times)
        times, clock = np.searchsorted(known, times), np.searchsorted(known, clock)
    placed, names = np.zeros((len(clock), 0)), []
    if controls is not None:
        table, labelled = _table(sample, controls, "controls", "control")
        keys = calendar.place(table.index if labelled else None, len(table), "controls")[1]
        rows = pd.Index(keys).get_indexer(calendar.keys)
        placed = _take(frames.numeric_values(table, "controls"), rows)
        names = [str(label) for label in table.columns]
    values = frames.numeric_values(frame, "target")
    return TargetData(values, frame.columns, stamps, times, clock, placed, names)


def _table(sample: Sample, given: Any, name: str, prefix: str) -> tuple[pd.DataFrame, bool]:
    if not isinstance(given, str):
        return frames.table_of(given, name, prefix)
    if given in sample.design.raw.columns:
        values = sample.design.raw[given].to_numpy()[sample.design_rows]
    elif given in sample.all_series:
        values = sample.require_values()[:, sample.all_series.get_loc(given)]
    else:
        hint = suggestion(given, [*sample.design.raw.columns, *sample.all_series])
        raise InputError(
            f"{name}={given!r} names neither a series nor a covariate.{hint} Any other {name} is "
            "passed as a Series."
        )
    return pd.DataFrame({given: values}, sample.index), True


def _take(values: Floats, rows: Rows) -> Floats:
    return np.where(rows[:, None] >= 0, values[rows], np.nan)
