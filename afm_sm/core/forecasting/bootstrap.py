"""The wild bootstrap of a forecast from estimated factors (Goncalves and Perron 2014)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from afm_sm.core import resampling
from afm_sm.core.estimation import scores
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.estimation.estimators import estimate
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.forecasting.last_dates import LastDates
from afm_sm.core.forecasting.links import Link
from afm_sm.core.forecasting.pairs import LinkSpec
from afm_sm.core.linalg import Array, nearest_rotation
from afm_sm.core.panel import ScaledPanel, in_working_units, prepare


@dataclass(frozen=True)
class LinkFit:
    """A link with its factor model and training pairs, (predictors at s, target at s + h)."""

    tuned: TunedFit
    link_spec: LinkSpec
    extra: Array
    """The controls and the target's lags, with a row for each of the T dates."""
    rows: Array
    """The dates s of the n training pairs, as rows of the sample."""
    z: Array
    """The n training targets."""
    link: Link

    @cached_property
    def w(self) -> Array:
        """The T x p predictors."""
        fit = self.tuned.estimate
        return self.link_spec.stack(fit.factors, fit.explained, self.tuned.covariates.x, self.extra)

    @cached_property
    def fitted(self) -> Array:
        """The link's fitted values for the training pairs."""
        return self.link(self.w[self.rows])

    @cached_property
    def held_out_errors(self) -> Array:
        """Each training pair's error from a fit that omits it and the pairs that overlap it."""
        return self.link.held_out_errors(self.w[self.rows], self.z, self.link_spec)


@dataclass(frozen=True)
class ForecastDraw:
    """One bootstrap draw of a forecast's errors. Call it with a random generator."""

    panel: ScaledPanel
    link_fit: LinkFit
    block_length: int
    forecast: float
    later: LastDates | None
    prior_covariance: Array | None
    """For posterior means: the covariance of the last factors' error that is due to the prior."""
    held_out: bool
    """Whether to scale the residuals to the held-out errors. Overlap makes residuals too small, and
    shrinkage makes their degrees of freedom uncertain."""
    to_origin: Array | float
    """Scales each pair's error to the volatility at the origin."""

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """The T x N panel residuals and the n link residuals, corrected for degrees of freedom."""
        link_fit = self.link_fit
        fit = self.link_fit.tuned.estimate
        nobs = len(link_fit.z)
        noise = scores.idiosyncratic(self.panel, fit.loadings, fit.factors) - fit.noise_centre
        df_resid = max(nobs - link_fit.link.df, 1)
        errors = (link_fit.z - link_fit.fitted) * math.sqrt(nobs / df_resid)
        if self.held_out:
            errors *= math.sqrt(np.mean(link_fit.held_out_errors**2) / np.mean(errors**2))
        return noise * scores.leverage_correction(fit.loadings), errors

    def _last_noise(self, rng: np.random.Generator, observed: Array | None = None) -> Array:
        """Draw the N noise terms of the last date, each from all the residuals of its series.

        The last date's noise enters the forecast directly. That date's own residuals (one per
        series, and fewer if some are missing) are too few to measure it. Series that are not
        `observed` get NaN; by default these are the series missing at the sample's last date.
        """
        noise = self._residuals[0]
        series = np.arange(noise.shape[1])
        present = ~np.isnan(noise)
        dates = np.argmax(np.where(present, rng.random(noise.shape), 0.0), axis=0)
        if observed is None:
            observed = present[-1]
        return np.where(observed, noise[dates, series], np.nan)

    def __call__(self, rng: np.random.Generator) -> tuple[float, float, bool]:
        """Draw a panel and targets, re-estimate and realign the factors, and refit the link.

        Return the new forecast's errors for the conditional mean and for the outcome, and whether
        both fits converged.
        """
        link_fit = self.link_fit
        tuned = self.link_fit.tuned
        fit = self.link_fit.tuned.estimate
        noise, errors = self._residuals
        spec = tuned.draw_spec
        link_spec = link_fit.link_spec
        x = tuned.covariates.x
        rows = link_fit.rows
        signs = resampling.signs(rng, len(noise), 1, self.block_length)
        signs *= signs[-1]
        factors = fit.factors
        mean = link_fit.fitted
        if "explained" in link_spec.predictors:
            # The error in g(x) depends on gamma, so gamma is redrawn too, except at the last date.
            # It gets the same signs as the link's residuals, which may contain gamma.
            factors = fit.explained + fit.unexplained * signs
            mean = link_fit.link(link_spec.stack(factors, fit.explained, x, link_fit.extra)[rows])
        values = factors @ fit.loadings.T + noise * resampling.signs(rng, *noise.shape)
        values[-1] = factors[-1] @ fit.loadings.T + self._last_noise(rng)
        new = estimate(prepare(values, spec.demean), tuned.q, x, tuned.k, spec)
        new = new.rotate(nearest_rotation(new.loadings, fit.loadings))
        if self.later is None:
            new.factors[-1] += self._draw_from_prior(rng)
        w = link_spec.stack(new.factors, new.explained, x, link_fit.extra)
        link = link_fit.link.refit(w[rows], mean + errors * signs[rows, 0], link_spec)
        last = w[-1] if self.later is None else self._new_predictors(self.later, new, rng)
        error = float(link(last[None])[0]) - self.forecast
        shock = float(rng.choice(errors * self.to_origin))
        return error, error - shock, new.converged and link.converged

    def _draw_from_prior(self, rng: np.random.Generator) -> Array | float:
        """Draw the factors' error due to the prior, which panels built on posterior means omit."""
        if self.prior_covariance is None:
            return 0.0
        # With a symmetric square root in the loadings' span, no rotation changes a seed's draw.
        axes, triangle = np.linalg.qr(self.link_fit.tuned.estimate.loadings)
        values, vectors = np.linalg.eigh(triangle @ self.prior_covariance @ triangle.T)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        shocks = rng.standard_normal(len(axes)) @ axes
        return np.linalg.solve(triangle, root @ shocks)

    def _new_predictors(self, later: LastDates, new: Estimate, rng: np.random.Generator) -> Array:
        """Draw the origin's row of the panel and the errors of any filled values.

        Return the origin's predictors under the `new` estimate.
        """
        tuned = replace(self.link_fit.tuned, estimate=new)
        factors = later.factors.copy()
        values = factors[-1] @ self.link_fit.tuned.estimate.loadings.T
        present = np.full(len(values), True)
        if later.values is not None:
            present = ~np.isnan(later.values)
        values += self._last_noise(rng, present)
        panel = in_working_units(values[None], new.mean, new.scale)
        scored = new.transform(panel, tuned.explain(later.x[-1:]))
        factors[-1:] = scored.factors + self._draw_from_prior(rng)
        w = replace(later, factors=factors).predictors(tuned, self.link_fit.link_spec)
        if not later.fill_covariance.any():
            return w
        return rng.multivariate_normal(
            w, later.fill_covariance, check_valid="ignore", method="eigh"
        )
