"""Starting values for the iteration, from the clipped and standardised panel Z.

The starting factors are the principal components of P Z + 0.7 (I - P) Z. P projects on the sieve.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import linalg

from afm_sm.core import stacks
from afm_sm.core.estimation.components import leading_scores
from afm_sm.core.estimation.joint import student
from afm_sm.core.estimation.joint.likelihood import (
    Likelihood,
    Parameters,
    squared_errors,
    weigh_equally,
)
from afm_sm.core.estimation.joint.tiles import Tile, cut
from afm_sm.core.linalg import TINY, Array, quantiles, squares
from afm_sm.core.panel import ScaledPanel, prepare

_RESIDUAL_WEIGHT = 0.7
"""The weight of (I - P) Z: a compromise between smoothed PCA (0) and PCA (1)."""
_EXTRA_SIEVE_WEIGHT = 1 / _RESIDUAL_WEIGHT - 1
"""Z + _EXTRA_SIEVE_WEIGHT * P Z is proportional to P Z + 0.7 (I - P) Z."""
_FIRST_DF = 6.0
"""The moderately heavy tails that the first M step assumes, before nu has been estimated."""
_SAMPLED_CELLS = 8000
"""The first guess of nu skips dates, so that it uses no more than about this many cells."""
_NORMAL_IQR = 1.349
"""The interquartile range of the standard normal distribution."""
_TAIL_RANGE = 6
"""The 5% to 95% range over this is a floor on the robust standard deviation. For normal data that
range is 3.29 standard deviations, so the floor binds only if the quartiles are unusually close."""
_CLIP = 3
"""The number of robust standard deviations at which the panel is clipped."""
_COUNT_RIDGE = 0.1
"""This share of the mean number of cells is added to each date's, to limit a thin date's weight."""
_EIGENVECTOR_TOLERANCE = 1e-2
"""Starting factors need only be rough."""


def set_up(
    panel: ScaledPanel, q: Array, k: int, demean: bool, df: float | None
) -> tuple[Likelihood, Parameters, Array, Array]:
    """Return the `Likelihood`, its starting values, and the N centres and N scales of the series.

    The `Likelihood` holds the unclipped panel, minus these centres and divided by these scales.
    """
    medians, units, z = _clip_and_standardise(panel)
    if demean:
        centres = medians
    else:
        centres = np.zeros_like(medians)
        observed = True if panel.observed is None else panel.observed
        np.add(z, medians / units, out=z, where=observed)
    y = panel.shifted(centres).y
    y /= units
    log_units = 2 * np.log(units)
    unclipped = Likelihood(cut(y, panel.observed), panel.counts, log_units, q, demean, df)
    del y
    clipped = replace(unclipped, tiles=cut(z, panel.observed))
    if panel.observed is not None and panel.is_sparse:
        z = prepare(panel.mask_missing(z), demean).y
        factors = _sequential_factors(cut(z, panel.observed), panel.observed, q, k)
    else:
        if demean:
            z -= z.mean(axis=0)
        z += q @ (_EXTRA_SIEVE_WEIGHT * q.T @ z)
        factors = leading_scores(z, k)
    nobs, k_endog = z.shape
    factors /= np.sqrt(squares(factors) / nobs)
    covariance = stacks.pack(np.eye(k) / k_endog)
    covariances = np.tile(covariance, (nobs, 1))
    weigh_equally(clipped.tiles)
    first = clipped.maximize(factors, covariances, df or _FIRST_DF, factors)
    del clipped
    stride = 1 + z.size // _SAMPLED_CELLS
    sampled = [squared_errors(tile, first)[::stride].ravel() for tile in unclipped.tiles]
    errors = np.concatenate(sampled)
    df, shift = student.first_guess(errors[errors > 0], df)
    start = replace(first, log_variances=first.log_variances + shift, inverse_df=np.array([1 / df]))
    return unclipped, start, centres, units


def _clip_and_standardise(panel: ScaledPanel) -> tuple[Array, Array, Array]:
    """Return each series' median and spread, and the clipped panel standardised by the two.

    The spread is the root mean square after clipping at three robust standard deviations.
    """
    values = panel.mask_missing(panel.y)
    low, first, medians, third, high = quantiles(values, [0.05, 0.25, 0.5, 0.75, 0.95])
    z = values - medians
    from_quartiles = (third - first) / _NORMAL_IQR
    from_tails = (high - low) / _TAIL_RANGE
    robust = np.maximum(from_quartiles, from_tails)  # A stale series' IQR may be 0.
    robust[robust == 0] = np.inf
    limit = _CLIP * robust
    z.clip(-limit, limit, out=z)
    np.nan_to_num(z, copy=False)
    units = np.sqrt(squares(z) / panel.counts)
    constant = units == 0  # A constant series that was not centred.
    units[constant] = np.abs(medians[constant])
    z /= units
    return medians, units, z


def _sequential_factors(tiles: list[Tile], observed: Array, q: Array, k: int) -> Array:
    """Return T x `k` factors of a sparse panel, each from the residuals of the earlier factors.

    Plain principal components would return the strongest factor several times, once for each
    stretch of dates, and the iteration would not merge the copies. Regressing each series on a
    factor over the series' observed dates removes all the copies at once. Scaling each date and
    series by its number of observed cells makes the leading component one that covers all dates.
    """
    counts = observed.sum(axis=1)
    by_date = (counts + _COUNT_RIDGE * counts.mean()) ** -0.5
    masks = [t.mask for t in tiles]
    residuals = [t.y / np.sqrt(mask.sum(axis=0)) for t, mask in zip(tiles, masks, strict=True)]

    def upweight_sieve(v: Array) -> Array:
        return v + _EXTRA_SIEVE_WEIGHT * q @ (q.T @ v)

    def gram(v: Array) -> Array:
        v = by_date * upweight_sieve(v)
        found = np.zeros(len(v))
        for tile, z in zip(tiles, residuals, strict=True):
            found[tile.rows] += z @ (v[tile.rows] @ z)
        return upweight_sieve(by_date * found)

    operator = linalg.LinearOperator((len(q), len(q)), gram, dtype=float)
    factors = []
    for j in range(k):
        # An irregular but fixed starting vector makes the result reproducible without a seed.
        first = np.cos(np.arange(len(q)) ** 2.0 * (j + 1))
        _, vectors = linalg.eigsh(operator, 1, v0=first, tol=_EIGENVECTOR_TOLERANCE)
        factor = by_date * vectors[:, 0]
        factors.append(factor)
        for tile, z, mask in zip(tiles, residuals, masks, strict=True):
            f = factor[tile.rows]
            slopes = f @ z / (f**2 @ mask + TINY)
            z -= np.outer(f, slopes) * mask
    return np.column_stack(factors)
