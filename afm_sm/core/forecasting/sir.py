"""Indices (linear combinations) of the predictors, from their moments within slices of the target.

Let Z be the whitened predictors, m their mean in a slice, and M = E(m m'). The indices' directions
are the leading eigenvectors of:

    sliced inverse regression (Li 1991):         M
    directional regression (Li and Wang 2007):   2 E[(E(Z Z' | slice) - I)^2] + 2 M^2 + 2 tr(M) M

Directional regression also detects a symmetric dependence, such as on the square of an index.

With weights, every mean is a weighted mean, but the slices still hold equal numbers of pairs. Ridge
penalties are added to the predictors' sums of squares before whitening. The covariance of Z is then
less than I, and takes the place of I above.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import COLLINEAR, Array, orthonormalize
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class Indices:
    """The L indices (w - mean) @ directions, uncorrelated with unit variance in training."""

    mean: Array
    directions: Array
    eigenvalues: Array

    def __call__(self, w: Array) -> Array:
        """Return the n x L indices of the n x p predictors `w`."""
        return (w - self.mean) @ self.directions


def slices(z: Array, n_slices: int) -> Array:
    """Return each target's slice number. Sizes are nearly equal, and ties stay in one slice."""
    sizes = np.full(n_slices, len(z) // n_slices)
    sizes[: len(z) % n_slices] += 1
    ends = np.cumsum(sizes)
    _, value_ids, ties = np.unique(z, return_inverse=True, return_counts=True)
    middle = np.cumsum(ties) - ties + (ties - 1) // 2
    slice_of_value = np.searchsorted(ends, middle, side="right")
    renumbered = np.unique(slice_of_value, return_inverse=True)[1]
    return renumbered[value_ids]


def count_indices(eigenvalues: Array, noise: float) -> int:
    """Return the L that maximises the ratio of eigenvalue L to eigenvalue L + 1.

    The denominator is at least `noise`, the mean eigenvalue under pure noise, because the ratio of
    two eigenvalues near zero can be arbitrarily large.
    """
    following = np.append(eigenvalues[1:], 0.0)
    return 1 + int(np.argmax(eigenvalues / np.maximum(following, noise)))


def _scaled_means(q: Array, slice_ids: Array, weights: Array) -> Array:
    """Return the slices x p matrix A with A'A = M. The rows of `q` are Z sqrt(weights / n)."""
    members = slice_ids == np.arange(slice_ids.max() + 1)[:, None]
    sums = (members * np.sqrt(weights)) @ q
    return sums / np.sqrt(np.bincount(slice_ids, weights))[:, None]


def _sliced_inverse(q: Array, slice_ids: Array, weights: Array) -> tuple[Array, Array, float]:
    means = _scaled_means(q, slice_ids, weights)
    _, singular, right = np.linalg.svd(means, full_matrices=False)
    rank = slice_ids.max()  # One less than the number of slices, since their means average to zero.
    return singular[:rank] ** 2, right.T, rank / len(q)


def _directional(q: Array, slice_ids: Array, weights: Array) -> tuple[Array, Array, float]:
    nobs, width = q.shape
    means = _scaled_means(q, slice_ids, weights)
    first = means.T @ means
    kernel = first @ first + np.trace(first) * first
    covariance = q.T @ q
    shares = np.bincount(slice_ids, weights) / nobs
    for slice_id, share in enumerate(shares):
        rows = q[slice_ids == slice_id]
        excess = rows.T @ rows / share - covariance
        kernel += share * excess @ excess
    values, vectors = np.linalg.eigh(2 * kernel)
    return values[::-1], vectors[:, ::-1], 2 * (width + 1) * slice_ids.max() / nobs


REDUCTIONS = {"sir": _sliced_inverse, "dr": _directional}
"""Each function returns eigenvalues, eigenvectors, and the mean eigenvalue under pure noise."""


def fit(
    w: Array,
    z: Array,
    n_slices: int,
    k_indices: int | None,
    reduction: str = "sir",
    weights: Array | None = None,
    penalties: Array | None = None,
) -> Indices:
    """Estimate the indices from the n x p predictors `w` and the n targets `z`.

    The n `weights` have mean one. There is a ridge penalty for each predictor.
    """
    nobs = len(z)
    basis, mapping = orthonormalize(w, weights, penalties)
    q = basis[:, 1:]
    if weights is None:
        weights = np.ones(nobs)
    slice_ids = slices(z, n_slices)
    eigenvalues, vectors, noise = REDUCTIONS[reduction](q, slice_ids, weights)
    rank = q.shape[1]
    if penalties is not None:  # Penalised predictors may be collinear.
        rank = int(np.linalg.matrix_rank(q, tol=COLLINEAR * np.abs(q).max()))
        eigenvalues = eigenvalues[:rank]
    k = k_indices or count_indices(eigenvalues, noise * np.mean(weights**2))
    if k > len(eigenvalues):
        raise InputError(
            f"k_indices={k} is too many for {rank} independent predictors and "
            f"{slice_ids.max() + 1} slices. Use at most {len(eigenvalues)}."
        )
    axes = vectors[:, :k]
    if penalties is not None:  # Make the indices uncorrelated with variance one again.
        triangle = np.linalg.qr(q @ axes, mode="r")
        axes = axes @ np.linalg.inv(triangle)
    deviations = np.sqrt(weights) * (z - weights @ z / nobs)
    axes = axes * np.where(deviations @ q @ axes < 0, -1.0, 1.0)
    directions = mapping[1:, 1:] @ axes * np.sqrt(nobs)
    return Indices(weights @ w / nobs, directions, eigenvalues)
