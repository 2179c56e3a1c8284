"""How much of the factors a set of covariates misses.

Everything starts from scores s_t that are the factors plus noise, of covariance N_t. With
Lambda' Lambda / N = I, and e_t the residuals of s on the set's sieve of J terms:

    missed share = mean(|e_t|^2 T / (T - J) - tr N_t) / mean(|s_t|^2 T / (T - 1) - tr N_t)

It is the part of the panel's common variance that the set leaves out. The delta method on the two
means gives its standard error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import special

from afm_sm.core import hac, stacks
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.estimation.joint import student
from afm_sm.core.estimation.joint.posterior import well_observed
from afm_sm.core.linalg import Array, orthonormalize, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.exceptions import InputError

DOMINANT = 0.9
"""Above this dominance, too little else is left to measure the noise against."""
_LEAST_LEFT = 0.05
"""Of its noise, the least that a residual is taken to keep."""


@dataclass(frozen=True)
class NoisyFactors:
    """The factors plus noise, centred, at the dates that have enough series."""

    rows: Array
    values: Array
    noise: Array
    """N_t, T x K x K."""
    dominance: float = 0.0
    """The most of some factor's information that one series or group holds, at the mean date."""

    @property
    def noise_sizes(self) -> Array:
        """tr N_t."""
        return np.trace(self.noise, axis1=1, axis2=2)

    def covariance(self, q: Array | None = None) -> Array:
        """Return that of the factors, or of their residuals from the sieve `q`."""
        resid, terms = (self.values, 1) if q is None else (self.residuals(q), q.shape[1])
        return resid.T @ resid / (len(resid) - terms) - self.noise.mean(axis=0)

    def residuals(self, q: Array) -> Array:
        """Return e, T x K."""
        return self.values - q @ (q.T @ self.values)


def unshrunk_scores(panel: ScaledPanel, fit: Estimate, groups: Array | None) -> NoisyFactors:
    """Undo the pull toward g in a joint fit, date by date, and measure the noise that is left.

    With psi = w r, the step s = f + H^-1 sum_i lambda_i psi_i / sigma_i^2 leads from the posterior
    mean to the date's own M-estimate. H is the sum of slope lambda lambda' / sigma^2 over the
    date's series. N_t is the sandwich of those terms at s, summed within `groups`. Omega would
    measure the noise too, but it stops at zero, and so would bias a share that is zero.
    """
    posterior, k = fit.posterior, fit.factors.shape[1]
    assert posterior is not None
    panel, counts, precision = panel.shifted(fit.bias), panel.counts, posterior.precision
    weights = posterior.weights(panel, fit.loadings, fit.factors)
    weights[:, precision == 0] = 0.0
    psi, observed = panel.y - fit.factors @ fit.loadings.T, weights > 0
    slope = student.slopes(psi**2 * precision, weights, posterior.df).sum() / observed.sum()
    psi *= weights
    pulls = fit.loadings * precision[:, None]
    shares = slope * stacks.outer(fit.loadings) * precision[:, None]
    information = stacks.unpack(observed @ shares, k)
    rows = well_observed(information)
    inverses, psi, observed = np.linalg.inv(information[rows]), psi[rows], observed[rows]
    steps = (inverses @ (psi @ pulls)[:, :, None])[:, :, 0]
    values = fit.factors[rows] + steps
    psi -= slope * steps @ fit.loadings.T * observed
    psi *= np.sqrt(counts / np.maximum(counts - k - 1, 1))  # For the series' own loadings.
    noise, dominance = _sandwiches(psi, observed, pulls, shares, inverses, groups)
    found = NoisyFactors(rows, values - values.mean(axis=0), noise, dominance)
    if len(rows) < k + 3 or np.trace(found.covariance()) <= 0:
        raise InputError(
            f"The panel's {k} factors cannot be told from its noise, so there is no common "
            "variance to share out. Use fewer factors, or more series."
        )
    return found


def _sandwiches(
    psi: Array, observed: Array, pulls: Array, shares: Array, inverses: Array, groups: Array | None
) -> tuple[Array, float]:
    """Return H^-1 (sum over groups of a a') H^-1 for each date, with a a group's sum of pull psi.

    A group's residuals lack what it gave to the date's factors. So a is scaled up by the inverse
    root of I less the group's share of H (Bell and McCaffrey 2002). `shares` has each series' part
    of H, packed. Also return the dominance.
    """
    k = pulls.shape[1]
    groups = np.arange(len(pulls)) if groups is None else groups
    sizes = np.bincount(groups)
    alone = sizes[groups] == 1
    leverage = stacks.pack(inverses * (2 - np.eye(k))) @ shares[alone].T
    squared = psi[:, alone] ** 2 / np.maximum(1 - leverage, _LEAST_LEFT)
    total = inverses @ stacks.unpack(squared @ stacks.outer(pulls[alone]), k) @ inverses
    roots = np.linalg.cholesky(inverses)
    largest = np.max(leverage, axis=1, where=observed[:, alone], initial=0.0)
    for group in np.flatnonzero(sizes > 1):
        members = groups == group
        own = stacks.unpack(observed[:, members] @ shares[members], k)
        parts, axes = np.linalg.eigh(roots.transpose(0, 2, 1) @ own @ roots)
        axes, largest = roots @ axes, np.maximum(largest, parts[:, -1])
        along = np.einsum("tk,tkl->tl", psi[:, members] @ pulls[members], axes)
        errors = axes @ (along / np.sqrt(np.maximum(1 - parts, _LEAST_LEFT)))[:, :, None]
        total += errors * errors.transpose(0, 2, 1)
    return total, float(largest.mean())


@dataclass(frozen=True)
class Shares:
    """The missed shares of several sets, with what their intervals need."""

    estimates: Array
    """They can lie a little outside [0, 1]."""
    covariance: Array
    noise_ratio: float
    """The scores' noise over the factors' variance."""
    df: float

    @property
    def values(self) -> Array:
        """The shares, within [0, 1]."""
        return self.estimates.clip(0.0, 1.0)

    @property
    def errors(self) -> Array:
        """Their standard errors."""
        return np.sqrt(np.diag(self.covariance))

    def intervals(self, alpha: float) -> Array:
        """Return a row of limits for each set.

        They are symmetric in the logarithm of the share with its noise put back, which is a ratio
        of sums of squares, and so is skewed.
        """
        noisy = np.maximum(self.estimates + self.noise_ratio, 1e-12)
        reach = special.stdtrit(self.df, 1 - alpha / 2) * self.errors / noisy
        return (noisy[:, None] * np.exp(np.outer(reach, [-1, 1])) - self.noise_ratio).clip(0.0, 1.0)

    def difference(self, a: int, b: int, alpha: float) -> list[float]:
        """Return share a less share b, its standard error, its limits and a two-sided p-value."""
        value, c = float(self.values[a] - self.values[b]), self.covariance
        error = math.sqrt(max(c[a, a] + c[b, b] - 2 * c[a, b], 0.0))
        reach = float(special.stdtrit(self.df, 1 - alpha / 2)) * error
        pvalue = float(2 * special.stdtr(self.df, -abs(value) / error)) if error > 1e-12 else 1.0
        return [value, error, value - reach, value + reach, pvalue]


def missed_shares(scores: NoisyFactors, sieves: list[Array], lags: int) -> Shares:
    """Return the share that each sieve misses."""
    nobs, noise = len(scores.values), scores.noise_sizes
    total = np.sum(scores.values**2, axis=1) * nobs / (nobs - 1) - noise
    left = np.column_stack(
        [
            np.sum(scores.residuals(q) ** 2, axis=1) * nobs / (nobs - q.shape[1]) - noise
            for q in sieves
        ]
    )
    estimates = left.mean(axis=0) / total.mean()
    effects = (left - np.outer(total, estimates)) / total.sum()
    df = _degrees_of_freedom(nobs - max(q.shape[1] for q in sieves), lags)
    covariance = hac.long_run_covariance(effects, lags) * nobs / max(nobs - lags - 1, 1)
    return Shares(estimates, covariance, float(noise.mean() / total.mean()), df)


def _degrees_of_freedom(free: float, lags: int) -> float:
    """Return those of a Bartlett variance: n over the sum of its squared weights."""
    return max(free / (1 + float(np.sum(hac.bartlett(lags)[1:] ** 2)) / 2), 1.0)


def canonical_rsquared(scores: NoisyFactors, q: Array) -> Array:
    """Return the K eigenvalues of cov(f)^-1 cov(g), descending. At most J - 1 are above zero.

    They are NaN if some factor cannot be told from the noise.
    """
    try:
        missed = scipy.linalg.eigh(scores.covariance(q), scores.covariance(), eigvals_only=True)
    except np.linalg.LinAlgError:
        return np.full(scores.values.shape[1], np.nan)
    return (1 - missed).clip(0.0, 1.0) * (np.arange(len(missed)) < q.shape[1] - 1)


def wald_test(scores: NoisyFactors, full: Array, reduced: Array, lags: int) -> tuple[float, float]:
    """Test that the terms of `full` beyond `reduced` are zero in all K regressions.

    The variance is HAC, of residuals scaled up for their leverage, and the statistic is referred
    to Hotelling's law. The results are NaN if there is no such term, or too few dates.
    """
    count = full.shape[1] - reduced.shape[1]
    restrictions = count * scores.values.shape[1]
    df = _degrees_of_freedom(len(full) - full.shape[1], lags)
    if count < 1:
        return math.nan, math.nan
    own = np.linalg.svd(full - reduced @ (reduced.T @ full), full_matrices=False)[0][:, :count]
    # A term that lives on a few dates, as the dummy of a crisis does, has only those to go by.
    dates = count**2 / float(np.sum(squares(own.T) ** 2))
    df = min(df, _degrees_of_freedom(dates - 1, lags)) if dates < len(full) / 10 else df
    if df <= restrictions:
        return math.nan, math.nan
    resid = scores.residuals(full) / np.sqrt(np.maximum(1 - squares(full.T), 1e-8))[:, None]
    effects = (own[:, :, None] * resid[:, None, :]).reshape(len(full), -1)
    units = np.maximum(np.sqrt(squares(effects)), 1e-300)
    coef = (own.T @ scores.values).ravel() / units
    values, vectors = np.linalg.eigh(hac.long_run_covariance(effects / units, lags))
    if values[0] < 1e-10:
        return math.nan, math.nan
    statistic, left = float(np.sum((coef @ vectors) ** 2 / values)), df - restrictions + 1
    return statistic, float(special.fdtrc(restrictions, left, statistic * left / df / restrictions))


def rsquared_on_factors(scores: NoisyFactors, x: Array) -> float:
    """Return the R2 of a covariate on the factors, free of their noise (Bai and Ng 2006).

    For one of several columns, it is that of their best combination.
    """
    q, (nobs, k), covariance = orthonormalize(x)[0][:, 1:], scores.values.shape, scores.covariance()
    if not q.size or np.linalg.eigvalsh(covariance)[0] <= 0:
        return math.nan
    cross = scores.values.T @ q
    raw = np.linalg.eigvalsh(cross.T @ np.linalg.solve(covariance, cross))[-1] / (nobs - 1)
    return float(np.clip(1 - (1 - raw) * (nobs - 1) / (nobs - k - 1), 0.0, 1.0))
