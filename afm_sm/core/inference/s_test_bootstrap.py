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
_MIN_DIFFERENCE = 0.05
"""The variance v is a difference of two sums. A draw is recomputed if the difference is below this
share of the sum subtracted at lag 0, because rounding error may then dominate it."""
_FEW_GROUPS = 48
"""With at most this many groups there are many slices, and one dense product is faster."""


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
        if groups is not None:
            signs = signs[:, groups]
        y = self.panel.y + self.noise * signs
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
                signs = np.stack([self._signs(seeded(i)) for i in draws])
                values = self._approximate(signs)
        margin = _MARGIN * (1 + abs(self.studentized))
        is_clear = np.abs(values - self.studentized) > margin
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
            k_endog = self.noise.shape[1]
            return np.arange(k_endog), np.array([k_endog])
        sizes = np.bincount(groups)
        by_group = np.argsort(groups, kind="stable")
        starts = np.cumsum(sizes) - sizes
        ranks = np.empty(len(groups), dtype=int)  # Each series' place within its group.
        ranks[by_group] = np.arange(len(groups)) - np.repeat(starts, sizes)
        order = np.lexsort((groups, -sizes[groups], ranks))
        return order, np.bincount(ranks)

    @cached_property
    def _float32_inputs(self) -> tuple[Array, Array, Array, Array]:
        """The inputs of `_approximate`, with the series in the order of `_layout`.

        They are q, the J x N coefficients of the fit on q, the root mean square of each series'
        noise, and the noise divided by that scale. The first and last are in single precision.
        """
        q = self.null.projection.q
        order, _ = self._layout
        fitted = q.T @ self.panel.y[:, order]
        scales = np.sqrt(squares(self.noise) / len(q))[order]
        scaled = self.noise[:, order] / np.where(scales > 0, scales, 1.0)
        noise = scaled.astype(np.float32, order="C")
        return q.astype(np.float32), fitted, scales, noise

    def _approximate(self, signs: Array) -> Array:
        """Return (S - K) / sqrt(v) for each matrix of signs in a stack, in single precision.

        The formulas are those of `Null.moments`. A draw that may be inaccurate is returned as NaN.
        """
        q, fitted, scales, noise = self._float32_inputs
        order, slice_sizes = self._layout
        groups = self.null.groups
        nobs, terms = q.shape
        k = self.null.k
        count = len(signs)
        lags = range(self.null.lags + 1)
        if groups is not None:
            signs = signs.take(groups[order], axis=2)
        resid = signs.astype(np.float32)
        resid *= noise
        coef = q.T @ resid
        resid -= q @ coef
        coef = fitted + coef * scales
        if self.null.demean:
            coef = coef[:, 1:]  # Leave out the constant's coefficients.
        _, vectors = np.linalg.eigh(coef @ _t(coef))
        axes = vectors[:, :, -k:]
        loadings = _t(axes) @ coef * scales
        if groups is None:
            sizes = resid * resid
            spread = np.ones(nobs, np.float32) @ sizes
            covariance = (loadings * spread[:, None]) @ _t(loadings)
            loadings = _whitened(covariance, loadings)
            sums = resid @ _t(loadings)
            sizes *= np.sum(loadings**2, axis=1, keepdims=True)
            rows, columns, _ = stacks.triangle(k)
            weights = np.where(rows == columns, 1, math.sqrt(2)).astype(np.float32)[:, None]
            products = loadings[:, rows] * loadings[:, columns] * weights
            products = np.ascontiguousarray(_t(products))
            crosses = ((resid[:, lag:] * resid[:, : nobs - lag]) @ products for lag in lags)
        else:
            # Orthonormal loadings keep the whitening of a_ct below well conditioned.
            loadings = _whitened(loadings @ _t(loadings), loadings)
            parts = _group_sums(resid, loadings, slice_sizes)
            flat = parts.reshape(count, k, -1)
            covariance = (flat @ _t(flat)).astype(float)
            whiten = _whitened(covariance, np.eye(k))
            parts = (whiten @ flat).reshape(parts.shape)
            k_groups = slice_sizes[0]
            sums = parts @ np.ones(k_groups, np.float32)
            sizes = np.einsum("bktc,bktc->btc", parts, parts)
            parts = parts.transpose(0, 2, 1, 3)
            crosses = (parts[:, lag:] @ _t(parts[:, : nobs - lag]) for lag in lags)
        total = np.array([_dots(cross, cross) for cross in crosses])
        same_group = np.array([_dots(sizes[:, lag:], sizes[:, : nobs - lag]) for lag in lags])
        across_groups = hac.bartlett(self.null.lags) @ (total - same_group)
        across_groups[across_groups < _MIN_DIFFERENCE * same_group[0]] = np.nan
        statistics = _dots(sums, sums)
        variances = 2 * nobs * across_groups / (nobs - terms)
        return (statistics - k) / np.sqrt(variances)

    def outcome(self, draws: Array) -> Outcome:
        """Return S, the p-value (1 + exceedances) / (1 + reps), and its normal quantile."""
        exceed = int(np.sum(draws >= self.studentized))
        total = len(draws) + 1
        pvalue = (1 + exceed) / total
        largest = (total - 0.5) / total  # Half a draw below p = 1, where z would be infinite.
        zstat = float(-special.ndtri(min(pvalue, largest)))
        return Outcome(self.statistic, zstat, pvalue)


def null_draw(panel: ScaledPanel, null: Null, fit: Estimate, block_length: int) -> NullDraw:
    """Prepare draws of Y* = (rank-K fit) + (random sign) (sieve residual) / sqrt(1 - leverage)."""
    resid = null.residuals(panel)
    statistic, variance = null.moments(resid, fit.loadings)
    return NullDraw(
        panel=replace(panel, y=fit.explained @ fit.loadings.T),
        noise=resid * null.projection.leverage_correction(),
        null=null,
        block_length=block_length,
        statistic=statistic,
        studentized=(statistic - null.k) / math.sqrt(variance),
    )


def _t(stack: Array) -> Array:
    """Transpose each matrix in a stack."""
    return stack.swapaxes(-1, -2)


def _whitened(covariance: Array, rows: Array) -> Array:
    """Return L^-1 rows in single precision, where L is the Cholesky factor of `covariance`."""
    root = np.linalg.cholesky(covariance)
    return (np.linalg.inv(root) @ rows).astype(np.float32)


def _group_sums(resid: Array, loadings: Array, slice_sizes: Array) -> Array:
    """Return a_ct of `Null.moments`, draws x K x T x C, for series in the order of `_layout`."""
    count = int(slice_sizes[0])
    if count <= _FEW_GROUPS:
        groups = np.concatenate([np.arange(size) for size in slice_sizes])
        members = np.eye(count, dtype=np.float32)[groups]
        return resid[:, None] @ (loadings[..., None] * members)
    sums = resid[:, None, :, :count] * loadings[:, :, None, :count]
    for first, size in zip(np.cumsum(slice_sizes), slice_sizes[1:], strict=False):
        part = slice(first, first + size)
        sums[..., :size] += resid[:, None, :, part] * loadings[:, :, None, part]
    return sums


def _dots(a: Array, b: Array) -> Array:
    """Return the sum of the elementwise product of a[i] and b[i], for each draw i."""
    rows = a.reshape(len(a), 1, -1)
    columns = b.reshape(len(b), -1, 1)
    return (rows @ columns).ravel().astype(float)
