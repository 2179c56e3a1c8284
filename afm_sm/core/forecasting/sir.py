"""Indices (linear combinations) of the predictors, from their moments within slices of the target.

Let Z be the whitened predictors, m their mean in a slice, and M = E(m m'). The indices' directions
are the leading eigenvectors of:

    sliced inverse regression (Li 1991):         M
    directional regression (Li and Wang 2007):   2 E[(E(Z Z' | slice) - I)^2] + 2 M^2 + 2 tr(M) M

Directional regression also detects a symmetric dependence, such as on the square of an index.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array, orthonormalize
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


def _weighted_means(whitened: Array, slice_ids: Array) -> Array:
    """Return the slices x p matrix A with A'A = M. The columns of `whitened` are orthonormal."""
    sums = np.column_stack([np.bincount(slice_ids, column) for column in whitened.T])
    return sums / np.sqrt(np.bincount(slice_ids))[:, None]


def _sliced_inverse(whitened: Array, slice_ids: Array) -> tuple[Array, Array, float]:
    _, singular, right = np.linalg.svd(_weighted_means(whitened, slice_ids), full_matrices=False)
    return singular[: slice_ids.max()] ** 2, right.T, slice_ids.max() / len(whitened)


def _directional(whitened: Array, slice_ids: Array) -> tuple[Array, Array, float]:
    nobs, width = whitened.shape
    means = _weighted_means(whitened, slice_ids)
    first = means.T @ means
    kernel = first @ first + np.trace(first) * first
    for rows in (whitened[slice_ids == h] for h in range(slice_ids.max() + 1)):
        excess = rows.T @ rows * nobs / len(rows) - np.eye(width)
        kernel += excess @ excess * len(rows) / nobs
    values, vectors = np.linalg.eigh(2 * kernel)
    return values[::-1], vectors[:, ::-1], 2 * (width + 1) * slice_ids.max() / nobs


REDUCTIONS = {"sir": _sliced_inverse, "dr": _directional}
"""Each function returns eigenvalues, eigenvectors, and the mean eigenvalue under pure noise."""


def fit(
    w: Array, z: Array, n_slices: int, k_indices: int | None, reduction: str = "sir"
) -> Indices:
    """Estimate the indices from the n x p predictors `w`, of full rank, and the n targets `z`."""
    nobs = len(z)
    q, mapping = orthonormalize(w)
    slice_ids = slices(z, n_slices)
    eigenvalues, vectors, noise = REDUCTIONS[reduction](q[:, 1:], slice_ids)
    k = k_indices or count_indices(eigenvalues, noise)
    if k > len(eigenvalues):
        raise InputError(
            f"k_indices={k} is too many for {w.shape[1]} independent predictors and "
            f"{slice_ids.max() + 1} slices. Use at most {len(eigenvalues)}."
        )
    axes = vectors[:, :k]
    axes = axes * np.where((z - z.mean()) @ q[:, 1:] @ axes < 0, -1.0, 1.0)
    return Indices(w.mean(axis=0), mapping[1:, 1:] @ axes * np.sqrt(nobs), eigenvalues)
