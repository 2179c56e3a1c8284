"""Linear algebra that the estimators share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array = NDArray[Any]

COLLINEAR = 1e-8
"""A column of length one is collinear with others if it lies within this distance of their span."""
ROUNDING = 1e-12
"""Variation below this fraction of the size of the values is treated as rounding error."""
CACHE_CELLS = 2**16
"""About how many numbers to process at a time, so that they stay in the processor's cache."""


def blocks(length: int, size: int) -> Iterator[slice]:
    """Split range(length) into nearly equal slices, each of about `size` elements."""
    count = max(1, round(length / max(1, size)))
    for i in range(count):
        yield slice(i * length // count, (i + 1) * length // count)


def squares(a: Array) -> Array:
    """Return each column's sum of squares."""
    return np.einsum("ij,ij->j", a, a)


def quantiles(a: Array, levels: list[float]) -> Array:
    """Return the columns' quantiles, one row for each level, as `np.nanquantile` does."""
    ordered = np.array(a.T, order="C")
    ordered.sort(axis=1)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
    places = np.outer(levels, last)
    columns = np.arange(len(ordered))
    below, above = (ordered[columns, side(places).astype(int)] for side in (np.floor, np.ceil))
    return below + (places % 1) * (above - below)


def is_constant(a: Array) -> Array:
    """Flag the columns that vary by no more than rounding error, ignoring NaN."""
    high = np.fmax.reduce(a, axis=0)
    low = np.fmin.reduce(a, axis=0)
    return ~(high - low > 1e-14 * np.maximum(np.abs(high), np.abs(low)))


def independent_columns(a: Array) -> Array:
    """Return the indices of the columns not collinear with the constant and earlier columns."""
    varying = np.flatnonzero(~is_constant(a))
    unit = a[:, varying] - a[:, varying].mean(axis=0)
    unit /= np.sqrt(squares(unit))
    while varying.size:
        pivots = np.zeros(varying.size)
        diagonal = np.diag(np.linalg.qr(unit, mode="r"))
        pivots[: diagonal.size] = np.abs(diagonal)
        if pivots.min() > COLLINEAR:
            break
        first = int(np.argmax(pivots <= COLLINEAR))
        varying = np.delete(varying, first)
        unit = np.delete(unit, first, axis=1)
    return varying


def orthonormalize(a: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis q of the constant and `a`, and the matrix m with q = [1, a] m.

    A collinear column of `a` gets a row of zeros in m, so q has as many columns as [1, a] has rank.
    """
    nobs, width = a.shape
    varying = np.flatnonzero(~is_constant(a))
    mean = a.mean(axis=0)
    unit = a[:, varying] - mean[varying]
    length = np.sqrt(squares(unit))
    unit /= length
    basis, inverse, kept = _orthonormal_basis(unit)
    mapping = np.zeros((width + 1, kept.size + 1))
    mapping[1 + varying[kept], 1:] = inverse / length[kept, None]
    mapping[0] = -mean @ mapping[1:]
    mapping[0, 0] = nobs**-0.5
    return np.column_stack([np.full(nobs, nobs**-0.5), basis]), mapping


def _orthonormal_basis(unit: Array) -> tuple[Array, Array, Array]:
    """Return q, r^-1 and the indices `kept`, with unit[:, kept] = q r. Columns have length one."""
    width = unit.shape[1]
    if width == 0:
        return unit, np.zeros((0, 0)), np.arange(0)
    # Cholesky is several times faster than QR, and as accurate on a well-conditioned matrix.
    lower, failed = scipy.linalg.lapack.dpotrf(unit.T @ unit, lower=True)
    if not failed:
        inverse = np.linalg.inv(lower).T
        if np.abs(inverse).max() < 30:
            return unit @ inverse, inverse, np.arange(width)
    # Pivoting picks the longest column. Shorten later ones slightly, so that earlier ones are kept.
    lengths = 1 - 1e-3 * np.arange(width) / width
    q, r, order = scipy.linalg.qr(unit * lengths, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(r)) > COLLINEAR))
    kept = order[:rank]
    return q[:, :rank], np.linalg.inv(r[:rank, :rank]) * lengths[kept, None], kept


def weighted_grams(q: Array, weights: Array) -> Array:
    """Return q' diag(w) q for each column w of the T x N `weights`, as an N x J x J array."""
    width = q.shape[1]
    count = weights.shape[1]
    if count < width:
        return np.stack([(q.T * weights[:, i]) @ q for i in range(count)])
    grams = np.zeros((count, width * width))
    for rows in blocks(len(q), max(64, 4 * CACHE_CELLS // width**2)):
        products = q[rows, :, None] * q[rows, None, :]
        grams += weights[rows].T.astype(float) @ products.reshape(-1, width * width)
    return grams.reshape(count, width, width)


def nearest_rotation(moving: Array, fixed: Array) -> Array:
    """Return the orthogonal R that minimises |moving R - fixed| (the Procrustes rotation)."""
    left, _, right = np.linalg.svd(moving.T @ fixed)
    return left @ right


def column_signs(a: Array) -> Array:
    """Return the sign of each column's sum or, if the sum is 0, of its entry of largest size."""
    total = a.sum(axis=0)
    size = np.abs(a)
    largest = np.argmax(size >= (1 - 1e-9) * size.max(axis=0), axis=0)
    tied = np.abs(total) <= 1e-9 * size.sum(axis=0)
    return np.where(np.where(tied, a[largest, np.arange(a.shape[1])], total) < 0, -1.0, 1.0)
