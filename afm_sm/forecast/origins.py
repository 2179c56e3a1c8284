"""The origin, or date from which a forecast is made: the last date of the sample or of new data."""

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
from afm_sm.data.new_rows import align_to_rows, has_own_dates, keys_of_new_rows, skip_empty_rows
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.forecast.state import ForecastInputs, ForecastState
from afm_sm.forecast.targets import KeyedValues


@dataclass(frozen=True)
class Origin:
    """What is known at the origin. `label` is the origin's own date."""

    label: Any
    date: Any
    """The target's date."""
    w: Array
    """The p predictors."""
    q: Array
    """The sieve's basis functions at the origin's covariates."""
    factor_cov: Array
    """K x K: the covariance of the estimation error in the origin's factors."""
    later: NewDates | None = None
    reference_row: int = -1
    """A row of the sample with the same time until its target; -1 if the last row is one."""

    def missing_predictors(self, state: ForecastState) -> list[str]:
        """Return the names of the link's predictors that are missing at the origin."""
        return [state.names[i] for i in state.link.kept if np.isnan(self.w[i])]

    def prior_covariance(self, state: ForecastState) -> Array | None:
        """Return V Omega^-1 V: the part of the posterior covariance V due to the prior Omega."""
        posterior = state.tuned.estimate.posterior
        if posterior is None:
            return None
        prior = posterior.marginal if np.isnan(self.q).any() else posterior.omega
        return self.factor_cov @ np.linalg.solve(prior, self.factor_cov)

    def extrapolation_note(self, state: ForecastState) -> str:
        """Return a warning's text if a predictor is far outside its training range."""
        values = state.w[state.rows]
        i = training.extrapolated_column(state.link, values, self.w)
        if i is None:
            return ""
        remedy = (
            "Treat the forecast with caution"
            if state.link_spec.outliers != "keep"
            else 'Consider outliers="clip"'
        )
        return (
            f"The forecast from {show(self.label)} extrapolates: {state.names[i]} is "
            f"{self.w[i]:.4g} there, but ranged from {values[:, i].min():.4g} to "
            f"{values[:, i].max():.4g} in the training data. {remedy}."
        )


def from_sample(state: ForecastState) -> Origin:
    """Return the origin at the sample's last date."""
    return Origin(state.origin, state.date, state.w[-1], state.tuned.q[-1], state.factor_cov)


def factor_covariance(
    fit: Estimate, profile: Array, present: Array, factors: Array, packed: Array | None
) -> Array:
    """Return the K x K covariance of the estimation error in one date's `factors`.

    `profile` is from `scores.noise_profile`, and `present` flags the series observed at that date.
    For a likelihood fit, the answer is the date's posterior covariance, given as `packed`.
    """
    if packed is not None:
        return stacks.unpack(packed, len(factors))
    if np.isnan(factors).any():
        return np.zeros((len(factors),) * 2)
    return scores.covariance(fit.loadings, profile, present)


def typical_factor_covariance(state: ForecastState) -> Array:
    """Return the K x K covariance of the factors' estimation error at a date with every series.

    For a likelihood fit, return the posterior covariance averaged over the dates.
    """
    fit = state.tuned.estimate
    if fit.posterior:
        return stacks.unpack(fit.posterior.covariances.mean(axis=0), state.tuned.k)
    assert state.source is not None
    every = np.ones(len(fit.loadings), dtype=bool)
    return scores.covariance(fit.loadings, state.source.noise_profile, every)


def from_new_data(state: ForecastState, endog: Any, exog: Any, controls: Any) -> Origin:
    """Return the origin at the new data's last date. The fit's own data fill in what is absent."""
    source, tuned, link_spec, fit = state.source, state.tuned, state.link_spec, state.tuned.estimate
    if source is None:
        raise InputError(
            "These results were saved in an older format without the sample's calendar, so they "
            "cannot read newer data. Fit the forecast again."
        )
    new, data = _NewData(source, endog, exog, controls), source.data
    if new.keys[-1] < data.keys[-1]:
        _checks.warn(
            f"The new data end at {show(new.label[0])}, before the sample does, so the link was "
            "fitted on later data. Check the dates. To forecast from past dates, use "
            "rolling_forecast.",
            AfmWarning,
        )
    # Dates that were dropped from the sample stay dropped. After the sample, a period that the new
    # data omit becomes a row of NaN, so that a moving average cannot skip it.
    last, longest_span = new.keys[-1], max(link_spec.moving_averages, default=0)
    keys = np.union1d(data.keys[data.keys < last], new.keys[new.keys >= min(data.keys[-1], last)])
    older = data.keys < new.keys[0]
    empty = replace(data, keys=keys).last_periods(data.keys[-1], longest_span)
    keys = np.union1d(keys[older.sum() :], empty)
    x = KeyedValues(tuned.covariates.x, data.keys).updated(new.exog).at(keys)
    factors, factor_cov = KeyedValues(fit.factors, data.keys).at(keys), state.factor_cov
    given, present = np.isin(keys, new.endog.keys), ~np.isnan(new.endog.at(keys[-1:])[0])
    if given.any():
        panel = in_working_units(new.endog.at(keys[given]), fit.mean, fit.scale)
        explained = tuned.explain(x[given])
        scored = fit.transform(panel, explained)
        factors[given] = scored.factors
        warn_of_poorly_observed_dates(scored.coverage[-1:], new.label)
        packed = None
        if fit.posterior:
            packed = fit.posterior.infer(panel.shifted(fit.bias), fit.loadings, explained)[1][-1]
        factor_cov = factor_covariance(fit, source.noise_profile, present, factors[-1], packed)
    extended = replace(
        data, keys=np.append(data.keys[older], keys), controls=data.controls.updated(new.controls)
    )
    targets = extended.build_leads_and_lags(link_spec.horizon, source.lags, source.cumulate)
    extra = (
        targets.extra[0, -1] if source.fences is None else source.fences.clip(targets.extra[0, -1])
    )
    later = NewDates(int(older.sum()), factors, x, extra, present | (not given[-1]))
    leads = data.target_time(link_spec.horizon) - data.clock
    reference_row = int(np.argmax(leads == targets.target_time[-1] - targets.clock[-1]))
    return Origin(
        label=new.label[0],
        date=extended.date_after_last(link_spec.horizon),
        w=later.predictors(tuned, link_spec),
        q=tuned.sieve(x[-1:])[0],
        factor_cov=factor_cov,
        later=later,
        reference_row=-1 if leads[reference_row] == leads[-1] else reference_row,
    )


class _NewData:
    """The user's new tables, keyed on the sample's calendar. The first one given sets the dates."""

    def __init__(self, source: ForecastInputs, endog: Any, exog: Any, controls: Any) -> None:
        sample, names = source.sample, pd.Index(source.data.control_names)
        self._calendar = sample.calendar
        self.keys = self._unsorted_keys = np.arange(0)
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
            table = frames.read_new_rows(given, [names], "controls", names[0] != "control1")
            chosen = frames.select(table.frame, names, "controls")
            return frames.numeric_values(chosen, "controls"), table.row_labels(dated)

        self.controls = self._read(
            "controls", None if names.empty else controls, len(names), read_controls
        )

    def _read(self, name: str, given: Any, width: int, reader: Callable[..., Any]) -> KeyedValues:
        """Return one table's values and keys. Without dates, it takes the first table's keys."""
        if given is None:
            return KeyedValues(np.zeros((0, width)), np.arange(0))
        values, index = skip_empty_rows(*reader(given, dated=True))
        if self.keys.size and not has_own_dates(self._calendar, index):
            values = align_to_rows(values, index, len(self.keys), self._index, name)
            return KeyedValues(values, self._unsorted_keys)
        keys = keys_of_new_rows(self._calendar, index, len(values), name)
        if not self.keys.size:
            self._unsorted_keys, self.keys, self._index = keys, np.sort(keys), index
            last = np.argmax(keys, keepdims=True)
            self.label = pd.Index(keys[last]) if index is None else index[last]
        return KeyedValues(values, keys)
