"""The basis in which loadings are betas on some covariates.

With C the K x d coefficients of the factors on those covariates, the basis makes C the first d
columns of the identity, and the other K - d factors uncorrelated with the named ones:

    named factors  = (C' S^-1 C)^-1 C' S^-1 f,    S = cov(f)
    their loadings = Lambda C

Each named factor then moves one for one with its covariate, and not with the others. The rest are
principal axes, normalised among themselves as usual. The basis is not orthogonal, so an `Estimate`
keeps its own, and this one is applied to what is shown.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.linalg import Array, column_signs, nearest_rotation, squares
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class Basis:
    """The new factors are f `factor_transform`, and their loadings Lambda `loading_transform`."""

    columns: list[int]
    """The covariates that name the first factors."""
    loading_transform: Array

    @property
    def factor_transform(self) -> Array:
        """The inverse of `loading_transform`, transposed."""
        return np.linalg.inv(self.loading_transform).T

    def applied(self, fit: Estimate) -> Estimate:
        """Return the estimate in this basis, to be shown. Its loadings are not orthonormal."""
        return fit.rotate(self.factor_transform, self.loading_transform)


def _centred(fit: Estimate, x: Array) -> tuple[Array, Array]:
    """Return the factors and `x` about their means, and zero at dates without factors."""
    known = ~np.isnan(fit.factors[:, :1])
    factors, x = (np.where(known, a - a[known[:, 0]].mean(axis=0), 0.0) for a in (fit.factors, x))
    return factors, x


def find(fit: Estimate, x: Array, columns: list[int], like: Array | None = None) -> Basis:
    """Return the basis for some columns of `x`. The rest are turned toward the loadings `like`."""
    factors, x = _centred(fit, x[:, columns])
    d, units = len(columns), np.sqrt(squares(x))
    white, root = np.linalg.qr(factors)
    q, r = np.linalg.qr(x / np.where(units > 0, units, 1.0))
    left, correlations, _ = np.linalg.svd(white.T @ q)
    if min(correlations.min(), np.abs(np.diag(r)).min()) < 1e-8:
        raise InputError(
            "Some combination of these covariates is unrelated to the factors, so no factor can "
            "move one for one with each. Choose others with covariates=."
        )
    named = (np.linalg.solve(r, q.T @ factors) / units[:, None]).T
    rest = np.linalg.svd(root.T @ left[:, d:], full_matrices=False)[0]
    if like is not None and rest.size:
        rest = rest @ nearest_rotation(fit.loadings @ rest, like[:, d:])
    elif rest.size:
        rest = rest * column_signs(fit.loadings @ rest)
    return Basis(columns, np.hstack([named, rest]))


@dataclass(frozen=True)
class Change:
    """How the errors of the loadings carry over to a basis that is itself estimated."""

    loading_transform: Array
    effects: Array
    """K x T x K: each date's effect on each column of `loading_transform`."""

    def __call__(self, effects: Array, loadings: Array) -> Array:
        """Turn the K x T x n effects of each date on some series' loadings."""
        return np.tensordot(self.loading_transform.T, effects, 1) + self.effects @ loadings.T


def change(basis: Basis, fit: Estimate, x: Array) -> Change:
    """Return the first-order effects of the errors in C and in cov(f).

    In the new basis, date t moves C by e_t x_t' (X'X)^-1, with e the factors' residuals. Its part
    D in the other factors, and the date's product of the two kinds of factor, move the others'
    loadings by those of the named ones times (f1_t f2_t' - F1'F1 D') (F2'F2)^-1.
    """
    (factors, x), d, factor_transform = (
        _centred(fit, x[:, basis.columns]),
        len(basis.columns),
        basis.factor_transform,
    )
    factors = factors @ factor_transform
    resid = np.nan_to_num(fit.scores - fit.factors) @ factor_transform + factors
    resid[:, :d] -= x
    units = np.sqrt(squares(x))
    weights = np.linalg.pinv(x / units).T / units
    effects = np.zeros((len(x), len(factor_transform), len(factor_transform)))
    effects[:, :, :d] = resid[:, :, None] * weights[:, None, :]
    named, rest = factors[:, :d], factors[:, d:]
    moved = named[:, :, None] * rest[:, None, :] - named.T @ named @ effects[:, d:, :d].swapaxes(
        1, 2
    )
    effects[:, :d, d:] = moved @ np.linalg.inv(rest.T @ rest)
    return Change(
        basis.loading_transform,
        np.ascontiguousarray((basis.loading_transform @ effects).transpose(2, 0, 1)),
    )
