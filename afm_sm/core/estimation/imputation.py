"""Filling a panel's missing cells, for the methods and criteria that need a complete panel.

Observed cells keep their values, so any result computed from a filled panel tends to the complete
panel's result as the number of missing cells goes to zero.
"""

import math
from functools import partial

import numpy as np

from afm_sm.core import acceleration, stacks
from afm_sm.core.estimation import components
from afm_sm.core.estimation.joint import fitting
from afm_sm.core.linalg import Array, nearest_rotation, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.exceptions import InputError

LEAST_SQUARES_STEPS = 300


def fill(panel: ScaledPanel, k: int, demean: bool) -> tuple[Array, bool]:
    """Return the panel filled from a fit of `k` factors, and whether the fit converged.

    Least squares is used when it has a good solution. On a sparse panel it has none, because the
    last factor ends up fitting only a few cells. The joint likelihood is then used instead, with
    its prior on the factors and without covariates.
    """
    assert panel.observed is not None
    common = None if panel.is_sparse else _least_squares(panel, k, demean)
    converged = True
    if common is None:
        found = fitting.fit(panel, k, demean, tolerance=1e-3)
        common = found.factors @ found.loadings.T
        converged = found.converged
        common += own_means(panel, common) * demean
    np.copyto(common, panel.y, where=panel.observed)
    return common, converged


def own_means(panel: ScaledPanel, common: Array) -> Array:
    """Return each series' mean of y - `common` (T x N) over its observed dates."""
    fitted = common.sum(axis=0, where=True if panel.observed is None else panel.observed)
    return (panel.y.sum(axis=0) - fitted) / np.maximum(panel.counts, 1)


def _least_squares(panel: ScaledPanel, k: int, demean: bool) -> Array | None:
    """Alternate between regressing the series on the factors and the dates on the loadings.

    Return the T x N fit mu + Lambda f. Return None if the iteration does not converge, or if it
    puts implausibly large values in the missing cells.
    """
    assert panel.observed is not None
    y = panel.y
    observed = panel.observed.astype(float)
    nobs, k_endog = panel.y.shape
    constant = np.full((nobs, int(demean)), nobs**-0.5)
    size = float(np.vdot(y, y))
    # A date or series with too few cells has many solutions. The ridge picks the smallest.
    ridges = [stacks.pack(1e-12 * np.eye(width)) for width in (k + demean, k)]

    def orthonormal_factors(factors: Array, reference: Array) -> Array:
        basis = np.linalg.qr(factors - constant @ (constant.T @ factors))[0]
        return basis @ nearest_rotation(basis, reference)

    def alternate(factors: Array) -> tuple[Array, Array, Array, float]:
        """Return the means, orthonormal loadings, new factors and explained sum of squares."""
        design = np.hstack([constant, factors])
        totals = y.T @ design
        coef = stacks.solve(observed.T @ stacks.outer(design) + ridges[0], totals)
        means = coef[:, 0] * demean / math.sqrt(nobs)
        axes = np.linalg.qr(coef[:, -k:])[0]
        information = observed @ stacks.outer(axes) + ridges[1]
        scores = stacks.solve(information, y @ axes - observed @ (axes * means[:, None]))
        return means, axes, scores, float(np.vdot(coef, totals))

    def step(vector: Array) -> acceleration.Step:
        factors = vector.reshape(nobs, k)
        _, _, scores, explained = alternate(factors)
        following = orthonormal_factors(scores, factors)
        change = float(np.linalg.norm(following - factors))
        return acceleration.Step(following.ravel(), lambda: explained, change)

    start = np.linalg.qr(components.leading_scores(y, k))[0]
    found, converged = acceleration.fixed_point(
        step, start.ravel(), 1e-6, LEAST_SQUARES_STEPS, 1e-12 * size
    )
    means, axes, scores, _ = alternate(found.reshape(nobs, k))
    common = scores @ axes.T + means
    imputed = common[~panel.observed]
    is_plausible = imputed @ imputed <= size * (0.25 + 4 * panel.missing_share)
    return common if converged and is_plausible and k < k_endog else None


def spectrum(panel: ScaledPanel, k: int, count: int, demean: bool) -> Array:
    """Estimate the eigenvalues of y'y for the complete panel. The first `count` are accurate.

    The missing cells are filled from `k` factors, where `k` should exceed the true number. The
    noise that these cells would have contained is spread equally over the eigenvalues. Filling with
    zeros would make series that start late look like additional factors.
    """
    assert panel.observed is not None
    incomplete = ~np.asarray(panel.observed.all(axis=1))
    if incomplete.sum() <= max(1, len(incomplete) // 50):
        filled, noise = _fill_from_complete_dates(panel, incomplete, k, demean)
    else:
        filled, noise = _fill_by_likelihood(panel, k, demean)
    filled -= filled.mean(axis=0) * demean
    values = components.spectrum(filled, count)
    return values + noise / len(values)


def _fill_from_complete_dates(
    panel: ScaledPanel, incomplete: Array, k: int, demean: bool
) -> tuple[Array, float]:
    """Return the panel filled by probabilistic PCA on the complete dates, and 0 as the noise."""
    assert panel.observed is not None
    complete = panel.y[~incomplete]
    means = complete.mean(axis=0) * demean
    complete -= means
    sketch = np.cos(np.outer(np.arange(len(complete)) ** 2.0, np.arange(1, k + 1)))
    basis = np.linalg.qr(complete @ (complete.T @ sketch))[0]
    loadings = complete.T @ basis / math.sqrt(len(complete))
    total = float(np.vdot(complete, complete)) / complete.size
    noise = max(total - float(np.vdot(loadings, loadings)) / len(loadings), 1e-14 * total)
    filled = panel.y.copy()
    observed = panel.observed[incomplete]
    information = observed @ stacks.outer(loadings) + stacks.pack(noise * np.eye(k))
    factors = stacks.solve(information, (observed * (filled[incomplete] - means)) @ loadings)
    filled[incomplete] = np.where(observed, filled[incomplete], means + factors @ loadings.T)
    return filled, 0.0


def _fill_by_likelihood(panel: ScaledPanel, k: int, demean: bool) -> tuple[Array, float]:
    """Return the filled panel, and the sum of squares of the noise absent from its filled cells.

    The fewer the observed cells, the more easily an outlier looks like a factor. So the part of a
    residual beyond five times the noise scale is multiplied by the share of cells observed.
    """
    assert panel.observed is not None
    rough = partial(fitting.fit, panel, demean=demean, tolerance=fitting.ROUGH, max_sweeps=30)
    try:
        found = rough(k)
    except InputError:  # The rank is below k. Zero-filling overstates the rank, so subtract 1.
        values = components.spectrum(panel.y, k)
        found = rough(max(min(k, int(np.sum(values > 1e-20 * values[0]))) - 1, 1))
    filled = found.factors @ found.loadings.T
    resid = panel.shifted(found.modes).y
    np.subtract(resid, filled, out=resid, where=panel.observed)
    limit = 5 * found.posterior.noise_scale
    reduction = resid.clip(-limit, limit)
    reduction -= resid
    reduction *= panel.missing_share
    resid += reduction
    filled += resid
    filled += found.modes
    counts = panel.counts
    return filled, float(squares(resid) / np.maximum(counts - k, 1) @ (len(filled) - counts))
