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
LAST_DIGITS = 1e-14
"""Values that differ by less than this fraction, about 45 machine epsilons, count as equal."""
TINY = 1e-300
"""Near the smallest positive float. It keeps a divisor from being zero."""
CACHE_CELLS = 2**16
"""About how many numbers to process at a time, so that they stay in the processor's cache."""
_MIN_BLOCK_ROWS = 64
"""The smallest block of rows worth a matrix product. It affects only speed."""
_MAX_CHOLESKY_INVERSE = 30
"""Cholesky's error grows with the square of r^-1, so use QR if an entry of r^-1 reaches this."""
_PIVOT_HANDICAP = 1e-3
"""The most by which a column is shortened before a pivoted QR, to break ties between columns."""
_SIGN_TIE = 1e-9
"""The relative difference below which `column_signs` treats two numbers as tied."""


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
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)
    last = np.maximum(counts - 1, 0)
    places = np.outer(levels, last)
    columns = np.arange(len(ordered))
    below = ordered[columns, np.floor(places).astype(int)]
    above = ordered[columns, np.ceil(places).astype(int)]
    return below + (places % 1) * (above - below)


def lower_median(values: Array) -> float:
    """Return the middle value, or the lower of the two middle values."""
    middle = (len(values) - 1) // 2
    return float(np.sort(values)[middle])


def is_constant(a: Array) -> Array:
    """Flag the columns that vary by no more than rounding error, ignoring NaN."""
    high = np.fmax.reduce(a, axis=0)
    low = np.fmin.reduce(a, axis=0)
    size = np.maximum(np.abs(high), np.abs(low))
    varies = high - low > LAST_DIGITS * size
    return ~varies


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


def orthonormalize(
    a: Array, weights: Array | None = None, penalties: Array | None = None
) -> tuple[Array, Array]:
    """Return an orthonormal basis q of the constant and `a`, and the matrix m with q = [1, a] m.

    A collinear column of `a` gets a row of zeros in m, so q has as many columns as [1, a] has rank.

    With `weights`, which have mean one, each row of q is multiplied by the square root of its
    weight. Ridge `penalties` are added to the columns' sums of squares first, so that q'q <= I.
    Either way, the coefficients of a regression of z on [1, a] are m q' (sqrt(weights) z).
    """
    nobs, width = a.shape
    varying = np.flatnonzero(~is_constant(a))
    constant = np.full(nobs, nobs**-0.5)
    mean = a.mean(axis=0) if weights is None else weights @ a / nobs
    unit = a[:, varying] - mean[varying]
    if weights is not None:
        root = np.sqrt(weights)
        constant *= root
        unit *= root[:, None]
    if penalties is not None:
        unit = np.vstack([unit, np.diag(np.sqrt(penalties[varying]))])
    length = np.sqrt(squares(unit))
    unit /= length
    basis, inverse, kept = _orthonormal_basis(unit)
    mapping = np.zeros((width + 1, kept.size + 1))
    mapping[1 + varying[kept], 1:] = inverse / length[kept, None]
    mapping[0] = -mean @ mapping[1:]
    mapping[0, 0] = nobs**-0.5
    return np.column_stack([constant, basis[:nobs]]), mapping


def constant_basis(nobs: int, demean: bool) -> Array:
    """Return a constant column of length one (T x 1) if `demean`, and no column (T x 0) if not."""
    if demean:
        return np.full((nobs, 1), nobs**-0.5)
    return np.empty((nobs, 0))


def _orthonormal_basis(unit: Array) -> tuple[Array, Array, Array]:
    """Return q, r^-1 and the indices `kept`, with unit[:, kept] = q r. Columns have length one."""
    width = unit.shape[1]
    if width == 0:
        return unit, np.zeros((0, 0)), np.arange(0)
    # Cholesky is several times faster than QR, and as accurate on a well-conditioned matrix.
    lower, failed = scipy.linalg.lapack.dpotrf(unit.T @ unit, lower=True)
    if not failed:
        inverse = np.linalg.inv(lower).T
        if np.abs(inverse).max() < _MAX_CHOLESKY_INVERSE:
            return unit @ inverse, inverse, np.arange(width)
    # Pivoting picks the longest column. Shorten later ones slightly, so that earlier ones are kept.
    lengths = 1 - _PIVOT_HANDICAP * np.arange(width) / width
    q, r, order = scipy.linalg.qr(unit * lengths, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(r)) > COLLINEAR))
    kept = order[:rank]
    inverse = np.linalg.inv(r[:rank, :rank]) * lengths[kept, None]
    return q[:, :rank], inverse, kept


def weighted_grams(q: Array, weights: Array) -> Array:
    """Return q' diag(w) q for each column w of the T x N `weights`, as an N x J x J array."""
    width = q.shape[1]
    count = weights.shape[1]
    if count < width:
        return np.stack([(q.T * weights[:, i]) @ q for i in range(count)])
    grams = np.zeros((count, width * width))
    block_rows = max(_MIN_BLOCK_ROWS, 4 * CACHE_CELLS // width**2)
    for rows in blocks(len(q), block_rows):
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
    is_largest = size >= (1 - _SIGN_TIE) * size.max(axis=0)
    first_largest = np.argmax(is_largest, axis=0)
    largest = a[first_largest, np.arange(a.shape[1])]
    sums_to_zero = np.abs(total) <= _SIGN_TIE * size.sum(axis=0)
    deciding = np.where(sums_to_zero, largest, total)
    return np.where(deciding < 0, -1.0, 1.0)
