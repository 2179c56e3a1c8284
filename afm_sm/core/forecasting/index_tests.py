"""The tests of a multi-index link's number of indices and of its linearity.

Both treat the predictors as data, and both allow for serial dependence.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from afm_sm.core import resampling
from afm_sm.core.forecasting import sir
from afm_sm.core.forecasting.linear import fit_linear
from afm_sm.core.forecasting.multi_index import IndexLink, fit_multi_index, straight_slopes
from afm_sm.core.forecasting.pairs import LinkSpec, Pairs
from afm_sm.core.linalg import Array, orthonormalize

SMALLEST_SHIFT = 0.1
"""As a share of the pairs. A smaller shift would leave a persistent predictor nearly in place."""
NEGLIGIBLE = 1e-8
"""Statistics that differ by less than this count as equal. They have no units."""


def pvalue(statistic: float, draws: Array) -> float:
    """Return the share of the draws, counting the statistic as one, that are at least as large."""
    return float((1 + np.count_nonzero(draws >= statistic - NEGLIGIBLE)) / (1 + len(draws)))


def draw_shifts(rng: np.random.Generator, nobs: int, reps: int, distance: int) -> Array:
    """Draw distinct shifts from 0.1 n to 0.9 n rows, which move every row by at least `distance`.

    If there are fewer than `reps`, return them all. Repeating some would make p-values too small.
    """
    smallest = max(math.ceil(SMALLEST_SHIFT * nobs), distance)
    return rng.permutation(np.arange(smallest, nobs - smallest + 1))[:reps]


@dataclass(frozen=True)
class DimensionTest:
    """Cook and Yin's (2001) permutation test, with circular shifts in place of permutations.

    The statistic for m indices is the sum of the eigenvalues after the first m. The whitened
    predictors are written in the eigenvectors' basis. A draw keeps the target and the first m
    columns, shifts the other columns together, whitens again, and recomputes the sum.

    Any weights move with the shifted columns. Otherwise the large predictors of turbulent dates
    would get the large weights of calm ones, and the draws would exceed almost any statistic.
    """

    pairs: Pairs
    link_spec: LinkSpec
    shifts: Array

    @cached_property
    def _slice_ids(self) -> Array:
        return sir.slices(self.pairs.z, self.link_spec.n_slices)

    def _reduce(self, w: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the whitened predictors (times the weights' roots), eigenvalues and vectors."""
        q = orthonormalize(w, weights)[0][:, 1:]
        reduction = sir.REDUCTIONS[self.link_spec.reduction]
        eigenvalues, vectors, _ = reduction(q, self._slice_ids, weights)
        return q, eigenvalues, vectors

    @cached_property
    def _estimate(self) -> tuple[Array, Array]:
        """The eigenvalues, and the n x p whitened predictors in the eigenvectors' basis."""
        q, eigenvalues, vectors = self._reduce(self.pairs.predictors, self.pairs.root**2)
        # There may be fewer eigenvectors than predictors. The other axes have eigenvalues of zero.
        axes = np.linalg.qr(vectors, mode="complete")[0]
        return eigenvalues, q @ axes / self.pairs.root[:, None]

    def __call__(self, k_indices: int) -> tuple[float, float]:
        """Return the statistic and the p-value for the null of `k_indices` indices."""
        eigenvalues, columns = self._estimate
        statistic = float(eigenvalues[k_indices:].sum())
        weights = self.pairs.root**2
        sums = np.empty(len(self.shifts))
        shifted = columns.copy()
        for i, shift in enumerate(self.shifts):
            shifted[:, k_indices:] = np.roll(columns[:, k_indices:], shift, axis=0)
            sums[i] = self._reduce(shifted, np.roll(weights, shift))[1][k_indices:].sum()
        return statistic, pvalue(statistic, sums)


def curvature_gain(pairs: Pairs, link: IndexLink) -> float:
    """Return 1 - RSS(the curves) / RSS(straight lines in the same indices), but at least zero."""
    if link.additive.is_straight:
        return 0.0
    v = link.indices(pairs.predictors)
    curved = pairs.root * (pairs.z - link.additive(v))
    straight = pairs.root * (pairs.z - link.additive.intercept - v @ straight_slopes(pairs, v))
    deviations = pairs.root * (pairs.z - link.additive.intercept)
    gain = straight @ straight - curved @ curved
    if gain <= NEGLIGIBLE * (deviations @ deviations):  # As when an index takes only two values.
        return 0.0
    return float(gain / (straight @ straight))


@dataclass(frozen=True)
class LinearityDraw:
    """One wild bootstrap draw of `curvature_gain` under a linear link. Call it with a generator.

    The target is the fit of the regression on all the predictors, plus its residuals times random
    signs that are constant in blocks. Whatever the data chose, such as the number of indices and
    the bandwidths, is chosen again.
    """

    pairs: Pairs
    link_spec: LinkSpec
    block_length: int

    @cached_property
    def _fitted(self) -> Array:
        return fit_linear(self.pairs, self.link_spec)(self.pairs.w)

    def __call__(self, rng: np.random.Generator) -> float:
        """Return the statistic of one draw."""
        resid = self.pairs.z - self._fitted
        signs = resampling.signs(rng, len(resid), 1, self.block_length)[:, 0]
        # Where the sign is positive, keep the target exactly, since rounding would break its ties.
        drawn = replace(self.pairs, z=np.where(signs > 0, self.pairs.z, self._fitted - resid))
        return curvature_gain(drawn, fit_multi_index(drawn, self.link_spec))
