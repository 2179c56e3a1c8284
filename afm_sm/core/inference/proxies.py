"""The share of the factors' variance that a set of covariates misses.

The scores s_t are the factors plus estimation noise, whose covariance is N_t. Normalise
Lambda' Lambda / N = I, and let e_t be the residuals from regressing s_t on the set's J sieve terms:

    missed share = mean(|e_t|^2 T / (T - J) - tr N_t) / mean(|s_t|^2 T / (T - 1) - tr N_t)

This is the part of the panel's common variance that the set leaves out. Its standard error comes
from the delta method for the ratio of the two means.

The loadings have estimation error too. It adds about the same variance c to every factor, which
inflates a small share. With M the covariance of the fit's factors, the correction weights both
quadratic forms by A = I - c M^-1. This is done by multiplying the scores by A^(1/2).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy import special

from afm_sm.core import hac, stacks
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.estimation.joint import student
from afm_sm.core.estimation.joint.posterior import well_observed
from afm_sm.core.linalg import ROUNDING, TINY, Array, orthonormalize, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.reliability import MIN_NOISE_SHARE, reliability
from afm_sm.exceptions import InputError

DOMINANT = 0.9
"""If one series or group holds more than this share of the information on a factor (see
`NoisyFactors.dominance`), the other series hold too little to measure its noise."""
UNRELIABLE = 0.3
"""With a factor's reliability below this, the corrected share was still biased in simulations."""


@dataclass(frozen=True)
class NoisyFactors:
    """The centred T x K scores s_t (`values`), at the dates that have enough series (`rows`)."""

    rows: Array
    values: Array
    noise: Array
    """N_t, the covariance of the noise in each date's scores, T x K x K."""
    dominance: float = 0.0
    """The largest share of the information on any factor that comes from one series or group,
    averaged over the dates."""
    dominant: int = 0
    """The series or group that holds the most information on any one factor."""
    loading_error: float = 0.0
    """c, the variance that the error in the loadings adds to each factor."""

    @property
    def reliability(self) -> Array:
        """The reliability of each factor on the scores' principal axes, largest factor first."""
        variances, axes = np.linalg.eigh(self.values.T @ self.values / (len(self.values) - 1))
        variances = np.maximum(variances, TINY)
        score_error = np.sum(axes * (self.noise.mean(axis=0) @ axes), axis=0)
        # A share above one gives the same reliability, zero, as a share of one.
        loading_shares = np.minimum(self.loading_error, variances) / variances
        score_shares = np.minimum(score_error, variances) / variances
        return reliability(loading_shares, score_shares)[::-1]

    @property
    def noise_traces(self) -> Array:
        return np.trace(self.noise, axis1=1, axis2=2)

    def covariance(self, q: Array | None = None) -> Array:
        """Return the K x K covariance, net of noise, of the factors or their residuals on `q`."""
        if q is None:
            resid = self.values
            terms = 1  # The mean, which was removed from the scores.
        else:
            resid = self.residuals(q)
            terms = q.shape[1]
        return resid.T @ resid / (len(resid) - terms) - self.noise.mean(axis=0)

    def residuals(self, q: Array) -> Array:
        """Return the T x K residuals e_t from regressing the scores on the sieve `q`."""
        return self.values - q @ (q.T @ self.values)


def unshrunk_scores(panel: ScaledPanel, fit: Estimate, groups: Array | None) -> NoisyFactors:
    """Re-estimate a joint fit's factors without the shrinkage toward g(x), and measure their noise.

    Let psi_i be series i's residual times its robust weight. At each date, one Newton step leads
    from the posterior mean f to the M-estimate s that uses only that date's observed series:

        s = f + H^-1 sum_i lambda_i psi_i / sigma_i^2
        H = slope sum_i lambda_i lambda_i' / sigma_i^2

    Here slope is the mean derivative of psi. N_t is the sandwich covariance of s, clustered by
    `groups`. The fit's estimate of Omega = cov(gamma) also separates gamma from the noise, but it
    cannot be negative, so it would bias upward a share whose true value is zero.
    """
    posterior = fit.posterior
    k = fit.factors.shape[1]
    assert posterior is not None
    counts = panel.counts
    precision = posterior.precision
    panel = panel.shifted(fit.bias)
    weights = posterior.weights(panel, fit.loadings, fit.factors)
    weights[:, precision == 0] = 0.0
    psi = panel.y - fit.factors @ fit.loadings.T
    observed = weights > 0
    slope = student.slopes(psi**2 * precision, weights, posterior.df).sum() / observed.sum()
    psi *= weights
    weighted = fit.loadings * precision[:, None]
    h_terms = slope * stacks.outer(fit.loadings) * precision[:, None]
    information = stacks.unpack(observed @ h_terms, k)
    rows = well_observed(information)
    inverses = np.linalg.inv(information[rows])
    psi = psi[rows]
    observed = observed[rows]
    gradients = psi @ weighted
    steps = (inverses @ gradients[:, :, None])[:, :, 0]
    values = fit.factors[rows] + steps
    psi -= slope * steps @ fit.loadings.T * observed
    psi *= np.sqrt(counts / np.maximum(counts - k - 1, 1))  # Degrees-of-freedom correction.
    noise, shares = _noise_covariances(psi, observed, weighted, h_terms, inverses, groups)
    dominance = float(shares.max(axis=1).mean())
    dominant = int(shares.sum(axis=0).argmax())
    # A regression with Student-t weights has the variance of OLS with this noise variance.
    variances = posterior.noise_scale**2 * (1 + 2 / (posterior.df + 1))
    loading_error = float(np.mean(variances / np.maximum(counts - k - 1, 1)))
    centred = values - values.mean(axis=0)
    scores = NoisyFactors(rows, centred, noise, dominance, dominant, loading_error)
    df_resid = len(rows) - k - 1  # Of a regression on a constant and the K factors.
    if df_resid < 2 or np.trace(scores.covariance()) <= 0:
        raise _only_noise_error(k)
    return scores


def _only_noise_error(k: int) -> InputError:
    return InputError(
        f"The panel's {k} factors cannot be distinguished from its noise, so shares of their "
        "variance are undefined. Use fewer factors, or more series."
    )


def without_loading_error(scores: NoisyFactors, factors: Array) -> NoisyFactors:
    """Multiply the scores and their noise by A^(1/2). `factors` are the fit's posterior means."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(factors.T)))
    signal = np.maximum(variances - scores.loading_error, 0.0)
    root = axes * np.sqrt(signal / np.maximum(variances, TINY)) @ axes.T
    corrected = replace(scores, values=scores.values @ root, noise=root @ scores.noise @ root)
    if np.trace(corrected.covariance()) <= 0:
        raise _only_noise_error(len(variances))
    return corrected


def _noise_covariances(
    psi: Array,
    observed: Array,
    weighted: Array,
    h_terms: Array,
    inverses: Array,
    groups: Array | None,
) -> tuple[Array, Array]:
    """Return the T x K x K sandwich covariances N_t, and the T x groups shares of information.

    A group's share is the largest part of the information on any one factor that it supplies.

    N_t = H^-1 (sum_c a_c a_c') H^-1, where a_c sums lambda_i psi_i / sigma_i^2 over group c. `psi`
    and `observed` are T x N, `weighted` holds the N rows lambda_i / sigma_i^2, `h_terms` holds each
    series' term of H, packed, and `inverses` holds each date's H^-1.

    The estimated factors absorb part of each group's noise, so its residuals are too small. To
    correct this, a_c is multiplied by (I - the group's share of H)^(-1/2), as in Bell and McCaffrey
    (2002).
    """
    k = weighted.shape[1]
    if groups is None:
        groups = np.arange(len(weighted))
    sizes = np.bincount(groups)

    # A series that forms a group by itself has one share of H, which is its leverage.
    alone = sizes[groups] == 1
    multiplicity = 2 - np.eye(k)  # A packed matrix holds each off-diagonal pair only once.
    leverage = stacks.pack(inverses * multiplicity) @ h_terms[alone].T
    squared = psi[:, alone] ** 2 / np.maximum(1 - leverage, MIN_NOISE_SHARE)
    middle = stacks.unpack(squared @ stacks.outer(weighted[alone]), k)
    total = inverses @ middle @ inverses
    shares = np.zeros((len(psi), len(sizes)))
    shares[:, groups[alone]] = leverage * observed[:, alone]

    # A larger group has K shares of H, each along its own axis.
    roots = np.linalg.cholesky(inverses)
    for group in np.flatnonzero(sizes > 1):
        members = groups == group
        own = stacks.unpack(observed[:, members] @ h_terms[members], k)
        parts, axes = np.linalg.eigh(roots.transpose(0, 2, 1) @ own @ roots)
        axes = roots @ axes
        shares[:, group] = parts[:, -1]
        along = np.einsum("tk,tkl->tl", psi[:, members] @ weighted[members], axes)
        noise_shares = np.maximum(1 - parts, MIN_NOISE_SHARE)
        corrected = along / np.sqrt(noise_shares)
        errors = axes @ corrected[:, :, None]
        total += errors * errors.transpose(0, 2, 1)
    return total, shares


@dataclass(frozen=True)
class Shares:
    """The missed shares of several sets of covariates, with their covariance matrix."""

    estimates: Array
    """The shares before clipping, which can lie slightly outside [0, 1]."""
    covariance: Array
    noise_ratio: float
    """The variance of the noise in the scores, divided by the variance of the factors."""
    df: float

    @property
    def values(self) -> Array:
        return self.estimates.clip(0.0, 1.0)

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def intervals(self, alpha: float) -> Array:
        """Return the lower and upper confidence limits, with a row for each set.

        The interval is computed for log(share + noise_ratio) and transformed back, because share +
        noise_ratio is a ratio of sums of squares and so has a skewed distribution.
        """
        noisy = np.maximum(self.estimates + self.noise_ratio, ROUNDING)
        critical = special.stdtrit(self.df, 1 - alpha / 2)
        margin = critical * self.standard_errors / noisy
        limits = noisy[:, None] * np.exp(np.outer(margin, [-1, 1])) - self.noise_ratio
        return limits.clip(0.0, 1.0)

    def difference(self, a: int, b: int, alpha: float) -> list[float]:
        """Return share a minus share b, with its standard error, limits and two-sided p-value."""
        value = float(self.values[a] - self.values[b])
        c = self.covariance
        variance = c[a, a] + c[b, b] - 2 * c[a, b]
        error = math.sqrt(max(variance, 0.0))
        critical = float(special.stdtrit(self.df, 1 - alpha / 2))
        margin = critical * error
        pvalue = 1.0  # Two sets with the same sieve differ by rounding error alone.
        if error > ROUNDING:
            pvalue = float(2 * special.stdtr(self.df, -abs(value) / error))
        return [value, error, value - margin, value + margin, pvalue]


def missed_shares(
    scores: NoisyFactors, sieves: list[Array], lags: int | None
) -> tuple[Shares, int]:
    """Return the share that each T x J sieve basis misses, and the lags of their HAC covariance.

    If `lags` is None, it is chosen from the persistence of the dates' effects on the shares.
    """
    nobs = len(scores.values)
    noise = scores.noise_traces
    total = np.sum(scores.values**2, axis=1) * nobs / (nobs - 1) - noise
    missed = np.empty((nobs, len(sieves)))
    for column, q in enumerate(sieves):
        squared = np.sum(scores.residuals(q) ** 2, axis=1)
        missed[:, column] = squared * nobs / (nobs - q.shape[1]) - noise
    estimates = missed.mean(axis=0) / total.mean()
    influence = (missed - np.outer(total, estimates)) / total.sum()
    if lags is None:
        lags = hac.persistent_lags(influence[:, squares(influence) > ROUNDING**2])
    most_terms = max(q.shape[1] for q in sieves)
    df = hac.bartlett_df(nobs - most_terms, lags)
    covariance = hac.long_run_covariance(influence, lags) * nobs / max(nobs - lags - 1, 1)
    noise_ratio = float(noise.mean() / total.mean())
    return Shares(estimates, covariance, noise_ratio, df), lags


def canonical_rsquared(scores: NoisyFactors, q: Array) -> Array:
    """Return the K squared canonical correlations of the factors with the sieve `q`, descending.

    They are the eigenvalues of cov(f)^-1 cov(g), and at most J - 1 are above zero. All are NaN if
    some factor cannot be distinguished from the noise.
    """
    try:
        missed = scipy.linalg.eigh(scores.covariance(q), scores.covariance(), eigvals_only=True)
    except np.linalg.LinAlgError:
        return np.full(scores.values.shape[1], np.nan)
    rsquared = (1 - missed).clip(0.0, 1.0)
    rsquared[q.shape[1] - 1 :] = 0.0
    return rsquared


def rsquared_on_factors(scores: NoisyFactors, x: Array) -> float:
    """Return the adjusted R2 of a covariate on the factors, net of their noise (Bai and Ng 2006).

    If the covariate has several columns, return the R2 of their best-fitting linear combination.
    """
    basis, _ = orthonormalize(x)
    q = basis[:, 1:]  # Without the constant.
    nobs, k = scores.values.shape
    covariance = scores.covariance()
    if not q.size or np.linalg.eigvalsh(covariance)[0] <= 0:
        return math.nan
    cross = scores.values.T @ q
    explained = cross.T @ np.linalg.solve(covariance, cross)
    raw = np.linalg.eigvalsh(explained)[-1] / (nobs - 1)
    adjusted = 1 - (1 - raw) * (nobs - 1) / (nobs - k - 1)
    return float(np.clip(adjusted, 0.0, 1.0))
