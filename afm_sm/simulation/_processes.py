"""The random processes that the designs are made of. Each has mean zero and variance one."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from afm_sm._arrays import Floats

LAWS = ("normal", "lognormal", "t")
_LOG_SD = 1.2
_BURN_IN = 200


def innovations(rng: np.random.Generator, law: str, df: float, shape: tuple[int, ...]) -> Floats:
    """Draw independent values: normal, the paper's exp(1 + 1.2 zeta), or Student's t."""
    if law == "t":
        return rng.standard_t(df, shape) * math.sqrt((df - 2) / df)
    normal = rng.standard_normal(shape)
    if law == "normal":
        return normal
    return (np.exp(_LOG_SD * normal - _LOG_SD**2 / 2) - 1) / math.sqrt(math.expm1(_LOG_SD**2))


def autoregression(shocks: Floats, rho: float) -> Floats:
    """Turn independent shocks into an AR(1) with their variance, along the first axis."""
    values = shocks.copy()
    for t in range(1, len(values) if rho else 0):
        values[t] = rho * values[t - 1] + math.sqrt(1 - rho**2) * shocks[t]
    return values


def vector_autoregression(rng: np.random.Generator, nobs: int, width: int, root: float) -> Floats:
    """Draw the paper's VAR(1), with its matrix rescaled so that its largest root is `root`."""
    if not root:
        return rng.standard_normal((nobs, width))
    matrix = linalg.toeplitz(np.append(0.5, 0.4 ** np.arange(1, width)))
    matrix *= root / np.linalg.eigvalsh(matrix)[-1]
    values = rng.standard_normal((nobs + _BURN_IN, width))
    for t in range(1, len(values)):
        values[t] += matrix @ values[t - 1]
    variance = linalg.solve_discrete_lyapunov(matrix, np.eye(width))
    return values[_BURN_IN:] / np.sqrt(np.diag(variance))


def common_volatility(rng: np.random.Generator, nobs: int, spread: float) -> Floats:
    """Draw a scale for each date, whose logarithm is an AR(0.9) with this standard deviation."""
    return np.exp(spread * autoregression(rng.standard_normal((nobs, 1)), 0.9) - spread**2)
