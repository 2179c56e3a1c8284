"""Operations on many small symmetric matrices at once.

Each K x K matrix is "packed": stored as one row of the K (K + 1) / 2 entries of its upper triangle.
"""

from functools import cache

import numpy as np

from afm_sm.core.linalg import Array


@cache
def triangle(k: int) -> tuple[Array, Array, Array]:
    """Return each packed entry's row and column, and each K x K entry's index in a packed row."""
    rows, columns = np.triu_indices(k)
    places = np.empty((k, k), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def pack(matrices: Array) -> Array:
    """Pack the symmetric matrices in the last two axes: ... x K x K becomes ... x K (K + 1) / 2."""
    rows, columns, _ = triangle(matrices.shape[-1])
    return matrices[..., rows, columns]


def unpack(packed: Array, k: int) -> Array:
    """Return the full K x K matrices from their packed rows."""
    _, _, places = triangle(k)
    return packed[..., places]


def outer(a: Array) -> Array:
    """Return a_i a_i', packed, for each row a_i of `a`."""
    rows, columns, _ = triangle(a.shape[1])
    by_column = np.ascontiguousarray(a.T)
    return (by_column[rows] * by_column[columns]).T


def quadratic(a: Array) -> Array:
    """Return, for each row a_i of `a`, the row whose dot product with a packed V is a_i' V a_i."""
    rows, columns, _ = triangle(a.shape[1])
    return outer(a) * np.where(rows == columns, 1.0, 2.0)


def _eliminate(packed: Array, right: Array) -> Array:
    """Reduce each [A_i, b_i] to upper triangular form. The result is K x (K + 1) x n.

    The matrices must be positive definite. Treating all of them together is several times faster
    than calling LAPACK on each in turn.
    """
    k = right.shape[1]
    _, _, places = triangle(k)
    a = np.concatenate([packed.T[places], right.T[:, None]], axis=1)
    for j in range(k - 1):
        pivot_row = a[j, j + 1 :] / a[j, j]
        a[j + 1 :, j + 1 :] -= a[j, j + 1 : k, None] * pivot_row
    return a


def solve(packed: Array, right: Array) -> Array:
    """Return A_i^-1 b_i, where A_i and b_i are row i of `packed` and of `right`."""
    a = _eliminate(packed, right)
    k = right.shape[1]
    found = a[:, k]
    for j in reversed(range(k)):
        found[j] /= a[j, j]
        found[:j] -= a[:j, j] * found[j]
    return found.T


def invert(packed: Array, right: Array) -> tuple[Array, Array]:
    """Return each A_i^-1, packed, and each A_i^-1 b_i, with A_i and b_i as in `solve`."""
    k = right.shape[1]
    rows, columns, places = triangle(k)
    a = np.ascontiguousarray(packed.T)[places]
    # Step j extends the inverse of the leading j x j block by one row and column (block inversion).
    a[0, 0] = 1 / a[0, 0]
    for j in range(1, k):
        image = np.einsum("ikt,kt->it", a[:j, :j], a[j, :j])
        schur_complement = a[j, j] - np.einsum("it,it->t", image, a[j, :j])
        a[j, j] = 1 / schur_complement
        a[j, :j] = a[:j, j] = image * -a[j, j]
        a[:j, :j] -= image[:, None] * a[j, :j]
    solutions = np.einsum("jkt,kt->tj", a, np.ascontiguousarray(right.T))
    return a[rows, columns].T, solutions


def congruence(transform: Array) -> Array:
    """Return the matrix M for which pack(V) M = pack(R' V R), where R is `transform`."""
    rows, columns, _ = triangle(len(transform))
    first = transform[rows]
    second = transform[columns]
    left, right, _ = triangle(transform.shape[1])
    both = first[:, left] * second[:, right] + second[:, left] * first[:, right]
    return both * np.where(rows == columns, 0.5, 1.0)[:, None]


def log_determinant(packed: Array, k: int) -> float:
    """Return the sum of the matrices' log determinants; NaN unless all are positive definite."""
    triangular = _eliminate(packed, np.zeros((len(packed), k)))
    pivots = triangular.diagonal()
    return float(np.log(pivots).sum())
