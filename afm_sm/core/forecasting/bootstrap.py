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
from afm_sm.core.forecasting.links import Link, LinkSpec
from afm_sm.core.linalg import Array, nearest_rotation
from afm_sm.core.panel import ScaledPanel, in_working_units, prepare


@dataclass(frozen=True)
class LinkFit:
    """One fitted forecast from the last date of a sample."""

    tuned: TunedFit
    link_spec: LinkSpec
    extra: Array
    rows: Array
    """The dates s of the training pairs."""
    z: Array
    link: Link

    @cached_property
    def w(self) -> Array:
        """The predictors at every date."""
        fit = self.tuned.estimate
        return self.link_spec.stack(fit.factors, fit.explained, self.tuned.covariates.x, self.extra)

    @cached_property
    def fitted(self) -> Array:
        """The link at the training pairs."""
        return self.link(self.w[self.rows])

    @cached_property
    def held_out_errors(self) -> Array:
        """Each pair's error from a fit that knows none of the pairs that it overlaps."""
        return self.link.held_out_errors(self.w[self.rows], self.z, self.link_spec)


@dataclass(frozen=True)
class NewDates:
    """Newer dates, which follow the sample's first `kept`. A forecast is made from their last."""

    kept: int
    factors: Array
    x: Array
    extra: Array
    """The controls and lags at the last of them."""
    present: Array
    """Flags the series that the last of them has."""

    def predictors(self, tuned: TunedFit, link_spec: LinkSpec) -> Array:
        """Return the last date's W."""
        fit, x = tuned.estimate, np.vstack([tuned.covariates.x[: self.kept], self.x])
        factors = np.vstack([fit.factors[: self.kept], self.factors])
        explained = np.vstack([fit.explained[: self.kept], tuned.explain(self.x)])
        return np.append(link_spec.stack(factors, explained, x)[-1], self.extra)


@dataclass(frozen=True)
class ForecastDraw:
    """Called with a generator, returns one draw's errors for the mean and for the outcome."""

    panel: ScaledPanel
    problem: LinkFit
    block_length: int
    forecast: float
    later: NewDates | None
    prior_covariance: Array | None
    """The covariance of the part of the last factors that posterior means take from their prior."""
    held_out: bool
    """Whether the errors take their size from held-out pairs. Overlap shrinks the residuals."""

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """The panel's and the target's residuals, scaled up for what was fitted."""
        problem, fit = self.problem, self.problem.tuned.estimate
        nobs = len(problem.z)
        noise = scores.idiosyncratic(self.panel, fit.loadings, fit.factors) - fit.noise_centre
        errors = (problem.z - problem.fitted) * math.sqrt(nobs / max(nobs - problem.link.df, 1))
        if self.held_out:
            errors *= math.sqrt(np.mean(problem.held_out_errors**2) / np.mean(errors**2))
        return noise * scores.leverage_correction(fit.loadings), errors

    def _last_noise(self, rng: np.random.Generator, has: Array | None = None) -> Array:
        """Draw the last date's noise from each series' own history.

        That date's error goes straight into the forecast, and its own residuals, one a series
        and fewer at a ragged end, are too rough a measure of it.
        """
        noise = self._residuals[0]
        series, present = np.arange(noise.shape[1]), ~np.isnan(noise)
        drawn = noise[np.argmax(rng.random(noise.shape) * present, axis=0), series]
        return np.where(present[-1] if has is None else has, drawn, np.nan)

    def __call__(self, rng: np.random.Generator) -> tuple[float, float, bool]:
        """Re-estimate the factors, rotate them back, refit the link and forecast."""
        problem, tuned, fit = self.problem, self.problem.tuned, self.problem.tuned.estimate
        noise, errors = self._residuals
        spec, x, rows = tuned.draw_spec, tuned.covariates.x, problem.rows
        signs = resampling.signs(rng, len(noise), 1, self.block_length)
        signs *= signs[-1]
        factors, mean = fit.factors, problem.fitted
        if "explained" in problem.link_spec.predictors:
            # g(x) errs with gamma, so gamma is drawn too, with the signs of the target's errors,
            # which may hold it. The last date keeps its own.
            factors = fit.explained + fit.unexplained * signs
            mean = problem.link(
                problem.link_spec.stack(factors, fit.explained, x, problem.extra)[rows]
            )
        values = factors @ fit.loadings.T + noise * resampling.signs(rng, *noise.shape)
        values[-1] = factors[-1] @ fit.loadings.T + self._last_noise(rng)
        new = estimate(prepare(values, spec.demean), tuned.q, x, tuned.k, spec)
        new = new.rotate(nearest_rotation(new.loadings, fit.loadings))
        new.factors[-1] += 0.0 if self.later else self._draw_from_prior(rng)
        w = problem.link_spec.stack(new.factors, new.explained, x, problem.extra)
        link = problem.link.refit(w[rows], mean + errors * signs[rows, 0], problem.link_spec)
        last = w[-1] if self.later is None else self._later_predictors(self.later, new, rng)
        error = float(link(last[None])[0]) - self.forecast
        return error, error - float(rng.choice(errors)), new.converged and link.converged

    def _draw_from_prior(self, rng: np.random.Generator) -> Array | float:
        """Panels drawn about posterior means lack that part, so it is drawn by itself."""
        if self.prior_covariance is None:
            return 0.0
        # A symmetric root in the span of the loadings gives a seed the same draw in any basis.
        axes, triangle = np.linalg.qr(self.problem.tuned.estimate.loadings)
        values, vectors = np.linalg.eigh(triangle @ self.prior_covariance @ triangle.T)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return np.linalg.solve(triangle, root @ (rng.standard_normal(len(axes)) @ axes))

    def _later_predictors(self, later: NewDates, new: Estimate, rng: np.random.Generator) -> Array:
        """Draw the panel at the last of the newer dates, and score it on the new loadings."""
        tuned, factors = replace(self.problem.tuned, estimate=new), later.factors.copy()
        values = factors[-1] @ self.problem.tuned.estimate.loadings.T
        values += self._last_noise(rng, later.present)
        panel = in_working_units(values[None], new.mean, new.scale)
        factors[-1:] = new.transform(
            panel, tuned.explain(later.x[-1:])
        ).factors + self._draw_from_prior(rng)
        return replace(later, factors=factors).predictors(tuned, self.problem.link_spec)
