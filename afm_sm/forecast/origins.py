"""The date from which a forecast is made: the sample's last, or the last of newer data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base.warnings import warn_of_poorly_observed_dates
from afm_sm.core import stacks
from afm_sm.core.estimation import scores
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.forecasting import training
from afm_sm.core.forecasting.bootstrap import NewDates
from afm_sm.core.linalg import Array
from afm_sm.core.panel import in_working_units
from afm_sm.data import frames
from afm_sm.data.dates import show
from afm_sm.data.new_rows import align_to_rows, has_own_dates, keys_of
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.forecast.state import ForecastInputs, ForecastState
from afm_sm.forecast.targets import KeyedValues


@dataclass(frozen=True)
class Origin:
    """What is known at the date of a forecast."""

    label: Any
    date: Any
    """The target's date."""
    w: Array
    q: Array
    """The sieve's row."""
    factor_cov: Array
    later: NewDates | None = None
    reference_row: int = -1
    """A row of the sample that lies as far before its target."""

    def lacking(self, state: ForecastState) -> list[str]:
        """Return the predictors in use that have no value."""
        return [state.names[i] for i in state.link.kept if np.isnan(self.w[i])]

    def prior_covariance(self, state: ForecastState) -> Array | None:
        """Return V Omega^-1 V, the part of a posterior's covariance that its prior leaves."""
        posterior = state.tuned.estimate.posterior
        if posterior is None:
            return None
        prior = posterior.marginal if np.isnan(self.q).any() else posterior.omega
        return self.factor_cov @ np.linalg.solve(prior, self.factor_cov)

    def extrapolation(self, state: ForecastState) -> str:
        """Say if a predictor lies far outside the range that the link was fitted on."""
        values = state.w[state.rows]
        i = training.farthest_out(state.link, values, self.w)
        if i is None:
            return ""
        remedy = (
            "Treat it with caution"
            if state.link_spec.outliers != "keep"
            else 'Consider outliers="clip"'
        )
        return (
            f"The forecast from {show(self.label)} extrapolates: {state.names[i]} is "
            f"{self.w[i]:.4g} there, but ran from {values[:, i].min():.4g} to "
            f"{values[:, i].max():.4g} where the link was fitted. {remedy}."
        )


def of_sample(state: ForecastState) -> Origin:
    """Return the sample's last date."""
    return Origin(state.origin, state.date, state.w[-1], state.tuned.q[-1], state.factor_cov)


def factor_covariance(
    fit: Estimate, profile: Array, present: Array, factors: Array, packed: Array | None
) -> Array:
    """Return that of the error in one date's `factors`. A likelihood has it `packed` already."""
    if packed is not None:
        return stacks.unpack(packed, len(factors))
    if np.isnan(factors).any():
        return np.zeros((len(factors),) * 2)
    return scores.covariance(fit.loadings, profile, present)


def usual_covariance(state: ForecastState) -> Array:
    """Return that of the error in the factors of a date that has every series."""
    fit = state.tuned.estimate
    if fit.posterior:
        return stacks.unpack(fit.posterior.covariances.mean(axis=0), state.tuned.k)
    assert state.source is not None
    every = np.ones(len(fit.loadings), dtype=bool)
    return scores.covariance(fit.loadings, state.source.noise_profile, every)


def of_new_data(state: ForecastState, endog: Any, exog: Any, controls: Any) -> Origin:
    """Return the last date of newer data. What they lack is taken from what the fit was given."""
    source, tuned, link_spec, fit = state.source, state.tuned, state.link_spec, state.tuned.estimate
    if source is None:
        raise InputError(
            "These results were saved without their calendar, so they cannot read newer data. Fit "
            "the forecast again."
        )
    new, data = _NewData(source, endog, exog, controls), source.data
    if new.keys[-1] < data.keys[-1]:
        _checks.warn(
            f"The new data end at {show(new.label[0])}, before the sample does, so the link has "
            "seen what came next. Check their dates; rolling_forecast forecasts from past dates.",
            AfmWarning,
        )
    # Inside the sample, the dates that it dropped stay out. After it, periods that the new data
    # lack are empty rows, which no mean may skip.
    last, reach = new.keys[-1], max(link_spec.moving_averages, default=0)
    keys = np.union1d(data.keys[data.keys < last], new.keys[new.keys >= min(data.keys[-1], last)])
    older = data.keys < new.keys[0]
    empty = replace(data, keys=keys).last_periods(data.keys[-1], reach)
    keys = np.union1d(keys[older.sum() :], empty)
    x = KeyedValues(tuned.covariates.x, data.keys).updated(new.exog).at(keys)
    factors, factor_cov = KeyedValues(fit.factors, data.keys).at(keys), state.factor_cov
    given, present = np.isin(keys, new.endog.keys), ~np.isnan(new.endog.at(keys[-1:])[0])
    if given.any():
        panel = in_working_units(new.endog.at(keys[given]), fit.mean, fit.scale)
        explained = tuned.explain(x[given])
        found = fit.transform(panel, explained)
        factors[given] = found.factors
        warn_of_poorly_observed_dates(found.coverage[-1:], new.label)
        packed = None
        if fit.posterior:
            packed = fit.posterior.infer(panel.shifted(fit.bias), fit.loadings, explained)[1][-1]
        factor_cov = factor_covariance(fit, source.noise_profile, present, factors[-1], packed)
    moved = replace(
        data, keys=np.append(data.keys[older], keys), controls=data.controls.updated(new.controls)
    )
    targets = moved.build_leads_and_lags(link_spec.horizon, source.lags, source.cumulate)
    extra = (
        targets.extra[0, -1] if source.fences is None else source.fences.clip(targets.extra[0, -1])
    )
    later = NewDates(int(older.sum()), factors, x, extra, present | (not given[-1]))
    leads = data.target_time(link_spec.horizon) - data.clock
    reference_row = int(np.argmax(leads == targets.target_time[-1] - targets.clock[-1]))
    return Origin(
        label=new.label[0],
        date=moved.date_after_last(link_spec.horizon),
        w=later.predictors(tuned, link_spec),
        q=tuned.sieve(x[-1:])[0],
        factor_cov=factor_cov,
        later=later,
        reference_row=-1 if leads[reference_row] == leads[-1] else reference_row,
    )


class _NewData:
    """The user's newer tables on the sample's calendar. The first that is given sets the dates."""

    def __init__(self, source: ForecastInputs, endog: Any, exog: Any, controls: Any) -> None:
        sample, names = source.sample, pd.Index(source.data.control_names)
        self._calendar = sample.calendar
        self.keys = self._as_given = np.arange(0)
        self._index: pd.Index | None = None
        self.endog = self._read("endog", endog, len(sample.series), sample.new_panel)
        self.exog = self._read("exog", exog, sample.matrix.x.shape[1], sample.new_covariates)
        _checks.warn_unused(
            "on a forecast without controls", controls=controls is not None and names.empty
        )
        if names.empty and endog is None and exog is None:
            raise InputError("Give the newer panel as endog, or the newer covariates as exog.")

        def read_controls(given: Any, dated: bool) -> tuple[Array, pd.Index | None]:
            given = given.rename(columns=str) if isinstance(given, pd.DataFrame) else given
            table = frames.new_rows(given, [names], "controls", names[0] != "control1")
            chosen = frames.select(table.frame, names, "controls")
            return frames.numeric_values(chosen, "controls"), table.shown(dated)

        self.controls = self._read(
            "controls", None if names.empty else controls, len(names), read_controls
        )

    def _read(self, name: str, given: Any, width: int, reader: Callable[..., Any]) -> KeyedValues:
        if given is None:
            return KeyedValues(np.zeros((0, width)), np.arange(0))
        values, index = reader(given, dated=True)
        if self.keys.size and not has_own_dates(self._calendar, index):
            values = align_to_rows(values, index, len(self.keys), self._index, name)
            return KeyedValues(values, self._as_given)
        keys = keys_of(self._calendar, index, len(values), name)
        if not self.keys.size:
            self._as_given, self.keys, last = keys, np.sort(keys), np.argmax(keys, keepdims=True)
            self._index = index
            self.label = pd.Index(keys[last]) if index is None else index[last]
        return KeyedValues(values, keys)
