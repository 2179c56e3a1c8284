"""The comparators of smoothed PCA, which take principal components without smoothing.

They differ in their loadings alone. Given those, f = Y Lambda / N, and g is the least-squares
fit of f on the sieve.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from afm_sm.core.estimation import imputation, sandwich
from afm_sm.core.estimation.components import loadings_of
from afm_sm.core.estimation.estimate import Estimate, Problem, centre, from_loadings
from afm_sm.core.linalg import Array
from afm_sm.core.panel import prepare

Components = tuple[Array, Array, Array]
"""The eigenvalues, the loadings, and the regressors on which those are coefficients."""


def estimate(
    components: Callable[[Problem, int], Components], problem: Problem, k: int
) -> Estimate:
    """Estimate `k` factors from the `components` of the panel, its gaps filled."""
    panel, demean = problem.panel, problem.spec.demean
    full, shift, converged = problem, np.zeros(panel.y.shape[1]), True
    if panel.observed is not None:
        filled, converged = imputation.fill(panel, k, demean)
        full = replace(problem, panel=prepare(filled, demean))
        shift = full.panel.mean
    values, loadings, regressors = components(full, k)
    return from_loadings(
        problem,
        loadings,
        values / len(panel.y),
        full.regression,
        regressors=regressors,
        shift=shift,
        converged=converged,
    )


def of_panel(problem: Problem, k: int) -> Components:
    """Return the principal components of Y."""
    return _of(problem.panel.y, k, problem.size)


def of_residuals(problem: Problem, k: int) -> Components:
    """Return the principal components of Y - Yhat, as for interactive fixed effects."""
    coef = centre(problem.regression.coef, len(problem.q), problem.spec.demean)[0]
    return _of(problem.panel.y - problem.q @ coef, k, problem.size)


def of_stacked(problem: Problem, k: int) -> Components:
    """Return the principal components of Y beside the standardised covariates."""
    y = problem.panel.y
    stacked = np.column_stack([y, prepare(problem.x, demean=True, standardize=True).y])
    values, both = loadings_of(stacked, k, problem.size)
    # The panel's rows of the eigenvectors are not orthonormal: normalise its rank-K fit.
    basis = np.linalg.qr(stacked @ both)[0]
    _, loadings, regressors = _of(basis.T @ y, k, problem.size)
    return values, loadings, basis @ regressors


def _of(matrix: Array, k: int, size: float) -> Components:
    values, loadings = loadings_of(matrix, k, size)
    return values, loadings, matrix @ loadings / len(loadings)


def panel_errors(problem: Problem, fit: Estimate, variance: sandwich.Variance) -> Array:
    """Return the standard errors that go with `of_panel`."""
    return sandwich.on_regressors(problem, fit, variance, _noise_in_regressors(fit))


def residual_errors(problem: Problem, fit: Estimate, variance: sandwich.Variance) -> Array:
    """Return the standard errors that go with `of_residuals`: the sieve is regressed on too."""
    basis = np.linalg.qr(np.column_stack([problem.q, fit.regressors]))[0]
    coef = (basis.T @ fit.regressors) @ fit.loadings.T + (basis.T @ problem.q) @ fit.coef
    growth = _noise_in_regressors(fit)
    return sandwich.standard_errors(problem.panel, fit, basis, coef, variance, growth)


def _noise_in_regressors(fit: Estimate) -> Array:
    """Return the factor by which errors grow when the regressors are made of the same noisy cells.

    An eigenvector moves in inverse proportion to its eigenvalue less that of the noise.
    """
    k_endog, k = fit.loadings.shape
    if k == k_endog:
        return np.eye(k)
    moments = fit.regressors.T @ fit.regressors * k_endog / len(fit.regressors)
    noise = fit.eigenvalues[k:].sum() / (k_endog - k)
    return np.linalg.solve(moments - noise * np.eye(k), moments)
