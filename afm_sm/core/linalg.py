"""Linear algebra that the estimators share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array = NDArray[Any]

COLLINEAR = 1e-8
"""A unit-length column this close to the span of others is collinear with them."""
ROUNDING = 1e-12
"""Variation this small, relative to the values it comes from, is rounding error."""
CACHE_CELLS = 2**16


def blocks(length: int, size: int) -> Iterator[slice]:
    """Cover range(length) with nearly equal slices of about `size`."""
    count = max(1, round(length / max(1, size)))
    for i in range(count):
        yield slice(i * length // count, (i + 1) * length // count)


def squares(a: Array) -> Array:
    """Return each column's sum of squares."""
    return np.einsum("ij,ij->j", a, a)


def quantiles(a: Array, levels: list[float]) -> Array:
    """Return a row of the columns' quantiles for each level, passing over NaN, as NumPy's would."""
    ordered = np.array(a.T, order="C")
    ordered.sort(axis=1)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
    places, columns = np.outer(levels, last), np.arange(len(ordered))
    below, above = (ordered[columns, side(places).astype(int)] for side in (np.floor, np.ceil))
    return below + (places % 1) * (above - below)


def is_constant(a: Array) -> Array:
    """Flag the columns that vary by rounding error at most. NaN is passed over."""
    high, low = np.fmax.reduce(a, axis=0), np.fmin.reduce(a, axis=0)
    return ~(high - low > 1e-14 * np.maximum(np.abs(high), np.abs(low)))


def independent_columns(a: Array) -> Array:
    """Return the columns that are collinear with neither the constant nor an earlier column."""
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
        varying, unit = np.delete(varying, first), np.delete(unit, first, axis=1)
    return varying


def orthonormalize(a: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis q of the constant and `a`, and m with q = [1, a] m.

    Collinear columns get a row of zeros in m, so the width of q is the rank.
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
    """Return q, r^-1 and `kept`, with unit[:, kept] = q r, for columns of length one."""
    width = unit.shape[1]
    if width == 0:
        return unit, np.zeros((0, 0)), np.arange(0)
    # Cholesky is several times faster than QR, and as exact on a well-conditioned matrix.
    lower, failed = scipy.linalg.lapack.dpotrf(unit.T @ unit, lower=True)
    if not failed:
        inverse = np.linalg.inv(lower).T
        if np.abs(inverse).max() < 30:
            return unit @ inverse, inverse, np.arange(width)
    # All the lengths tie; the tilt makes the earlier of two collinear columns the one kept.
    tilt = 1 - 1e-3 * np.arange(width) / width
    q, r, order = scipy.linalg.qr(unit * tilt, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(r)) > COLLINEAR))
    kept = order[:rank]
    return q[:, :rank], np.linalg.inv(r[:rank, :rank]) * tilt[kept, None], kept


def weighted_grams(q: Array, weights: Array) -> Array:
    """Return q' diag(w) q for each column w of `weights`, stacked along the first axis."""
    width, count = q.shape[1], weights.shape[1]
    if count < width:
        return np.stack([(q.T * weights[:, i]) @ q for i in range(count)])
    grams = np.zeros((count, width * width))
    for rows in blocks(len(q), max(64, 4 * CACHE_CELLS // width**2)):
        products = q[rows, :, None] * q[rows, None, :]
        grams += weights[rows].T.astype(float) @ products.reshape(-1, width * width)
    return grams.reshape(count, width, width)


def nearest_rotation(moving: Array, fixed: Array) -> Array:
    """Return the orthogonal R that brings `moving` R closest to `fixed`."""
    left, _, right = np.linalg.svd(moving.T @ fixed)
    return left @ right


def column_signs(a: Array) -> Array:
    """Return the signs that make each column's sum positive, or on a tie its largest entry."""
    total, size = a.sum(axis=0), np.abs(a)
    largest = np.argmax(size >= (1 - 1e-9) * size.max(axis=0), axis=0)
    tied = np.abs(total) <= 1e-9 * size.sum(axis=0)
    return np.where(np.where(tied, a[largest, np.arange(a.shape[1])], total) < 0, -1.0, 1.0)
