"""What every estimator is given, and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from afm_sm.core.estimation import huber, scores
from afm_sm.core.estimation.joint.posterior import Posterior
from afm_sm.core.estimation.scores import Scores
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel


@dataclass(frozen=True)
class EstimatorSpec:
    """How to estimate, with nothing left to choose."""

    method: str = "spca-ls"
    demean: bool = True
    huber_t: float = math.inf
    common_scale: bool = False
    huber_scores: bool = False
    noise_df: float | None = None
    """None to estimate it."""
    tolerance: float = huber.TOLERANCE
    """That of the Huber fit. A looser one than the default loosens other iterations too."""


@dataclass(frozen=True)
class Estimate:
    """An estimate in working units: the user's panel is mean + scale * (Lambda f + u)."""

    mean: Array
    scale: Array
    loadings: Array
    eigenvalues: Array
    coef: Array
    """J x N: the smoothed panel is q coef."""
    factors: Array
    explained: Array
    regressors: Array
    """T x K: the series on which the loadings are the panel's regression coefficients."""
    alpha: Array
    """Each series' Huber threshold."""
    bias: Array
    """Each series' robust intercept less its mean. Centring took it out of the fit."""
    score_alpha: float
    score_bias: Array
    coverage: Array
    series_converged: Array
    rest_converged: bool
    """Whether the iterations for the factors and the gaps converged, where they ran."""
    posterior: Posterior | None = None
    """For a method that has a likelihood."""

    @property
    def converged(self) -> bool:
        """Whether every iterative step converged."""
        return bool(self.series_converged.all()) and self.rest_converged

    @property
    def unexplained(self) -> Array:
        """gamma, T x K."""
        return self.factors - self.explained

    @property
    def scores(self) -> Array:
        """T x K: f plus noise, without any pull toward g that would flatter the covariates."""
        return self.factors if self.posterior is None else self.posterior.scores

    @property
    def explained_share(self) -> Array:
        """1 - var(gamma) / var(f) for each factor, by the `scores`."""
        return explained_share(self.scores, self.scores - self.explained)

    @property
    def noise_centre(self) -> Array | float:
        """About what a bootstrap flips the noise: a likelihood lives off the cells at its mode."""
        return 0.0 if self.posterior is None else self.bias

    def weights(self, panel: ScaledPanel) -> Array | None:
        """Return the weight of each cell of the estimate's own panel, if the method has any."""
        if self.posterior is None:
            return None
        return self.posterior.weights(panel.shifted(self.bias), self.loadings, self.factors)

    def explain(self, q: Array) -> Array:
        """Return g at any rows of the sieve."""
        return q @ (self.coef @ self.loadings) / len(self.loadings)

    def transform(self, panel: ScaledPanel, explained: Array) -> Scores:
        """Return the factors of a panel that is in this estimate's working units.

        A likelihood also reads g at those dates, which is NaN where it is not known.
        """
        if self.posterior is None:
            found = scores.score(panel, self.loadings, self.score_alpha)
            return replace(found, factors=found.factors - self.score_bias)
        factors, _, converged = self.posterior.infer(
            panel.shifted(self.bias), self.loadings, explained
        )
        if panel.observed is not None:
            factors[~panel.observed.any(axis=1) & np.isnan(explained[:, 0])] = np.nan
        return Scores(factors, np.ones(len(factors)), converged)

    def rotate(self, factor_transform: Array, loading_transform: Array | None = None) -> Estimate:
        """Return the same fit with the factors f `factor_transform`. If that is not orthogonal, give `loading_transform`."""
        names = ("factors", "explained", "regressors", "score_bias")
        return replace(
            self,
            loadings=self.loadings
            @ (factor_transform if loading_transform is None else loading_transform),
            posterior=self.posterior and self.posterior.rotate(factor_transform),
            **{name: getattr(self, name) @ factor_transform for name in names},
        )


def explained_share(factors: Array, unexplained: Array) -> Array:
    """Return 1 - var(gamma) / var(f) for each factor, over the dates that have factors."""
    known = ~np.isnan(factors[:, 0])
    return 1 - unexplained[known].var(axis=0) / factors[known].var(axis=0)


def smooth(
    y: Array,
    q: Array,
    spec: EstimatorSpec,
    observed: Array | None = None,
    real: Array | None = None,
) -> huber.Regression:
    """Regress each series on `q`. The flags are those of `huber.regress`."""
    return huber.regress(
        q,
        y,
        [spec.huber_t],
        common=spec.common_scale,
        observed=observed,
        real=real,
        tolerance=spec.tolerance,
    )[0]


@dataclass(frozen=True)
class Problem:
    """A panel, the sieve `q` of the covariates `x`, and how to estimate."""

    panel: ScaledPanel
    q: Array
    x: Array
    spec: EstimatorSpec

    @cached_property
    def size(self) -> float:
        """The panel's sum of squares, against which an eigenvalue may be rounding error."""
        return float(np.vdot(self.panel.y, self.panel.y))

    @cached_property
    def regression(self) -> huber.Regression:
        """The panel's fit on the sieve, which serves every number of factors."""
        return smooth(self.panel.y, self.q, self.spec)


def centre(coef: Array, nobs: int, demean: bool) -> tuple[Array, Array]:
    """Take the intercept out of the fit. Under skewed noise it would become a factor."""
    if not demean:
        return coef, np.zeros(coef.shape[1])
    return np.vstack([np.zeros(coef.shape[1]), coef[1:]]), coef[0] / math.sqrt(nobs)


def from_loadings(
    problem: Problem,
    loadings: Array,
    eigenvalues: Array,
    regression: huber.Regression,
    *,
    regressors: Array | None = None,
    shift: Array | float = 0.0,
    converged: bool = True,
) -> Estimate:
    """Complete an estimate: f = Y Lambda / N and g = Yhat Lambda / N.

    `regression` gives Yhat. `regressors` are g by default. `shift` is how far each series' mean
    moves once its gaps are allowed for.
    """
    panel, q, spec = problem.panel, problem.q, problem.spec
    coef, bias = centre(regression.coef, len(q), spec.demean)
    explained = q @ (coef @ loadings) / len(loadings)
    if panel.observed is not None:
        panel = panel.shifted(shift)
    score_alpha = scores.huber_threshold(panel, loadings) if spec.huber_scores else math.inf
    found = scores.score(panel, loadings, score_alpha)
    # Skewed noise shifts Huber scores by a constant, as it does the Huber intercept.
    recentre = spec.huber_scores and spec.demean
    score_bias = np.nanmean(found.factors, axis=0) if recentre else np.zeros(loadings.shape[1])
    return Estimate(
        mean=panel.mean,
        scale=panel.scale,
        loadings=loadings,
        eigenvalues=eigenvalues,
        coef=coef,
        factors=found.factors - score_bias,
        explained=explained,
        regressors=explained if regressors is None else regressors,
        alpha=regression.alpha,
        bias=bias,
        score_alpha=score_alpha,
        score_bias=score_bias,
        coverage=found.coverage,
        series_converged=regression.converged,
        rest_converged=converged and found.converged,
    )
