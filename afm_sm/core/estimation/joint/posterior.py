"""What the likelihood adds to the loadings: the noise, and how sure each date's factors are."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from afm_sm.core import stacks
from afm_sm.core.estimation.joint import student
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel

MAX_STEPS = 1000
THIN = 0.05


def well_observed(information: Array) -> Array:
    """Return the dates that have over `THIN` of the mean information, on every factor."""
    values, vectors = np.linalg.eigh(information.mean(axis=0))
    alive = values > 1e-12 * values[-1]  # A spare factor's loadings can shrink to nothing.
    whiten = (vectors[:, alive] / np.sqrt(values[alive])).T
    return np.flatnonzero(np.linalg.eigvalsh(whiten @ information @ whiten.T)[:, 0] > THIN)


@dataclass(frozen=True)
class Posterior:
    """In the panel's working units, and in the basis of the estimate's factors."""

    noise_scale: Array
    """sigma_i; zero for a constant series."""
    df: float
    covariances: Array
    """V_t, packed."""
    omega: Array
    marginal: Array
    """The second moments of f, which are its prior where the covariates are not known."""
    drift: Array
    """K x K, all but the identity. The corrections for degrees of freedom rescale the factors by
    this in every sweep, so new dates' are rescaled too."""
    scores: Array
    """T x K: the factors with the pull toward g undone, so that they are f plus noise. NaN at
    a date with too few series."""

    def rotate(self, factor_transform: Array) -> Posterior:
        """Return the same for the factors f turn."""
        return replace(
            self,
            covariances=self.covariances @ stacks.congruence(factor_transform),
            omega=factor_transform.T @ self.omega @ factor_transform,
            marginal=factor_transform.T @ self.marginal @ factor_transform,
            drift=np.eye(len(factor_transform))
            + np.linalg.pinv(factor_transform)
            @ (self.drift - np.eye(len(factor_transform)))
            @ factor_transform,
            scores=self.scores @ factor_transform,
        )

    @property
    def precision(self) -> Array:
        """1 / sigma_i^2, or zero for a constant series."""
        return 1 / np.where(self.noise_scale > 0, self.noise_scale, np.inf) ** 2

    def weights(
        self, panel: ScaledPanel, loadings: Array, factors: Array, covariances: Array | None = None
    ) -> Array:
        """Return w for a panel that is centred on the series' modes."""
        errors = (panel.y - factors @ loadings.T) ** 2
        covariances = self.covariances if covariances is None else covariances
        errors += covariances @ stacks.quadratic(loadings).T
        weights = student.weights(errors * self.precision, self.df)
        return weights if panel.observed is None else weights * panel.observed

    def infer(
        self, panel: ScaledPanel, loadings: Array, explained: Array
    ) -> tuple[Array, Array, bool]:
        """Return f_t and V_t at new dates, and whether they converged. Unknown g is NaN."""
        known = ~np.isnan(explained).any(axis=1, keepdims=True)
        covariances = np.where(known, stacks.pack(self.omega), stacks.pack(self.marginal))
        factors = np.nan_to_num(explained)
        prior, pull = stacks.invert(covariances, factors)
        # A wide first guess, so that a date far from g is not taken for a date of wild cells.
        covariances = np.tile(stacks.pack(self.marginal), (len(factors), 1))
        products = stacks.outer(loadings)
        for _ in range(MAX_STEPS):
            weights = self.weights(panel, loadings, factors, covariances) * self.precision
            last, totals = factors, pull + (weights * panel.y) @ loadings
            covariances, factors = stacks.invert(prior + weights @ products, totals)
            factors = factors @ self.drift
            if np.all(np.abs(factors - last) <= 1e-9 * np.sqrt(np.diag(self.marginal))):
                return factors, covariances, True
        return factors, covariances, False
