"""Risk premia by three passes (Giglio and Xiu 2021), alphas, and tests of spanning.

1. Estimate the loadings of the excess returns. This module takes them as given.
2. Regress each date's returns on the loadings. The coefficients F_t are returns of portfolios.
   Their mean is pi, and v_t = F_t - pi has covariance S.
3. Regress a covariate on a constant and v_t, with slopes eta and residuals z_t. Its premium is
   eta' pi, and date t adds (z_t v_t' S^-1 pi + eta' v_t) / T to the premium's error.

With a zero-beta rate, each date's returns are also regressed on a constant and the loadings. The
rate is the mean constant. The slopes G_t give pi = mean(G), and eta' (G_t - pi) takes the place of
eta' v_t in the error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from afm_sm.core import hac
from afm_sm.core.estimation.scores import MIN_COVERAGE
from afm_sm.core.linalg import (
    COLLINEAR,
    ROUNDING,
    TINY,
    Array,
    orthonormalize,
    squares,
    weighted_grams,
)
from afm_sm.core.projection import SINGULAR, patterns, project, pseudo_inverses
from afm_sm.core.reliability import MIN_NOISE_SHARE, reliability

_EXACT_FIT = 1e-20
"""Residuals are rounding error if their sum of squares is at most this share of the series' own."""
_CENTRED = 0.5
"""A mean within this many standard errors of zero looks as if it had been removed."""
_GROSS_RATIO = 1.5
"""An excess return's mean is far below this many standard deviations, even over several years. A
gross return's is about 4 over a year, and 15 over a month."""
_GROSS_ERRORS = 3
"""The ratio must exceed its limit by this many standard errors, since a series may be short."""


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
    reliability: Array | None = None
    """About the factor by which the series' noise shrinks each premium. This field and the next are
    None in results saved before format 4."""
    gap_errors: Array | None = None
    """The standard errors of each covariate's mean less its premium."""


@dataclass(frozen=True)
class Axes:
    """The factors' principal axes, and the reliability of the factor on each."""

    mapping: Array
    """K x K: turns the centred portfolios into uncorrelated factors of variance one."""
    reliability: Array


def principal_axes(returns: Array, loadings: Array, weights: Array, portfolios: Array) -> Axes:
    """Measure each factor's reliability. The arguments are those of `portfolio_returns`.

    The error in the loadings comes from each series' regression on the factors, and the error in
    the scores from each date's regression on the loadings, both over the observed cells.
    """
    nobs, k = portfolios.shape
    root = np.sqrt(weights)
    observed = ~np.isnan(returns)
    counts = observed.sum(axis=0)
    # Take the basis in which the loadings are orthonormal and the factors are uncorrelated. A
    # series counts in proportion to its number of dates.
    shares = counts / nobs
    _, triangle = np.linalg.qr(loadings * (root * np.sqrt(shares))[:, None])
    centred = portfolios - portfolios.mean(axis=0)
    _, lengths, rotation = np.linalg.svd(centred @ triangle.T, full_matrices=False)
    to_axes = triangle.T @ rotation.T
    on_axes = (loadings * root[:, None]) @ np.linalg.inv(to_axes).T
    variances = lengths**2 / nobs

    # Regress each series on a constant and the factors, which are scaled to length one.
    q = np.column_stack([np.full(nobs, nobs**-0.5), centred @ to_axes / lengths])
    projection = project(q, observed)
    y = np.where(observed, returns, 0.0) * root
    slopes = projection.coefficients(y)[1:].T
    inverse_diagonals = np.ones((len(counts), k))
    inverse_diagonals[projection.incomplete] = np.einsum("ijj->ij", projection.inverses)[:, 1:]
    is_determined = (projection.coverage > SINGULAR) & (counts > k + 1)

    # A series' own noise is partly in the factors, by its leverage in the dates' regressions.
    # Dates with the same series observed share one regression.
    examples, pattern_of = patterns(observed.T)
    present = observed[examples].T
    k_dates = np.bincount(pattern_of)
    inverses = pseudo_inverses(weighted_grams(on_axes, present))[0]
    summed = ((present * k_dates) @ inverses.reshape(len(inverses), -1)).reshape(-1, k, k)
    leverage = np.einsum("ij,ijk,ik->i", on_axes, summed, on_axes) / np.maximum(counts, 1)
    noise = squares(projection.residuals(y)) / np.maximum(counts - k - 1, 1)
    noise /= np.maximum(1 - leverage, MIN_NOISE_SHARE)

    used = np.where(is_determined, counts, 0)
    loading_error = (used * noise) @ inverse_diagonals / np.maximum(used @ slopes**2, TINY)
    middles = weighted_grams(on_axes, present * noise[:, None])
    score_error = (
        k_dates @ np.einsum("tij,tji->ti", inverses @ middles, inverses) / nobs / variances
    )
    return Axes(to_axes / np.sqrt(variances), reliability(loading_error, score_error))


def highest_sharpe_ratio(portfolios: Array) -> float:
    """Return sqrt(pi' S^-1 pi), the highest Sharpe ratio of any mix of the portfolios."""
    _, mapping = orthonormalize(portfolios)
    standardized = portfolios.mean(axis=0) @ mapping[1:, 1:] * len(portfolios) ** 0.5
    return float(np.linalg.norm(standardized))


def premia(
    portfolios: Array, prices: Array, axes: Axes, x: Array, lags: int, sharpe_ratio: float
) -> Premia:
    """Run the third pass for the T x d covariates `x`.

    `prices` are the T x K slopes G_t, which equal the `portfolios` without a zero-beta rate.
    """
    nobs, k = portfolios.shape
    x = x - x.mean(axis=0)
    # The results do not depend on the factors' basis, so take the principal axes, where S = I.
    v = (portfolios - portfolios.mean(axis=0)) @ axes.mapping
    slopes = prices @ axes.mapping
    pi = slopes.mean(axis=0)
    eta = v.T @ x / nobs
    z = x - v @ eta
    influence = (z * (v @ pi)[:, None] + (slopes - pi) @ eta) / nobs
    covariance = hac.long_run_covariance(influence, lags)
    gap_errors = np.sqrt(hac.long_run_squares(x / nobs - influence, lags))
    by_covariate = axes.reliability @ eta**2 / np.maximum(squares(eta), TINY)
    rsquared = 1 - squares(z) / squares(x)
    free = nobs - k - 1
    effects = z[:, :, None] * (v[:, None, :] / np.sqrt(nobs * free))
    df = hac.bartlett_df(free, lags)
    _, pvalues = hac.hotelling_test(eta.T, effects, lags, df)
    is_spanned = rsquared > 1 - ROUNDING
    pvalues = np.where(is_spanned, 0.0, pvalues)
    return Premia(pi @ eta, covariance, rsquared, pvalues, sharpe_ratio, by_covariate, gap_errors)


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
    units = np.maximum(np.sqrt(squares(returns)), TINY)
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


def moments(returns: Array) -> tuple[Array, Array, Array]:
    """Return each column's number of values, mean and standard deviation."""
    observed = ~np.isnan(returns)
    values = np.where(observed, returns, 0.0)
    counts = observed.sum(axis=0)
    means = values.sum(axis=0) / counts
    variances = np.maximum(squares(values) / counts - means**2, 0.0)
    return counts, means, np.sqrt(variances)


def look_centred(counts: Array, means: Array, spreads: Array) -> bool:
    """Tell whether every column's mean is within half a standard error of zero."""
    return bool(np.all(np.abs(means) * np.sqrt(counts) <= _CENTRED * spreads))


def look_gross(counts: Array, means: Array, spreads: Array) -> Array:
    """Flag the columns whose mean is too large, beside their spread, for an excess return."""
    # The standard error of a normal sample's mean over its standard deviation (Lo 2002).
    errors = np.sqrt((1 + _GROSS_RATIO**2 / 2) / counts)
    varies = spreads**2 > ROUNDING * means**2
    return varies & (means > (_GROSS_RATIO + _GROSS_ERRORS * errors) * spreads)
