"""Principal components of a panel with gaps, by the EM algorithm."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from afm_sm.core.estimation.components import principal_axes
from afm_sm.core.linalg import Array

MAX_STEPS = 5000


def _steps(filled: Array, observed: Array, axes: Array, demean: bool) -> Iterator[float]:
    """Improve `filled` and `axes` in place, and yield the loss on the observed cells."""
    missing = np.flatnonzero(~observed)
    while True:
        mean = filled.mean(axis=0) if demean else np.zeros(filled.shape[1])
        centred = filled - mean
        axes[:] = np.linalg.qr(centred.T @ (centred @ axes))[0]
        centred -= (centred @ axes) @ axes.T
        errors = centred.flat[missing]
        filled.flat[missing] -= errors
        yield float(np.vdot(centred, centred) - errors @ errors)


def fill(y: Array, observed: Array, k: int, demean: bool) -> tuple[Array, bool]:
    """Return `y` with its gaps filled by its own rank-k fit, and whether that converged."""
    filled, last = y.copy(), np.inf
    floor = 1e-24 * np.vdot(y, y)
    losses = _steps(filled, observed, principal_axes(y, k)[1].copy(), demean)
    for _ in range(MAX_STEPS):
        loss = next(losses)
        if last - loss <= 1e-11 * loss + floor:
            return filled, True
        last = loss
    return filled, False


def spectrum(y: Array, observed: Array, count: int, demean: bool) -> Array:
    """Return what stands for the eigenvalues of y'y when cells are missing.

    These are the falls in the loss as each of `count` factors is added, and then the loss that
    is left. On a complete panel they are the eigenvalues. Those of the zero-filled panel would
    not do: series that start late would look like further factors.
    """
    filled, axes = y.copy(), np.zeros((y.shape[1], 0))
    losses = [float(np.vdot(y, y))]
    for _ in range(count):
        rest = filled - filled.mean(axis=0) if demean else filled
        axes = np.column_stack([axes, principal_axes(rest - (rest @ axes) @ axes.T, 1)[1]])
        last = np.inf
        for step, loss in enumerate(_steps(filled, observed, axes, demean)):
            if last - loss <= 1e-3 * (losses[-1] - loss) or step == 200:
                break
            last = loss
        losses.append(min(max(loss, 0.0), losses[-1]))
    falls = np.sort(-np.diff(losses))[::-1]
    return np.append(falls, losses[-1]) / observed.mean()
