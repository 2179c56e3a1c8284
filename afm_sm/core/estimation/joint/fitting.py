"""From a panel to the maximum of the joint likelihood, normalised as every estimator's fit is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core import stacks
from afm_sm.core.estimation.joint import likelihood
from afm_sm.core.estimation.joint.likelihood import Likelihood, Parameters
from afm_sm.core.estimation.joint.posterior import Posterior, well_observed
from afm_sm.core.estimation.joint.start import set_up
from afm_sm.core.linalg import Array, column_signs
from afm_sm.core.panel import ScaledPanel

ROUGH = 2e-2
"""A tolerance for fits that only start or tune another."""


@dataclass(frozen=True)
class JointFit:
    """In working units, with Lambda' Lambda / N = I and uncorrelated factors, largest first."""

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
    """Fit `k` factors on the sieve `q`, or on no covariates. `df` is None to estimate nu."""
    nobs, k_endog = panel.y.shape
    q = np.full((nobs, int(demean)), nobs**-0.5) if q is None else q
    varies = np.asarray(panel.y.any(axis=0))
    problem, start, centres, units = set_up(panel.take(varies), q, k, demean, df)
    at, converged = problem.solve(start, tolerance, max_sweeps or likelihood.MAX_SWEEPS)
    modes, scales, loadings = np.zeros(k_endog), np.zeros(k_endog), np.zeros((k_endog, k))
    modes[varies], loadings[varies] = centres + units * at.means, at.loadings * units[:, None]
    scales[varies] = units * np.exp(at.log_variances / 2)
    marginal = at.explained.T @ at.explained / nobs + at.omega
    weights = [likelihood.weights_of(t, likelihood.errors_of(t, at), at.df) for t in problem.parts]
    information, totals = likelihood.evidence(problem.parts, weights, at)
    drift = np.linalg.lstsq(at.posterior(information, totals)[1], at.factors, rcond=None)[0]
    scores = _scores(problem, at, information, totals)
    posterior = Posterior(scales, at.df, at.covariances, at.omega, marginal, drift, scores)
    loadings, factor_transform = _principal_axes(loadings, at.factors)
    return JointFit(
        modes,
        loadings,
        at.factors @ factor_transform,
        posterior.rotate(factor_transform),
        converged,
    )


def _principal_axes(loadings: Array, factors: Array) -> tuple[Array, Array]:
    """Return the normalised loadings, and the matrix that turns the factors to match."""
    basis, triangular = np.linalg.qr(loadings)
    axes = np.linalg.svd(np.linalg.qr(factors @ triangular.T, mode="r"))[2].T
    axes *= column_signs(basis @ axes)
    root = np.sqrt(len(loadings))
    return basis @ axes * root, triangular.T @ axes / root


def _scores(problem: Likelihood, at: Parameters, information: Array, totals: Array) -> Array:
    """Return s = g + G^-1 (f - g), with G = I - mean(V) Omega^-1.

    With H_t the information in a date's cells, G = mean(V_t H_t) and f - g = V_t (b_t - H_t g).
    In that form nothing cancels, however small Omega is. With gaps, each date's G is adjusted for
    the series that it has, and a date with too few gets NaN.
    """
    k = at.factors.shape[1]
    covariances = stacks.unpack(at.covariances, k)
    gains = covariances @ stacks.unpack(information, k)
    pulled = (covariances @ totals[:, :, None] - gains @ at.explained[:, :, None])[:, :, 0]
    if all(tile.observed is None and len(tile.y) == len(gains) for tile in problem.parts):
        return at.explained + pulled @ np.linalg.pinv(gains.mean(axis=0)).T
    ones = [t.mask for t in problem.parts]
    expected = stacks.unpack(likelihood.evidence(problem.parts, ones, at)[0], k)
    usual, rows = np.linalg.solve(expected + at.prior, expected), well_observed(expected)
    gains = gains.mean(axis=0) @ np.linalg.pinv(usual.mean(axis=0)) @ usual[rows]
    scores = np.full(pulled.shape, np.nan)
    scores[rows] = (
        at.explained[rows]
        + np.linalg.solve(gains + 1e-12 * np.eye(k), pulled[rows, :, None])[:, :, 0]
    )
    return scores
