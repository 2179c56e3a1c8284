"""The two links from predictors W to a target z: linear and multi-index.

The linear link can be shrunk toward the regression on the lags and controls alone. With the p
other predictors standardised on the window, it then minimises, over the n training pairs:

    sum (z - a - b'W - c'controls)^2 + shrinkage p n |b|^2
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
class LinkSpec:
    """What to forecast with. `k_indices` and `bandwidth` are None to choose them from the data."""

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
    """Takes the factors to the basis in which they are displayed, if they were rotated to betas."""
    mid_period: bool = False
    """Whether part of the target's current period is still to come at the origin."""

    @property
    def overlap(self) -> int:
        """The number of periods over which the errors are correlated."""
        return max(self.horizon + self.mid_period, 1)

    def chosen(self, factors: Array, explained: Array, x: Array) -> Array:
        """Return the blocks that `predictors` names, side by side."""
        blocks = dict(zip(PREDICTORS, (factors, explained, x), strict=True))
        return np.hstack([x[:, :0], *(blocks[name] for name in self.predictors)])

    def stack(self, factors: Array, explained: Array, x: Array, *extra: Array) -> Array:
        """Return the T x p predictors W: those chosen, their trailing means, then any `extra`."""
        if self.factor_transform is not None:
            factors, explained = factors @ self.factor_transform, explained @ self.factor_transform
        chosen = self.chosen(factors, explained, x)
        return np.hstack(
            [chosen, *(trailing_means(chosen, s) for s in self.moving_averages), *extra]
        )


def trailing_means(w: Array, span: int) -> Array:
    """Return each row's mean with the span - 1 before it. Before the first, `w` is at its mean."""
    missing = np.isnan(w)
    mean = np.where(missing, 0.0, w).sum(axis=0) / np.maximum(np.sum(~missing, axis=0), 1)
    sums = np.cumsum([np.where(missing, 0.0, w - mean), missing], axis=1)
    sums[:, span:] -= sums[:, :-span].copy()
    return np.where(sums[1] > 0, np.nan, mean + sums[0] / span)


@dataclass(frozen=True)
class Pairs:
    """Complete training pairs, the predictors to use, and any ridge penalty on each of those."""

    w: Array
    z: Array
    kept: Array
    penalties: Array | None = None


@dataclass(frozen=True)
class LinearLink:
    """z = coef[0] + W[:, kept] coef[1:]."""

    kept: Array
    coef: Array
    penalties: Array | None = None

    def __call__(self, w: Array) -> Array:
        """Return the forecast at each row of predictors."""
        return self.coef[0] + w[:, self.kept] @ self.coef[1:]

    @property
    def df(self) -> float:
        """The number of parameters."""
        return len(self.coef)

    @property
    def converged(self) -> bool:
        """True: least squares does not iterate."""
        return True

    def refit(self, w: Array, z: Array, link_spec: LinkSpec) -> LinearLink:
        """Fit the same predictors to other data."""
        return fit_linear(Pairs(w, z, self.kept, self.penalties), link_spec)

    def held_out_errors(self, w: Array, z: Array, link_spec: LinkSpec) -> Array:
        """Return each pair's error from a fit without it and the h - 1 pairs on either side."""
        q, nobs = _ridge_basis(Pairs(w, z, self.kept, self.penalties))[0], len(z)
        reach, resid = min(link_spec.overlap - 1, nobs // 8), z - self(w)
        sums = np.zeros((nobs + 1, q.shape[1] + 1, q.shape[1]))
        np.cumsum(np.column_stack([q, resid])[:, :, None] * q[:, None, :], axis=0, out=sums[1:])
        rows = np.arange(nobs)
        near = sums[np.minimum(rows + reach + 1, nobs)] - sums[np.maximum(rows - reach, 0)]
        # A dummy whose dates are all left out has no coefficient, and is taken as it was.
        inverses = pseudo_inverses(np.eye(q.shape[1]) - near[:, :-1])[0]
        return resid + np.einsum("ti,tij,tj->t", q, inverses, near[:, -1])


@dataclass(frozen=True)
class IndexLink:
    """z = an additive function of a few indices of W[:, kept]."""

    kept: Array
    indices: sir.Indices
    additive: additive.Additive

    def __call__(self, w: Array) -> Array:
        """Return the forecast at each row of predictors."""
        return self.additive(self.indices(w[:, self.kept]))

    @property
    def df(self) -> float:
        """Roughly the number of parameters."""
        return 1 + self.indices.directions.size + sum(h.df for h in self.additive.curves)

    @property
    def converged(self) -> bool:
        """Whether backfitting converged."""
        return self.additive.converged

    def refit(self, w: Array, z: Array, link_spec: LinkSpec) -> IndexLink:
        """Fit other data with the same predictors, number of indices and bandwidths."""
        widths = [h.bandwidth for h in self.additive.curves]
        w = w[:, self.kept]
        indices = sir.fit(w, z, link_spec.n_slices, len(widths), link_spec.reduction)
        return IndexLink(self.kept, indices, additive.fit(indices(w), z, bandwidths=widths))

    def held_out_errors(self, w: Array, z: Array, link_spec: LinkSpec) -> Array:
        """Return each pair's error from a fit without its block and h - 1 pairs on either side."""
        rows, errors = np.arange(len(z)), np.empty(len(z))
        reach = min(link_spec.overlap - 1, len(z) // 8)
        for block in np.array_split(rows, min(10, len(z))):
            far = (rows < block[0] - reach) | (rows > block[-1] + reach)
            errors[block] = z[block] - self.refit(w[far], z[far], link_spec)(w[block])
        return errors


Link = LinearLink | IndexLink
Fitter = Callable[[Pairs, LinkSpec], Link]


def fit_linear(pairs: Pairs, link_spec: LinkSpec) -> LinearLink:
    """Regress the target on a constant and the predictors."""
    q, mapping = _ridge_basis(pairs)
    return LinearLink(pairs.kept, mapping @ (q.T @ pairs.z), pairs.penalties)


def _ridge_basis(pairs: Pairs) -> tuple[Array, Array]:
    """Return q = [1, W] m and m, such that the fit is q q' z. Without penalties, q'q = I."""
    w = pairs.w[:, pairs.kept]
    if pairs.penalties is None:
        return orthonormalize(w)
    mean, root = w.mean(axis=0), len(w) ** -0.5
    stacked = np.vstack([w - mean, np.diag(np.sqrt(pairs.penalties))])
    lengths = np.sqrt(squares(stacked))
    slopes = np.linalg.inv(np.linalg.qr(stacked / lengths, mode="r")) / lengths[:, None]
    mapping = np.block([[root, -mean @ slopes], [np.zeros((len(mean), 1)), slopes]])
    return np.column_stack([np.full(len(w), root), (w - mean) @ slopes]), mapping


def fit_multi_index(pairs: Pairs, link_spec: LinkSpec) -> IndexLink:
    """Find indices of the predictors, and fit an additive model in them."""
    slices, bandwidth, w, z = (
        link_spec.n_slices,
        link_spec.bandwidth,
        pairs.w[:, pairs.kept],
        pairs.z,
    )
    if len(z) < 2 * slices:
        raise InputError(
            f"n_slices={slices} needs at least {2 * slices} observations, two a slice, but there "
            f'are {len(z)}. Lower n_slices, or use link="linear".'
        )
    indices = sir.fit(w, z, slices, link_spec.k_indices, link_spec.reduction)
    v = indices(w)
    widths = None if bandwidth is None else [bandwidth] * v.shape[1]
    return IndexLink(pairs.kept, indices, additive.fit(v, z, link_spec.overlap - 1, widths))
