"""The wild bootstrap of the S test.

The p-value needs only the side of the observed statistic on which each draw falls. So draws are
first made in batches and in single precision, and those that land near it are made again exactly.
"""

from __future__ import annotations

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
"""A rough draw is trusted if it lies this far from the observed value, in relative terms."""


@dataclass(frozen=True)
class NullDraw:
    """Called with a generator, returns (S - K) / sqrt(v) on one panel drawn under the null."""

    panel: ScaledPanel
    """The rank-K least-squares fit."""
    noise: Array
    null: Null
    block_length: int
    statistic: float
    studentized: float

    def __call__(self, rng: np.random.Generator) -> float:
        """Flip the residuals' signs, by group and block of dates, and refit the loadings."""
        signs, groups = self._signs(rng), self.null.groups
        y = self.panel.y + self.noise * (signs if groups is None else signs[:, groups])
        if self.null.demean:
            y -= y.sum(axis=0) / np.maximum(self.panel.counts, 1)
        if self.panel.observed is not None:
            y *= self.panel.observed
        panel = replace(self.panel, y=y)
        fit, resid = self.null.estimate(panel), self.null.residuals(panel)
        statistic, variance = self.null.moments(resid, fit.loadings)
        return (statistic - self.null.k) / math.sqrt(variance)

    def _signs(self, rng: np.random.Generator) -> Array:
        groups = self.null.groups
        width = self.noise.shape[1] if groups is None else int(groups.max()) + 1
        return resampling.first_signs(rng, len(self.noise), width, self.block_length)

    @property
    def batch_size(self) -> int:
        """How many draws to make together."""
        return max(1, 2 * CACHE_CELLS // self.noise.size)

    def batch(self, seeded: Callable[[int], np.random.Generator], draws: Sequence[int]) -> Array:
        """Return values that lie on the same side of the observed one as these draws do."""
        values = np.full(len(draws), np.nan)
        if self.panel.observed is None:
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                values = self._rough(np.stack([self._signs(seeded(i)) for i in draws]))
        is_clear = np.abs(values - self.studentized) > _MARGIN * (1 + abs(self.studentized))
        for place in np.flatnonzero(~is_clear).tolist():
            values[place] = self(seeded(draws[place]))
        return values

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        """Return the series in turns, and how many take each turn.

        In turn j stands the j-th member of each group that has one, the largest group first. A
        sum within groups is then a sum of the turns, each a plain slice.
        """
        groups = self.null.groups
        if groups is None:
            return np.arange(self.noise.shape[1]), np.array([self.noise.shape[1]])
        sizes, by_group = np.bincount(groups), np.argsort(groups, kind="stable")
        turns = np.empty(len(groups), dtype=int)
        turns[by_group] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return np.lexsort((groups, -sizes[groups], turns)), np.bincount(turns)

    @cached_property
    def _single(self) -> tuple[Array, Array, Array, Array]:
        """Return q, the fit on it, each series' unit and the noise in it, sorted by `_order`."""
        q, order = self.null.projection.q, self._order[0]
        units = np.sqrt(squares(self.noise) / len(q))[order]
        noise = (self.noise[:, order] / np.where(units > 0, units, 1.0)).astype(
            np.float32, order="C"
        )
        return q.astype(np.float32), q.T @ self.panel.y[:, order], units, noise

    def _rough(self, signs: Array) -> Array:
        """Follow `Null.moments` for a stack of signs. NaN stands for a draw that is in doubt."""
        (q, fitted, units, noise), groups = self._single, self.null.groups
        (nobs, terms), k, count = q.shape, self.null.k, len(signs)
        if groups is not None:
            signs = signs.take(groups[self._order[0]], axis=2)
        resid = signs.astype(np.float32)
        resid *= noise
        coef = q.T @ resid
        resid -= q @ coef
        coef = (fitted + coef * units)[:, int(self.null.demean) :]
        axes = np.linalg.eigh(coef @ _t(coef))[1][:, :, -k:]
        loadings = _t(axes) @ coef * units
        if groups is None:
            sizes = resid * resid
            spread = np.ones(nobs, np.float32) @ sizes
            loadings = _whitened((loadings * spread[:, None]) @ _t(loadings), loadings)
            sums = resid @ _t(loadings)
            sizes *= np.sum(loadings**2, axis=1, keepdims=True)
            rows, columns, _ = stacks.triangle(k)
            weights = np.where(rows == columns, 1, math.sqrt(2)).astype(np.float32)[:, None]
            products = np.ascontiguousarray(_t(loadings[:, rows] * loadings[:, columns] * weights))
            crosses = ((resid[:, lag:] * resid[:, : nobs - lag]) @ products for lag in self._lags)
        else:
            loadings = _whitened(loadings @ _t(loadings), loadings)  # Keeps the next well posed.
            parts = _by_group(resid, loadings, self._order[1])
            flat = parts.reshape(count, k, -1)
            parts = (_whitened((flat @ _t(flat)).astype(float), np.eye(k)) @ flat).reshape(
                parts.shape
            )
            sums = parts @ np.ones(self._order[1][0], np.float32)
            sizes, parts = np.einsum("bktc,bktc->btc", parts, parts), parts.transpose(0, 2, 1, 3)
            crosses = (parts[:, lag:] @ _t(parts[:, : nobs - lag]) for lag in self._lags)
        total = np.array([_dots(cross, cross) for cross in crosses])
        own = np.array([_dots(sizes[:, lag:], sizes[:, : nobs - lag]) for lag in self._lags])
        across = hac.bartlett(self.null.lags) @ (total - own)
        across[across < 0.05 * own[0]] = np.nan  # Rounding could be much of this difference.
        return (_dots(sums, sums) - k) / np.sqrt(2 * nobs * across / (nobs - terms))

    @property
    def _lags(self) -> range:
        return range(self.null.lags + 1)

    def outcome(self, draws: Sequence[float]) -> Outcome:
        """Return p = (1 + exceedances) / (1 + reps) and its normal quantile."""
        exceed, total = int(np.sum(np.array(draws) >= self.studentized)), len(draws) + 1
        zstat = float(-special.ndtri(min(1 + exceed, total - 0.5) / total))  # Finite at p = 1.
        return Outcome(self.statistic, zstat, (1 + exceed) / total)


def null_draw(panel: ScaledPanel, null: Null, fit: Estimate, block_length: int) -> NullDraw:
    """Prepare the bootstrap: Y* = rank-K fit + e s / sqrt(1 - leverage)."""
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
    return stack.swapaxes(-1, -2)


def _whitened(covariance: Array, rows: Array) -> Array:
    """Return the combinations of `rows` whose covariance is the identity."""
    return (np.linalg.inv(np.linalg.cholesky(covariance)) @ rows).astype(np.float32)


def _by_group(resid: Array, loadings: Array, turns: Array) -> Array:
    """Return a_ct for each draw, K x T x C."""
    count = int(turns[0])
    if count <= 48:  # Few groups take many turns, and one dense product is quicker.
        members = np.eye(count, dtype=np.float32)[np.concatenate(list(map(np.arange, turns)))]
        return resid[:, None] @ (loadings[..., None] * members)
    sums = resid[:, None, :, :count] * loadings[:, :, None, :count]
    for first, size in zip(np.cumsum(turns), turns[1:], strict=False):
        turn = slice(first, first + size)
        sums[..., :size] += resid[:, None, :, turn] * loadings[:, :, None, turn]
    return sums


def _dots(a: Array, b: Array) -> Array:
    return (a.reshape(len(a), 1, -1) @ b.reshape(len(b), -1, 1)).ravel().astype(float)
