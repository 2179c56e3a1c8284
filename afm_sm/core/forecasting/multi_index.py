"""The multi-index link: an additive model in a few linear combinations of the predictors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.forecasting import additive, sir
from afm_sm.core.forecasting.local_linear import FOLDS
from afm_sm.core.forecasting.pairs import LinkSpec, Pairs
from afm_sm.core.linalg import Array
from afm_sm.exceptions import InputError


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
        rows = np.arange(len(z))
        errors = np.empty(len(z))
        margin = link_spec.margin(len(z))
        for block in np.array_split(rows, min(FOLDS, len(z))):
            train = (rows < block[0] - margin) | (rows > block[-1] + margin)
            errors[block] = z[block] - self.refit(w[train], z[train], link_spec)(w[block])
        return errors


def fit_multi_index(pairs: Pairs, link_spec: LinkSpec) -> IndexLink:
    """Find indices of the predictors, and fit an additive model in them."""
    slices = link_spec.n_slices
    bandwidth = link_spec.bandwidth
    w = pairs.w[:, pairs.kept]
    z = pairs.z
    if len(z) < 2 * slices:
        raise InputError(
            f"n_slices={slices} needs at least {2 * slices} observations, two per slice, but "
            f'there are {len(z)}. Lower n_slices, or use link="linear".'
        )
    indices = sir.fit(w, z, slices, link_spec.k_indices, link_spec.reduction)
    v = indices(w)
    widths = None if bandwidth is None else [bandwidth] * v.shape[1]
    return IndexLink(pairs.kept, indices, additive.fit(v, z, link_spec.overlap - 1, widths))
