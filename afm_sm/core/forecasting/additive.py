"""The additive model z = c + sum_l h_l(v_l), fitted by backfitting local-linear smoothers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.forecasting import local_linear
from afm_sm.core.linalg import Array

MAX_SWEEPS = 200
TUNING_SWEEPS = 2
"""The bandwidths are cross-validated in this many first sweeps, and then held fixed."""
TOLERANCE = 1e-6
"""Backfitting stops when no component moves by this many standard deviations of the target."""
KERNEL_PEAK = 0.4
"""The normal density at zero. The smoother's trace is about this times range / bandwidth."""


@dataclass(frozen=True)
class Curve:
    """One function h_l, interpolated between knots and extended past them with its OLS `slope`."""

    knots: Array
    values: Array
    slope: float
    bandwidth: float

    def __call__(self, v: Array) -> Array:
        """Evaluate the curve."""
        beyond = v - v.clip(self.knots[0], self.knots[-1])
        return np.interp(v, self.knots, self.values) + self.slope * beyond

    @property
    def df(self) -> float:
        """The approximate degrees of freedom of the curve, in addition to a straight line's."""
        return float(KERNEL_PEAK * (self.knots[-1] - self.knots[0]) / self.bandwidth)


@dataclass(frozen=True)
class Additive:
    """A fitted additive model. Each curve has mean zero on the training data."""

    intercept: float
    curves: tuple[Curve, ...]
    converged: bool

    def __call__(self, v: Array) -> Array:
        """Return the n fitted values at the n x L indices `v`."""
        return self.intercept + np.sum([h(v[:, i]) for i, h in enumerate(self.curves)], axis=0)

    @property
    def bandwidths(self) -> list[float]:
        """Each curve's bandwidth."""
        return [curve.bandwidth for curve in self.curves]

    @property
    def is_straight(self) -> bool:
        """Whether every curve is a straight line."""
        return min(self.bandwidths) >= local_linear.STRAIGHT


def fit(
    v: Array,
    z: Array,
    overlap: int = 0,
    bandwidths: list[float] | None = None,
    weights: Array | None = None,
) -> Additive:
    """Fit `z` on the n x L indices `v`, which are about uncorrelated with unit variance.

    Without `bandwidths`, each bandwidth is cross-validated on its index's partial residuals in the
    first two sweeps. Any bandwidth is widened where the data are too sparse for it. The `weights`,
    which have mean one, are used in every mean.
    """
    nobs, count = v.shape
    v = np.asfortranarray(v)  # The work goes column by column.
    if weights is None:
        weights = np.ones(nobs)
    shares = weights / nobs
    intercept = float(shares @ z)
    centred = z - intercept
    components = v * ((shares * centred) @ v)
    variances = shares @ (v - shares @ v) ** 2
    knots = [local_linear.knots(index) for index in v.T]
    minimum = [local_linear.minimum_bandwidth(v[:, i], knots[i]) for i in range(count)]
    chosen = list(bandwidths or [0.0] * count)
    smoothers: dict[int, Array] = {}

    def smooth(i: int, partial: Array, is_tuning: bool) -> Array:
        """Return the local-linear fit of `partial` on index `i`, at its knots."""
        index = v[:, i]
        if is_tuning:
            chosen[i] = local_linear.choose_bandwidth(index, partial, knots[i], overlap, weights)
        widths = np.maximum(chosen[i], minimum[i])
        if is_tuning or count == 1:
            fit = local_linear.local_linear(index, partial, knots[i], widths, weights[:, None])
            return fit[:, 0]
        if i not in smoothers:
            smoothers[i] = local_linear.smoother_matrix(index, knots[i], widths, weights)
        return smoothers[i] @ partial

    values = [np.zeros(0)] * count
    goal = TOLERANCE * centred.std()
    for sweep in range(MAX_SWEEPS):
        before = components.copy(order="F")
        for i, index in enumerate(v.T):
            partial = centred - components.sum(axis=1) + components[:, i]
            at_knots = smooth(i, partial, bandwidths is None and sweep < TUNING_SWEEPS)
            fitted = np.interp(index, knots[i], at_knots)
            level = shares @ fitted
            components[:, i] = fitted - level
            values[i] = at_knots - level
        change = np.abs(components - before).max()
        converged = count == 1 or bool(change <= goal)
        if converged:
            break
    slopes = shares @ (components * v) / variances
    curves = map(Curve, knots, values, slopes.tolist(), chosen)
    return Additive(intercept, tuple(curves), converged)
