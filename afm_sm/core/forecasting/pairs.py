"""What a link is fitted from: its settings, and the training pairs.

A link is a regression of a target z on predictors W. A training pair is (W at s, z at s + h).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from afm_sm.core.dynamics.history import SkippedDates
from afm_sm.core.linalg import Array, orthonormalize

PREDICTORS = ("factors", "explained", "covariates")


@dataclass(frozen=True)
class LinkSpec:
    """The settings of a link. A `k_indices` or `bandwidth` of None is chosen from the data."""

    horizon: int
    predictors: tuple[str, ...]
    link: str
    k_indices: int | None
    n_slices: int
    bandwidth: float | None
    reduction: str
    shrinkage: float
    moving_averages: tuple[int, ...]
    outliers: str
    outlier_iqr: float
    factor_transform: Array | None = None
    """K x K: maps the factors to their displayed basis, if the fit was rotated to betas."""
    mid_period: bool = False
    """Whether the origin is before the end of the target's period, as January is in a quarter."""
    skipped: SkippedDates | None = None
    weighting: str | None = None

    @property
    def span(self) -> int:
        """The number of consecutive dates from which one date's predictors are computed."""
        return max(self.moving_averages, default=1)

    @property
    def overlap(self) -> int:
        """The number of the target's periods that a forecast error spans; 1 means no overlap."""
        if self.mid_period:  # The rest of the current period is unknown too.
            return self.horizon + 1
        return max(self.horizon, 1)

    def margin(self, nobs: int) -> int:
        """Return the number of pairs to omit on each side of a held-out pair, as they overlap it.

        It is at most an eighth of the `nobs` pairs, which leaves three quarters to fit on.
        """
        return min(self.overlap - 1, nobs // 8)

    def select_blocks(self, factors: Array, explained: Array, x: Array) -> Array:
        """Return those of the three blocks that `predictors` names, side by side."""
        blocks = dict(zip(PREDICTORS, (factors, explained, x), strict=True))
        return np.hstack([x[:, :0], *(blocks[name] for name in self.predictors)])

    def _displayed_blocks(self, factors: Array, explained: Array, x: Array) -> Array:
        """Return `select_blocks`, with the factors in the basis that the user sees."""
        if self.factor_transform is not None:
            factors = factors @ self.factor_transform
            explained = explained @ self.factor_transform
        return self.select_blocks(factors, explained, x)

    def effects(self, block: str, k: int, d: int) -> Array:
        """Return the derivatives of the predictors with respect to "factors" or "explained".

        With `k` factors and `d` covariates, the result is `span` x K x the number of predictors
        other than the controls and lags. Entry j is for the factors j dates earlier.
        """
        derivatives = {"factors": np.zeros((k, k)), "explained": np.zeros((k, k))}
        derivatives[block] = np.eye(k)
        chosen = self._displayed_blocks(**derivatives, x=np.zeros((k, d)))
        by_span = []
        for span in (1, *self.moving_averages):
            effects = np.zeros((self.span, *chosen.shape))
            effects[:span] = chosen / span
            by_span.append(effects)
        return np.concatenate(by_span, axis=2)

    def stack(self, factors: Array, explained: Array, x: Array, *extra: Array) -> Array:
        """Return the T x p predictors W: selected blocks, their moving averages, then `extra`.

        The arguments may hold only the first rows of the sample.
        """
        chosen = self._displayed_blocks(factors, explained, x)
        every = chosen
        rows = np.arange(len(chosen))
        if skipped := self.skipped:
            within = skipped.before < len(chosen)
            added = self._displayed_blocks(skipped.factors, skipped.explained, skipped.x)[within]
            every = np.insert(chosen, skipped.before[within], added, axis=0)
            rows = rows + np.searchsorted(skipped.before, rows, side="right")
        means = (trailing_means(every, span)[rows] for span in self.moving_averages)
        return np.hstack([chosen, *means, *extra])


def trailing_means(w: Array, span: int) -> Array:
    """Return the moving averages of `w` over `span` rows, or NaN where one of the rows is missing.

    Rows before the first are taken to equal the column means.
    """
    missing = np.isnan(w)
    counts = np.maximum(np.sum(~missing, axis=0), 1)
    mean = np.where(missing, 0.0, w).sum(axis=0) / counts
    sums = _trailing_sums(np.where(missing, 0.0, w - mean), span)
    is_incomplete = _trailing_sums(missing, span) > 0
    return np.where(is_incomplete, np.nan, mean + sums / span)


def _trailing_sums(values: Array, span: int) -> Array:
    """Return the sum of each row and the `span` - 1 rows before it."""
    sums = np.cumsum(values, axis=0)
    sums[span:] -= sums[:-span].copy()
    return sums


@dataclass(frozen=True)
class Pairs:
    """The n training pairs without missing values: n x p predictors `w` and n targets `z`."""

    w: Array
    z: Array
    kept: Array
    """The columns of `w` to use."""
    penalties: Array | None = None
    """The ridge penalty of each kept column, or None for least squares."""
    weights: Array | None = None
    """The weight of each pair, with mean one, or None for equal weights."""

    @property
    def root(self) -> Array:
        """The square roots of the weights."""
        return np.ones(len(self.z)) if self.weights is None else np.sqrt(self.weights)

    @property
    def predictors(self) -> Array:
        """The kept columns of `w`."""
        return self.w[:, self.kept]

    def basis(self) -> tuple[Array, Array]:
        """Return q = root [1, W] m and the matrix m, so that the coefficients are m q' (root z).

        Without a penalty, q'q = I.
        """
        return orthonormalize(self.predictors, self.weights, self.penalties)

    def take(self, rows: Array) -> Pairs:
        """Return the pairs at `rows`, with the same penalty for each pair."""
        z = self.z[rows]
        taken = replace(self, w=self.w[rows], z=z)
        if self.penalties is not None:
            taken = replace(taken, penalties=self.penalties * len(z) / len(self.z))
        if self.weights is not None:
            weights = self.weights[rows]
            taken = replace(taken, weights=weights / weights.mean())
        return taken
