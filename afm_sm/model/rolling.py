"""The model's methods that refit it on parts of its sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import defaults
from afm_sm.base import options as checked
from afm_sm.base.keywords import documents
from afm_sm.core.estimation.tuning import FitOptions
from afm_sm.core.forecasting import validation
from afm_sm.data.labels import tuning_frame
from afm_sm.evaluation.results import RollingForecastResults
from afm_sm.exceptions import InputError
from afm_sm.forecast.keywords import ForecastKeywords
from afm_sm.forecast.options import read
from afm_sm.model.base import ModelBase
from afm_sm.nowcast.fitting import check_options
from afm_sm.rolling import forecasts, nowcasts, proxies, s_tests
from afm_sm.rolling.windows import Windows
from afm_sm.targets import aligned

_SHORTEST_WINDOW = 3
"""The fewest dates that a window may have."""
_LARGEST_K_CANDIDATE = 8
"""If a criterion chooses the model's K, tuning by forecast error tries 1 to this many factors."""


class RollingMethods(ModelBase):
    """The methods that refit the model on moving windows or on folds."""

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

        K is the same in every window: if a criterion chooses K, it does so once, on the whole
        sample. Apart from that, each window gives the result of a new model built on its dates.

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
            Cross-validate in every `retune`-th window, and reuse that tuning in between.
            Cross-validation takes most of the time, so try 12 with monthly windows: it is about
            five times faster. The corrected z depends on the tuning only through the sieve's order.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default it appears for long runs in a terminal or notebook.
        **options
            The other keywords of :meth:`AugmentedFactorResults.s_test`.

        Returns
        -------
        RollingSTestResults
            The test in each window, indexed by the window's last date.

        Warns
        -----
        SpecificationWarning
            Once, if a criterion chose fewer factors than there are covariates, and some window does
            not reject at 5%. The paper sets K to the number of proxies.

        See Also
        --------
        AugmentedFactorResults.s_test : The test on one sample, with its formula.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. (2016, revised 2018). Augmented factor models with applications
        to validating market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> tests = model.rolling_s_test(window=240, step=240)
        >>> tests.zstat.round(1)
        date
        1968-12   -0.3
        1988-12    0.5
        2008-12    4.4
        Freq: M, Name: zstat, dtype: float64
        """
        test_options = self._passed_to_test("rolling_s_test()", {**options, "method": method})
        fit_options = replace(self._passed_to_fit(fit_kwds), k_factors=self._k)
        source = self._windows(window, fit_options)
        return s_tests.run(source, step, retune, test_options, Runner(n_jobs, progress))

    def rolling_proxies(
        self,
        window: int,
        sets: Mapping[Any, str | Sequence[str]] | None = None,
        step: int = 1,
        *,
        sieve_order: int = 1,
        groups: Any = None,
        maxlags: int | None = None,
        bias_correction: bool = True,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> proxies.RollingProxyResults:
        """Measure what each set of proxies misses, on a moving window.

        Each window gives the result of :meth:`assess_proxies` on a new model of its dates. The
        missed share grows with K, so a criterion chooses K only once, on the whole sample.

        Parameters
        ----------
        window, step, n_jobs, progress
            As for :meth:`rolling_s_test`.
        sets, sieve_order, groups, maxlags, bias_correction
            As for :meth:`assess_proxies`.

        Returns
        -------
        RollingProxyResults
            The missed shares and S tests, indexed by the window's last date.

        References
        ----------
        Bai, J. and Ng, S. (2006). Evaluating latent and observed factors in macroeconomics and
        finance. Journal of Econometrics 131.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> sets = {"CAPM": ["MktRF"], "FF3": ["MktRF", "SMB", "HML"]}
        >>> model.rolling_proxies(240, sets, step=240).missed_share.round(2)
        set      CAPM   FF3
        date
        1968-12  0.18  0.00
        1988-12  0.12  0.00
        2008-12  0.22  0.02
        """
        options = self._passed_to_test("rolling_proxies()", {"groups": groups, "maxlags": maxlags})
        fit_options = replace(self._joint(sieve_order), k_factors=self._k)
        source = self._windows(window, fit_options)
        corrects = _checks.flag("bias_correction", bias_correction)
        return proxies.run(source, sets, step, options, corrects, Runner(n_jobs, progress))

    @documents(ForecastKeywords)
    def rolling_forecast(
        self,
        target: Any,
        window: int,
        horizon: int | Sequence[int] = 1,
        *,
        benchmark: str = defaults.BENCHMARK,
        expanding: bool = False,
        fit_kwds: Mapping[str, Any] | None = None,
        retune: int = defaults.RETUNE,
        tune: str = "panel",
        k_candidates: Sequence[int] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Any:
        r"""Forecast out of sample from each date, using no data from after that date.

        The scaling, the treatment of outliers, the formula's transforms, the number of factors, the
        tuning and the link (the regression of the target on the predictors) are all computed from
        the window that ends at the origin, the date from which the forecast is made.

        Parameters
        ----------
        target : Series, DataFrame, array, str or list of str
            The variable to forecast. Give each value the date at which it becomes known. Each
            column of a DataFrame is a target, and all of them use the same factor fit in a window.
            Text is a formula or names columns, as for :meth:`AugmentedFactorResults.fit_forecast`.
        window : int
            The number of dates in a window, or in the first window if `expanding`.
        horizon : int or list of int
            How far ahead to forecast, in the target's periods. The horizons in a list use the same
            factor fit in a window, unless ``tune="forecast"``.
        benchmark : {"mean", "ar", "zero"}
            The forecast to compare with: the mean of the window's training targets, their linear
            regression on the lags and controls alone, or zero. It has the link's `weighting`.
        expanding : bool
            Start every window at the sample's first date, so that the windows grow.
        fit_kwds : dict, optional
            The keywords of :meth:`fit`.
        retune : int
            Cross-validate in every `retune`-th window, and reuse that tuning in between.
        tune : {"panel", "forecast"}
            "panel" chooses the sieve order and the Huber constant C by how well they fit the panel.
            "forecast" chooses the order, C and K by :meth:`tune_forecast` inside the window.
        k_candidates : list of int, optional
            The values of K that ``tune="forecast"`` tries.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default it appears for long runs in a terminal or notebook.
        **options

        Returns
        -------
        RollingForecastResults or dict
            The forecasts, outcomes and benchmarks, indexed by the target's date. For a list of
            horizons, a dict that maps each horizon to its results.

        See Also
        --------
        AugmentedFactorResults.fit_forecast : One forecast, with intervals.
        compare_forecasts : Several runs in one table.

        Notes
        -----
        The forecast made at t trains on the window's pairs (W_s, z_s+h) with s + h <= t. With
        b the benchmark's forecast, the forecasts are scored by:

        .. math:: R^2 = 1 - \sum (z - \hat z)^2 / \sum (z - b)^2

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. (2016, revised 2018). Augmented factor models with applications
        to validating market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Clark, T. E. and West, K. D. (2007). Approximately normal tests for equal predictive
        accuracy in nested models. Journal of Econometrics 138.

        Examples
        --------
        Forecast the market's return in each of the last 24 months, from the 795 months before it:

        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> run = model.rolling_forecast("MktRF", window=795, fit_kwds={"method": "spca-ls"})
        >>> len(run.forecasts)
        24
        >>> round(float(run.oos_rsquared), 2)
        -0.03
        """
        settings = read("rolling_forecast()", self._sample, self._options, target, horizon, options)
        k_values = None
        if _checks.choice("tune", tune, ("panel", "forecast")) == "forecast":
            k_values = self._k_candidates(k_candidates)
        elif k_candidates is not None:
            raise InputError('k_candidates applies to tune="forecast" only.')
        fit_options = self._passed_to_fit(fit_kwds, by_forecasts=k_values is not None)
        source = self._windows(window, fit_options, expanding)
        runner = Runner(n_jobs, progress)
        runs = forecasts.run(source, settings, benchmark, retune, k_values, runner)
        if pd.api.types.is_list_like(horizon):
            return {run.horizon: run for run in runs}
        return runs[0]

    def rolling_nowcast(
        self,
        target: Any,
        window: int,
        *,
        delays: Mapping[Any, int] | None = None,
        target_delay: int = 2,
        months: Sequence[int] = nowcasts.MONTHS,
        aggregate: str = defaults.AGGREGATE,
        var_order: int = defaults.VAR_ORDER,
        lags: int = 0,
        benchmark: str = defaults.BENCHMARK,
        expanding: bool = False,
        fit_kwds: Mapping[str, Any] | None = None,
        retune: int = defaults.RETUNE,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> dict[int, RollingForecastResults]:
        """Nowcast each period of a target out of sample, from the data published by each month.

        Everything is fitted once for each period, at the end of its first month. The later months
        only add data. A month stands for one date of the panel, whatever its frequency. The values
        are those of your vintage, so revisions are not replayed.

        Parameters
        ----------
        target : Series, DataFrame or array
            The variable to nowcast, as for :meth:`AugmentedFactorResults.fit_nowcast`.
        window : int
            The number of dates in a fit. It ends at the last date whose covariates are published.
        delays : dict, optional
            The publication delays of series and covariates, by name. With a delay of 1, March's
            value is known at the end of April. Any other delay is read from the panel's ragged
            edge: it is the number of dates from the last value to the panel's last date.
        target_delay : int
            The target's delay. With 2, the first quarter's value is known at the end of May.
        months : list of int
            The months at whose end to nowcast, counted from the start of the target's period. By
            default, those of 1 to 4 at which the target is not yet published.
        aggregate, var_order, lags
            As for :meth:`AugmentedFactorResults.fit_nowcast`.
        benchmark : {"mean", "ar", "zero"}
            The nowcast to compare with: the mean of the training targets, their OLS regression on
            the last max(`lags`, 1) published values, or zero.
        expanding, fit_kwds, retune, n_jobs, progress
            As for :meth:`rolling_forecast`.

        Returns
        -------
        dict of RollingForecastResults
            The nowcasts by month. Pass the dict to :func:`compare_forecasts` for one table.

        References
        ----------
        Doz, C., Giannone, D. and Reichlin, L. (2011). A two-step estimator for large approximate
        dynamic factor models based on Kalman filtering. Journal of Econometrics 164.

        Examples
        --------
        Nowcast the market's quarterly return at the end of each quarter's first and second months.
        Returns are known at once, so there are no delays:

        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> market = data.factors["MktRF"]
        >>> quarterly = market.groupby(market.index.asfreq("Q")).sum()
        >>> runs = model.rolling_nowcast(
        ...     quarterly,
        ...     window=780,
        ...     delays={},
        ...     months=[1, 2],
        ...     aggregate="mean",
        ...     fit_kwds={"method": "spca-ls"},
        ... )
        >>> {month: round(float(run.oos_rsquared), 2) for month, run in runs.items()}
        {1: -0.33, 2: 0.56}
        """
        check_options(aggregate, var_order, lags)
        source = self._windows(window, self._passed_to_fit(fit_kwds), expanding)
        return nowcasts.run(
            source,
            target,
            Runner(n_jobs, progress),
            delays=delays,
            target_delay=target_delay,
            months=months,
            aggregate=aggregate,
            var_order=var_order,
            lags=lags,
            benchmark=benchmark,
            retune=retune,
        )

    @documents(ForecastKeywords)
    def tune_forecast(
        self,
        target: Any,
        horizon: int = 1,
        *,
        k_candidates: Sequence[int] | None = None,
        fit_kwds: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Rank choices of the sieve order, Huber constant C and K by how well they forecast.

        This is forward validation: the second half of the sample is split into five blocks, and
        each block is forecast by a model fitted on the dates before it.

        Parameters
        ----------
        target : Series, DataFrame, array, str or list of str
            The variable to forecast. For several, the scores of the columns are averaged.
        horizon : int
            How far ahead to forecast, in the target's periods.
        k_candidates : list of int, optional
            The values of K to try. By default, 1 to the model's K, or 1 to 8 if the model chooses K
            by a criterion.
        fit_kwds : dict, optional
            The keywords of :meth:`fit`, which set the orders and thresholds to try. By default, the
            three lowest orders and six thresholds are tried.
        n_jobs, progress
            As for :meth:`rolling_forecast`.
        **options

        Returns
        -------
        DataFrame
            The candidates, best first. ``score`` is the forecasts' squared error divided by the
            squared error of the training mean.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> fit_kwds = {"method": "spca-ls", "sieve_order": 1}
        >>> ranking = model.tune_forecast("MktRF", fit_kwds=fit_kwds)
        >>> ranking[["k_factors", "score"]].round(3)
           k_factors  score
        0          3  0.997
        1          1  0.997
        2          2  1.000
        """
        horizon = _checks.integer("horizon", horizon, 0)
        settings = read("tune_forecast()", self._sample, self._options, target, horizon, options)
        _checks.warn_unused("on the ranking", maxlags=settings.maxlags is not None)
        forward = validation.ForwardValidation(
            self._panel,
            self._covariates,
            aligned.history(self._sample, settings.data),
            settings.targets_at(horizon),
            replace(settings.link_specs[0], mid_period=settings.data.is_mid_period()),
            self._passed_to_fit(fit_kwds, by_forecasts=True),
            self._k_candidates(k_candidates),
        )
        run = partial(Runner(n_jobs, progress).map, unit="fold")
        return tuning_frame(forward.ranking(run), ("k_factors",))

    def _windows(self, length: int, options: FitOptions, expanding: bool = False) -> Windows:
        """Check the windows' length, and return the windows to be fitted with `options`."""
        length = _checks.integer("window", length, _SHORTEST_WINDOW)
        nobs = len(self._sample.index)
        if length > nobs:
            raise InputError(
                f"window={length} is longer than the sample's {nobs} dates. Shorten it."
            )
        self._sample.require_values()
        expanding = _checks.flag("expanding", expanding)
        return Windows(self._sample, self._options, options, length, expanding)

    def _k_candidates(self, given: Sequence[int] | None) -> tuple[int, ...]:
        """Return the values of K to try: those `given`, or else the default range."""
        if given is not None:
            values = checked.candidates("k_candidates", given, _checks.integer)
            if values is not None:  # "cv" gives None, and asks for the default.
                return values
        if isinstance(self.k_factors, int):
            largest = self.k_factors
        else:
            largest = min(_LARGEST_K_CANDIDATE, len(self._sample.series) - 1)
        return tuple(range(1, largest + 1))
