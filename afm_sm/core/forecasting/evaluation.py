"""Tests of out-of-sample forecasts. The arrays given here hold no NaN."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from afm_sm.core.hac import long_run_squares
from afm_sm.core.linalg import Array


def oos_rsquared(actual: Array, forecast: Array, benchmark: Array) -> float:
    """Return 1 - MSE / the benchmark's MSE."""
    total = np.sum((actual - benchmark) ** 2)
    return float(1 - np.sum((actual - forecast) ** 2) / total) if total else math.nan


def clark_west(actual: Array, forecast: Array, benchmark: Array, lags: int) -> tuple[float, float]:
    """Return the statistic and its one-sided normal p-value (Clark and West 2007).

    The adjusted gain (z - b)^2 - (z - f)^2 + (b - f)^2 equals 2 (z - b) (f - b).
    """
    statistic = _studentized_mean(2 * (actual - benchmark) * (forecast - benchmark), lags)
    return statistic, float(special.ndtr(-statistic))


def diebold_mariano(
    actual: Array, first: Array, second: Array, horizon: int, lags: int
) -> tuple[float, float]:
    """Return the statistic, negative if `first` errs less, and its two-sided t p-value.

    It has the correction of Harvey, Leybourne and Newbold (1997). Forecasts that agree up to
    rounding give 0 and 1.
    """
    nobs = len(actual)
    if np.abs(first - second).max() <= 1e-10 * np.abs(actual - first).max():
        return 0.0, 1.0
    statistic = _studentized_mean((actual - first) ** 2 - (actual - second) ** 2, lags)
    statistic *= math.sqrt((nobs - horizon) * (nobs - horizon + 1)) / nobs
    return statistic, float(2 * special.stdtr(nobs - 1, -abs(statistic)))


def _studentized_mean(values: Array, lags: int) -> float:
    mean = float(values.mean())
    error = math.sqrt(long_run_squares(values - mean, lags)) / len(values)
    if error == 0:
        return math.copysign(math.inf, mean) if mean else 0.0
    return mean / error
