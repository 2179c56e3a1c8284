"""From a fitted model and a target to a fitted forecast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm._fitted import Fitted, warn_of_unconverged
from afm_sm.core import hac, links, scores
from afm_sm.core.forecast_tuning import Targets
from afm_sm.data import targets
from afm_sm.data.sample import Sample
from afm_sm.exceptions import DroppedDataWarning, InputError
from afm_sm.forecast.base import Record
from afm_sm.forecast.linear import LinearForecastResults
from afm_sm.forecast.multi_index import MultiIndexForecastResults
from afm_sm.report import escaping


@dataclass(frozen=True)
class Request:
    """The checked options of a forecast."""

    plan: links.Plan
    controls: Any
    lags: int
    maxlags: int | None


def request(horizon: int, given: Mapping[str, Any]) -> Request:
    """Check the keywords of `fit_forecast`, all of which are in `given`."""
    horizon = _checks.integer("horizon", horizon)
    names = given["predictors"]
    names = names if isinstance(names, list | tuple) else [names]
    predictors = dict.fromkeys(
        _checks.choice("predictors", name, links.PREDICTORS) for name in names
    )
    lags = _checks.integer("lags", given["lags"], 0)
    if not (predictors or lags or given["controls"] is not None):
        raise InputError(
            "predictors is empty, and there are no controls or lags. Name a predictor."
        )
    k, width = given["k_indices"], given["bandwidth"]
    for name, value, word in (("k_indices", k, "er"), ("bandwidth", width, "cv")):
        if isinstance(value, str) and value != word:
            raise InputError(f'{name} must be a number or "{word}"; got {value!r}.')
    plan = links.Plan(
        horizon,
        tuple(predictors),
        _checks.choice("link", given["link"], ("linear", "multi-index")),
        None if isinstance(k, str) else _checks.integer("k_indices", k),
        _checks.integer("n_slices", given["n_slices"], 2),
        None if isinstance(width, str) else _checks.positive("bandwidth", width),
    )
    maxlags = _checks.optional_integer("maxlags", given["maxlags"], horizon - 1)
    return Request(plan, given["controls"], lags, maxlags)


def read_targets(sample: Sample, target: Any, asked: Request) -> tuple[targets.TargetData, Targets]:
    """Lay the target and the controls on the sample's dates."""
    data = targets.read(sample, target, asked.controls)
    span = int(data.clock[-1] - data.clock[0])
    for name, value in (("horizon", asked.plan.horizon), ("lags", asked.lags)):
        if value >= span:
            raise InputError(
                f"{name}={value} is too long for a sample of {span + 1} periods. Lower it."
            )
    return data, Targets(data.clock, data.at(asked.plan.horizon), data.extra(asked.lags))


def fit(
    fitted: Fitted, target: Any, asked: Request
) -> LinearForecastResults | MultiIndexForecastResults:
    """Fit the link on the pairs known at the sample's last date."""
    solution, estimate, plan = fitted.solution, fitted.solution.estimate, asked.plan
    data, laid = read_targets(fitted.sample, target, asked)
    if len(data.names) > 1:
        raise InputError(
            f"target has {len(data.names)} columns, but a forecast has one. Fit each in turn; "
            "rolling_forecast takes several."
        )
    x, name = solution.covariates.x, escaping.text(data.names[0])
    w = plan.stack(estimate.factors, estimate.explained, x, laid.extra[0])
    names = _predictor_names(
        fitted, plan, [*data.control_names, *(f"{name}.L{i}" for i in range(asked.lags))]
    )
    z, known = laid.ahead[:, 0], links.known_pairs(laid.clock, plan.horizon, laid.clock[-1])
    rows = np.flatnonzero(known & links.complete_pairs(w, z))
    link = links.fit_link(w[rows], z[rows], plan)
    warn_of_unconverged(int(not link.converged), 1, "runs of the additive model")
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
    record = Record(
        solution=solution,
        plan=plan,
        extra=laid.extra[0],
        rows=rows,
        z=z[rows],
        link=link,
        panel=fitted.panel,
        factor_cov=_factor_covariance(fitted),
        maxlags=hac.overlap_lags(len(rows), plan.horizon)
        if asked.maxlags is None
        else asked.maxlags,
        target=data.names[0],
        names=names,
        collinear=collinear,
        index=data.stamps.index[data.rows_at(plan.horizon)[rows]],
        origin=fitted.sample.index[-1],
        date=data.date_after_sample(plan.horizon),
        k_incomplete=int(known.sum()) - len(rows),
    )
    return (LinearForecastResults if plan.link == "linear" else MultiIndexForecastResults)(record)


def _factor_covariance(fitted: Fitted) -> Any:
    fit = fitted.solution.estimate
    if np.isnan(fit.factors[-1]).any():
        return np.zeros((fitted.solution.k,) * 2)
    return scores.last_covariance(fitted.panel, fit.loadings, fit.factors, fit.score_alpha)


def _predictor_names(fitted: Fitted, plan: links.Plan, extra: list[str]) -> list[str]:
    explained = [f"g({name})" for name in fitted.factor_names]
    blocks = (fitted.factor_names, explained, fitted.sample.matrix.names, extra)
    taken, names = {"const"}, []
    for name in plan.stack(*(np.array([block], dtype=object) for block in blocks))[0]:
        while name in taken:
            name += "'"
        taken.add(name)
        names.append(name)
    return names
