"""Outliers: values more than a given number of interquartile ranges from their column's median."""

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import LAST_DIGITS, Array, quantiles

ACTIONS = ("keep", "clip", "missing")
DEFAULT_IQR = 10
"""The rule of McCracken and Ng (2016) for FRED-MD: ten interquartile ranges from the median."""
_MAX_TIED_SHARE = 0.25
"""If more of a column's values equal its median, a quartile may equal the median too."""


@dataclass(frozen=True)
class Fences:
    """The lower and upper outlier limits of each column (Tukey's fences)."""

    low: Array
    high: Array

    def clip(self, values: Array) -> Array:
        """Return a copy in which each outlier is replaced by the nearer limit."""
        return np.clip(values, self.low, self.high)

    def outside(self, values: Array) -> Array:
        return (values < self.low) | (values > self.high)


def fences(values: Array, iqr: float, treated: Array | bool = True) -> Fences:
    """Return the limits: each column's median, plus or minus `iqr` interquartile ranges.

    NaN is ignored. The limits are infinite for a column that `treated` does not flag, or whose
    interquartile range is zero.
    """
    first, median, third = quantiles(values, [0.25, 0.5, 0.75])
    spread = third - first
    varies = spread > LAST_DIGITS * np.abs(median)
    distance = np.where(treated & varies, iqr * spread, np.inf)
    median = np.nan_to_num(median)
    return Fences(median - distance, median + distance)


def regressor_fences(x: Array, iqr: float, treated: Array | bool = True) -> Fences:
    """Return outlier limits, wider for a column that equals its median on over 25% of the dates.

    The quartiles of a term such as max(a, 0) nearly coincide, so its limits are widened to include
    the limits computed from the values that differ from the median.
    """
    tied = x == quantiles(x, [0.5])
    counts = np.sum(~np.isnan(x), axis=0)
    is_censored = tied.sum(axis=0) > _MAX_TIED_SHARE * counts
    untied = np.where(tied & is_censored, np.nan, x)
    plain = fences(x, iqr, treated)
    wide = fences(untied, iqr, treated)
    return Fences(np.minimum(plain.low, wide.low), np.maximum(plain.high, wide.high))


@dataclass(frozen=True)
class Treatment:
    """The outlier limits computed on one sample, to be applied to that sample and to new data."""

    action: str
    series: Fences
    covariates: Fences
    k_cells: int
    """The number of outliers in the sample's panel."""
    k_covariate_cells: int
    """The number of outliers in the sample's covariates."""

    def panel(self, values: Array) -> Array:
        """Return a copy of a panel with its outliers clipped or set to NaN, as `action` says."""
        if self.action == "missing":
            return np.where(self.series.outside(values), np.nan, values)
        return self.series.clip(values)


def learn(values: Array, x: Array, numeric: Array, action: str, iqr: float) -> Treatment | None:
    """Compute the outlier limits of a panel and of the columns of `x` that `numeric` flags.

    Return None if `action` is "keep". Covariates are clipped even if `action` is "missing", because
    a missing covariate would remove its whole date from the sample.
    """
    if action == "keep":
        return None
    series = fences(values, iqr)
    covariates = regressor_fences(x, iqr, numeric)
    k_cells = int(series.outside(values).sum())
    k_covariate_cells = int(covariates.outside(x).sum())
    return Treatment(action, series, covariates, k_cells, k_covariate_cells)
