"""Smoothed PCA (Fan, Ke and Liao, section 3).

1. Regress each series on the sieve, by Huber or least squares, and centre the fit Yhat.
2. The loadings are sqrt(N) times the top eigenvectors of Sigma = Yhat' Yhat / T.
3. f = Y Lambda / N, g = Yhat Lambda / N and gamma = f - g.

Yhat = q B, so Sigma = B'B / T and step 2 is a J x J problem.

A series' own sieve fit cannot be trusted at dates that it lacks, but a fit on K factors can. So
with gaps each series is regressed on g over its own dates. Under least squares that tends to the
complete panel's loadings as the gaps vanish. A Huber fit on g does not tend to that on the sieve,
so there it only fills the gaps, and step 1 is run on the filled panel.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from afm_sm.core.estimation import huber, sandwich, scores
from afm_sm.core.estimation.components import loadings_of
from afm_sm.core.estimation.estimate import (
    Estimate,
    Problem,
    centre,
    from_loadings,
    smooth,
)
from afm_sm.core.linalg import Array
from afm_sm.core.panel import prepare


def estimate(problem: Problem, k: int) -> Estimate:
    """Estimate `k` factors."""
    panel, q, spec = problem.panel, problem.q, problem.spec
    fit, shift = problem.regression, np.zeros(panel.y.shape[1])
    if panel.observed is not None:
        fit, shift = _on_own_dates(problem, k, fit)
        # Zeros distort g where many series start late and the covariates are persistent.
        # One more round, on gaps filled from the other series of their date, mends most of it.
        filled = np.where(panel.observed, panel.y, shift + _common(problem, k, fit, shift))
        fit, shift = _on_own_dates(problem, k, smooth(prepare(filled, spec.demean).y, q, spec))
        if math.isfinite(spec.huber_t):
            centres = _common(problem, k, fit, shift) + centre(fit.coef, len(q), spec.demean)[1]
            filled = np.where(panel.observed, panel.y - shift, centres)
            last = smooth(filled, q, spec, real=panel.observed)
            fit = replace(last, converged=fit.converged & last.converged)
    values, loadings = loadings_of(fit.coef[int(spec.demean) :], k, problem.size)
    if panel.observed is not None and math.isinf(spec.huber_t):
        values = values[:k]  # The fit on g has rank K.
    return from_loadings(problem, loadings, values / len(q), fit, shift=shift)


def standard_errors(problem: Problem, fit: Estimate, variance: sandwich.Variance) -> Array:
    """Return the sandwich of the last regression: that on the sieve, or that on g."""
    panel, q = problem.panel, problem.q
    if panel.observed is None:
        return sandwich.standard_errors(panel, fit, q, fit.coef, variance)
    if fit.eigenvalues.size == fit.loadings.shape[1]:
        return sandwich.on_regressors(problem, fit, variance)
    spanned = q.T @ np.column_stack([q[:, : int(problem.spec.demean)], fit.explained])
    axes = np.linalg.qr(spanned)[0]
    held = np.eye(len(axes)) - axes @ axes.T
    return sandwich.standard_errors(panel, fit, q, fit.coef, variance, held=held)


def _on_own_dates(
    problem: Problem, k: int, first: huber.Regression
) -> tuple[huber.Regression, Array]:
    """Regress each series, over its own dates, on the g of a fit to the filled panel.

    Return that fit as coefficients on the sieve, and how far each series' mean moves.
    """
    panel, q, spec = problem.panel, problem.q, problem.spec
    skip = int(spec.demean)
    coef = first.coef[skip:]
    inside = np.zeros((q.shape[1], k + skip))
    inside[:skip, :skip] = 1.0
    inside[skip:, skip:] = np.linalg.qr(coef @ loadings_of(coef, k, problem.size)[1])[0]
    second = smooth(panel.y, q @ inside, spec, panel.observed)
    coef, shift = inside @ second.coef, np.zeros(panel.y.shape[1])
    if spec.demean:
        explained = np.sum((q[:, 1:].T @ panel.observed) * coef[1:], axis=0)
        shift = (panel.y.sum(axis=0) - explained) / np.maximum(panel.counts, 1)
        coef[0] -= shift * math.sqrt(len(q))
    return huber.Regression(coef, second.alpha, first.converged & second.converged), shift


def _common(problem: Problem, k: int, fit: huber.Regression, shift: Array) -> Array:
    """Return Lambda f, or Lambda g at dates that have too few series."""
    panel, skip = problem.panel, int(problem.spec.demean)
    loadings = loadings_of(fit.coef[skip:], k, problem.size)[1]
    found = scores.score(panel.shifted(shift), loadings)
    explained = problem.q[:, skip:] @ (fit.coef[skip:] @ loadings) / len(loadings)
    thin = found.coverage[:, None] < scores.MIN_COVERAGE
    return np.where(thin, explained, found.factors) @ loadings.T
