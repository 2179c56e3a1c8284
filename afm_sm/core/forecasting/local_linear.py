"""The local-linear smoother with a Gaussian kernel, and the choice of its bandwidth."""

from __future__ import annotations

import numpy as np

from afm_sm.core.linalg import CACHE_CELLS, Array, blocks

KNOTS = 32
STRAIGHT = 100.0
"""A bandwidth of this many standard deviations of x, or more, gives practically a straight line."""
BANDWIDTHS = (STRAIGHT, 2.0, 1.2, 0.75, 0.5, 0.33, 0.22, 0.15, 0.1)
"""The candidates, in standard deviations of x. From 2 down, each is about 2/3 of the one before."""
FOLDS = 10
NEIGHBOURS = 5
_FLOOR = 1e-10
"""Added to every kernel weight, so that far from all the data the fit is the global OLS line."""
_LOWEST_EXPONENT = -50.0
"""exp() of anything lower is negligible beside `_FLOOR`, and slow to compute."""
_NO_SPREAD = 1e-14
"""If the local variance of x is below this share of its mean square, the local slope is zero."""
_SMALLEST_BLOCK = 64
"""The least number of rows to process at a time, so that NumPy's overhead stays small."""


def _kernel(distance: Array, bandwidth: Array | float) -> Array:
    """Return the kernel's weights. Each point has a row of `distance`, and its own `bandwidth`."""
    kernel = distance * distance
    kernel *= -0.5 / np.reshape(bandwidth, (-1, 1)) ** 2
    kernel.clip(_LOWEST_EXPONENT, 0.0, out=kernel)
    np.exp(kernel, out=kernel)
    kernel += _FLOOR
    return kernel


def local_linear(
    x: Array, y: Array, points: Array, bandwidth: Array | float, weights: Array | None = None
) -> Array:
    """Regress `y` on `x` locally at each of `points`, once for each column of the n x m `weights`.

    The result is len(points) x m. `bandwidth` is one number, or one for each point. The data are
    processed in blocks, so memory does not grow with n.
    """
    if weights is None:
        weights = np.ones((len(x), 1))
    width = weights.shape[1]
    # With d the distance from a point, s_j sums kernel d^j, and t_j sums kernel d^j y.
    s0, s1, s2, t0, t1 = np.zeros((5, len(points), width))
    for rows in blocks(len(x), max(_SMALLEST_BLOCK, CACHE_CELLS // len(points))):
        both = np.hstack([weights[rows], weights[rows] * y[rows, None]])
        distance = x[rows] - points[:, None]
        kernel = _kernel(distance, bandwidth)
        sums = kernel @ both
        s0 += sums[:, :width]
        t0 += sums[:, width:]
        kernel *= distance
        sums = kernel @ both
        s1 += sums[:, :width]
        t1 += sums[:, width:]
        kernel *= distance
        s2 += kernel @ weights[rows]
    centre = s1 / s0
    mean = t0 / s0
    spread = s2 - s1 * centre
    slope = (t1 - s1 * mean) / np.where(spread > _NO_SPREAD * s2, spread, np.inf)
    return mean - slope * centre


def smoother_matrix(x: Array, points: Array, bandwidth: Array, weights: Array) -> Array:
    """Return the len(points) x n matrix S for which S y is `local_linear` of any y.

    It costs about one call of `local_linear`, and so pays when the same x is smoothed many times.
    """
    distance = x - points[:, None]
    kernel = _kernel(distance, bandwidth)
    kernel *= weights
    total = kernel.sum(axis=1)
    centre = np.einsum("ij,ij->i", kernel, distance) / total
    square = np.einsum("ij,ij,ij->i", kernel, distance, distance) / total
    spread = square - centre**2
    tilt = centre / np.where(spread > _NO_SPREAD * square, spread, np.inf)
    # S = kernel (1 - tilt (distance - centre)) / total. It overwrites `distance`, to save time.
    smoother = distance
    smoother *= (-tilt / total)[:, None]
    smoother += ((1 + tilt * centre) / total)[:, None]
    smoother *= kernel
    return smoother


def knots(x: Array) -> Array:
    """Return the points at which a curve is evaluated: quantiles of `x`, and an even grid."""
    ordered = np.sort(x)
    ranks = np.linspace(0, len(x) - 1, KNOTS).round().astype(int)
    return np.union1d(ordered[ranks], np.linspace(ordered[0], ordered[-1], KNOTS))


def minimum_bandwidth(x: Array, points: Array) -> Array:
    """Return the smallest bandwidth allowed at each point: the distance to its 5th nearest x."""
    ordered = np.sort(x)
    count = min(NEIGHBOURS, len(x))
    # The nearest values are consecutive in `ordered`. Try each run of them that touches the point.
    first = np.searchsorted(ordered, points)[:, None] - np.arange(count + 1)
    first = first.clip(0, len(x) - count)
    below = points[:, None] - ordered[first]
    above = ordered[first + count - 1] - points[:, None]
    return np.maximum(below, above).min(axis=1)


def choose_bandwidth(x: Array, y: Array, points: Array, overlap: int, weights: Array) -> float:
    """Choose a bandwidth by block cross-validation, with `overlap` dates left out on each side.

    Leave-one-out cross-validation would choose far too small a bandwidth when the targets overlap.
    At most a quarter of the dates are left out on a side. The fits and their errors are weighted.
    """
    rows = np.arange(len(x))
    fold = rows * min(FOLDS, len(x)) // len(x)
    starts = np.flatnonzero(np.diff(fold, prepend=-1))
    ends = np.append(starts[1:], len(x))
    margin = min(overlap, len(x) // 4)
    is_training = (rows[:, None] < starts - margin) | (rows[:, None] >= ends + margin)
    fold_weights = is_training * weights[:, None]
    position = np.interp(x, points, np.arange(len(points)))
    left = np.minimum(position.astype(int), len(points) - 2)
    minimum = minimum_bandwidth(x, points)
    scores = []
    for bandwidth in BANDWIDTHS:
        curves = local_linear(x, y, points, np.maximum(bandwidth, minimum), fold_weights)
        below = curves[left, fold]
        above = curves[left + 1, fold]
        errors = y - below - (position - left) * (above - below)
        scores.append(weights @ errors**2)
    return BANDWIDTHS[int(np.argmin(scores))]
