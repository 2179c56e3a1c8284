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
_NORMAL_KURTOSIS = 3
"""The kurtosis of a normal variable. Heavier tails reduce the degrees of freedom in proportion."""
_WINSOR_QUANTILE = 0.95
"""The score form shortens every a_t that is longer than this quantile of their lengths."""
_LEVEL = 0.05
"""The score form gives no p-value if it could never reject at this conventional level."""
_MIN_RESIDUAL_SHARE = 1e-8
"""The floor on 1 - leverage, which is zero at a date that the regression fits exactly."""
_MIN_LENGTH = 1e-10
"""Added to the length of each a_t, so that no length is zero."""
_ANDREWS_BARTLETT = 1.1447
"""The constant in Andrews' (1991) optimal bandwidth for Bartlett weights."""
_MOST_LAGS_SHARE = 0.25
"""Automatic lags stop at this share of the dates, which leaves about six degrees of freedom."""


@dataclass(frozen=True)
class CovariateTest:
    """The result of the test. If it cannot be computed, `reason` says why."""

    form: str = ""
    statistic: float = math.nan
    pvalue: float = math.nan
    reason: str = ""
    df: int = 0
    """The number of coefficients that the null sets to zero."""
    maxlags: float = math.nan


def run(scores: Array, full: Array, reduced: Array, lags: int) -> CovariateTest:
    """Test that the terms which `full` adds to `reduced` explain none of the T x K `scores`.

    `full` and `reduced` are orthonormal bases, with T rows.
    """
    count = max(full.shape[1] - reduced.shape[1], 0)
    added = _partial_out(full, reduced, count)
    return run_on_added(scores, added, full, reduced, lags)


def run_on_added(
    scores: Array, added: Array, full: Array, reduced: Array, lags: int | None
) -> CovariateTest:
    """Do as `run`, given an orthonormal basis of what `full` adds to `reduced`.

    If `lags` is None, they are chosen from the data.
    """
    nobs, count = added.shape
    restrictions = count * scores.shape[1]
    if count < 1:
        return CovariateTest(reason="collinear with the other covariates")
    if lags is None:
        lags = _automatic_lags(added, scores, full)
        # MIN_DF_PER_RESTRICTION suits the default lags. Fewer lags must not make it easier to meet.
        lags_for_limit = max(lags, hac.default_lags(nobs))
    else:
        lags_for_limit = lags
    df = hac.bartlett_df(nobs - full.shape[1], lags_for_limit)
    kurtosis = _kurtosis(added)
    autocorrelation = float(np.sum(added[1:] * added[:-1])) / count
    persistence = autocorrelation**2  # The autocorrelation of a_t^2, if a_t is a normal AR(1).
    tail_discount = min(1, _NORMAL_KURTOSIS / kurtosis)
    effective_df = df * tail_discount * (1 - persistence) / (1 + persistence)
    if kurtosis <= MAX_KURTOSIS and effective_df >= MIN_DF_PER_RESTRICTION * restrictions:
        form = "Wald"
        leverage = squares(full.T)
        correction = np.maximum(1 - leverage, _MIN_RESIDUAL_SHARE) ** -0.5
        influence = _products(added * correction[:, None], scores, full)
        df = hac.bartlett_df(nobs - full.shape[1], lags)
    else:
        form = "score"
        lengths = np.sqrt(squares(added.T)) + _MIN_LENGTH
        shrink = np.minimum(1, np.quantile(lengths, _WINSOR_QUANTILE) / lengths)
        added = _partial_out(added * shrink[:, None], reduced, count)
        influence = _products(added, scores, reduced)
        influence -= influence.mean(axis=0)
        df = hac.bartlett_df(nobs - reduced.shape[1], lags)
        # The statistic cannot be much larger than the number of dates that carry the covariate's
        # variation. A test that could never reject gets no p-value.
        dates = nobs / _kurtosis(added)
        if dates < special.chdtri(restrictions, _LEVEL):
            return CovariateTest(
                reason=f"its variation comes from about {dates:.0f} of the dates, too few to test "
                f"{restrictions} coefficients",
                df=restrictions,
            )
    coef = added.T @ scores
    statistic, pvalue = hac.hotelling_test(coef.ravel(), influence, lags, df)
    if math.isnan(statistic):
        return CovariateTest(
            reason=f"{nobs} dates with {lags} lags are too few to estimate the covariance of "
            f"{restrictions} coefficients",
            df=restrictions,
        )
    return CovariateTest(form, statistic, pvalue, df=restrictions, maxlags=lags)


def _automatic_lags(added: Array, scores: Array, full: Array) -> int:
    """Return Andrews' (1991) number of Bartlett lags for the products a_t e_t', taken as AR(1).

    It is 1.1447 (T (2 r / (1 - r^2))^2)^(1/3), with r the products' autocorrelation. Under the null
    a and e are unrelated, so r is the product of their own autocorrelations. The largest r of any
    combination of the columns counts: an average would hide one persistent factor among many.
    """
    nobs = len(scores)
    resid, _ = np.linalg.qr(scores - full @ (full.T @ scores))
    r = np.outer(_autocorrelations(added), _autocorrelations(resid)).max()
    lags = _ANDREWS_BARTLETT * (nobs * (2 * r / (1 - r**2)) ** 2) ** (1 / 3)
    return int(min(lags, _MOST_LAGS_SHARE * nobs))


def _autocorrelations(basis: Array) -> Array:
    """Return the first autocorrelations along the axes of an orthonormal `basis`, lowest first.

    No combination of its columns has one below the first, or above the last.
    """
    lagged = basis[1:].T @ basis[:-1]
    return np.linalg.eigvalsh((lagged + lagged.T) / 2)


def _partial_out(terms: Array, basis: Array, count: int) -> Array:
    """Return `count` orthonormal columns that span the residuals of `terms` on `basis`."""
    resid = terms - basis @ (basis.T @ terms)
    left, _, _ = np.linalg.svd(resid, full_matrices=False)
    return left[:, :count]


def _kurtosis(terms: Array) -> float:
    """Return the kurtosis of orthonormal `terms`: mean(h^2) / mean(h)^2 for their leverages h."""
    nobs, count = terms.shape
    leverage = squares(terms.T)
    return nobs * float(np.sum(leverage**2)) / count**2


def _products(added: Array, scores: Array, basis: Array) -> Array:
    """Return a_t e_t' as one row for each date, with e the residuals of `scores` on `basis`."""
    resid = scores - basis @ (basis.T @ scores)
    return (added[:, :, None] * resid[:, None, :]).reshape(len(added), -1)
