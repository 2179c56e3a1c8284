"""The bridge equation: the regression of a target on the smoothed factors of its own period.

    z = a + b' sum_j c_j f_t-j + e

Here t is the last time of the target's period, and the weights c aggregate the factors to the
target's frequency. Each period has the weight 1 / v, with the panel's volatility v averaged in the
same way. The nowcast's variance is the smoother's variance of the fitted value, plus the weighted
mean of the squared leave-one-out residuals.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core import hac
from afm_sm.core.dynamics.smoother import Smoothed
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array, independent_columns, is_constant, squares
from afm_sm.core.volatility import Volatility
from afm_sm.exceptions import InputError

AGGREGATES: dict[str, Callable[[int], Array]] = {
    # For a quarter, 1, 2, 3, 2, 1 (Mariano and Murasawa 2003).
    "growth": lambda length: np.convolve(np.ones(length), np.ones(length)),
    "mean": lambda length: np.full(length, 1 / length),
    "last": lambda length: np.ones(1),
}
"""For each kind of target, the weights c given the length of its period, oldest first."""
_MIN_DF_RESID = 2
"""The fewest residual degrees of freedom, so that the fit without any one period keeps one."""
_LEVERAGE_GAP = 1e-8
"""The floor on 1 - leverage. It prevents division by zero for a period that is fitted exactly."""


@dataclass(frozen=True)
class Bridge:
    """A fitted bridge equation, with its n training periods."""

    aggregation: Array
    """The weights c, oldest first."""
    coef: Array
    """a, then the K slopes b."""
    covariance: Array
    """The HAC covariance of `coef`, which treats the smoothed factors as data."""
    noise_variance: float
    times: Array
    """The last time of each training period."""
    z: Array
    fitted: Array

    def predict(self, smoothed: Smoothed, times: Array) -> Array:
        """Return the target's expected value in the periods that end at `times`."""
        regressors = _aggregate(smoothed, times, self.aggregation)
        return self.coef[0] + regressors @ self.coef[1:]

    def combinations(self, smoothed: Smoothed, times: Array) -> Array:
        """Return the coefficients of m predictions on the K factors at all n times, m x n x K."""
        found = np.zeros((len(times), *smoothed.mean.shape))
        within_period = np.outer(self.aggregation, self.coef[1:])
        for weights, time in zip(found, times, strict=True):
            stop = time - smoothed.first + 1
            weights[stop - len(self.aggregation) : stop] = within_period
        return found

    def uncertainty(self, smoothed: Smoothed, times: Array) -> tuple[Array, Array]:
        """Return m predictions' covariances with the factors, m x n x K, and standard errors."""
        combinations = self.combinations(smoothed, times)
        gains = smoothed.covariance_with(combinations)
        fitted_variance = np.sum(gains * combinations, axis=(1, 2))
        return gains, np.sqrt(fitted_variance + self.noise_variance)


def _aggregate(smoothed: Smoothed, times: Array, aggregation: Array) -> Array:
    """Return sum_j c_j f_t-j for each t in `times`, or NaN if a lag is before the panel starts."""
    offsets = np.arange(1 - len(aggregation), 1)
    return aggregation @ smoothed.at(times[:, None] + offsets)


def fit(
    smoothed: Smoothed, target: KeyedValues, aggregation: Array, volatility: Volatility
) -> Bridge:
    """Fit the bridge equation. `target` is keyed by the last time of its periods, oldest first.

    A period is left out if its target is missing, if it starts before the panel, or if the panel
    has no data in it.
    """
    regressors = _aggregate(smoothed, target.keys, aggregation)
    weights = 1 / volatility.trailing_mean(target.keys, aggregation)
    z = target.values[:, 0]
    rows = ~np.isnan(z + weights + regressors[:, 0])
    nobs = int(rows.sum())
    k = regressors.shape[1]
    df_resid = nobs - k - 1
    if df_resid < _MIN_DF_RESID:
        raise InputError(
            f"The target has {nobs} values in periods that lie within the panel, too few for {k} "
            "factors and a constant. Give a longer target or panel, or use fewer factors."
        )
    if is_constant(z[rows]):
        raise InputError("The target is constant over the training dates. Choose another target.")
    if len(independent_columns(regressors[rows])) < k:
        raise InputError("The smoothed factors are collinear. Use fewer factors.")
    design = np.column_stack([np.ones(nobs), regressors[rows]])
    z = z[rows]
    root = np.sqrt(weights[rows] / weights[rows].mean())
    q, r = np.linalg.qr(design * root[:, None])
    to_coef = np.linalg.solve(r, q.T)
    coef = to_coef @ (root * z)
    fitted = design @ coef
    resid = root * (z - fitted)
    scores = (to_coef * resid).T
    covariance = hac.long_run_covariance(scores, hac.default_lags(nobs))
    leverage = squares(q.T)
    held_out = resid / np.maximum(1 - leverage, _LEVERAGE_GAP)
    return Bridge(
        aggregation=aggregation,
        coef=coef,
        covariance=covariance * nobs / df_resid,
        noise_variance=float(np.mean(held_out**2)),
        times=target.keys[rows],
        z=z,
        fitted=fitted,
    )
