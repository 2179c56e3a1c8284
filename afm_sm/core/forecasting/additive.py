"""The additive model z = c + sum_l h_l(v_l), by backfitting local-linear smoothers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.forecasting import local_linear
from afm_sm.core.linalg import Array

MAX_SWEEPS = 200


@dataclass(frozen=True)
class Curve:
    """One h_l, held at knots. Past the ends it follows its best linear approximation's slope."""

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
        """Roughly the degrees of freedom that the curve uses beyond a straight line."""
        return float(0.4 * (self.knots[-1] - self.knots[0]) / self.bandwidth)


@dataclass(frozen=True)
class Additive:
    """The fitted model. Each curve has mean zero on the training data."""

    intercept: float
    curves: tuple[Curve, ...]
    converged: bool

    def __call__(self, v: Array) -> Array:
        """Return the fit at any indices."""
        return self.intercept + np.sum([h(v[:, i]) for i, h in enumerate(self.curves)], axis=0)


def fit(v: Array, z: Array, overlap: int = 0, bandwidths: list[float] | None = None) -> Additive:
    """Backfit on indices `v` that are centred, uncorrelated and of variance one.

    Without `bandwidths`, each is cross-validated on its partial residuals in the first two
    sweeps. Any bandwidth widens where the data are too sparse for it.
    """
    nobs, count = v.shape
    centred = z - z.mean()
    parts = v * (centred @ v / nobs)
    knots = [local_linear.knots(index) for index in v.T]
    least = [local_linear.reach(index, points) for index, points in zip(v.T, knots, strict=True)]
    chosen = list(bandwidths or [0.0] * count)
    for sweep in range(MAX_SWEEPS):
        before, curves = parts.copy(), []
        for i, index in enumerate(v.T):
            partial = centred - parts.sum(axis=1) + parts[:, i]
            if bandwidths is None and sweep < 2:
                chosen[i] = local_linear.choose_bandwidth(index, partial, knots[i], overlap)
            widths = np.maximum(chosen[i], least[i])
            values = local_linear.local_linear(index, partial, knots[i], widths)[:, 0]
            fitted = np.interp(index, knots[i], values)
            parts[:, i] = fitted - fitted.mean()
            slope = float(parts[:, i] @ index / nobs)
            curves.append(Curve(knots[i], values - fitted.mean(), slope, chosen[i]))
        converged = count == 1 or bool(np.abs(parts - before).max() <= 1e-6 * centred.std())
        if converged:
            break
    return Additive(float(z.mean()), tuple(curves), converged)
