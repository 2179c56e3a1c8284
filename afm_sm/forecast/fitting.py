"""Fitting a forecast of one target from a fitted factor model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import scores
from afm_sm.core.forecasting.targets import Targets
from afm_sm.exceptions import InputError
from afm_sm.forecast import targets
from afm_sm.forecast.options import ForecastOptions
from afm_sm.forecast.origins import factor_covariance
from afm_sm.forecast.state import ForecastInputs, ForecastState, train
from afm_sm.report import escaping


def build_leads_and_lags(data: targets.TargetData, options: ForecastOptions) -> Targets:
    """Check the options against the sample's length, and return each date's targets and lags."""
    _check_lengths(data, options)
    return data.build_leads_and_lags(options.link_spec.horizon, options.lags, options.cumulate)


def _check_lengths(data: targets.TargetData, options: ForecastOptions) -> None:
    """Raise an error if the horizon, the lags or a moving average is too long for the sample."""
    link_spec, dates = options.link_spec, int(data.clock[-1] - data.clock[0])
    periods = "periods" if data.period == 1 else "of the target's periods"
    for name, value, span, unit in (
        ("horizon", link_spec.horizon, dates // data.period, periods),
        ("lags", options.lags, dates // data.period, periods),
        ("moving_averages", max(link_spec.moving_averages, default=0), dates, "dates"),
    ):
        if value >= span:
            raise InputError(
                f"{name}={value} is too long for a sample of {span + 1} {unit}. Lower it."
            )


def fit(
    state: FitState, target: Any, per_horizon: Sequence[ForecastOptions]
) -> list[ForecastState]:
    """Fit each horizon's link on the training pairs that are known at the sample's last date."""
    options, fit, panel = per_horizon[0], state.tuned.estimate, state.panel
    data = targets.read(state.sample, target, options.controls)
    data.require_one("fit_forecast")
    for one in per_horizon:
        _check_lengths(data, one)
    _checks.warn_unused(
        "on a shrunk link", maxlags=options.maxlags is not None and options.link_spec.shrinkage > 0
    )
    profile = scores.noise_profile(panel, fit.loadings, fit.factors, fit.score_alpha)
    present = ~np.isnan(panel.mask_missing(panel.y)[-1])
    packed = None if fit.posterior is None else fit.posterior.covariances[-1]
    transform = state.basis.factor_transform if state.basis else None
    history, span = targets.history(state.sample, data), options.link_spec.span
    skipped = history.skipped_dates(span, fit, state.tuned.explain)
    source = ForecastInputs(
        sample=state.without_data().sample,
        data=data,
        lags=options.lags,
        cumulate=options.cumulate,
        given_maxlags=options.maxlags,
        noise_profile=profile,
        history=history.condense(fit, span),
        volatility=history.volatility if options.link_spec.weighting else None,
    )
    return [
        train(
            state.tuned,
            replace(one.link_spec, factor_transform=transform, skipped=skipped),
            one.link.fit,
            source,
            names=_predictor_names(state, data, one),
            panel=panel,
            factor_cov=factor_covariance(fit, profile, present, fit.factors[-1], packed),
        )
        for one in per_horizon
    ]


def _predictor_names(
    state: FitState, data: targets.TargetData, options: ForecastOptions
) -> list[str]:
    """Return the names of the columns of W. A repeated name gets a prime (') to make it unique."""
    link_spec, explained = options.link_spec, [f"g({name})" for name in state.factor_names]
    blocks = (state.factor_names, explained, state.sample.matrix.names)
    chosen = link_spec.select_blocks(*(np.array([block], dtype=object) for block in blocks))[0]
    means = [f"{name}.MA{span}" for span in link_spec.moving_averages for name in chosen]
    first, target = int(link_spec.horizon == 0), escaping.text(data.names[0])
    lags = [f"{target}.L{first + i}" for i in range(options.lags)]
    taken, names = {"const"}, []
    for name in (*chosen, *means, *data.control_names, *lags):
        while name in taken:
            name += "'"
        taken.add(name)
        names.append(name)
    return names
