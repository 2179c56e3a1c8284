"""Aligning a forecast's target and controls with the sample's dates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Rows
from afm_sm._checks import warn
from afm_sm.core.dynamics.history import History
from afm_sm.core.forecasting.leads import Targets
from afm_sm.core.keyed import KeyedValues
from afm_sm.data import dates, frames
from afm_sm.data.alignment import Calendar, read_rows
from afm_sm.data.dates import DateIndex, resolve_frequency
from afm_sm.data.foreign import to_pandas
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.targets.formula import TargetFormula


@dataclass(frozen=True)
class TargetData:
    """The targets and controls, on the same time scale as the sample.

    Time is counted in the panel's periods, including those whose date is dropped or absent. For
    evenly spaced dates, a date's time is its key. A quarterly or annual target on a monthly panel
    has the key of the last month of each of its periods.
    """

    target: KeyedValues
    names: pd.Index
    date_index: DateIndex
    period: int
    """The number of the panel's periods in one period of the target, such as 3 for quarters."""
    controls: KeyedValues
    control_names: list[str]
    keys: Rows
    """The keys of the dates from which forecasts are made."""
    observed_keys: Rows | None
    """For unevenly spaced dates, the keys at which any input has a value; otherwise None."""
    formula: TargetFormula | None = None
    newer: KeyedValues | None = None
    """The target's values in new data. They serve as lags, and never as training targets."""

    @cached_property
    def _period_keys(self) -> Rows | None:
        """For unevenly spaced dates, the key at each time 0, 1, ...; otherwise None."""
        if self.observed_keys is None:
            return None
        all_keys = np.union1d(self.observed_keys, self.keys)
        return dates.period_keys(all_keys, self.keys, self.date_index.unit)

    @cached_property
    def clock(self) -> Rows:
        """The time of each of `keys`."""
        period_keys = self._period_keys
        return self.keys if period_keys is None else np.searchsorted(period_keys, self.keys)

    @cached_property
    def _times(self) -> pd.Index:
        """The time of each row of the target.

        A padding row, whose date is not one of the periods (such as an empty weekend in daily
        data), gets a distinct negative time.
        """
        if self._period_keys is None:
            return pd.Index(self.target.keys)
        times = pd.Index(self._period_keys).get_indexer(self.target.keys)
        padding_times = -len(self._period_keys) - 1 - np.arange(len(times))
        return pd.Index(np.where(times < 0, padding_times, times))

    def target_time(self, offset: int) -> Rows:
        """For each date, return the end time of its target period, plus `offset` target periods."""
        to_period_end = (self._times[0] - self.clock) % self.period
        return self.clock + to_period_end + offset * self.period

    def is_mid_period(self, row: int = -1) -> bool:
        """Tell whether date `row` is before the end of its target period, like January in Q1."""
        return bool(self.target_time(0)[row] > self.clock[row])

    def by_time(self, table: KeyedValues) -> KeyedValues:
        """Return a table with times in place of its keys, and without rows that are not periods."""
        if self._period_keys is None:
            return table
        table = table.take(np.isin(table.keys, self._period_keys))
        return KeyedValues(table.values, np.searchsorted(self._period_keys, table.keys))

    def keys_at(self, times: Rows) -> Rows:
        """Return the keys of the periods at `times`, which must not be after the last date."""
        return times if self._period_keys is None else self._period_keys[times]

    def known_by(self, time: float) -> KeyedValues:
        """Return the target's periods that end by `time`, keyed by their ends, oldest first."""
        target = self.target
        if self.newer:
            target = target.updated(self.newer)
        target = self.by_time(target)
        count = np.sum(target.keys <= time)
        oldest_first = np.argsort(target.keys)
        return target.take(oldest_first[:count])

    def is_table(self, given: Any) -> bool:
        """Tell whether the results are a table: for several targets, or if `given` is a table."""
        return len(self.names) > 1 or isinstance(to_pandas(given, "target"), pd.DataFrame)

    def require_one(self, method: str) -> None:
        """Raise an error if there are several targets, which the `method` named cannot take."""
        if len(self.names) > 1:
            raise InputError(
                f"target has {len(self.names)} columns, but {method} takes one. Fit each column in "
                f"turn, or use {method.replace('fit', 'rolling')}, which takes several."
            )

    def rows_at(self, offset: int) -> Rows:
        """For each date, return the target's row number at `target_time(offset)`, or -1 if none."""
        return self._times.get_indexer(self.target_time(offset))

    def build_leads_and_lags(self, horizon: int, lags: int, cumulate: str | None) -> Targets:
        """Return each date's targets to forecast, its controls and its latest known lags."""
        target = self.by_time(self.target)
        steps = range(1, horizon + 1) if cumulate else [horizon]
        leads = np.sum([target.at(self.target_time(step)) for step in steps], axis=0)
        # The current period's value is a lag only once the period ends, and never in a nowcast.
        current = self.target_time(0)
        previous = current - self.period
        has_ended = current <= self.clock
        latest = previous if horizon == 0 else np.where(has_ended, current, previous)
        known = self.known_by(np.inf)
        controls = self.controls.at(self.keys)
        earlier = [known.at(latest - lag * self.period) for lag in range(lags)]
        extra = []
        for i in range(len(self.names)):
            own_lags = [values[:, i] for values in earlier]
            extra.append(np.column_stack([controls, *own_lags]))
        divisor = horizon if cumulate == "mean" else 1
        return Targets(
            self.clock,
            self.target_time(horizon),
            leads / divisor,
            np.stack(extra),
            controls.shape[1],
            latest,
            self.period,
        )

    def date_after_last(self, horizon: int) -> object:
        """Return the target date of a forecast from `keys[-1]`, as a label like the target's."""
        return self.date_at(int(self.target_time(horizon)[-1]))

    def index_at(self, times: Rows) -> pd.Index:
        """Return the labels of the target's periods that end at `times`."""
        return pd.Index([self.date_at(int(t)) for t in times], name=self.date_index.index.name)

    def date_at(self, time: int) -> object:
        """Return the label of the target's period that ends at `time`."""
        keys = self.target.keys
        times = self._times
        period_keys = self._period_keys
        key = time
        if period_keys is not None:
            key = dates.key_at(period_keys, key, self.date_index.unit)
        row = int(np.argmin(np.abs(keys - key)))
        if keys[row] == key:
            return self.date_index.index[row]
        last = int(np.argmax(keys))
        # Do not extrapolate the spacing of the target's dates if they include padding rows (see
        # `_times`), or if the period to forecast is already listed in `period_keys`.
        is_padded = period_keys is not None and times.min() < 0
        is_listed = period_keys is not None and time < len(period_keys)
        if self.date_index.is_dated and time > times[last] and not (is_padded or is_listed):
            steps = (time - int(times[last])) // self.period
            if later := dates.next_regular_date(self.date_index, last, steps):
                return later
        steps = (key - int(keys[row])) // self.period
        return dates.date_after(self.date_index, row, steps)


def history(sample: Sample, data: TargetData) -> History:
    """Return the sample's panel at all its dates, on the clock of `data`."""
    panel, _ = sample.every_row()
    panel = data.by_time(panel)
    if not sample.kept.all():
        panel = KeyedValues(panel.values[:, sample.kept], panel.keys)
    dropped_x = data.by_time(sample.dropped_covariates())
    return History(data.clock, panel, dropped_x, sample.treatment)


def read(
    sample: Sample, target: Any, controls: Any = None, formula: TargetFormula | None = None
) -> TargetData:
    """Align the target and the controls with the sample. A `formula` may give the controls."""
    calendar = sample.calendar
    table = _table(target, "target", "z", sample)
    names = table.frame.columns
    if names.tolist() == ["z1"] and not isinstance(target, pd.DataFrame):
        names = pd.Index([getattr(target, "name", None) or "target"])
    control_table = None if controls is None else _table(controls, "controls", "control", sample)
    target_dates = read_rows(table, "target")
    control_dates = target_dates if control_table is None else read_rows(control_table, "controls")
    calendar = calendar.resolve_frequency(target_dates).resolve_frequency(control_dates)
    period = _period_length(calendar, target_dates)
    if period == 1:
        date_index, keys = calendar.match_rows(table, target_dates, "target")
    else:
        date_index = target_dates
        keys = _keys_of_period_ends(calendar, target_dates)
    given = KeyedValues.empty(0)
    control_names = []
    if control_table is not None:
        _, control_keys = calendar.match_rows(control_table, control_dates, "controls")
        given = KeyedValues(frames.numeric_values(control_table.frame, "controls"), control_keys)
        control_names = [str(label) for label in control_table.frame.columns]
    if formula and formula.right:
        x, control_names = formula.controls(calendar.keys)
        given = KeyedValues(x, calendar.keys)
    observed_keys = None
    if not calendar.source.step:
        observed_keys = np.union1d(calendar.observed_keys, keys[table.has_values])
    values = frames.numeric_values(table.frame, "target")
    return TargetData(
        target=KeyedValues(values, keys),
        names=names,
        date_index=date_index,
        period=period,
        controls=given,
        control_names=control_names,
        keys=calendar.keys,
        observed_keys=observed_keys,
        formula=formula,
    )


def _keys_of_period_ends(calendar: Calendar, target: DateIndex) -> Rows:
    """Return the panel's key for the last month of each period of a lower-frequency target."""
    as_calendar = resolve_frequency(target, replace(target, origin=0))
    if as_calendar.origin != target.origin:
        warn(
            "The target's quarters are dated in February, May, August and November, and were "
            "read as starting in those months. If they stand for calendar quarters, each "
            'forecast uses one month of data too many: pass target.to_period("Q"). If the '
            'quarters do start in those months, pass target.to_period("Q-JAN").',
            AfmWarning,
        )
    start = target.origin or 0
    last_months = start + (target.keys(start) + 1) * target.step - 1
    return (last_months - calendar.origin) // calendar.source.step


def _period_length(calendar: Calendar, target: DateIndex) -> int:
    """Return the number of the panel's periods in one of the target's: 3 months in a quarter."""
    panel = calendar.source
    is_longer = panel.unit == target.unit == "month" and target.step > panel.step
    if not is_longer:
        return 1
    offset = (target.origin or 0) - calendar.origin
    if target.step % panel.step == 0 and offset % panel.step == 0:
        return target.step // panel.step
    return 1


def _table(given: Any, name: str, prefix: str, sample: Sample) -> frames.Table:
    """Read the target or the controls as a table. Column names in place of data are an error."""
    first = given[0] if isinstance(given, list) and given else given
    if isinstance(first, str) and "~" in first:
        raise InputError(f"{name} takes the values themselves here, not a formula.")
    if isinstance(first, str):
        raise InputError(f"{name} takes the values themselves, such as data[{first!r}], not names.")
    table = frames.as_table(given, name, prefix)
    dates.DateColumns(table.frame, name).check_forecast_data()
    return table.without_empty_rows(sample.calendar.date_source.original_index)
