"""The S test of cov(gamma) = 0: the paper's form (section 5) and the corrected form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from afm_sm.core import hac
from afm_sm.core.estimation.estimate import Estimate, EstimatorSpec
from afm_sm.core.estimation.estimators import estimate
from afm_sm.core.linalg import CACHE_CELLS, ROUNDING, Array, blocks, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import Projection
from afm_sm.exceptions import InputError

_MIN_BLOCK_ROWS = 32
"""The fewest dates to process at a time, however wide the panel. It affects only the speed."""
_TINY = 1e-300
"""A floor that keeps the logarithm of zero finite."""
_SMALLEST_TAIL = 1e-280
"""A probability below this is near the smallest normal double, 2e-308, and may have lost digits."""
_FRACTION_TERMS = 50
"""The number of terms of the continued fraction for an upper tail below `_SMALLEST_TAIL`."""
_NO_NOISE = (
    "The S test is undefined here. It compares the unexplained part of the factors with noise that "
    "is independent across series, and at least one factor has no such noise. Use fewer factors, "
    "or add series or groups that the covariates do not fit exactly."
)


@dataclass(frozen=True)
class Outcome:
    """S, its value on the normal scale, the one-sided p-value and any degrees of freedom."""

    statistic: float
    zstat: float
    pvalue: float
    df: float = math.nan


def asymptotic(panel: ScaledPanel, fit: Estimate) -> Outcome:
    """Run the test as the paper states it, with Sigma_u the diagonal matrix of residual variances.

    S = (N / T) sum_t gamma_t' (Lambda' Sigma_u Lambda / N)^-1 gamma_t
    z = sqrt(T / 2K) (S - K), which is compared with the standard normal distribution
    """
    if panel.observed is not None:
        raise InputError(
            'The asymptotic test needs a complete panel. Use method="corrected", or build the '
            'model with missing="drop" or missing="drop-series".'
        )
    nobs, k_endog = panel.y.shape
    k = fit.loadings.shape[1]
    factors = panel.y @ fit.loadings / k_endog
    noise = np.zeros(k_endog)
    block_rows = max(_MIN_BLOCK_ROWS, CACHE_CELLS // k_endog)
    for rows in blocks(nobs, block_rows):
        noise += squares(panel.y[rows] - factors[rows] @ fit.loadings.T)
    noise[noise <= ROUNDING**2 * squares(panel.y)] = 0.0
    noise_covariance = (fit.loadings.T * noise) @ fit.loadings / (nobs * k_endog)
    gamma = factors - fit.explained
    whitened = gamma @ _whitener(noise_covariance)
    statistic = k_endog * float(np.sum(whitened**2)) / nobs
    zstat = math.sqrt(nobs / (2 * k)) * (statistic - k)
    return Outcome(statistic, zstat, float(special.ndtr(-zstat)))


@dataclass(frozen=True)
class Null:
    """The model under the null hypothesis, in which the panel is regressed on the sieve."""

    projection: Projection
    k: int
    demean: bool
    groups: Array | None
    """Each series' group, numbered from 0. None makes each series its own group."""
    lags: int

    def estimate(self, panel: ScaledPanel) -> Estimate:
        """Return the estimate of K factors by least-squares smoothed PCA."""
        q = self.projection.q
        return estimate(panel, q, q, self.k, EstimatorSpec(demean=self.demean))

    def residuals(self, panel: ScaledPanel) -> Array:
        """Return the T x N residuals e from the sieve. A series fitted exactly gets exact zeros."""
        resid = self.projection.residuals(panel.y)
        resid[:, squares(resid) <= ROUNDING**2 * squares(panel.y)] = 0.0
        return resid

    def moments(self, resid: Array, loadings: Array) -> tuple[float, float]:
        """Return S, and its variance v under the null.

        Let n = T - J and m = `lags`. Let a_ct be the sum of lambda_i e_it over the series i in
        group c, whitened so that sum_c sum_t a_ct a_ct' / n = I. Then

            S = sum_t |sum_c a_ct|^2 / n
            w(l) = sum_t ( |sum_c a_ct a_c,t-l'|^2 - sum_c |a_ct|^2 |a_c,t-l|^2 )
            v = (2 T / n^3) (w(0) + 2 sum_l (1 - l / (m + 1)) w(l))
        """
        nobs = len(resid)
        free = nobs - self.projection.q.shape[1]
        if self.groups is None:
            covariance = (loadings.T * squares(resid)) @ loadings / free
            whiten = _whitener(covariance)
            loadings = loadings @ whiten
            total, same_group = _products_by_series(resid, loadings, self.lags)
        else:
            sums = _group_sums(resid, loadings, self.groups)
            covariance = np.einsum("tkc,tlc->kl", sums, sums) / free
            whiten = _whitener(covariance)
            loadings = loadings @ whiten
            total, same_group = _products_by_group(whiten.T @ sums, self.lags)
        across_groups = float(hac.bartlett(self.lags) @ (total - same_group))
        if across_groups <= ROUNDING * same_group[0]:
            raise InputError(_NO_NOISE)
        statistic = float(np.sum((resid @ loadings) ** 2)) / free
        variance = 2 * nobs * across_groups / free**3
        return statistic, variance


def corrected(panel: ScaledPanel, null: Null, fit: Estimate) -> Outcome:
    """Compare S df / K with a chi-square. Taking df = 2 K^2 / v matches its mean and variance."""
    resid = null.residuals(panel)
    statistic, variance = null.moments(resid, fit.loadings)
    df = 2 * null.k**2 / variance
    pvalue, zstat = chi2_tail(statistic * df / null.k, df)
    return Outcome(statistic, zstat, pvalue, df)


def chi2_tail(value: float, df: float) -> tuple[float, float]:
    """Return p = P(chi2_df > value), and the z with P(N(0, 1) > z) = p, finite in the tails."""
    a = df / 2
    x = max(value / 2, _TINY)
    upper = float(special.gammaincc(a, x))
    lower = float(special.gammainc(a, x))
    if min(upper, lower) > _SMALLEST_TAIL:
        # The smaller tail probability is the more accurate one.
        zstat = -special.ndtri(upper) if upper < lower else special.ndtri(lower)
        return upper, float(zstat)
    # The smaller tail probability underflows, or nearly, so work with its logarithm.
    log_front = a * math.log(x) - x - math.lgamma(a)
    if lower < upper:
        log_lower = log_front + math.log(special.hyp1f1(1, a + 1, x) / a)
        return upper, float(special.ndtri_exp(log_lower))
    # Legendre's continued fraction for the incomplete gamma function converges quickly here.
    tail = 0.0
    for n in range(_FRACTION_TERMS, 0, -1):
        tail = n * (a - n) / (x - a + 2 * n + 1 + tail)
    log_upper = log_front - math.log(x - a + 1 + tail)
    return upper, float(-special.ndtri_exp(log_upper))


def _whitener(covariance: Array) -> Array:
    """Return a W with W' covariance W = I. The check for singularity does not depend on units."""
    scale = np.sqrt(np.diag(covariance))
    if scale.min() > ROUNDING * scale.max():
        correlation = covariance / np.outer(scale, scale)
        values, vectors = np.linalg.eigh(correlation)
        if values[0] > ROUNDING:
            return vectors / np.sqrt(values) / scale[:, None]
    raise InputError(_NO_NOISE)


def _products_by_series(resid: Array, loadings: Array, lags: int) -> tuple[Array, Array]:
    """Return the two sums in w(l) of `Null.moments`, for l = 0..lags, with one series per group."""
    nobs, k_endog = resid.shape
    left, right = np.triu_indices(loadings.shape[1])
    # Each entry above the diagonal counts twice in a symmetric matrix's sum of squares.
    weights = np.where(left == right, 1.0, math.sqrt(2))
    outer = loadings[:, left] * loadings[:, right] * weights
    lengths = np.sum(loadings**2, axis=1)
    total = np.zeros(lags + 1)
    same_group = np.zeros(lags + 1)
    # The cache holds two arrays here, `part` and `sizes`, so the blocks are half as long.
    block_rows = max(_MIN_BLOCK_ROWS, CACHE_CELLS // k_endog) // 2
    for rows in blocks(nobs, block_rows):
        first = max(0, rows.start - lags)
        part = resid[first : rows.stop]
        sizes = part * part * lengths
        for lag in range(min(lags + 1, len(part))):
            now = slice(max(rows.start - first, lag), len(part))
            then = slice(now.start - lag, now.stop - lag)
            cross = (part[now] * part[then]) @ outer
            total[lag] += np.vdot(cross, cross)
            same_group[lag] += np.vdot(sizes[now], sizes[then])
    return total, same_group


def _group_sums(resid: Array, loadings: Array, groups: Array) -> Array:
    """Return a_ct of `Null.moments` before whitening, as a T x K x C array for C groups."""
    k_endog, k = loadings.shape
    count = int(groups.max()) + 1
    # Column i of `gather` holds series i's K loadings, in the rows of its group.
    rows = (np.arange(k) * count + groups[:, None]).ravel()
    column_starts = np.arange(k_endog + 1) * k
    gather = sparse.csc_matrix((loadings.ravel(), rows, column_starts), shape=(k * count, k_endog))
    sums = (gather @ resid.T).T
    return np.ascontiguousarray(sums).reshape(len(resid), k, count)


def _products_by_group(sums: Array, lags: int) -> tuple[Array, Array]:
    """Return the two sums in w(l) of `Null.moments`, for l = 0..lags, from the whitened a_ct."""
    nobs = len(sums)
    sizes = np.einsum("tkc,tkc->tc", sums, sums)
    total = np.zeros(lags + 1)
    same_group = np.zeros(lags + 1)
    for lag in range(lags + 1):
        cross = sums[lag:] @ sums[: nobs - lag].transpose(0, 2, 1)
        total[lag] = np.vdot(cross, cross)
        same_group[lag] = np.vdot(sizes[lag:], sizes[: nobs - lag])
    return total, same_group
