"""From a fitted model and a target to a fitted forecast."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import scores
from afm_sm.core.forecasting.targets import Targets
from afm_sm.exceptions import InputError
from afm_sm.forecast import targets
from afm_sm.forecast.options import AnyForecastResults, ForecastOptions
from afm_sm.forecast.origins import factor_covariance
from afm_sm.forecast.state import ForecastInputs, train
from afm_sm.report import escaping


def build_leads_and_lags(data: targets.TargetData, asked: ForecastOptions) -> Targets:
    """Lay the target and the controls on the sample's dates."""
    _check_reach(data, asked)
    return data.build_leads_and_lags(asked.link_spec.horizon, asked.lags, asked.cumulate)


def _check_reach(data: targets.TargetData, asked: ForecastOptions) -> None:
    span, link_spec = int(data.clock[-1] - data.clock[0]) // data.period, asked.link_spec
    longest = max(link_spec.moving_averages, default=0) // data.period
    for name, value in (
        ("horizon", link_spec.horizon),
        ("lags", asked.lags),
        ("moving_averages", longest),
    ):
        if value >= span:
            raise InputError(
                f"{name}={value} is too long for a sample of {span + 1} periods. Lower it."
            )


def fit(state: FitState, target: Any, asked: ForecastOptions) -> AnyForecastResults:
    """Fit the link on the pairs known at the sample's last date."""
    data, fit, panel = (
        targets.read(state.sample, target, asked.controls),
        state.tuned.estimate,
        state.panel,
    )
    if len(data.names) > 1:
        raise InputError(
            f"target has {len(data.names)} columns, but a forecast has one. Fit each in turn; "
            "rolling_forecast takes several."
        )
    _check_reach(data, asked)
    _checks.warn_unused(
        "on a shrunk link", maxlags=asked.maxlags is not None and asked.link_spec.shrinkage > 0
    )
    profile = scores.noise_profile(panel, fit.loadings, fit.factors, fit.score_alpha)
    present = ~np.isnan(panel.mask_missing(panel.y)[-1])
    packed = None if fit.posterior is None else fit.posterior.covariances[-1]
    trained = train(
        state.tuned,
        replace(
            asked.link_spec, factor_transform=state.basis.factor_transform if state.basis else None
        ),
        asked.link.fit,
        ForecastInputs(
            state.without_data().sample, data, asked.lags, asked.cumulate, asked.maxlags, profile
        ),
        names=_predictor_names(state, data, asked),
        panel=panel,
        factor_cov=factor_covariance(fit, profile, present, fit.factors[-1], packed),
    )
    return asked.link.results(trained)


def _predictor_names(
    state: FitState, data: targets.TargetData, asked: ForecastOptions
) -> list[str]:
    link_spec, explained = asked.link_spec, [f"g({name})" for name in state.factor_names]
    blocks = (state.factor_names, explained, state.sample.matrix.names)
    chosen = link_spec.chosen(*(np.array([block], dtype=object) for block in blocks))[0]
    means = [f"{name}.MA{span}" for span in link_spec.moving_averages for name in chosen]
    first, target = int(link_spec.horizon == 0), escaping.text(data.names[0])
    lags = [f"{target}.L{first + i}" for i in range(asked.lags)]
    taken, names = {"const"}, []
    for name in (*chosen, *means, *data.control_names, *lags):
        while name in taken:
            name += "'"
        taken.add(name)
        names.append(name)
    return names
