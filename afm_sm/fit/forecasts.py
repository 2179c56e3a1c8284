"""The methods of a fit that forecast and nowcast a target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from afm_sm.base import defaults
from afm_sm.base.fit_state import FitState
from afm_sm.base.keywords import documents
from afm_sm.forecast import fitting
from afm_sm.forecast.keywords import ForecastKeywords
from afm_sm.forecast.options import read
from afm_sm.forecast.path import ForecastPath
from afm_sm.nowcast import fitting as nowcasts
from afm_sm.nowcast.results import NowcastResults


class FitForecasts:
    """A mixin of the fit's results."""

    _state: FitState
    model: Any

    @documents(ForecastKeywords, keep_options=False)
    def fit_forecast(self, target: Any, horizon: int | Sequence[int] = 1, **options: Any) -> Any:
        r"""Fit a model that forecasts a target from the last date of the sample.

        Label each value of the target with the date at which it becomes known. The link, which is
        the regression of the target on the predictors, is fitted on the pairs (predictors at s,
        target at s + horizon). Values of the target after the sample's last date are not used.

        Parameters
        ----------
        target : Series, array or str
            The variable to forecast, matched to the panel by date. With a monthly panel it may be
            quarterly or annual. Text is the name of a column of `data`, or a formula such as
            ``"z ~ a + np.log(b)"`` that gives the target and the controls.
        horizon : int, list or range
            The forecast horizon, in periods of the target. 0 gives a regression for the current
            period, but :meth:`fit_nowcast` is more accurate when the last dates are incomplete.
        **options

        Returns
        -------
        LinearForecastResults, ShrunkForecastResults or MultiIndexForecastResults
            The fitted link. Its methods ``forecast`` and ``get_forecast`` give the forecast. For
            a list or range of horizons, the result is a :class:`ForecastPath` of such links.

        See Also
        --------
        AugmentedFactorModel.rolling_forecast : Evaluate these forecasts out of sample.

        Notes
        -----
        With W_t the predictors and h the horizon, the links are:

        .. math:: \text{linear:} \quad z_{t+h} = a + b' W_t + e_{t+h}
        .. math:: \text{multi-index:} \quad z_{t+h} = a + \sum_l h_l(\psi_l' W_t) + e_{t+h}

        The directions psi_l are estimated by sliced inverse regression, and the functions h_l by
        local-linear smoothing. With `shrinkage`, the link is a ridge regression: the p predictors
        are standardised, and the penalty ``shrinkage * p * n * |b|^2`` is added to the sum of
        squared errors over the n training pairs.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. (2016, revised 2018). Augmented factor models with applications
        to validating market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Bai, J. and Ng, S. (2006). Confidence intervals for diffusion index forecasts and
        inference for factor-augmented regressions. Econometrica 74.

        Li, K.-C. (1991). Sliced inverse regression for dimension reduction. Journal of the
        American Statistical Association 86.

        Examples
        --------
        Forecast next month's market return from the factors:

        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> link = model.fit().fit_forecast("MktRF", horizon=1)
        >>> link.forecast().round(2)
        date
        2017-04    0.71
        Freq: M, Name: MktRF, dtype: float64
        """
        sample = self._state.sample
        model = self.model._options
        checked = read("fit_forecast()", sample, model, target, horizon, options)
        path = ForecastPath(fitting.fit(self._state, checked))
        if pd.api.types.is_list_like(horizon):
            return path
        (link,) = path.values()
        return link

    @documents(ForecastKeywords)
    def forecast(self, target: Any, horizon: int | Sequence[int] = 1, **options: Any) -> pd.Series:
        """Return ``fit_forecast(target, horizon, **options).forecast()``.

        Parameters
        ----------
        target, horizon
            As for :meth:`fit_forecast`.
        **options

        Returns
        -------
        Series
            A forecast for each horizon, labelled by the date of the value that it forecasts.
        """
        ForecastKeywords.read("forecast()", options)
        return self.fit_forecast(target, horizon, **options).forecast()

    def fit_nowcast(
        self,
        target: Any,
        *,
        aggregate: str = defaults.AGGREGATE,
        var_order: int = defaults.VAR_ORDER,
        lags: int = 0,
    ) -> NowcastResults:
        r"""Fit a model that estimates a target's current period from the data published so far.

        It uses every date of the panel, including a ragged edge and the dates that the fit dropped
        for a missing covariate. It uses the values as observed, without the rule for outliers.

        Parameters
        ----------
        target : Series or array
            The variable to nowcast, at the panel's frequency or a lower one, such as quarterly GDP
            growth. The model is trained on the target's periods that end within the panel.
        aggregate : {"growth", "mean", "last"}
            How a period of the target relates to the panel's dates. "growth" is for the growth rate
            of a flow such as GDP: a quarter's last five months get the weights 1, 2, 3, 2, 1.
            "mean" is for a mean or sum over the period, and "last" for its last date's value.
        var_order : int
            The order of the factors' VAR.
        lags : int
            How many of the target's last published values to add to the bridge equation. Use 1 for
            a persistent target, such as the unemployment rate or core inflation.

        Returns
        -------
        NowcastResults
            The fitted model, with the methods ``nowcast``, ``get_nowcast`` and ``news``.

        Warns
        -----
        SpecificationWarning
            If the VAR is explosive, or if the bridge equation's residuals are so persistent that
            it needs `lags`.

        See Also
        --------
        AugmentedFactorModel.rolling_nowcast : Evaluate these nowcasts out of sample.

        Notes
        -----
        A VAR is fitted to the factors, which are then estimated again from all observed cells, as
        by the Kalman smoother. The bridge equation regresses the target on the smoothed factors:

        .. math:: f_t = A_1 f_{t-1} + \dots + A_p f_{t-p} + v_t
        .. math:: z_t = a + b' \sum_j c_j E(f_{t-j} \mid \text{data}) + e_t

        Here c holds the weights of `aggregate`. Both regressions weight each date by the inverse of
        the panel's volatility, so that a few turbulent dates do not decide them.

        References
        ----------
        Doz, C., Giannone, D. and Reichlin, L. (2011). A two-step estimator for large approximate
        dynamic factor models based on Kalman filtering. Journal of Econometrics 164.

        Mariano, R. S. and Murasawa, Y. (2003). A new coincident index of business cycles based on
        monthly and quarterly series. Journal of Applied Econometrics 18.

        Examples
        --------
        Estimate the market's return in 2017Q1 from the portfolios' monthly returns, as if it were
        not yet published. The next quarter is estimated too:

        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> market = data.factors["MktRF"]
        >>> quarterly = market.groupby(market.index.asfreq("Q")).sum()
        >>> now = model.fit().fit_nowcast(quarterly.loc[:"2016Q4"], aggregate="mean")
        >>> now.nowcast().round(1)
        date
        2017Q1    5.6
        2017Q2    2.0
        Freq: Q-DEC, Name: MktRF, dtype: float64
        """
        return NowcastResults(nowcasts.fit(self._state, target, aggregate, var_order, lags))
