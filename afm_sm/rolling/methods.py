"""The model's methods that refit it on parts of its sample."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import defaults
from afm_sm.base import options as checked
from afm_sm.base.keywords import documents
from afm_sm.core.estimation.sieve import Covariates
from afm_sm.core.estimation.tuning import FitOptions
from afm_sm.core.forecasting import validation
from afm_sm.core.panel import ScaledPanel
from afm_sm.data.labels import tuning_frame
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError
from afm_sm.fit.results import AugmentedFactorResults
from afm_sm.forecast import fitting
from afm_sm.forecast.keywords import ForecastKeywords
from afm_sm.forecast.options import ForecastOptions, forecast_options
from afm_sm.forecast.targets import read as read_targets
from afm_sm.inference.s_test_forms import STestOptions, s_test_options
from afm_sm.rolling import forecasts, s_tests, windows


class RollingMethods:
    """They check the options that they pass along to `fit`, `s_test` and `fit_forecast`."""

    _sample: Sample
    _options: checked.ModelOptions
    _panel: ScaledPanel
    _covariates: Covariates
    _k: int
    _passed_to_fit: Callable[..., FitOptions]

    def rolling_s_test(
        self,
        window: int,
        step: int = 1,
        *,
        method: str = defaults.S_TEST_METHOD,
        fit_kwds: Mapping[str, Any] | None = None,
        retune: int = 1,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> s_tests.RollingSTestResults:
        """Run the S test on a moving window, as in the paper's section 5.2.

        K is held fixed: a criterion chooses it once, on the whole sample. Otherwise each window
        gives what a fresh model of its dates would.

        Parameters
        ----------
        window : int
            The number of dates in a window.
        step : int
            How many dates the window moves each time.
        method : {"corrected", "asymptotic", "bootstrap"}
            The form of the test.
        fit_kwds : dict, optional
            The keywords of :meth:`fit`.
        retune : int
            The number of windows between cross-validations.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default, on long work in a terminal or notebook.
        **options
            The other keywords of :meth:`AugmentedFactorResults.s_test`.

        Returns
        -------
        RollingSTestResults
            The test in each window, indexed by the window's last date.

        See Also
        --------
        AugmentedFactorResults.s_test : The test on one sample, with its formula.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. Augmented factor models with applications to validating
        market risk factors and forecasting bond risk premia. arXiv:1603.07041.
        """
        asked = self._passed_to_test("rolling_s_test()", {**options, "method": method})
        frames = windows.of(self._sample, self._options, self._passed_to_fit(fit_kwds), window)
        return s_tests.run(
            frames, self._sample, self._k, step, retune, asked, Runner(n_jobs, progress)
        )

    @documents(ForecastKeywords)
    def rolling_forecast(
        self,
        target: Any,
        window: int,
        horizon: int | Sequence[int] = 1,
        *,
        benchmark: str = "mean",
        expanding: bool = False,
        fit_kwds: Mapping[str, Any] | None = None,
        retune: int = 12,
        tune: str = "panel",
        k_candidates: Sequence[int] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Any:
        """Forecast out of sample from each date, using nothing from after it.

        The scaling, the treatment of outliers, the formula's transforms, the number of factors, the
        tuning and the link all come from the window that ends at the forecast's origin.

        Parameters
        ----------
        target : Series, DataFrame or array
            The target, dated when it becomes known. A frame's columns share each window's fit.
        window : int
            The number of dates in a window, or in the first if `expanding`.
        horizon : int or list of int
            How many of the target's periods ahead. A list's horizons share each window's fit.
        benchmark : {"mean", "ar", "zero"}
            The rival: the mean of the window's training targets, their linear regression on the
            lags and controls alone, or zero.
        expanding : bool
            Keep the first date fixed.
        fit_kwds : dict, optional
            The keywords of :meth:`fit`.
        retune : int
            The number of windows between cross-validations.
        tune : {"panel", "forecast"}
            Choose the order and C by how well the panel is fitted, or choose them and K by
            :meth:`tune_forecast` inside the window.
        k_candidates : list of int, optional
            The values of K that ``tune="forecast"`` tries.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default, on long work in a terminal or notebook.
        **options

        Returns
        -------
        RollingForecastResults or dict
            The forecasts, outcomes and benchmarks, indexed by the target's date. For a list of
            horizons, a dict of those by horizon.

        See Also
        --------
        AugmentedFactorResults.fit_forecast : One forecast, with intervals.
        compare_forecasts : Several runs in one table.

        Notes
        -----
        The forecast made at t trains on the window's pairs (W_s, z_s+h) with s + h <= t. With
        b the benchmark's forecast, the record is scored by::

            oos_rsquared = 1 - sum (z - zhat)^2 / sum (z - b)^2

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. Augmented factor models with applications to validating
        market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Clark, T. E. and West, K. D. (2007). Approximately normal tests for equal predictive
        accuracy in nested models. Journal of Econometrics 138.
        """
        is_list = pd.api.types.is_list_like(horizon)
        horizons = dict.fromkeys(cast(Any, horizon if is_list else [horizon]))
        if not horizons:
            raise InputError("horizon is an empty list. Give at least one.")
        asked = [self._passed_to_forecast("rolling_forecast()", h, options) for h in horizons]
        k_values = None
        if _checks.choice("tune", tune, ("panel", "forecast")) == "forecast":
            k_values = self._k_candidates(k_candidates)
        elif k_candidates is not None:
            raise InputError('k_candidates applies to tune="forecast" only.')
        frames = windows.of(
            self._sample,
            self._options,
            self._passed_to_fit(fit_kwds, bool(k_values)),
            window,
            expanding,
        )
        runner = Runner(n_jobs, progress)
        runs = forecasts.run(
            frames, self._sample, target, asked, benchmark, retune, k_values, runner
        )
        return {run.horizon: run for run in runs} if is_list else runs[0]

    @documents(ForecastKeywords)
    def tune_forecast(
        self,
        target: Any,
        horizon: int = 1,
        *,
        k_candidates: Sequence[int] | None = None,
        fit_kwds: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Rank choices of the order, C and K by forward validation of a target's forecasts.

        The second half of the sample is forecast in five blocks, each from the dates before it.

        Parameters
        ----------
        target : Series, DataFrame or array
            The target. The scores of a frame's columns are averaged.
        horizon : int
            How many periods ahead.
        k_candidates : list of int, optional
            The values of K to try. By default, 1 to the model's K, or to 8 if that is a criterion.
        fit_kwds : dict, optional
            The keywords of :meth:`fit`. Its candidates for the order and threshold are tried; by
            default, the three lowest orders and six thresholds.
        **options

        Returns
        -------
        DataFrame
            The candidates, best first. ``score`` is the squared error over that of the mean.
        """
        asked = self._passed_to_forecast("tune_forecast()", horizon, options)
        _checks.warn_unused("on the ranking", maxlags=asked.maxlags is not None)
        data = read_targets(self._sample, target, asked.controls)
        rows = validation.validate(
            self._panel,
            self._covariates,
            fitting.build_leads_and_lags(data, asked),
            replace(asked.link_spec, mid_period=data.is_mid_period()),
            asked.link.fit,
            self._passed_to_fit(fit_kwds, by_forecasts=True),
            self._k_candidates(k_candidates),
        )
        return tuning_frame(rows, ("k_factors",))

    def _passed_to_test(self, where: str, options: Mapping[str, Any]) -> STestOptions:
        given = checked.with_defaults(
            where, options, AugmentedFactorResults.s_test, ("n_jobs", "progress")
        )
        return s_test_options(self._sample, **given)

    def _passed_to_forecast(
        self, where: str, horizon: int, options: Mapping[str, Any]
    ) -> ForecastOptions:
        return forecast_options(self._options, horizon, ForecastKeywords.read(where, options))

    def _k_candidates(self, given: Sequence[int] | None) -> tuple[int, ...]:
        k = self._options.k_factors
        most = k if isinstance(k, int) else min(8, len(self._sample.series) - 1)
        found = (
            None if given is None else checked.candidates("k_candidates", given, _checks.integer)
        )
        return found or tuple(range(1, most + 1))
