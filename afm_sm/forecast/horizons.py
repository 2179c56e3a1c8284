"""Forecasts and their intervals for the horizons of one target, which share what work they can."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm.base import defaults
from afm_sm.base.warnings import warn_of_unconverged
from afm_sm.core.forecasting.bootstrap import ForecastDraw, PathDraw
from afm_sm.core.linalg import Array
from afm_sm.exceptions import InputError
from afm_sm.forecast import origins
from afm_sm.forecast.origins import Origin
from afm_sm.forecast.prediction import ForecastPrediction

if TYPE_CHECKING:
    from afm_sm.forecast.base import ForecastResults


class Forecast(NamedTuple):
    """One horizon's forecast, with the results that made it and its origin."""

    results: ForecastResults
    origin: Origin
    value: float

    @property
    def mean(self) -> pd.Series:
        """The forecast, labelled by the target's date."""
        return _labelled([self])

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes for the summary of its intervals."""
        state = self.results._state
        return state.link_note, state.model_note


def _labelled(forecasts: Sequence[Forecast]) -> pd.Series:
    state = forecasts[0].results._state
    index = pd.Index([one.origin.date for one in forecasts], name=state.index.name)
    return pd.Series([one.value for one in forecasts], index, name=state.target)


def _forecasts(links: Sequence[ForecastResults], newer: tuple[Any, Any, Any]) -> list[Forecast]:
    """Return the forecasts of one target's `links`. The `newer` data are read once."""
    found = origins.for_each([link._state for link in links], *newer)
    return [link._forecast_from(origin) for link, origin in zip(links, found, strict=True)]


def forecast(links: Sequence[ForecastResults], endog: Any, exog: Any, controls: Any) -> pd.Series:
    """Return the forecasts of the `links`, one for each horizon of a target."""
    return _labelled(_forecasts(links, (endog, exog, controls)))


def predictions(
    links: Sequence[ForecastResults],
    method: str | None,
    newer: tuple[Any, Any, Any],
    reps: int,
    block_length: int | None,
    rng: _parallel.Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> list[ForecastPrediction]:
    """Return the forecast of each of the `links` with its intervals. See `get_forecast`."""
    if not isinstance(method, str | None):
        raise InputError(
            f"method must be a name; got {type(method).__name__}. Give newer data as endog=."
        )
    forecasts = _forecasts(links, newer)
    method = links[0]._default_intervals if method is None else method
    if _checks.choice("method", method, ("analytic", "bootstrap")) == "analytic":
        _checks.warn_unused(
            "on analytic intervals", reps=reps != defaults.REPS, block_length=bool(block_length)
        )
        return [
            replace(one.results._analytic_prediction(one.mean, one.origin), _notes=one.notes)
            for one in forecasts
        ]
    draw = PathDraw([_draw(one, block_length) for one in forecasts])
    reps = _checks.integer("reps", reps, 2, _checks.MAX_REPS)
    runner = _parallel.Runner(n_jobs, progress)
    outcomes = np.array(runner.draws(draw, reps, _parallel.entropy(rng)))  # Draws x horizons x 3.
    k_unconverged = int(np.sum(~outcomes[:, :, 2].all(axis=1)))
    warn_of_unconverged(k_unconverged, reps, "draws", links[0]._state.tuned.options.remedy)
    return [_from_draws(one, outcomes[:, i, :2].copy()) for i, one in enumerate(forecasts)]


def _draw(found: Forecast, block_length: int | None) -> ForecastDraw:
    """Return the bootstrap draw of one forecast."""
    state = found.results._state
    origin = found.origin
    if state.is_ridge_regression:
        raise InputError(
            "Ridge estimates are biased, so a shrunk linear link is not bootstrapped. Omit method."
        )
    if state.panel is None:
        raise InputError("The bootstrap needs the panel, which remove_data() has removed.")
    length = _checks.optional_integer("block_length", block_length, 1, len(state.w))
    if length is None:
        length = state.block_length if state.link_spec.overlap > 1 else 1
    return ForecastDraw(
        state.panel,
        state,
        length,
        found.value,
        origin.later,
        origin.prior_covariance(state),
        bool(state.cosines or state.link_spec.shrinkage),
        origin.error_scales(state),
    )


def _from_draws(found: Forecast, draws: Array) -> ForecastPrediction:
    """Return a forecast with its intervals. `draws` has the errors for the mean and the outcome."""
    state = found.results._state
    mean_errors, outcome_errors = draws.T
    if state.link_spec.shrinkage:  # The draws miss the bias, which matters for the mean.
        draws[:, 0] = np.nan
        se_mean = np.nan
        noise = float(outcome_errors.std(ddof=1))
    else:
        se_mean = float(mean_errors.std(ddof=1))
        noise = float(np.std(mean_errors - outcome_errors, ddof=1))
    return ForecastPrediction(
        found.mean, "bootstrap", se_mean, noise, draws, state.cosines, found.notes
    )
