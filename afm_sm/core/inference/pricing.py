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
from afm_sm.core.linalg import COLLINEAR, ROUNDING, Array, orthonormalize, squares
from afm_sm.core.projection import SINGULAR, project

_EXACT_FIT = 1e-20
"""Residuals are rounding error if their sum of squares is at most this share of the series' own."""
_CENTRED = 0.5
"""A mean within this many standard errors of zero looks as if it had been removed."""
_TINY = 1e-300
"""A floor that prevents a division by zero."""


def portfolio_returns(returns: Array, loadings: Array, weights: Array) -> Array:
    """Return the T x K coefficients F_t of a weighted regression on the observed series' loadings.

    A date gets NaN if its observed series carry too little information on some factor.
    """
    root = np.sqrt(weights)
    observed = ~np.isnan(returns.T)
    q, r = np.linalg.qr(loadings * root[:, None])
    projection = project(q, observed)
    weighted = np.where(observed, returns.T, 0.0) * root[:, None]
    coef = projection.coefficients(weighted)
    portfolios = np.linalg.solve(r, coef)
    return np.where(projection.coverage >= MIN_COVERAGE, portfolios, np.nan).T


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
    influence = (z * (v @ pi)[:, None] + explained) / nobs
    covariance = hac.long_run_covariance(influence, lags)
    rsquared = 1 - squares(z) / squares(x)
    free = nobs - k - 1
    effects = z[:, :, None] * (v[:, None, :] / np.sqrt(nobs * free))
    df = hac.bartlett_df(free, lags)
    _, pvalues = hac.hotelling_test(eta.T, effects, lags, df)
    is_spanned = rsquared > 1 - ROUNDING
    pvalues = np.where(is_spanned, 0.0, pvalues)
    sharpe_ratio = float(np.linalg.norm(pi))
    return Premia(pi @ eta, covariance, rsquared, pvalues, sharpe_ratio)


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
    resid[:, squares(resid) <= _EXACT_FIT * squares(y)] = 0.0
    df_correction = np.sqrt(counts / np.maximum(free, 1))
    effects = q @ to_intercept.T * resid * df_correction
    intercepts = mapping[0] @ projection.coefficients(y)
    is_known = (projection.coverage > SINGULAR) & (free > 0)
    return np.where(is_known, intercepts, np.nan), effects, free


def alpha_tests(intercepts: Array, effects: Array, free: Array, lags: int) -> Array:
    """Return rows of (alpha, standard error, p-value, q-value), given the results of `alphas`.

    The p-values come from Student's t, with the degrees of freedom of a Bartlett variance.
    """
    errors = np.sqrt(hac.long_run_squares(effects, lags))
    errors[np.isnan(intercepts)] = np.nan
    ratios = np.abs(intercepts) / np.where(errors > 0, errors, np.nan)
    df = hac.bartlett_df(free, lags)
    pvalues = 2 * special.stdtr(df, -ratios)
    return np.column_stack([intercepts, errors, pvalues, _qvalues(pvalues)])


def _qvalues(pvalues: Array) -> Array:
    """Return the q-values of Benjamini and Hochberg (1995). A NaN does not count as a test."""
    count = np.count_nonzero(~np.isnan(pvalues))
    order = np.argsort(pvalues)[:count]  # NaN is sorted last.
    ranks = np.arange(1, count + 1)
    bounds = pvalues[order] * count / ranks
    qvalues = pvalues.copy()
    qvalues[order] = np.minimum.accumulate(bounds[::-1])[::-1]
    return qvalues


def grs(returns: Array, x: Array) -> float:
    """Return the statistic of Gibbons, Ross and Shanken (1989), or NaN if it is not defined.

    For N complete series and L traded covariates, it follows F(N, T - N - L) under normality.
    """
    q, mapping = orthonormalize(x)
    nobs, count = returns.shape
    coef = q.T @ returns
    units = np.maximum(np.sqrt(squares(returns)), _TINY)
    resid = (returns - q @ coef) / units
    _, sizes, axes = np.linalg.svd(resid, full_matrices=False)
    if sizes[-1] < COLLINEAR:
        return np.nan
    intercepts = mapping[0] @ coef / units
    whitened = axes @ intercepts / sizes
    variance_ratio = mapping[0] @ mapping[0]  # (1 + the covariates' squared Sharpe ratio) / T.
    quadratic = np.sum(whitened**2) / variance_ratio
    df_denom = nobs - count - q.shape[1] + 1
    return float(quadratic * df_denom / count)


def look_centred(returns: Array) -> bool:
    """Tell whether every column's mean is within half a standard error of zero."""
    counts = np.sum(~np.isnan(returns), axis=0)
    sums = np.nansum(returns, axis=0)
    centred_squares = np.nansum(returns**2, axis=0) - sums**2 / counts
    # A mean's squared t statistic is sums^2 / centred_squares.
    return bool(np.all(sums**2 <= _CENTRED**2 * centred_squares))
