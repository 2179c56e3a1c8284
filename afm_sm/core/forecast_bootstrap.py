"""The wild bootstrap of a forecast from estimated factors (Goncalves and Perron 2014)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afm_sm.core import resampling, scores
from afm_sm.core.bootstrap import draw_recipe
from afm_sm.core.estimator import estimate
from afm_sm.core.linalg import Array, nearest_rotation
from afm_sm.core.links import Link, Plan
from afm_sm.core.panel import Panel, prepare
from afm_sm.core.procedure import Solution


@dataclass(frozen=True)
class Problem:
    """One fitted forecast from the last date of a sample."""

    solution: Solution
    plan: Plan
    extra: Array
    rows: Array
    """The dates s of the training pairs."""
    z: Array
    link: Link

    @cached_property
    def w(self) -> Array:
        """The predictors at every date."""
        fit = self.solution.estimate
        return self.plan.stack(fit.factors, fit.explained, self.solution.covariates.x, self.extra)

    @cached_property
    def fitted(self) -> Array:
        """The link at the training pairs."""
        return self.link(self.w[self.rows])

    @property
    def forecast(self) -> float:
        """The link at the last date."""
        return float(self.link(self.w[-1:])[0])


@dataclass(frozen=True)
class ForecastDraw:
    """Called with a generator, returns one draw's errors for the mean and for the outcome."""

    panel: Panel
    problem: Problem
    block_length: int

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """The common component, and both sets of residuals scaled up for what was fitted."""
        problem, fit = self.problem, self.problem.solution.estimate
        (k_endog, k), nobs = fit.loadings.shape, len(problem.z)
        noise = scores.idiosyncratic(self.panel, fit.loadings, fit.factors)
        errors = (problem.z - problem.fitted) * math.sqrt(nobs / max(nobs - problem.link.df, 1))
        inflation = math.sqrt(k_endog / max(k_endog - k, 1))
        return fit.factors @ fit.loadings.T, noise * inflation, errors

    def __call__(self, rng: np.random.Generator) -> tuple[float, float, bool]:
        """Re-estimate the factors, rotate them back, refit the link and forecast."""
        problem, solution = self.problem, self.problem.solution
        common, noise, errors = self._parts
        recipe, x = draw_recipe(solution), solution.covariates.x
        panel = prepare(common + noise * resampling.signs(rng, *noise.shape), recipe.demean)
        new = estimate(panel, solution.q, x, solution.k, recipe)
        new = new.rotate(nearest_rotation(new.loadings, solution.estimate.loadings))
        w = problem.plan.stack(new.factors, new.explained, x, problem.extra)
        z = problem.fitted + errors * resampling.signs(rng, len(errors), 1, self.block_length)[:, 0]
        link = problem.link.refit(w[problem.rows], z, problem.plan)
        error = float(link(w[-1:])[0]) - problem.forecast
        return error, error - float(rng.choice(errors)), new.converged and link.converged
