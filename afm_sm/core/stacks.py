"""Many small symmetric matrices at once, each packed as a row: its upper triangle."""

from __future__ import annotations

from functools import cache

import numpy as np

from afm_sm.core.linalg import Array


@cache
def triangle(k: int) -> tuple[Array, Array, Array]:
    """Return the rows and columns of the packed entries, and the K x K places of all entries."""
    rows, columns = np.triu_indices(k)
    places = np.empty((k, k), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def pack(matrices: Array) -> Array:
    """Pack the last two axes."""
    rows, columns, _ = triangle(matrices.shape[-1])
    return matrices[..., rows, columns]


def unpack(packed: Array, k: int) -> Array:
    """Invert `pack`."""
    return packed[..., triangle(k)[2]]


def outer(a: Array) -> Array:
    """Return a_i a_i' for each row of `a`, packed."""
    rows, columns, _ = triangle(a.shape[1])
    return a[:, rows] * a[:, columns]


def quadratic(a: Array) -> Array:
    """Return rows whose product with a packed V is a_i' V a_i."""
    rows, columns, _ = triangle(a.shape[1])
    return outer(a) * np.where(rows == columns, 1.0, 2.0)


def solve(packed: Array, right: Array) -> Array:
    """Return A_i^-1 b_i for each row."""
    return np.linalg.solve(unpack(packed, right.shape[1]), right[:, :, None])[:, :, 0]


def invert(packed: Array, right: Array) -> tuple[Array, Array]:
    """Return each A_i^-1, packed, and A_i^-1 b_i.

    The matrices are positive definite. Working on all of them together is several times faster
    than LAPACK on each in turn.
    """
    k = right.shape[1]
    rows, columns, places = triangle(k)
    a = np.ascontiguousarray(packed.T)[places]
    # Each step borders the inverse of the leading block with one more row and column.
    a[0, 0] = 1 / a[0, 0]
    for j in range(1, k):
        image = np.einsum("ikt,kt->it", a[:j, :j], a[j, :j])
        a[j, j] = 1 / (a[j, j] - np.einsum("it,it->t", image, a[j, :j]))
        a[j, :j] = a[:j, j] = image * -a[j, j]
        a[:j, :j] -= image[:, None] * a[j, :j]
    return a[rows, columns].T, np.einsum("jkt,kt->tj", a, np.ascontiguousarray(right.T))


def congruence(factor_transform: Array) -> Array:
    """Return the matrix by which a packed V is multiplied to give turn' V turn, packed."""
    rows, columns, _ = triangle(len(factor_transform))
    first, second = factor_transform[rows], factor_transform[columns]
    left, right, _ = triangle(factor_transform.shape[1])
    both = first[:, left] * second[:, right] + second[:, left] * first[:, right]
    return both * np.where(rows == columns, 0.5, 1.0)[:, None]


def log_determinant(packed: Array, k: int) -> float:
    """Return the sum of the log determinants; NaN unless all are positive definite."""
    a = np.ascontiguousarray(packed.T)[triangle(k)[2]]
    for j in range(k - 1):
        a[j + 1 :, j + 1 :] -= a[j + 1 :, j, None] * (a[j, j + 1 :] / a[j, j])
    return float(np.log(a[np.arange(k), np.arange(k)]).sum())
