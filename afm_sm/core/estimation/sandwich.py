"""Each date's effect on the loadings, for sandwich errors that take the rotation as given.

A series' loadings are the coefficients of its fitted values on the T x K regressors G. To first
order, their error is sum_t w_t psi(e_t), with w_t = (G'G)^-1 G'q (q'Dq)^-1 q_t. Here psi clips the
residual e at the Huber threshold, and the diagonal matrix D flags the cells that are observed and
not clipped. Under least squares, w_t = (G'G)^-1 g_t. Part of the error is shared by all series in
proportion to their loadings. This part only rotates the factors, so it is subtracted, which
replaces e by the idiosyncratic noise u.
"""

from collections.abc import Iterator

import numpy as np

from afm_sm.core.estimation.estimate import Estimate, Problem
from afm_sm.core.linalg import CACHE_CELLS, Array, blocks, weighted_grams
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import SINGULAR, pseudo_inverses

Effects = Iterator[tuple[slice, Array, Array]]
"""Blocks of n series: their positions, each date's effects on their loadings (K x T x n), and their
variances' corrections for degrees of freedom, which are NaN if the loadings are not identified."""

_MIN_BLOCK_SERIES = 32
"""The smallest block of series worth a matrix product. It affects only speed."""


def on_regressors(problem: Problem, fit: Estimate, inflation: Array | None = None) -> Effects:
    """Return the `Effects` on loadings from a regression on a constant and G itself."""
    constant = problem.q[:, : problem.spec.k_constant]
    basis = np.linalg.qr(np.column_stack([constant, fit.regressors]))[0]
    coef = (basis.T @ fit.regressors) @ fit.loadings.T
    return effects(problem.panel, fit, basis, coef, inflation)


def effects(
    panel: ScaledPanel,
    fit: Estimate,
    basis: Array,
    coef: Array,
    inflation: Array | None = None,
    complement: Array | None = None,
) -> Effects:
    """Yield each date's effects on the loadings.

    Each series was regressed on the orthonormal `basis`, with coefficients `coef`. The K x K matrix
    `inflation` multiplies the loadings' errors. Cells filled from the factors give no information
    on the loadings, but they do determine the coefficients in the directions orthogonal to the
    constant and G. `complement` is the projection on these directions.
    """
    nobs, k_endog = panel.y.shape
    k = fit.loadings.shape[1]
    to_loadings = np.linalg.pinv(basis.T @ fit.regressors)
    if inflation is not None:
        to_loadings = inflation @ to_loadings
    width = basis.shape[1]
    counts = panel.counts
    weights = np.empty((k_endog, width, k))
    identified = np.ones(k_endog, dtype=bool)

    def residuals(columns: slice) -> tuple[Array, Array]:
        """Return the T x n residuals e, and psi(e), which is zero in the missing cells."""
        resid = panel.y[:, columns] - basis @ coef[:, columns]
        resid -= fit.bias[columns]
        psi = resid.clip(-fit.alpha[columns], fit.alpha[columns])
        if panel.observed is not None:
            psi = psi * panel.observed[:, columns]
        return resid, psi

    def influence(columns: slice, psi: Array) -> Array:
        """Return each cell's effect on its series' loadings, K x T x n."""
        effect = basis @ np.ascontiguousarray(weights[columns].transpose(2, 1, 0))
        effect *= psi
        return effect

    # A block's effects are K x T x n. In a narrow panel, keep them to half the panel's size.
    fewest_series = min(_MIN_BLOCK_SERIES, k_endog // (2 * k))
    block_series = max(fewest_series, CACHE_CELLS // nobs)
    column_blocks = list(blocks(k_endog, block_series))
    shared = np.zeros((k, nobs, k))
    for columns in column_blocks:
        resid, psi = residuals(columns)
        abs_resid = np.abs(resid)
        if panel.observed is not None:
            abs_resid[~panel.observed[:, columns]] = np.nan
        inside, density = _slopes(abs_resid, fit.alpha[columns], counts[columns], width)
        weights[columns] = to_loadings.T
        if not inside.all() or np.any(density != 1):
            grams = weighted_grams(basis, inside)
            if complement is not None and panel.observed is not None:
                filled_grams = weighted_grams(basis, ~panel.observed[:, columns])
                grams += complement @ filled_grams @ complement
            inverses, smallest = pseudo_inverses(grams)
            inverses /= density[:, None, None]
            weights[columns] = inverses @ to_loadings.T
            identified[columns] = smallest > SINGULAR
        shared += influence(columns, psi) @ fit.loadings[columns] / k_endog
    free = counts - width
    correction = np.where(identified & (free > 0), counts / np.maximum(free, 1), np.nan)
    for columns in column_blocks:
        _, psi = residuals(columns)
        effect = influence(columns, psi)
        effect -= shared @ fit.loadings[columns].T
        yield columns, effect, correction[columns]


def _slopes(abs_resid: Array, alpha: Array, counts: Array, width: int) -> tuple[Array, Array]:
    """Return D from the absolute residuals: T x n flags, and a multiplier for each series.

    However small the threshold, the fit passes almost exactly through J cells, and counting them
    would overstate the mean slope of psi. So if few cells of a series are unclipped, the slope is
    estimated from the next T^(2/3) smallest residuals.
    """
    inside = abs_resid <= alpha
    density = np.ones(len(alpha))
    extra = np.ceil(counts ** (2 / 3)).astype(int)
    wanted = np.minimum(width + extra, counts)
    k_inside = np.count_nonzero(inside, axis=0)
    few = np.flatnonzero((k_inside < wanted) & (wanted > width))
    if few.size:
        ordered = np.sort(abs_resid[:, few], axis=0)
        cutoff = ordered[wanted[few] - 1, np.arange(few.size)]
        inside[:, few] = abs_resid[:, few] <= cutoff
        density[few] = alpha[few] / cutoff * (1 - width / wanted[few])
    return inside, density
