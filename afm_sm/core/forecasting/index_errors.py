"""The block bootstrap of a multi-index link's directions and curves.

It treats the predictors as data, so the factors are not refitted. Each draw resamples the training
pairs in circular blocks, and repeats the reduction with the same number of indices and of slices.
Only the space of the indices is identified, so a draw is then aligned with the estimate: its
indices are made uncorrelated with variance one on the original pairs, and rotated as close as
possible to the estimate's.

With n pairs in blocks of b, the draws' covariance is multiplied by n / (n - b), and tests use
Student's t with n / b - 1 degrees of freedom, as for the means of n / b independent batches.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from afm_sm.core import resampling
from afm_sm.core.forecasting import additive
from afm_sm.core.forecasting.multi_index import IndexLink, find_indices
from afm_sm.core.forecasting.pairs import LinkSpec, Pairs
from afm_sm.core.linalg import Array, is_constant, nearest_rotation, quantiles
from afm_sm.exceptions import InputError

GRID_POINTS = 41
GRID_LEVELS = [0.025, 0.975]
"""A curve's grid runs between these quantiles of its index. Beyond them the pairs are too few."""
WIDEST_BAND_BANDWIDTH = 1.0
UNDERSMOOTHING = 0.5
"""A cross-validated bandwidth leaves a bias as large as the standard error. So the bands use this
fraction of the bandwidth, or of `WIDEST_BAND_BANDWIDTH` if that is smaller."""
MOST_CONSTANT = 0.01
"""A predictor that is constant in more than this share of the draws gets no standard error."""


def default_block_length(link_spec: LinkSpec) -> int:
    """Return 1 if the targets do not overlap, and otherwise twice the overlap."""
    return 1 if link_spec.overlap == 1 else 2 * link_spec.overlap


@dataclass(frozen=True)
class Drawn:
    """The outcome of one draw."""

    directions: Array
    """p x L, aligned with the estimate's."""
    is_constant: Array
    """Flags the predictors that do not vary in the draw, as a rare dummy may not."""
    curves: Array | None
    """L x `GRID_POINTS`, if the curves were refitted."""


@dataclass(frozen=True)
class IndexDraw:
    """One draw of the directions and, `with_curves`, of the curves. Call it with a generator."""

    pairs: Pairs
    link: IndexLink
    link_spec: LinkSpec
    block_length: int
    with_curves: bool

    @cached_property
    def _triangle(self) -> Array:
        """The p x p matrix R for which R'R is the predictors' covariance in the original pairs."""
        centred = self.pairs.predictors - self.link.indices.mean
        scaled = self.pairs.root[:, None] * centred / np.sqrt(len(centred))
        return np.asarray(np.linalg.qr(scaled, mode="r"))

    @cached_property
    def _grids(self) -> Array:
        return grids(self.pairs, self.link)

    def __call__(self, rng: np.random.Generator) -> Drawn | None:
        """Return the draw, or None if it has too few distinct targets or predictors."""
        rows = resampling.dates(rng, len(self.pairs.z), self.block_length)
        drawn = self.pairs.take(rows)
        k_indices = len(self.link.additive.curves)
        try:
            indices = find_indices(drawn, self.link_spec, k_indices)
        except InputError:
            return None
        directions = self._aligned(indices.directions)
        curves = None
        if self.with_curves:
            curves = undersmoothed(self.pairs, self.link, drawn, directions, self._grids)
        return Drawn(directions, is_constant(drawn.predictors), curves)

    def _aligned(self, directions: Array) -> Array:
        """Return the directions in the same space whose indices are nearest to the estimate's."""
        coordinates, scales = np.linalg.qr(self._triangle @ directions)
        estimate = self._triangle @ self.link.indices.directions
        rotation = nearest_rotation(coordinates, estimate)
        return directions @ np.linalg.solve(scales, rotation)


def grids(pairs: Pairs, link: IndexLink) -> Array:
    """Return the L x `GRID_POINTS` values of the indices at which the curves are reported."""
    low, high = quantiles(link.indices(pairs.predictors), GRID_LEVELS)
    return np.linspace(low, high, GRID_POINTS, axis=1)


def undersmoothed(
    pairs: Pairs, link: IndexLink, drawn: Pairs, directions: Array, points: Array
) -> Array:
    """Fit the curves to the `drawn` pairs with the bands' bandwidths, and evaluate them.

    The value of curve l at one of its `points` is the new fit with index l held at that point,
    averaged over the original `pairs`, minus the link's own intercept. So the draws include the
    error in the level of the fit.
    """
    bandwidths = [
        UNDERSMOOTHING * min(bandwidth, WIDEST_BAND_BANDWIDTH)
        for bandwidth in link.additive.bandwidths
    ]
    drawn_indices = (drawn.predictors - link.indices.mean) @ directions
    fit = additive.fit(drawn_indices, drawn.z, bandwidths=bandwidths, weights=drawn.weights)
    indices = (pairs.predictors - link.indices.mean) @ directions
    means = [
        np.average(curve(index), weights=pairs.weights)
        for curve, index in zip(fit.curves, indices.T, strict=True)
    ]
    level = fit.intercept + sum(means) - link.additive.intercept
    by_curve = zip(fit.curves, points, means, strict=True)
    return np.array([curve(grid) - mean + level for curve, grid, mean in by_curve])


@dataclass(frozen=True)
class IndexErrors:
    """The sampling errors of the directions and the curves."""

    covariances: Array
    """p x L x L: the covariance of each predictor's L weights. NaN if it cannot be estimated."""
    curve_errors: Array | None
    """L x `GRID_POINTS` standard errors, or None if the curves were not refitted."""
    df: float
    reps: int
    block_length: int

    @classmethod
    def from_draws(cls, draws: list[Drawn], nobs: int, block_length: int) -> IndexErrors:
        """Summarise the draws from `nobs` pairs."""
        inflation = nobs / (nobs - block_length)
        directions = np.array([draw.directions for draw in draws])
        deviations = directions - directions.mean(axis=0)
        products = np.einsum("rpi,rpj->pij", deviations, deviations)
        covariances = inflation * products / (len(draws) - 1)
        share_constant = np.mean([draw.is_constant for draw in draws], axis=0)
        covariances[share_constant > MOST_CONSTANT] = np.nan
        curves = [draw.curves for draw in draws if draw.curves is not None]
        curve_errors = None
        if curves:
            curve_errors = np.sqrt(inflation * np.var(curves, axis=0, ddof=1))
        df = nobs / block_length - 1
        return cls(covariances, curve_errors, df, len(draws), block_length)

    @property
    def bse(self) -> Array:
        """The p x L standard errors of the directions."""
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    def critical_value(self, alpha: float) -> float:
        """Return the number of standard errors on each side of an interval of level 1 - `alpha`."""
        return float(special.stdtrit(self.df, 1 - alpha / 2))

    def hotelling(self, directions: Array) -> tuple[Array, Array, float]:
        """Test that each predictor's L weights are all zero. No rotation changes the answer.

        Return the F statistics, their p-values, and the denominator's degrees of freedom.
        """
        k_indices = directions.shape[1]
        df_denom = self.df - k_indices + 1
        wald = np.full(len(directions), np.nan)
        for i, (row, covariance) in enumerate(zip(directions, self.covariances, strict=True)):
            if np.isfinite(covariance).all():
                wald[i] = row @ np.linalg.solve(covariance, row)
        statistics = wald * df_denom / (self.df * k_indices)
        return statistics, special.fdtrc(k_indices, df_denom, statistics), df_denom
