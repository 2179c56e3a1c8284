"""Kaiser's varimax rotation, by gradient projection (Jennrich 2001)."""

import numpy as np

from afm_sm.core.linalg import Array, nearest_rotation

TOLERANCE = 1e-8
MAX_STEPS = 5000
_MAX_LINE_SEARCH_STEPS = 11
"""As in statsmodels' ``rotate_factors``."""
_MIN_STEP = 1e-15
"""A shorter step changes the rotation by no more than rounding error."""


def varimax(loadings: Array) -> Array:
    """Return the orthogonal K x K matrix R that maximises the varimax criterion of `loadings` R.

    With L = `loadings` R, the criterion is sum_ik (L_ik^2 - mean_i L_ik^2)^2 / 4. The cost of a
    step is O(N K^2). There may be several local maxima. The start (R = I) and the step-length rule
    decide which one is reached, so both are chosen to match statsmodels' ``rotate_factors``.
    """
    unit = loadings / np.sum(loadings**4) ** 0.25  # Rescale, since the tolerance is absolute.
    identity = np.eye(unit.shape[1])
    rotation = identity
    length = 1.0
    value, gradient = _criterion(unit, rotation)
    for _ in range(MAX_STEPS):
        inner = rotation.T @ gradient
        tangent = gradient - rotation @ (inner + inner.T) / 2
        slope = np.linalg.norm(tangent)
        # Near the maximum, rounding error can hide any improvement, and the steps shrink to zero.
        if slope < TOLERANCE or length * slope < _MIN_STEP:
            break
        start = rotation
        before = value
        length *= 2
        for _ in range(_MAX_LINE_SEARCH_STEPS):
            rotation = nearest_rotation(identity, start + length * tangent)
            value, gradient = _criterion(unit, rotation)
            if value > before + length * slope**2 / 2:
                break
            length /= 2
    return rotation


def _criterion(loadings: Array, rotation: Array) -> tuple[float, Array]:
    """Return the criterion and its K x K gradient with respect to the rotation."""
    rotated = loadings @ rotation
    spread = rotated**2
    spread -= spread.mean(axis=0)
    value = float(np.sum(spread**2)) / 4
    gradient = loadings.T @ (rotated * spread)
    return value, gradient
