"""The Student-t distribution of the noise: the cells' weights and the degrees of freedom nu.

`errors` holds e, a cell's expected squared residual divided by its series' sigma^2.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from afm_sm.core.linalg import TINY, Array

MIN_DF = 1.5
MAX_DF = 500.0
"""The range of an estimated nu. At the upper end, the noise is practically normal."""
_CHUNK = 2**15
"""Temporary arrays of this size stay in the cache."""
_PRODUCT_LENGTH = 32
"""The number of cells that share one logarithm."""
_MAX_STEP = 0.2
"""The cap on a Newton step in 1 / nu, whose whole range is about 0.67."""
_SAFE_STEP = 0.05
"""A step in 1 / nu up to this length is taken without checking the likelihood."""
_GUESS_QUANTILES = 100
"""The first guess fits this many evenly spaced quantiles of the errors."""
_GUESS_DFS = (MIN_DF, 2, 2.5, 3, 4, 5, 7, 10, 20, MAX_DF)
"""The grid of nu for the first guess, roughly even in 1 / nu."""
_GUESS_SHIFTS = np.arange(-2.4, 0.4, 0.15)
"""The grid of shifts in log sigma^2, which multiply sigma^2 by 0.09 to 1.35. Most are negative,
because a Student-t scale is smaller than a standard deviation."""


def weights(errors: Array, df: float, out: Array) -> Array:
    """Return (nu + 1) / (nu + e) in `out`, which may be `errors` itself."""
    if math.isinf(df):
        out.fill(1.0)
        return out
    np.add(errors, df, out=out)
    return np.divide(df + 1, out, out=out)


def slopes(errors: Array, weights: Array, df: float) -> Array:
    """Return w (nu - e) / (nu + e), the derivative of w r with respect to the residual r."""
    ratio = errors / df
    return weights * (1 - ratio) / (1 + ratio)


def _sums(errors: Sequence[Array], df: float) -> tuple[float, float, float]:
    """With u = nu / (nu + e), return the sums of -log u, 1 - u and u (1 - u)."""
    logs = 0.0
    tails = 0.0
    cross = 0.0
    for part in errors:
        for start in range(0, part.size, _CHUNK):
            u = part.ravel()[start : start + _CHUNK] + df
            np.divide(df, u, out=u)
            logs -= _sum_of_logs(u)
            total = float(u.sum())
            tails = tails + u.size - total
            cross = cross + total - float(u @ u)
    return logs, tails, cross


def _sum_of_logs(u: Array) -> float:
    """Return sum(log u). Logarithms are slow, so take them of products that do not underflow."""
    whole = u.size - u.size % _PRODUCT_LENGTH
    products = u[:whole].reshape(_PRODUCT_LENGTH, -1).prod(axis=0)
    products = np.append(products, u[whole:])
    if products.min() > TINY:
        return float(np.log(products).sum())
    return float(np.log(u).sum())


def _log_likelihood(logs: float, count: int, df: float) -> float:
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi * df) / 2
    return count * constant - (df + 1) / 2 * logs


def log_likelihood(errors: Sequence[Array], count: int, df: float) -> float:
    """Return the log-likelihood of `count` observed cells of scale 1. Missing cells hold zero."""
    if math.isinf(df):
        total = sum(float(part.sum()) for part in errors)
        return -(count * math.log(2 * math.pi) + total) / 2
    logs, _, _ = _sums(errors, df)
    return _log_likelihood(logs, count, df)


def improve_df(errors: Sequence[Array], count: int, df: float) -> tuple[float, float]:
    """Take a Newton step in 1 / nu. Return the new nu, and the log-likelihood at the old nu."""
    logs, tails, cross = _sums(errors, df)
    value = _log_likelihood(logs, count, df)
    half = df / 2
    gammas = special.digamma(half + 0.5) - special.digamma(half)
    trigammas = special.zeta(2, half + 0.5) - special.zeta(2, half)
    # The log-likelihood's first two derivatives in nu, and then in 1 / nu by the chain rule.
    slope_in_df = (count * (gammas - 1 / df) - logs + (df + 1) / df * tails) / 2
    curve_of_constant = count * (trigammas / 2 + df**-2)
    curve_of_cells = ((df - 1) * tails - (df + 1) * cross) / df**2
    curve_in_df = (curve_of_constant + curve_of_cells) / 2
    slope = -(df**2) * slope_in_df
    curve = df**4 * curve_in_df + 2 * df**3 * slope_in_df
    step = -slope / curve if curve < 0 else np.sign(slope)
    step = min(max(step, -_MAX_STEP), _MAX_STEP)
    while True:
        inverse = min(max(1 / df + step, 1 / MAX_DF), 1 / MIN_DF)
        new = 1 / float(inverse)
        # A short Newton step is safe. A long one may overshoot, so check the likelihood.
        is_long = abs(1 / new - 1 / df) > _SAFE_STEP
        if not is_long or log_likelihood(errors, count, new) >= value:
            return new, value
        step /= 2


def first_guess(errors: Array, df: float | None) -> tuple[float, float]:
    """Return the nu (`df`, if given) and the shift in log sigma^2 that fit `errors` best.

    Each depends on the other, so EM would take several sweeps to find them. A grid search is used.
    """
    edges_and_midpoints = np.linspace(0, len(errors) - 1, 2 * _GUESS_QUANTILES + 1)
    midpoints = edges_and_midpoints[1::2].astype(int)
    sample = np.sort(errors)[midpoints]
    dfs = np.array(_GUESS_DFS if df is None else [df])
    dfs = np.minimum(dfs, MAX_DF)[:, None]
    # The grid has a row for each nu and a column for each shift.
    multipliers = np.exp(-_GUESS_SHIFTS) / dfs
    logs = np.log1p(multipliers[:, :, None] * sample).mean(axis=2)
    constants = special.gammaln((dfs + 1) / 2) - special.gammaln(dfs / 2) - np.log(dfs) / 2
    log_likelihoods = constants - (dfs + 1) / 2 * logs - _GUESS_SHIFTS / 2
    row, column = np.unravel_index(np.argmax(log_likelihoods), log_likelihoods.shape)
    if df is None:
        df = float(dfs[row, 0])
    return df, float(_GUESS_SHIFTS[column])
