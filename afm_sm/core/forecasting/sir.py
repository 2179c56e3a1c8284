"""Sliced inverse regression (Li 1991)."""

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


def count_indices(eigenvalues: Array, n_slices: int, nobs: int) -> int:
    """Return the L that maximises eigenvalue L over the next.

    The divisor is kept from falling below (slices - 1) / n, the mean eigenvalue of pure noise,
    since the ratio of two noise eigenvalues near zero can be anything.
    """
    following = np.maximum(np.append(eigenvalues[1:], 0.0), (n_slices - 1) / nobs)
    return 1 + int(np.argmax(eigenvalues / following))


def fit(w: Array, z: Array, n_slices: int, k_indices: int | None) -> Indices:
    """Take the top directions of the whitened predictors' slice means. `w` has full rank."""
    nobs = len(z)
    q, mapping = orthonormalize(w)
    which = slices(z, n_slices)
    sizes = np.bincount(which)
    sums = np.column_stack([np.bincount(which, column) for column in q[:, 1:].T])
    _, singular, right = np.linalg.svd(sums / np.sqrt(sizes)[:, None], full_matrices=False)
    eigenvalues = singular[: len(sizes) - 1] ** 2
    k = k_indices or count_indices(eigenvalues, len(sizes), nobs)
    if k > len(eigenvalues):
        raise InputError(
            f"k_indices={k} is more than {w.shape[1]} independent predictors and {len(sizes)} "
            f"slices can give. Use at most {len(eigenvalues)}."
        )
    axes = right[:k].T
    axes = axes * np.where((z - z.mean()) @ q[:, 1:] @ axes < 0, -1.0, 1.0)
    return Indices(w.mean(axis=0), mapping[1:, 1:] @ axes * np.sqrt(nobs), eigenvalues)
