"""The two links from predictors to a target: linear and multi-index."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core import additive, sir
from afm_sm.core.linalg import Array, independent_columns, is_constant, orthonormalize
from afm_sm.exceptions import InputError

PREDICTORS = ("factors", "explained", "covariates")


@dataclass(frozen=True)
class Plan:
    """What to forecast with. `k_indices` and `bandwidth` are None to choose them from the data."""

    horizon: int
    predictors: tuple[str, ...]
    link: str
    k_indices: int | None
    n_slices: int
    bandwidth: float | None

    def stack(self, factors: Array, explained: Array, x: Array, extra: Array) -> Array:
        """Return the T x p predictors W. `extra` holds the controls and the target's lags."""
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

    def refit(self, w: Array, z: Array, plan: Plan) -> LinearLink:
        """Fit the same predictors to other data."""
        return _linear(w, z, self.kept)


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

    def refit(self, w: Array, z: Array, plan: Plan) -> IndexLink:
        """Fit other data with the same predictors, number of indices and bandwidths."""
        widths = [h.bandwidth for h in self.additive.curves]
        w = w[:, self.kept]
        indices = sir.fit(w, z, plan.n_slices, len(widths))
        return IndexLink(self.kept, indices, additive.fit(indices(w), z, bandwidths=widths))


Link = LinearLink | IndexLink


def known_pairs(clock: Array, horizon: int, origin: int) -> Array:
    """Flag the dates s whose target, dated s + horizon, is known at `origin`."""
    return clock + horizon <= origin


def complete_pairs(w: Array, z: Array) -> Array:
    """Flag the pairs that lack nothing."""
    return ~(np.isnan(z) | np.isnan(w).any(axis=1))


def fit_link(w: Array, z: Array, plan: Plan) -> Link:
    """Fit the link to complete pairs, leaving out predictors collinear with earlier ones."""
    nobs = len(z)
    kept = independent_columns(w) if nobs > 2 else np.arange(w.shape[1])
    if nobs <= kept.size + 1:
        raise InputError(
            f"With horizon={plan.horizon} there are only {nobs} complete pairs of predictors and "
            f"target, too few for {w.shape[1]} predictors and a constant. Shorten the horizon, "
            "use fewer predictors, or use a longer sample or window."
        )
    if is_constant(z):
        raise InputError("The target is constant over its training dates: nothing to forecast.")
    if not kept.size:
        raise InputError("The predictors are constant over the training dates. Choose others.")
    if plan.link == "linear":
        return _linear(w, z, kept)
    if nobs < 2 * plan.n_slices:
        raise InputError(
            f"n_slices={plan.n_slices} needs at least {2 * plan.n_slices} observations, two a "
            f'slice, but there are {nobs}. Lower n_slices, or use link="linear".'
        )
    indices = sir.fit(w[:, kept], z, plan.n_slices, plan.k_indices)
    v = indices(w[:, kept])
    widths = None if plan.bandwidth is None else [plan.bandwidth] * v.shape[1]
    return IndexLink(kept, indices, additive.fit(v, z, plan.horizon - 1, widths))


def left_out(link: Link, w: Array) -> Array:
    """Return the collinear predictors. A constant is no loss, since the link has its own."""
    return np.setdiff1d(np.flatnonzero(~is_constant(w)), link.kept)


def _linear(w: Array, z: Array, kept: Array) -> LinearLink:
    q, mapping = orthonormalize(w[:, kept])
    return LinearLink(kept, mapping @ (q.T @ z))
