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

_MIN_SPACED_VALUES = 4
"""A rule of thumb: fewer values may be evenly spaced by chance."""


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
    target_dates = _read_dates(table, "target", calendar)
    control_dates = target_dates
    if control_table is not None:
        control_dates = _read_dates(control_table, "controls", calendar)
    calendar = calendar.resolve_frequency(target_dates).resolve_frequency(control_dates)
    period = _period_length(calendar, target_dates)
    if period == 1:
        date_index, keys = calendar.match_rows(table, target_dates, "target")
    else:
        date_index = target_dates
        keys = _keys_of_period_ends(calendar, target_dates)
    if period > 1 or calendar.source.origin is not None:  # Else the panel is dated alike.
        _warn_if_dated_by_last_month(target_dates)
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
    data = TargetData(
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
    _refuse_padding(sample, data)
    return data


def _read_dates(table: frames.Table, name: str, calendar: Calendar) -> DateIndex:
    """Read a table's rows. Beside a panel of months or quarters, numbers like 2001 are years."""
    own = read_rows(table, name)
    if own.is_dated or calendar.source.unit != "month":
        return own
    row_numbers = calendar.date_source.original_index
    has_row_numbers = row_numbers is not None and own.index.isin(row_numbers).any()
    if has_row_numbers and not dates.is_date_name(own.index.name):
        return own
    return dates.read_counted_periods(own) or own


def _refuse_padding(sample: Sample, data: TargetData) -> None:
    """Refuse a target whose values have a lower frequency than its index and the panel have.

    Horizons and lags would count the periods of the index, most of which can have no value.
    """
    known = data.known_by(np.inf)
    for name, values in zip(data.names, known.values.T, strict=True):
        times = known.keys[~np.isnan(values)]
        if len(times) < _MIN_SPACED_VALUES or np.diff(times).min() <= data.period:
            continue
        panel, _ = sample.every_row()
        panel = data.by_time(panel)
        panel_times = panel.keys[~np.isnan(panel.values).all(axis=1)]
        if np.diff(times).min() <= np.diff(np.sort(panel_times)).min():
            continue
        if spacing := _regular_spacing(data, times):
            raise InputError(
                f"The target {name!r} has a value only {spacing}, so its index does not show its "
                f"frequency. {_padding_remedy(sample.calendar.source)}"
            )


def _regular_spacing(data: TargetData, times: Rows) -> str | None:
    """Say in words how far apart the target's `times` are, or return None if they are irregular."""
    step = np.gcd.reduce(np.diff(times)) // data.period
    if step > 1:
        return f"once in {step} dates"
    if data.date_index.unit not in ("week", "day"):
        return None
    # Months are not a fixed number of weeks or trading days, and holidays shorten some weeks.
    has_value = np.isin(data.target.keys, data.keys_at(times))
    days = data.date_index.ordinals[has_value].astype("datetime64[D]")
    found = dates.infer_frequency(pd.DatetimeIndex(days))
    if found.unit in ("day", data.date_index.unit):
        return None
    return found.frequency


def _padding_remedy(panel: DateIndex) -> str:
    if panel.unit == "month":
        return (
            'Pass it at its own frequency. For quarters, that is target.dropna().asfreq("Q") if '
            'it has periods, or target.dropna().to_period("Q") if it has timestamps; for years, '
            'write "Y". Date any other period by its last day.'
        )
    return (
        "Give the panel and the target the same frequency, or give them dates by month and by "
        "quarter or year."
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


def _warn_if_dated_by_last_month(target: DateIndex) -> None:
    """Warn if the first day of a period's last month may be meant as the start of a period.

    Quarters without a `freq` are exempt, because FRED-QD and other files date them in this way.
    """
    if target.unit != "month" or target.step == 1 or target.origin is not None:
        return
    days = target.dates
    is_like_fred = target.step == 3 and getattr(target.index, "freq", None) is None
    if is_like_fred or days.day.max() > dates.MONTH_START_DAYS:
        return
    if letter := {3: "Q", 12: "Y"}.get(target.step):
        remedy = (
            f'If they do, pass target.to_period("{letter}"). If they start on those days, as '
            f'after resample("{letter}S-DEC"), pass target.to_period("{letter}-NOV").'
        )
    else:
        remedy = "To be sure, date each period by its last day."
    warn(
        f"The target's periods are dated like {dates.show(days[0])}, and were read as ending with "
        f"those months. {remedy}",
        AfmWarning,
    )


def _period_length(calendar: Calendar, target: DateIndex) -> int:
    """Return the number of the panel's periods in one of the target's: 3 months in a quarter."""
    panel = calendar.source
    is_longer = panel.unit == target.unit == "month" and target.step > panel.step
    if not is_longer:
        return 1
    offset = (target.origin or 0) - calendar.origin
    if target.step % panel.step or offset % panel.step:
        raise InputError(
            f"The frequencies differ: the panel is {panel.frequency}, the target is "
            f"{target.frequency}, and the target's periods are not made of whole periods of the "
            "panel. Use a monthly panel, or give both a PeriodIndex whose years end in one month."
        )
    return target.step // panel.step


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
