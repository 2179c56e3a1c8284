"""Estimating risk premia from a model's sample."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base import description
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.base.options import hac_lags
from afm_sm.core.inference import pricing
from afm_sm.core.linalg import independent_columns, is_constant
from afm_sm.data.dates import show_all
from afm_sm.exceptions import DroppedDataWarning, InputError, SpecificationWarning
from afm_sm.pricing.results import RiskPremiaResults


def fit(state: FitState, maxlags: int | None) -> RiskPremiaResults:
    """Run the second and third passes. `state` is a fit without covariates, for its loadings."""
    sample = state.sample
    found = state.tuned.estimate
    k = state.tuned.k
    alerts.warn_of_fit_problems(state)
    notes = [alerts.warn_of_influence(state)]
    returns = sample.require_values()[:, sample.kept]
    if pricing.look_centred(returns):
        note = (
            "Every series has a mean of about zero, so every premium is about zero too. Pass the "
            "excess returns without centring or standardising them."
        )
        notes.append(note)
        _checks.warn(note, SpecificationWarning)
    if isinstance(state.tuned.options.k_factors, str):
        note = (
            f"A criterion chose K = {k}. Criteria miss weak factors, and the premia are biased if "
            "those are priced. Pass k_factors, and compare several larger values."
        )
        notes.append(note)
        if k == 1:  # The usual choice for returns, whose market factor dwarfs the others.
            _checks.warn(note, SpecificationWarning)
    weights = found.posterior.precision if found.posterior else np.ones(len(found.scale))
    portfolios = pricing.portfolio_returns(returns / found.scale, found.loadings, weights)
    rows = ~np.isnan(portfolios[:, 0])
    if not rows.all():
        lost = sample.index[~rows]
        note = f"Left out {len(lost)} dates with too few series: {show_all(lost)}."
        notes.append(note)
        _checks.warn(note, DroppedDataWarning)
    portfolios = portfolios[rows]
    returns = returns[rows]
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
    intercepts, effects, free = pricing.alphas(returns, portfolios)
    alphas = pricing.alpha_tests(intercepts, effects, free, lags)
    return RiskPremiaResults(
        method=state.tuned.options.method,
        maxlags=lags,
        factor_returns=pd.DataFrame(portfolios, index, state.factor_names),
        alphas=pd.DataFrame(alphas, sample.series, ["alpha", "bse", "pvalue", "qvalue"]),
        _premia=pricing.premia(portfolios, x.to_numpy(), lags),
        _covariates=x,
        _returns=returns,
        _notes=notes,
        _model_note=description.describe(sample, state.tuned.options.method, k),
    )
