"""The joint estimator: maximum likelihood for the full model, with Student-t noise.

Smoothed PCA uses only the part of the factors that the covariates explain, and PCA ignores the
covariates. The likelihood weights the panel and the covariates by their precision. The formulas are
in `joint.likelihood`.
"""

import math

import numpy as np

from afm_sm.core import stacks
from afm_sm.core.estimation import huber, imputation, sandwich, scores
from afm_sm.core.estimation.estimate import Estimate, EstimatorSpec, Problem
from afm_sm.core.estimation.joint import fitting, likelihood, student
from afm_sm.core.linalg import CACHE_CELLS, blocks, squares
from afm_sm.core.panel import ScaledPanel, prepare
from afm_sm.core.projection import SINGULAR, pseudo_inverses

_DRAW_TOLERANCE = 2e-3
"""The looser tolerance of a bootstrap draw."""
_MIN_BLOCK_SERIES = 8
"""The smallest block of series worth a matrix product. It affects only speed."""


def estimate(problem: Problem, k: int) -> Estimate:
    panel = problem.panel
    q = problem.q
    spec = problem.spec
    tolerance = likelihood.TOLERANCE if spec.tolerance <= huber.TOLERANCE else _DRAW_TOLERANCE
    found = fitting.fit(panel, k, spec.demean, q, spec.noise_df, tolerance)
    loadings = found.loadings
    factors = found.factors
    k_endog = len(loadings)
    shift = np.zeros(k_endog)
    if spec.demean:
        # Under skewed noise the fitted intercept is the series' mode, but we report its mean.
        shift = imputation.own_means(panel, factors @ loadings.T)
    sieve_coef = q.T @ factors
    return Estimate(
        mean=panel.mean + shift * panel.scale,
        scale=panel.scale,
        loadings=loadings,
        eigenvalues=squares(factors) * k_endog / len(q),
        coef=sieve_coef @ loadings.T,
        factors=factors,
        explained=q @ sieve_coef,
        regressors=factors,
        alpha=np.full(k_endog, np.inf),
        bias=found.modes - shift,
        score_alpha=math.inf,
        score_bias=np.zeros(k),
        # Because of the prior, every date has factors, however few series are observed.
        coverage=np.maximum(scores.score(panel, loadings).coverage, 2 * SINGULAR),
        series_converged=np.ones(k_endog, dtype=bool),
        factors_converged=found.converged,
        posterior=found.posterior,
    )


def scores_to_tune_on(panel: ScaledPanel, k: int, spec: EstimatorSpec) -> ScaledPanel:
    """Return the T x K scores of a fit without covariates, for cross-validating the sieve."""
    found = fitting.fit(panel, k, spec.demean, None, spec.noise_df, fitting.ROUGH)
    return prepare(found.posterior.scores, spec.demean)


def effects(problem: Problem, fit: Estimate) -> sandwich.Effects:
    """Yield each date's effects on the loadings, with the rotation taken as given.

    A series' estimating equation is sum_t w_t r_t f_t = 0, with weights w and residuals r. The
    slope of w r is the mean of w (nu - e) / (nu + e), with e = r^2 / sigma^2. A cell also affects
    the factors of its own date, with leverage h = slope lambda' mean(V) lambda / sigma^2, so its
    residual understates its error by the share h. So the effects are divided by 1 - h.
    Both means are over the dates at which the series is observed.
    """
    posterior = fit.posterior
    nobs, k = fit.factors.shape
    assert posterior is not None
    panel = problem.panel.shifted(fit.bias)
    weights = posterior.weights(panel, fit.loadings, fit.factors)
    counts = panel.counts
    constant = problem.q[:, : problem.spec.k_constant]
    basis = np.linalg.qr(np.column_stack([constant, fit.factors]))[0]
    to_loadings = np.linalg.pinv(basis.T @ fit.factors)
    width = basis.shape[1]
    mean_v = (weights > 0).T @ posterior.covariances / counts[:, None]
    leverage = np.sum(stacks.quadratic(fit.loadings) * mean_v, axis=1) * posterior.precision
    correction = np.where(counts > width, counts / np.maximum(counts - width, 1), np.nan)
    products = stacks.outer(basis)
    block_series = max(_MIN_BLOCK_SERIES, CACHE_CELLS // (nobs * k))
    for columns in blocks(len(counts), block_series):
        resid = panel.y[:, columns] - fit.factors @ fit.loadings[columns].T
        w = weights[:, columns]
        errors = resid**2 * posterior.precision[columns]
        slope = student.slopes(errors, w, posterior.df).sum(axis=0) / counts[columns]
        grams = stacks.unpack((w > 0).T @ products, width)
        inverses, smallest = pseudo_inverses(grams)
        divisor = slope * (1 - slope * leverage[columns])
        identified = (divisor > 0) & (smallest > SINGULAR)
        by_series = inverses @ to_loadings.T
        effect = basis @ np.ascontiguousarray(by_series.transpose(2, 1, 0))
        effect *= w * resid / np.where(identified, divisor, np.nan)
        yield columns, effect, correction[columns]
