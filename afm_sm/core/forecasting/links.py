"""The two links, or regressions of a target z on predictors W: linear and multi-index.

A training pair is (predictors at s, target at s + h). With a ridge penalty, the linear link is
shrunk toward the regression on the lags and controls v alone. The p other predictors W are then
standardised on the window, and the link minimises, over the n training pairs:

    sum weight (z - a - b'W - c'v)^2 + shrinkage p n |b|^2

The weights have mean one. They are all one unless `weighting` is "volatility".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core.forecasting import additive, sir
from afm_sm.core.linalg import Array, orthonormalize, squares
from afm_sm.core.projection import pseudo_inverses
from afm_sm.exceptions import InputError

PREDICTORS = ("factors", "explained", "covariates")


@dataclass(frozen=True)
class SkippedDates:
    """Periods between the sample's dates, which moving averages must cover. NaN if unknown."""

    before: Array
    """For each period, the row of the sample that it precedes."""
    factors: Array
    explained: Array
    x: Array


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
        return max(self.horizon + self.mid_period, 1)

    def select_blocks(self, factors: Array, explained: Array, x: Array) -> Array:
        """Return those of the three blocks that `predictors` names, side by side."""
        blocks = dict(zip(PREDICTORS, (factors, explained, x), strict=True))
        return np.hstack([x[:, :0], *(blocks[name] for name in self.predictors)])

    def _displayed_blocks(self, factors: Array, explained: Array, x: Array) -> Array:
        """Return `select_blocks`, with the factors in the basis that the user sees."""
        if self.factor_transform is not None:
            factors, explained = factors @ self.factor_transform, explained @ self.factor_transform
        return self.select_blocks(factors, explained, x)

    def effects(self, block: str, k: int, d: int) -> Array:
        """Return the derivatives of the predictors with respect to "factors" or "explained".

        With `k` factors and `d` covariates, the result is `span` x K x the number of predictors
        other than the controls and lags. Entry j is for the factors j dates earlier.
        """
        f, g = (np.eye(k) * (block == name) for name in ("factors", "explained"))
        chosen, lags = self._displayed_blocks(f, g, np.zeros((k, d))), np.arange(self.span)
        spans = (1, *self.moving_averages)
        return np.concatenate([(lags < s)[:, None, None] * chosen / s for s in spans], axis=2)

    def stack(self, factors: Array, explained: Array, x: Array, *extra: Array) -> Array:
        """Return the T x p predictors W: selected blocks, their moving averages, then `extra`.

        The arguments may hold only the first rows of the sample.
        """
        chosen = every = self._displayed_blocks(factors, explained, x)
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
    mean = np.where(missing, 0.0, w).sum(axis=0) / np.maximum(np.sum(~missing, axis=0), 1)
    sums = np.cumsum([np.where(missing, 0.0, w - mean), missing], axis=1)
    sums[:, span:] -= sums[:, :-span].copy()
    return np.where(sums[1] > 0, np.nan, mean + sums[0] / span)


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
    """The weight of each pair, or None for equal weights."""

    @property
    def root(self) -> Array:
        """The square roots of the weights."""
        return np.ones(len(self.z)) if self.weights is None else np.sqrt(self.weights)


@dataclass(frozen=True)
class LinearLink:
    """The linear link, z = coef[0] + W[:, kept] coef[1:]."""

    kept: Array
    coef: Array
    penalties: Array | None = None
    weights: Array | None = None
    """The weight of each training pair."""

    def __call__(self, w: Array) -> Array:
        """Return the forecast at each row of predictors."""
        return self.coef[0] + w[:, self.kept] @ self.coef[1:]

    @property
    def df(self) -> float:
        """The number of parameters."""
        return len(self.coef)

    @property
    def converged(self) -> bool:
        """Always True, since least squares does not iterate."""
        return True

    def refit(self, w: Array, z: Array, link_spec: LinkSpec) -> LinearLink:
        """Fit the link to other data, with the same columns, penalties and weights."""
        return fit_linear(Pairs(w, z, self.kept, self.penalties, self.weights), link_spec)

    def held_out_errors(self, w: Array, z: Array, link_spec: LinkSpec) -> Array:
        """Return each pair's error from a fit that omits the pair and h - 1 pairs on each side.

        At most n / 8 pairs are omitted on a side. The errors come from a formula, not from refits.
        """
        pairs, nobs = Pairs(w, z, self.kept, self.penalties, self.weights), len(z)
        q, root = _ridge_basis(pairs)[0], pairs.root
        margin, resid = min(link_spec.overlap - 1, nobs // 8), root * (z - self(w))
        sums = np.zeros((nobs + 1, q.shape[1] + 1, q.shape[1]))
        np.cumsum(np.column_stack([q, resid])[:, :, None] * q[:, None, :], axis=0, out=sums[1:])
        rows = np.arange(nobs)
        omitted = sums[np.minimum(rows + margin + 1, nobs)] - sums[np.maximum(rows - margin, 0)]
        # If all of a dummy's dates are omitted, the pseudo-inverse keeps its full-sample estimate.
        inverses = pseudo_inverses(np.eye(q.shape[1]) - omitted[:, :-1])[0]
        return (resid + np.einsum("ti,tij,tj->t", q, inverses, omitted[:, -1])) / root


@dataclass(frozen=True)
class IndexLink:
    """The multi-index link: z is an additive function of a few indices of W[:, kept]."""

    kept: Array
    indices: sir.Indices
    additive: additive.Additive

    def __call__(self, w: Array) -> Array:
        """Return the forecast at each row of predictors."""
        return self.additive(self.indices(w[:, self.kept]))

    @property
    def df(self) -> float:
        """The approximate number of parameters."""
        return 1 + self.indices.directions.size + sum(h.df for h in self.additive.curves)

    @property
    def converged(self) -> bool:
        """Whether backfitting converged."""
        return self.additive.converged

    def refit(self, w: Array, z: Array, link_spec: LinkSpec) -> IndexLink:
        """Fit the link to other data, with the same columns, number of indices and bandwidths."""
        widths = [h.bandwidth for h in self.additive.curves]
        w = w[:, self.kept]
        indices = sir.fit(w, z, link_spec.n_slices, len(widths), link_spec.reduction)
        return IndexLink(self.kept, indices, additive.fit(indices(w), z, bandwidths=widths))

    def held_out_errors(self, w: Array, z: Array, link_spec: LinkSpec) -> Array:
        """Return each pair's error in cross-validation on ten blocks of consecutive pairs.

        Each fit omits one block and h - 1 pairs, at most n / 8, on each side of the block.
        """
        rows, errors = np.arange(len(z)), np.empty(len(z))
        margin = min(link_spec.overlap - 1, len(z) // 8)
        for block in np.array_split(rows, min(10, len(z))):
            train = (rows < block[0] - margin) | (rows > block[-1] + margin)
            errors[block] = z[block] - self.refit(w[train], z[train], link_spec)(w[block])
        return errors


Link = LinearLink | IndexLink
Fitter = Callable[[Pairs, LinkSpec], Link]


def fit_linear(pairs: Pairs, link_spec: LinkSpec) -> LinearLink:
    """Regress the target on a constant and the predictors."""
    q, mapping = _ridge_basis(pairs)
    coef = mapping @ (q.T @ (pairs.root * pairs.z))
    return LinearLink(pairs.kept, coef, pairs.penalties, pairs.weights)


def _ridge_basis(pairs: Pairs) -> tuple[Array, Array]:
    """Return q = root [1, W] m and the matrix m, so that the coefficients are m q' (root z).

    `root` holds the square roots of the weights. Without a penalty, q'q = I.
    """
    w, root = pairs.w[:, pairs.kept], pairs.root[:, None]
    if pairs.penalties is None and pairs.weights is None:
        return orthonormalize(w)
    mean, first = np.average(w, axis=0, weights=pairs.weights), len(w) ** -0.5
    stacked = centred = root * (w - mean)
    if pairs.penalties is not None:
        stacked = np.vstack([centred, np.diag(np.sqrt(pairs.penalties))])
    lengths = np.sqrt(squares(stacked))
    slopes = np.linalg.inv(np.linalg.qr(stacked / lengths, mode="r")) / lengths[:, None]
    mapping = np.block([[first, -mean @ slopes], [np.zeros((len(mean), 1)), slopes]])
    return np.hstack([first * root, centred @ slopes]), mapping


def fit_multi_index(pairs: Pairs, link_spec: LinkSpec) -> IndexLink:
    """Find indices of the predictors, and fit an additive model in them."""
    slices, bandwidth = link_spec.n_slices, link_spec.bandwidth
    w, z = pairs.w[:, pairs.kept], pairs.z
    if len(z) < 2 * slices:
        raise InputError(
            f"n_slices={slices} needs at least {2 * slices} observations, two per slice, but "
            f'there are {len(z)}. Lower n_slices, or use link="linear".'
        )
    indices = sir.fit(w, z, slices, link_spec.k_indices, link_spec.reduction)
    v = indices(w)
    widths = None if bandwidth is None else [bandwidth] * v.shape[1]
    return IndexLink(pairs.kept, indices, additive.fit(v, z, link_spec.overlap - 1, widths))
