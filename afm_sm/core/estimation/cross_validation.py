"""Cross-validation of the sieve's order and the Huber threshold."""

import math
from collections.abc import Sequence

import numpy as np

from afm_sm.core.estimation import huber, sieve
from afm_sm.core.linalg import Array, squares
from afm_sm.core.panel import ScaledPanel

TOLERANCE = 1e-3
"""The Huber fit's tolerance within a fold. It changes a score by about 0.01% at most."""
FOLDS = 5
"""The customary number of folds, used wherever the user does not set one."""
SCHEMES = ("forward", "interleaved")
_VARIANCE_ROUNDING = 1e-13
"""A variance below this share of the mean square is the rounding error of a constant series."""
_RELATIVE_TIE = 1e-10
_ABSOLUTE_TIE = 1e-20
"""Scores this close differ by rounding error. The absolute margin is for exact fits."""
_PATIENCE = 2
_MAX_PATIENCE = 5
_CLEARLY_WORSE = 1.02
_MANY_TERMS = 10
"""The rules of thumb that `should_stop` describes. They save time on orders unlikely to win."""

Fold = tuple[Array, slice]


def folds(nobs: int, cv: int | str) -> list[Fold]:
    """Return each fold's training and held-out rows. `cv` is a scheme or a number of blocks.

    "forward" cuts the second half of the sample into blocks, and trains on all dates before each.
    "interleaved" holds out every fifth row, so that each fold sees all parts of a sorted sample.
    """
    rows = np.arange(nobs)
    if cv == "forward":
        second_half = rows[(nobs + 1) // 2 :]
        parts = np.array_split(second_half, FOLDS)
        tests = [slice(part[0], part[-1] + 1) for part in parts if part.size]
        return [(rows[: test.start], test) for test in tests]
    if cv == "interleaved":
        tests = [slice(first, None, FOLDS) for first in range(min(FOLDS, nobs))]
    else:
        parts = np.array_split(rows, int(cv))
        tests = [slice(part[0], part[-1] + 1) for part in parts]
    return [(np.delete(rows, test), test) for test in tests]


def series_weights(panel: ScaledPanel) -> Array:
    """Return one over each series' variance, or zero if it is constant."""
    counts = np.maximum(panel.counts, 1)
    mean_square = squares(panel.y) / counts
    variance = mean_square - (panel.y.sum(axis=0) / counts) ** 2
    varies = variance > _VARIANCE_ROUNDING * mean_square
    return 1 / np.where(varies, variance, np.inf)


def score(
    panel: ScaledPanel,
    scored: Array | None,
    covariates: sieve.Covariates,
    family: str,
    order: int,
    thresholds: Sequence[float],
    common: bool,
    splits: Sequence[Fold],
) -> Array:
    """Return, for each threshold, the held-out squared error as a share of the variance.

    The intercept is re-estimated so that the training residuals have mean zero. Otherwise skewed
    noise would bias the choice toward least squares. Only the cells flagged in `scored` count.
    """
    weights = series_weights(panel)
    errors = np.zeros(len(thresholds))
    cells = 0
    for train, test in splits:
        fitted, q = sieve.build(covariates.take(train), family, order)
        q_test = fitted(covariates.x[test])
        y = panel.y[train]
        q_mean = q.mean(axis=0)[:, None]
        y_mean = y.mean(axis=0)
        seen = None if scored is None else scored[test]
        if panel.observed is not None:
            counts = panel.observed[train].sum(axis=0)
            seen = panel.observed[test] & (counts > 0)
            q_mean = q.T @ panel.observed[train] / np.maximum(counts, 1)
            y_mean = y.sum(axis=0) / np.maximum(counts, 1)
        counted = np.broadcast_to(True if seen is None else seen, (len(q_test), len(weights)))
        cells += int(np.count_nonzero(counted[:, weights > 0]))
        fits = huber.regress(q, y, thresholds, common=common, tolerance=TOLERANCE)
        for i, fit in enumerate(fits):
            resid = panel.y[test] - q_test @ fit.coef
            fitted_mean = np.sum(q_mean * fit.coef, axis=0)
            resid -= y_mean - fitted_mean
            if seen is not None:
                resid = resid * seen
            errors[i] += squares(resid) @ weights
    return errors / max(cells, 1)


def best_index(scores: Sequence[float] | Array) -> int:
    """Return the position of the first score that equals the lowest, up to rounding error."""
    values = np.nan_to_num(np.asarray(scores, dtype=float), nan=math.inf)
    cutoff = values.min() * (1 + _RELATIVE_TIE) + _ABSOLUTE_TIE
    return int(np.argmax(values <= cutoff))


def should_stop(by_order: Sequence[float], terms: Sequence[int]) -> bool:
    """Return whether to stop trying higher orders, given each order's best score and its J.

    One order without improvement is not enough, because a symmetric function gains only from every
    second order. So stop after two such orders if both scores are over 2% above the best, or if at
    least ten terms have been added since the best order. Always stop after five such orders.
    """
    lowest = best_index(by_order)
    since = len(by_order) - 1 - lowest
    if since < _PATIENCE:
        return False
    is_clearly_worse = min(by_order[-_PATIENCE:]) > _CLEARLY_WORSE * by_order[lowest]
    added_terms = terms[-1] - terms[lowest]
    return since >= _MAX_PATIENCE or is_clearly_worse or added_terms >= _MANY_TERMS
