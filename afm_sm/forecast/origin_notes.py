"""The errors, warnings and notes about the data at a forecast's origin."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm._checks import listing, warn
from afm_sm.base.warnings import warn_of_poorly_observed_dates
from afm_sm.core.forecasting import training
from afm_sm.data.dates import show
from afm_sm.exceptions import AfmWarning, InfluenceWarning, InputError
from afm_sm.forecast.origins import Origin
from afm_sm.forecast.state import ForecastState


def check(state: ForecastState, origin: Origin) -> None:
    """Raise an error if a predictor is missing at the origin, and warn of any doubtful one."""
    if origin.later is not None:
        warn_of_poorly_observed_dates(np.array([origin.later.coverage]), pd.Index([origin.label]))
    if missing := missing_inputs(state, origin):
        source = "sample" if origin.data is None else "new data"
        verb = "has" if len(missing) == 1 else "have"
        raise InputError(
            f"No forecast can be made from {show(origin.label)}, the {source}'s last date: "
            f"{listing(missing)} {verb} no value there. {_remedies(state, origin)}"
        )
    for message, category in (
        (_clipping(state, origin), InfluenceWarning),
        (_unfilled_cells(state, origin), AfmWarning),
        (_expected_lags(state, origin), AfmWarning),
        (_extrapolation(state, origin), InfluenceWarning),
    ):
        if message:
            warn(message, category)


def missing_inputs(state: ForecastState, origin: Origin) -> list[str]:
    """Return the names of the predictors that are missing at the origin.

    One missing variable of a formula leaves all its controls missing, so that variable is named.
    """
    missing = origin.missing_predictors(state)
    if not missing or not _has_formula_controls(state):
        return missing
    fitted = state.require_source().data
    data = origin.data or fitted
    assert data.formula is not None
    stop = len(state.names) - state.inputs.lags
    controls = state.names[stop - len(data.control_names) : stop]
    others = [name for name in missing if name not in controls]
    if others == missing:
        return missing
    variables = data.formula.missing_at(data.keys[-1], fitted.keys)
    return list(dict.fromkeys(others + variables)) if variables else missing


def _has_formula_controls(state: ForecastState) -> bool:
    formula = state.source.data.formula if state.source else None
    return bool(formula and formula.right)


def summary_notes(state: ForecastState, origin: Origin) -> list[str]:
    """Return the summary's notes on the sample's last date. Some may be empty."""
    return [_filled_cells(origin), _expected_lags(state, origin), _extrapolation(state, origin)]


def _filled_cells(origin: Origin) -> str:
    """Return a note's text if missing cells of the panel were filled at the last dates."""
    if origin.later is None or not origin.later.filled.any():
        return ""
    count = int(origin.later.filled.sum())
    return (
        f"At the last dates, {count} missing cells of the panel were filled with their expected "
        "values under a VAR for the factors."
    )


def _remedies(state: ForecastState, origin: Origin) -> str:
    """Return one sentence of advice for each kind of predictor that is missing."""
    spec = state.link_spec
    k = state.tuned.k
    d = state.tuned.covariates.x.shape[1]
    # Label each predictor with the argument that supplies it.
    factors = np.full((1, k), "endog")
    explained = np.full((1, k), "exog")
    covariates = np.full((1, d), "exog")
    chosen = list(spec.select_blocks(factors, explained, covariates)[0])
    kinds = chosen * (1 + len(spec.moving_averages))
    k_lags = state.inputs.lags
    k_controls = len(state.names) - len(kinds) - k_lags
    kinds += ["controls"] * k_controls
    kinds += ["target"] * k_lags
    dates = f"the last {spec.span} dates" if spec.span > 1 else "that date"
    remedies = {
        "endog": f"Give endog for {dates}; a row of NaN will do.",
        "exog": f"Give exog with every covariate at {dates}.",
        "controls": "Give controls with a value at that date.",
        "target": "Pass fit_forecast a target that reaches that date, even past the sample.",
    }
    if _has_formula_controls(state) and origin.data is None:
        remedies["controls"] = "Leave the term out, fill in data there, or end the sample earlier."
    elif _has_formula_controls(state):
        remedies["controls"] = "Give controls, endog or exog with the formula's columns there."
    if origin.data is None:
        remedies["endog"] = f"Supply more of the panel at {dates}, or end the sample earlier."
        remedies["exog"] = f"Supply every covariate at {dates}, or end the sample earlier."
    missing = dict.fromkeys(kinds[i] for i in state.link.kept if np.isnan(origin.w[i]))
    return " ".join(remedies[kind] for kind in missing)


def _clipping(state: ForecastState, origin: Origin) -> str:
    """Return a warning's text if the rule for outliers changed new cells of a nowcast."""
    if not origin.clipped or state.link_spec.horizon > 0:
        return ""
    done = "clipped" if state.link_spec.outliers == "clip" else "made missing"
    return (
        f"The rule for outliers {done} new cells, so this nowcast may miss a real shock: "
        f"{origin.clipped}. fit_nowcast() uses the values as observed."
    )


def _unfilled_cells(state: ForecastState, origin: Origin) -> str:
    """Return a warning's text if results saved by an earlier release cannot fill new cells."""
    values = None if origin.later is None else origin.later.values
    has_gaps = values is not None and np.isnan(values).any()
    if not has_gaps or state.inputs.history is not None:
        return ""
    return (
        "These results were saved by an earlier release, and cannot fill the missing cells at "
        f"{show(origin.label)}. The factors may be very noisy. Fit the forecast again."
    )


def _expected_lags(state: ForecastState, origin: Origin) -> str:
    if origin.later is None or not origin.later.expected_lags.size:
        return ""
    first_extra = len(state.names) - len(origin.later.extra)
    positions = first_extra + origin.later.expected_lags
    lags = listing(f"{state.names[i]} ({origin.w[i]:.4g})" for i in positions)
    return (
        f"In the forecast from {show(origin.label)}, missing lags of the target got their expected "
        f"values given the factors and the other lags: {lags}. If the values are known, pass "
        "fit_forecast a target that has them; it may extend past the sample."
    )


def _extrapolation(state: ForecastState, origin: Origin) -> str:
    """Return a warning's text if a predictor is far outside its training range."""
    values = state.w[state.rows]
    i = training.extrapolated_column(state.link, values, origin.w)
    if i is None:
        return ""
    if state.link_spec.outliers == "keep":
        remedy = 'Consider outliers="clip"'
    else:
        remedy = "Treat the forecast with caution"
    return (
        f"The forecast from {show(origin.label)} extrapolates: {state.names[i]} is "
        f"{origin.w[i]:.4g} there, but ranged from {values[:, i].min():.4g} to "
        f"{values[:, i].max():.4g} in the training data. {remedy}."
    )
