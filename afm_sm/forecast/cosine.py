"""statsmodels' results with the equal-weighted cosine covariance, for overlapping targets."""

from __future__ import annotations

import warnings
from typing import Any, NoReturn

import numpy as np
from scipy import special
from statsmodels.regression.linear_model import WLS, OLSResults, RegressionResults

from afm_sm._checks import warn
from afm_sm.core import hac
from afm_sm.core.linalg import Array
from afm_sm.exceptions import AfmWarning, InputError

_REMEDY = "Passing maxlags to fit_forecast gives Bartlett tests instead, which reject too often."


class CosineResults(RegressionResults):
    """Regression results whose covariance uses `count` cosine terms and the held-out `errors`."""

    def __init__(
        self, model: WLS, params: Array, unscaled: Array, errors: Array, count: int
    ) -> None:
        super().__init__(model, params, unscaled)
        self.cov_type = "EWC"
        self.use_t = True
        self.df_resid_inference = count
        scores = model.pinv_wexog.T * errors[:, None]
        self.cov_params_default = hac.cosine_covariance(scores, count)
        self.cov_kwds = {
            "use_t": True,
            "description": (
                "The targets overlap, so the standard errors use the equal-weighted cosine "
                f"estimator on held-out residuals, with t({count}) quantiles."
            ),
        }

    @property
    def f_pvalue(self) -> float:
        """The p-value of the test that all the slopes are zero."""
        slopes = np.eye(len(self.params))[1:]
        return float(self.f_test(slopes).pvalue)

    def get_prediction(self, *args: Any, **kwargs: Any) -> Any:
        """Return statsmodels' prediction, with intervals that use t(`count`) quantiles."""
        prediction = super().get_prediction(*args, **kwargs)
        prediction.df = self.df_resid_inference
        prediction.dist_args = (self.df_resid_inference,)
        return prediction

    def _plain(self) -> RegressionResults:
        """Return the same regression without the cosine covariance or its degrees of freedom."""
        plain = OLSResults if isinstance(self, OLSResults) else RegressionResults
        return plain(self.model, self.params, self.normalized_cov_params)

    def get_robustcov_results(self, *args: Any, **kwargs: Any) -> Any:
        """Return statsmodels' results for another covariance estimator."""
        if kwargs.get("use_self"):
            raise InputError("use_self cannot replace the cosine covariance. Omit use_self.")
        return self._plain().get_robustcov_results(*args, **kwargs)

    def compare_lm_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error, since statsmodels' LM test cannot use the cosine covariance."""
        raise InputError(f"The LM test cannot use the cosine covariance. Use wald_test. {_REMEDY}")

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each restriction. With the user's `cov_p`, this is statsmodels' usual test."""
        if cov_p is None and use_t is not None and not use_t:
            self._warn_of_few_terms("normal", "use_t=False")
        results = self if cov_p is None else self._plain()
        return RegressionResults.t_test(results, r_matrix, cov_p, use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Test m restrictions. With B cosine terms, F (B - m + 1) / B follows F(m, B - m + 1).

        With the user's `cov_p` or `invcov`, this is statsmodels' usual test.
        """
        if cov_p is not None or invcov is not None:
            return self._plain().wald_test(r_matrix, cov_p, invcov, *args, **kwargs)
        # With the identity as the covariance, statsmodels counts the independent restrictions.
        identity = np.eye(len(self.params))
        m = int(self._plain().f_test(r_matrix, identity).df_num)
        count = self.df_resid_inference
        with warnings.catch_warnings():
            if m >= count:
                warn(self._why_nan("The Wald statistic", m), AfmWarning)
                warnings.filterwarnings("ignore", "covariance of constraints")
            test = super().wald_test(r_matrix, None, None, *args, **kwargs)
        if m >= count:
            test.statistic = test.statistic * np.nan
            test.pvalue = test.pvalue * np.nan
        elif test.distribution != "F":
            self._warn_of_few_terms("chi-square", "use_f=False")
        if test.distribution == "F":
            df_denom = count - test.df_num + 1
            test.statistic = test.statistic * (df_denom / count)
            test.fvalue = test.statistic
            test.df_denom = df_denom
            test.dist_args = (test.df_num, df_denom)
            test.pvalue = special.fdtrc(test.df_num, df_denom, test.fvalue)
        return test

    def _warn_of_few_terms(self, distribution: str, option: str) -> None:
        warn(
            f"The covariance has only {self.df_resid_inference} cosine terms, which the "
            f"{distribution} distribution ignores, so the p-values are too small. Omit {option}.",
            AfmWarning,
        )

    def _why_nan(self, statistic: str, restrictions: int) -> str:
        return (
            f"{statistic} is NaN: the test needs more cosine terms than restrictions "
            f"({restrictions}), and this sample and horizon give {self.df_resid_inference}. "
            f"Test fewer restrictions, or use a longer sample. {_REMEDY}"
        )

    @property
    def _f_note(self) -> str:
        """The summary's note on why `fvalue` is NaN, or "" if it is a number."""
        slopes = len(self.params) - 1
        if slopes < self.df_resid_inference:
            return ""
        return self._why_nan("The F statistic of all the slopes", slopes)

    def summary2(self, *args: Any, **kwargs: Any) -> Any:
        """Return statsmodels' second summary, with a note if its F statistic is NaN."""
        summary = super().summary2(*args, **kwargs)
        if self._f_note:
            summary.add_text(self._f_note)
        return summary


class CosineOLSResults(CosineResults, OLSResults):
    """`CosineResults` with the methods that statsmodels offers for OLS but not for WLS."""
