"""The distribution of the factors at all dates, given all observed cells (Chan and Jeliazkov 2009).

Stack the factors of n consecutive times. In the notation of `state_space`, their posterior has

    precision  P = D' (I x Q^-1) D + blockdiag(H_t),    mean  P^-1 b

where D applies the VAR's filter, f_t - A_1 f_t-1 - ... - A_p f_t-p. P is banded, so its Cholesky
factorisation takes O(n K^3) operations, whatever N is. The result equals the Kalman smoother's. A
date without data has H_t = 0 and b_t = 0, and the VAR need not be stationary.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from afm_sm import _checks
from afm_sm.core import stacks
from afm_sm.core.dynamics.state_space import StateSpace
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array


@dataclass(frozen=True)
class Smoothed:
    """The posterior of the factors at the n times from `first` on."""

    first: int
    mean: Array
    """n x K."""
    cholesky: Array
    """The lower Cholesky factor of P, in SciPy's banded form."""

    def at(self, times: Array) -> Array:
        """Return the mean at each time, or NaN at a time before the first."""
        rows = times - self.first
        return np.where(rows[..., None] >= 0, self.mean[np.maximum(rows, 0)], np.nan)

    def covariance_with(self, combinations: Array) -> Array:
        """Return P^-1 c, the covariance of all the factors with the linear combination c'f.

        `combinations` holds m such c. It and the result are m x n x K.
        """
        flat = combinations.reshape(len(combinations), self.mean.size)
        solved = _solve(self.cholesky, flat.T)
        return solved.T.reshape(combinations.shape)

    def covariance(self, times: Array) -> Array:
        """Return the joint covariance of the factors at m times, m K x m K."""
        k = self.mean.shape[1]
        rows = times - self.first
        positions = (rows[:, None] * k + np.arange(k)).ravel()
        selectors = np.zeros((self.mean.size, len(positions)))
        selectors[positions, np.arange(len(positions))] = 1.0
        return _solve(self.cholesky, selectors)[positions]

    def running_covariances(self, width: int) -> Iterator[tuple[int, Array]]:
        """Yield each time t, latest first, with the covariance of the factors from t on.

        The covariance is for `width` times, with zeros for times after the last. With P = L L',
        the error in f_t is L_tt^-T (a standard normal - B_t' (the next p errors)), where B_t holds
        the blocks of L below L_tt. So each time costs the same, however long the sample is.
        """
        count, k = self.mean.shape
        bands = len(self.cholesky)
        size = max(width * k, bands - k)
        covariance = np.zeros((size, size))
        for row in reversed(range(count)):
            column = np.zeros((bands, k))
            remaining = (count - row) * k
            for j in range(k):
                stop = min(bands, remaining)
                column[j:stop, j] = self.cholesky[: stop - j, row * k + j]
            inverse = np.linalg.inv(column[:k])
            on_later = -(column[k:] @ inverse).T
            with_later = on_later @ covariance[: bands - k]
            own = inverse.T @ inverse + with_later[:, : bands - k] @ on_later.T
            joint = np.block([[own, with_later], [with_later.T, covariance]])
            covariance = joint[:size, :size]
            yield self.first + row, covariance[: width * k, : width * k]


def aggregated_covariances(smoothed: Smoothed, times: Array, aggregation: Array) -> Array:
    """Return the K x K covariance of sum_j c_j f_t-j for each t of the increasing `times`."""
    k = smoothed.mean.shape[1]
    to_sum = np.kron(aggregation, np.eye(k))
    rows = {int(time) - len(aggregation) + 1: row for row, time in enumerate(times)}
    earliest = min(rows)
    found = np.full((len(times), k, k), np.nan)
    for start, covariance in smoothed.running_covariances(len(aggregation)):
        if start in rows:
            found[rows[start]] = to_sum @ covariance @ to_sum.T
        if start <= earliest:
            break
    return found


def smooth(space: StateSpace, sums: KeyedValues, first: int, last: int) -> Smoothed:
    """Smooth the factors at the times `first` to `last`, given the `space.sums` at those times."""
    order, k, _ = space.coef.shape
    count = last - first + 1
    _checks.within_memory(
        f"The smoother of {count:,} periods", count * (order + 2) * k * k, "Check the dates."
    )
    data = np.nan_to_num(sums.at(np.arange(first, last + 1)))
    information = data[:, :-k]  # H_t, packed.
    totals = data[:, -k:]  # b_t.

    # columns[t] is the block column of P for time t: its diagonal block and the p blocks below.
    # A last block of zeros pads it for `_banded`.
    columns = np.zeros((count, order + 2, k, k))
    columns[:, 0] = stacks.unpack(information, k)
    columns[:order, 0] += np.linalg.inv(space.prior)
    filters = [np.eye(k), *-space.coef]
    inverse = np.linalg.inv(space.shocks)
    for j in range(order + 1):
        for i in range(j + 1):
            # The VAR's equation for time t adds to the block of P in row t - i and column t - j.
            block = filters[i].T @ inverse @ filters[j]
            columns[order - j : max(count - j, 0), j - i] += block

    cholesky = scipy.linalg.cholesky_banded(_banded(columns), lower=True)
    mean = _solve(cholesky, totals.ravel())
    return Smoothed(first, mean.reshape(count, k), cholesky)


def _banded(columns: Array) -> Array:
    """Return P in SciPy's lower banded form, from its n x (p + 2) x K x K block columns.

    The result is (p + 1) K x n K. Its row d holds the entries that lie d rows below P's diagonal.
    """
    count, blocks, k, _ = columns.shape
    bands = (blocks - 1) * k
    stacked = columns.reshape(count, blocks * k, k)
    within = np.arange(k)
    below = np.arange(bands)[:, None]
    from_diagonal = stacked[:, below + within, within]  # n x bands x K.
    return from_diagonal.transpose(1, 0, 2).reshape(bands, count * k)


def _solve(cholesky: Array, right: Array) -> Array:
    return scipy.linalg.cho_solve_banded((cholesky, True), right, check_finite=False)
