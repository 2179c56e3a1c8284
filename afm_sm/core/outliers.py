"""Wild cells: those more than some interquartile ranges from their column's median."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array, quantiles

ACTIONS = ("keep", "clip", "missing")
DEFAULT_IQR = 10


@dataclass(frozen=True)
class Fences:
    """The range of each column's ordinary values."""

    low: Array
    high: Array

    def clip(self, values: Array) -> Array:
        """Return a copy with the wild cells on their fence."""
        return np.clip(values, self.low, self.high)

    def outside(self, values: Array) -> Array:
        """Flag the wild cells."""
        return (values < self.low) | (values > self.high)


def fences(values: Array, iqr: float, treated: Array | bool = True) -> Fences:
    """Return each column's median, plus or minus `iqr` interquartile ranges. NaN is passed over.

    A column that is not `treated`, or whose range is zero, has no fences.
    """
    first, median, third = quantiles(values, [0.25, 0.5, 0.75])
    varies = treated & (third - first > 1e-14 * np.abs(median))
    reach, median = np.where(varies, iqr * (third - first), np.inf), np.nan_to_num(median)
    return Fences(median - reach, median + reach)


def regressor_fences(x: Array, iqr: float, treated: Array | bool = True) -> Fences:
    """Return `fences`, widened for a column that sits on its median over a quarter of the time.

    The quartiles of a term such as max(a, 0) all but meet. Its spread is that of its other values.
    """
    tied = x == quantiles(x, [0.5])
    is_censored = 4 * tied.sum(axis=0) > np.sum(~np.isnan(x), axis=0)
    plain, wide = (fences(v, iqr, treated) for v in (x, np.where(tied & is_censored, np.nan, x)))
    return Fences(np.minimum(plain.low, wide.low), np.maximum(plain.high, wide.high))


@dataclass(frozen=True)
class Treatment:
    """What was learnt on one sample, to be done to it and to new data."""

    action: str
    series: Fences
    covariates: Fences
    k_cells: int
    k_covariate_cells: int

    def panel(self, values: Array) -> Array:
        """Return a copy of a panel, with its wild cells clipped or missing."""
        if self.action == "missing":
            return np.where(self.series.outside(values), np.nan, values)
        return self.series.clip(values)


def learn(values: Array, x: Array, numeric: Array, action: str, iqr: float) -> Treatment | None:
    """Return the treatment of a panel and its `numeric` covariates; None to keep them as they are.

    Covariates are clipped under either action, since a missing one would cost its whole date.
    """
    if action == "keep":
        return None
    series, covariates = fences(values, iqr), regressor_fences(x, iqr, numeric)
    counts = int(series.outside(values).sum()), int(covariates.outside(x).sum())
    return Treatment(action, series, covariates, *counts)
