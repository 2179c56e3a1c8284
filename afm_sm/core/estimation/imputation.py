"""Filling a panel's gaps, for the methods and criteria that need every cell.

Observed cells keep their values, so whatever is computed from a filled panel tends to the
complete panel's result as the gaps vanish.
"""

from __future__ import annotations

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
    """Return the panel with its gaps filled by a fit of `k` factors, and whether that converged.

    The fit is by least squares where that has a good answer. On a sparse panel it has none, since
    the last factor ends up fitting a few cells. There the joint likelihood fits, with its prior on
    the factors and without covariates.
    """
    assert panel.observed is not None
    common, converged = None if panel.is_sparse else _least_squares(panel, k, demean), True
    if common is None:
        found = fitting.fit(panel, k, demean, tolerance=1e-3)
        common, converged = found.factors @ found.loadings.T, found.converged
        common += own_means(panel, common) * demean
    np.copyto(common, panel.y, where=panel.observed)
    return common, converged


def own_means(panel: ScaledPanel, common: Array) -> Array:
    """Return each series' mean residual from `common`, over its own dates."""
    fitted = common.sum(axis=0, where=True if panel.observed is None else panel.observed)
    return (panel.y.sum(axis=0) - fitted) / np.maximum(panel.counts, 1)


def _least_squares(panel: ScaledPanel, k: int, demean: bool) -> Array | None:
    """Regress the series on the factors and the dates on the loadings, in turn, to convergence.

    Return mu + Lambda f; or None if that does not settle, or puts wild values in the gaps.
    """
    assert panel.observed is not None
    y, observed, (nobs, k_endog) = panel.y, panel.observed.astype(float), panel.y.shape
    constant, size = np.full((nobs, int(demean)), nobs**-0.5), float(np.vdot(y, y))
    # A date or series with too few cells has many solutions, of which the ridge takes the least.
    ridges = [stacks.pack(1e-12 * np.eye(width)) for width in (k + demean, k)]

    def white(factors: Array, like: Array) -> Array:
        basis = np.linalg.qr(factors - constant @ (constant.T @ factors))[0]
        return basis @ nearest_rotation(basis, like)

    def both_ways(factors: Array) -> tuple[Array, Array, Array, float]:
        design = np.hstack([constant, factors])
        totals = y.T @ design
        coef = stacks.solve(observed.T @ stacks.outer(design) + ridges[0], totals)
        means, axes = coef[:, 0] * demean / math.sqrt(nobs), np.linalg.qr(coef[:, -k:])[0]
        information = observed @ stacks.outer(axes) + ridges[1]
        scores = stacks.solve(information, y @ axes - observed @ (axes * means[:, None]))
        return means, axes, scores, float(np.vdot(coef, totals))

    def step(vector: Array) -> acceleration.Step:
        factors = vector.reshape(nobs, k)
        _, _, scores, explained = both_ways(factors)
        following = white(scores, factors)
        return acceleration.Step(
            following.ravel(), lambda: explained, float(np.linalg.norm(following - factors))
        )

    start = np.linalg.qr(components.leading_scores(y, k))[0]
    found, converged = acceleration.fixed_point(
        step, start.ravel(), 1e-6, LEAST_SQUARES_STEPS, 1e-12 * size
    )
    means, axes, scores, _ = both_ways(found.reshape(nobs, k))
    common = scores @ axes.T + means
    in_gaps = common[~panel.observed]
    is_tame = in_gaps @ in_gaps <= size * (0.25 + 4 * panel.missing_share)
    return common if converged and is_tame and k < k_endog else None


def spectrum(panel: ScaledPanel, k: int, count: int, demean: bool) -> Array:
    """Return the eigenvalues that y'y would have without gaps, of which `count` are accurate.

    The gaps are filled by `k` factors, more than there can be. The noise that they would have
    held is spread over all the eigenvalues. Zeros would not do: series that start late would look
    like further factors.
    """
    assert panel.observed is not None
    gapped = ~np.asarray(panel.observed.all(axis=1))
    if gapped.sum() <= max(1, len(gapped) // 50):
        filled, noise = _from_complete_dates(panel, gapped, k, demean)
    else:
        filled, noise = _from_likelihood(panel, k, demean)
    filled -= filled.mean(axis=0) * demean
    values = components.spectrum(filled, count)
    return values + noise / len(values)


def _from_complete_dates(
    panel: ScaledPanel, gapped: Array, k: int, demean: bool
) -> tuple[Array, float]:
    """Fill a few dates by probabilistic PCA, on rough axes of all the others."""
    assert panel.observed is not None
    complete = panel.y[~gapped]
    means = complete.mean(axis=0) * demean
    complete -= means
    sketch = np.cos(np.outer(np.arange(len(complete)) ** 2.0, np.arange(1, k + 1)))
    basis = np.linalg.qr(complete @ (complete.T @ sketch))[0]
    loadings = complete.T @ basis / math.sqrt(len(complete))
    total = float(np.vdot(complete, complete)) / complete.size
    noise = max(total - float(np.vdot(loadings, loadings)) / len(loadings), 1e-14 * total)
    filled, observed = panel.y.copy(), panel.observed[gapped]
    information = observed @ stacks.outer(loadings) + stacks.pack(noise * np.eye(k))
    factors = stacks.solve(information, (observed * (filled[gapped] - means)) @ loadings)
    filled[gapped] = np.where(observed, filled[gapped], means + factors @ loadings.T)
    return filled, 0.0


def _from_likelihood(panel: ScaledPanel, k: int, demean: bool) -> tuple[Array, float]:
    """Return the filled panel, and the sum of squares of the noise that its gaps lack.

    Among few observed cells a wild one would pass for a factor all the more easily, so what lies
    beyond five scales of the noise shrinks by the share of cells that are missing.
    """
    assert panel.observed is not None
    rough = partial(fitting.fit, panel, demean=demean, tolerance=fitting.ROUGH, max_sweeps=30)
    try:
        found = rough(k)
    except InputError:  # The panel's rank is lower, and even that counts its gaps.
        values = components.spectrum(panel.y, k)
        found = rough(max(min(k, int(np.sum(values > 1e-20 * values[0]))) - 1, 1))
    filled = found.factors @ found.loadings.T
    resid = panel.shifted(found.modes).y
    np.subtract(resid, filled, out=resid, where=panel.observed)
    fence = 5 * found.posterior.noise_scale
    tame = resid.clip(-fence, fence)
    tame -= resid
    tame *= panel.missing_share
    resid += tame
    filled += resid
    filled += found.modes
    counts = panel.counts
    return filled, float(squares(resid) / np.maximum(counts - k, 1) @ (len(filled) - counts))
