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

The sweep ends with the variances. Let d_i = max(n_i - K - 1, 1), or max(n_i - K, 1) without mu_i:

    s2_i = (n_i / d_i) sum_t w_it r2_it / sum_t w_it, with r2 at the new mu, lambda, f and V
    l_i  = log floor(s2_i)
    a_i  = 2.6 (1 + 3 / nu) / d_i,    b = max(var(l) - mean(a), 0)
    sigma_i^2 = floor(exp(l_i - (l_i - mean(l)) a_i / (a_i + b)))

So the log variances are shrunk toward their mean by empirical Bayes: a_i stands for the sampling
variance of l_i, and b for the variance of the true values, with var(l) divided by N. floor() takes
the ratio of each variance to its series' squared robust spread, and raises that ratio to at least
0.3 times the (lower) median ratio.

Each sum is the product of a tile (a block of the panel) with a few columns, so it is cheap. Arrays
with a row for each date are kept in Fortran order, in which operations on all dates are fastest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from afm_sm.core import acceleration, stacks
from afm_sm.core.estimation.joint import student
from afm_sm.core.estimation.joint.tiles import Tile
from afm_sm.core.linalg import Array, lower_median, nearest_rotation

MAX_SWEEPS = 2000
TOLERANCE = 1e-4
"""Stop when the root mean square of the fitted values' remaining change is below this times the
typical noise scale sigma."""
VARIANCE_FLOOR = 0.3
"""The floor on a series' noise variance, relative to the median series. Without a floor, a stale or
duplicated series could get a factor of its own."""
_LOG_VARIANCE_NOISE = 2.6
"""With n cells of Student-t noise, the maximum-likelihood estimate of log sigma^2 has asymptotic
variance 2 (1 + 3 / nu) / n (Lange, Little and Taylor 1989). This constant replaces the 2. The extra
30% strengthens the shrinkage, and is a choice that no theory gives."""
_MIN_VARIANCE = 1e-10
"""Keeps sigma^2 and Omega positive when the fit is exact, so that they have logarithms."""
_MIN_TYPICAL_VARIANCE = 1e-6
"""The floor on the sigma^2 that scales `TOLERANCE`, so that a panel without noise can converge."""
_SLACK_PER_CELL = 1e-4
"""How far the lower bound may fall in an accelerated step, for each observed cell. Because of the
corrections and the shrinkage, even a plain sweep can lower the bound slightly."""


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
        inverse = float(self.inverse_df[0])
        return 1 / inverse if inverse > 0 else math.inf

    @property
    def omega(self) -> Array:
        """The covariance of gamma."""
        return _matrix_function(self.log_omega, np.exp)

    @cached_property
    def prior_precision(self) -> Array:
        """The inverse of Omega."""
        return _matrix_function(-self.log_omega, np.exp)

    @cached_property
    def precision(self) -> Array:
        """1 / sigma_i^2."""
        return np.exp(-self.log_variances)

    @cached_property
    def coef(self) -> Array:
        """The rows (mu_i, lambda_i)."""
        return np.concatenate([self.means[None], self.loadings.T]).T

    @cached_property
    def design(self) -> Array:
        """The rows (1, f_t)."""
        return _with_constant(self.factors)

    def posterior(self, information: Array, totals: Array) -> tuple[Array, Array]:
        """Return V_t (packed) and f_t for all dates, given the two results of `posterior_sums`."""
        prior = self.prior_precision
        return stacks.invert(information + stacks.pack(prior), totals + self.explained @ prior)

    def flatten(self) -> Array:
        """Return all the fields joined into one vector."""
        parts = [getattr(self, name) for name in self.__dataclass_fields__]
        return np.concatenate([part.ravel("F") for part in parts])

    def unflatten(self, vector: Array) -> Parameters:
        """Split a vector from `flatten` into parameters with the same shapes as these."""
        parts = []
        start = 0
        for name in self.__dataclass_fields__:
            part = getattr(self, name)
            stop = start + part.size
            parts.append(vector[start:stop].reshape(part.shape, order="F"))
            start = stop
        return Parameters(*parts)


def _with_constant(factors: Array) -> Array:
    """Return the rows (1, f_t), in Fortran order."""
    ones = np.ones((1, len(factors)))
    return np.concatenate([ones, factors.T]).T


def _matrix_function(a: Array, function: Callable[[Array], Array]) -> Array:
    """Apply `function` to the eigenvalues of the symmetric matrix `a`."""
    values, vectors, failed = lapack.dsyev(a, lower=True)  # NumPy's checks take as long as this.
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return (vectors * function(values)) @ vectors.T


def squared_errors(tile: Tile, params: Parameters) -> Array:
    """Return r2 / sigma^2 for each cell of a tile, or zero if it is missing, in `tile.work[0]`."""
    coef = params.coef[tile.series]
    errors, spread = tile.work
    np.matmul(params.design[tile.rows], coef.T, out=errors)
    errors -= tile.y
    errors *= errors
    products = stacks.quadratic(coef[:, 1:])
    np.matmul(params.covariances[tile.rows], products.T, out=spread)
    errors += spread
    errors *= params.precision[tile.series]
    if tile.observed is not None:
        errors *= tile.observed
    return errors


def weigh(tile: Tile, df: float) -> None:
    """Replace the `squared_errors` in `tile.work` by the cells' weights w, and by w y."""
    weights = student.weights(tile.work[0], df, out=tile.work[0])
    if tile.observed is not None:
        weights *= tile.observed
    np.multiply(weights, tile.y, out=tile.work[1])


def weigh_equally(tiles: list[Tile]) -> None:
    """Store w and w y in each tile's `work`, with w = 1 for every observed cell."""
    for tile in tiles:
        weigh(tile, math.inf)


def posterior_sums(tiles: list[Tile], params: Parameters) -> tuple[Array, Array]:
    """Return the sums over i in the formulas for V_t (T packed matrices) and f_t (T x K).

    The tiles must hold the results of `weigh`.
    """
    nobs, k = params.factors.shape
    precision = params.precision[:, None]
    # The first K columns hold mu_i lambda_i, and the others hold lambda_i lambda_i', packed.
    terms = stacks.outer(params.coef)[:, 1:] * precision
    scaled = params.loadings * precision
    sums = np.zeros((terms.shape[1], nobs))
    totals = np.zeros((k, nobs))
    for tile in tiles:
        sums[:, tile.rows] += terms[tile.series].T @ tile.work[0].T
        totals[:, tile.rows] += scaled[tile.series].T @ tile.work[1].T
    information = sums[k:]
    centred_totals = totals - sums[:k]
    return information.T, centred_totals.T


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
            df = min(max(params.df, student.MIN_DF), student.MAX_DF)
            df, log_density = student.improve_df(errors, self._k_cells, df)
        else:
            df = self.df
            log_density = student.log_likelihood(errors, self._k_cells, self.df)
        for tile in self.tiles:
            weigh(tile, df)
        information, totals = posterior_sums(self.tiles, params)
        covariances, factors = params.posterior(information, totals)

        def bound() -> float:
            log_scales = self.counts @ (params.log_variances + self.log_units) / 2
            return float(log_density - log_scales) - _divergence(params)

        return self.maximize(factors, covariances, df, params.factors), bound

    def maximize(
        self, factors: Array, covariances: Array, df: float, reference: Array
    ) -> Parameters:
        """The M step: return the parameters given the factors' posterior and the tiles' weights."""
        nobs, k = factors.shape
        # Any basis of the factors gives the same fit. To keep the iterates from drifting, whiten
        # the factors and rotate them as close as possible to the T x K `reference`.
        if self.demean:
            factors = factors - factors.sum(axis=0) / nobs
        spread = stacks.unpack(covariances.sum(axis=0) / nobs, k)
        moments = factors.T @ factors / nobs + spread
        whiten = _matrix_function(moments, lambda v: v**-0.5)
        whiten = whiten @ nearest_rotation(whiten, factors.T @ reference)
        factors = (whiten.T @ factors.T).T
        spread = whiten.T @ spread @ whiten
        covariances = (stacks.congruence(whiten).T @ covariances.T).T
        explained = (factors.T @ self.q @ self.q.T).T
        gamma = factors - explained
        df_resid = nobs - self.q.shape[1] if self.corrected else nobs
        omega = (gamma.T @ gamma + nobs * spread) / df_resid
        coef, variances = self._regress(factors, covariances)
        return Parameters(
            means=coef[:, 0].copy() if self.demean else np.zeros(len(coef)),
            loadings=coef[:, -k:],
            log_variances=self._log_variances(variances, coef.shape[1], df),
            factors=factors,
            covariances=covariances,
            explained=explained,
            log_omega=_matrix_function(omega + _MIN_VARIANCE * np.eye(k), np.log),
            inverse_df=np.array([1 / df]),
        )

    def _regress(self, factors: Array, covariances: Array) -> tuple[Array, Array]:
        """Return each series' coefficients and its weighted mean of r2."""
        design = _with_constant(factors) if self.demean else factors
        moments = stacks.outer(design)
        moments[:, -covariances.shape[1] :] += covariances
        k_endog = len(self.counts)
        grams = np.empty((k_endog, moments.shape[1]))
        right = np.empty((k_endog, design.shape[1]))
        y_squares = np.empty(k_endog)
        weight_sums = np.empty(k_endog)
        for tile in self.tiles:
            w, weighted = tile.work
            grams[tile.series] = (moments[tile.rows].T @ w).T
            right[tile.series] = (design[tile.rows].T @ weighted).T
            y_squares[tile.series] = np.einsum("ti,ti->i", weighted, tile.y)
            weight_sums[tile.series] = grams[tile.series, 0] if self.demean else w.sum(axis=0)
        coef = stacks.solve(grams, right)
        resid_squares = y_squares - np.sum(coef * right, axis=1)
        variances = np.maximum(resid_squares / weight_sums, _MIN_VARIANCE)
        return coef, variances

    def _log_variances(self, variances: Array, width: int, df: float) -> Array:
        """Return each series' log sigma^2, from its residual variance with `width` regressors.

        Correct for degrees of freedom, apply the floor, shrink toward the mean by empirical Bayes,
        and apply the floor again. The module's docstring has the formulas. The floor compares
        variances relative to the robust spreads, but the shrinkage is in the panel's working units.
        """
        if not self.corrected:
            return np.log(variances)
        free = np.maximum(self.counts - width, 1)
        logs = np.log(variances * self.counts / free)
        logs = _floored(logs) + self.log_units
        # The sampling variance of each logarithm, and the variance of their true values.
        within = _LOG_VARIANCE_NOISE * (1 + 3 / df) / free
        deviations = logs - logs.sum() / len(logs)
        excess_squares = float(deviations @ deviations - within.sum())
        between = max(excess_squares / len(logs), 0.0)
        shrinkage = deviations * within / (within + between)
        logs -= shrinkage + self.log_units
        return _floored(logs)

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
            return acceleration.Step(new.flatten(), cache(bound), _fitted_change(params, new))

        first = start.flatten()
        leading = first.size - start.explained.size - start.covariances.size
        slack = _SLACK_PER_CELL * self._k_cells if self.corrected else 0.0
        found, converged = acceleration.fixed_point(
            step, first, tolerance, max_sweeps, slack, leading
        )
        return start.unflatten(found), converged


def _floored(log_variances: Array) -> Array:
    """Raise each variance to at least `VARIANCE_FLOOR` times the median variance, in logarithms."""
    floor = math.log(VARIANCE_FLOOR) + lower_median(log_variances)
    return np.maximum(log_variances, floor)


def _divergence(params: Parameters) -> float:
    """Return the sum over dates of the KL divergence of N(f_t, V_t) from N(g_t, Omega)."""
    nobs, k = params.factors.shape
    gamma = params.factors - params.explained
    moments = gamma.T @ gamma + stacks.unpack(params.covariances.sum(axis=0), k)
    log_det = stacks.log_determinant(params.covariances, k)
    quadratic = np.sum(params.prior_precision * moments)
    return float(quadratic + nobs * (np.trace(params.log_omega) - k) - log_det) / 2


def _fitted_change(old: Parameters, new: Parameters) -> float:
    """Return the root mean square change in mu + Lambda f, divided by the typical noise scale."""
    # The T x N change is left' right. Its sum of squares follows from two small Gram matrices.
    left = np.concatenate([old.design.T, (new.factors - old.factors).T])
    right = np.concatenate([(new.coef - old.coef).T, new.loadings.T])
    sum_of_squares = max(np.vdot(left @ left.T, right @ right.T), 0.0)
    mean_square = sum_of_squares / len(new.factors) / len(new.means)
    typical_variance = max(math.exp(new.log_variances.mean()), _MIN_TYPICAL_VARIANCE)
    return math.sqrt(mean_square / typical_variance)
