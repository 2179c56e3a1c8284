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
from afm_sm.core.linalg import ROUNDING, Array, constant_basis, nearest_rotation, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.exceptions import InputError

LEAST_SQUARES_STEPS = 300
_LEAST_SQUARES_TOLERANCE = 1e-6
"""The tolerance on the change in the orthonormal factors."""
_LIKELIHOOD_TOLERANCE = 1e-3
"""Looser than the joint estimator's own tolerance, since this fit only fills cells."""
_RIDGE = 1e-12
"""A date or series with too few cells has many solutions. The ridge picks the smallest."""
_PLAUSIBLE_BASE = 0.25
_PLAUSIBLE_SLOPE = 4
"""A rule of thumb: the filled cells' sum of squares, as a share of the observed cells', is
plausible up to the base plus the slope times the share of cells missing."""
_DATES_PER_INCOMPLETE = 50
"""With at most one incomplete date in this many, the complete dates suffice to fit the loadings."""
_MIN_NOISE_SHARE = 1e-14
"""The floor on the noise's share of the variance, which keeps an exact fit's equations solvable."""
_ROUGH_SWEEPS = 30
"""The cap on the sweeps of the fit behind `spectrum`, whose superfluous factors converge slowly."""
_FEW_STEPS = 8
"""The cap on the steps of `fill_roughly`. Only a superfluous factor needs many more."""
_NEGLIGIBLE = 1e-20
"""An eigenvalue below this share of the largest does not count toward the panel's rank."""
_OUTLIER_SCALES = 5
"""A rule of thumb: a residual beyond this many times the noise scale is an outlier."""


def fill(panel: ScaledPanel, k: int, demean: bool) -> tuple[Array, bool]:
    """Return the panel filled from a fit of `k` factors, and whether the fit converged.

    Least squares is used when it has a good solution. On a sparse panel it has none, because the
    last factor ends up fitting only a few cells. The joint likelihood is then used instead, with
    its prior on the factors and without covariates.
    """
    if not panel.is_sparse:
        filled, converged = _least_squares(panel, k, demean, LEAST_SQUARES_STEPS)
        if filled is not None and converged:
            return filled, True
    found = fitting.fit(panel, k, demean, tolerance=_LIKELIHOOD_TOLERANCE)
    return _filled_from(found, panel, demean), found.converged


def fill_roughly(panel: ScaledPanel, k: int, demean: bool) -> Array:
    """Return the panel filled as by `fill`, but after only a few steps of the iteration."""
    if not panel.is_sparse:
        filled, _ = _least_squares(panel, k, demean, _FEW_STEPS)
        if filled is not None:
            return filled
    found = fitting.fit(panel, k, demean, tolerance=fitting.ROUGH, max_sweeps=_FEW_STEPS)
    return _filled_from(found, panel, demean)


def _filled_from(found: fitting.JointFit, panel: ScaledPanel, demean: bool) -> Array:
    """Return the panel with the common component of a joint fit in its missing cells."""
    assert panel.observed is not None
    common = found.factors @ found.loadings.T
    if demean:
        common += own_means(panel, common)
    np.copyto(common, panel.y, where=panel.observed)
    return common


def own_means(panel: ScaledPanel, common: Array) -> Array:
    """Return each series' mean of y - `common` (T x N) over its observed dates."""
    observed = True if panel.observed is None else panel.observed
    fitted = common.sum(axis=0, where=observed)
    return (panel.y.sum(axis=0) - fitted) / np.maximum(panel.counts, 1)


def _least_squares(
    panel: ScaledPanel, k: int, demean: bool, max_steps: int
) -> tuple[Array | None, bool]:
    """Alternate between regressing the series on the factors and the dates on the loadings.

    Return the panel filled with mu + Lambda f, or None if those values are implausibly large, and
    whether the iteration converged.
    """
    assert panel.observed is not None
    y = panel.y
    nobs, k_endog = panel.y.shape
    # The complete series share their sums over dates, and add the same to every date's sums.
    is_complete = panel.counts == nobs
    incomplete = np.flatnonzero(~is_complete)
    observed = panel.observed[:, incomplete].astype(float)
    constant = constant_basis(nobs, demean)
    size = float(np.vdot(y, y))
    series_ridge = stacks.pack(_RIDGE * np.eye(constant.shape[1] + k))
    date_ridge = stacks.pack(_RIDGE * np.eye(k))

    def orthonormal_factors(factors: Array, reference: Array) -> Array:
        centred = factors - constant @ (constant.T @ factors)
        basis = np.linalg.qr(centred)[0]
        return basis @ nearest_rotation(basis, reference)

    def over_observed(by_series: Array) -> Array:
        """Return, for each date, the sum of the rows of its observed series."""
        return observed @ by_series[incomplete] + by_series[is_complete].sum(axis=0)

    def alternate(factors: Array) -> tuple[Array, Array, Array, float]:
        """Return the means, orthonormal loadings, new factors and explained sum of squares."""
        design = np.hstack([constant, factors])
        totals = y.T @ design
        gram = design.T @ design + _RIDGE * np.eye(design.shape[1])
        coef = np.linalg.solve(gram, totals.T).T
        grams = observed.T @ stacks.outer(design) + series_ridge
        coef[incomplete] = stacks.solve(grams, totals[incomplete])
        means = coef[:, 0] / math.sqrt(nobs) if demean else np.zeros(k_endog)
        axes = np.linalg.qr(coef[:, -k:])[0]
        information = over_observed(stacks.outer(axes)) + date_ridge
        date_totals = y @ axes - over_observed(axes * means[:, None])
        scores = stacks.solve(information, date_totals)
        return means, axes, scores, float(np.vdot(coef, totals))

    def step(vector: Array) -> acceleration.Step:
        factors = vector.reshape(nobs, k)
        _, _, scores, explained = alternate(factors)
        following = orthonormal_factors(scores, factors)
        change = float(np.linalg.norm(following - factors))
        return acceleration.Step(following.ravel(), lambda: explained, change)

    start = np.linalg.qr(components.leading_scores(y, k))[0]
    found, converged = acceleration.fixed_point(
        step, start.ravel(), _LEAST_SQUARES_TOLERANCE, max_steps, slack=ROUNDING * size
    )
    means, axes, scores, _ = alternate(found.reshape(nobs, k))
    common = scores @ axes.T + means
    imputed = common[~panel.observed]
    plausible_share = _PLAUSIBLE_BASE + _PLAUSIBLE_SLOPE * panel.missing_share
    is_plausible = imputed @ imputed <= size * plausible_share
    if not is_plausible or k >= k_endog:
        return None, converged
    np.copyto(common, y, where=panel.observed)
    return common, converged


def spectrum(panel: ScaledPanel, k: int, count: int, demean: bool) -> Array:
    """Estimate the eigenvalues of y'y for the complete panel. The first `count` are accurate.

    The missing cells are filled from `k` factors, where `k` should exceed the true number. The
    noise that these cells would have contained is spread equally over the eigenvalues. Filling with
    zeros would make series that start late look like additional factors.
    """
    assert panel.observed is not None
    incomplete = ~np.asarray(panel.observed.all(axis=1))
    few = max(1, len(incomplete) // _DATES_PER_INCOMPLETE)
    if incomplete.sum() <= few:
        filled, noise = _fill_from_complete_dates(panel, incomplete, k, demean)
    else:
        filled, noise = _fill_by_likelihood(panel, k, demean)
    if demean:
        filled -= filled.mean(axis=0)
    values = components.spectrum(filled, count)
    return values + noise / len(values)


def _fill_from_complete_dates(
    panel: ScaledPanel, incomplete: Array, k: int, demean: bool
) -> tuple[Array, float]:
    """Return the panel filled by probabilistic PCA on the complete dates, and 0 as the noise."""
    assert panel.observed is not None
    complete = panel.y[~incomplete]
    means = complete.mean(axis=0) if demean else np.zeros(complete.shape[1])
    complete -= means
    # One power iteration from irregular but fixed vectors approximates the leading components.
    sketch = np.cos(np.outer(np.arange(len(complete)) ** 2.0, np.arange(1, k + 1)))
    basis = np.linalg.qr(complete @ (complete.T @ sketch))[0]
    loadings = complete.T @ basis / math.sqrt(len(complete))
    total = float(np.vdot(complete, complete)) / complete.size
    explained = float(np.vdot(loadings, loadings)) / len(loadings)
    noise = max(total - explained, _MIN_NOISE_SHARE * total)
    filled = panel.y.copy()
    observed = panel.observed[incomplete]
    information = observed @ stacks.outer(loadings) + stacks.pack(noise * np.eye(k))
    centred = observed * (filled[incomplete] - means)
    factors = stacks.solve(information, centred @ loadings)
    filled[incomplete] = np.where(observed, filled[incomplete], means + factors @ loadings.T)
    return filled, 0.0


def _fill_by_likelihood(panel: ScaledPanel, k: int, demean: bool) -> tuple[Array, float]:
    """Return the filled panel, and the sum of squares of the noise absent from its filled cells.

    The fewer the observed cells, the more easily an outlier looks like a factor. So the part of a
    residual beyond five times the noise scale is multiplied by the share of cells observed.
    """
    assert panel.observed is not None
    rough = partial(
        fitting.fit, panel, demean=demean, tolerance=fitting.ROUGH, max_sweeps=_ROUGH_SWEEPS
    )
    try:
        found = rough(k)
    except InputError:  # The rank is below k. Zero-filling overstates the rank, so subtract 1.
        values = components.spectrum(panel.y, k)
        rank = int(np.sum(values > _NEGLIGIBLE * values[0]))
        fewer = max(min(k, rank) - 1, 1)
        found = rough(fewer)
    filled = found.factors @ found.loadings.T
    resid = panel.shifted(found.modes).y
    np.subtract(resid, filled, out=resid, where=panel.observed)
    limit = _OUTLIER_SCALES * found.posterior.noise_scale
    reduction = resid.clip(-limit, limit)
    reduction -= resid
    reduction *= panel.missing_share
    resid += reduction
    filled += resid
    filled += found.modes
    counts = panel.counts
    variances = squares(resid) / np.maximum(counts - k, 1)
    k_missing = len(filled) - counts
    return filled, float(variances @ k_missing)
