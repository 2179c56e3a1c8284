"""Estimating risk premia from a model's sample."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base import description
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.base.options import hac_lags
from afm_sm.core import hac
from afm_sm.core.inference import pricing
from afm_sm.core.linalg import Array, independent_columns, is_constant
from afm_sm.data.dates import show_all
from afm_sm.exceptions import DroppedDataWarning, InputError, SpecificationWarning
from afm_sm.pricing.results import RiskPremiaResults
from afm_sm.report import escaping


def fit(
    state: FitState, maxlags: int | None, zero_beta: bool, traded: list[str] | None
) -> RiskPremiaResults:
    """Run the second and third passes. `state` is a fit without covariates, for its loadings."""
    sample = state.sample
    found = state.tuned.estimate
    k = state.tuned.k
    alerts.warn_of_fit_problems(state)
    returns = sample.require_values()[:, sample.kept]
    notes = [
        alerts.warn_of_influence(state),
        _warn_of_other_returns(returns, sample.series),
        _warn_of_chosen_k(state),
    ]
    weights = found.posterior.precision if found.posterior else np.ones(len(found.scale))
    scaled = returns / found.scale
    portfolios = pricing.portfolio_returns(scaled, found.loadings, weights)
    coefficients = portfolios
    if zero_beta:
        coefficients = pricing.portfolio_returns(scaled, _with_constant(state, weights), weights)
    rows = ~np.isnan(portfolios[:, 0] + coefficients[:, 0])
    if not rows.all():
        lost = sample.index[~rows]
        note = f"Left out {len(lost)} dates with too few series: {show_all(lost)}."
        notes.append(note)
        _checks.warn(note, DroppedDataWarning)
    portfolios = portfolios[rows]
    coefficients = coefficients[rows]
    returns = returns[rows]
    scaled = scaled[rows]
    index = sample.index[rows]
    # The test that a covariate's K slopes are zero needs more than K degrees of freedom.
    df_resid = len(index) - k - 1
    if df_resid < k + 2 or len(independent_columns(portfolios)) < k:
        raise InputError(
            f"Cannot estimate {k} factors' premia on {len(index)} dates. Lower k_factors."
        )
    x = pd.DataFrame(sample.untreated_covariates[rows], index, sample.matrix.names)
    x = x.loc[:, ~is_constant(x.to_numpy())]
    if x.empty:
        raise InputError("The covariates are constant, so they have no premia. Give others.")
    lags = hac_lags(maxlags, len(index))
    rate = None
    factors = portfolios
    if zero_beta:
        rate = _mean_and_error(coefficients[:, 0], lags)
        # With missing cells, the rate would move the portfolios by an amount that varies by date.
        scaled = scaled - rate[0] / found.scale
        factors = pricing.portfolio_returns(scaled, found.loadings, weights)
    axes = pricing.principal_axes(scaled, found.loadings, weights, factors)
    sharpe_ratio = pricing.highest_sharpe_ratio(portfolios)
    premia = pricing.premia(factors, coefficients[:, -k:], axes, x.to_numpy(), lags, sharpe_ratio)
    intercepts, effects, free = pricing.alphas(returns, portfolios)
    alphas = pricing.alpha_tests(intercepts, effects, free, lags)
    results = RiskPremiaResults(
        method=state.tuned.options.method,
        maxlags=lags,
        factor_returns=pd.DataFrame(portfolios, index, state.factor_names),
        alphas=pd.DataFrame(alphas, sample.series, ["alpha", "bse", "pvalue", "qvalue"]),
        _premia=premia,
        _covariates=x,
        _returns=returns,
        _notes=notes,
        _model_note=description.describe(sample, state.tuned.options.method, k),
        _rate=rate,
        _traded=traded,
    )
    results._warn_of_problems()
    return results


def _with_constant(state: FitState, weights: Array) -> Array:
    """Return a constant return and the loadings, in the units of the scaled panel."""
    found = state.tuned.estimate
    k = state.tuned.k
    loadings = (found.loadings * found.scale[:, None])[weights > 0]
    if len(loadings) < k + 2 or len(independent_columns(loadings)) < k:
        raise InputError(
            f"The {len(loadings)} series' loadings on {k} factors do not vary enough to tell a "
            "zero-beta rate from the premia. Lower k_factors, add series, or use zero_beta=False."
        )
    return np.column_stack([1 / found.scale, found.loadings])


def _mean_and_error(values: Array, lags: int) -> tuple[float, float]:
    """Return the mean of a time series, and its HAC standard error."""
    mean = float(values.mean())
    error = np.sqrt(hac.long_run_squares(values - mean, lags)) / len(values)
    return mean, float(error)


def _warn_of_other_returns(returns: Array, series: pd.Index) -> str:
    """Warn if the panel does not seem to hold excess returns. Return the warning's text, or ""."""
    moments = pricing.moments(returns)
    gross = series[pricing.look_gross(*moments)]
    if pricing.look_centred(*moments):
        note = (
            "Every series has a mean of about zero, so every premium is about zero too. Pass the "
            "excess returns without centring or standardising them."
        )
    elif len(gross):
        names = _checks.listing(map(escaping.text, gross), most=4)
        note = (
            f"The means of {len(gross)} of the {len(series)} series ({names}) are too large, "
            "beside their variation, for excess returns. They may be gross returns, prices or "
            "yields, which give wrong premia and alphas. Pass returns less the risk-free rate."
        )
    else:
        return ""
    _checks.warn(note, SpecificationWarning)
    return note


def _warn_of_chosen_k(state: FitState) -> str:
    """Return a note if a criterion chose K, or "". If it chose one factor, warn too."""
    if not isinstance(state.tuned.options.k_factors, str):
        return ""
    k = state.tuned.k
    note = (
        f"A criterion chose K = {k}. Criteria miss weak factors, and the premia are biased if "
        "those are priced. Pass k_factors, and compare several larger values."
    )
    if k == 1:  # The usual choice for returns, whose market factor dwarfs the others.
        _checks.warn(note, SpecificationWarning)
    return note
