"""The estimators to which smoothed PCA is compared: principal components without smoothing.

They differ only in their loadings. Given the loadings, f = Y Lambda / N, and g is the least-squares
fit of f on the sieve.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from afm_sm.core.estimation import imputation, sandwich
from afm_sm.core.estimation.components import loadings_of
from afm_sm.core.estimation.estimate import Estimate, Problem, centre, from_loadings
from afm_sm.core.linalg import Array
from afm_sm.core.panel import prepare

Components = tuple[Array, Array, Array]
"""The eigenvalues, the N x K loadings, and the T x K `Estimate.regressors`."""


def estimate(
    components: Callable[[Problem, int], Components], problem: Problem, k: int
) -> Estimate:
    """Estimate `k` factors from the `components` of the panel, after filling missing cells."""
    panel = problem.panel
    demean = problem.spec.demean
    full = problem
    shift = np.zeros(panel.y.shape[1])
    converged = True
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


def panel_components(problem: Problem, k: int) -> Components:
    """Return the principal components of Y."""
    return _decompose(problem.panel.y, k, problem.sum_of_squares)


def residual_components(problem: Problem, k: int) -> Components:
    """Return the principal components of Y - Yhat, as for interactive fixed effects."""
    coef, _ = centre(problem.regression.coef, len(problem.q), problem.spec.demean)
    resid = problem.panel.y - problem.q @ coef
    return _decompose(resid, k, problem.sum_of_squares)


def stacked_components(problem: Problem, k: int) -> Components:
    """Return the principal components of [Y, X], where X holds the standardised covariates."""
    y = problem.panel.y
    x = prepare(problem.x, demean=True, standardize=True).y
    stacked = np.column_stack([y, x])
    values, both = loadings_of(stacked, k, problem.sum_of_squares)
    # The eigenvectors' rows for Y are not orthonormal, so decompose the rank-K fit of Y instead.
    basis = np.linalg.qr(stacked @ both)[0]
    _, loadings, regressors = _decompose(basis.T @ y, k, problem.sum_of_squares)
    return values, loadings, basis @ regressors


def _decompose(matrix: Array, k: int, size: float) -> Components:
    """Return the first `k` principal components of `matrix`. `size` is as for `loadings_of`."""
    values, loadings = loadings_of(matrix, k, size)
    return values, loadings, matrix @ loadings / len(loadings)


def panel_effects(problem: Problem, fit: Estimate) -> sandwich.Effects:
    """Return the dates' effects on the loadings from `panel_components`."""
    return sandwich.on_regressors(problem, fit, _noise_inflation(fit))


def residual_effects(problem: Problem, fit: Estimate) -> sandwich.Effects:
    """Return the dates' effects for `residual_components`. The regressors include the sieve."""
    basis = np.linalg.qr(np.column_stack([problem.q, fit.regressors]))[0]
    from_factors = (basis.T @ fit.regressors) @ fit.loadings.T
    from_sieve = (basis.T @ problem.q) @ fit.coef
    coef = from_factors + from_sieve
    return sandwich.effects(problem.panel, fit, basis, coef, _noise_inflation(fit))


def _noise_inflation(fit: Estimate) -> Array:
    """Return the K x K matrix that inflates the loadings' errors for noise in the regressors.

    The regressors are computed from the same noisy cells as the loadings. An eigenvector's error is
    then inversely proportional to its eigenvalue minus the mean eigenvalue of the noise.
    """
    k_endog, k = fit.loadings.shape
    if k == k_endog:
        return np.eye(k)
    moments = fit.regressors.T @ fit.regressors * k_endog / len(fit.regressors)
    noise = fit.eigenvalues[k:].sum() / (k_endog - k)
    return np.linalg.solve(moments - noise * np.eye(k), moments)
