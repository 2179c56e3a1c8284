"""The state of a fitted nowcast, and the nowcasts that it gives for one vintage of the panel."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base import description
from afm_sm.base.fit_state import FitState
from afm_sm.core.dynamics import bridge, news
from afm_sm.core.dynamics.smoother import Smoothed, smooth
from afm_sm.core.dynamics.state_space import StateSpace
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show
from afm_sm.data.sample import Sample
from afm_sm.exceptions import (
    AfmWarning,
    DroppedDataWarning,
    InfluenceWarning,
    InputError,
    SpecificationWarning,
)
from afm_sm.report import escaping
from afm_sm.targets import aligned
from afm_sm.targets.new_data import NewData


@dataclass(frozen=True)
class Vintage:
    """The panel as it stood at one moment. Its tables are keyed on the sample's calendar."""

    sums: KeyedValues
    """The `StateSpace.sums` of every date that has a value."""
    panel: KeyedValues
    """The values as observed. After `remove_data`, only the dates after the training periods."""
    labels: dict[int, Any]
    """The label of each key."""


@dataclass(frozen=True)
class NowcastState:
    """A dynamic factor model and a bridge equation, with the model's own vintage."""

    sample: Sample
    """The model's sample, with the panel's values removed."""
    data: aligned.TargetData
    space: StateSpace
    equation: bridge.Bridge
    vintage: Vintage
    factor_names: list[str]
    method: str
    aggregate: str
    problems: list[str]
    """The texts of the warnings that were given in fitting."""

    @property
    def model_note(self) -> str:
        """The note that describes the factor model."""
        return description.describe(self.sample, self.method, len(self.factor_names))


@dataclass(frozen=True)
class Nowcasts:
    """The nowcasts from one vintage. `new_keys` are the dates of the rows that the user added."""

    state: NowcastState
    vintage: Vintage
    new_keys: Array = field(default_factory=lambda: np.arange(0))

    def with_rows(self, endog: Any, name: str = "endog", cut: bool = False) -> Nowcasts:
        """Return the nowcasts from this vintage with the user's rows, if any, in place of its own.

        Dates after the user's last row are dropped if `cut` is true, or if the rows start at or
        before the panel's first date (a whole vintage). Rows before that first date are ignored.
        """
        if endog is None:
            return self
        state = self.state
        old = self.vintage
        new = NewData(state.sample, endog)
        first = old.sums.keys.min()
        rows = new.endog.take(new.endog.keys >= first)
        if np.isnan(rows.values).all():
            raise InputError(
                f"{name} has no value at or after the panel's first date. Give newer rows."
            )
        is_whole_vintage = new.keys[0] <= first
        last = new.keys[-1] if cut or is_whole_vintage else np.inf
        sums = old.sums.updated(state.space.sums(rows))
        panel = old.panel.updated(rows)
        empty_keys = rows.keys[np.isnan(rows.values).all(axis=1)]
        is_empty = np.isin(sums.keys, empty_keys)
        labels = dict(zip(new.keys.tolist(), new.labels, strict=True)) | old.labels
        sums = sums.take((sums.keys <= last) & ~is_empty)
        panel = panel.take(panel.keys <= last)
        return Nowcasts(state, Vintage(sums, panel, labels), rows.keys)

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

    def labels_of(self, times: Array) -> list[Any]:
        """Return the labels of the panel's dates at `times`."""
        return [self.vintage.labels[key] for key in self.data.keys_at(times)]

    @cached_property
    def smoothed(self) -> Smoothed:
        """The factors from the panel's first date to the end of the last period to nowcast."""
        sums = self.data.by_time(self.vintage.sums)
        return smooth(self.state.space, sums, int(self.data.clock[0]), int(self.times[-1]))

    @cached_property
    def _gains_and_errors(self) -> tuple[Array, Array]:
        return self.state.equation.uncertainty(self.smoothed, self.times)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each period's nowcast and its standard error."""
        mean = self.state.equation.predict(self.smoothed, self.times)
        _, errors = self._gains_and_errors
        return pd.DataFrame({"mean": mean, "se": errors}, self.data.index_at(self.times))

    def influence_note(self) -> str:
        """Name the new cells that move a nowcast by more than its standard error, or return "".

        A cell is new if the user added its row, or if it is dated after the training periods.
        """
        panel = self.data.by_time(self.vintage.panel)
        is_new = np.isin(self.data.keys_at(panel.keys), self.new_keys)
        panel = panel.take(is_new | (panel.keys > self.state.equation.times[-1]))
        panel = panel.take(panel.keys <= self.data.clock[-1])
        gains, errors = self._gains_and_errors
        influential = news.influential_cells(self.state.space, self.smoothed, panel, gains, errors)
        if not influential:
            return ""
        cells = []
        for row, time, series, effect in influential:
            name = escaping.text(self.state.sample.series[series])
            date = self.labels_of(np.array([time]))[0]
            period = self.table.index[row]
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


def check_options(aggregate: str, var_order: int) -> None:
    """Check the options that `fit_nowcast` and `rolling_nowcast` share."""
    _checks.choice("aggregate", aggregate, bridge.AGGREGATES)
    _checks.integer("var_order", var_order, 1, _checks.MAX_ORDER)


def read_target(sample: Sample, target: Any) -> aligned.TargetData:
    """Align the target. Refuse one that is padded to the panel's frequency with missing values."""
    data = aligned.read(sample, target)
    known = data.known_by(np.inf)
    for name, values in zip(data.names, known.values.T, strict=True):
        times = known.keys[~np.isnan(values)]
        step = np.gcd.reduce(np.diff(times))
        if data.period == 1 and step > 1:
            raise InputError(
                f"The target {name!r} is dated like the panel, but has a value only once in {step} "
                'dates. Give it its own frequency: take target.dropna(), then to_period("Q") for '
                'timestamps, or set_axis(target.dropna().index.asfreq("Q")) for periods.'
            )
    return data


def fit(state: FitState, target: Any, aggregate: str, var_order: int) -> NowcastState:
    """Fit the VAR and the bridge equation on the model's panel, at all its dates."""
    check_options(aggregate, var_order)
    sample = state.sample
    data = read_target(sample, target)
    data.require_one("fit_nowcast")
    history = aligned.history(sample, data)
    space = history.state_space(state.displayed, var_order)
    is_empty = np.isnan(history.panel.values).all(axis=1)
    panel = history.panel.take(np.flatnonzero(~is_empty))
    smoothed = smooth(space, space.sums(panel), int(panel.keys[0]), int(panel.keys[-1]))
    aggregation = bridge.AGGREGATES[aggregate](data.period)
    known = data.known_by(panel.keys[-1])
    equation = bridge.fit(smoothed, known, aggregation, history.volatility)

    problems: dict[type[Warning], str] = {}
    if space.largest_root >= 1:
        problems[SpecificationWarning] = (
            f"The factors' VAR is explosive: its largest root is {space.largest_root:.3f}, so "
            "nowcasts from few data may diverge. Difference trending series, or lower var_order."
        )
    if sample.dropped is None and len(sample.dropped_dates):
        problems[DroppedDataWarning] = (
            f"The model was saved by an earlier release, without the {len(sample.dropped_dates)} "
            "dates that its fit dropped, so they count as missing. Build the model again."
        )
    for category, message in problems.items():
        _checks.warn(message, category)
    panel = KeyedValues(panel.values, data.keys_at(panel.keys))
    return NowcastState(
        sample=state.without_data().sample,
        data=data,
        space=space,
        equation=equation,
        vintage=Vintage(space.sums(panel), panel, sample.labels_by_key()),
        factor_names=state.factor_names,
        method=state.tuned.options.method,
        aggregate=aggregate,
        problems=list(problems.values()),
    )
