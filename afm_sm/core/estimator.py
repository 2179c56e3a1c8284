"""Smoothed PCA and its comparators, at a given sieve, threshold and number of factors.

1. Regress each series on the sieve, by Huber or least squares, and centre the fit Yhat.
2. The loadings are sqrt(N) times the top eigenvectors of Sigma = Yhat' Yhat / T.
3. f = Y Lambda / N, g = Yhat Lambda / N and gamma = f - g.

Yhat = q B, so Sigma = B'B / T and step 2 is a J x J problem.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from afm_sm.core import em, huber, scores
from afm_sm.core.components import loadings_of
from afm_sm.core.linalg import Array
from afm_sm.core.panel import Panel, prepare

SMOOTHED = ("spca", "spca-ls")
METHODS = (*SMOOTHED, "pca", "pca-stacked", "interactive")


@dataclass(frozen=True)
class Recipe:
    """How to estimate, with nothing left to choose."""

    method: str = "spca-ls"
    demean: bool = True
    huber_t: float = math.inf
    common_scale: bool = False
    huber_scores: bool = False
    tolerance: float = huber.TOLERANCE


@dataclass(frozen=True)
class Estimate:
    """An estimate in working units: the user's panel is mean + scale * (Lambda f + u)."""

    mean: Array
    scale: Array
    loadings: Array
    eigenvalues: Array
    coef: Array
    """J x N: the smoothed panel is q coef."""
    factors: Array
    explained: Array
    drivers: Array
    """T x K: the series on which the loadings are the panel's regression coefficients."""
    alpha: Array
    """Each series' Huber threshold."""
    bias: Array
    """Each series' Huber intercept, which centring took out of the fit."""
    score_alpha: float
    score_bias: Array
    coverage: Array
    series_converged: Array
    rest_converged: bool
    """Whether the EM algorithm and the Huber scores converged, where they ran."""

    @property
    def converged(self) -> bool:
        """Whether every iterative step converged."""
        return bool(self.series_converged.all()) and self.rest_converged

    @property
    def unexplained(self) -> Array:
        """gamma, T x K."""
        return self.factors - self.explained

    def explain(self, q: Array) -> Array:
        """Return g at any rows of the sieve."""
        return q @ (self.coef @ self.loadings) / len(self.loadings)

    def transform(self, panel: Panel) -> scores.Scores:
        """Return the factors of a panel that is in this estimate's working units."""
        found = scores.score(panel, self.loadings, self.score_alpha)
        return replace(found, factors=found.factors - self.score_bias)

    def rotate(self, rotation: Array) -> Estimate:
        """Return the same fit with its factors turned by an orthogonal matrix."""
        turned = ("loadings", "factors", "explained", "drivers", "score_bias")
        return replace(self, **{name: getattr(self, name) @ rotation for name in turned})


def explained_share(factors: Array, unexplained: Array) -> Array:
    """Return 1 - var(gamma) / var(f) for each factor, over the dates that have factors."""
    known = ~np.isnan(factors[:, 0])
    return 1 - unexplained[known].var(axis=0) / factors[known].var(axis=0)


def smooth(panel: Panel, q: Array, recipe: Recipe, own_dates: bool = False) -> huber.Regression:
    """Regress each series on `q`: over its own dates, or with its missing cells at zero."""
    return huber.regress(
        q,
        panel.y,
        [recipe.huber_t],
        common=recipe.common_scale,
        observed=panel.observed if own_dates else None,
        tolerance=recipe.tolerance,
    )[0]


def estimate(
    panel: Panel,
    q: Array,
    x: Array,
    k: int,
    recipe: Recipe,
    smoothed: huber.Regression | None = None,
) -> Estimate:
    """Estimate `k` factors. `smoothed` is the result of `smooth`, if that is already at hand."""
    nobs, k_endog = panel.y.shape
    size = float(np.vdot(panel.y, panel.y))
    shift, em_converged = np.zeros(k_endog), True
    if recipe.method in SMOOTHED:
        fit = smoothed or smooth(panel, q, recipe)
        if panel.observed is not None:
            fit, shift = _refit_on_own_dates(panel, q, k, recipe, fit, size)
            # Zeros distort g where many series start late and the covariates are persistent.
            # One more round, on gaps filled from the other series of their date, mends most of it.
            refilled = smooth(_refilled(panel, q, k, recipe, fit, shift, size), q, recipe)
            fit, shift = _refit_on_own_dates(panel, q, k, recipe, refilled, size)
        coef, bias = _centre(fit.coef, nobs, recipe.demean)
        values, loadings = loadings_of(coef[int(recipe.demean) :], k, size)
        values = values if panel.observed is None else values[:k]
        drivers = q @ (coef @ loadings) / k_endog
    else:
        full = panel
        if panel.observed is not None:
            filled, em_converged = em.fill(panel.y, panel.observed, k, recipe.demean)
            full = prepare(filled, recipe.demean)
            shift = full.mean
        fit = smooth(full, q, recipe)
        coef, bias = _centre(fit.coef, nobs, recipe.demean)
        values, loadings, drivers = _comparator(full.y, q, coef, x, k, recipe, size)
    if panel.observed is not None:
        panel = replace(panel, y=(panel.y - shift) * panel.observed)
    score_alpha = scores.huber_threshold(panel, loadings) if recipe.huber_scores else math.inf
    found = scores.score(panel, loadings, score_alpha)
    # Skewed noise shifts Huber scores by a constant, as it does the Huber intercept.
    recentre = recipe.huber_scores and recipe.demean
    score_bias = np.nanmean(found.factors, axis=0) if recentre else np.zeros(k)
    return Estimate(
        mean=panel.mean + shift * panel.scale,
        scale=panel.scale,
        loadings=loadings,
        eigenvalues=values / nobs,
        coef=coef,
        factors=found.factors - score_bias,
        explained=q @ (coef @ loadings) / k_endog,
        drivers=drivers,
        alpha=fit.alpha,
        bias=bias,
        score_alpha=score_alpha,
        score_bias=score_bias,
        coverage=found.coverage,
        series_converged=fit.converged,
        rest_converged=em_converged and found.converged,
    )


def _centre(coef: Array, nobs: int, demean: bool) -> tuple[Array, Array]:
    """Take the intercept out of the fit. Under skewed noise it would become a factor."""
    if not demean:
        return coef, np.zeros(coef.shape[1])
    return np.vstack([np.zeros(coef.shape[1]), coef[1:]]), coef[0] / math.sqrt(nobs)


def _refit_on_own_dates(
    panel: Panel, q: Array, k: int, recipe: Recipe, first: huber.Regression, size: float
) -> tuple[huber.Regression, Array]:
    """Regress each series, over its own dates, on the g of a fit to the filled panel.

    A series' own sieve fit cannot be trusted at dates it lacks; a fit on K factors can. Return
    that fit as coefficients on `q`, and how far each series' mean moves.
    """
    nobs, skip = len(q), int(recipe.demean)
    coef = first.coef[skip:]
    inside = np.zeros((q.shape[1], k + skip))
    inside[:skip, :skip] = 1.0
    inside[skip:, skip:] = np.linalg.qr(coef @ loadings_of(coef, k, size)[1])[0]
    second = smooth(panel, q @ inside, recipe, own_dates=True)
    coef, shift = inside @ second.coef, np.zeros(panel.y.shape[1])
    if recipe.demean:
        resid = panel.with_gaps(panel.y - q[:, 1:] @ coef[1:])
        shift = np.nansum(resid, axis=0) / np.maximum(panel.counts, 1)
        coef[0] -= shift * math.sqrt(nobs)
    return huber.Regression(coef, second.alpha, first.converged & second.converged), shift


def _refilled(
    panel: Panel, q: Array, k: int, recipe: Recipe, fit: huber.Regression, shift: Array, size: float
) -> Panel:
    """Fill the gaps with mu + Lambda f, or with mu + Lambda g at dates that have too few series."""
    skip = int(recipe.demean)
    loadings = loadings_of(fit.coef[skip:], k, size)[1]
    found = scores.score(
        replace(panel, y=np.nan_to_num(panel.with_gaps(panel.y - shift))), loadings
    )
    explained = q[:, skip:] @ (fit.coef[skip:] @ loadings) / len(loadings)
    factors = np.where(found.coverage[:, None] < scores.THIN_COVERAGE, explained, found.factors)
    values = panel.with_gaps(panel.y)
    return prepare(np.where(np.isnan(values), shift + factors @ loadings.T, values), recipe.demean)


def _comparator(
    y: Array, q: Array, coef: Array, x: Array, k: int, recipe: Recipe, size: float
) -> tuple[Array, Array, Array]:
    """Return the eigenvalues, loadings and drivers of a method that does not smooth."""
    k_endog = y.shape[1]
    if recipe.method != "pca-stacked":
        matrix = y if recipe.method == "pca" else y - q @ coef
        values, loadings = loadings_of(matrix, k, size)
        return values, loadings, matrix @ loadings / k_endog
    stacked = np.column_stack([y, prepare(x, demean=True, standardize=True).y])
    values, joint = loadings_of(stacked, k, size)
    # The panel's rows of the eigenvectors are not orthonormal: normalise its rank-K fit.
    basis = np.linalg.qr(stacked @ joint)[0]
    fitted = basis.T @ y
    loadings = loadings_of(fitted, k, size)[1]
    return values, loadings, basis @ (fitted @ loadings) / k_endog
