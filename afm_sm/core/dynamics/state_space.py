"""The two-step estimator of a dynamic factor model (Doz, Giannone and Reichlin 2011).

    y_t = mu + Lambda f_t + u_t,                u_it ~ N(0, sigma_i^2), independent
    f_t = A_1 f_t-1 + ... + A_p f_t-p + e_t,    e_t ~ N(0, Q)

The first step is any of the package's fits, which gives mu, Lambda and the factors. The second step
takes sigma_i^2 from the fit's residuals, and fits the VAR to its factors by weighted least squares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core import stacks
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array, is_constant
from afm_sm.core.volatility import Volatility
from afm_sm.exceptions import InputError

DEFAULT_ORDER = 2
"""The order of the VAR, unless the user gives one."""
NOISE_FLOOR = 0.1
"""The smallest share of a series' variance that counts as noise.

Without a floor, a series that the factors fit almost exactly would get nearly all the weight in the
smoother. The value is a rule of thumb.
"""
OBSERVED_FLOOR = 0.001
"""The smallest share of a series' variance as observed, before any clipping, that counts as noise.

The smoother reads unclipped values. Clipping can remove nearly all the variance of a series that
rarely moves, such as the oil price before 1986, and its next move would be taken for a boom.
"""
PRIOR_WIDTH = 100
"""The prior variance of the first p dates' factors, relative to the factors' second moments.

Any large value serves: it makes the prior nearly flat, and needs no stationary distribution.
"""
_MIN_COVERAGE = 0.25
"""The VAR omits a date whose series hold less than this share of a typical date's information.

The value is a rule of thumb: a quarter of the information means twice the standard error.
"""
_JITTER = 1e-12
"""The share of each factor's second moment that is added to the diagonals of Q and the prior.

A superfluous factor can be an exact function of the past, which would make Q singular.
"""


@dataclass(frozen=True)
class StateSpace:
    """The parameters of the dynamic factor model, in the units of the user's panel."""

    mean: Array
    loadings: Array
    precision: Array
    """1 / sigma_i^2, or zero for a constant series."""
    coef: Array
    """p x K x K: the VAR's matrices A_1, ..., A_p."""
    shocks: Array
    """Q, the K x K covariance of the VAR's shocks."""
    prior: Array
    """The K x K covariance of the factors at each of the first p dates, before any data."""

    @property
    def largest_root(self) -> float:
        """The largest modulus of the VAR's eigenvalues. The VAR is stationary if it is below 1."""
        order, k, _ = self.coef.shape
        shift = np.eye((order - 1) * k, order * k)
        companion = np.vstack([np.hstack(list(self.coef)), shift])
        return float(np.abs(np.linalg.eigvals(companion)).max())

    @property
    def weighted_loadings(self) -> Array:
        """lambda_i / sigma_i^2, N x K."""
        return self.loadings * self.precision[:, None]

    @property
    def spread(self) -> Array:
        """Each series' standard deviation under the model, or infinity for a constant series."""
        common = np.sum(self.loadings @ self.prior * self.loadings, axis=1) / PRIOR_WIDTH
        with np.errstate(divide="ignore"):
            return np.sqrt(common + 1 / self.precision)

    def expected(self, factors: Array) -> Array:
        """Return mu + Lambda f for each row of `factors`."""
        return self.mean + factors @ self.loadings.T

    def sums(self, panel: KeyedValues) -> KeyedValues:
        """Return each row's sufficient statistics for the factors: H_t (packed) and b_t.

        Over the series observed at t, H_t = sum lambda_i lambda_i' / sigma_i^2, and b_t = sum
        lambda_i (y_it - mu_i) / sigma_i^2.
        """
        observed = ~np.isnan(panel.values)
        by_series = stacks.outer(self.loadings) * self.precision[:, None]
        information = observed @ by_series
        deviations = np.where(observed, panel.values - self.mean, 0.0)
        totals = deviations @ self.weighted_loadings
        return KeyedValues(np.hstack([information, totals]), panel.keys)


def estimate(
    fit: Estimate, sample: Array, observed: Array, clock: Array, volatility: Volatility, order: int
) -> StateSpace:
    """Add noise variances and a VAR of the given `order` to `fit`.

    `sample` is the T x N panel that was fitted, in the user's units, and `clock` holds its times.
    `observed` is the same panel before the treatment of outliers.
    """
    loadings = fit.loadings * fit.scale[:, None]
    resid = sample - fit.factors @ loadings.T
    noise = np.maximum(_variances(resid), NOISE_FLOOR * _variances(sample))
    noise = np.maximum(noise, OBSERVED_FLOOR * _variances(observed))
    precision = 1 / np.where(is_constant(sample), np.inf, noise)
    is_reliable = fit.coverage >= _MIN_COVERAGE * np.median(fit.coverage)
    has_factors = ~np.isnan(fit.factors[:, 0])
    factors = KeyedValues(fit.factors, clock).take(is_reliable & has_factors)
    coef, shocks = _fit_var(factors, volatility, order)
    moments = factors.values.T @ factors.values / len(factors.keys)
    jitter = _JITTER * np.diag(np.diag(moments))
    return StateSpace(
        mean=fit.mean,
        loadings=loadings,
        precision=precision,
        coef=coef,
        shocks=shocks + jitter,
        prior=PRIOR_WIDTH * moments + jitter,
    )


def _variances(values: Array) -> Array:
    """Return each column's variance over its observed rows, or zero if it has none."""
    counts = np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    means = np.nansum(values, axis=0) / counts
    return np.nansum((values - means) ** 2, axis=0) / counts


def _fit_var(factors: KeyedValues, volatility: Volatility, order: int) -> tuple[Array, Array]:
    """Return the p x K x K coefficients and Q of a VAR without a constant.

    Date t has the weight 2 / (v_t + v_t-1), scaled to mean one.
    """
    k = factors.values.shape[1]
    lags = np.hstack([factors.at(factors.keys - lag) for lag in range(1, order + 1)])
    weights = 1 / volatility.trailing_mean(factors.keys, np.ones(2))
    rows = ~np.isnan(lags).any(axis=1) & ~np.isnan(weights)
    if rows.sum() <= (order + 1) * k:
        raise InputError(
            f"A VAR of order {order} in {k} factors needs over {(order + 1) * k} dates with "
            f"all {order} lags available, but the sample has {rows.sum()}. Lower var_order or "
            "k_factors, or use a longer sample."
        )
    root = np.sqrt(weights[rows] / weights[rows].mean())[:, None]
    left = factors.values[rows] * root
    right = lags[rows] * root
    # The regressors get unit length, so that the solver's rank does not depend on their units.
    units = np.linalg.norm(right, axis=0)
    scaled_coef = np.linalg.lstsq(right / units, left, rcond=None)[0]
    coef = scaled_coef / units[:, None]
    resid = left - right @ coef
    matrices = coef.reshape(order, k, k).transpose(0, 2, 1)
    shocks = resid.T @ resid / len(resid)
    return matrices, shocks
