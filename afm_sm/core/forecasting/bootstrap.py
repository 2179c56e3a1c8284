"""The wild bootstrap of a forecast from estimated factors (Goncalves and Perron 2014)."""

from __future__ import annotations

import copy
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

Outcome = tuple[float, float, bool]
"""A draw's errors for the conditional mean and for the outcome, and whether its fits converged."""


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
    def _noise(self) -> Array:
        """The T x N residuals of the panel, corrected for leverage."""
        fit = self.link_fit.tuned.estimate
        noise = scores.idiosyncratic(self.panel, fit.loadings, fit.factors) - fit.noise_centre
        return noise * scores.leverage_correction(fit.loadings)

    @cached_property
    def _errors(self) -> Array:
        """The n residuals of the link, corrected for degrees of freedom."""
        link_fit = self.link_fit
        nobs = len(link_fit.z)
        df_resid = max(nobs - link_fit.link.df, 1)
        errors = (link_fit.z - link_fit.fitted) * math.sqrt(nobs / df_resid)
        if self.held_out:
            errors *= math.sqrt(np.mean(link_fit.held_out_errors**2) / np.mean(errors**2))
        return errors

    def _last_noise(self, rng: np.random.Generator) -> Array:
        """Draw the N noise terms of the last date, each from all the residuals of its series.

        The last date's noise enters the forecast directly. That date's own residuals (one per
        series, and fewer if some are missing) are too few to measure it.
        """
        noise = self._noise
        ranks = np.where(np.isnan(noise), 0.0, rng.random(noise.shape))
        return noise[np.argmax(ranks, axis=0), np.arange(noise.shape[1])]

    def __call__(self, rng: np.random.Generator) -> Outcome:
        """Draw a panel and targets, re-estimate and realign the factors, and refit the link."""
        signs = self.signs(rng)
        return self.refit_link(self.refit_factors(signs, rng), signs, rng, {})

    @property
    def redraws_gamma(self) -> bool:
        """Whether the panel depends on the link's signs.

        The error in g(x) depends on gamma, so if g(x) is a predictor, gamma is redrawn too, except
        at the last date. It gets the same signs as the link's residuals, which may contain gamma.
        """
        return "explained" in self.link_fit.link_spec.predictors

    def signs(self, rng: np.random.Generator) -> Array:
        """Draw the T x 1 signs of the link's residuals. The last is positive."""
        signs = resampling.signs(rng, len(self.panel.y), 1, self.block_length)
        return signs * signs[-1]

    def _true_factors(self, signs: Array) -> Array:
        fit = self.link_fit.tuned.estimate
        return fit.explained + fit.unexplained * signs if self.redraws_gamma else fit.factors

    def refit_factors(self, signs: Array, rng: np.random.Generator) -> Estimate:
        """Draw a panel, and return its estimate, rotated to the original."""
        tuned = self.link_fit.tuned
        loadings = tuned.estimate.loadings
        spec = tuned.draw_spec
        factors = self._true_factors(signs)
        noise = self._noise
        values = factors @ loadings.T + noise * resampling.signs(rng, *noise.shape)
        last_noise = np.where(np.isnan(noise[-1]), np.nan, self._last_noise(rng))
        values[-1] = factors[-1] @ loadings.T + last_noise
        new = estimate(prepare(values, spec.demean), tuned.q, tuned.covariates.x, tuned.k, spec)
        return new.rotate(nearest_rotation(new.loadings, loadings))

    def refit_link(
        self, new: Estimate, signs: Array, rng: np.random.Generator, origins: dict[int, Array]
    ) -> Outcome:
        """Draw targets, and refit the link on the `new` factors.

        `origins` keeps the drawn predictors of each `later`, for the horizons that share it.
        """
        link_fit = self.link_fit
        link_spec = link_fit.link_spec
        x = link_fit.tuned.covariates.x
        rows = link_fit.rows
        errors = self._errors
        mean = link_fit.fitted
        if self.redraws_gamma:
            explained = link_fit.tuned.estimate.explained
            true_w = link_spec.stack(self._true_factors(signs), explained, x, link_fit.extra)
            mean = link_fit.link(true_w[rows])
        factors = new.factors.copy()
        if self.later is None:
            factors[-1] += self._draw_from_prior(rng)
        w = link_spec.stack(factors, new.explained, x, link_fit.extra)
        link = link_fit.link.refit(w[rows], mean + errors * signs[rows, 0], link_spec)
        last = w[-1]
        if self.later is not None:
            if id(self.later) not in origins:
                origins[id(self.later)] = self._new_predictors(self.later, new, rng)
            last = origins[id(self.later)]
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
        values += self._last_noise(rng)
        if later.values is not None:
            values[np.isnan(later.values)] = np.nan
        panel = in_working_units(values[None], new.mean, new.scale)
        scored = new.transform(panel, tuned.explain(later.x[-1:]))
        factors[-1:] = scored.factors + self._draw_from_prior(rng)
        w = replace(later, factors=factors).predictors(tuned, self.link_fit.link_spec)
        if not later.fill_covariance.any():
            return w
        return rng.multivariate_normal(
            w, later.fill_covariance, check_valid="ignore", method="eigh"
        )


@dataclass(frozen=True)
class PathDraw:
    """One draw for each of several horizons, which share a refit of the factors if they can.

    The first horizon's draw is the one that it would have alone.
    """

    draws: list[ForecastDraw]

    def __call__(self, rng: np.random.Generator) -> list[Outcome]:
        """Return each horizon's outcome."""
        first, *others = self.draws
        if first.redraws_gamma:
            return [draw(copy.deepcopy(rng)) for draw in self.draws]
        signs = first.signs(rng)
        new = first.refit_factors(signs, rng)
        origins: dict[int, Array] = {}
        outcomes = [first.refit_link(new, signs, rng, origins)]
        for draw in others:
            outcomes.append(draw.refit_link(new, draw.signs(rng), rng, origins))
        return outcomes
