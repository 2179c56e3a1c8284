"""The base classes of the links' results. A link regresses the target on the predictors."""

from __future__ import annotations

import functools
import numbers
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from afm_sm import _checks, _parallel
from afm_sm.base import defaults
from afm_sm.base.keywords import Method
from afm_sm.base.results import FixedResults
from afm_sm.data.dates import show
from afm_sm.exceptions import InputError
from afm_sm.forecast import horizons, origin_notes, origins
from afm_sm.forecast.origins import Origin
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.forecast.predictors import read_predictors
from afm_sm.forecast.state import ForecastState, train
from afm_sm.report import escaping, tables
from afm_sm.storage import Saveable


def takes_no_steps(method: Method) -> Method:
    """Make a method refuse statsmodels' argument `steps`, by name or by position, with advice."""

    @functools.wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        first = args[0] if args else kwargs.get("endog")
        if isinstance(first, numbers.Integral) or "steps" in kwargs or "horizon" in kwargs:
            raise InputError(
                f"{method.__name__}() takes newer data, not a number of steps: each horizon has "
                "its own link. Set horizon in fit_forecast, as in fit_forecast(target, horizon=3)."
            )
        return method(self, *args, **kwargs)

    return cast(Method, wrapper)


class ForecastResults(tables.Summarized, Saveable):
    """A fitted link, with its forecast and the forecast's intervals."""

    _default_intervals = "bootstrap"

    def __init__(self, state: ForecastState) -> None:
        self._state = state

    def _saved_fields(self) -> dict[str, Any]:
        return {"state": self._state}

    def _analytic_prediction(self, mean: pd.Series, origin: Origin) -> ForecastPrediction:
        raise InputError('The multi-index link has no analytic intervals. Use method="bootstrap".')

    @property
    def horizon(self) -> int:
        """The forecast horizon, counted in the target's periods."""
        return self._state.link_spec.horizon

    def _forecast_from(self, origin: Origin) -> horizons.Forecast:
        """Return the forecast from `origin`, with the results whose link applies there."""
        results = self
        state = self._state
        # With a quarterly target, each month of the quarter needs its own link.
        if origin.reference_row != -1:
            state = train(
                state.tuned,
                state.link_spec,
                state.require_source(),
                names=state.names,
                panel=state.panel,
                factor_cov=state.factor_cov,
                reference_row=origin.reference_row,
            )
            results = type(self)(state)
        origin_notes.check(state, origin)
        return horizons.Forecast(results, origin, float(state.link(origin.w[None])[0]))

    @takes_no_steps
    def forecast(self, endog: Any = None, exog: Any = None, controls: Any = None) -> pd.Series:
        """Return the forecast from the sample's last date, or from the last date of newer data.

        The factor model and the link are not refitted, with one exception. For a quarterly target
        on a monthly panel, the link is refitted if the new data and the sample end in different
        months of a quarter. Lags come from the target passed to ``fit_forecast``, which may extend
        past the sample. A formula's columns are also taken from the newer data, if they are the
        panel's series or the covariates; give any others as `controls`.

        Missing cells at the last dates, in the sample or in the newer data, are filled with their
        expected values under a VAR for the factors, as in ``fit_nowcast``. A missing lag of the
        target gets its expected value too, with a warning.

        Parameters
        ----------
        endog : DataFrame, dict, Series or array, optional
            Newer rows of the panel. Use NaN for a value that is not yet published. Rows without
            dates are taken to come after the model's panel. But if there are at least as many rows
            as in that panel, they are taken to be the whole panel followed by the new rows.
        exog, controls : DataFrame, dict, Series or array, optional
            The covariates and the controls at the new dates, if the predictors need them.

        Returns
        -------
        Series
            A single forecast, labelled by the target's date.

        Warns
        -----
        InfluenceWarning
            If a predictor lies far outside its range in the training data, or if the rule for
            outliers changes new cells at horizon 0.
        """
        return horizons.forecast([self], endog, exog, controls)

    @takes_no_steps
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
        r"""Return the forecast with intervals that allow for the factors' estimation error.

        Parameters
        ----------
        method : {"analytic", "bootstrap"}, optional
            By default analytic for the linear link, and the bootstrap for the multi-index link.
        endog, exog, controls : optional
            Newer data, as for :meth:`forecast`. The intervals widen where series are missing.
        reps : int
            The number of bootstrap draws.
        block_length : int, optional
            The bootstrap flips the signs of the forecast errors in blocks of this many dates. The
            default is 1 if the targets do not overlap, as at horizon 1. Otherwise a block's length,
            in the target's periods, is the number of HAC lags plus one.
        rng : int or Generator, optional
            The seed. It gives the same result for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default it appears for long runs in a terminal or notebook.

        Returns
        -------
        ForecastPrediction
            The forecast, with intervals for the target's conditional mean and for its outcome.

        Notes
        -----
        For the linear link, with w the predictors at the origin and b_f the factors' coefficients:

        .. math:: \text{var(mean)} = w' \text{cov}(b) w + b_f' \text{cov}(\hat f_T - f_T) b_f

        The bootstrap draws the panel's noise and the forecast errors, then re-estimates the
        factors and the link. If the targets overlap, each forecast error comes from a fit that
        omits the overlapping training pairs, and the intervals use Student's t. Passing ``maxlags``
        to ``fit_forecast`` gives Bartlett weights and normal quantiles instead. With ``shrinkage``,
        there is an interval for the outcome only. With ``weighting``, the outcome's variance is
        m_T mean(e_s^2 / m_s), where e_s are the held-out errors and m is an exponentially weighted
        mean of the panel's volatility, with a half-life of three dates.

        References
        ----------
        Bai, J. and Ng, S. (2006). Confidence intervals for diffusion index forecasts and
        inference for factor-augmented regressions. Econometrica 74.

        Goncalves, S. and Perron, B. (2014). Bootstrapping factor-augmented regression models.
        Journal of Econometrics 182.
        """
        newer = (endog, exog, controls)
        (found,) = horizons.predictions(
            [self], method, newer, reps, block_length, rng, n_jobs, progress
        )
        return found

    def remove_data(self) -> None:
        """Remove the panel to save memory. Everything but the bootstrap still works."""
        self._state = replace(self._state, panel=None)

    def _header_table(
        self, title: str, more: list[tuple[str, Any]], yname: Any = None
    ) -> tables.Table:
        """Return the summary's first table: the rows common to all links, then `more`."""
        state = self._state
        origin = origins.from_sample(state)
        forecast = state.link(origin.w[None])[0]
        rsquared = state.rsquared(state.z - state.fitted)
        pairs = [
            ("Target", escaping.text(state.target if yname is None else yname)),
            ("Horizon", self.horizon),
            ("Origin", show(state.origin)),
            ("Forecast for", show(state.date)),
            ("Forecast", tables.number(forecast)),
            ("Pairs", len(state.z)),
            ("Incomplete pairs dropped", state.k_incomplete),
            ("R-squared", tables.fixed(rsquared)),
        ]
        return tables.facts(title, pairs + more)

    def _notes(self, for_path: bool = False) -> list[str]:
        """Return the summary's notes. With `for_path`, only those that hold at every horizon."""
        state = self._state
        origin = origins.from_sample(state)
        sentences = []
        if state.collinear:
            sentences.append(f"Left out as collinear: {_checks.listing(state.collinear)}.")
        if missing := origin_notes.missing_inputs(state, origin):
            sentences.append(
                "No forecast, since these predictors are missing at the origin: "
                f"{_checks.listing(missing)}."
            )
        cumulate = state.inputs.cumulate
        if cumulate and self.horizon > 1:
            count = "h" if for_path else self.horizon
            sentences.append(f"The target is the {cumulate} of its next {count} values.")
        if state.link_spec.weighting:
            ending = "." if for_path else ", in the R-squared too."
            sentences.append(
                f"The pairs are weighted by the inverse of the panel's volatility{ending}"
            )
        if state.link_spec.outliers != "keep" and not for_path:
            sentences.append(self._outlier_note())
        return [*sentences, *origin_notes.summary_notes(state, origin), state.model_note]

    def _outlier_note(self) -> str:
        """Return the note on how many targets, lags and controls the rule for outliers changed."""
        state = self._state
        source = state.require_source()
        raw = source.data.build_leads_and_lags(self.horizon, source.lags, source.cumulate)
        k_targets = np.sum(raw.leads[state.rows, 0] != state.z)
        k_others = np.sum(np.abs(raw.extra[0] - state.extra) > 0)
        note = (
            f"Outliers: {k_targets} training targets and {k_others} values of the lags and "
            "controls were clipped."
        )
        if state.link_spec.outliers == "missing":
            note += " Pairs whose target is an outlier are dropped as incomplete."
        return note


class NonOLSForecastResults(ForecastResults, FixedResults):
    """Forecast results that compute their own fitted values, residuals and predictions."""

    @functools.cached_property
    def model(self) -> Model:
        """A statsmodels ``Model`` that holds the training targets and predictors."""
        state = self._state
        predictors = state.w[state.rows][:, state.link.kept]
        endog = pd.Series(state.z, state.index, name=escaping.text(state.target), copy=True)
        return Model(endog, pd.DataFrame(predictors, state.index, state.kept_names), hasconst=False)

    @property
    def rsquared(self) -> float:
        """The R-squared on the training pairs, with their weights if they have any."""
        state = self._state
        return state.rsquared(state.z - state.fitted)

    @property
    def nobs(self) -> int:
        """The number of training pairs, (predictors at s, target at s + horizon)."""
        return len(self._state.z)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted values of the training targets, labelled by the target's date."""
        return pd.Series(self._state.fitted, self._state.index, copy=True)

    @property
    def resid(self) -> pd.Series:
        """The training targets minus ``fittedvalues``."""
        return self._state.z - self.fittedvalues

    def predict(self, exog: Any = None) -> Any:
        """Return the target expected `horizon` periods after each row of predictors.

        Parameters
        ----------
        exog : DataFrame, dict, Series or array, optional
            The predictors, or one row of them, such as the factors from the fit's ``transform``.
            Named columns are matched by name, and an array's columns by position. By default, the
            predictors that the link was fitted on.

        Returns
        -------
        Series or ndarray
            The predictions, with the row labels of `exog` if it has any.
        """
        if exog is None:
            return self.fittedvalues
        design, index = read_predictors(self._state, exog)
        w = np.zeros((len(design), len(self._state.names)))
        w[:, self._state.link.kept] = design[:, 1:]
        values = self._state.link(w)
        return values if index is None else pd.Series(values, index)
