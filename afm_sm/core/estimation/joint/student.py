"""Student's t as the law of the noise: a cell's weight, and the degrees of freedom.

Throughout, e is a cell's expected squared error over its series' squared scale.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from afm_sm.core.linalg import Array

FEWEST_DF, MOST_DF = 1.5, 500.0


def weights(errors: Array, df: float) -> Array:
    """Return (nu + 1) / (nu + e)."""
    if math.isinf(df):
        return np.ones_like(errors)
    found = errors + df
    return np.divide(df + 1, found, out=found)


def slopes(errors: Array, weights: Array, df: float) -> Array:
    """Return w (nu - e) / (nu + e), the slope of w r in the residual r."""
    ratio = errors / df
    return weights * (1 - ratio) / (1 + ratio)


def _sums(errors: Sequence[Array], df: float) -> Array:
    """With u = nu / (nu + e), return the sums of -log u, 1 - u and u (1 - u)."""
    total = np.zeros(3)
    for part in errors:
        u = part.ravel() + df
        np.divide(df, u, out=u)
        whole = u.size - u.size % 8  # Logarithms are dear, so they are taken of products.
        logs = np.log(u[:whole].reshape(8, -1).prod(axis=0)).sum() + np.log(u[whole:]).sum()
        first = u.sum()
        total += -logs, u.size - first, first - u @ u
    return total


def _log_likelihood(logs: float, count: int, df: float) -> float:
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi * df) / 2
    return count * constant - (df + 1) / 2 * logs


def log_likelihood(errors: Sequence[Array], count: int, df: float) -> float:
    """Return the log density of `count` cells of unit scale. The other cells hold zero."""
    if math.isinf(df):
        return -(count * math.log(2 * math.pi) + sum(float(e.sum()) for e in errors)) / 2
    return _log_likelihood(_sums(errors, df)[0], count, df)


def improve_df(errors: Sequence[Array], count: int, df: float) -> tuple[float, float]:
    """Take a Newton step in 1 / nu. Return the new nu, and the log-likelihood at the old."""
    logs, tails, bends = _sums(errors, df)
    value, half = _log_likelihood(logs, count, df), np.array([(df + 1) / 2, df / 2])
    gammas, trigammas = -np.diff([special.digamma(half), special.zeta(2, half)])[:, 0]
    slope = (count * (gammas - 1 / df) - logs + (df + 1) / df * tails) / 2
    curve = (count * (trigammas / 2 + df**-2) + ((df - 1) * tails - (df + 1) * bends) / df**2) / 2
    slope, curve = -(df**2) * slope, df**4 * curve + 2 * df**3 * slope
    step = np.clip(-slope / curve if curve < 0 else np.sign(slope), -0.2, 0.2)
    while True:
        new = 1 / float(np.clip(1 / df + step, 1 / MOST_DF, 1 / FEWEST_DF))
        # A short step of Newton's is safe; a long one may overshoot.
        if not abs(1 / new - 1 / df) > 0.05 or log_likelihood(errors, count, new) >= value:
            return new, value
        step /= 2


def first_guess(errors: Array, df: float | None) -> tuple[float, float]:
    """Return the nu, unless it is given, and the log of the factor on sigma^2 that suit `errors`.

    The two depend on each other, and sweeps would spend their first several steps on that.
    """
    sample = np.sort(errors)[np.linspace(0, len(errors) - 1, 201)[1::2].astype(int)]
    dfs = np.array([1.5, 2, 2.5, 3, 4, 5, 7, 10, 20, MOST_DF] if df is None else [df])
    dfs, shifts = np.minimum(dfs, MOST_DF)[:, None], np.arange(-2.4, 0.4, 0.15)
    logs = np.log1p((np.exp(-shifts) / dfs)[:, :, None] * sample).mean(axis=2)
    constants = special.gammaln((dfs + 1) / 2) - special.gammaln(dfs / 2) - np.log(dfs) / 2
    row, column = divmod(int(np.argmax(constants - (dfs + 1) / 2 * logs - shifts / 2)), len(shifts))
    return df or float(dfs[row, 0]), float(shifts[column])
