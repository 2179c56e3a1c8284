"""Signs that the covariates are weak, or that the tails are heavy."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.linalg import CACHE_CELLS, Array, blocks, is_constant, orthonormalize, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import project


def noise_edge(panel: ScaledPanel, q: Array, fit: Estimate) -> float:
    """Return the K-th eigenvalue of Sigma that noise alone would give.

    It is s^2 (sqrt(N - K + 1) + sqrt(J - K))^2 / T, with s^2 the mean variance of the sieve
    residuals. A Huber fit is less noisy than that under heavy tails, so it uses the variance
    that drives its coefficients: E psi^2 / (E psi')^2.
    """
    nobs, k_endog = panel.y.shape
    terms, k = q.shape[1], fit.loadings.shape[1]
    power, inside = np.zeros(k_endog), np.zeros(k_endog)
    coef = fit.coef.copy()
    coef[0] += fit.bias * math.sqrt(nobs)
    for rows in blocks(nobs, max(32, CACHE_CELLS // k_endog)):
        resid = panel.y[rows] - q[rows] @ coef
        unclipped = np.abs(resid) <= fit.alpha
        np.minimum(np.abs(resid, out=resid), fit.alpha, out=resid)
        if panel.observed is not None:
            resid *= panel.observed[rows]
            unclipped &= panel.observed[rows]
        power += squares(resid)
        inside += np.count_nonzero(unclipped, axis=0)
    # Dividing by the count of unclipped cells also makes short series the noisier ones.
    variance = np.mean(power * nobs / np.maximum(inside, 1) ** 2) * nobs / (nobs - terms)
    return float(variance * (math.sqrt(k_endog - k + 1) + math.sqrt(terms - k)) ** 2 / nobs)


def upward_biased_shares(fit: Estimate, k_terms: int, edge: float | None) -> tuple[Array, float]:
    """Flag the shares that noise flatters, and return the share that noise alone gives.

    Loadings taken from the sieve's fit pick up the noise of all N series in it, and none of the
    noise beside it. Pure noise then gives the share e / (e + T - J), with e = (sqrt(N) +
    sqrt(J - 1))^2. That matters once it passes a half, for a factor whose eigenvalue is within
    four times the noise's `edge`.
    """
    nobs, k_endog = len(fit.explained), len(fit.loadings)
    top = (math.sqrt(k_endog) + math.sqrt(k_terms - 1)) ** 2
    share = top / (top + nobs - k_terms)
    eigenvalues = squares(fit.explained) / nobs * squares(fit.loadings)
    return (eigenvalues < 4 * (edge or 0.0)) & (share > 0.5), share


def series_coverage(panel: ScaledPanel, fit: Estimate) -> Array:
    """For each series, return the least variance of a factor on its dates over that on all."""
    if panel.observed is None:
        return np.ones(panel.y.shape[1])
    q = orthonormalize(fit.regressors)[0]
    return project(q, panel.observed).coverage * len(q) / panel.counts


def unlinked_blocks(panel: ScaledPanel) -> Array:
    """Number the blocks of series, from 0, that share no date with one another."""
    if (
        panel.observed is None
        or panel.observed.all(axis=0).any()
        or panel.observed.all(axis=1).any()
    ):
        return np.zeros(panel.y.shape[1], dtype=int)
    cells = sparse.csr_matrix(panel.observed)
    graph = sparse.bmat([[None, cells.T], [cells, None]])
    return csgraph.connected_components(graph, directed=False)[1][: panel.y.shape[1]]


def excess_kurtosis(values: Array) -> Array:
    """Return m4 / m2^2 - 3 for each column, passing over NaN; NaN for a constant column."""
    power = (values - np.nanmean(values, axis=0)) ** 2
    variance = np.where(is_constant(values), np.nan, np.nanmean(power, axis=0))
    return np.nanmean(power**2, axis=0) / variance**2 - 3
