"""The noise's distribution and the factors' posterior, in the notation of `likelihood`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from afm_sm.core import stacks
from afm_sm.core.estimation.joint import student
from afm_sm.core.linalg import ROUNDING, Array
from afm_sm.core.panel import ScaledPanel

MAX_STEPS = 1000
MIN_INFORMATION = 0.05
"""A rule of thumb: a date with less than this share of the mean information gets no score."""
_TOLERANCE = 1e-9
"""The factors of new dates have converged when a step is below this many standard deviations."""


def well_observed(information: Array) -> Array:
    """Return the dates whose information exceeds `MIN_INFORMATION` of the mean in all directions.

    `information` is T x K x K: the precision that each date's cells give to its factors.
    """
    values, vectors = np.linalg.eigh(information.mean(axis=0))
    nonzero = values > ROUNDING * values[-1]  # A superfluous factor's loadings can shrink to zero.
    whiten = (vectors[:, nonzero] / np.sqrt(values[nonzero])).T
    smallest = np.linalg.eigvalsh(whiten @ information @ whiten.T)[:, 0]
    return np.flatnonzero(smallest > MIN_INFORMATION)


@dataclass(frozen=True)
class Posterior:
    """The posterior for the estimate's factors, in the units of the centred and scaled panel."""

    noise_scale: Array
    """sigma_i; zero for a constant series."""
    df: float
    covariances: Array
    """The posterior covariance V_t of each date's factors, packed as in `stacks`."""
    omega: Array
    marginal: Array
    """The K x K second moments of f: the prior covariance at dates with unknown covariates."""
    sweep_rescaling: Array
    """K x K, close to the identity. The degrees-of-freedom corrections multiply the factors by this
    matrix in every sweep, so the factors of new dates are multiplied by it too."""
    scores: Array
    """T x K: the factors without their shrinkage toward g(x), so that they equal f plus noise. NaN
    at dates with too few observed series."""

    def rotate(self, factor_transform: Array) -> Posterior:
        """Return the posterior of the factors f @ `factor_transform`."""
        identity = np.eye(len(factor_transform))
        excess = self.sweep_rescaling - identity
        excess = np.linalg.pinv(factor_transform) @ excess @ factor_transform
        return replace(
            self,
            covariances=self.covariances @ stacks.congruence(factor_transform),
            omega=factor_transform.T @ self.omega @ factor_transform,
            marginal=factor_transform.T @ self.marginal @ factor_transform,
            sweep_rescaling=identity + excess,
            scores=self.scores @ factor_transform,
        )

    @property
    def precision(self) -> Array:
        """1 / sigma_i^2, or zero for a constant series."""
        scale = np.where(self.noise_scale > 0, self.noise_scale, np.inf)
        return 1 / scale**2

    def weights(
        self, panel: ScaledPanel, loadings: Array, factors: Array, covariances: Array | None = None
    ) -> Array:
        """Return the T x N weights w of a panel that is centred on the series' modes."""
        errors = (panel.y - factors @ loadings.T) ** 2
        if covariances is None:
            covariances = self.covariances
        errors += covariances @ stacks.quadratic(loadings).T
        weights = student.weights(errors * self.precision, self.df, out=errors)
        return weights if panel.observed is None else weights * panel.observed

    def infer(
        self, panel: ScaledPanel, loadings: Array, explained: Array
    ) -> tuple[Array, Array, bool]:
        """Return f_t and V_t at new dates, and whether they converged. `explained` is g, or NaN."""
        known = ~np.isnan(explained).any(axis=1, keepdims=True)
        covariances = np.where(known, stacks.pack(self.omega), stacks.pack(self.marginal))
        factors = np.nan_to_num(explained)
        prior, prior_totals = stacks.invert(covariances, factors)
        # Start with a large V_t, so that the cells of a date far from g do not look like outliers.
        covariances = np.tile(stacks.pack(self.marginal), (len(factors), 1))
        products = stacks.outer(loadings)
        tolerance = _TOLERANCE * np.sqrt(np.diag(self.marginal))
        for _ in range(MAX_STEPS):
            weights = self.weights(panel, loadings, factors, covariances) * self.precision
            last = factors
            totals = prior_totals + (weights * panel.y) @ loadings
            covariances, factors = stacks.invert(prior + weights @ products, totals)
            factors = factors @ self.sweep_rescaling
            if np.all(np.abs(factors - last) <= tolerance):
                return factors, covariances, True
        return factors, covariances, False
