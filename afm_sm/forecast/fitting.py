"""From a fitted model and a target to a fitted forecast."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm.core import hac, stacks
from afm_sm.core.estimation import scores
from afm_sm.core.forecasting import links
from afm_sm.core.forecasting.validation import Targets
from afm_sm.data import targets
from afm_sm.data.sample import Sample
from afm_sm.exceptions import DroppedDataWarning, InputError
from afm_sm.forecast.base import ForecastState
from afm_sm.forecast.options import AnyForecastResults, ForecastOptions
from afm_sm.report import escaping
from afm_sm.state.alerts import LINK_REMEDY, warn_of_unconverged
from afm_sm.state.fit import FitState


def read_targets(
    sample: Sample, target: Any, asked: ForecastOptions
) -> tuple[targets.TargetData, Targets]:
    """Lay the target and the controls on the sample's dates."""
    data = targets.read(sample, target, asked.controls)
    span = int(data.clock[-1] - data.clock[0])
    for name, value in (("horizon", asked.link_spec.horizon), ("lags", asked.lags)):
        if value >= span:
            raise InputError(
                f"{name}={value} is too long for a sample of {span + 1} periods. Lower it."
            )
    return data, Targets(data.clock, data.at(asked.link_spec.horizon), data.extra(asked.lags))


def fit(state: FitState, target: Any, asked: ForecastOptions) -> AnyForecastResults:
    """Fit the link on the pairs known at the sample's last date."""
    tuned, estimate, link_spec = state.tuned, state.tuned.estimate, asked.link_spec
    link_spec = replace(link_spec, turn=state.basis.turn if state.basis else None)
    data, laid = read_targets(state.sample, target, asked)
    if len(data.names) > 1:
        raise InputError(
            f"target has {len(data.names)} columns, but a forecast has one. Fit each in turn; "
            "rolling_forecast takes several."
        )
    x, name = tuned.covariates.x, escaping.text(data.names[0])
    w = link_spec.stack(estimate.factors, estimate.explained, x, laid.extra[0])
    names = _predictor_names(
        state, asked.link_spec, [*data.control_names, *(f"{name}.L{i}" for i in range(asked.lags))]
    )
    z, known = laid.ahead[:, 0], links.known_pairs(laid.clock, link_spec.horizon, laid.clock[-1])
    link, rows = links.train(asked.link.fit, w, z, known, link_spec)
    warn_of_unconverged(int(not link.converged), 1, "runs of the additive model", LINK_REMEDY)
    collinear = [names[i] for i in links.left_out(link, w)]
    if collinear:
        _checks.warn(
            f"Left out the predictors {_checks.listing(collinear)}, which are collinear with the "
            "constant and earlier predictors.",
            DroppedDataWarning,
        )
    if asked.maxlags is not None and asked.maxlags >= len(rows):
        raise InputError(
            f"maxlags must be below the number of pairs, {len(rows)}; got {asked.maxlags}."
        )
    forecast = ForecastState(
        tuned=tuned,
        link_spec=link_spec,
        extra=laid.extra[0],
        rows=rows,
        z=z[rows],
        link=link,
        panel=state.panel,
        factor_cov=_factor_covariance(state),
        maxlags=hac.overlap_lags(len(rows), link_spec.horizon)
        if asked.maxlags is None
        else asked.maxlags,
        target=data.names[0],
        names=names,
        collinear=collinear,
        index=data.stamps.index[data.rows_at(link_spec.horizon)[rows]],
        origin=state.sample.index[-1],
        date=data.date_after_sample(link_spec.horizon),
        k_incomplete=int(known.sum()) - len(rows),
    )
    return asked.link.results(forecast)


def _factor_covariance(state: FitState) -> Any:
    fit = state.tuned.estimate
    if fit.posterior:
        return stacks.unpack(fit.posterior.covariances[-1], state.tuned.k)
    if np.isnan(fit.factors[-1]).any():
        return np.zeros((state.tuned.k,) * 2)
    return scores.last_covariance(state.panel, fit.loadings, fit.factors, fit.score_alpha)


def _predictor_names(state: FitState, link_spec: links.LinkSpec, extra: list[str]) -> list[str]:
    explained = [f"g({name})" for name in state.factor_names]
    blocks = (state.factor_names, explained, state.sample.matrix.names, extra)
    taken, names = {"const"}, []
    for name in link_spec.stack(*(np.array([block], dtype=object) for block in blocks))[0]:
        while name in taken:
            name += "'"
        taken.add(name)
        names.append(name)
    return names
