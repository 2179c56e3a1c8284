"""The two links from predictors to a target: linear and multi-index."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core.forecasting import additive, sir
from afm_sm.core.linalg import Array, independent_columns, is_constant, orthonormalize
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
    turn: Array | None = None
    """Takes the factors to the basis in which they are shown, if that is another."""

    def stack(self, factors: Array, explained: Array, x: Array, extra: Array) -> Array:
        """Return the T x p predictors W. `extra` holds the controls and the target's lags."""
        if self.turn is not None:
            factors, explained = factors @ self.turn, explained @ self.turn
        blocks = dict(zip(PREDICTORS, (factors, explained, x), strict=True))
        return np.hstack([*(blocks[name] for name in self.predictors), extra])


@dataclass(frozen=True)
class LinearLink:
    """z = coef[0] + W[:, kept] coef[1:]."""

    kept: Array
    coef: Array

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
        return fit_linear(w, z, self.kept, link_spec)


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
        indices = sir.fit(w, z, link_spec.n_slices, len(widths))
        return IndexLink(self.kept, indices, additive.fit(indices(w), z, bandwidths=widths))


Link = LinearLink | IndexLink
Fitter = Callable[[Array, Array, Array, LinkSpec], Link]
"""Fits a link to complete pairs (W, z), given the columns of W that are independent."""


def known_pairs(clock: Array, horizon: int, origin: int) -> Array:
    """Flag the dates s whose target, dated s + horizon, is known at `origin`."""
    return clock + horizon <= origin


def complete_pairs(w: Array, z: Array) -> Array:
    """Flag the pairs that lack nothing."""
    return ~(np.isnan(z) | np.isnan(w).any(axis=1))


def train(
    fitter: Fitter, w: Array, z: Array, known: Array, link_spec: LinkSpec
) -> tuple[Link, Array]:
    """Fit a link to the `known` pairs that are complete. Return it with their rows.

    Predictors that are collinear with earlier ones are left out.
    """
    rows = np.flatnonzero(known & complete_pairs(w, z))
    w, z = w[rows], z[rows]
    kept = independent_columns(w) if len(z) > 2 else np.arange(w.shape[1])
    if len(z) <= kept.size + 1:
        raise InputError(
            f"With horizon={link_spec.horizon} there are only {len(z)} complete pairs of "
            f"predictors and target, too few for {w.shape[1]} predictors and a constant. Shorten "
            "the horizon, use fewer predictors, or use a longer sample or window."
        )
    if is_constant(z):
        raise InputError("The target is constant over its training dates: nothing to forecast.")
    if not kept.size:
        raise InputError("The predictors are constant over the training dates. Choose others.")
    return fitter(w, z, kept, link_spec), rows


def fit_linear(w: Array, z: Array, kept: Array, link_spec: LinkSpec) -> LinearLink:
    """Regress the target on a constant and the `kept` predictors."""
    q, mapping = orthonormalize(w[:, kept])
    return LinearLink(kept, mapping @ (q.T @ z))


def fit_multi_index(w: Array, z: Array, kept: Array, link_spec: LinkSpec) -> IndexLink:
    """Find indices of the `kept` predictors, and fit an additive model in them."""
    slices, bandwidth = link_spec.n_slices, link_spec.bandwidth
    if len(z) < 2 * slices:
        raise InputError(
            f"n_slices={slices} needs at least {2 * slices} observations, two a slice, but there "
            f'are {len(z)}. Lower n_slices, or use link="linear".'
        )
    indices = sir.fit(w[:, kept], z, slices, link_spec.k_indices)
    v = indices(w[:, kept])
    widths = None if bandwidth is None else [bandwidth] * v.shape[1]
    return IndexLink(kept, indices, additive.fit(v, z, link_spec.horizon - 1, widths))


def left_out(link: Link, w: Array) -> Array:
    """Return the collinear predictors. A constant is no loss, since the link has its own."""
    return np.setdiff1d(np.flatnonzero(~is_constant(w)), link.kept)
