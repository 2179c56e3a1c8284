"""Scores and tests of out-of-sample forecasts. Inputs have one value per date, and no NaN."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from afm_sm.core import hac
from afm_sm.core.linalg import Array

SAME_FORECAST = 1e-10
"""Two forecasts that differ by less than this fraction of the largest error differ by rounding."""
MOST_DOMINANT_DATES = 5
DATES_PER_DOMINANT_DATE = 20
"""Dates count as dominant only if they are few: at most five, and at most one date in twenty."""


def accuracy(actual: Array, forecast: Array, benchmark: Array) -> tuple[float, float, float]:
    """Return the forecast's MSE, the benchmark's MSE, and the out-of-sample R2, 1 - their ratio."""
    own = np.sum((actual - forecast) ** 2)
    total = np.sum((actual - benchmark) ** 2)
    rsquared = 1 - own / total if total else math.nan
    return own / len(actual), total / len(actual), rsquared


@dataclass(frozen=True)
class Variance:
    """The estimator of a mean's variance: Bartlett with `lags`, or cosine if `lags` is None."""

    horizon: int
    lags: int | None

    def studentize(self, values: Array) -> tuple[float, float]:
        """Return the t-statistic of the mean, and its degrees of freedom (inf for Bartlett)."""
        mean = float(values.mean())
        centred = values - values.mean()
        df = math.inf
        if self.lags is None:
            df = hac.cosine_count(len(values), self.horizon)
            variance = hac.cosine_covariance(centred[:, None], df)[0, 0]
        else:
            variance = hac.long_run_squares(centred, self.lags)
        error = math.sqrt(variance) / len(values)
        if error:
            return mean / error, df
        if mean:
            return math.copysign(math.inf, mean), df
        return 0.0, df


def clark_west(
    actual: Array, forecast: Array, benchmark: Array, variance: Variance
) -> tuple[float, float]:
    """Return the Clark and West (2007) statistic and its one-sided p-value.

    With outcome z, forecast f and benchmark b, it is the t-statistic of the mean of:

        (z - b)^2 - (z - f)^2 + (b - f)^2 = 2 (z - b) (f - b)
    """
    statistic, df = variance.studentize(2 * (actual - benchmark) * (forecast - benchmark))
    if math.isinf(df):
        return statistic, float(special.ndtr(-statistic))
    return statistic, float(special.stdtr(df, -statistic))


def diebold_mariano(
    actual: Array, first: Array, second: Array, variance: Variance
) -> tuple[float, float]:
    """Return the statistic, negative if `first` is more accurate, and its two-sided t p-value.

    With a Bartlett variance, the correction of Harvey, Leybourne and Newbold (1997) is applied.
    Forecasts that agree up to rounding give a statistic of 0 and a p-value of 1.
    """
    nobs = len(actual)
    horizon = variance.horizon
    if np.abs(first - second).max() <= SAME_FORECAST * np.abs(actual - first).max():
        return 0.0, 1.0
    statistic, df = variance.studentize((actual - first) ** 2 - (actual - second) ** 2)
    if math.isinf(df):
        statistic = statistic * math.sqrt((nobs - horizon) * (nobs - horizon + 1)) / nobs
        df = nobs - 1
    return statistic, float(2 * special.stdtr(df, -abs(statistic)))


def dominant_dates(errors: Array) -> tuple[Array, float]:
    """Return the fewest rows that hold over half of the sum of squared errors, and their share.

    Return no rows if more than five rows, or more than 5% of all rows, are needed. NaN is ignored.
    """
    squares = np.nan_to_num(errors**2)
    most = min(MOST_DOMINANT_DATES, int(np.count_nonzero(squares)) // DATES_PER_DOMINANT_DATE)
    largest = np.argsort(-squares)[:most]
    shares = np.cumsum(squares[largest]) / squares.sum()
    if not np.any(shares > 0.5):
        return largest[:0], 0.0
    count = 1 + int(np.argmax(shares > 0.5))
    return np.sort(largest[:count]), float(shares[count - 1])
