"""The results of the linear link."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, RegressionResultsWrapper

from afm_sm import _checks
from afm_sm.forecast.base import ForecastResults, Record
from afm_sm.report import escaping, tables


class LinearForecastResults(ForecastResults, RegressionResultsWrapper):
    """A linear forecast: a statsmodels OLS result with HAC errors, and the forecast itself.

    It has the attributes and methods of that result, such as ``params``, ``bse``,
    ``fittedvalues``, ``t_test`` and ``wald_test``, and goes into ``summary_col`` and stargazer.
    Its rows are labelled by the target's date. The coefficients' errors take the estimated
    factors as data, which is right when N is large against sqrt(T).
    """

    def __init__(self, record: Record) -> None:
        w = np.column_stack([np.ones(len(record.z)), record.w[record.rows][:, record.link.kept]])
        model = OLS(
            pd.Series(record.z, record.index, name=escaping.text(record.target), copy=True),
            pd.DataFrame(w, record.index, ["const", *record.kept_names]),
            hasconst=True,
        )
        # statsmodels' own pseudo-inverse would zero a predictor whose units are minute beside
        # another's. The predictors are known to be independent, so it is given the exact one.
        q, r = np.linalg.qr(w)
        model.pinv_wexog = np.linalg.solve(r, q.T)
        model.normalized_cov_params = model.pinv_wexog @ model.pinv_wexog.T
        model.rank, model.wexog_singular_values = w.shape[1], np.linalg.svd(r, compute_uv=False)
        fit = model.fit(
            cov_type="HAC", cov_kwds={"maxlags": record.maxlags, "use_correction": True}
        )
        self._results, self._record = fit._results, record

    def __dir__(self) -> list[str]:
        return sorted({*dir(type(self)), *dir(self._results)})

    def wald_test(self, r_matrix: Any, *args: Any, scalar: bool = True, **kwargs: Any) -> Any:
        """Test linear restrictions jointly, as statsmodels does, with a scalar statistic.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions, such as ``"f1 = 0, f2 = 0"``.
        *args, **kwargs
            Passed to statsmodels.
        scalar : bool
            Return the statistic as a number.
        """
        return self._results.wald_test(r_matrix, *args, scalar=scalar, **kwargs)

    def _mean_error(self) -> tuple[float, float]:
        record, ols = self._record, self._results
        kept, k = record.link.kept, record.solution.k
        last = np.append(1.0, record.w[-1, kept])
        variance = last @ ols.cov_params() @ last
        # Only f carries the noise of the last date's panel; g(x) and x do not.
        coef = np.zeros(record.w.shape[1])
        coef[kept] = ols.params[1:]
        others = (
            np.zeros((k, record.solution.covariates.x.shape[1])),
            np.zeros((k, record.extra.shape[1])),
        )
        on_factors = record.plan.stack(np.eye(k), np.zeros((k, k)), *others) @ coef
        return math.sqrt(variance + on_factors @ record.factor_cov @ on_factors), math.sqrt(
            ols.scale
        )

    def summary(self, alpha: float = 0.05) -> tables.Summary:
        """Return the coefficients with their HAC inference, and the forecast.

        Parameters
        ----------
        alpha : float
            One less the coverage of the coefficients' intervals.
        """
        ols = self._results
        limits = ols.conf_int(_checks.fraction("alpha", alpha))
        rows = zip(
            self.params.index,
            map(tables.number, ols.params),
            map(tables.number, ols.bse),
            map(tables.fixed, ols.tvalues),
            map(tables.pvalue, ols.pvalues),
            *(map(tables.number, side) for side in limits.T),
            strict=True,
        )
        header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        more = [
            ("Adj. R-squared", tables.fixed(ols.rsquared_adj)),
            ("HAC lags", self._record.maxlags),
        ]
        note = "HAC errors, with Bartlett weights. They take the estimated factors as data."
        head = self._head("Linear Forecast", more)
        return tables.Summary([head, tables.Table(rows, header)], [note, *self._notes()])
