"""The nowcasts that a fitted model gives for one vintage of the panel and of the target."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.core.dynamics import bridge, news
from afm_sm.core.dynamics.smoother import Smoothed, aggregated_covariances, smooth
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show
from afm_sm.exceptions import AfmWarning, InfluenceWarning, InputError
from afm_sm.nowcast import target as targets
from afm_sm.nowcast.state import NowcastState, Vintage
from afm_sm.report import escaping
from afm_sm.targets import aligned, newer_panel
from afm_sm.targets.new_data import NewData

_CHECKED_PERIODS = 8
"""Influential cells are sought for this many last nowcasts, which keeps the time linear in T."""


@dataclass(frozen=True)
class Nowcasts:
    """The nowcasts from one vintage. `new_keys` are the dates of the rows that the user added."""

    state: NowcastState
    vintage: Vintage
    new_keys: Array = field(default_factory=lambda: np.arange(0))
    given: KeyedValues = field(default_factory=lambda: KeyedValues.empty(1))
    """The user's newer values of the target, keyed by time."""

    def with_rows(self, endog: Any, name: str = "endog", cut: bool = False) -> Nowcasts:
        """Return the nowcasts from this vintage with the user's rows, if any, in place of its own.

        Dates after the user's last row are dropped if `cut` is true, or if the rows start at or
        before the panel's first date (a whole vintage). Rows before that first date are ignored.
        """
        if endog is None:
            return self
        state = self.state
        old = self.vintage
        new = NewData(state.sample, endog, endog_name=name)
        first = old.sums.keys.min()
        rows = new.endog.take(new.endog.keys >= first)
        if np.isnan(rows.values).all():
            raise InputError(
                f"{name} has no value at or after the panel's first date. Give newer rows."
            )
        self._check_rows(rows, new, name)
        is_whole_vintage = new.keys[0] <= first
        last = new.keys[-1] if cut or is_whole_vintage else np.inf
        sums = old.sums.updated(state.space.sums(rows))
        panel = old.panel.updated(rows)
        empty_keys = rows.keys[np.isnan(rows.values).all(axis=1)]
        is_empty = np.isin(sums.keys, empty_keys)
        labels = dict(zip(new.keys.tolist(), new.labels, strict=True)) | old.labels
        sums = sums.take((sums.keys <= last) & ~is_empty)
        panel = panel.take(panel.keys <= last)
        vintage = Vintage(sums, panel, labels)
        if old.volatility is not None and old.shares is not None:
            treated = rows
            if treatment := state.sample.treatment:
                treated = replace(rows, values=treatment.panel(rows.values))
            shares = old.shares.updated(bridge.observed_shares(rows))
            shares = shares.take(sums.has(shares.keys))
            vintage = replace(vintage, volatility=old.volatility.updated(treated), shares=shares)
        return replace(self, vintage=vintage, new_keys=rows.keys)

    def _check_rows(self, rows: KeyedValues, new: NewData, name: str) -> None:
        """Refuse a date that is far in the future, and warn of a change of units."""
        state = self.state
        own_keys = state.vintage.sums.keys
        has_value = ~np.isnan(rows.values).all(axis=1)
        keys = np.union1d(own_keys.max(), rows.keys[has_value & (rows.keys > own_keys.max())])
        after_gap = keys[1:][np.diff(keys) > np.ptp(own_keys)]
        if after_gap.size:
            label = new.labels[np.searchsorted(new.keys, after_gap[0])]
            raise InputError(
                f"{name} has a row dated {show(label)}, after a gap that is longer than the whole "
                "panel. Check that date, or fit the model on newer data."
            )
        own = state.vintage.panel.at(rows.keys)
        spread = state.space.spread
        newer_panel.warn_of_new_units(rows.values, own, spread, state.sample.series, name)

    def with_target(self, target: Any) -> Nowcasts:
        """Return the nowcasts with the user's newer values of the target, if any."""
        if target is None:
            return self
        given = targets.read_newer(self.state.sample, self.data, target, self.every_period)
        own = self._fitted_targets.at(given.keys)
        spread = self.state.equation.z.std(keepdims=True)
        newer_panel.warn_of_new_units(given.values, own, spread, self.data.names, "target")
        return replace(self, given=bridge.published_only(given))

    @cached_property
    def data(self) -> aligned.TargetData:
        """The target's data, with the vintage's dates in place of the sample's."""
        return replace(self.state.data, keys=np.sort(self.vintage.sums.keys))

    @cached_property
    def times(self) -> Array:
        """The last time of each target period to nowcast."""
        period = self.data.period
        current = self.data.target_time(0)[-1]
        first = min(self.state.equation.times[-1], current) + period
        return np.arange(first, current + period + 1, period)

    @property
    def every_period(self) -> Array:
        """The last time of each period from the first that trained to the last to nowcast."""
        trained = self.state.equation.times
        return np.arange(trained[0], max(trained[-1], self.times[-1]) + 1, self.data.period)

    @cached_property
    def _fitted_targets(self) -> KeyedValues:
        """The target's values that the fit knew, up to this vintage's last date."""
        state = self.state
        trained = (
            state.equation.times[-1] if state.training is None else state.training.target.keys[-1]
        )
        return bridge.published_only(state.data.known_by(min(self.data.clock[-1], trained)))

    @cached_property
    def published(self) -> KeyedValues:
        """The target's values that take the place of nowcasts.

        They are any that the fit knew but could not train on, then the vintage's own if the target
        is one of its series, then the user's.
        """
        own = self._fitted_targets
        found = own.take(own.keys > self.state.equation.times[-1])
        if self.state.in_panel is not None:
            in_panel = self.state.in_panel(self.data.by_time(self.vintage.panel))
            found = found.updated(bridge.published_only(in_panel))
        return bridge.published_only(found.updated(self.given))

    @cached_property
    def known(self) -> KeyedValues:
        """The `published` values, and the fit's own up to this vintage. They serve as lags."""
        return bridge.published_only(self._fitted_targets.updated(self.published))

    def labels_of(self, times: Array) -> list[Any]:
        """Return the labels of the panel's dates at `times`."""
        return [self.vintage.labels[key] for key in self.data.keys_at(times)]

    @cached_property
    def smoothed(self) -> Smoothed:
        """The factors from the panel's first date to the end of the last period to nowcast."""
        sums = self.data.by_time(self.vintage.sums)
        return smooth(self.state.space, sums, int(self.data.clock[0]), int(self.times[-1]))

    def check_within_panel(self, time: int) -> None:
        """Raise an error if the period that ends at `time` needs factors from before the panel."""
        if time - len(self.state.equation.aggregation) + 1 < self.data.clock[0]:
            raise InputError(
                f"The nowcast of {show(self.data.date_at(time))} needs dates before the panel's "
                "first. Choose a later period, or give later data."
            )

    @cached_property
    def _equations(self) -> list[bridge.Bridge]:
        return [self.state.equation_for(time, self.known) for time in self.times]

    @cached_property
    def _usual_errors(self) -> Array:
        """The nowcasts' standard errors at the training periods' usual volatility."""
        self.check_within_panel(int(self.times[0]))
        aggregation = self.state.equation.aggregation
        covariances = aggregated_covariances(self.smoothed, self.times, aggregation)
        by_period = zip(self._equations, covariances, strict=True)
        return np.array([equation.standard_error(one) for equation, one in by_period])

    @property
    def _current_volatility(self) -> float:
        """The panel's current volatility, or NaN if the results were saved without it."""
        volatility = self.vintage.volatility
        if volatility is None or self.vintage.shares is None:
            return np.nan
        by_time = replace(volatility, by_time=self.data.by_time(volatility.by_time))
        return bridge.current_volatility(by_time, self.data.by_time(self.vintage.shares))

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each period's nowcast and its standard error, or its published value and zero."""
        volatility = self._current_volatility
        errors = self._usual_errors * [one.widening(volatility) for one in self._equations]
        by_period = zip(self._equations, self.times, strict=True)
        mean = [equation.predict(self.smoothed, time, self.known) for equation, time in by_period]
        is_published = self.published.has(self.times)
        columns = {
            "mean": np.where(is_published, self.published.at(self.times)[:, 0], mean),
            "se": np.where(is_published, 0.0, errors),
        }
        return pd.DataFrame(columns, self.data.index_at(self.times))

    def influence_note(self) -> str:
        """Name the new cells that move a nowcast by more than its standard error, or return "".

        A cell is new if the user added its row, or if it is dated after the training periods.
        """
        panel = self.data.by_time(self.vintage.panel)
        is_new = np.isin(self.data.keys_at(panel.keys), self.new_keys)
        panel = panel.take(is_new | (panel.keys > self.state.equation.times[-1]))
        panel = panel.take(panel.keys <= self.data.clock[-1])
        rows = np.flatnonzero(~self.published.has(self.times))[-_CHECKED_PERIODS:]
        if not rows.size:
            return ""
        errors = self._usual_errors[rows]
        gains = np.array([self._equations[i].gains(self.smoothed, self.times[i]) for i in rows])
        influential = news.influential_cells(self.state.space, self.smoothed, panel, gains, errors)
        if not influential:
            return ""
        cells = []
        for row, time, series, effect in influential:
            name = escaping.text(self.state.sample.series[series])
            date = self.labels_of(np.array([time]))[0]
            period = self.table.index[rows[row]]
            cells.append(f"{name} at {show(date)} moves {show(period)} by {effect:.3g}")
        return (
            "A single cell moves a nowcast by more than its standard error: "
            f"{_checks.listing(cells, most=3)}. Check the value, and set it to NaN if it is an "
            "error."
        )

    def warn_of_problems(self) -> None:
        """Warn if the vintage ends before the training periods do, or if a cell is influential."""
        if self.data.clock[-1] < self.state.equation.times[-1]:
            last_date = self.labels_of(self.data.clock[-1:])[0]
            _checks.warn(
                f"The data end at {show(last_date)}, so the nowcast was fitted on later data. To "
                "nowcast from past dates, use rolling_nowcast.",
                AfmWarning,
            )
        if note := self.influence_note():
            _checks.warn(note, InfluenceWarning)
