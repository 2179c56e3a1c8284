"""The panel's covariance matrix implied by a fit: Lambda cov(f) Lambda' + D R D.

D holds the residuals' standard deviations. R is the identity, or the residuals' correlation matrix
shrunk toward the identity by the linear rule of Ledoit and Wolf (2004).
"""

import numpy as np

from afm_sm.core.estimation import scores
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.linalg import TINY, Array, squares
from afm_sm.core.panel import ScaledPanel, prepare

_MIN_SHRINKAGE = 1e-3
"""The residuals' correlation matrix is singular, so some shrinkage is always needed."""


def implied(panel: ScaledPanel, fit: Estimate, shrunk: bool) -> Array:
    """Return the N x N covariance in the user's units. `panel` is in the fit's working units."""
    resid = scores.idiosyncratic(panel, fit.loadings, fit.factors)
    centred = prepare(resid, demean=True)
    spread = np.sqrt(squares(centred.y) / np.maximum(centred.counts - 1, 1))
    weights = fit.weights(panel)
    if fit.posterior is not None and weights is not None:
        # A Student-t scale resists outliers, but is smaller than a standard deviation.
        scale = fit.posterior.noise_scale
        varies = (spread > 0) & (scale > 0)
        log_ratios = np.log(spread[varies] / scale[varies])
        spread = scale * np.exp(np.mean(log_ratios))
        centred = prepare((resid - fit.bias) * np.sqrt(weights), demean=True)
    covariance = _shrunk_correlation(centred.y) if shrunk else np.eye(len(spread))
    user_spread = spread * fit.scale
    covariance *= np.outer(user_spread, user_spread)
    factors = fit.factors[~np.isnan(fit.factors[:, 0])]
    factor_root = np.linalg.qr(factors - factors.mean(axis=0), mode="r")
    root = factor_root @ fit.loadings.T * fit.scale
    covariance += root.T @ root / (len(factors) - 1)
    return covariance


def _shrunk_correlation(resid: Array) -> Array:
    """Return the shrunk correlations of centred T x N residuals that hold zero where missing.

    The zeros pull the correlation of two series toward zero if they share few dates.
    """
    lengths = np.sqrt(squares(resid))
    z = resid / np.maximum(lengths, TINY)
    correlation = z.T @ z
    size = np.vdot(correlation, correlation)
    noise = np.sum(squares(z.T) ** 2) - size / len(z)
    distance = size - np.trace(correlation)
    shrinkage = np.clip(noise / max(distance, TINY), _MIN_SHRINKAGE, 1)
    correlation *= 1 - shrinkage
    np.fill_diagonal(correlation, 1.0)
    return correlation
