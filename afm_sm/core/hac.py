"""Long-run (HAC) variances of sums, with Bartlett weights or by the cosine estimator."""

from typing import Any

import numpy as np
from scipy import special

from afm_sm.core.linalg import TINY, Array, squares

_MIN_ERROR = 1e-150
"""The floor on a standard error, so that dividing by it twice does not overflow."""
_SINGULAR = 1e-10
"""A correlation matrix with an eigenvalue below this is treated as singular."""
_COSINE_RATE = 0.4
"""Lazarus, Lewis, Stock and Watson (2018) recommend 0.4 n^(2/3) cosines for n observations."""
_LARGEST_BIAS = 0.1
"""The share of a persistent series' long-run variance that the Bartlett weights may lose."""
_PERSISTENT = 0.5
"""Above this first autocorrelation, Newey and West's rule gives too few lags."""
_ROUNDING_MARGIN = 1e-9
"""Added before rounding down, since a whole number may be computed as slightly less."""


def default_lags(nobs: int) -> int:
    """Return Newey and West's rule for the number of lags, floor(4 (T / 100)^(2/9))."""
    return int(4 * (nobs / 100) ** (2 / 9))


def persistent_lags(scores: Array) -> int:
    """Return `default_lags`, or more if a column of the centred T x P `scores` is persistent.

    With m lags, Bartlett weights lose the share 2 r / (1 - r^2) / (m + 1) of the long-run variance
    of an AR(1) (Andrews 1991). Take r as the largest first autocorrelation, and choose m to keep
    that share to a tenth, but at most T / 4. Andrews' own rule minimises the variance's squared
    error, which leaves a bias that is too large for an interval.
    """
    nobs = len(scores)
    products = np.sum(scores[1:] * scores[:-1], axis=0)
    r = np.max(products / np.maximum(squares(scores), TINY), initial=0.0)
    if r <= _PERSISTENT:
        return default_lags(nobs)
    lags = min(2 * r / (1 - r**2) / _LARGEST_BIAS, nobs / 4)
    return max(int(lags), default_lags(nobs))


def overlap_lags(nobs: int, horizon: int) -> int:
    """Return the number of lags for forecast errors that overlap by horizon - 1 dates.

    Bartlett weights shrink the autocovariances, so the lags extend to 1.5 times the horizon.
    """
    lags = max(default_lags(nobs), 3 * horizon // 2)
    return min(lags, nobs - 1)


def bartlett(lags: int) -> Array:
    """Return the Bartlett weights at lags 0 to `lags`, doubled after lag 0 to count both sides."""
    one_sided = 1 - np.arange(1, lags + 1) / (lags + 1)
    return np.append(1.0, 2 * one_sided)


def bartlett_df(df_resid: Any, lags: int) -> Any:
    """Return the degrees of freedom of a Bartlett variance: `df_resid` / sum(weights^2)."""
    doubled = bartlett(lags)[1:]
    squared_weights = 1 + float(np.sum(doubled**2)) / 2  # Over the lags -`lags` to `lags`.
    return np.maximum(df_resid / squared_weights, 1.0)


def long_run_squares(scores: Array, lags: int) -> Array:
    """Return the long-run variance of the sum of the `scores` z_t over their first axis.

    The formula is sum_s sum_t max(1 - |s - t| / (lags + 1), 0) z_s z_t. It equals the sum of the
    squared moving sums divided by lags + 1, so it cannot be negative.
    """
    sums = _moving_sums(scores, lags)
    return np.einsum("t...,t...->...", sums, sums) / (lags + 1)


def long_run_covariance(scores: Array, lags: int) -> Array:
    """Return the P x P long-run covariance of the column sums of the T x P `scores`.

    For T x d x P scores, return d such matrices.
    """
    sums = np.moveaxis(_moving_sums(scores, lags), 0, -2)
    return sums.swapaxes(-1, -2) @ sums / (lags + 1)


def hotelling_test(estimate: Array, influence: Array, lags: int, df: float) -> tuple[Any, Any]:
    """Test that m estimates are all zero, given each date's effect on them (`influence`, T x m).

    Return the statistic W = estimate' V^-1 estimate, with V the Bartlett covariance, and its
    p-value. If V has `df` degrees of freedom, W (df - m + 1) / (df m) follows F(m, df - m + 1).
    Both results are NaN if V is singular or if `df` is at most m. For d tests at once, the
    arguments are d x m and T x d x m.
    """
    count = estimate.shape[-1]
    covariance = long_run_covariance(influence, lags)
    variances = np.einsum("...ii->...i", covariance)
    errors = np.maximum(np.sqrt(variances), _MIN_ERROR)
    correlation = covariance / errors[..., None] / errors[..., None, :]
    values, vectors = np.linalg.eigh(correlation)
    values = np.where((values < _SINGULAR) | (df <= count), np.nan, values)
    rotated = np.einsum("...i,...ij->...j", estimate / errors, vectors)
    statistic = np.sum(rotated**2 / values, axis=-1)
    df_denom = df - count + 1
    fvalue = statistic * df_denom / df / count
    return statistic, special.fdtrc(count, df_denom, fvalue)


def _moving_sums(scores: Array, lags: int) -> Array:
    """Return the T + lags sums of lags + 1 consecutive rows, with zeros beyond both ends."""
    if not lags:
        return scores
    padding = np.zeros((lags, *scores.shape[1:]))
    sums = np.cumsum(np.concatenate([scores, padding]), axis=0)
    sums[lags + 1 :] -= sums[: -lags - 1].copy()
    return sums


def cosine_count(nobs: int, horizon: int) -> int:
    """Return B = min(0.4 n^(2/3), n / 2h), the number of cosines for n errors at horizon h."""
    count = min(_COSINE_RATE * nobs ** (2 / 3), nobs / (2 * horizon))
    return max(1, int(count + _ROUNDING_MARGIN))


def cosine_covariance(scores: Array, count: int) -> Array:
    """Return the covariance of the column sums, from the `count` lowest-frequency cosines.

    This is the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018). A sum
    divided by its standard error then follows Student's t with `count` degrees of freedom.
    """
    times = (np.arange(len(scores)) + 0.5) / len(scores)
    frequencies = np.arange(1, count + 1)
    cosines = np.cos(np.pi * np.outer(frequencies, times))
    waves = cosines @ scores
    return 2 * (waves.T @ waves) / count
