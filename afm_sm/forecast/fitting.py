"""Fitting a forecast of one target from a fitted factor model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from afm_sm import _checks
from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import scores
from afm_sm.core.forecasting.pairs import LinkSpec
from afm_sm.forecast.options import ForecastOptions
from afm_sm.forecast.origins import factor_covariance
from afm_sm.forecast.state import ForecastInputs, ForecastState, train
from afm_sm.report import escaping
from afm_sm.targets import aligned


def fit(state: FitState, options: ForecastOptions) -> list[ForecastState]:
    """Fit each horizon's link, shortest first, on the pairs known at the sample's last date."""
    data = options.data
    fit = state.tuned.estimate
    panel = state.panel
    link_specs = sorted(options.link_specs, key=lambda link_spec: link_spec.horizon)
    data.require_one("fit_forecast")
    profile = scores.noise_profile(panel, fit.loadings, fit.factors, fit.score_alpha)
    last_row = panel.mask_missing(panel.y)[-1]
    present = ~np.isnan(last_row)
    packed = None if fit.posterior is None else fit.posterior.covariances[-1]
    transform = state.basis.factor_transform if state.basis else None
    history = aligned.history(state.sample, data)
    span = link_specs[0].span
    skipped = history.skipped_dates(span, fit, state.tuned.explain)
    source = ForecastInputs(
        sample=state.without_data().sample,
        data=data,
        lags=options.lags,
        cumulate=options.cumulate,
        given_maxlags=options.maxlags,
        noise_profile=profile,
        history=history.condense(fit, span),
        volatility=history.volatility if link_specs[0].weighting else None,
    )
    states = [
        train(
            state.tuned,
            replace(link_spec, factor_transform=transform, skipped=skipped),
            source,
            names=_predictor_names(state, options, link_spec),
            panel=panel,
            factor_cov=factor_covariance(fit, profile, present, fit.factors[-1], packed),
        )
        for link_spec in link_specs
    ]
    if states[0].is_ridge_regression:
        _checks.warn_unused("on a shrunk link", maxlags=options.maxlags is not None)
    return states


def _predictor_names(state: FitState, options: ForecastOptions, link_spec: LinkSpec) -> list[str]:
    """Return the names of the columns of W. A repeated name gets a prime (') to make it unique."""
    data = options.data
    explained = [f"g({name})" for name in state.factor_names]
    blocks = (state.factor_names, explained, state.sample.matrix.names)
    name_rows = [np.array([block], dtype=object) for block in blocks]
    chosen = link_spec.select_blocks(*name_rows)[0]
    means = [f"{name}.MA{span}" for span in link_spec.moving_averages for name in chosen]
    first = 1 if link_spec.horizon == 0 else 0  # At horizon 0, lag 0 is the target itself.
    target = escaping.text(data.names[0])
    lags = [f"{target}.L{first + i}" for i in range(options.lags)]
    taken = {"const"}
    names = []
    for name in (*chosen, *means, *data.control_names, *lags):
        while name in taken:
            name += "'"
        taken.add(name)
        names.append(name)
    return names
