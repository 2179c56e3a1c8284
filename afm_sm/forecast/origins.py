"""The origin, or date from which a forecast is made: the last date of the sample or of new data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm.core import stacks
from afm_sm.core.dynamics.history import CondensedHistory
from afm_sm.core.estimation import scores
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.forecasting.last_dates import KnownData, LastDates
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.core.panel import in_working_units
from afm_sm.data.dates import show
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.forecast.state import ForecastState
from afm_sm.report import escaping
from afm_sm.targets import newer_panel
from afm_sm.targets.aligned import TargetData
from afm_sm.targets.new_data import NewData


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
    later: LastDates | None = None
    """None if the predictors are the sample's last row, unchanged."""
    reference_row: int = -1
    """A sample row as far from its target date as the origin is; -1 if the last row qualifies."""
    clipped: str = ""
    """The new cells that the rule for outliers changed, as text."""
    data: TargetData | None = None
    """The target and controls with the new data, or None at the sample's last date."""
    volatility: float | None = None
    """For a weighted link and new data, the panel's current volatility m."""

    def error_scales(self, state: ForecastState) -> Array | float:
        """Return sqrt(m at the origin / m_s) for each training pair s, or 1 without weighting."""
        volatility = state.inputs.volatility
        if volatility is None:
            return 1.0
        by_date = volatility.current(state.require_source().data.clock)
        at_origin = self.volatility or by_date[-1]
        return np.sqrt(at_origin / by_date[state.rows])

    def outcome_errors(self, state: ForecastState) -> Array:
        """Return a linear link's held-out errors, scaled to the conditions at the origin.

        The errors already include the factors' usual estimation error. Missing series add to it.
        """
        errors = state.held_out_errors * self.error_scales(state)
        on_factors = state.lag_coefficients("factors")[0]
        usual = typical_factor_covariance(state)
        from_factors = max(on_factors @ (self.factor_cov - usual) @ on_factors, 0.0)
        added_variance = from_factors + self.fill_variance(state)
        return errors * np.sqrt(1 + added_variance / np.mean(errors**2))

    def fill_variance(self, state: ForecastState) -> float:
        """Return the variance that filled values add to a linear link's forecast."""
        if self.later is None:
            return 0.0
        return float(state.slopes @ self.later.fill_covariance @ state.slopes)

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
        return np.zeros((len(factors), len(factors)))
    return scores.covariance(fit.loadings, profile, present)


def typical_factor_covariance(state: ForecastState) -> Array:
    """Return the K x K covariance of the factors' estimation error at a date with every series.

    For a likelihood fit, return the posterior covariance averaged over the dates.
    """
    fit = state.tuned.estimate
    if fit.posterior:
        return stacks.unpack(fit.posterior.covariances.mean(axis=0), state.tuned.k)
    every = np.ones(len(fit.loadings), dtype=bool)
    return scores.covariance(fit.loadings, state.require_source().noise_profile, every)


def at(state: ForecastState, endog: Any, exog: Any, controls: Any) -> Origin:
    """Return the origin of the new data, or the sample's if all three are None."""
    if endog is None and exog is None and controls is None:
        return from_sample(state)
    return _from_new_data(state, endog, exog, controls)


def for_each(states: list[ForecastState], endog: Any, exog: Any, controls: Any) -> list[Origin]:
    """Return the origin for each horizon of one target, as `at` does.

    Their origins differ only in the target's date, except that horizon 0 has other lags.
    """
    shared: dict[bool, Origin] = {}
    found = []
    for state in states:
        horizon = state.link_spec.horizon
        is_nowcast = horizon == 0
        if is_nowcast not in shared:
            shared[is_nowcast] = at(state, endog, exog, controls)
        origin = shared[is_nowcast]
        date = state.date if origin.data is None else origin.data.date_after_last(horizon)
        found.append(replace(origin, date=date))
    return found


def from_sample(state: ForecastState) -> Origin:
    """Return the origin at the sample's last date."""
    plain = Origin(state.origin, state.date, state.w[-1], state.tuned.q[-1], state.factor_cov)
    history = state.inputs.history
    if history is None:
        return plain
    origin = _at_last_date(state, state.require_source().data, history, None)
    assert origin.later is not None
    has_filled_values = origin.later.filled.any() or origin.later.expected_lags.size > 0
    return origin if has_filled_values else plain


def _from_new_data(state: ForecastState, endog: Any, exog: Any, controls: Any) -> Origin:
    """Return the origin at the new data's last date. The fit's own data fill in what is absent."""
    source = state.require_source()
    data = source.data
    tuned = state.tuned
    new = NewData(source.sample, endog, exog, controls, data)
    _warn_of_new_units(state, new)
    last = new.keys[-1]
    if last < data.keys[-1]:
        _checks.warn(
            f"The new data end at {show(new.labels[-1])}, before the sample does, so the link was "
            "fitted on later data. Check the dates. To forecast from past dates, use "
            "rolling_forecast.",
            AfmWarning,
        )
    sample_keys = data.keys[data.keys < last]
    later_keys = new.keys[new.keys >= min(data.keys[-1], last)]
    data = replace(new.added_to(data), keys=np.union1d(sample_keys, later_keys))

    def on_new_clock(table: KeyedValues) -> KeyedValues:
        """Renumber a table's times. With unevenly spaced dates, new dates can add periods."""
        return data.by_time(KeyedValues(table.values, source.data.keys_at(table.keys)))

    old = source.history
    if old is None:
        old = CondensedHistory(
            space=None,
            sums=KeyedValues.empty(0),
            recent=KeyedValues.empty(len(tuned.estimate.loadings)),
            dropped_x=KeyedValues.empty(tuned.covariates.x.shape[1]),
        )
    history = CondensedHistory(
        space=old.space,
        sums=on_new_clock(old.sums),
        recent=on_new_clock(old.recent),
        dropped_x=on_new_clock(old.dropped_x),
    )
    rows = data.by_time(new.endog)
    origin = _at_last_date(state, data, history.updated(rows), new)
    origin = replace(origin, data=data)
    if volatility := source.volatility:
        if treatment := source.sample.treatment:
            rows = replace(rows, values=treatment.panel(rows.values))
        volatility = replace(volatility, by_time=on_new_clock(volatility.by_time))
        current = volatility.updated(rows).current(data.clock[-1:])[0]
        origin = replace(origin, volatility=current)
    return origin


def _warn_of_new_units(state: ForecastState, new: NewData) -> None:
    """Compare the new panel with the fit's: all of it, or its last rows after `remove_data`."""
    source = state.require_source()
    if source.history is None or source.history.space is None:
        return
    recent = source.history.recent
    own = KeyedValues(recent.values, source.data.keys_at(recent.keys))
    if (panel := state.panel) is not None:
        fitted = KeyedValues(panel.mask_missing(panel.y), source.data.keys)
        fitted = fitted.take(new.endog.has(fitted.keys))
        own = replace(fitted, values=fitted.values * panel.scale + panel.mean).updated(own)
    values = [new.endog.values, own.at(new.endog.keys)]
    if treatment := source.sample.treatment:  # The fit keeps only the treated panel.
        values = [treatment.series.clip(one) for one in values]
    spread = source.history.space.spread
    newer_panel.warn_of_new_units(values[0], values[1], spread, source.sample.series, "endog")


def _at_last_date(
    state: ForecastState, data: TargetData, history: CondensedHistory, new: NewData | None
) -> Origin:
    """Return the origin at the last date of `data`. `history` is on the clock of `data`."""
    source = state.require_source()
    tuned = state.tuned
    link_spec = state.link_spec
    fit = tuned.estimate
    if new is None:
        label = state.origin
        new_times = np.arange(0)
        new_x = KeyedValues.empty(tuned.covariates.x.shape[1])
    else:
        label = new.labels[-1]
        new_times = data.by_time(new.endog).keys
        new_x = data.by_time(new.exog)
    clock = data.by_time(KeyedValues(tuned.q, source.data.keys)).keys
    treatment = source.sample.treatment
    known = KnownData(tuned, clock, history, new_times, new_x, treatment, int(data.clock[-1]))
    targets = data.build_leads_and_lags(link_spec.horizon, source.lags, source.cumulate)
    later = known.last_dates(link_spec, targets, 0, source.fences)
    factor_cov = state.factor_cov
    if later.values is not None:
        packed = None
        present = ~np.isnan(later.values)
        if fit.posterior:
            panel = in_working_units(later.values[None], fit.mean, fit.scale).shifted(fit.bias)
            explained = tuned.explain(later.x[-1:])
            covariances = fit.posterior.infer(panel, fit.loadings, explained)[1]
            packed = covariances[0]
        factor_cov = factor_covariance(
            fit, source.noise_profile, present, later.factors[-1], packed
        )
    leads = source.data.target_time(link_spec.horizon) - source.data.clock
    origin_lead = targets.target_time[-1] - targets.clock[-1]
    has_same_lead = leads == origin_lead
    if not has_same_lead.any():
        raise InputError(
            f"No forecast can be made from {show(label)}: the link must be trained on dates at the "
            "same point of the target's period, and the sample has none. Fit the model on such "
            "dates too, or use fit_nowcast()."
        )
    return Origin(
        label=label,
        date=data.date_after_last(link_spec.horizon),
        w=later.predictors(tuned, link_spec),
        q=tuned.sieve(later.x[-1:])[0],
        factor_cov=factor_cov,
        later=later,
        reference_row=-1 if has_same_lead[-1] else int(np.argmax(has_same_lead)),
        clipped=_clipped_cells(state, data, new) if new else "",
    )


def _clipped_cells(state: ForecastState, data: TargetData, new: NewData) -> str:
    """Name the outliers among the new cells that the origin's factors use, or return ""."""
    sample = state.require_source().sample
    span = state.link_spec.span
    if sample.treatment is None or "factors" not in state.link_spec.predictors:
        return ""
    first_time = np.maximum(data.clock[-1:] - span + 1, data.clock[0])
    is_used = new.keys >= data.keys_at(first_time)
    values = new.endog.at(new.keys[is_used])
    rows, series = np.nonzero(sample.treatment.series.outside(values))
    names = sample.series[series]
    dates = new.labels[is_used][rows]
    latest_first = zip(names[::-1], dates[::-1], strict=True)
    return _checks.listing(f"{escaping.text(name)} at {show(date)}" for name, date in latest_first)
