"""Rotations and other changes of basis that make the factors easier to interpret."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from statsmodels.multivariate.factor_rotation import target_rotation

from afm_sm import _checks
from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import betas
from afm_sm.core.estimation.varimax import varimax
from afm_sm.core.linalg import Array, column_signs, independent_columns, is_constant
from afm_sm.exceptions import InputError


def rotate(state: FitState, method: str, covariates: Sequence[str] | None) -> FitState:
    """Return the fit with its factors rotated by `method`, and renamed."""
    fit = state.tuned.estimate
    k = state.tuned.k
    names = [f"r{i + 1}" for i in range(k)]
    known = ~np.isnan(fit.factors[:, 0])
    factors = fit.factors[known] - fit.factors[known].mean(axis=0)
    if _checks.choice("method", method, ("varimax", "covariates", "betas")) == "varimax":
        if covariates is not None:
            raise InputError('covariates does not apply to method="varimax".')
        rotation = varimax(fit.loadings)
        variances = np.var(factors @ rotation, axis=0)
        rotation = rotation[:, np.argsort(-variances)]
        rotation = rotation * column_signs(fit.loadings @ rotation)
    else:
        columns = _target_columns(state, covariates)
        names[: len(columns)] = [f"f({state.sample.matrix.names[i]})" for i in columns]
        if method == "betas":
            basis = betas.find(fit, state.sample.matrix.x, columns)
            return FitState(state.sample, state.tuned, names, basis)
        x = state.sample.matrix.x[known][:, columns]
        rotation = _rotation_toward(factors, x, fit.loadings)
    tuned = replace(state.tuned, estimate=fit.rotate(rotation))
    return FitState(state.sample, tuned, names)


def _target_columns(state: FitState, covariates: Sequence[str] | None) -> list[int]:
    """Return the column numbers of the covariates to rotate toward, after checking them."""
    matrix = state.sample.matrix
    k = state.tuned.k
    if covariates is None:
        columns = np.flatnonzero(~is_constant(matrix.x)).tolist()
    else:
        columns = matrix.column_positions(covariates)
    if not 0 < len(columns) <= k or len(independent_columns(matrix.x[:, columns])) < len(columns):
        raise InputError(
            f"{k} factors can be rotated toward at most {k} covariates, which must not be "
            f"collinear. Choose them with covariates=, from {_checks.listing(matrix.names)}."
        )
    return columns


def _rotation_toward(factors: Array, x: Array, loadings: Array) -> Array:
    """Return the K x K rotation that brings the first d factors closest to the standardised x.

    `factors` is T x K and centred, `x` is T x d, and `loadings` is N x K. The other K - d factors
    are rotated to their own principal axes, with signs set by their loadings.
    """
    k = factors.shape[1]
    count = x.shape[1]
    target = np.zeros_like(factors)
    target[:, :count] = (x - x.mean(axis=0)) / x.std(axis=0)
    rotation = target_rotation(factors, target)
    if count < k:
        rest = rotation[:, count:]
        _, _, principal_axes = np.linalg.svd(factors @ rest, full_matrices=False)
        rest = rest @ principal_axes.T
        rotation[:, count:] = rest * column_signs(loadings @ rest)
    return rotation
