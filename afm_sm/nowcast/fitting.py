"""Fitting a nowcast from a fitted factor model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm.base.fit_state import FitState
from afm_sm.core.dynamics import bridge
from afm_sm.core.dynamics.history import History
from afm_sm.core.dynamics.smoother import smooth
from afm_sm.core.dynamics.state_space import StateSpace
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.keyed import KeyedValues
from afm_sm.data.sample import Sample
from afm_sm.exceptions import DroppedDataWarning, InputError, SpecificationWarning
from afm_sm.nowcast.state import NowcastState, Vintage
from afm_sm.nowcast.target import find_in_panel
from afm_sm.targets import aligned


def check_options(aggregate: str, var_order: int, lags: int) -> None:
    """Check the options that `fit_nowcast` and `rolling_nowcast` share."""
    _checks.choice("aggregate", aggregate, bridge.AGGREGATES)
    _checks.integer("var_order", var_order, 1, _checks.MAX_ORDER)
    _checks.integer("lags", lags, 0, _checks.MAX_ORDER)


def state_space(sample: Sample, history: History, fit: Estimate, var_order: int) -> StateSpace:
    """Fit the VAR. If it lacks consecutive dates because of some covariates, name those."""
    try:
        return history.state_space(fit, var_order)
    except InputError:
        rows = np.arange(0) if sample.dropped is None else sample.dropped.design_rows
        counts = sample.design.missing().iloc[rows[rows >= 0]].sum()
        sparse = counts.index[counts > len(sample.index) / (var_order + 1)]
        if sparse.empty:
            raise
        raise InputError(
            f"The factors' VAR needs {var_order + 1} consecutive dates, but the fit has only the "
            f"dates with every covariate, and {_checks.listing(map(repr, sparse))} is missing at "
            f"{counts.max()} dates. Use only covariates of the panel's frequency."
        ) from None


def advise_lags(lags: int) -> str:
    """Return what to do about a bridge equation whose residuals are persistent."""
    return (
        "The factors do not follow a persistent target, so the nowcast may be far off, and worse "
        f"than an autoregression. Use lags={lags + 1}."
    )


def fit(state: FitState, target: Any, aggregate: str, var_order: int, lags: int) -> NowcastState:
    """Fit the VAR and the bridge equation on the model's panel, at all its dates."""
    check_options(aggregate, var_order, lags)
    sample = state.sample
    data = aligned.read(sample, target)
    data.require_one("fit_nowcast")
    history = aligned.history(sample, data)
    space = state_space(sample, history, state.displayed, var_order)
    is_empty = np.isnan(history.panel.values).all(axis=1)
    panel = history.panel.take(np.flatnonzero(~is_empty))
    smoothed = smooth(space, space.sums(panel), int(panel.keys[0]), int(panel.keys[-1]))
    aggregation = bridge.AGGREGATES[aggregate](data.period)
    known = data.known_by(panel.keys[-1])
    volatility = history.volatility
    training = bridge.Training.of(smoothed, known, aggregation, data.period, lags, volatility)
    equation = training.next_period()
    problems = _warn_of_problems(sample, space, equation)

    def by_key(table: KeyedValues) -> KeyedValues:
        return KeyedValues(table.values, data.keys_at(table.keys))

    vintage = Vintage(
        sums=space.sums(by_key(panel)),
        panel=by_key(panel),
        labels=sample.labels_by_key(),
        volatility=replace(volatility, by_time=by_key(volatility.by_time)),
        shares=bridge.observed_shares(by_key(panel)),
    )
    return NowcastState(
        sample=state.without_data().sample,
        data=data,
        space=space,
        equation=equation,
        vintage=vintage,
        factor_names=state.factor_names,
        method=state.tuned.options.method,
        aggregate=aggregate,
        problems=problems,
        training=training,
        in_panel=find_in_panel(known, panel) if data.period == 1 else None,
    )


def _warn_of_problems(sample: Sample, space: StateSpace, equation: bridge.Bridge) -> list[str]:
    """Warn of problems with the fitted model, and return the warnings' texts."""
    problems: dict[str, type[Warning]] = {}
    if space.largest_root >= 1:
        message = (
            f"The factors' VAR is explosive: its largest root is {space.largest_root:.3f}, so "
            "nowcasts from few data may diverge. Difference trending series, or lower var_order."
        )
        problems[message] = SpecificationWarning
    if equation.autocorrelation > bridge.PERSISTENT:
        message = (
            "The bridge equation's residuals have an autocorrelation of "
            f"{equation.autocorrelation:.2f}. {advise_lags(len(equation.distances))}"
        )
        problems[message] = SpecificationWarning
    if sample.dropped is None and len(sample.dropped_dates):
        message = (
            f"The model was saved by an earlier release, without the {len(sample.dropped_dates)} "
            "dates that its fit dropped, so they count as missing. Build the model again."
        )
        problems[message] = DroppedDataWarning
    for message, category in problems.items():
        _checks.warn(message, category)
    return list(problems)
