"""Risk premia by three passes (Giglio and Xiu 2021), alphas, and tests of spanning.

1. Estimate the loadings of the excess returns. This module takes them as given.
2. Regress each date's returns on the loadings. The coefficients F_t are returns of portfolios.
   Their mean is pi, and v_t = F_t - pi has covariance S.
3. Regress a covariate on a constant and v_t, with slopes eta and residuals z_t. Its premium is
   eta' pi, and date t adds (z_t v_t' S^-1 pi + eta' v_t) / T to the premium's error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from afm_sm.core import hac
from afm_sm.core.estimation.scores import MIN_COVERAGE
from afm_sm.core.linalg import Array, orthonormalize, squares
from afm_sm.core.projection import SINGULAR, project


def portfolio_returns(returns: Array, loadings: Array, weights: Array) -> Array:
    """Return the T x K coefficients F_t of a weighted regression on the observed series' loadings.

    A date gets NaN if its observed series carry too little information on some factor.
    """
    root = np.sqrt(weights)
    observed = ~np.isnan(returns.T)
    q, r = np.linalg.qr(loadings * root[:, None])
    projection = project(q, observed)
    coef = projection.coefficients(np.where(observed, returns.T, 0.0) * root[:, None])
    return np.where(projection.coverage >= MIN_COVERAGE, np.linalg.solve(r, coef), np.nan).T


@dataclass(frozen=True)
class Premia:
    """The premia of d covariates, and how closely each is related to the factors."""

    values: Array
    covariance: Array
    rsquared: Array
    weak_pvalues: Array
    """The p-values of the tests that eta = 0."""
    sharpe_ratio: float


def premia(portfolios: Array, x: Array, lags: int) -> Premia:
    """Run the third pass for the T x d covariates `x`."""
    nobs, k = portfolios.shape
    x = x - x.mean(axis=0)
    # The results do not depend on the factors' basis, so take the basis in which S = I.
    q, mapping = orthonormalize(portfolios)
    v = q[:, 1:] * nobs**0.5
    pi = portfolios.mean(axis=0) @ mapping[1:, 1:] * nobs**0.5
    eta = v.T @ x / nobs
    explained = v @ eta
    z = x - explained
    covariance = hac.long_run_covariance((z * (v @ pi)[:, None] + explained) / nobs, lags)
    rsquared = 1 - squares(z) / squares(x)
    free = nobs - k - 1
    effects = z[:, :, None] * (v[:, None, :] / np.sqrt(nobs * free))
    pvalues = hac.hotelling_test(eta.T, effects, lags, hac.bartlett_df(free, lags))[1]
    pvalues = np.where(rsquared > 1 - 1e-12, 0.0, pvalues)
    return Premia(pi @ eta, covariance, rsquared, pvalues, float(np.linalg.norm(pi)))


def alphas(returns: Array, regressors: Array) -> tuple[Array, Array, Array]:
    """Regress each of N series on a constant and `regressors`, over its observed dates.

    Return the intercepts, each date's effect on them (T x N), and their residual degrees of
    freedom. The intercept is NaN if the series' dates do not determine it.
    """
    q, mapping = orthonormalize(regressors)
    observed = ~np.isnan(returns)
    projection = project(q, observed)
    y = np.where(observed, returns, 0.0)
    to_intercept = np.tile(mapping[0], (y.shape[1], 1))
    to_intercept[projection.incomplete] = projection.inverses @ mapping[0]
    counts = observed.sum(axis=0)
    resid = projection.residuals(y)
    free = counts - q.shape[1]
    resid *= squares(resid) > 1e-20 * squares(y)  # An exact fit leaves only rounding error.
    effects = q @ to_intercept.T * resid * np.sqrt(counts / np.maximum(free, 1))
    is_known = (projection.coverage > SINGULAR) & (free > 0)
    return np.where(is_known, mapping[0] @ projection.coefficients(y), np.nan), effects, free


def alpha_tests(intercepts: Array, effects: Array, free: Array, lags: int) -> Array:
    """Return rows of (alpha, standard error, p-value, q-value), given the results of `alphas`.

    The q-values are those of Benjamini and Hochberg (1995).
    """
    errors = np.where(np.isnan(intercepts), np.nan, np.sqrt(hac.long_run_squares(effects, lags)))
    ratios = np.abs(intercepts) / np.where(errors > 0, errors, np.nan)
    pvalues = 2 * special.stdtr(hac.bartlett_df(free, lags), -ratios)
    order = np.argsort(pvalues)[: np.sum(~np.isnan(pvalues))]
    bounds = pvalues[order] * len(order) / np.arange(1, len(order) + 1)
    qvalues = pvalues.copy()
    qvalues[order] = np.minimum.accumulate(bounds[::-1])[::-1]
    return np.column_stack([intercepts, errors, pvalues, qvalues])


def grs(returns: Array, x: Array) -> float:
    """Return the statistic of Gibbons, Ross and Shanken (1989), or NaN if it is not defined.

    For N complete series and L traded covariates, it follows F(N, T - N - L) under normality.
    """
    q, mapping = orthonormalize(x)
    nobs, count = returns.shape
    coef = q.T @ returns
    units = np.maximum(np.sqrt(squares(returns)), 1e-300)
    _, sizes, axes = np.linalg.svd((returns - q @ coef) / units, full_matrices=False)
    if sizes[-1] < 1e-8:
        return np.nan
    # mapping[0] @ mapping[0] is (1 + the covariates' squared Sharpe ratio) / T.
    quadratic = np.sum((axes @ (mapping[0] @ coef / units) / sizes) ** 2) / (
        mapping[0] @ mapping[0]
    )
    return float(quadratic * (nobs - count - q.shape[1] + 1) / count)


def look_centred(returns: Array) -> bool:
    """Tell whether every column's mean is within half a standard error of zero."""
    counts = np.sum(~np.isnan(returns), axis=0)
    sums = np.nansum(returns, axis=0)
    return bool(np.all(sums**2 <= 0.25 * (np.nansum(returns**2, axis=0) - sums**2 / counts)))
