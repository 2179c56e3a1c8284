"""statsmodels' OLS results with the equal-weighted cosine covariance, for overlapping targets."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import special
from statsmodels.regression.linear_model import OLS, OLSResults

from afm_sm.core import hac
from afm_sm.core.linalg import Array


class CosineResults(OLSResults):
    """OLS results whose covariance uses `count` cosine terms and the held-out `errors`."""

    def __init__(
        self, model: OLS, params: Array, unscaled: Array, errors: Array, count: int
    ) -> None:
        super().__init__(model, params, unscaled)
        self.cov_type, self.use_t, self.df_resid_inference = "EWC", True, count
        self.cov_params_default = hac.cosine_covariance(model.pinv_wexog.T * errors[:, None], count)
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
        return float(self.f_test(np.eye(len(self.params))[1:]).pvalue)

    def get_prediction(self, *args: Any, **kwargs: Any) -> Any:
        """Return statsmodels' prediction, with intervals that use t(`count`) quantiles."""
        prediction = super().get_prediction(*args, **kwargs)
        prediction.df, prediction.dist_args = self.df_resid_inference, (self.df_resid_inference,)
        return prediction

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """Test m restrictions. With B cosine terms, F (B - m + 1) / B follows F(m, B - m + 1)."""
        with warnings.catch_warnings():
            # A singular covariance (m > B) needs no warning: the statistic is set to NaN below.
            warnings.filterwarnings("ignore", "covariance of constraints")
            test = super().wald_test(r_matrix, *args, **kwargs)
        if test.distribution == "F":
            count = self.df_resid_inference
            df_denom = count - test.df_num + 1
            scale = df_denom / count if df_denom > 1 else np.nan
            test.statistic = test.fvalue = test.fvalue * scale
            test.df_denom, test.dist_args = df_denom, (test.df_num, df_denom)
            test.pvalue = special.fdtrc(test.df_num, df_denom, test.fvalue)
        return test
