"""The multi-index link: an additive model in a few linear combinations of the predictors.

With shrinkage, the indices come from predictors that are whitened with the ridge penalties. Fitting
curves to those indices would undo the shrinkage, so only their curvature is used:

    forecast = the shrunk linear forecast + (additive fit - straight lines in the same indices)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.forecasting import additive, sir
from afm_sm.core.forecasting.linear import LinearLink, fit_linear
from afm_sm.core.forecasting.local_linear import FOLDS
from afm_sm.core.forecasting.pairs import LinkSpec, Pairs
from afm_sm.core.linalg import Array
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class Shrunk:
    """What a shrunk link needs besides its curves."""

    linear: LinearLink
    slopes: Array
    """The L coefficients of the regression of the target on the indices."""


@dataclass(frozen=True)
class IndexLink:
    """The multi-index link: z is an additive function of a few indices of W[:, kept]."""

    kept: Array
    indices: sir.Indices
    additive: additive.Additive
    weights: Array | None = None
    """The weight of each training pair."""
    shrunk: Shrunk | None = None

    def __call__(self, w: Array) -> Array:
        """Return the forecast at each row of predictors."""
        v = self.indices(w[:, self.kept])
        if self.shrunk is None:
            return self.additive(v)
        if self.additive.is_straight:
            return self.shrunk.linear(w)
        straight = self.additive.intercept + v @ self.shrunk.slopes
        curvature = self.additive(v) - straight
        return self.shrunk.linear(w) + curvature

    @property
    def df(self) -> float:
        """The approximate number of parameters."""
        return 1 + self.indices.directions.size + sum(h.df for h in self.additive.curves)

    @property
    def converged(self) -> bool:
        """Whether backfitting converged."""
        return self.additive.converged

    def pairs(self, w: Array, z: Array) -> Pairs:
        """Return the n pairs with this link's columns, penalties and weights."""
        penalties = None if self.shrunk is None else self.shrunk.linear.penalties
        return Pairs(w, z, self.kept, penalties, self.weights)

    def refit(self, w: Array, z: Array, link_spec: LinkSpec) -> IndexLink:
        """Fit the link to other data, with the same columns, number of indices and bandwidths."""
        return self._refit(self.pairs(w, z), link_spec)

    def _refit(self, pairs: Pairs, link_spec: LinkSpec) -> IndexLink:
        bandwidths = self.additive.bandwidths
        indices = find_indices(pairs, link_spec, len(bandwidths))
        return _fit_curves(pairs, link_spec, indices, bandwidths)

    def held_out_errors(self, w: Array, z: Array, link_spec: LinkSpec) -> Array:
        """Return each pair's error in cross-validation on ten blocks of consecutive pairs.

        Each fit omits one block and h - 1 pairs, at most n / 8, on each side of the block.
        """
        pairs = self.pairs(w, z)
        rows = np.arange(len(z))
        errors = np.empty(len(z))
        margin = link_spec.margin(len(z))
        for block in np.array_split(rows, min(FOLDS, len(z))):
            is_training = (rows < block[0] - margin) | (rows > block[-1] + margin)
            try:
                link = self._refit(pairs.take(is_training), link_spec)
            except InputError:
                raise InputError(
                    "The interval needs the errors on held-out dates, but without one block of "
                    "dates the target or the predictors take too few values to fit the indices. "
                    'Use a longer sample, or link="linear".'
                ) from None
            errors[block] = z[block] - link(w[block])
        return errors


def fit_multi_index(pairs: Pairs, link_spec: LinkSpec) -> IndexLink:
    """Find indices of the predictors, and fit an additive model in them."""
    slices = link_spec.n_slices
    nobs = len(pairs.z)
    if nobs < 2 * slices:
        raise InputError(
            f"n_slices={slices} needs at least {2 * slices} observations, two per slice, but "
            f'there are {nobs}. Lower n_slices, or use link="linear".'
        )
    indices = find_indices(pairs, link_spec, link_spec.k_indices)
    bandwidths = None
    if link_spec.bandwidth is not None:
        bandwidths = [link_spec.bandwidth] * indices.directions.shape[1]
    return _fit_curves(pairs, link_spec, indices, bandwidths)


def find_indices(pairs: Pairs, link_spec: LinkSpec, k_indices: int | None) -> sir.Indices:
    """Return `k_indices` indices, or as many as the eigenvalue ratio chooses."""
    return sir.fit(
        pairs.predictors,
        pairs.z,
        link_spec.n_slices,
        k_indices,
        link_spec.reduction,
        pairs.weights,
        pairs.penalties,
    )


def straight_slopes(pairs: Pairs, v: Array) -> Array:
    """Regress the target on the indices `v`: centred, uncorrelated and of variance one."""
    return (pairs.root**2 * pairs.z) @ v / len(v)


def _fit_curves(
    pairs: Pairs, link_spec: LinkSpec, indices: sir.Indices, bandwidths: list[float] | None
) -> IndexLink:
    """Return the link with these `indices`. Without `bandwidths`, they are cross-validated."""
    v = indices(pairs.predictors)
    curves = additive.fit(v, pairs.z, link_spec.overlap - 1, bandwidths, pairs.weights)
    shrunk = None
    if pairs.penalties is not None:
        shrunk = Shrunk(fit_linear(pairs, link_spec), straight_slopes(pairs, v))
    return IndexLink(pairs.kept, indices, curves, pairs.weights, shrunk)
