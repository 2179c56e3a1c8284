"""The panel's covariance matrix implied by a fit: Lambda cov(f) Lambda' + D R D.

D holds the residuals' standard deviations. R is the identity, or the residuals' correlation matrix
shrunk toward the identity by the linear rule of Ledoit and Wolf (2004).

The formula needs residuals that are uncorrelated with the factors, and smoothed PCA's are not. So
Lambda comes from each series' least-squares regression on the factors, except in a joint fit.

The factors may be poorly determined at dates when some series do not exist. So the matrix is then
rescaled, keeping its correlations, to give each series its variance on its own dates.
"""

from typing import NamedTuple

import numpy as np

from afm_sm.core.estimation import scores
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.linalg import TINY, Array, blocks, orthonormalize, squares
from afm_sm.core.panel import ScaledPanel, prepare
from afm_sm.core.projection import SINGULAR, project

_MIN_SHRINKAGE = 1e-3
"""The residuals' correlation matrix is singular, so some shrinkage is always needed."""
_BLOCK_CELLS = 2**22
"""The size of a temporary array, 32 MB, while the matrix is built."""


def implied(panel: ScaledPanel, fit: Estimate, shrunk: bool) -> Array:
    """Return the N x N covariance in the user's units. `panel` is in the fit's working units."""
    parts = _least_squares_parts(panel, fit) if fit.posterior is None else _joint_parts(panel, fit)
    factors = fit.factors[~np.isnan(fit.factors[:, 0])]
    factor_root = np.linalg.qr(factors - factors.mean(axis=0), mode="r")
    root = factor_root @ parts.loadings.T / np.sqrt(len(factors) - 1)
    diagonal = squares(root) + parts.spread**2
    rescaling = fit.scale * np.sqrt(parts.variances / np.maximum(diagonal, TINY))
    root *= rescaling
    spread = parts.spread * rescaling
    # The result may be very large, so it is the only N x N array, and is changed in place.
    covariance = _shrunk_correlation(parts.resid) if shrunk else np.eye(len(spread))
    for rows in blocks(len(spread), _BLOCK_CELLS // len(spread)):
        covariance[rows] *= np.outer(spread[rows], spread)
        covariance[rows] += root[:, rows].T @ root
    return covariance


class _Parts(NamedTuple):
    """What the matrix is built from, in working units."""

    loadings: Array
    resid: Array
    """T x N, centred, with zero where missing. They give R."""
    spread: Array
    """The diagonal of D."""
    variances: Array
    """Each series' variance on its own dates, to which the matrix is rescaled."""


def _variances(values: Array) -> Array:
    """Return the sample variance of each column, over the rows where it is not NaN."""
    centred = prepare(values, demean=True)
    return squares(centred.y) / np.maximum(centred.counts - 1, 1)


def _least_squares_parts(panel: ScaledPanel, fit: Estimate) -> _Parts:
    """Regress each series on the factors. A series with too few dates keeps the fit's loadings."""
    values = panel.mask_missing(panel.y)
    rows = ~np.isnan(fit.factors[:, 0])
    factors = fit.factors[rows]
    observed = ~np.isnan(values[rows])
    q, mapping = orthonormalize(factors)
    projection = project(q, observed)
    slopes = mapping[1:] @ projection.coefficients(np.where(observed, values[rows], 0.0))
    is_determined = (projection.coverage > SINGULAR) & (observed.sum(axis=0) > q.shape[1])
    loadings = np.where(is_determined[:, None], slopes.T, fit.loadings)
    resid = values[rows] - factors @ loadings.T
    centred = prepare(resid, demean=True).y
    return _Parts(loadings, centred, np.sqrt(_variances(resid)), _variances(values))


def _joint_parts(panel: ScaledPanel, fit: Estimate) -> _Parts:
    """Use the joint fit's own loadings, weights and noise scales, which resist outliers."""
    weights = fit.weights(panel)
    assert fit.posterior is not None
    assert weights is not None
    resid = scores.idiosyncratic(panel, fit.loadings, fit.factors)
    # A Student-t scale is smaller than a standard deviation, so raise the scales to their level.
    deviations = np.sqrt(_variances(resid))
    scale = fit.posterior.noise_scale
    varies = (deviations > 0) & (scale > 0)
    spread = scale * np.exp(np.mean(np.log(deviations[varies] / scale[varies])))
    weighted = prepare((resid - fit.bias) * np.sqrt(weights), demean=True).y
    common = panel.mask_missing(fit.factors @ fit.loadings.T)
    return _Parts(fit.loadings, weighted, spread, _variances(common) + spread**2)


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
