"""Smoothed PCA (Fan, Ke and Liao, section 3).

1. Regress each series on the sieve, by Huber or least squares, and centre the fit Yhat.
2. The loadings are sqrt(N) times the top eigenvectors of Sigma = Yhat' Yhat / T.
3. f = Y Lambda / N, g = Yhat Lambda / N and gamma = f - g.

Since Yhat = q B with q orthonormal, Sigma = B'B / T and step 2 is a J x J problem.

A series' fit on the whole sieve is unreliable at dates where the series is missing, but its fit on
K factors is reliable. So with missing values, each series is regressed on g over its observed
dates. Under least squares, the result tends to the complete panel's loadings as the number of
missing cells goes to zero. A Huber fit on g does not tend to the Huber fit on the sieve, so it is
used only to fill the missing cells, and step 1 is then run on the filled panel.
"""

import math
from dataclasses import replace

import numpy as np

from afm_sm.core.estimation import huber, sandwich, scores
from afm_sm.core.estimation.components import loadings_of
from afm_sm.core.estimation.estimate import Estimate, Problem, centre, from_loadings
from afm_sm.core.linalg import Array
from afm_sm.core.panel import prepare


def estimate(problem: Problem, k: int) -> Estimate:
    panel = problem.panel
    q = problem.q
    spec = problem.spec
    fit = problem.regression
    shift = np.zeros(panel.y.shape[1])
    if panel.observed is not None:
        incomplete = np.flatnonzero(panel.counts < len(q))
        y = panel.y[:, incomplete]
        observed = panel.observed[:, incomplete]
        fit, shift = _regress_on_g(problem, k, fit)
        # The zeros in missing cells distort g if many series start late and the covariates are
        # persistent. Filling each cell from its date's other series and refitting mostly fixes g.
        centres = _common(problem, k, fit, shift, incomplete) + shift[incomplete]
        filled = np.where(observed, y, centres)
        refit = _refit_incomplete(problem, prepare(filled, spec.demean).y, incomplete)
        fit, shift = _regress_on_g(problem, k, refit)
        if math.isfinite(spec.huber_t):
            _, intercepts = centre(fit.coef, len(q), spec.demean)
            centres = _common(problem, k, fit, shift, incomplete) + intercepts[incomplete]
            filled = np.where(observed, y - shift[incomplete], centres)
            last = _refit_incomplete(problem, filled, incomplete, observed)
            fit = replace(last, converged=fit.converged & last.converged)
    values, loadings = loadings_of(fit.coef[spec.k_constant :], k, problem.sum_of_squares)
    if panel.observed is not None and math.isinf(spec.huber_t):
        values = values[:k]  # The fit on g has rank K.
    return from_loadings(problem, loadings, values / len(q), fit, shift=shift)


def effects(problem: Problem, fit: Estimate) -> sandwich.Effects:
    """Return the dates' effects on the loadings in the last regression, on the sieve or on g."""
    panel = problem.panel
    q = problem.q
    if panel.observed is None:
        return sandwich.effects(panel, fit, q, fit.coef)
    if fit.eigenvalues.size == fit.loadings.shape[1]:
        return sandwich.on_regressors(problem, fit)
    constant = q[:, : problem.spec.k_constant]
    spanned = q.T @ np.column_stack([constant, fit.explained])
    axes = np.linalg.qr(spanned)[0]
    complement = np.eye(len(axes)) - axes @ axes.T
    return sandwich.effects(panel, fit, q, fit.coef, complement=complement)


def _refit_incomplete(
    problem: Problem, filled: Array, incomplete: Array, unfilled: Array | None = None
) -> huber.Regression:
    """Return the regression on the sieve, with the `incomplete` series refitted once `filled`.

    A complete series has nothing to fill, so its first regression stands.
    """
    first = problem.regression
    found = huber.Regression(first.coef.copy(), first.alpha.copy(), first.converged.copy())
    if incomplete.size:
        refit = problem.smooth(filled, problem.q, unfilled=unfilled)
        found.coef[:, incomplete] = refit.coef
        found.alpha[incomplete] = refit.alpha
        found.converged[incomplete] = refit.converged
    return found


def _regress_on_g(
    problem: Problem, k: int, first: huber.Regression
) -> tuple[huber.Regression, Array]:
    """Regress each series, over its observed dates, on the g implied by the `first` fit.

    Return the new fit as coefficients on the sieve, and the correction to each series' mean.
    """
    panel = problem.panel
    q = problem.q
    spec = problem.spec
    skip = spec.k_constant
    coef = first.coef[skip:]
    _, loadings = loadings_of(coef, k, problem.sum_of_squares)
    g_basis = np.zeros((q.shape[1], k + skip))
    g_basis[:skip, :skip] = 1.0
    g_basis[skip:, skip:] = np.linalg.qr(coef @ loadings)[0]
    second = problem.smooth(panel.y, q @ g_basis, observed=panel.observed)
    coef = g_basis @ second.coef
    shift = np.zeros(panel.y.shape[1])
    if spec.demean:
        term_sums = q[:, 1:].T @ panel.observed
        explained = np.sum(term_sums * coef[1:], axis=0)
        shift = (panel.y.sum(axis=0) - explained) / np.maximum(panel.counts, 1)
        coef[0] -= shift * math.sqrt(len(q))
    return huber.Regression(coef, second.alpha, first.converged & second.converged), shift


def _common(problem: Problem, k: int, fit: huber.Regression, shift: Array, series: Array) -> Array:
    """Return the common component Lambda f of `series`, or Lambda g at dates with too few cells."""
    panel = problem.panel
    skip = problem.spec.k_constant
    coef = fit.coef[skip:]
    _, loadings = loadings_of(coef, k, problem.sum_of_squares)
    found = scores.score(panel.shifted(shift), loadings)
    explained = problem.q[:, skip:] @ (coef @ loadings) / len(loadings)
    too_few = found.coverage[:, None] < scores.MIN_COVERAGE
    factors = np.where(too_few, explained, found.factors)
    return factors @ loadings[series].T
