"""What the results of both links share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm.core.forecasting.bootstrap import ForecastDraw, LinkFit
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel
from afm_sm.data.dates import show
from afm_sm.exceptions import InputError
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.report import escaping, tables
from afm_sm.state.alerts import warn_of_unconverged
from afm_sm.storage import Saveable


@dataclass(frozen=True)
class ForecastState(LinkFit):
    """A fitted forecast with its labels."""

    panel: ScaledPanel | None
    factor_cov: Array
    """The covariance of the error in the last date's factors."""
    maxlags: int
    target: Any
    names: list[str]
    collinear: list[str]
    index: pd.Index
    """The targets' dates in the training pairs."""
    origin: Any
    date: Any
    k_incomplete: int

    @property
    def kept_names(self) -> list[str]:
        """The predictors in use."""
        return [self.names[i] for i in self.link.kept]

    @property
    def lacking(self) -> list[str]:
        """The predictors in use that have no value at the origin."""
        return [self.names[i] for i in self.link.kept if np.isnan(self.w[-1, i])]


class ForecastResults(tables.Summarized, Saveable):
    """A link fitted to a target."""

    _state: ForecastState
    _default_intervals = "bootstrap"

    def _saved_fields(self) -> dict[str, Any]:
        return {"state": self._state}

    def _mean_error(self) -> tuple[float, float]:
        """Return the analytic standard errors of the mean and of the target's own noise."""
        raise InputError('The multi-index link has no analytic intervals. Use method="bootstrap".')

    @property
    def horizon(self) -> int:
        """How many periods ahead the forecast is."""
        return self._state.link_spec.horizon

    def forecast(self) -> pd.Series:
        """Return the forecast from the sample's last date, labelled by the target's date.

        Returns
        -------
        Series
            The one forecast.
        """
        state = self._state
        if state.lacking:
            raise InputError(
                f"No forecast can be made from {show(state.origin)}, the sample's last date: "
                f"{_checks.listing(state.lacking)} has no value there. Supply it, or end the "
                "sample earlier."
            )
        index = pd.Index([state.date], name=state.index.name)
        return pd.Series([state.forecast], index, name=state.target)

    def get_forecast(
        self,
        method: str | None = None,
        *,
        reps: int = 999,
        block_length: int | None = None,
        rng: _parallel.Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ForecastPrediction:
        """Return the forecast with intervals that allow for the factors being estimated.

        Parameters
        ----------
        method : {"analytic", "bootstrap"}, optional
            By default analytic for the linear link, and the bootstrap for the multi-index link.
        reps : int
            The number of bootstrap draws.
        block_length : int, optional
            Share each sign of the forecast errors within blocks of this many dates. By default
            1 at horizon 1, and otherwise one more than the HAC lags.
        rng : int or Generator, optional
            The seed. It gives the same result for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default, on long work in a terminal or notebook.

        Returns
        -------
        ForecastPrediction
            The forecast, with intervals for the target's conditional mean and for its outcome.

        Notes
        -----
        For the linear link, with w the last predictors and b_f the factors' coefficients::

            var(mean) = w' cov(b) w + b_f' cov(error in f_T) b_f

        The bootstrap draws the panel's noise and the forecast errors, then re-estimates the
        factors and the link.

        References
        ----------
        Bai, J. and Ng, S. (2006). Confidence intervals for diffusion index forecasts and
        inference for factor-augmented regressions. Econometrica 74.

        Goncalves, S. and Perron, B. (2014). Bootstrapping factor-augmented regression models.
        Journal of Econometrics 182.
        """
        state, mean = self._state, self.forecast()
        method = self._default_intervals if method is None else method
        if _checks.choice("method", method, ("analytic", "bootstrap")) == "analytic":
            _checks.idle("on analytic intervals", reps=reps != 999, block_length=bool(block_length))
            return ForecastPrediction(mean, method, *self._mean_error(), None)
        if state.panel is None:
            raise InputError("The bootstrap needs the panel, which remove_data() has removed.")
        reps = _checks.integer("reps", reps, 2, _checks.MAX_REPS)
        length = _checks.optional_integer("block_length", block_length, 1, len(state.z))
        draw = ForecastDraw(
            state.panel, state, length or (state.maxlags + 1 if self.horizon > 1 else 1)
        )
        draws = np.array(
            _parallel.Runner(n_jobs, progress).draws(draw, reps, _parallel.entropy(rng))
        )
        warn_of_unconverged(
            int(np.sum(draws[:, 2] == 0)), reps, "draws", state.tuned.options.remedy
        )
        noise = float(np.std(draws[:, 0] - draws[:, 1], ddof=1))
        return ForecastPrediction(mean, method, float(draws[:, 0].std(ddof=1)), noise, draws[:, :2])

    def remove_data(self) -> None:
        """Let go of the panel. Everything but the bootstrap still works."""
        self._state = replace(self._state, panel=None)

    def _head(self, title: str, more: list[tuple[str, Any]], yname: Any = None) -> tables.Table:
        state = self._state
        resid = state.z - state.fitted
        pairs = [
            ("Target", escaping.text(state.target if yname is None else yname)),
            ("Horizon", self.horizon),
            ("Origin", show(state.origin)),
            ("Forecast for", show(state.date)),
            ("Forecast", tables.number(state.forecast)),
            ("Pairs", len(state.z)),
            ("Incomplete pairs dropped", state.k_incomplete),
            ("R-squared", tables.fixed(1 - np.mean(resid**2) / state.z.var())),
        ]
        return tables.facts(title, pairs + more)

    def _notes(self) -> list[str]:
        state = self._state
        notes = {
            "Left out as collinear": state.collinear,
            "No forecast, since these have no value at the origin": state.lacking,
        }
        return [f"{what}: {_checks.listing(names)}." for what, names in notes.items() if names]
