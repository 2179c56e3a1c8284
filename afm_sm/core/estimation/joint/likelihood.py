"""The likelihood of the full model, with Student-t noise, maximised by variational EM.

    y_it = mu_i + lambda_i' f_t + sigma_i e_it,    e_it ~ t(nu)
    f_t  = g_t + gamma_t,    g = q B,              gamma_t ~ N(0, Omega)

This is the supervised factor model of Li, Yang, Nobel and Shen (2016), with a noise variance for
each series (Bai and Li 2012). Each date has a posterior mean f_t and covariance V_t, and each cell
has a weight w_it, zero if the cell is missing. Series i has n_i dates. One iteration, or sweep, is:

    r2_it = (y_it - mu_i - lambda_i' f_t)^2 + lambda_i' V_t lambda_i
    w_it  = (nu + 1) / (nu + r2_it / sigma_i^2)
    V_t   = (Omega^-1 + sum_i w_it lambda_i lambda_i' / sigma_i^2)^-1
    f_t   = V_t (Omega^-1 g_t + sum_i w_it lambda_i (y_it - mu_i) / sigma_i^2)
    g     = q q' f,    Omega = sum_t ((f_t - g_t)(f_t - g_t)' + V_t) / (T - J)
    mu_i, lambda_i: regress y_i on (1, f_t) with weights w_it, adding V_t to f_t f_t'
    sigma_i^2 = the weighted mean of r2_it, times n_i / (n_i - K - 1)

Each sum is the product of a tile (a block of the panel) with a few columns, so it is cheap.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from afm_sm.core import acceleration, stacks
from afm_sm.core.estimation.joint import student
from afm_sm.core.estimation.joint.tiles import Tile
from afm_sm.core.linalg import Array, nearest_rotation

MAX_SWEEPS = 2000
TOLERANCE = 1e-4
"""Stop when the root mean square of the fitted values' remaining change is below this times the
typical noise scale sigma."""
VARIANCE_FLOOR = 0.3
"""The floor on a series' noise variance, relative to the median series. Without a floor, a stale or
duplicated series could get a factor of its own."""
_TINY = 1e-10


@dataclass(frozen=True)
class Parameters:
    """The parameters and the factors' posterior at one point of the iteration."""

    means: Array
    loadings: Array
    log_variances: Array
    factors: Array
    log_omega: Array
    """The matrix logarithm of Omega, so that Omega stays positive definite under extrapolation."""
    inverse_df: Array
    explained: Array
    covariances: Array
    """V_t, packed as in `stacks`. V_t and g come last, since the other fields determine them."""

    @property
    def df(self) -> float:
        """nu, the degrees of freedom of the noise."""
        return 1 / float(self.inverse_df[0]) if self.inverse_df[0] > 0 else math.inf

    @property
    def omega(self) -> Array:
        """The covariance of gamma."""
        return _matrix_function(self.log_omega, np.exp)

    @cached_property
    def prior_precision(self) -> Array:
        """The inverse of Omega."""
        return _matrix_function(-self.log_omega, np.exp)

    def posterior(self, information: Array, totals: Array) -> tuple[Array, Array]:
        """Return V_t (packed) and f_t for all dates, given the two results of `posterior_sums`."""
        prior = self.prior_precision
        return stacks.invert(information + stacks.pack(prior), totals + self.explained @ prior)

    def flatten(self) -> Array:
        """Return all the fields joined into one vector."""
        return np.concatenate([getattr(self, f.name).ravel() for f in fields(self)])

    def unflatten(self, vector: Array) -> Parameters:
        """Split a vector from `flatten` into parameters with the same shapes as these."""
        shapes = [getattr(self, f.name).shape for f in fields(self)]
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        return Parameters(
            *(vector[a:b].reshape(s) for a, b, s in zip(ends, ends[1:], shapes, strict=False))
        )


def _matrix_function(a: Array, function: Callable[[Array], Array]) -> Array:
    """Apply `function` to the eigenvalues of the symmetric matrix `a`."""
    values, vectors = np.linalg.eigh(a)
    return (vectors * function(values)) @ vectors.T


def squared_errors(tile: Tile, params: Parameters) -> Array:
    """Return r2 / sigma^2 for each cell of a tile, or zero if the cell is missing."""
    loadings, precision = params.loadings[tile.series], np.exp(-params.log_variances[tile.series])
    errors = params.factors[tile.rows] @ loadings.T
    errors += params.means[tile.series]
    errors -= tile.y
    errors *= errors
    errors += params.covariances[tile.rows] @ stacks.quadratic(loadings).T
    errors *= precision
    if tile.observed is not None:
        errors *= tile.observed
    return errors


def cell_weights(tile: Tile, errors: Array, df: float) -> Array:
    """Return the weight w of each cell of a tile, given its `squared_errors`."""
    weights = student.weights(errors, df)
    return weights if tile.observed is None else np.multiply(weights, tile.observed, out=weights)


def posterior_sums(
    tiles: list[Tile], weights: list[Array], params: Parameters
) -> tuple[Array, Array]:
    """Return the sums over i in the formulas for V_t (T packed matrices) and f_t (T x K)."""
    (nobs, k), precision = params.factors.shape, np.exp(-params.log_variances)[:, None]
    scaled = params.loadings * precision
    terms = np.hstack([stacks.outer(params.loadings) * precision, scaled * params.means[:, None]])
    sums, totals = np.zeros((nobs, terms.shape[1])), np.zeros((nobs, k))
    for tile, w in zip(tiles, weights, strict=True):
        sums[tile.rows] += w @ terms[tile.series]
        totals[tile.rows] += (w * tile.y) @ scaled[tile.series]
    return sums[:, :-k], totals - sums[:, -k:]


@dataclass(frozen=True)
class Likelihood:
    """The EM iteration on a panel of non-constant series, each divided by its robust spread."""

    tiles: list[Tile]
    counts: Array
    log_units: Array
    """The logarithm of each series' squared robust spread."""
    q: Array
    demean: bool
    df: float | None
    """nu, or None to estimate it."""
    corrected: bool = True
    """False turns off the shrinkage and floor of the variances, and the degrees-of-freedom
    corrections. A sweep then never decreases the likelihood's lower bound."""

    @cached_property
    def _k_cells(self) -> int:
        return int(self.counts.sum())

    def sweep(self, params: Parameters) -> tuple[Parameters, Callable[[], float]]:
        """Return the next parameters, and a function that computes the lower bound at `params`."""
        errors = [squared_errors(tile, params) for tile in self.tiles]
        if self.df is None:
            df = float(np.clip(params.df, student.MIN_DF, student.MAX_DF))
            df, log_density = student.improve_df(errors, self._k_cells, df)
        else:
            df, log_density = self.df, student.log_likelihood(errors, self._k_cells, self.df)
        weights = [cell_weights(tile, errors.pop(0), df) for tile in self.tiles]
        information, totals = posterior_sums(self.tiles, weights, params)
        covariances, factors = params.posterior(information, totals)

        def bound() -> float:
            log_scales = self.counts @ (params.log_variances + self.log_units) / 2
            return float(log_density - log_scales) - _divergence(params)

        return self.maximize(factors, covariances, weights, df, params.factors), bound

    def maximize(
        self, factors: Array, covariances: Array, weights: list[Array], df: float, reference: Array
    ) -> Parameters:
        """The M step: return the parameters given the factors' posterior and the cells' weights."""
        nobs, k = factors.shape
        # Any basis of the factors gives the same fit. To keep the iterates from drifting, whiten
        # the factors and rotate them as close as possible to the T x K `reference`.
        factors = factors - factors.mean(axis=0) if self.demean else factors
        spread = stacks.unpack(covariances.mean(axis=0), k)
        whiten = _matrix_function(factors.T @ factors / nobs + spread, _inverse_root)
        whiten = whiten @ nearest_rotation(factors @ whiten, reference)
        factors, spread = factors @ whiten, whiten.T @ spread @ whiten
        covariances = covariances @ stacks.congruence(whiten)
        explained = self.q @ (self.q.T @ factors)
        gamma = factors - explained
        omega = (gamma.T @ gamma + nobs * spread) / (nobs - self.corrected * self.q.shape[1])
        coef, variances = self._regress(factors, covariances, weights)
        return Parameters(
            means=coef[:, 0] * self.demean,
            loadings=coef[:, -k:],
            log_variances=self._log_variances(variances, coef.shape[1], df),
            factors=factors,
            covariances=covariances,
            explained=explained,
            log_omega=_matrix_function(omega + _TINY * np.eye(k), np.log),
            inverse_df=np.array([1 / df]),
        )

    def _regress(
        self, factors: Array, covariances: Array, weights: list[Array]
    ) -> tuple[Array, Array]:
        """Return each series' coefficients and its weighted mean of r2."""
        design = np.column_stack([np.ones((len(factors), int(self.demean))), factors])
        moments = stacks.outer(design)
        moments[:, -covariances.shape[1] :] += covariances
        k_endog = len(self.counts)
        grams, right = np.empty((k_endog, moments.shape[1])), np.empty((k_endog, design.shape[1]))
        y_squares, weight_sums = np.empty((2, k_endog))
        for tile, w in zip(self.tiles, weights, strict=True):
            weighted = w * tile.y
            grams[tile.series] = w.T @ moments[tile.rows]
            right[tile.series] = weighted.T @ design[tile.rows]
            y_squares[tile.series] = np.einsum("ti,ti->i", weighted, tile.y)
            weight_sums[tile.series] = grams[tile.series, 0] if self.demean else w.sum(axis=0)
        coef = stacks.solve(grams, right)
        return coef, np.maximum((y_squares - np.sum(coef * right, axis=1)) / weight_sums, _TINY)

    def _log_variances(self, variances: Array, width: int, df: float) -> Array:
        """Return each series' log sigma^2, from its residual variance with `width` regressors.

        Correct for degrees of freedom, shrink toward the mean by empirical Bayes, and set a floor.
        """
        if not self.corrected:
            return np.log(variances)
        free = np.maximum(self.counts - width, 1)
        logs = np.log(variances * self.counts / free)
        logs = np.maximum(logs, math.log(VARIANCE_FLOOR) + _lower_median(logs)) + self.log_units
        # The sampling variance of each logarithm, and the variance of their true values.
        within = 2.6 * (1 + 3 / df) / free
        between = max(float(logs.var() - within.mean()), 0.0)
        logs += (logs.mean() - logs) * within / (within + between) - self.log_units
        return np.maximum(logs, math.log(VARIANCE_FLOOR) + _lower_median(logs))

    def solve(
        self, start: Parameters, tolerance: float, max_sweeps: int
    ) -> tuple[Parameters, bool]:
        """Iterate until the fitted values converge. Return the parameters and a success flag."""

        def step(vector: Array) -> acceleration.Step:
            params = start.unflatten(vector)
            try:
                new, bound = self.sweep(params)
            except np.linalg.LinAlgError:  # The acceleration extrapolated too far.
                return acceleration.Step(vector, lambda: -math.inf, math.inf)
            return acceleration.Step(new.flatten(), bound, _fitted_change(params, new))

        first = start.flatten()
        leading = first.size - start.explained.size - start.covariances.size
        slack = 1e-4 * self._k_cells if self.corrected else 0.0
        found, converged = acceleration.fixed_point(
            step, first, tolerance, max_sweeps, slack, leading
        )
        return start.unflatten(found), converged


def _lower_median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def _inverse_root(values: Array) -> Array:
    return values**-0.5


def _divergence(params: Parameters) -> float:
    """Return the sum over dates of the KL divergence of N(f_t, V_t) from N(g_t, Omega)."""
    (nobs, k), gamma = params.factors.shape, params.factors - params.explained
    moments = gamma.T @ gamma + stacks.unpack(params.covariances.sum(axis=0), k)
    log_det = stacks.log_determinant(params.covariances, k)
    quadratic = np.sum(params.prior_precision * moments)
    return float(quadratic + nobs * (np.trace(params.log_omega) - k) - log_det) / 2


def _fitted_change(old: Parameters, new: Parameters) -> float:
    """Return the root mean square change in mu + Lambda f, divided by the typical noise scale."""
    left = np.column_stack([np.ones(len(new.factors)), new.factors - old.factors, old.factors])
    right = np.column_stack([new.means - old.means, new.loadings, new.loadings - old.loadings])
    change = max(np.sum((left.T @ left) * (right.T @ right)), 0.0) / len(left) / len(right)
    return math.sqrt(change / max(math.exp(new.log_variances.mean()), 1e-6))
