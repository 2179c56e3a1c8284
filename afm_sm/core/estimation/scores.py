"""Factor scores: at each date, the regression of the observed series on their loadings."""

import math
from dataclasses import dataclass

import numpy as np

from afm_sm.core.estimation import huber
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import LEVERAGE_MARGIN, SINGULAR, project

HUBER_T = 1.345
"""The usual Huber threshold, in standard deviations. It is 95% efficient under normal noise."""
MIN_COVERAGE = 0.01
"""A rule of thumb: below this `Scores.coverage`, a date's factors are too noisy to rely on."""
_MAD_TO_SD = 1.482602218505602
"""One over the standard normal's upper quartile, which is its median absolute deviation."""
_EXACT_FIT = 1e-10
"""Residuals whose spread is below this share of the panel's largest value are rounding error."""


@dataclass(frozen=True)
class Scores:
    """The T x K factors. They are NaN at dates where the observed series do not identify them."""

    factors: Array
    coverage: Array
    """For each date, the smallest eigenvalue of Lambda' Lambda / N, using its observed series only.
    It is 1 if all series are observed, and 0 if the factors are not identified."""
    converged: bool


def score(panel: ScaledPanel, loadings: Array, alpha: float = math.inf) -> Scores:
    """Return f = Y Lambda / N, or the Huber regression estimate of f if `alpha` is finite."""
    root = math.sqrt(len(loadings))
    q = loadings / root
    observed = None if panel.observed is None else panel.observed.T
    projection = project(q, observed)
    if math.isfinite(alpha):
        (fit,) = huber.regress(q, panel.y.T, [alpha], common=True, observed=observed)
        coef = fit.coef
        converged = bool(fit.converged.all())
    else:
        coef = projection.coefficients(panel.y.T)
        converged = True
    coverage = np.broadcast_to(projection.coverage, len(panel.y)).copy()
    factors = np.where(coverage > SINGULAR, coef / root, np.nan).T
    return Scores(factors, coverage, converged)


def idiosyncratic(panel: ScaledPanel, loadings: Array, factors: Array) -> Array:
    """Return the T x N residuals Y - F Lambda', with NaN where Y or F is missing."""
    return panel.mask_missing(panel.y - factors @ loadings.T)


def leverage_correction(loadings: Array) -> Array:
    """Return each series' 1 / sqrt(1 - leverage), which offsets the shrinkage of its residuals."""
    leverage = np.sum(loadings**2, axis=1) / len(loadings)
    return np.maximum(1 - leverage, LEVERAGE_MARGIN) ** -0.5


def huber_threshold(panel: ScaledPanel, loadings: Array) -> float:
    """Return 1.345 times the robust standard deviation of all the least-squares residuals."""
    resid = idiosyncratic(panel, loadings, score(panel, loadings).factors)
    resid = resid[:, panel.y.any(axis=0)]
    resid = resid[~np.isnan(resid)]
    deviations = np.abs(resid - np.median(resid))
    spread = _MAD_TO_SD * float(np.median(deviations))
    if spread > _EXACT_FIT * np.abs(panel.y).max():
        return HUBER_T * spread
    return math.inf


def noise_profile(panel: ScaledPanel, loadings: Array, factors: Array, alpha: float) -> Array:
    """Return 2 x N: the variance of the residuals clipped at `alpha`, and the share unclipped."""
    resid = idiosyncratic(panel, loadings, factors)
    counts = np.maximum(np.sum(~np.isnan(resid), axis=0), 1)
    clipped_squares = np.nansum(resid.clip(-alpha, alpha) ** 2, axis=0)
    variance = clipped_squares / counts * leverage_correction(loadings) ** 2
    unclipped_share = np.sum(np.abs(resid) <= alpha, axis=0) / counts
    return np.array([variance, unclipped_share])


def covariance(loadings: Array, profile: Array, present: Array) -> Array:
    """Return the K x K covariance of the estimation error in one date's factors.

    `profile` is from `noise_profile`, and `present` flags the observed series. For least squares
    with all series observed, the result is Lambda' Sigma_u Lambda / N^2 with Sigma_u diagonal (Bai
    and Ng 2006). For Huber scores, the sandwich uses the clipped residuals and unclipped shares.
    """
    variance, slope = profile[:, present]
    loadings = loadings[present]
    bread = np.linalg.inv((loadings.T * slope) @ loadings)
    meat = (loadings.T * variance) @ loadings
    return bread @ meat @ bread
