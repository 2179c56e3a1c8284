"""The bridge equation: the regression of a target on the smoothed factors of its own period.

    z = a + b' sum_j c_j f_t-j + d' (the last m published values of z) + e

Here t is the last time of the target's period, and the weights c aggregate the factors to the
target's frequency. Each period has the weight 1 / v, with the panel's volatility v averaged in the
same way. The lags of z depend on how long ago z was last published, so there is one equation for
each such distance.

The nowcast's variance is the smoother's variance of the fitted value, plus the weighted mean of the
squared leave-one-out residuals. That is the variance at the training periods' usual volatility,
their harmonic mean, so it is multiplied by the current volatility over that mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afm_sm.core import hac
from afm_sm.core.dynamics.smoother import Smoothed
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import TINY, Array, independent_columns, is_constant, squares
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
PERSISTENT = 0.7
"""Above this autocorrelation of the residuals, a lag of the target helps a great deal. Targets such
as unemployment and core inflation have about 0.8, and growth rates under 0.6."""
_OLDEST_LAG = 24
"""A value that was published more than this many periods ago is not used as a lag."""
_HALF = 0.5
"""The current volatility is taken at the last date with this share of its series observed."""


@dataclass(frozen=True)
class Bridge:
    """A fitted bridge equation, with its n training periods."""

    aggregation: Array
    """The weights c, oldest first."""
    coef: Array
    """a, then the K slopes b, then d."""
    covariance: Array
    """The HAC covariance of `coef`, which treats the smoothed factors as data."""
    noise_variance: float
    times: Array
    """The last time of each training period."""
    z: Array
    fitted: Array
    distances: tuple[int, ...] = ()
    """How many times each lag of the target lies before the period."""
    usual_volatility: float | None = None
    """None in results saved before format 4."""
    autocorrelation: float = 0.0
    """The first autocorrelation of the weighted residuals."""

    @property
    def slopes(self) -> Array:
        """b, the coefficients on the K aggregated factors."""
        return self.coef[1 : len(self.coef) - len(self.distances)]

    def predict(self, smoothed: Smoothed, time: int, known: KeyedValues) -> float:
        """Return the expected target of the period that ends at `time`. `known` has its lags."""
        factors = aggregate(smoothed, np.array([time]), self.aggregation)[0]
        lags = known.at(time - np.array(self.distances, dtype=int))[:, 0]
        return float(self.coef @ np.concatenate([[1.0], factors, lags]))

    def gains(self, smoothed: Smoothed, time: int) -> Array:
        """Return the prediction's covariance with the K factors at all n times, n x K."""
        combination = np.zeros((1, *smoothed.mean.shape))
        stop = time - smoothed.first + 1
        combination[0, stop - len(self.aggregation) : stop] = np.outer(
            self.aggregation, self.slopes
        )
        return smoothed.covariance_with(combination)[0]

    def standard_error(self, factor_covariance: Array) -> float:
        """Return a prediction's error at the usual volatility, given its aggregated factors'."""
        return float(np.sqrt(self.slopes @ factor_covariance @ self.slopes + self.noise_variance))

    def widening(self, volatility: float) -> float:
        """Return the factor that takes a standard error to the current `volatility`."""
        if self.usual_volatility is None or np.isnan(volatility):
            return 1.0
        return float(np.sqrt(volatility / self.usual_volatility))


def aggregate(smoothed: Smoothed, times: Array, aggregation: Array) -> Array:
    """Return sum_j c_j f_t-j for each t in `times`, or NaN if a lag is before the panel starts."""
    offsets = np.arange(1 - len(aggregation), 1)
    return aggregation @ smoothed.at(times[:, None] + offsets)


def observed_shares(panel: KeyedValues) -> KeyedValues:
    """Return the share of the series that are observed in each row."""
    return KeyedValues(np.mean(~np.isnan(panel.values), axis=1, keepdims=True), panel.keys)


def current_volatility(volatility: Volatility, shares: KeyedValues) -> float:
    """Return m at the last time with half of its series observed, or else at the last time."""
    is_observed = shares.values[:, 0] >= _HALF
    times = shares.keys[is_observed] if is_observed.any() else shares.keys
    return float(volatility.current(times.max(keepdims=True))[0])


def published_only(target: KeyedValues) -> KeyedValues:
    """Return the rows of a one-column table that have a value, oldest first."""
    order = np.argsort(target.keys)
    return target.take(order[~np.isnan(target.values[order, 0])])


def lag_distances(known: KeyedValues, time: int, lags: int) -> tuple[int, ...]:
    """Return how long before `time` the last `lags` periods of `published_only` values end."""
    stop = np.searchsorted(known.keys, time)
    latest_first = known.keys[max(stop - lags, 0) : stop][::-1]
    return tuple(int(distance) for distance in time - latest_first)


@dataclass(frozen=True)
class Training:
    """What bridge equations are fitted on. The rows are the target's periods, oldest first."""

    aggregation: Array
    period: int
    """The number of times in one of the target's periods."""
    lags: int
    target: KeyedValues
    """Keyed by the last time of each period."""
    factors: Array
    """The aggregated factors, or NaN for a period that starts before the panel."""
    weights: Array
    """1 / v, or NaN for a period in which the panel has no data."""

    @classmethod
    def of(
        cls,
        smoothed: Smoothed,
        target: KeyedValues,
        aggregation: Array,
        period: int,
        lags: int,
        volatility: Volatility,
    ) -> Training:
        """Aggregate the factors and the volatility to the periods of `target`."""
        factors = aggregate(smoothed, target.keys, aggregation)
        weights = 1 / volatility.trailing_mean(target.keys, aggregation)
        return cls(aggregation, period, lags, target, factors, weights)

    @cached_property
    def _fitted(self) -> dict[tuple[int, ...], Bridge]:
        return {}

    @cached_property
    def _k_published(self) -> int:
        return len(published_only(self.target).keys)

    def next_period(self) -> Bridge:
        """Return the equation for a period whose predecessors are all published."""
        if self.lags >= len(self.target.keys):
            raise InputError(
                f"lags={self.lags} is too many for a target of {len(self.target.keys)} periods. "
                "Lower it."
            )
        return self.equation(tuple(self.period * lag for lag in range(1, self.lags + 1)))

    def for_period(self, time: int, known: KeyedValues) -> Bridge:
        """Return the equation for the period that ends at `time`, given the `known` values.

        It has no lags if they are so old that they say little, or that few periods could train.
        """
        distances = lag_distances(known, time, self.lags)
        oldest = min(_OLDEST_LAG, self._k_published // 2) + self.lags
        if distances and distances[-1] > oldest * self.period:
            return self.equation(())
        try:
            return self.equation(distances)
        except InputError:
            return self.equation(())

    def equation(self, distances: tuple[int, ...]) -> Bridge:
        """Return the equation with the target's lags at these `distances`."""
        if distances not in self._fitted:
            self._fitted[distances] = self._fit(distances)
        return self._fitted[distances]

    def _with_lags(self, regressors: Array, distances: tuple[int, ...]) -> tuple[Array, Array]:
        """Return a constant, `regressors` and the lags, and flags for the periods that train."""
        lags = [self.target.at(self.target.keys - distance) for distance in distances]
        design = np.hstack([np.ones((len(regressors), 1)), regressors, *lags])
        sums = self.target.values[:, 0] + self.weights + self.factors[:, 0] + design.sum(axis=1)
        return design, ~np.isnan(sums)

    def autoregression(self, time: int, known: KeyedValues) -> float:
        """Predict the period that ends at `time` by OLS on max(`lags`, 1) published values."""
        distances = lag_distances(known, time, max(self.lags, 1))
        design, rows = self._with_lags(self.factors[:, :0], distances)
        if np.count_nonzero(rows) < design.shape[1] + _MIN_DF_RESID:
            return np.nan
        coef = np.linalg.lstsq(design[rows], self.target.values[rows, 0], rcond=None)[0]
        lags = known.at(time - np.array(distances, dtype=int))[:, 0]
        return float(coef[0] + coef[1:] @ lags)

    def _fit(self, distances: tuple[int, ...]) -> Bridge:
        design, rows = self._with_lags(self.factors, distances)
        design = design[rows]
        z = self.target.values[rows, 0]
        times = self.target.keys[rows]
        weights = self.weights[rows]
        _check_design(design, z, len(distances))
        nobs, width = design.shape
        root = np.sqrt(weights / weights.mean())
        q, r = np.linalg.qr(design * root[:, None])
        to_coef = np.linalg.solve(r, q.T)
        coef = to_coef @ (root * z)
        fitted = design @ coef
        resid = root * (z - fitted)
        scores = (to_coef * resid).T
        covariance = hac.long_run_covariance(scores, hac.default_lags(nobs))
        leverage = squares(q.T)
        held_out = resid / np.maximum(1 - leverage, _LEVERAGE_GAP)
        are_adjacent = np.diff(times) == self.period
        products = np.sum((resid[1:] * resid[:-1])[are_adjacent])
        return Bridge(
            aggregation=self.aggregation,
            coef=coef,
            covariance=covariance * nobs / (nobs - width),
            noise_variance=float(np.mean(held_out**2)),
            times=times,
            z=z,
            fitted=fitted,
            distances=distances,
            usual_volatility=float(1 / weights.mean()),
            autocorrelation=float(products / max(resid @ resid, TINY)),
        )


def _check_design(design: Array, z: Array, lags: int) -> None:
    """Raise an error if the constant, the factors and the `lags` cannot be fitted to `z`."""
    nobs, width = design.shape
    regressors = f"{width - lags - 1} factors"
    fewer = "fewer factors"
    if lags:
        regressors += f", {lags} lags"
        fewer += " or lags"
    if nobs - width < _MIN_DF_RESID:
        raise InputError(
            f"The target has {nobs} values in periods that lie within the panel, too few for "
            f"{regressors} and a constant. Give a longer target or panel, or use {fewer}."
        )
    if is_constant(z):
        raise InputError("The target is constant over the training dates. Choose another target.")
    if len(independent_columns(design[:, 1:])) < width - 1:
        what = "The smoothed factors and the lags" if lags else "The smoothed factors"
        raise InputError(f"{what} are collinear. Use {fewer}.")
