"""The results of the linear link."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import (
    OLS,
    WLS,
    OLSResults,
    RegressionResults,
    RegressionResultsWrapper,
)

from afm_sm import _checks
from afm_sm.base import restrictions
from afm_sm.core.forecasting.linear import LinearLink
from afm_sm.core.hac import long_run_squares
from afm_sm.forecast.base import ForecastResults
from afm_sm.forecast.cosine import CosineOLSResults, CosineResults
from afm_sm.forecast.origins import Origin, typical_factor_covariance
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.forecast.predictors import read_predictors
from afm_sm.forecast.state import ForecastState
from afm_sm.report import escaping, tables


class LinearForecastResults(ForecastResults, RegressionResultsWrapper):
    """A linear forecast: statsmodels OLS results with HAC standard errors, and the forecast.

    It has the attributes and methods of OLS results, such as ``params``, ``bse``, ``fittedvalues``,
    ``t_test`` and ``wald_test``, and works with ``summary_col`` and stargazer. Its rows are
    labelled by the target's date. The standard errors treat the estimated factors as data, which is
    valid when N is large relative to sqrt(T). If the targets overlap, the standard errors use the
    equal-weighted cosine estimator, and the tests use Student's t and Hotelling's F. With
    ``weighting``, the results are those of WLS.
    """

    _default_intervals = "analytic"

    def __init__(self, state: ForecastState) -> None:
        assert isinstance(state.link, LinearLink)
        predictors = state.w[state.rows][:, state.link.kept]
        design = np.column_stack([np.ones(len(state.z)), predictors])
        endog = pd.Series(state.z, state.index, name=escaping.text(state.target), copy=True)
        exog = pd.DataFrame(design, state.index, ["const", *state.kept_names])
        weights = state.link.weights
        is_ols = weights is None
        if is_ols:
            model = OLS(endog, exog, hasconst=True)
        else:
            model = WLS(endog, exog, np.array(weights), hasconst=True)
        # OLS.fit's pseudo-inverse would drop a predictor on a far smaller scale than the others.
        # The predictors are known to have full rank, so the exact inverse is computed by QR.
        q, r = np.linalg.qr(model.wexog)
        model.pinv_wexog = np.linalg.solve(r, q.T)
        model.rank = design.shape[1]
        self._state = state
        params = state.link.coef.copy()
        unscaled_cov = model.pinv_wexog @ model.pinv_wexog.T
        if state.cosines:
            cosine = CosineOLSResults if is_ols else CosineResults
            errors = model.whiten(state.held_out_errors)
            self._results = cosine(model, params, unscaled_cov, errors, state.cosines)
        else:
            plain = OLSResults if is_ols else RegressionResults
            cov_kwds = {"maxlags": state.maxlags, "use_correction": True}
            self._results = plain(model, params, unscaled_cov, cov_type="HAC", cov_kwds=cov_kwds)

    def __dir__(self) -> list[str]:
        return sorted({*dir(type(self)), *dir(self._results)})

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Return the target expected `horizon` periods after each row of predictors.

        Parameters
        ----------
        exog : DataFrame, dict, Series or array, optional
            The predictors, or one row of them, such as the factors from the fit's ``transform``.
            Named columns are matched by name, and an array's columns by position. The constant may
            be left out. By default, the predictors that the link was fitted on.
        transform : bool
            As in statsmodels. It has no effect, since the regression has no formula.

        Returns
        -------
        Series or ndarray
            The predictions, with the row labels of `exog` if it has any.
        """
        if exog is None:
            return self._results.predict()
        design, index = read_predictors(self._state, exog)
        values = self._results.predict(design, transform)
        return values if index is None else pd.Series(values, index)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Return the predictions with statsmodels' intervals, which treat the predictors as data.

        For intervals that allow for the factors' estimation error, use :meth:`get_forecast`.

        Parameters
        ----------
        exog, transform
            As for :meth:`predict`.
        weights, row_labels, **kwargs
            Passed to statsmodels.

        Returns
        -------
        PredictionResults
            statsmodels' prediction, with ``summary_frame`` and ``conf_int``.
        """
        if exog is not None:
            exog, index = read_predictors(self._state, exog)
            row_labels = index if row_labels is None else row_labels
        return self._results.get_prediction(exog, transform, weights, row_labels, **kwargs)

    def wald_test(self, r_matrix: Any, *args: Any, scalar: bool = True, **kwargs: Any) -> Any:
        """Test linear restrictions jointly, as statsmodels does, with a scalar statistic.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions, such as ``"f1 = 0, f2 = 0"``. Labels are matched by name.
        *args, **kwargs
            Passed to statsmodels. With your own ``cov_p`` or ``invcov``, the test has no correction
            for the cosine estimator, and uses the regression's residual degrees of freedom.
        scalar : bool
            Return the statistic as a number.

        Returns
        -------
        ContrastResults
            statsmodels' test result.
        """
        return self._results.wald_test(self._unlabelled(r_matrix), *args, scalar=scalar, **kwargs)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one at a time, as statsmodels does.

        Parameters
        ----------
        r_matrix, cov_p, use_t
            As in statsmodels, but a Series or DataFrame of restrictions is matched by name.

        Returns
        -------
        ContrastResults
            statsmodels' test result.
        """
        return self._results.t_test(self._unlabelled(r_matrix), cov_p, use_t)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """Test linear restrictions jointly with the F distribution, as statsmodels does.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As in statsmodels, but a Series or DataFrame of restrictions is matched by name.

        Returns
        -------
        ContrastResults
            statsmodels' test result.
        """
        return self._results.f_test(self._unlabelled(r_matrix), cov_p, invcov)

    def _unlabelled(self, r_matrix: Any) -> Any:
        """Match labelled restrictions by name. statsmodels would read them by position."""
        return restrictions.without_labels(r_matrix, list(self.params.index))

    def _analytic_prediction(self, mean: pd.Series, origin: Origin) -> ForecastPrediction:
        state = self._state
        ols = self._results
        last = np.append(1.0, origin.w[state.link.kept])
        variance = last @ ols.cov_params() @ last + origin.fill_variance(state)
        # The panel's noise at the last dates affects the factors f, but no other predictor.
        on_factors = state.lag_coefficients("factors")
        on_last = on_factors[:1]
        on_earlier = on_factors[1:]
        variance += np.sum(on_last @ origin.factor_cov * on_last)
        if on_earlier.size:
            variance += np.sum(on_earlier @ typical_factor_covariance(state) * on_earlier)
        # The error in g(x) is the projection of gamma on the sieve. The coefficients' covariance
        # covers the part of that error that is spanned by the predictors. Add the remainder.
        if "explained" in state.link_spec.predictors:
            q = state.tuned.q
            gamma = np.nan_to_num(state.tuned.estimate.unexplained)
            spanned = last @ ols.model.pinv_wexog @ ols.model.whiten(q[state.rows])
            weights = q @ (origin.q - spanned)
            on_explained = state.lag_coefficients("explained").sum(axis=0)
            effects = weights * (gamma @ on_explained)
            squares = long_run_squares(effects, state.block_length - 1)
            nobs, k_terms = q.shape
            variance += squares * nobs / (nobs - k_terms)
        noise_variance = ols.scale
        if state.link_spec.weighting:  # The held-out errors include the error in the mean.
            outcome_variance = np.mean(origin.outcome_errors(state) ** 2)
            noise_variance = max(outcome_variance - variance, 0.0)
        se_mean = math.sqrt(variance)
        noise = math.sqrt(noise_variance)
        return ForecastPrediction(mean, "analytic", se_mean, noise, None, state.cosines)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        slim: bool = False,
    ) -> tables.Summary:
        """Return the coefficients with their HAC standard errors and tests, and the forecast.

        Parameters
        ----------
        alpha : float
            The significance level of the coefficients' intervals: 0.05 gives 95%.
        yname : str, optional
            The name to print for the target.
        xname : list of str, optional
            The names to print for the coefficients, the constant first.
        title : str, optional
            A title in place of the default one.
        slim : bool
            Shorten the first table to the target, the horizon and the regression's statistics.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        ols = self._results
        lower, upper = ols.conf_int(_checks.fraction("alpha", alpha)).T
        names = tables.labels("xname", xname, self.params.index)
        cosines = self._state.cosines
        columns = (ols.params, ols.bse, ols.tvalues, ols.pvalues, lower, upper)
        table = tables.coefficient_table(names, columns, alpha, "t" if ols.use_t else "z")
        more: list[tuple[str, Any]] = [("Adj. R-squared", tables.fixed(ols.rsquared_adj))]
        if cosines:
            more.append(("Cosine terms", cosines))
            covariance = ols.cov_kwds["description"]
        else:
            more.append(("HAC lags", self._state.maxlags))
            covariance = "HAC standard errors, with Bartlett weights."
        head = self._header_table("Linear Forecast", more, yname)
        if _checks.flag("slim", slim):
            target = escaping.text(self._state.target if yname is None else yname)
            first = [
                ("Target", target),
                ("Horizon", self.horizon),
                ("Pairs", int(ols.nobs)),
                ("R-squared", tables.fixed(ols.rsquared)),
            ]
            head = tables.facts(head.title, [*first, *more])
        notes = [f"{covariance} They treat the estimated factors as data."]
        if cosines:
            notes.append(ols._f_note)
        return tables.Summary([head, table], [*notes, *self._notes()], title)
