"""The results of fitting an augmented factor model."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import Results

from afm_sm import _checks
from afm_sm._parallel import Runner, Seed
from afm_sm.base import defaults
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.base.keywords import documents
from afm_sm.base.warnings import warn_of_poorly_observed_dates, warn_of_unconverged
from afm_sm.core import hac
from afm_sm.core.estimation import betas
from afm_sm.core.estimation.estimate import Problem
from afm_sm.core.estimation.sandwich import variance_of
from afm_sm.core.linalg import Array
from afm_sm.core.panel import in_working_units
from afm_sm.data.labels import interval_frame
from afm_sm.data.new_rows import align_to_rows
from afm_sm.exceptions import InputError
from afm_sm.fit.attributes import NEED_PANEL, FitAttributes
from afm_sm.fit.plots import FitPlots
from afm_sm.fit.rotation import rotate
from afm_sm.fit.summary import SummaryInference, lightest_cells, summarize
from afm_sm.forecast import fitting
from afm_sm.forecast.keywords import ForecastKeywords
from afm_sm.forecast.options import AnyForecastResults, forecast_options
from afm_sm.inference import bootstrap, s_test
from afm_sm.inference.s_test_forms import FORMS, RICH, s_test_options
from afm_sm.report.tables import Summarized, Summary, refuse_regression_table
from afm_sm.storage import Saveable

__all__ = ["AugmentedFactorResults"]


class AugmentedFactorResults(FitAttributes, FitPlots, Summarized, Saveable, Results):
    """A fitted augmented factor model, as :meth:`AugmentedFactorModel.fit` returns it.

    Values are pandas objects with the user's labels for pandas input, and arrays for arrays.
    Loadings and factors are in the units of the centred panel, standardised if that was asked
    for. Values of size T x N are in the original units.

    Attributes
    ----------
    model : AugmentedFactorModel
        The model that was fitted.
    params : DataFrame or ndarray
        The loadings.
    cov_type : str
        The kind of standard errors.
    rotation : str or None
        How the factors were rotated, if they were.
    """

    model: Any

    def __init__(
        self,
        model: Any,
        state: FitState,
        cov_type: str,
        edge: float | None,
        influence: str,
        rotation: str | None = None,
        inference: SummaryInference | None = None,
    ) -> None:
        self._state, self._edge, self._inference = state, edge, inference
        self.cov_type, self.rotation, self._influence = cov_type, rotation, influence
        Results.__init__(self, model, self.loadings)

    def _saved_fields(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "tuned": self._state.tuned,
            "factor_names": self._state.factor_names,
            "basis": self._state.basis,
            "cov_type": self.cov_type,
            "edge": self._edge,
            "influence": self._influence,
            "rotation": self.rotation,
            "inference": self._inference,
        }

    @classmethod
    def _from_saved(
        cls, model: Any, tuned: Any, factor_names: list[str], basis: Any, **rest: Any
    ) -> AugmentedFactorResults:
        return cls(model, FitState(model._sample, tuned, factor_names, basis), **rest)

    @cached_property
    def _errors(self) -> Array:  # type: ignore[override]
        if self._inference is not None:
            return self._inference.errors
        tuned = self._state.tuned
        lags = hac.default_lags(self.nobs) if self.cov_type == "HAC" else 0
        problem = Problem(self._state.panel, tuned.q, tuned.covariates.x, tuned.spec)
        basis = self._state.basis
        change = None if basis is None else betas.change(basis, self._fit, problem.x)
        return tuned.options.estimator.standard_errors(
            problem, self._fit, variance_of(lags, change)
        )

    @property
    def bse(self) -> Any:
        """The loadings' standard errors, N x K. But for betas, they take the rotation as given."""
        return self._out(self._state.by_series(self._errors))

    @property
    def tvalues(self) -> Any:
        """The loadings over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._out(self._state.by_series(self._state.displayed.loadings / self._errors))

    @property
    def pvalues(self) -> Any:
        """Two-sided normal p-values, for loadings in the basis of the estimated factors."""
        return 2 * special.ndtr(-np.abs(self.tvalues))

    @property
    def weak_covariates(self) -> bool:
        """Whether the K-th eigenvalue of Sigma is no larger than noise alone would give."""
        return bool(alerts.weak_covariates(self._state, self._edge))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return normal intervals for the loadings, from ``bse``.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame or ndarray
            Columns ``lower`` and ``upper``, with a row for each series and factor. For array
            input, N x K x 2.
        """
        refuse_regression_table()
        reach = -special.ndtri(_checks.fraction("alpha", alpha) / 2) * self._errors
        loadings, labelled = self._state.displayed.loadings, self._state.sample.calendar.labelled
        like = self._state.by_series(loadings)
        return interval_frame(loadings - reach, loadings + reach, like, labelled)

    def predict(self, exog: Any = None) -> Any:
        """Return the panel expected at some covariates, mu + Lambda g(x).

        Parameters
        ----------
        exog : DataFrame, dict, Series or array, optional
            New covariates, or one row of them, matched by name where both sides have names. A
            row with a missing value gives NaN. By default, the sample's.

        Returns
        -------
        DataFrame or ndarray
            A row for each row of `exog` and a column for each series, in the panel's units.
        """
        sample = self._state.sample
        x, index = (sample.matrix.x, sample.index) if exog is None else sample.new_covariates(exog)
        explained = self._state.tuned.explain(x)
        return self._out(pd.DataFrame(self._part(explained), index, sample.series))

    def transform(self, endog: Any, exog: Any = None) -> Any:
        """Return the factors of new dates, from the series that each has.

        Parameters
        ----------
        endog : DataFrame, dict, Series or array
            New values of the panel, or one row of them, matched by name where both sides have
            names. Mark a series that is not observed with NaN.
        exog : DataFrame, dict, Series or array, optional
            The covariates at those dates, which the joint estimator's factors use where they are
            given. With them, the sample's own dates give ``factors``.

        Returns
        -------
        DataFrame or ndarray
            A row for each date and a column for each factor.
        """
        sample, fit = self._state.sample, self._fit
        values, index = sample.new_panel(endog)
        explained = np.full((len(values), self.k_factors), np.nan)
        if exog is not None and fit.posterior:
            x, labels = sample.new_covariates(exog, dated=True)
            x = align_to_rows(x, labels, len(values), sample.new_panel(endog, dated=True)[1])
            explained = self._state.tuned.explain(x)
        _checks.warn_unused(
            f"with method={self.method!r}", exog=exog is not None and not fit.posterior
        )
        found = fit.transform(in_working_units(values, fit.mean, fit.scale), explained)
        frame = pd.DataFrame(
            self._state.in_displayed_basis(found.factors), index, self._state.factor_names
        )
        some = ~np.isnan(values).all(axis=1)
        warn_of_poorly_observed_dates(found.coverage[some], frame.index[some])
        warn_of_unconverged(
            int(not found.converged), 1, "runs of the scores", "Check the new rows' units."
        )
        return self._out(frame)

    def rotate(
        self, method: str = "varimax", covariates: Sequence[str] | None = None
    ) -> AugmentedFactorResults:
        """Return the same fit with its factors rotated, so that they can be named.

        A rotation changes neither ``common``, the test nor least-squares forecasts.

        Parameters
        ----------
        method : {"varimax", "covariates", "betas"}
            Varimax makes each series load on few factors. "covariates" brings the factors as
            close as it can to the standardised covariates, and names them after those. Both
            are orthogonal. "betas" is not: each named factor moves one for one with its covariate
            and not with the others, so that its loadings estimate the series' betas. Their
            standard errors count the error in that change of basis.
        covariates : list of str, optional
            At most K of ``model.exog_names`` to rotate toward. By default, all.

        Returns
        -------
        AugmentedFactorResults
            New results. These are left as they are.
        """
        self._state.sample.require_values()
        state = rotate(self._state, method, covariates)
        return AugmentedFactorResults(
            self.model, state, self.cov_type, self._edge, self._influence, method
        )

    def s_test(
        self,
        method: str = defaults.S_TEST_METHOD,
        *,
        sieve_order: int | str | None = None,
        groups: Any = None,
        maxlags: int | None = None,
        reps: int = defaults.REPS,
        block_length: int | None = None,
        rng: Seed = None,
        volatility_divisor: float = 1.0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> s_test.STestResults:
        """Test that the covariates fully explain the factors, cov(gamma) = 0.

        Parameters
        ----------
        method : {"corrected", "asymptotic", "bootstrap"}
            "asymptotic" is the paper's form, which has the wrong size. "corrected" holds its size
            from about 100 dates on, and "bootstrap" is for shorter samples. Both use the
            least-squares sieve fit, however the model was fitted.
        sieve_order : int or "rich", optional
            Test with another sieve than the fit's. What a sieve misses counts as gamma, so "rich"
            takes the richest natural spline with J <= T / 4, up to order 16, by least squares.
        groups : list, Series, mapping or "auto", optional
            Groups of series, such as sectors, inside which the noise may be correlated: a label
            for each series, or labels keyed by series name. A series without one stands alone.
            "auto" learns them from the residuals, and misses correlation that is faint.
        maxlags : int, optional
            Lags of serial correlation to allow for. By default, floor(4 (T / 100)^(2/9)).
        reps : int
            The number of bootstrap draws.
        block_length : int, optional
            Share each bootstrap sign within blocks of this many dates.
        rng : int or Generator, optional
            The bootstrap's seed. It gives the same result for any ``n_jobs``.
        volatility_divisor : float
            Divides Vol(gamma). The paper uses 21, the trading days of a month.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default, on long work in a terminal or notebook.

        Returns
        -------
        STestResults
            The statistic, its z and p-value, and the volatility of gamma.

        See Also
        --------
        AugmentedFactorModel.rolling_s_test : The test on moving windows.

        Notes
        -----
        Under the null the estimated gamma is only noise, with covariance Lambda' Sigma_u Lambda
        / N^2. The paper's statistic measures it against that::

            S = (N / T) sum_t gamma_t' (Lambda' Sigma_u Lambda / N)^-1 gamma_t

        S is then near K, and large values reject. The paper refers sqrt(T / 2K) (S - K) to a
        normal. The corrected form estimates Sigma_u from the sieve's residuals, estimates the
        variance v of S from their products across series, and refers S df / K to a chi-square
        with df = 2 K^2 / v.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. Augmented factor models with applications to validating
        market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> x = data.factors[["MktRF", "SMB", "HML"]]
        >>> res = afm.AugmentedFactorModel(data.returns, x, 3).fit("spca-ls", sieve_order=1)
        >>> round(res.s_test().zstat, 4)
        5.9281
        """
        sample = self._state.sample
        asked = s_test_options(
            sample,
            method=method,
            sieve_order=sieve_order,
            groups=groups,
            maxlags=maxlags,
            reps=reps,
            block_length=block_length,
            rng=rng,
            volatility_divisor=volatility_divisor,
        )
        runner = Runner(n_jobs, progress)
        return s_test.run(self._state.prepared, self._state.tuned, sample.kept, asked, runner)

    def bootstrap(
        self,
        reps: int = defaults.REPS,
        *,
        scheme: str = "pairs",
        align: str = "rotation",
        block_length: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> bootstrap.BootstrapResults:
        """Bootstrap the loadings and the explained shares, with the tuning held fixed.

        Parameters
        ----------
        reps : int
            The number of draws.
        scheme : {"pairs", "wild", "block", "stationary"}
            Resample dates; flip the signs of each date's residuals; or resample blocks of dates,
            of fixed or random length, for serially dependent data.
        align : {"rotation", "sign"}
            How each draw is matched to the estimate. "sign" counts the uncertainty of the
            rotation too.
        block_length : int, optional
            The (mean) length of a block. By default, about 1.5 T^(1/3).
        rng : int or Generator, optional
            The seed. It gives the same result for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default, on long work in a terminal or notebook.

        Returns
        -------
        BootstrapResults
            Standard errors and intervals, and the draws themselves.

        See Also
        --------
        AugmentedFactorResults.conf_int : Intervals from the sandwich, without refitting.

        Notes
        -----
        Each draw refits the model, and its loadings L are turned toward the estimate by the
        orthogonal R that minimises ``|L R - Lambda|``, or by signs alone. The intervals are
        percentiles of the aligned draws.

        References
        ----------
        Politis, D. N. and Romano, J. P. (1994). The stationary bootstrap. Journal of the
        American Statistical Association 89.
        """
        if align == "sign" and self.rotation:
            raise InputError(
                'align="sign" measures the uncertainty of the principal axes, which a rotated fit '
                'no longer has. Use align="rotation", or bootstrap the fit before it is rotated.'
            )
        runner = Runner(n_jobs, progress)
        return bootstrap.run(
            self._state, self._edge, reps, scheme, align, block_length, rng, runner
        )

    @documents(ForecastKeywords, keep_options=False)
    def fit_forecast(self, target: Any, horizon: int = 1, **options: Any) -> AnyForecastResults:
        """Fit a forecast of a target, to be made at the sample's last date.

        A target is dated when it becomes known. The link is fitted on the pairs (W at s, target
        at s + horizon) up to the sample's last date; later values of the target are not used.

        Parameters
        ----------
        target : Series or array
            The target, aligned by date. On a monthly panel it may be quarterly or annual.
        horizon : int
            How many of the target's periods ahead. 0 is a nowcast of the current one.
        **options

        Returns
        -------
        LinearForecastResults, ShrunkForecastResults or MultiIndexForecastResults
            The fitted link. Its ``forecast`` and ``get_forecast`` give the forecast.

        See Also
        --------
        AugmentedFactorModel.rolling_forecast : The record of such forecasts out of sample.

        Notes
        -----
        With W_t the predictors and h the horizon, the links are::

            linear:        z_t+h = a + b' W_t + e_t+h
            multi-index:   z_t+h = a + sum_l h_l(psi_l' W_t) + e_t+h

        Sliced inverse regression gives the directions psi_l, and local-linear smoothers the h_l.
        A shrunk link standardises its p predictors, and adds shrinkage p n ``|b|^2`` to the squared
        error of its n pairs.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. Augmented factor models with applications to validating
        market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Bai, J. and Ng, S. (2006). Confidence intervals for diffusion index forecasts and
        inference for factor-augmented regressions. Econometrica 74.

        Li, K.-C. (1991). Sliced inverse regression for dimension reduction. Journal of the
        American Statistical Association 86.
        """
        keywords = ForecastKeywords.read("fit_forecast()", options)
        return fitting.fit(
            self._state, target, forecast_options(self.model._options, horizon, keywords)
        )

    @documents(ForecastKeywords)
    def forecast(self, target: Any, horizon: int = 1, **options: Any) -> pd.Series:
        """Return ``fit_forecast(target, horizon, **options).forecast()``.

        Parameters
        ----------
        target : Series or array
            The target.
        horizon : int
            How many periods ahead.
        **options

        Returns
        -------
        Series
            The one forecast, labelled by the target's date.
        """
        ForecastKeywords.read("forecast()", options)
        return self.fit_forecast(target, horizon, **options).forecast()

    def _gather(self) -> SummaryInference:
        if self._inference is None:
            tests: dict[str, Any] = {}
            for method in (name for name, form in FORMS.items() if form.in_summary):
                try:
                    tests[method] = self.s_test(method)
                except InputError as reason:
                    tests[method] = str(reason)
            with contextlib.suppress(InputError):
                rich = self.s_test(sieve_order=RICH)
                if rich.sieve_order > 1:
                    tests[RICH] = rich
            panel = self._state.panel
            k_missing = panel.y.size - int(panel.counts.sum())
            self._inference = SummaryInference(
                self._errors, tests, k_missing, lightest_cells(self._state)
            )
        return self._inference

    def summary(self, *, max_series: int | None = 10) -> Summary:
        """Return the summary, with ``as_text``, ``as_html`` and ``as_latex``.

        Parameters
        ----------
        max_series : int or None
            How many of the strongest series' loadings to show, on the first four factors. None
            shows every series and factor.

        Returns
        -------
        Summary
            The options, the factors, the S test and the loadings, with notes.
        """
        most = _checks.optional_integer("max_series", max_series)
        inference = self._gather()
        return summarize(
            self._state, inference, self.cov_type, self.rotation, self._edge, self._influence, most
        )

    def remove_data(self) -> None:
        """Let go of everything of size T x N, so that the results are small to keep or save.

        Those attributes become None. The summary, the standard errors, ``predict`` and
        ``transform`` still work. Other results of the same model keep their data.
        """
        self._gather()
        self._state = self._state.without_data()
        self.model = self.model._from_saved(
            self._state.sample, self.model._options, self.model.formula
        )
        for name in NEED_PANEL:
            self.__dict__.pop(name, None)
