"""statsmodels' regression results, with the covariance that suits overlapping targets."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import special
from statsmodels.regression.linear_model import OLS, OLSResults

from afm_sm.core import hac
from afm_sm.core.linalg import Array


class CosineResults(OLSResults):
    """OLS with the equal-weighted cosine covariance of `count` terms, from held-out `errors`."""

    def __init__(
        self, model: OLS, params: Array, unscaled: Array, errors: Array, count: int
    ) -> None:
        super().__init__(model, params, unscaled)
        self.cov_type, self.use_t, self.df_resid_inference = "EWC", True, count
        self.cov_params_default = hac.cosine_covariance(model.pinv_wexog.T * errors[:, None], count)
        self.cov_kwds = {
            "use_t": True,
            "description": (
                "The targets overlap, so the errors are equal-weighted cosine ones, from held-out "
                f"residuals, with t({count}) quantiles."
            ),
        }

    @property
    def f_pvalue(self) -> float:
        """The p-value of the test that all the slopes are zero."""
        return float(self.f_test(np.eye(len(self.params))[1:]).pvalue)

    def get_prediction(self, *args: Any, **kwargs: Any) -> Any:
        """Give statsmodels' intervals the covariance's degrees of freedom."""
        found = super().get_prediction(*args, **kwargs)
        found.df, found.dist_args = self.df_resid_inference, (self.df_resid_inference,)
        return found

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """Refer m restrictions to Hotelling's law: F (B - m + 1) / B is F(m, B - m + 1)."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "covariance of constraints")  # Then it is NaN below.
            test = super().wald_test(r_matrix, *args, **kwargs)
        if test.distribution == "F":
            count = self.df_resid_inference
            left = count - test.df_num + 1
            test.statistic = test.fvalue = test.fvalue * (left / count if left > 1 else np.nan)
            test.df_denom, test.dist_args = left, (test.df_num, left)
            test.pvalue = special.fdtrc(test.df_num, left, test.fvalue)
        return test
