"""The wild bootstrap of the S test.

The p-value depends only on whether each draw is above or below the observed statistic. So the draws
are first approximated, in batches and in single precision, and only the draws that fall near the
observed statistic are recomputed in double precision.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from afm_sm.core import hac, resampling, stacks
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.inference.s_test import Null, Outcome
from afm_sm.core.linalg import CACHE_CELLS, Array, squares
from afm_sm.core.panel import ScaledPanel

_MARGIN = 0.01
"""An approximate draw is recomputed if it is within _MARGIN (1 + |z|) of the observed value z."""


@dataclass(frozen=True)
class NullDraw:
    """One bootstrap draw: (S - K) / sqrt(v) on a panel generated under the null."""

    panel: ScaledPanel
    """The fitted values Lambda g of the rank-K least-squares fit."""
    noise: Array
    """The T x N residuals from the sieve, corrected for leverage."""
    null: Null
    block_length: int
    statistic: float
    studentized: float
    """The observed (S - K) / sqrt(v), where S is `statistic`."""

    def __call__(self, rng: np.random.Generator) -> float:
        """Compute one draw exactly: flip the residuals' signs, refit, and studentise S."""
        signs = self._signs(rng)
        groups = self.null.groups
        y = self.panel.y + self.noise * (signs if groups is None else signs[:, groups])
        if self.null.demean:
            y -= y.sum(axis=0) / np.maximum(self.panel.counts, 1)
        if self.panel.observed is not None:
            y *= self.panel.observed
        panel = replace(self.panel, y=y)
        fit = self.null.estimate(panel)
        resid = self.null.residuals(panel)
        statistic, variance = self.null.moments(resid, fit.loadings)
        return (statistic - self.null.k) / math.sqrt(variance)

    def _signs(self, rng: np.random.Generator) -> Array:
        """Draw T signs for each group (or series), constant within each block of dates."""
        groups = self.null.groups
        width = self.noise.shape[1] if groups is None else int(groups.max()) + 1
        return resampling.fast_signs(rng, len(self.noise), width, self.block_length)

    @property
    def batch_size(self) -> int:
        """The number of draws to compute together."""
        return max(1, 2 * CACHE_CELLS // self.noise.size)

    def batch(self, seeded: Callable[[int], np.random.Generator], draws: Sequence[int]) -> Array:
        """Return (S - K) / sqrt(v) for each of `draws`, exactly only if near the observed value.

        `seeded(i)` returns a new generator for draw i.
        """
        values = np.full(len(draws), np.nan)
        if self.panel.observed is None:
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                values = self._approximate(np.stack([self._signs(seeded(i)) for i in draws]))
        is_clear = np.abs(values - self.studentized) > _MARGIN * (1 + abs(self.studentized))
        for place in np.flatnonzero(~is_clear).tolist():
            values[place] = self(seeded(draws[place]))
        return values

    @cached_property
    def _layout(self) -> tuple[Array, Array]:
        """An order of the series that makes sums within groups fast, and the sizes of its slices.

        Slice j holds the j-th member of every group that has one, with the largest group first.
        Adding up the slices then gives the sum within each group.
        """
        groups = self.null.groups
        if groups is None:
            return np.arange(self.noise.shape[1]), np.array([self.noise.shape[1]])
        sizes = np.bincount(groups)
        by_group = np.argsort(groups, kind="stable")
        ranks = np.empty(len(groups), dtype=int)
        ranks[by_group] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return np.lexsort((groups, -sizes[groups], ranks)), np.bincount(ranks)

    @cached_property
    def _float32_inputs(self) -> tuple[Array, Array, Array, Array]:
        """The inputs of `_approximate`, with the series in the order of `_layout`.

        They are q, the J x N coefficients of the fit on q, the root mean square of each series'
        noise, and the noise divided by that scale. The first and last are in single precision.
        """
        q = self.null.projection.q
        order = self._layout[0]
        scales = np.sqrt(squares(self.noise) / len(q))[order]
        scaled = self.noise[:, order] / np.where(scales > 0, scales, 1.0)
        noise = scaled.astype(np.float32, order="C")
        return q.astype(np.float32), q.T @ self.panel.y[:, order], scales, noise

    def _approximate(self, signs: Array) -> Array:
        """Return (S - K) / sqrt(v) for each matrix of signs in a stack, in single precision.

        The formulas are those of `Null.moments`. A draw that may be inaccurate is returned as NaN.
        """
        q, fitted, scales, noise = self._float32_inputs
        groups = self.null.groups
        nobs, terms = q.shape
        k = self.null.k
        count = len(signs)
        lags = range(self.null.lags + 1)
        if groups is not None:
            signs = signs.take(groups[self._layout[0]], axis=2)
        resid = signs.astype(np.float32)
        resid *= noise
        coef = q.T @ resid
        resid -= q @ coef
        coef = (fitted + coef * scales)[:, int(self.null.demean) :]
        axes = np.linalg.eigh(coef @ _t(coef))[1][:, :, -k:]
        loadings = _t(axes) @ coef * scales
        if groups is None:
            sizes = resid * resid
            spread = np.ones(nobs, np.float32) @ sizes
            loadings = _whitened((loadings * spread[:, None]) @ _t(loadings), loadings)
            sums = resid @ _t(loadings)
            sizes *= np.sum(loadings**2, axis=1, keepdims=True)
            rows, columns, _ = stacks.triangle(k)
            weights = np.where(rows == columns, 1, math.sqrt(2)).astype(np.float32)[:, None]
            products = np.ascontiguousarray(_t(loadings[:, rows] * loadings[:, columns] * weights))
            crosses = ((resid[:, lag:] * resid[:, : nobs - lag]) @ products for lag in lags)
        else:
            # Orthonormal loadings keep the whitening of a_ct below well conditioned.
            loadings = _whitened(loadings @ _t(loadings), loadings)
            parts = _group_sums(resid, loadings, self._layout[1])
            flat = parts.reshape(count, k, -1)
            whiten = _whitened((flat @ _t(flat)).astype(float), np.eye(k))
            parts = (whiten @ flat).reshape(parts.shape)
            sums = parts @ np.ones(self._layout[1][0], np.float32)
            sizes = np.einsum("bktc,bktc->btc", parts, parts)
            parts = parts.transpose(0, 2, 1, 3)
            crosses = (parts[:, lag:] @ _t(parts[:, : nobs - lag]) for lag in lags)
        total = np.array([_dots(cross, cross) for cross in crosses])
        same_group = np.array([_dots(sizes[:, lag:], sizes[:, : nobs - lag]) for lag in lags])
        across_groups = hac.bartlett(self.null.lags) @ (total - same_group)
        # Rounding error may dominate a small difference.
        across_groups[across_groups < 0.05 * same_group[0]] = np.nan
        return (_dots(sums, sums) - k) / np.sqrt(2 * nobs * across_groups / (nobs - terms))

    def outcome(self, draws: Array) -> Outcome:
        """Return S, the p-value (1 + exceedances) / (1 + reps), and its normal quantile."""
        exceed = int(np.sum(draws >= self.studentized))
        total = len(draws) + 1
        zstat = float(-special.ndtri(min(1 + exceed, total - 0.5) / total))  # Finite at p = 1.
        return Outcome(self.statistic, zstat, (1 + exceed) / total)


def null_draw(panel: ScaledPanel, null: Null, fit: Estimate, block_length: int) -> NullDraw:
    """Prepare draws of Y* = (rank-K fit) + (random sign) (sieve residual) / sqrt(1 - leverage)."""
    resid = null.residuals(panel)
    statistic, variance = null.moments(resid, fit.loadings)
    return NullDraw(
        replace(panel, y=fit.explained @ fit.loadings.T),
        resid * null.projection.leverage_correction(),
        null,
        block_length,
        statistic,
        (statistic - null.k) / math.sqrt(variance),
    )


def _t(stack: Array) -> Array:
    """Transpose each matrix in a stack."""
    return stack.swapaxes(-1, -2)


def _whitened(covariance: Array, rows: Array) -> Array:
    """Return L^-1 rows in single precision, where L is the Cholesky factor of `covariance`."""
    return (np.linalg.inv(np.linalg.cholesky(covariance)) @ rows).astype(np.float32)


def _group_sums(resid: Array, loadings: Array, slice_sizes: Array) -> Array:
    """Return a_ct of `Null.moments`, draws x K x T x C, for series in the order of `_layout`."""
    count = int(slice_sizes[0])
    if count <= 48:  # With few groups there are many slices, and one dense product is faster.
        members = np.eye(count, dtype=np.float32)[np.concatenate([*map(np.arange, slice_sizes)])]
        return resid[:, None] @ (loadings[..., None] * members)
    sums = resid[:, None, :, :count] * loadings[:, :, None, :count]
    for first, size in zip(np.cumsum(slice_sizes), slice_sizes[1:], strict=False):
        part = slice(first, first + size)
        sums[..., :size] += resid[:, None, :, part] * loadings[:, :, None, part]
    return sums


def _dots(a: Array, b: Array) -> Array:
    """Return the sum of the elementwise product of a[i] and b[i], for each draw i."""
    return (a.reshape(len(a), 1, -1) @ b.reshape(len(b), -1, 1)).ravel().astype(float)
