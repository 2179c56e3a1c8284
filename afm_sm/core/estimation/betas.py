"""The basis in which loadings are betas on some covariates.

Let C be the K x d coefficients of the factors' regression on d chosen covariates. In the new basis,
C is the first d columns of the identity. The first d factors are named after the covariates, and
the other K - d factors are uncorrelated with the named factors:

    named factors  = (C' S^-1 C)^-1 C' S^-1 f,    S = cov(f)
    their loadings = Lambda C

Each named factor then moves one for one with its own covariate, and not with the other covariates.
The other factors are principal axes, normalised among themselves as usual. The new basis is not
orthogonal, so an `Estimate` keeps its original basis, and only the displayed results are converted.

These loadings are the series' betas only if the covariates act on the series through the K factors
alone. Otherwise part of each beta stays in the idiosyncratic residuals, where `count_misses` looks.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core.estimation import scores
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.linalg import (
    COLLINEAR,
    Array,
    column_signs,
    nearest_rotation,
    orthonormalize,
    squares,
    weighted_grams,
)
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import pseudo_inverses
from afm_sm.exceptions import InputError

MAX_MISSES = 0.2
"""The largest share of series whose loadings may miss their betas. Chance gives under 0.05."""
_CRITICAL_VALUE = 1.96
"""The two-sided 5% critical value of the normal distribution."""
_SLOPE_ROUNDING = 1e-8
"""A slope below this, in units of the series' size over the covariate's, is rounding error."""
_MIN_RESIDUAL = 1e-100
"""Keeps the Huber weight alpha / |residual| from dividing by zero or overflowing."""


@dataclass(frozen=True)
class Basis:
    """The new factors are f @ factor_transform, and the new loadings Lambda @ loading_transform."""

    columns: list[int]
    """The positions of the covariates after which the first factors are named."""
    loading_transform: Array
    misses: Array | None = None
    """The result of `count_misses`, or None if the loadings have not been checked."""

    @property
    def factor_transform(self) -> Array:
        return np.linalg.inv(self.loading_transform).T

    def apply_to(self, fit: Estimate) -> Estimate:
        """Return the estimate in this basis, for display only: its loadings are not orthonormal."""
        return fit.rotate(self.factor_transform, self.loading_transform)


def _centred(fit: Estimate, x: Array) -> tuple[Array, Array]:
    """Return the factors and `x` minus their means, with zeros at dates that have no factors."""
    known = ~np.isnan(fit.factors[:, 0])

    def centre(values: Array) -> Array:
        mean = values[known].mean(axis=0)
        return np.where(known[:, None], values - mean, 0.0)

    return centre(fit.factors), centre(x)


def find(fit: Estimate, x: Array, columns: list[int], reference: Array | None = None) -> Basis:
    """Return the basis in which the first loadings are betas on the `columns` of `x`.

    If N x K `reference` loadings are given, the unnamed factors' loadings are rotated toward them.
    """
    factors, x = _centred(fit, x[:, columns])
    d = len(columns)
    units = np.sqrt(squares(x))
    q_factors, r_factors = np.linalg.qr(factors)
    q, r = np.linalg.qr(x / np.where(units > 0, units, 1.0))
    left, correlations, _ = np.linalg.svd(q_factors.T @ q)
    pivots = np.abs(np.diag(r))
    if min(correlations.min(), pivots.min()) < COLLINEAR:
        raise InputError(
            "Some combination of these covariates is unrelated to the factors, so no factor can "
            "move one for one with each. Choose others with covariates=."
        )
    slopes = np.linalg.solve(r, q.T @ factors) / units[:, None]
    rest = np.linalg.svd(r_factors.T @ left[:, d:], full_matrices=False)[0]
    if reference is not None and rest.size:
        rest = rest @ nearest_rotation(fit.loadings @ rest, reference[:, d:])
    elif rest.size:
        rest = rest * column_signs(fit.loadings @ rest)
    return Basis(columns, np.hstack([slopes.T, rest]))


def count_misses(panel: ScaledPanel, fit: Estimate, x: Array, errors: Array) -> Array:
    """For each of the d covariates `x`, count the series whose loading clearly misses its beta.

    A beta minus its loading is the slope of the series' idiosyncratic residual on the covariates.
    The regression uses the fit's robust weights. A series counts if the slope exceeds 1.96 times
    the loading's standard error, from the N x d `errors`.
    """
    resid = scores.idiosyncratic(panel.shifted(fit.bias), fit.loadings, fit.factors)
    observed = ~np.isnan(resid)
    resid = np.nan_to_num(resid)
    weights = fit.weights(panel)
    if weights is None:
        weights = np.minimum(1, fit.alpha / np.maximum(np.abs(resid), _MIN_RESIDUAL))
    weights = weights * observed
    q, mapping = orthonormalize(x)
    inverses, _ = pseudo_inverses(weighted_grams(q, weights))
    totals = q.T @ (weights * resid)
    coef = np.einsum("ijk,ki->ij", inverses, totals)
    slopes = coef @ mapping[1:].T
    # In a series without noise, both sides are rounding error.
    series_sizes = np.sqrt(squares(panel.y))
    inverse_x_sizes = squares(x - x.mean(axis=0)) ** -0.5
    rounding = _SLOPE_ROUNDING * np.outer(series_sizes, inverse_x_sizes)
    misses = np.abs(slopes) > _CRITICAL_VALUE * errors + rounding
    return np.sum(misses, axis=0)


def basis_change(basis: Basis, fit: Estimate, x: Array) -> Callable[[Array, Array], Array]:
    """Return a function that converts the loadings' errors to the new basis.

    The function takes each date's effects (K x T x n) on n series' loadings, and those n x K
    loadings. It adds the basis' own error: the first-order effects of the errors in C and cov(f).

    In the new basis, date t changes C by e_t x_t' (X'X)^-1, where e is the residual of the factors
    on the covariates. Write f1 for the named factors, f2 for the others, and D for the rows of this
    change that belong to f2. Date t then changes the loadings of f2 by the loadings of f1 times
    (f1_t f2_t' - F1'F1 D') (F2'F2)^-1.
    """
    factors, x = _centred(fit, x[:, basis.columns])
    d = len(basis.columns)
    factor_transform = basis.factor_transform
    factors = factors @ factor_transform
    shrinkage = np.nan_to_num(fit.scores - fit.factors)
    resid = shrinkage @ factor_transform + factors
    resid[:, :d] -= x
    units = np.sqrt(squares(x))
    weights = np.linalg.pinv(x / units).T / units
    nobs, k = factors.shape
    effects = np.zeros((nobs, k, k))
    effects[:, :, :d] = resid[:, :, None] * weights[:, None, :]
    named = factors[:, :d]
    rest = factors[:, d:]
    d_transposed = effects[:, d:, :d].swapaxes(1, 2)
    cross_products = named[:, :, None] * rest[:, None, :]
    moved = cross_products - named.T @ named @ d_transposed
    effects[:, :d, d:] = moved @ np.linalg.inv(rest.T @ rest)
    # K x T x K: each date's effect on each column of the loadings' transform.
    on_basis = np.ascontiguousarray((basis.loading_transform @ effects).transpose(2, 0, 1))

    def convert(on_loadings: Array, loadings: Array) -> Array:
        return np.tensordot(basis.loading_transform.T, on_loadings, 1) + on_basis @ loadings.T

    return convert
