"""The test that a covariate explains none of the factors, given the other covariates.

Let a_t be the covariate's sieve terms after partialling out the other covariates' terms, and s_t
the factors' scores. Both forms of the test ask whether sum_t a_t s_t' is zero. They differ in the
residuals e_t from which the HAC covariance of the products a_t e_t' is estimated:

    Wald:   the residuals of the regression with the covariate, corrected for leverage
    score:  the residuals of the regression without the covariate

A covariate with heavy tails or high persistence is informative at few independent dates. The
regression fits those dates too closely, so the Wald form understates the variance and rejects too
often. The score form avoids this overfitting. It also winsorises the largest 5% of the a_t, or one
extreme date would dominate its variance. Both statistics are referred to Hotelling's F.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from afm_sm.core import hac
from afm_sm.core.linalg import Array, squares

MAX_KURTOSIS = 10
MIN_DF_PER_RESTRICTION = 10
"""The Wald form is used only if the covariate is within both of these limits."""


@dataclass(frozen=True)
class CovariateTest:
    """The result of the test. If it cannot be computed, `reason` says why."""

    form: str = ""
    statistic: float = math.nan
    pvalue: float = math.nan
    reason: str = ""


def run(scores: Array, full: Array, reduced: Array, lags: int) -> CovariateTest:
    """Test that the terms which `full` adds to `reduced` explain none of the T x K `scores`.

    `full` and `reduced` are orthonormal bases, with T rows.
    """
    nobs = len(full)
    count = full.shape[1] - reduced.shape[1]
    restrictions = count * scores.shape[1]
    if count < 1:
        return CovariateTest(reason="collinear with the other covariates")
    added = _partial_out(full, reduced, count)
    df = hac.bartlett_df(nobs - full.shape[1], lags)
    kurtosis = _kurtosis(added)
    persistence = (float(np.sum(added[1:] * added[:-1])) / count) ** 2
    effective_df = df * min(1, 3 / kurtosis) * (1 - persistence) / (1 + persistence)
    if kurtosis <= MAX_KURTOSIS and effective_df >= MIN_DF_PER_RESTRICTION * restrictions:
        correction = np.maximum(1 - squares(full.T), 1e-8) ** -0.5
        form = "Wald"
        influence = _products(added * correction[:, None], scores, full)
    else:
        lengths = np.sqrt(squares(added.T)) + 1e-10
        shrink = np.minimum(1, np.quantile(lengths, 0.95) / lengths)
        added = _partial_out(added * shrink[:, None], reduced, count)
        form = "score"
        influence = _products(added, scores, reduced)
        influence -= influence.mean(axis=0)
        df = hac.bartlett_df(nobs - reduced.shape[1], lags)
        # The statistic cannot be much larger than the number of dates that carry the covariate's
        # variation. A test that could never reject gets no p-value.
        if (dates := nobs / _kurtosis(added)) < special.chdtri(restrictions, 0.05):
            return CovariateTest(
                reason=f"its variation comes from about {dates:.0f} of the dates, too few to test "
                f"{restrictions} coefficients"
            )
    statistic, pvalue = hac.hotelling_test((added.T @ scores).ravel(), influence, lags, df)
    if math.isnan(statistic):
        return CovariateTest(
            reason=f"{nobs} dates with {lags} lags are too few to estimate the covariance of "
            f"{restrictions} coefficients"
        )
    return CovariateTest(form, statistic, pvalue)


def _partial_out(terms: Array, basis: Array, count: int) -> Array:
    """Return `count` orthonormal columns that span the residuals of `terms` on `basis`."""
    return np.linalg.svd(terms - basis @ (basis.T @ terms), full_matrices=False)[0][:, :count]


def _kurtosis(terms: Array) -> float:
    """Return the kurtosis of orthonormal `terms`: mean(h^2) / mean(h)^2 for their leverages h."""
    return len(terms) * float(np.sum(squares(terms.T) ** 2)) / terms.shape[1] ** 2


def _products(added: Array, scores: Array, basis: Array) -> Array:
    """Return a_t e_t' as one row for each date, with e the residuals of `scores` on `basis`."""
    resid = scores - basis @ (basis.T @ scores)
    return (added[:, :, None] * resid[:, None, :]).reshape(len(added), -1)
