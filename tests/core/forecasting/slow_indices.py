"""Data for a multi-index link, and slow, obvious versions of its routines."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from afm_sm.core.forecasting.pairs import LinkSpec, Pairs

SPEC = LinkSpec(
    horizon=1,
    predictors=("factors",),
    link="multi-index",
    k_indices=None,
    n_slices=5,
    bandwidth=None,
    reduction="sir",
    shrinkage=0.0,
    moving_averages=(),
    outliers="keep",
    outlier_iqr=10.0,
)


def spec(**changes):
    return replace(SPEC, **changes)


def curved_pairs(weighted=False, nobs=100):
    """Four correlated predictors in different units, and a target with two indices."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=(nobs, 4))
    w = 3 + u @ rng.normal(size=(4, 4)) * [1, 10, 0.1, 1]
    z = 2 * np.tanh(2 * u[:, 0]) + np.exp(u[:, 1] / 2) + 0.2 * rng.normal(size=nobs)
    weights = rng.uniform(0.2, 2, nobs)
    return Pairs(w, z, np.arange(4), None, weights / weights.mean() if weighted else None)


def covariance(w, weights=None):
    return np.atleast_2d(np.cov(w.T, aweights=weights, ddof=0))


def reduce(w, z, n_slices, reduction, weights=None, penalties=None):
    """Return the eigenvalues and all the directions, for a target without ties.

    Directional regression is computed from its definition, by differences between pairs of rows.
    """
    nobs, width = w.shape
    weights = np.ones(nobs) if weights is None else weights
    ridge = 0 if penalties is None else np.diag(penalties) / nobs
    whitener = np.linalg.inv(scipy.linalg.sqrtm(covariance(w, weights) + ridge))
    white = (w - np.average(w, axis=0, weights=weights)) @ whitener
    slices = np.array_split(np.argsort(z), n_slices)
    kernel = np.zeros((width, width))
    for first in slices:
        share = weights[first].sum() / nobs
        if reduction == "sir":
            mean = np.average(white[first], axis=0, weights=weights[first])
            kernel += share * np.outer(mean, mean)
            continue
        for second in slices:
            steps = (white[first, None] - white[second]).reshape(-1, width)
            both = np.outer(weights[first], weights[second]).ravel()
            excess = 2 * covariance(white, weights) - steps.T * both @ steps / both.sum()
            kernel += share * weights[second].sum() / nobs * excess @ excess
    values, vectors = np.linalg.eigh(kernel)
    return values[::-1], whitener @ vectors[:, ::-1]


def standardize(directions, w, weights=None):
    """Make the indices uncorrelated with variance one, in order, by Gram-Schmidt."""
    lower = np.linalg.cholesky(directions.T @ covariance(w, weights) @ directions)
    return directions @ np.linalg.inv(lower).T


def smooth(x, y, points, widths, weights):
    """Fit a line at each point by weighted least squares, and return the intercepts."""
    values = []
    for point, width in zip(points, np.broadcast_to(widths, len(points)), strict=True):
        kernel = np.exp(-0.5 * ((x - point) / width) ** 2) + 1e-10
        values.append(np.polyfit(x - point, y, 1, w=np.sqrt(weights * kernel))[1])
    return np.array(values)
