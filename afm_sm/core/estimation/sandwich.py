"""Sandwich standard errors of the loadings, with the rotation taken as given.

A series' loadings are the coefficients of its fit on the regressors G. To first order they err by
sum_t w_t psi(e_t), with w_t = (G'G)^-1 G'q (q'Dq)^-1 q_t. Here psi clips the residual at the
Huber threshold, and D flags the cells that are observed and not clipped. Under least squares,
w_t = (G'G)^-1 g_t. The part of the error that all series share, in proportion to their loadings,
only rotates the factors and is taken out; that turns e into the idiosyncratic noise u.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from afm_sm.core.estimation.estimate import Estimate, Problem
from afm_sm.core.hac import long_run_squares
from afm_sm.core.linalg import CACHE_CELLS, Array, blocks, weighted_grams
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import SINGULAR, pseudo_inverses

Variance = Callable[[Array, Array], Array]
"""Given each date's effects on n series' loadings, K x T x n, and those loadings, returns the
n x K variances."""


def variance_of(lags: int, change: Callable[[Array, Array], Array] | None = None) -> Variance:
    """Return the sum of squared effects, with `lags` of serial correlation, after any `change`."""

    def variance(effects: Array, loadings: Array) -> Array:
        effects = effects if change is None else change(effects, loadings)
        return long_run_squares(effects.transpose(1, 0, 2), lags).T

    return variance


def on_regressors(
    problem: Problem, fit: Estimate, variance: Variance, growth: Array | None = None
) -> Array:
    """Return the errors of loadings that come from a regression on a constant and G itself."""
    constant = problem.q[:, : int(problem.spec.demean)]
    basis = np.linalg.qr(np.column_stack([constant, fit.regressors]))[0]
    coef = (basis.T @ fit.regressors) @ fit.loadings.T
    return standard_errors(problem.panel, fit, basis, coef, variance, growth)


def standard_errors(
    panel: ScaledPanel,
    fit: Estimate,
    basis: Array,
    coef: Array,
    variance: Variance,
    growth: Array | None = None,
    held: Array | None = None,
) -> Array:
    """Return N x K standard errors; NaN for a series whose dates cannot identify them.

    Each series was regressed on the orthonormal `basis`, with coefficients `coef`. The K x K
    `growth` multiplies the errors. Gaps that were filled from the factors say nothing of the
    loadings, but hold the coefficients in the other directions, on which `held` projects.
    """
    nobs, k_endog = panel.y.shape
    k = fit.loadings.shape[1]
    to_loadings = np.linalg.pinv(basis.T @ fit.regressors)
    to_loadings = to_loadings if growth is None else growth @ to_loadings
    width, counts = basis.shape[1], panel.counts
    weights = np.empty((k_endog, width, k))
    identified = np.ones(k_endog, dtype=bool)

    def residuals(columns: slice) -> Array:
        resid = panel.y[:, columns] - basis @ coef[:, columns]
        resid -= fit.bias[columns]
        return resid

    def clipped(columns: slice, resid: Array) -> Array:
        psi = resid.clip(-fit.alpha[columns], fit.alpha[columns])
        return psi if panel.observed is None else psi * panel.observed[:, columns]

    def influence(columns: slice, psi: Array) -> Array:
        """K x T x n: each cell's effect on its series' loadings."""
        effect = basis @ np.ascontiguousarray(weights[columns].transpose(2, 1, 0))
        effect *= psi
        return effect

    def parts() -> Iterator[slice]:
        return blocks(k_endog, max(min(32, k_endog // (2 * k)), CACHE_CELLS // nobs))

    shared = np.zeros((k, nobs, k))
    for columns in parts():
        resid = residuals(columns)
        psi, size = clipped(columns, resid), np.abs(resid)
        if panel.observed is not None:
            size[~panel.observed[:, columns]] = np.nan
        inside, density = _slopes(size, fit.alpha[columns], counts[columns], width)
        weights[columns] = to_loadings.T
        if not inside.all() or np.any(density != 1):
            grams = weighted_grams(basis, inside)
            if held is not None and panel.observed is not None:
                grams += held @ weighted_grams(basis, ~panel.observed[:, columns]) @ held
            inverses, smallest = pseudo_inverses(grams)
            inverses /= density[:, None, None]
            weights[columns], identified[columns] = inverses @ to_loadings.T, smallest > SINGULAR
        shared += influence(columns, psi) @ fit.loadings[columns] / k_endog
    variances = np.empty((k_endog, k))
    for columns in parts():
        effect = influence(columns, clipped(columns, residuals(columns)))
        effect -= shared @ fit.loadings[columns].T
        variances[columns] = variance(effect, fit.loadings[columns])
    free = counts - width
    correction = np.where(identified & (free > 0), counts / np.maximum(free, 1), np.nan)
    return np.sqrt(variances * correction[:, None])


def _slopes(size: Array, alpha: Array, counts: Array, width: int) -> tuple[Array, Array]:
    """Return D as flags for the cells and a weight for each series, from absolute residuals.

    However small the threshold, the fit passes through J cells, which would pass for a steep
    slope. So where few cells are unclipped, the slope is read from the T^(2/3) next nearest.
    """
    inside, density = size <= alpha, np.ones(len(alpha))
    wanted = np.minimum(width + np.ceil(counts ** (2 / 3)).astype(int), counts)
    few = np.flatnonzero((np.count_nonzero(inside, axis=0) < wanted) & (wanted > width))
    if few.size:
        reach = np.sort(size[:, few], axis=0)[wanted[few] - 1, np.arange(few.size)]
        inside[:, few] = size[:, few] <= reach
        density[few] = alpha[few] / reach * (1 - width / wanted[few])
    return inside, density
