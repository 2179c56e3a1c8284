"""Indices of the predictors, from their moments within slices of the target.

With whitened predictors Z, slice means m and M = E(m m'), the directions are top eigenvectors of:

    sliced inverse regression (Li 1991):         M
    directional regression (Li and Wang 2007):   2 E[(E(Z Z' | slice) - I)^2] + 2 M^2 + 2 tr(M) M

The second also sees an index on which the target depends symmetrically, as on its square.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array, orthonormalize
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class Indices:
    """The indices (w - mean) directions, which are uncorrelated and have variance one."""

    mean: Array
    directions: Array
    eigenvalues: Array

    def __call__(self, w: Array) -> Array:
        """Return the indices at any predictors."""
        return (w - self.mean) @ self.directions


def slices(z: Array, n_slices: int) -> Array:
    """Number the slices of nearly equal size from 0. Tied values share their middle's slice."""
    size, larger = divmod(len(z), n_slices)
    ends = np.cumsum(size + (np.arange(n_slices) < larger))
    _, which, ties = np.unique(z, return_inverse=True, return_counts=True)
    middle = np.cumsum(ties) - ties + (ties - 1) // 2
    return np.unique(np.searchsorted(ends, middle, side="right"), return_inverse=True)[1][which]


def count_indices(eigenvalues: Array, noise: float) -> int:
    """Return the L that maximises eigenvalue L over the next.

    The divisor is kept from falling below `noise`, the mean eigenvalue of pure noise, since the
    ratio of two noise eigenvalues near zero can be anything.
    """
    return 1 + int(np.argmax(eigenvalues / np.maximum(np.append(eigenvalues[1:], 0.0), noise)))


def _weighted_means(white: Array, which: Array) -> Array:
    """Return a matrix whose Gram is M. The columns of `white` are orthonormal."""
    sums = np.column_stack([np.bincount(which, column) for column in white.T])
    return sums / np.sqrt(np.bincount(which))[:, None]


def _sliced_inverse(white: Array, which: Array) -> tuple[Array, Array, float]:
    _, singular, right = np.linalg.svd(_weighted_means(white, which), full_matrices=False)
    return singular[: which.max()] ** 2, right.T, which.max() / len(white)


def _directional(white: Array, which: Array) -> tuple[Array, Array, float]:
    (nobs, width), means = white.shape, _weighted_means(white, which)
    first = means.T @ means
    kernel = first @ first + np.trace(first) * first
    for rows in (white[which == h] for h in range(which.max() + 1)):
        excess = rows.T @ rows * nobs / len(rows) - np.eye(width)
        kernel += excess @ excess * len(rows) / nobs
    values, vectors = np.linalg.eigh(2 * kernel)
    return values[::-1], vectors[:, ::-1], 2 * (width + 1) * which.max() / nobs


REDUCTIONS = {"sir": _sliced_inverse, "dr": _directional}
"""Each returns its eigenvalues, their vectors, and the mean eigenvalue that noise would give."""


def fit(
    w: Array, z: Array, n_slices: int, k_indices: int | None, reduction: str = "sir"
) -> Indices:
    """Take the top directions of the whitened predictors. `w` has full rank."""
    nobs = len(z)
    q, mapping = orthonormalize(w)
    which = slices(z, n_slices)
    eigenvalues, vectors, noise = REDUCTIONS[reduction](q[:, 1:], which)
    k = k_indices or count_indices(eigenvalues, noise)
    if k > len(eigenvalues):
        raise InputError(
            f"k_indices={k} is more than {w.shape[1]} independent predictors and {which.max() + 1} "
            f"slices can give. Use at most {len(eigenvalues)}."
        )
    axes = vectors[:, :k]
    axes = axes * np.where((z - z.mean()) @ q[:, 1:] @ axes < 0, -1.0, 1.0)
    return Indices(w.mean(axis=0), mapping[1:, 1:] @ axes * np.sqrt(nobs), eigenvalues)
