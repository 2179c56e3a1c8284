"""The random processes from which the simulation designs are built."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from afm_sm._arrays import Floats

DISTRIBUTIONS = ("normal", "lognormal", "t")
_LOG_SD = 1.2
_BURN_IN = 200


def innovations(
    rng: np.random.Generator, distribution: str, df: float, shape: tuple[int, ...]
) -> Floats:
    """Draw independent values, standardised to mean zero and variance one.

    They are normal, Student's t, or the paper's lognormal exp(1 + 1.2 zeta) with normal zeta.
    """
    if distribution == "t":
        return rng.standard_t(df, shape) * math.sqrt((df - 2) / df)
    normal = rng.standard_normal(shape)
    if distribution == "normal":
        return normal
    return (np.exp(_LOG_SD * normal - _LOG_SD**2 / 2) - 1) / math.sqrt(math.expm1(_LOG_SD**2))


def autoregression(shocks: Floats, rho: float) -> Floats:
    """Turn independent shocks into an AR(1) along the first axis, keeping their variance."""
    values = shocks.copy()
    for t in range(1, len(values) if rho else 0):
        values[t] = rho * values[t - 1] + math.sqrt(1 - rho**2) * shocks[t]
    return values


def vector_autoregression(
    rng: np.random.Generator, nobs: int, k_series: int, root: float
) -> Floats:
    """Draw the paper's VAR(1), `nobs` x `k_series`, with each series scaled to variance one.

    The coefficient matrix is rescaled so that its largest root is `root`.
    """
    if not root:
        return rng.standard_normal((nobs, k_series))
    matrix = linalg.toeplitz(np.append(0.5, 0.4 ** np.arange(1, k_series)))
    matrix *= root / np.linalg.eigvalsh(matrix)[-1]
    values = rng.standard_normal((nobs + _BURN_IN, k_series))
    for t in range(1, len(values)):
        values[t] += matrix @ values[t - 1]
    variance = linalg.solve_discrete_lyapunov(matrix, np.eye(k_series))
    return values[_BURN_IN:] / np.sqrt(np.diag(variance))


def common_volatility(rng: np.random.Generator, nobs: int, log_sd: float) -> Floats:
    """Draw T x 1 volatilities with mean square one.

    Their logarithm is an AR(1) with coefficient 0.9 and standard deviation `log_sd`.
    """
    return np.exp(log_sd * autoregression(rng.standard_normal((nobs, 1)), 0.9) - log_sd**2)
