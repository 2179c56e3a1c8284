"""Maximise the joint likelihood on a panel, and normalise the result as the other methods do."""

from dataclasses import dataclass

import numpy as np

from afm_sm.core import stacks
from afm_sm.core.estimation.joint import likelihood
from afm_sm.core.estimation.joint.likelihood import Likelihood, Parameters, posterior_sums
from afm_sm.core.estimation.joint.posterior import Posterior, well_observed
from afm_sm.core.estimation.joint.start import set_up
from afm_sm.core.linalg import Array, column_signs, constant_basis
from afm_sm.core.panel import ScaledPanel

ROUGH = 2e-2
"""A loose tolerance, for fits that only serve to start or tune another fit."""
_RIDGE = 1e-12
"""Keeps G invertible if a superfluous factor's loadings have shrunk to zero."""


@dataclass(frozen=True)
class JointFit:
    """A fit with Lambda' Lambda / N = I and uncorrelated factors, the largest factor first.

    It is in working units: the panel after centring and any scaling. `modes` are the intercepts.
    """

    modes: Array
    loadings: Array
    factors: Array
    posterior: Posterior
    converged: bool


def fit(
    panel: ScaledPanel,
    k: int,
    demean: bool,
    q: Array | None = None,
    df: float | None = None,
    tolerance: float = likelihood.TOLERANCE,
    max_sweeps: int | None = None,
) -> JointFit:
    """Fit `k` factors given the sieve `q` (None for no covariates). Estimate nu if `df` is None."""
    nobs, k_endog = panel.y.shape
    if q is None:
        q = constant_basis(nobs, demean)
    varies = np.asarray(panel.y.any(axis=0))
    problem, start, centres, units = set_up(panel.take(varies), q, k, demean, df)
    params, converged = problem.solve(start, tolerance, max_sweeps or likelihood.MAX_SWEEPS)
    modes = np.zeros(k_endog)
    scales = np.zeros(k_endog)
    loadings = np.zeros((k_endog, k))
    modes[varies] = centres + units * params.means
    loadings[varies] = params.loadings * units[:, None]
    scales[varies] = units * np.exp(params.log_variances / 2)
    marginal = params.explained.T @ params.explained / nobs + params.omega
    for tile in problem.tiles:
        likelihood.squared_errors(tile, params)
        likelihood.weigh(tile, params.df)
    information, totals = posterior_sums(problem.tiles, params)
    _, means = params.posterior(information, totals)
    sweep_rescaling = np.linalg.lstsq(means, params.factors, rcond=None)[0]
    scores = _scores(problem, params, information, totals)
    posterior = Posterior(
        scales, params.df, params.covariances, params.omega, marginal, sweep_rescaling, scores
    )
    loadings, factor_transform = _principal_axes(loadings, params.factors)
    factors = params.factors @ factor_transform
    return JointFit(modes, loadings, factors, posterior.rotate(factor_transform), converged)


def _principal_axes(loadings: Array, factors: Array) -> tuple[Array, Array]:
    """Return the normalised loadings, and the K x K matrix that transforms the factors to match."""
    basis, triangular = np.linalg.qr(loadings)
    factor_root = np.linalg.qr(factors @ triangular.T, mode="r")
    _, _, right = np.linalg.svd(factor_root)
    axes = right.T
    axes *= column_signs(basis @ axes)
    root = np.sqrt(len(loadings))
    return basis @ axes * root, triangular.T @ axes / root


def _scores(problem: Likelihood, params: Parameters, information: Array, totals: Array) -> Array:
    """Return the T x K factors without their shrinkage toward g: s = g + G^-1 (f - g).

    Here G = I - mean(V) Omega^-1. With H_t and b_t the `information` and `totals` of date t, the
    code uses G = mean(V_t H_t) and f - g = V_t (b_t - H_t g), which lose no precision however small
    Omega is. With missing values, each date's G is adjusted for the series observed at that date,
    and a date with too few observed series gets NaN.
    """
    nobs, k = params.factors.shape
    covariances = stacks.unpack(params.covariances, k)
    gains = covariances @ stacks.unpack(information, k)
    mean_gain = gains.mean(axis=0)
    from_cells = covariances @ totals[:, :, None]
    from_prior = gains @ params.explained[:, :, None]
    gamma = (from_cells - from_prior)[:, :, 0]
    is_complete = all(tile.observed is None and len(tile.y) == nobs for tile in problem.tiles)
    if is_complete:
        return params.explained + gamma @ np.linalg.pinv(mean_gain).T
    likelihood.weigh_equally(problem.tiles)
    packed, _ = posterior_sums(problem.tiles, params)
    expected = stacks.unpack(packed, k)
    expected_gains = np.linalg.solve(expected + params.prior_precision, expected)
    rows = well_observed(expected)
    adjustment = mean_gain @ np.linalg.pinv(expected_gains.mean(axis=0))
    date_gains = adjustment @ expected_gains[rows] + _RIDGE * np.eye(k)
    unshrunk = np.linalg.solve(date_gains, gamma[rows, :, None])[:, :, 0]
    scores = np.full(gamma.shape, np.nan)
    scores[rows] = params.explained[rows] + unshrunk
    return scores
