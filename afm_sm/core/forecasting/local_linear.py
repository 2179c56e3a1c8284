"""The local-linear smoother with a Gaussian kernel, and the choice of its bandwidth."""

from __future__ import annotations

import numpy as np

from afm_sm.core.linalg import CACHE_CELLS, Array, blocks

KNOTS = 32
BANDWIDTHS = (100.0, 2.0, 1.2, 0.75, 0.5, 0.33, 0.22, 0.15, 0.1)
"""The candidates, in standard deviations of x. The first gives practically a straight line."""
FOLDS = 10
NEIGHBOURS = 5
_FLOOR = 1e-10
"""Added to every kernel weight, so that far from all the data the fit is the global OLS line."""


def local_linear(
    x: Array, y: Array, points: Array, bandwidth: Array | float, weights: Array | None = None
) -> Array:
    """Regress `y` on `x` locally at each of `points`, once for each column of the n x m `weights`.

    The result is len(points) x m. `bandwidth` is one number, or one for each point. The data are
    processed in blocks, so memory does not grow with n.
    """
    weights = np.ones((len(x), 1)) if weights is None else weights
    width = weights.shape[1]
    s0, s1, s2, t0, t1 = np.zeros((5, len(points), width))
    scale = -0.5 / np.reshape(bandwidth, (-1, 1)) ** 2
    for rows in blocks(len(x), max(64, CACHE_CELLS // len(points))):
        both = np.hstack([weights[rows], weights[rows] * y[rows, None]])
        distance = x[rows] - points[:, None]
        kernel = np.exp(np.maximum(distance * distance * scale, -50.0)) + _FLOOR
        moment0 = kernel @ both
        moment1 = np.multiply(kernel, distance, out=kernel) @ both
        s0 = s0 + moment0[:, :width]
        t0 = t0 + moment0[:, width:]
        s1 = s1 + moment1[:, :width]
        t1 = t1 + moment1[:, width:]
        s2 = s2 + (kernel * distance) @ weights[rows]
    centre = s1 / s0
    mean = t0 / s0
    spread = s2 - s1 * centre
    slope = (t1 - s1 * mean) / np.where(spread > 1e-14 * s2, spread, np.inf)
    return mean - slope * centre


def knots(x: Array) -> Array:
    """Return the points at which a curve is evaluated: quantiles of `x`, and an even grid."""
    ordered = np.sort(x)
    ranks = np.linspace(0, len(x) - 1, KNOTS).round().astype(int)
    return np.union1d(ordered[ranks], np.linspace(ordered[0], ordered[-1], KNOTS))


def minimum_bandwidth(x: Array, points: Array) -> Array:
    """Return the smallest bandwidth allowed at each point: the distance to its 5th nearest x."""
    ordered = np.sort(x)
    count = min(NEIGHBOURS, len(x))
    first = np.searchsorted(ordered, points)[:, None] - np.arange(count + 1)
    first = first.clip(0, len(x) - count)
    spans = np.maximum(
        points[:, None] - ordered[first], ordered[first + count - 1] - points[:, None]
    )
    return spans.min(axis=1)


def choose_bandwidth(x: Array, y: Array, points: Array, overlap: int) -> float:
    """Choose a bandwidth by block cross-validation, with `overlap` dates left out on each side.

    Leave-one-out cross-validation would choose far too small a bandwidth when the targets overlap.
    """
    rows = np.arange(len(x))
    fold = rows * min(FOLDS, len(x)) // len(x)
    starts = np.flatnonzero(np.diff(fold, prepend=-1))
    ends = np.append(starts[1:], len(x))
    overlap = min(overlap, len(x) // 4)
    training = (rows[:, None] < starts - overlap) | (rows[:, None] >= ends + overlap)
    position = np.interp(x, points, np.arange(len(points)))
    left = np.minimum(position.astype(int), len(points) - 2)
    minimum = minimum_bandwidth(x, points)
    weights = training.astype(float)
    errors = []
    for bandwidth in BANDWIDTHS:
        curves = local_linear(x, y, points, np.maximum(bandwidth, minimum), weights)
        below = curves[left, fold]
        above = curves[left + 1, fold]
        errors.append(np.sum((y - below - (position - left) * (above - below)) ** 2))
    return BANDWIDTHS[int(np.argmin(errors))]
