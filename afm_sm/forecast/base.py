"""What the results of both links share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm.base import defaults
from afm_sm.base.warnings import warn_of_unconverged
from afm_sm.core.forecasting.bootstrap import ForecastDraw
from afm_sm.data.dates import show
from afm_sm.exceptions import InfluenceWarning, InputError
from afm_sm.forecast import origins
from afm_sm.forecast.origins import Origin
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.forecast.state import ForecastState, train
from afm_sm.report import escaping, tables
from afm_sm.storage import Saveable

_WHERE_FROM = (
    "Give the newer endog, exog and controls that the predictors need, back to the sample's end. "
    "Lags come from the target that fit_forecast was given, which may run past the sample"
)


class ForecastResults(tables.Summarized, Saveable):
    """A link fitted to a target."""

    _fitter: ClassVar[Any]
    """The `links.Fitter`, as a static method."""
    _default_intervals = "bootstrap"

    def __init__(self, state: ForecastState) -> None:
        self._state = state

    def _saved_fields(self) -> dict[str, Any]:
        return {"state": self._state}

    def _analytic(self, mean: pd.Series, origin: Origin) -> ForecastPrediction:
        raise InputError('The multi-index link has no analytic intervals. Use method="bootstrap".')

    @property
    def horizon(self) -> int:
        """How many of the target's periods ahead the forecast is."""
        return self._state.link_spec.horizon

    def _from(
        self, endog: Any, exog: Any, controls: Any
    ) -> tuple[ForecastResults, Origin, pd.Series]:
        """Return the results that suit the forecast's origin, that origin, and the forecast."""
        results, state = self, self._state
        is_new = any(given is not None for given in (endog, exog, controls))
        origin = (
            origins.of_new_data(state, endog, exog, controls)
            if is_new
            else origins.of_sample(state)
        )
        if (
            origin.reference_row != -1 and state.source
        ):  # Another month of the quarter has its own link.
            state = train(
                state.tuned,
                state.link_spec,
                type(self)._fitter,
                state.source,
                names=state.names,
                panel=state.panel,
                factor_cov=state.factor_cov,
                reference_row=origin.reference_row,
            )
            results = type(self)(state)
        if lacking := origin.lacking(state):
            whose, remedy = "the sample's", "Supply it, or end the sample earlier"
            if is_new:
                whose, remedy = "the new data's", _WHERE_FROM
            raise InputError(
                f"No forecast can be made from {show(origin.label)}, {whose} last date: "
                f"{_checks.listing(lacking)} has no value there. {remedy}."
            )
        if message := origin.extrapolation(state):
            _checks.warn(message, InfluenceWarning)
        index = pd.Index([origin.date], name=state.index.name)
        return results, origin, pd.Series(state.link(origin.w[None]), index, name=state.target)

    def forecast(self, endog: Any = None, exog: Any = None, controls: Any = None) -> pd.Series:
        """Return the forecast from the sample's last date, or from the last date of newer data.

        Nothing is refitted. Lags come from the target that was given, which may run past the
        sample. Only a quarterly target's link is fitted anew, if the last new date is another
        month of its quarter than the sample's.

        Parameters
        ----------
        endog : DataFrame, dict, Series or array, optional
            Newer rows of the panel. A series that is not yet published is NaN. Rows without dates
            follow the model's panel; if they are at least as many, they start where it does.
        exog, controls : DataFrame, dict, Series or array, optional
            The covariates and the controls at those dates, where the predictors need them.

        Returns
        -------
        Series
            The one forecast, labelled by the target's date.

        Warns
        -----
        InfluenceWarning
            If a predictor lies far outside the range that the link was fitted on.
        """
        return self._from(endog, exog, controls)[2]

    def get_forecast(
        self,
        method: str | None = None,
        *,
        endog: Any = None,
        exog: Any = None,
        controls: Any = None,
        reps: int = defaults.REPS,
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
        endog, exog, controls : optional
            Newer data, as for :meth:`forecast`. The intervals widen where series are missing.
        reps : int
            The number of bootstrap draws.
        block_length : int, optional
            Share each sign of the forecast errors within blocks of this many dates. By default
            1 at horizon 1, and otherwise one more of the target's periods than the HAC lags.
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
        factors and the link. Where targets overlap, the errors come from fits that leave out the
        overlapping pairs, and the quantiles are Student's. An explicit ``maxlags`` gives Bartlett
        weights and normal quantiles instead. A shrunk link has an interval for the outcome alone.

        References
        ----------
        Bai, J. and Ng, S. (2006). Confidence intervals for diffusion index forecasts and
        inference for factor-augmented regressions. Econometrica 74.

        Goncalves, S. and Perron, B. (2014). Bootstrapping factor-augmented regression models.
        Journal of Econometrics 182.
        """
        if not isinstance(method, str | None):
            raise InputError(
                f"method must be a name; got {type(method).__name__}. Give newer data as endog=."
            )
        results, origin, mean = self._from(endog, exog, controls)
        state, method = results._state, self._default_intervals if method is None else method
        if _checks.choice("method", method, ("analytic", "bootstrap")) == "analytic":
            _checks.warn_unused(
                "on analytic intervals", reps=reps != defaults.REPS, block_length=bool(block_length)
            )
            return results._analytic(mean, origin)
        if state.link_spec.shrinkage:
            raise InputError(
                "A shrunk link is biased on purpose, so it is not bootstrapped. Leave method out."
            )
        if state.panel is None:
            raise InputError("The bootstrap needs the panel, which remove_data() has removed.")
        reps = _checks.integer("reps", reps, 2, _checks.MAX_REPS)
        length = _checks.optional_integer("block_length", block_length, 1, len(state.w))
        length = length or (state.block_length if state.link_spec.overlap > 1 else 1)
        draw = ForecastDraw(
            state.panel,
            state,
            length,
            mean.iloc[0],
            origin.later,
            origin.prior_covariance(state),
            bool(state.cosines),
        )
        draws = np.array(
            _parallel.Runner(n_jobs, progress).draws(draw, reps, _parallel.entropy(rng))
        )
        warn_of_unconverged(
            int(np.sum(draws[:, 2] == 0)), reps, "draws", state.tuned.options.remedy
        )
        noise = float(np.std(draws[:, 0] - draws[:, 1], ddof=1))
        return ForecastPrediction(
            mean, method, float(draws[:, 0].std(ddof=1)), noise, draws[:, :2], state.cosines
        )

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
            ("Forecast", tables.number(state.link(state.w[-1:])[0])),
            ("Pairs", len(state.z)),
            ("Incomplete pairs dropped", state.k_incomplete),
            ("R-squared", tables.fixed(1 - np.mean(resid**2) / state.z.var())),
        ]
        return tables.facts(title, pairs + more)

    def _notes(self) -> list[str]:
        state, origin = self._state, origins.of_sample(self._state)
        notes = {
            "Left out as collinear": state.collinear,
            "No forecast, since these have no value at the origin": origin.lacking(state),
        }
        said = [f"{what}: {_checks.listing(names)}." for what, names in notes.items() if names]
        cumulate = state.source.cumulate if state.source else None
        if cumulate and self.horizon > 1:
            said.append(f"The target is the {cumulate} of its next {self.horizon} values.")
        if state.source and state.link_spec.outliers != "keep":
            raw = state.source.data.build_leads_and_lags(self.horizon, state.source.lags, cumulate)
            targets = np.sum(raw.leads[state.rows, 0] != state.z)
            others = np.sum(np.abs(raw.extra[0] - state.extra) > 0)
            said.append(
                f"Outliers: {targets} training targets and {others} values of the lags and "
                "controls clipped."
                + " Wild targets count as incomplete pairs."
                * (state.link_spec.outliers == "missing")
            )
        return [*said, origin.extrapolation(state)]
