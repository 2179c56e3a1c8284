"""The Student-t distribution of the noise: the cells' weights and the degrees of freedom nu.

`errors` holds e, a cell's expected squared residual divided by its series' sigma^2.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from afm_sm.core.linalg import Array

MIN_DF = 1.5
MAX_DF = 500.0
_CHUNK = 2**15
"""Temporary arrays of this size stay in the cache."""


def weights(errors: Array, df: float, out: Array) -> Array:
    """Return (nu + 1) / (nu + e) in `out`, which may be `errors` itself."""
    if math.isinf(df):
        out.fill(1.0)
        return out
    return np.divide(df + 1, np.add(errors, df, out=out), out=out)


def slopes(errors: Array, weights: Array, df: float) -> Array:
    """Return w (nu - e) / (nu + e), the derivative of w r with respect to the residual r."""
    ratio = errors / df
    return weights * (1 - ratio) / (1 + ratio)


def _sums(errors: Sequence[Array], df: float) -> tuple[float, float, float]:
    """With u = nu / (nu + e), return the sums of -log u, 1 - u and u (1 - u)."""
    logs = tails = cross = 0.0
    for part in errors:
        for start in range(0, part.size, _CHUNK):
            u = part.ravel()[start : start + _CHUNK] + df
            np.divide(df, u, out=u)
            # Logarithms are expensive, so take one for each product of 32, unless that underflows.
            whole = u.size - u.size % 32
            products = np.append(u[:whole].reshape(32, -1).prod(axis=0), u[whole:])
            logs -= float(np.log(products if products.min() > 1e-300 else u).sum())
            total = float(u.sum())
            tails = tails + u.size - total
            cross = cross + total - float(u @ u)
    return logs, tails, cross


def _log_likelihood(logs: float, count: int, df: float) -> float:
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi * df) / 2
    return count * constant - (df + 1) / 2 * logs


def log_likelihood(errors: Sequence[Array], count: int, df: float) -> float:
    """Return the log-likelihood of `count` observed cells of scale 1. Missing cells hold zero."""
    if math.isinf(df):
        return -(count * math.log(2 * math.pi) + sum(float(e.sum()) for e in errors)) / 2
    return _log_likelihood(_sums(errors, df)[0], count, df)


def improve_df(errors: Sequence[Array], count: int, df: float) -> tuple[float, float]:
    """Take a Newton step in 1 / nu. Return the new nu, and the log-likelihood at the old nu."""
    logs, tails, cross = _sums(errors, df)
    value = _log_likelihood(logs, count, df)
    half = df / 2
    gammas = special.digamma(half + 0.5) - special.digamma(half)
    trigammas = special.zeta(2, half + 0.5) - special.zeta(2, half)
    slope = (count * (gammas - 1 / df) - logs + (df + 1) / df * tails) / 2
    curve = (count * (trigammas / 2 + df**-2) + ((df - 1) * tails - (df + 1) * cross) / df**2) / 2
    slope, curve = -(df**2) * slope, df**4 * curve + 2 * df**3 * slope
    step = min(max(-slope / curve if curve < 0 else np.sign(slope), -0.2), 0.2)
    while True:
        new = 1 / float(min(max(1 / df + step, 1 / MAX_DF), 1 / MIN_DF))
        # A short Newton step is safe. A long one may overshoot, so check the likelihood.
        if not abs(1 / new - 1 / df) > 0.05 or log_likelihood(errors, count, new) >= value:
            return new, value
        step /= 2


def first_guess(errors: Array, df: float | None) -> tuple[float, float]:
    """Return the nu (`df`, if given) and the shift in log sigma^2 that fit `errors` best.

    Each depends on the other, so EM would take several sweeps to find them. A grid search is used.
    """
    sample = np.sort(errors)[np.linspace(0, len(errors) - 1, 201)[1::2].astype(int)]
    dfs = np.array([1.5, 2, 2.5, 3, 4, 5, 7, 10, 20, MAX_DF] if df is None else [df])
    dfs = np.minimum(dfs, MAX_DF)[:, None]
    shifts = np.arange(-2.4, 0.4, 0.15)
    logs = np.log1p((np.exp(-shifts) / dfs)[:, :, None] * sample).mean(axis=2)
    constants = special.gammaln((dfs + 1) / 2) - special.gammaln(dfs / 2) - np.log(dfs) / 2
    row, column = divmod(int(np.argmax(constants - (dfs + 1) / 2 * logs - shifts / 2)), len(shifts))
    return df or float(dfs[row, 0]), float(shifts[column])
