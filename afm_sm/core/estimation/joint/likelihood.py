"""The model's own likelihood, with Student-t noise, maximised by variational EM.

    y_it = mu_i + lambda_i' f_t + sigma_i e_it,    e_it ~ t(nu)
    f_t  = g_t + gamma_t,    g = q B,              gamma_t ~ N(0, Omega)

It is the supervised factor model of Li, Yang, Nobel and Shen (2016), with a noise variance for
each series (Bai and Li 2012). Each date keeps a mean f_t and a covariance V_t, and each cell a
weight, which is zero where it is missing. One sweep is:

    r2_it = (y_it - mu_i - lambda_i' f_t)^2 + lambda_i' V_t lambda_i
    w_it  = (nu + 1) / (nu + r2_it / sigma_i^2)
    V_t   = (Omega^-1 + sum_i w_it lambda_i lambda_i' / sigma_i^2)^-1
    f_t   = V_t (Omega^-1 g_t + sum_i w_it lambda_i (y_it - mu_i) / sigma_i^2)
    g     = q q' f,    Omega = sum_t ((f_t - g_t)(f_t - g_t)' + V_t) / (T - J)
    mu_i, lambda_i: regress y_i on (1, f_t) with weights w_it, adding V_t to f_t f_t'
    sigma_i^2 = the weighted mean of r2_it, times n_i / (n_i - K - 1)

The sums are products of a tile of the panel with a few columns, so they are cheap.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from afm_sm.core import acceleration, stacks
from afm_sm.core.estimation.joint import student, tiles
from afm_sm.core.linalg import Array, nearest_rotation

MAX_SWEEPS = 2000
TOLERANCE = 1e-4
"""The root mean square of the change still to come in the fitted values, over the noise's scale."""
LEAST_SHARE = 0.3
"""Of the median series' noise share. Below it, stale or duplicate series can capture a factor."""
_TINY = 1e-10


@dataclass(frozen=True)
class Parameters:
    """Where the iteration stands."""

    means: Array
    loadings: Array
    log_variances: Array
    factors: Array
    log_omega: Array
    """The matrix logarithm, so that any combination of iterates is positive definite."""
    inverse_df: Array
    explained: Array
    covariances: Array
    """V_t, packed. It and g come last, since they follow from the rest."""

    @property
    def df(self) -> float:
        """nu."""
        return 1 / float(self.inverse_df[0]) if self.inverse_df[0] > 0 else math.inf

    @property
    def omega(self) -> Array:
        """The covariance of gamma."""
        return _matrix_function(self.log_omega, np.exp)

    @cached_property
    def prior(self) -> Array:
        """Its inverse."""
        return _matrix_function(-self.log_omega, np.exp)

    def posterior(self, information: Array, totals: Array) -> tuple[Array, Array]:
        """Return V_t and f_t, given the `evidence`."""
        return stacks.invert(
            information + stacks.pack(self.prior), totals + self.explained @ self.prior
        )

    def flat(self) -> Array:
        """Return all the numbers as one vector."""
        return np.concatenate([getattr(self, f.name).ravel() for f in fields(self)])

    def like(self, vector: Array) -> Parameters:
        """Invert `flat`, with these parameters' shapes."""
        shapes = [getattr(self, f.name).shape for f in fields(self)]
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        return Parameters(
            *(vector[a:b].reshape(s) for a, b, s in zip(ends, ends[1:], shapes, strict=False))
        )


def _matrix_function(a: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(a)
    return (vectors * function(values)) @ vectors.T


def errors_of(tile: tiles.Tile, at: Parameters) -> Array:
    """Return r2 / sigma^2 for each cell of a tile, and zero where it is missing."""
    loadings, precision = at.loadings[tile.series], np.exp(-at.log_variances[tile.series])
    errors = at.factors[tile.rows] @ loadings.T
    errors += at.means[tile.series]
    errors -= tile.y
    errors *= errors
    errors += at.covariances[tile.rows] @ stacks.quadratic(loadings).T
    errors *= precision
    if tile.observed is not None:
        errors *= tile.observed
    return errors


def weights_of(tile: tiles.Tile, errors: Array, df: float) -> Array:
    """Return w for each cell of a tile."""
    weights = student.weights(errors, df)
    return weights if tile.observed is None else np.multiply(weights, tile.observed, out=weights)


def evidence(parts: list[tiles.Tile], weights: list[Array], at: Parameters) -> tuple[Array, Array]:
    """Return what each date's cells say of its factors: the two sums over i in V_t and f_t."""
    (nobs, k), precision = at.factors.shape, np.exp(-at.log_variances)[:, None]
    pulls = at.loadings * precision
    terms = np.hstack([stacks.outer(at.loadings) * precision, pulls * at.means[:, None]])
    sums, totals = np.zeros((nobs, terms.shape[1])), np.zeros((nobs, k))
    for tile, w in zip(parts, weights, strict=True):
        sums[tile.rows] += w @ terms[tile.series]
        totals[tile.rows] += (w * tile.y) @ pulls[tile.series]
    return sums[:, :-k], totals - sums[:, -k:]


@dataclass(frozen=True)
class Likelihood:
    """The iteration on one panel, whose series all vary, each in units of its robust spread."""

    parts: list[tiles.Tile]
    counts: Array
    log_units: Array
    """The logarithm of each series' squared unit."""
    q: Array
    demean: bool
    df: float | None
    """None to estimate it."""
    corrected: bool = True
    """False switches off the shrinkage, the floor and the corrections for degrees of freedom.
    Then no sweep lowers the bound."""

    @cached_property
    def _count(self) -> int:
        return int(self.counts.sum())

    def sweep(self, at: Parameters) -> tuple[Parameters, Callable[[], float]]:
        """Return the next parameters, and what gives the likelihood's lower bound at these."""
        errors = [errors_of(tile, at) for tile in self.parts]
        if self.df is None:
            df = float(np.clip(at.df, student.FEWEST_DF, student.MOST_DF))
            df, fit = student.improve_df(errors, self._count, df)
        else:
            df, fit = self.df, student.log_likelihood(errors, self._count, self.df)
        weights = [weights_of(tile, errors.pop(0), df) for tile in self.parts]
        information, totals = evidence(self.parts, weights, at)
        covariances, factors = at.posterior(information, totals)

        def bound() -> float:
            return float(fit - self.counts @ (at.log_variances + self.log_units) / 2) - _divergence(
                at
            )

        return self.maximize(factors, covariances, weights, df, at.factors), bound

    def maximize(
        self, factors: Array, covariances: Array, weights: list[Array], df: float, like: Array
    ) -> Parameters:
        """Return the link, the loadings and the noise that suit these factors and weights."""
        nobs, k = factors.shape
        # Any basis of the factors gives the same fit. The white one nearest to `like` keeps the
        # iterates from drifting.
        factors = factors - factors.mean(axis=0) if self.demean else factors
        spread = stacks.unpack(covariances.mean(axis=0), k)
        whiten = _matrix_function(factors.T @ factors / nobs + spread, _inverse_root)
        whiten = whiten @ nearest_rotation(factors @ whiten, like)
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
        power, total = np.empty((2, k_endog))
        for tile, w in zip(self.parts, weights, strict=True):
            weighted = w * tile.y
            grams[tile.series] = w.T @ moments[tile.rows]
            right[tile.series] = weighted.T @ design[tile.rows]
            power[tile.series] = np.einsum("ti,ti->i", weighted, tile.y)
            total[tile.series] = grams[tile.series, 0] if self.demean else w.sum(axis=0)
        coef = stacks.solve(grams, right)
        return coef, np.maximum((power - np.sum(coef * right, axis=1)) / total, _TINY)

    def _log_variances(self, variances: Array, width: int, df: float) -> Array:
        """Correct for what was fitted, shrink toward the mean by empirical Bayes, and floor."""
        if not self.corrected:
            return np.log(variances)
        free = np.maximum(self.counts - width, 1)
        logs = np.log(variances * self.counts / free)
        logs = np.maximum(logs, math.log(LEAST_SHARE) + _median(logs)) + self.log_units
        sampling = 2.6 * (1 + 3 / df) / free
        between = max(float(logs.var() - sampling.mean()), 0.0)
        logs += (logs.mean() - logs) * sampling / (sampling + between) - self.log_units
        return np.maximum(logs, math.log(LEAST_SHARE) + _median(logs))

    def solve(
        self, start: Parameters, tolerance: float, max_sweeps: int
    ) -> tuple[Parameters, bool]:
        """Iterate until the fitted values stand still. Say whether they did."""

        def step(vector: Array) -> acceleration.Step:
            at = start.like(vector)
            try:
                new, bound = self.sweep(at)
            except np.linalg.LinAlgError:  # An extrapolation that went too far.
                return acceleration.Step(vector, lambda: -math.inf, math.inf)
            return acceleration.Step(new.flat(), bound, _change(at, new))

        first = start.flat()
        leading = first.size - start.explained.size - start.covariances.size
        slack = 1e-4 * self._count if self.corrected else 0.0
        found, converged = acceleration.fixed_point(
            step, first, tolerance, max_sweeps, slack, leading
        )
        return start.like(found), converged


def _median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def _inverse_root(values: Array) -> Array:
    return values**-0.5


def _divergence(at: Parameters) -> float:
    """Return the Kullback-Leibler divergence of N(f_t, V_t) from N(g_t, Omega), summed."""
    (nobs, k), gamma = at.factors.shape, at.factors - at.explained
    second = gamma.T @ gamma + stacks.unpack(at.covariances.sum(axis=0), k)
    volume = stacks.log_determinant(at.covariances, k)
    return float(np.sum(at.prior * second) + nobs * (np.trace(at.log_omega) - k) - volume) / 2


def _change(old: Parameters, new: Parameters) -> float:
    """Return the root mean square change in mu + Lambda f, over the noise's typical scale."""
    left = np.column_stack([np.ones(len(new.factors)), new.factors - old.factors, old.factors])
    right = np.column_stack([new.means - old.means, new.loadings, new.loadings - old.loadings])
    change = max(np.sum((left.T @ left) * (right.T @ right)), 0.0) / len(left) / len(right)
    return math.sqrt(change / max(math.exp(new.log_variances.mean()), 1e-6))
