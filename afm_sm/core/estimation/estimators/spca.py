"""Smoothed PCA (Fan, Ke and Liao, section 3).

1. Regress each series on the sieve, by Huber or least squares, and centre the fit Yhat.
2. The loadings are sqrt(N) times the top eigenvectors of Sigma = Yhat' Yhat / T.
3. f = Y Lambda / N, g = Yhat Lambda / N and gamma = f - g.

Yhat = q B, so Sigma = B'B / T and step 2 is a J x J problem.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from afm_sm.core.estimation import huber, sandwich, scores
from afm_sm.core.estimation.components import loadings_of
from afm_sm.core.estimation.estimate import Estimate, EstimatorSpec, Problem, from_loadings, smooth
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel, prepare


def estimate(problem: Problem, k: int) -> Estimate:
    """Estimate `k` factors."""
    panel, q, spec, size = problem.panel, problem.q, problem.spec, problem.size
    fit, shift = problem.regression, np.zeros(panel.y.shape[1])
    if panel.observed is not None:
        fit, shift = _refit_on_own_dates(panel, q, k, spec, fit, size)
        # Zeros distort g where many series start late and the covariates are persistent.
        # One more round, on gaps filled from the other series of their date, mends most of it.
        refilled = smooth(_refilled(panel, q, k, spec, fit, shift, size), q, spec)
        fit, shift = _refit_on_own_dates(panel, q, k, spec, refilled, size)
    values, loadings = loadings_of(fit.coef[int(spec.demean) :], k, size)
    values = values if panel.observed is None else values[:k]
    return from_loadings(problem, loadings, values / len(q), fit, shift=shift)


def standard_errors(problem: Problem, fit: Estimate, lags: int) -> Array:
    """Return the sandwich of the regression on the sieve, or with gaps of that on g."""
    if problem.panel.observed is None:
        return sandwich.standard_errors(problem.panel, fit, problem.q, fit.coef, lags)
    return sandwich.on_regressors(problem, fit, lags)


def _refit_on_own_dates(
    panel: ScaledPanel, q: Array, k: int, spec: EstimatorSpec, first: huber.Regression, size: float
) -> tuple[huber.Regression, Array]:
    """Regress each series, over its own dates, on the g of a fit to the filled panel.

    A series' own sieve fit cannot be trusted at dates it lacks; a fit on K factors can. Return
    that fit as coefficients on `q`, and how far each series' mean moves.
    """
    nobs, skip = len(q), int(spec.demean)
    coef = first.coef[skip:]
    inside = np.zeros((q.shape[1], k + skip))
    inside[:skip, :skip] = 1.0
    inside[skip:, skip:] = np.linalg.qr(coef @ loadings_of(coef, k, size)[1])[0]
    second = smooth(panel, q @ inside, spec, own_dates=True)
    coef, shift = inside @ second.coef, np.zeros(panel.y.shape[1])
    if spec.demean:
        resid = panel.with_gaps(panel.y - q[:, 1:] @ coef[1:])
        shift = np.nansum(resid, axis=0) / np.maximum(panel.counts, 1)
        coef[0] -= shift * math.sqrt(nobs)
    return huber.Regression(coef, second.alpha, first.converged & second.converged), shift


def _refilled(
    panel: ScaledPanel,
    q: Array,
    k: int,
    spec: EstimatorSpec,
    fit: huber.Regression,
    shift: Array,
    size: float,
) -> ScaledPanel:
    """Fill the gaps with mu + Lambda f, or with mu + Lambda g at dates that have too few series."""
    skip = int(spec.demean)
    loadings = loadings_of(fit.coef[skip:], k, size)[1]
    found = scores.score(
        replace(panel, y=np.nan_to_num(panel.with_gaps(panel.y - shift))), loadings
    )
    explained = q[:, skip:] @ (fit.coef[skip:] @ loadings) / len(loadings)
    factors = np.where(found.coverage[:, None] < scores.THIN_COVERAGE, explained, found.factors)
    values = panel.with_gaps(panel.y)
    return prepare(np.where(np.isnan(values), shift + factors @ loadings.T, values), spec.demean)
