"""Huber regressions of many series on one orthonormal basis.

For each series, b minimises sum_t rho((y_t - q_t' b) / alpha), where rho is the Huber loss. Since q
is orthonormal, the gradient step b += q' clip(y - q b, alpha) never increases the loss, and it
costs two matrix products for all series together. Barzilai-Borwein step lengths speed it up. The
few series that still converge slowly, because of a small threshold or high-leverage rows, are
finished by Newton steps with an exact line search.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from afm_sm.core.linalg import CACHE_CELLS, ROUNDING, TINY, Array, blocks, squares, weighted_grams
from afm_sm.core.projection import project

TOLERANCE = 1e-10
"""Stop when the root mean square of a gradient step in q b is below this times min(alpha, s),
where s is the root mean square of the series' least-squares residuals."""
GRADIENT_STEPS = 40
NEWTON_STEPS = 500
_MAX_FIRST_LENGTH = 1.9
"""The cap on the first step's length. With q orthonormal, any length below 2 lowers the loss."""
_MAX_LENGTH = 30.0
"""The cap on a Barzilai-Borwein length, which is unbounded where the loss is nearly linear."""
_RIDGE = 1e-9
"""Keeps the Hessian invertible when fewer than J cells are unclipped."""
_GRADIENT_ROUNDING = 1e-30
"""A squared gradient below this share of a series' sum of squares is rounding error."""
_MOVING_SHARE = 0.6
"""Dropping the converged series copies the arrays, so it waits until only this share moves."""
_MIN_BLOCK_SERIES = 128
_MIN_BLOCK_ROWS = 64
"""The smallest blocks of series and of dates worth a matrix product. They affect only speed."""


@dataclass(frozen=True)
class Regression:
    """The regressions of N series at one threshold."""

    coef: Array
    """The J x N coefficients."""
    alpha: Array
    """Each series' threshold; infinite for least squares."""
    converged: Array


def threshold_rate(nobs: int, k_endog: int, k_terms: int) -> float:
    """Return sqrt(T / log(N J)). The threshold t is the constant C times this rate."""
    return math.sqrt(nobs / math.log(k_endog * k_terms))


def regress(
    q: Array,
    y: Array,
    thresholds: Sequence[float],
    *,
    common: bool = False,
    observed: Array | None = None,
    unfilled: Array | None = None,
    dates: Array | None = None,
    tolerance: float = TOLERANCE,
) -> list[Regression]:
    """Regress each column of `y` (T x N) on `q` (T x J), and return one fit for each threshold.

    A threshold t means alpha = t s, where s is the root mean square of the series'
    least-squares residuals, or 1 if `common`. Each fit starts from the previous threshold's
    solution. Missing cells hold zero and are False in `observed`. Imputed cells are False in
    `unfilled`: they enter the regression, but not s. If the rows are a resample, `dates` may give
    the date that each row copies. That changes no result, and saves work on the repeated dates.
    """
    nobs, width = y.shape
    start = project(q, observed).coefficients(y)
    fits = [
        Regression(start.copy(), np.full(width, np.inf), np.ones(width, dtype=bool))
        for _ in thresholds
    ]
    finite = [(t, fit) for t, fit in zip(thresholds, fits, strict=True) if math.isfinite(t)]
    if not finite:
        return fits
    block_series = max(_MIN_BLOCK_SERIES, CACHE_CELLS // nobs)
    newton_series = 4 * CACHE_CELLS // nobs
    for block in blocks(width, block_series):
        mask = None if observed is None else np.ascontiguousarray(observed[:, block])
        resid = q @ start[:, block]
        np.subtract(y[:, block], resid, out=resid)
        if mask is not None:
            resid *= mask
        if unfilled is None:
            counted = mask
            total = squares(resid)
        else:
            counted = unfilled[:, block]
            total = squares(resid * counted)
        counts = nobs if counted is None else np.maximum(counted.sum(axis=0), 1)
        spread = np.sqrt(total / counts)
        exact = total <= ROUNDING**2 * squares(start[:, block])
        spread[exact] = 1.0
        unit = np.ones_like(spread) if common else spread
        resid *= np.where(exact, 0.0, 1 / unit)
        delta = np.zeros((q.shape[1], resid.shape[1]))
        weighted = _weighted_rows(q, resid, mask, dates)
        for t, fit in finite:
            goal = nobs * (tolerance * np.minimum(t, spread / unit)) ** 2
            # Under normal noise, Newton's step is the gradient divided by the unclipped share.
            unclipped_share = special.erf(t * unit / spread / math.sqrt(2))
            length = np.minimum(_MAX_FIRST_LENGTH, 1 / unclipped_share)
            slow = _gradient_descent(*weighted, t, goal, delta, length)
            if slow.size:
                for part in blocks(slow.size, newton_series):
                    failed = _newton(q, resid, mask, t, goal, delta, slow[part])
                    fit.converged[block.start + failed] = False
            fit.coef[:, block] += delta * unit
            fit.alpha[block] = np.where(exact, np.inf, t * unit)
    return fits


def _weighted_rows(
    q: Array, y: Array, mask: Array | None, dates: Array | None
) -> tuple[Array, Array, Array | None]:
    """Return `q` and `y` with each date once, and the cells' weights (None if all are one).

    A cell's weight is the number of rows that copy its date, or zero if the cell is missing. The
    weights are floats, by which NumPy multiplies four times faster than by flags.
    """
    if dates is None:
        return q, y, None if mask is None else mask.astype(float)
    _, rows, copies = np.unique(dates, return_index=True, return_counts=True)
    weights = np.repeat(copies[:, None].astype(float), y.shape[1], axis=1)
    if mask is not None:
        weights *= mask[rows]
    return q[rows], y[rows], weights


def _gradient(
    q: Array, y: Array, weights: Array | None, t: float, coef: Array, work: Array
) -> Array:
    """Return q' (weights clip(y - q coef, t)), on blocks of dates that fit in the buffer `work`."""
    gradient = np.zeros(coef.shape)
    size = work.size // y.shape[1]
    for first in range(0, len(y), size):
        rows = slice(first, first + size)
        part = y[rows]
        tile = work[: part.size].reshape(part.shape)
        np.matmul(q[rows], coef, out=tile)
        np.subtract(part, tile, out=tile)
        tile.clip(-t, t, out=tile)
        if weights is not None:
            tile *= weights[rows]
        gradient += (tile.T @ q[rows]).T
    return gradient


def _gradient_descent(
    q: Array, y: Array, weights: Array | None, t: float, goal: Array, coef: Array, length: Array
) -> Array:
    """Take gradient steps on `coef`, in place, and return the columns that did not converge.

    A column converges when its squared gradient is below `goal`. `length` is its first step length.
    """
    block_cells = max(CACHE_CELLS // 2, _MIN_BLOCK_ROWS * y.shape[1])
    work = np.empty(min(y.size, block_cells))
    active = np.arange(y.shape[1])
    current = coef.copy()
    gradient = _gradient(q, y, weights, t, current, work)
    for _ in range(GRADIENT_STEPS):
        moving = squares(gradient) > goal
        if np.count_nonzero(moving) <= _MOVING_SHARE * active.size:
            coef[:, active] = current
            active = active[moving]
            goal = goal[moving]
            length = length[moving]
            if not active.size:
                return active
            y = y.compress(moving, axis=1)
            current = current.compress(moving, axis=1)
            gradient = gradient.compress(moving, axis=1)
            if weights is not None:
                weights = weights.compress(moving, axis=1)
            moving = np.ones(active.size, dtype=bool)
        step = gradient * (length * moving)
        current += step
        change = gradient
        gradient = _gradient(q, y, weights, t, current, work)
        change -= gradient
        curvature = np.einsum("ij,ij->j", step, change)
        length = curvature / (squares(change) + TINY)
        length = length.clip(1.0, _MAX_LENGTH)
    coef[:, active] = current
    return active[squares(gradient) > goal]


def _newton(
    q: Array, y: Array, mask: Array | None, t: float, goal: Array, coef: Array, active: Array
) -> Array:
    """Take Newton steps on the `active` columns of `coef`, in place. Return those still unsolved.

    A step is exact once the set of clipped cells is correct.
    """
    weight = np.broadcast_to(True if mask is None else mask, y.shape)
    ridge = _RIDGE * np.eye(q.shape[1])
    # With a tiny threshold, rounding error in the residuals can keep the gradient above `goal`.
    goal = np.maximum(goal, _GRADIENT_ROUNDING * squares(y))
    for _ in range(NEWTON_STEPS):
        resid = (y[:, active] - q @ coef[:, active]) * weight[:, active]
        gradient = q.T @ resid.clip(-t, t)
        moving = squares(gradient) > goal[active]
        active = active[moving]
        resid = resid[:, moving]
        gradient = gradient[:, moving]
        if not active.size:
            break
        unclipped = (np.abs(resid) <= t) * weight[:, active]
        hessians = weighted_grams(q, unclipped) + ridge
        solutions = np.linalg.solve(hessians, gradient.T[:, :, None])
        direction = solutions[:, :, 0].T
        change = (q @ direction) * weight[:, active]
        coef[:, active] += direction * _line_search(resid.T, change.T, t)
    return active


def _line_search(resid: Array, change: Array, t: float) -> Array:
    """For each row, return the s >= 0 that minimises the Huber loss of resid - s * change.

    The derivative of the loss is piecewise linear in s, with a kink wherever a cell enters or
    leaves [-t, t]. At s = 0 the derivative is -`descent`, and `rise` is its increase from there to
    each later kink. The minimum lies where the increase equals `descent`.
    """
    descent = np.sum(change * resid.clip(-t, t), axis=1)
    divisor = np.where(change == 0, np.inf, change)
    edge = t * np.sign(change)
    enters = (resid - edge) / divisor
    leaves = (resid + edge) / divisor
    kinks = np.maximum(np.hstack([enters, leaves]), 0.0)
    order = np.argsort(kinks, axis=1)
    rows = np.arange(len(kinks))
    kinks = kinks[rows[:, None], order]
    slope_changes = np.hstack([change**2, -(change**2)])
    slopes = np.cumsum(slope_changes[rows[:, None], order], axis=1)
    rise = np.cumsum(slopes[:, :-1] * np.diff(kinks, axis=1), axis=1)
    piece = np.argmax(rise >= descent[:, None], axis=1)
    overshoot = (rise[rows, piece] - descent) / np.maximum(slopes[rows, piece], TINY)
    left = kinks[rows, piece]
    right = kinks[rows, piece + 1]
    return np.clip(right - overshoot, left, right)
