"""Principal components of a matrix a, computed from the smaller of a'a and aa'."""

import numpy as np
import scipy.linalg

from afm_sm.core.linalg import Array, column_signs
from afm_sm.exceptions import InputError

_GRAM_RANGE = 1e-7
"""Eigenvalues of a'a below this share of the largest are inaccurate, so the SVD is used."""
_NEGLIGIBLE = 1e-26
"""An eigenvalue below this share of the panel's sum of squares is rounding error."""


def _gram(a: Array) -> Array:
    return a @ a.T if a.shape[0] < a.shape[1] else a.T @ a


def spectrum(a: Array, needed: int) -> Array:
    """Return the eigenvalues of a'a, descending, of which the first `needed` are accurate."""
    values = np.linalg.eigvalsh(_gram(a))[::-1]
    smallest_needed = values[:needed][-1]
    if smallest_needed < _GRAM_RANGE * values[0]:
        return np.linalg.svd(a, compute_uv=False) ** 2
    return np.maximum(values, 0.0)


def principal_axes(a: Array, k: int) -> tuple[Array, Array]:
    """Return the eigenvalues of a'a, descending, and the eigenvectors of the first `k`."""
    values, vectors = np.linalg.eigh(_gram(a))
    values = np.maximum(values[::-1], 0.0)
    vectors = vectors[:, ::-1][:, :k]
    smallest_needed = values[:k][-1]
    if smallest_needed <= _GRAM_RANGE * values[0]:
        _, singular, right = np.linalg.svd(a, full_matrices=False)
        return singular**2, right[:k].T
    if a.shape[0] < a.shape[1]:
        vectors = a.T @ vectors / np.sqrt(values[:k])
    return values, vectors


def leading_scores(a: Array, k: int) -> Array:
    """Return the first `k` principal components, in any scale. Skip the other eigenvalues."""
    gram = _gram(a)
    first = max(len(gram) - k, 0)
    last = len(gram) - 1
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=(first, last))
    if len(values) < k or values[0] <= _GRAM_RANGE * values[-1]:
        _, loadings = loadings_of(a, k, float(np.trace(gram)))
        return a @ loadings
    return vectors if a.shape[0] < a.shape[1] else a @ vectors


def loadings_of(a: Array, k: int, size: float) -> tuple[Array, Array]:
    """Return the eigenvalues of a'a, and the loadings: sqrt(N) times the top `k` eigenvectors.

    `column_signs` fixes the signs. `size` is the panel's sum of squares, used to judge whether an
    eigenvalue is rounding error.
    """
    values, vectors = principal_axes(a, k)
    rank = int(np.sum(values > _NEGLIGIBLE * size))
    if rank < k:
        raise InputError(
            f"k_factors={k} is too many for the data: the matrix whose principal "
            f"components are taken has rank {rank}. Ask for fewer factors, or look for series "
            "that are constant or copies of others."
        )
    return values, vectors * (column_signs(vectors) * np.sqrt(a.shape[1]))
