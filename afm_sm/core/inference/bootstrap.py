"""The bootstrap of the loadings and the explained shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afm_sm.core import resampling
from afm_sm.core.estimation import betas
from afm_sm.core.estimation.estimate import Estimate, explained_share
from afm_sm.core.estimation.estimators import estimate
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.linalg import Array, nearest_rotation, orthonormalize
from afm_sm.core.panel import ScaledPanel, prepare
from afm_sm.core.projection import project
from afm_sm.exceptions import InputError

SCHEMES = ("pairs", "wild", "block", "stationary")
SAME_SPACE = 0.7
"""A draw spans another space if any canonical correlation with the estimate is below this.

It is about the cosine of 45 degrees, beyond which a direction lies more outside a space than in it.
"""
_TINY = 1e-300
"""A floor that keeps the logarithm of zero finite."""


@dataclass(frozen=True)
class LoadingsDraw:
    """One bootstrap draw: resample the panel and refit, with the tuning and the scales fixed."""

    panel: ScaledPanel
    tuned: TunedFit
    scheme: str
    by_rotation: bool
    """Whether to align a draw with the fit by an orthogonal rotation, rather than by signs alone.
    """
    block_length: int
    basis: betas.Basis | None = None
    """The betas basis, if any. Each draw re-estimates it, so that its estimation error is counted.
    """

    def __call__(self, rng: np.random.Generator) -> tuple[Array, Array, bool] | None:
        """Return the aligned N x K loadings, the K explained shares and whether the fit converged.

        Return None if K factors, or the betas basis, cannot be estimated from the resample.

        If the panel has missing values and the scheme resamples dates, a series that is observed on
        fewer than K + 2 distinct dates of the resample gets NaN loadings, after the refit and the
        alignment. This rule applies neither to a complete panel, however few distinct dates are
        drawn, nor to the wild scheme, which keeps every date.
        """
        q = self.tuned.q
        x = self.tuned.covariates.x
        if self.scheme == "stationary":
            rows = resampling.stationary_dates(rng, len(q), self.block_length)
        else:
            rows = resampling.dates(rng, len(q), self.block_length)
        if self.scheme == "wild":
            values = self._wild_panel(rng)
            dates = None
        else:
            dates = rows
            values = self._values[rows]
            q, _ = orthonormalize(q[rows, 1:])
            x = x[rows]
        spec = self.tuned.draw_spec
        try:
            panel = prepare(values, spec.demean)
            new = estimate(panel, q, x, self.tuned.k, spec, dates)
            new = self._align_with_estimate(new, x)
        except InputError:
            return None
        if self.scheme == "wild":
            return new.loadings, self._wild_shares(new, rows), new.converged
        if self.panel.observed is not None:
            distinct = self.panel.observed[np.unique(rows)].sum(axis=0)
            # K loadings and a mean fit K + 1 dates exactly.
            new.loadings[distinct < self.tuned.k + 2] = np.nan
        return new.loadings, new.explained_share, new.converged

    def _wild_shares(self, new: Estimate, rows: Array) -> Array:
        """Return the K explained shares of the wild draw `new`, from the fit's scores at `rows`.

        Changing signs leaves every variance unchanged, so the shares use resampled dates instead.
        """
        fit = self.tuned.estimate
        if self.basis:
            factor_transform = self.basis.factor_transform
        else:
            factor_transform = fit.loadings.T @ new.loadings / len(fit.loadings)
        scores = fit.scores[rows] @ factor_transform
        gamma = (fit.scores - fit.explained)[rows] @ factor_transform
        return explained_share(scores, gamma)

    def _align_with_estimate(self, new: Estimate, x: Array) -> Estimate:
        """Return a draw's estimate, rotated or with its signs changed to match the original fit."""
        loadings = self.tuned.estimate.loadings
        if self.basis:
            reference = loadings @ self.basis.loading_transform
            basis = betas.find(new, x, self.basis.columns, reference)
            return basis.apply_to(new)
        if self.by_rotation:
            return new.rotate(nearest_rotation(new.loadings, loadings))
        agreement = np.sum(new.loadings * loadings, axis=0)
        signs = np.where(agreement < 0, -1.0, 1.0)
        return new.rotate(np.diag(signs))

    @cached_property
    def _values(self) -> Array:
        return self.panel.mask_missing(self.panel.y)

    @cached_property
    def _components(self) -> tuple[Array, Array, Array]:
        """Lambda g, Lambda gamma and u, each T x N. The last two are corrected for leverage."""
        fit = self.tuned.estimate
        fitted = fit.explained @ fit.loadings.T
        latent = np.nan_to_num(fit.unexplained) @ fit.loadings.T
        leverage_correction = project(self.tuned.q).leverage_correction()
        noise = self._values - fitted - latent - fit.noise_centre
        return fitted, latent * leverage_correction, noise * leverage_correction

    def _wild_panel(self, rng: np.random.Generator) -> Array:
        """Draw a T x N panel. All series share a date's sign, to keep their cross-correlation."""
        fitted, latent, noise = self._components
        signs = resampling.signs(rng, len(fitted), 2)
        noise_signs = signs[:, :1]
        # Unless the estimator smooths, the error in its loadings depends on products of gamma and
        # u. A shared sign would leave those products unchanged, so gamma then gets its own sign.
        gamma_signs = noise_signs if self.tuned.options.estimator.smooths else signs[:, 1:]
        return fitted + latent * gamma_signs + noise * noise_signs


def span_another_space(draws: Array, loadings: Array) -> Array:
    """Flag each of the reps x N x K `draws` that lacks one of the factors in N x K `loadings`."""
    flags = np.zeros(len(draws), dtype=bool)
    for i, draw in enumerate(draws):
        known = ~np.isnan(draw).any(axis=1)
        drawn, _ = np.linalg.qr(draw[known])
        estimated, _ = np.linalg.qr(loadings[known])
        correlations = np.linalg.svd(drawn.T @ estimated, compute_uv=False)
        flags[i] = correlations.min(initial=1) < SAME_SPACE
    return flags


def percentiles(draws: Array, alpha: float) -> Array:
    """Return the quantiles p = alpha / 2 and 1 - alpha / 2 of axis 0, at rank p (reps + 1)."""
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
    return quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")


def adjusted_share(share: Array, nobs: int, k_terms: int) -> Array:
    """Remove the explained share's upward bias of about J / T, as the adjusted R-squared does."""
    return 1 - (1 - share) * (nobs - 1) / (nobs - k_terms)


def share_interval(adjusted: Array, draws: Array, alpha: float) -> Array:
    """Return the 2 x K lower and upper limits of the explained shares.

    The interval takes the spread of log(1 - share) in the draws and places it around the adjusted
    share. The draws are centred on their own mean, because they contain the upward bias twice: once
    from the sample and once from the resampling.
    """
    logs = np.log(np.maximum(1 - draws, _TINY))
    errors = percentiles(logs - logs.mean(axis=0), alpha)
    return np.clip(1 - (1 - adjusted) * np.exp(-errors), 0.0, 1.0)
