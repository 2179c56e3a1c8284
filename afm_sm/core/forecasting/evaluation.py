"""Tests of out-of-sample forecasts. The arrays given here hold no NaN."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from afm_sm.core import hac
from afm_sm.core.linalg import Array


def oos_rsquared(actual: Array, forecast: Array, benchmark: Array) -> float:
    """Return 1 - MSE / the benchmark's MSE."""
    total = np.sum((actual - benchmark) ** 2)
    return float(1 - np.sum((actual - forecast) ** 2) / total) if total else math.nan


@dataclass(frozen=True)
class Variance:
    """How a mean's variance is estimated: with Bartlett `lags`, or if those are None by cosines."""

    horizon: int
    lags: int | None

    def studentize(self, values: Array) -> tuple[float, float]:
        """Return the t-statistic of the mean, and its degrees of freedom."""
        mean, centred = float(values.mean()), values - values.mean()
        if self.lags is None:
            df = hac.cosine_count(len(values), self.horizon)
            variance = hac.cosine_covariance(centred[:, None], df)[0, 0]
        else:
            variance = hac.long_run_squares(centred, self.lags)
        error = math.sqrt(variance) / len(values)
        statistic = mean / error if error else math.copysign(math.inf, mean) if mean else 0.0
        return statistic, df if self.lags is None else math.inf


def clark_west(
    actual: Array, forecast: Array, benchmark: Array, variance: Variance
) -> tuple[float, float]:
    """Return the statistic and its one-sided p-value (Clark and West 2007).

    The adjusted gain (z - b)^2 - (z - f)^2 + (b - f)^2 equals 2 (z - b) (f - b).
    """
    statistic, df = variance.studentize(2 * (actual - benchmark) * (forecast - benchmark))
    return statistic, float(
        special.ndtr(-statistic) if math.isinf(df) else special.stdtr(df, -statistic)
    )


def diebold_mariano(
    actual: Array, first: Array, second: Array, variance: Variance
) -> tuple[float, float]:
    """Return the statistic, negative if `first` errs less, and its two-sided t p-value.

    The Bartlett form has the correction of Harvey, Leybourne and Newbold (1997). Forecasts that
    agree up to rounding give 0 and 1.
    """
    nobs, horizon = len(actual), variance.horizon
    if np.abs(first - second).max() <= 1e-10 * np.abs(actual - first).max():
        return 0.0, 1.0
    statistic, df = variance.studentize((actual - first) ** 2 - (actual - second) ** 2)
    if math.isinf(df):
        statistic, df = (
            statistic * math.sqrt((nobs - horizon) * (nobs - horizon + 1)) / nobs,
            nobs - 1,
        )
    return statistic, float(2 * special.stdtr(df, -abs(statistic)))


def dominant_dates(errors: Array) -> tuple[Array, float]:
    """Return the rows of the few errors, if any, that make up most of the squares, and their share.

    Few is at most five, and one in twenty. NaN is passed over.
    """
    squares = np.nan_to_num(errors**2)
    order = np.argsort(-squares)[: min(5, int(np.count_nonzero(squares)) // 20)]
    shares = np.cumsum(squares[order]) / max(squares.sum(), 1e-300)
    count = 1 + int(np.argmax(shares > 0.5)) if np.any(shares > 0.5) else 0
    return np.sort(order[:count]), float(shares[count - 1]) if count else 0.0
