"""Diagnostics for weak covariates, poorly observed series and heavy tails."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.linalg import CACHE_CELLS, Array, blocks, is_constant, orthonormalize, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import project

_MAX_NOISE_SHARE = 0.5
"""A rule of thumb: the bias of an explained share matters if pure noise has a share above this."""
_STRONG_FACTOR = 4
"""A rule of thumb: noise adds little to an eigenvalue that is this many times the noise's own."""
_MIN_BLOCK_ROWS = 32
"""The smallest block of dates worth a matrix product. It affects only speed."""


def noise_edge(panel: ScaledPanel, q: Array, fit: Estimate) -> float:
    """Return the K-th eigenvalue of Sigma that noise alone would give.

    The formula is s^2 (sqrt(N - K + 1) + sqrt(J - K))^2 / T. For least squares, s^2 is the mean
    variance of the sieve residuals. For a Huber fit, which is less noisy under heavy tails, s^2 is
    the M-estimator's asymptotic variance E psi^2 / (E psi')^2, where psi clips the residual.
    """
    nobs, k_endog = panel.y.shape
    terms = q.shape[1]
    k = fit.loadings.shape[1]
    psi_squares = np.zeros(k_endog)
    k_unclipped = np.zeros(k_endog)
    coef = fit.coef.copy()
    coef[0] += fit.bias * math.sqrt(nobs)
    block_rows = max(_MIN_BLOCK_ROWS, CACHE_CELLS // k_endog)
    for rows in blocks(nobs, block_rows):
        resid = panel.y[rows] - q[rows] @ coef
        np.abs(resid, out=resid)
        unclipped = resid <= fit.alpha
        np.minimum(resid, fit.alpha, out=resid)
        if panel.observed is not None:
            resid *= panel.observed[rows]
            unclipped &= panel.observed[rows]
        psi_squares += squares(resid)
        k_unclipped += np.count_nonzero(unclipped, axis=0)
    # Dividing by the count of unclipped cells also gives short series a larger variance.
    by_series = psi_squares * nobs / np.maximum(k_unclipped, 1) ** 2
    variance = np.mean(by_series) * nobs / (nobs - terms)
    singular_value = math.sqrt(k_endog - k + 1) + math.sqrt(terms - k)
    return float(variance * singular_value**2 / nobs)


def upward_biased_shares(fit: Estimate, k_terms: int, edge: float | None) -> tuple[Array, float]:
    """Flag the explained shares that are biased upward. Also return the share of pure noise.

    Loadings estimated from the smoothed panel fit the noise of all N series inside the sieve's
    span, but not the noise outside it. Pure noise then has the explained share e / (e + T - J),
    with e = (sqrt(N) + sqrt(J - 1))^2. A factor is flagged if this share exceeds one half and the
    factor's eigenvalue is below four times `edge`, the result of `noise_edge`.
    """
    nobs = len(fit.explained)
    k_endog = len(fit.loadings)
    top = (math.sqrt(k_endog) + math.sqrt(k_terms - 1)) ** 2
    share = top / (top + nobs - k_terms)
    eigenvalues = squares(fit.explained) / nobs * squares(fit.loadings)
    if edge is None or share <= _MAX_NOISE_SHARE:
        return np.zeros(len(eigenvalues), dtype=bool), share
    return eigenvalues < _STRONG_FACTOR * edge, share


def series_coverage(panel: ScaledPanel, fit: Estimate) -> Array:
    """Return, for each series, how much the factors vary on its dates relative to all dates.

    The result is the smallest variance ratio over all combinations of the factors.
    """
    if panel.observed is None:
        return np.ones(panel.y.shape[1])
    q = orthonormalize(fit.regressors)[0]
    return project(q, panel.observed).coverage * len(q) / panel.counts


def unlinked_blocks(panel: ScaledPanel) -> Array:
    """Return each series' block number, from 0. Different blocks have no date in common."""
    observed = panel.observed
    k_endog = panel.y.shape[1]
    # One complete series, or one complete date, links all the series.
    if observed is None or observed.all(axis=0).any() or observed.all(axis=1).any():
        return np.zeros(k_endog, dtype=int)
    cells = sparse.csr_matrix(observed)
    graph = sparse.bmat([[None, cells.T], [cells, None]])
    _, labels = csgraph.connected_components(graph, directed=False)
    return labels[:k_endog]  # The graph's nodes are the series, and then the dates.


def excess_kurtosis(values: Array) -> Array:
    """Return m4 / m2^2 - 3 for each column, ignoring NaN. A constant column gets NaN."""
    squared = (values - np.nanmean(values, axis=0)) ** 2
    variance = np.where(is_constant(values), np.nan, np.nanmean(squared, axis=0))
    return np.nanmean(squared**2, axis=0) / variance**2 - 3
