"""The input of every estimator (`Problem`) and its output (`Estimate`).

Both are in working units: the panel after centring and any scaling.
"""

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
    """The settings of an estimator, after tuning."""

    method: str = "spca-ls"
    demean: bool = True
    huber_t: float = math.inf
    common_scale: bool = False
    huber_scores: bool = False
    noise_df: float | None = None
    """The degrees of freedom of the Student-t noise, or None to estimate them."""
    tolerance: float = huber.TOLERANCE
    """The Huber fit's tolerance. Above the default, the joint estimator also uses a looser one."""

    @property
    def k_constant(self) -> int:
        """The number of leading columns of the sieve basis that serve as the series' intercept."""
        return 1 if self.demean else 0


@dataclass(frozen=True)
class Estimate:
    """An estimate in working units: the user's panel is mean + scale * (Lambda f + u)."""

    mean: Array
    scale: Array
    loadings: Array
    eigenvalues: Array
    coef: Array
    """J x N sieve coefficients: the smoothed panel is Yhat = q coef."""
    factors: Array
    explained: Array
    """T x K: g(x), the part of the factors that the covariates explain."""
    regressors: Array
    """T x K: the loadings are the coefficients of the panel's regression on these columns."""
    alpha: Array
    """Each series' Huber threshold."""
    bias: Array
    """Each series' robust intercept minus its mean. It is not included in `coef`."""
    score_alpha: float
    """The Huber threshold used to compute the factors; infinite for least squares."""
    score_bias: Array
    """The K means that were subtracted from Huber factors to centre them."""
    coverage: Array
    """How well each date's observed series determine the factors, from 0 to 1 (see `Scores`)."""
    series_converged: Array
    factors_converged: bool
    """Whether the iterations for the factors and the missing cells converged, if any were run."""
    posterior: Posterior | None = None
    """None unless the method has a likelihood."""

    @property
    def converged(self) -> bool:
        return bool(self.series_converged.all()) and self.factors_converged

    @property
    def unexplained(self) -> Array:
        """gamma = f - g(x), T x K."""
        return self.factors - self.explained

    @property
    def scores(self) -> Array:
        """T x K: the factors estimated without shrinkage toward g(x), that is, f plus noise.

        The shrinkage would bias the explained shares upward.
        """
        return self.factors if self.posterior is None else self.posterior.scores

    @property
    def explained_share(self) -> Array:
        """1 - var(gamma) / var(f) for each factor, computed from the `scores`."""
        return explained_share(self.scores, self.scores - self.explained)

    @property
    def noise_centre(self) -> Array | float:
        """The centre of the wild bootstrap's residuals: `bias` for the joint estimator, else 0."""
        return 0.0 if self.posterior is None else self.bias

    def weights(self, panel: ScaledPanel) -> Array | None:
        """Return the joint estimator's T x N weights of the cells, or None for other methods."""
        if self.posterior is None:
            return None
        return self.posterior.weights(panel.shifted(self.bias), self.loadings, self.factors)

    def explain(self, q: Array) -> Array:
        """Return g(x), one row for each row of the sieve basis `q`."""
        return q @ (self.coef @ self.loadings) / len(self.loadings)

    def transform(self, panel: ScaledPanel, explained: Array) -> Scores:
        """Return the factors of a panel that is in this estimate's working units.

        `explained` is g(x) at the panel's dates, or NaN if unknown. Only the joint estimator uses
        `explained`.
        """
        if self.posterior is None:
            found = scores.score(panel, self.loadings, self.score_alpha)
            return replace(found, factors=found.factors - self.score_bias)
        centred = panel.shifted(self.bias)
        factors, _, converged = self.posterior.infer(centred, self.loadings, explained)
        if panel.observed is not None:
            no_series = ~panel.observed.any(axis=1)
            no_covariates = np.isnan(explained[:, 0])
            factors[no_series & no_covariates] = np.nan
        return Scores(factors, np.ones(len(factors)), converged)

    def rotate(self, factor_transform: Array, loading_transform: Array | None = None) -> Estimate:
        """Return this fit with the factors multiplied on the right by `factor_transform`.

        The loadings are multiplied by `loading_transform`, which defaults to `factor_transform` and
        must be given if that matrix is not orthogonal.
        """
        if loading_transform is None:
            loading_transform = factor_transform
        posterior = None if self.posterior is None else self.posterior.rotate(factor_transform)
        return replace(
            self,
            loadings=self.loadings @ loading_transform,
            factors=self.factors @ factor_transform,
            explained=self.explained @ factor_transform,
            regressors=self.regressors @ factor_transform,
            score_bias=self.score_bias @ factor_transform,
            posterior=posterior,
        )


def explained_share(factors: Array, unexplained: Array) -> Array:
    """Return 1 - var(gamma) / var(f) for each factor, over the dates that have factors."""
    known = ~np.isnan(factors[:, 0])
    return 1 - unexplained[known].var(axis=0) / factors[known].var(axis=0)


@dataclass(frozen=True)
class Problem:
    """A panel, the sieve `q` of the covariates `x`, and how to estimate."""

    panel: ScaledPanel
    q: Array
    x: Array
    spec: EstimatorSpec
    dates: Array | None = None
    """If the rows are a resample, the date that each of them copies. It affects only speed."""

    @cached_property
    def sum_of_squares(self) -> float:
        """The panel's sum of squares, used to judge whether an eigenvalue is rounding error."""
        return float(np.vdot(self.panel.y, self.panel.y))

    @cached_property
    def regression(self) -> huber.Regression:
        """The panel's regression on the sieve, which does not depend on the number of factors."""
        return self.smooth(self.panel.y, self.q)

    def smooth(self, y: Array, q: Array, **masks: Array | None) -> huber.Regression:
        """Regress each series on `q` as `spec` says. `huber.regress` describes the two masks."""
        spec = self.spec
        (fit,) = huber.regress(
            q,
            y,
            [spec.huber_t],
            common=spec.common_scale,
            dates=self.dates,
            tolerance=spec.tolerance,
            **masks,
        )
        return fit


def centre(coef: Array, nobs: int, demean: bool) -> tuple[Array, Array]:
    """Return the J x N `coef` with the intercepts set to zero, and the N intercepts removed.

    Under skewed noise the Huber intercepts differ from the means, and would appear as a factor.
    """
    zeros = np.zeros(coef.shape[1])
    if not demean:
        return coef, zeros
    intercepts = coef[0] / math.sqrt(nobs)
    return np.vstack([zeros, coef[1:]]), intercepts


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
    """Build an estimate from its loadings, with f = Y Lambda / N and g = Yhat Lambda / N.

    `regression` gives Yhat, and `regressors` defaults to g. `shift` is the correction to each
    series' mean for its missing values.
    """
    panel = problem.panel
    q = problem.q
    spec = problem.spec
    coef, bias = centre(regression.coef, len(q), spec.demean)
    explained = q @ (coef @ loadings) / len(loadings)
    if panel.observed is not None:
        panel = panel.shifted(shift)
    score_alpha = scores.huber_threshold(panel, loadings) if spec.huber_scores else math.inf
    found = scores.score(panel, loadings, score_alpha)
    # Skewed noise shifts the Huber scores by a constant, just as it shifts the Huber intercept.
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
        factors_converged=converged and found.converged,
    )
